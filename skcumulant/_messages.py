"""Wording and delivery that messages to the user share."""

import importlib
import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    inside = ("skcumulant", "contextlib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def column_name(column: int, labels: Sequence[Any] | None) -> str:
    """Refer to a column by its name if it has one, and else by its position."""
    label = None if labels is None else labels[column]
    return repr(str(label)) if isinstance(label, str) else str(column)


def column_names(columns: Iterable[int], labels: Sequence[Any] | None) -> str:
    """Refer to the first few of some columns."""
    names = [column_name(int(column), labels) for column in columns]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return f"column{'s' * (len(names) > 1)} {', '.join(names[:5])}{more}"


def check_memory(
    n_bytes: int, limit_mib: float, what: str, remedy: str, shape: Sequence[Any]
) -> None:
    """Refuse work that is planned to need more than the limit."""
    if n_bytes > limit_mib * 2**20:
        n_rows, n_columns = shape
        if n_columns > 4 * n_rows:
            remedy += (
                f" X has {n_rows} rows and {n_columns} columns, so it may be "
                "transposed: samples belong in the rows, as in X.T."
            )
        raise ValueError(
            f"{what} would need about {n_bytes / 2**20:,.1f} MiB of memory, above the "
            f"limit of {limit_mib:,.6g} MiB. {remedy}"
        )


@cache
def machine_memory() -> float:
    """Return the MiB of memory that this process can hope for."""
    try:
        n_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return 16384
    # A container sees all of its host's memory, but may have a lower limit.
    with suppress(OSError, ValueError):
        n_bytes = min(n_bytes, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return n_bytes / 2**20


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra "
            f"skcumulant[{extra}]. In a clone, run: pip install '.[{extra}]'"
        ) from error
