"""Wording and delivery that messages to the user share."""

import importlib
import inspect
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

#: The columns' names, if they have any.
Labels = Sequence[Any] | None


class AssumptionWarning(UserWarning):
    """The data contradicts something that a result assumes.

    The message says how large the harm is, and what to use instead. The result itself
    is the same as without the check.

    Examples
    --------
    >>> import warnings
    >>> from skcumulant import AssumptionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AssumptionWarning)  # or "ignore"
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the first caller outside this package."""
    level = 1
    frame = inspect.currentframe()
    inside = ("skcumulant", "contextlib", "sklearn")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in inside:
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def column_name(column: int, labels: Labels) -> str:
    """Refer to a column by its name if it has one, and else by its position."""
    label = None if labels is None else labels[column]
    return repr(str(label)) if isinstance(label, str) else str(column)


def column_names(columns: Iterable[int], labels: Labels) -> str:
    """Refer to the first few of some columns."""
    names = [column_name(int(column), labels) for column in columns]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    noun = "columns" if len(names) > 1 else "column"
    return f"{noun} {', '.join(names[:5])}{more}"


def may_be_transposed(shape: Sequence[Any]) -> str:
    """Suggest that an X of this shape has its samples in the columns."""
    return (
        f"X has {shape[0]} rows and {shape[1]} columns, so it may be transposed: "
        "samples belong in the rows, as in X.T."
    )


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra "
            f"skcumulant[{extra}]. In a clone, run: pip install '.[{extra}]'"
        ) from error
