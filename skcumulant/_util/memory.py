"""Refuse work that cannot fit in memory, before anything is allocated."""

import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any


@cache
def _machine_memory() -> float:
    """Return the MiB of memory that this process can hope for."""
    try:
        n_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return 16384
    # A container sees all of its host's memory, but may have a lower limit.
    with suppress(OSError, ValueError):
        n_bytes = min(n_bytes, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return n_bytes / 2**20


def check_memory(
    n_bytes: int,
    what: str,
    remedy: str,
    shape: Sequence[Any] = (),
    limit_mib: float | None = None,
) -> None:
    """Refuse a need above the limit, by default the machine's. ``shape`` is X's."""
    limit_mib = limit_mib or _machine_memory()
    if n_bytes <= limit_mib * 2**20:
        return
    if len(shape) == 2 and shape[1] > 4 * shape[0]:
        remedy += (
            f" X has {shape[0]} rows and {shape[1]} columns, so it may be transposed: "
            "samples belong in the rows, as in X.T."
        )
    raise ValueError(
        f"{what} would need about {n_bytes / 2**20:,.1f} MiB of memory, above the "
        f"limit of {limit_mib:,.6g} MiB. {remedy}"
    )
