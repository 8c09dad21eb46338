"""Refuse work that cannot fit in memory, before anything is allocated."""

import ctypes
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from .messages import may_be_transposed

# A need below this is not worth asking the system about.
_SMALL = 1 << 24


class Need(NamedTuple):
    """The memory that some work is planned to take, and how a refusal speaks of it."""

    n_bytes: int
    what: str
    remedy: str
    #: That of X, which may turn out to be transposed.
    shape: Sequence[Any] = ()


@cache
def _physical_bytes() -> float:
    if sys.platform != "win32":
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    # MEMORYSTATUSEX starts with its own length, and its second word is the total.
    status = (ctypes.c_uint64 * 8)(64)
    ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
    return status[1]


def _group_files(root: Path) -> Iterator[Path]:
    """Yield the files that may limit this process's control group, or one above it."""
    lines = ["0::/", "1:memory:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield root / "sys/fs/cgroup" / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "sys/fs/cgroup/memory" / folder / "memory.limit_in_bytes"


@cache
def _group_bytes(root: Path = Path("/")) -> float:
    """Return the limit of a container or a batch job, which sees its host's memory."""
    limit = inf
    for file in _group_files(root):
        with suppress(OSError, ValueError):
            limit = min(limit, int(file.read_text()))
    return limit


def _process_bytes() -> float:
    """Return what ``ulimit -v`` and ``ulimit -d`` leave to this process."""
    if sys.platform == "win32":
        return inf
    import resource

    left = inf
    # The fields of statm are the pages of the whole address space, and of the data.
    for kind, field in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                limit -= pages * resource.getpagesize()
            left = min(left, max(0, limit))
    return left


def check_memory(
    n_bytes: int,
    what: str,
    remedy: str,
    shape: Sequence[Any] = (),
    limit_mib: float | None = None,
) -> None:
    """Refuse a need above the limit, by default the machine's. ``shape`` is X's.

    What the system allows the process counts too, unless the limit is infinite.
    """
    limit_mib = limit_mib or _physical_bytes() / 2**20
    if n_bytes > _SMALL and limit_mib < inf:
        allowed = min(_group_bytes(), _process_bytes())
        if allowed < min(n_bytes, limit_mib * 2**20):
            limit_mib = allowed / 2**20
            remedy += " This limit is the system's, for this process or its container."
    if n_bytes <= limit_mib * 2**20:
        return
    # A larger integer could not be divided as a float.
    n_bytes = min(n_bytes, 10**300)
    if len(shape) == 2 and shape[1] > 4 * shape[0]:
        remedy += f" {may_be_transposed(shape)}"
    raise ValueError(
        f"{what} would need about {n_bytes / 2**20:,.1f} MiB of memory, above the "
        f"limit of {limit_mib:,.6g} MiB. {remedy}"
    )
