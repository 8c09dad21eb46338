"""The compiled kernels, and the choice between them and their NumPy twins."""

import logging
import os
import sys
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from .._util.arrays import Array

if TYPE_CHECKING:
    from . import _compiled as compiled
else:
    try:
        compiled = import_module("._compiled", __name__)
    except ImportError:
        compiled = None

__all__ = ["available_targets", "compiled", "current_target", "target_for"]

#: The highest power of one column that the kernels sum.
MAX_POWER = 8
#: From so many products on, NumPy takes a noticeable time: a tenth of a second or so.
_LARGE_WORK = 5 * 10**7
_READABLE_TYPES = frozenset(np.dtype(code) for code in "df?bhilqBHILQ")


@cache
def available_targets() -> tuple[str, ...]:
    """Return the kernels that can run here, the fastest last."""
    if compiled is None:
        return ("numpy",)
    return ("numpy", *compiled.targets())


def current_target() -> str:
    """Return the kernels in use: the fastest, unless the environment names others."""
    available = available_targets()
    forced = os.environ.get("SKCUMULANT_KERNELS")
    if not forced:
        return available[-1]
    if forced not in available:
        raise ValueError(
            f"SKCUMULANT_KERNELS is {forced!r}, but this installation and processor "
            f"have only {', '.join(map(repr, available))}. Name one of those, or unset "
            "the variable."
        )
    return forced


def target_for(*arrays: Array | None) -> str | None:
    """Return the compiled kernels that read these arrays, or None to use NumPy."""
    target = current_target()
    if target == "numpy":
        return None
    for array in arrays:
        if array is not None and array.dtype not in _READABLE_TYPES:
            return None
    return target


def note_work(n_products: float) -> None:
    """Say once how to get the compiled kernels, if this work would gain by them."""
    if compiled is None and n_products >= _LARGE_WORK:
        _log_missing_extension()


@cache
def _log_missing_extension() -> None:
    remedy = "Install a C compiler (gcc or clang) and Python's headers, and then run"
    if sys.platform == "win32":
        remedy = "The C compiler that the build fetches has failed. To see why, run"
    logging.getLogger("skcumulant").warning(
        "skcumulant was installed without its compiled kernels, so large fits take "
        f"several times as long as they need to. {remedy}: pip install --verbose "
        "--force-reinstall --no-deps ."
    )
