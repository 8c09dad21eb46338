"""Decide whether a compiled kernel can stand in for NumPy, and whether that pays.

Loading Numba takes longer than most fits. So the time that each call would have saved
is added up, and Numba is loaded once that and the work now asked for repay it. Times
are in seconds of an ordinary core; only their ratios matter.
"""

import logging
import os
from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial
from threading import Lock
from typing import Any

import numpy as np

from .._util.arrays import Array
from .box import Box
from .layout import Layout, Part, Scratch
from .tensor import Tensor

#: A call that would save less than this stays with NumPy.
LEAST = 0.002
# What it costs to load the first kernel from the cache, and each further one.
_FIRST, _FURTHER = 0.6, 0.05
_TYPES = ("float64", "float32", "int16", "int32", "int64")

_lock = Lock()
_missed: dict[str, float] = defaultdict(float)
_loaded: set[str] = set()


@cache
def _load(name: str, dtype: np.dtype[Any]) -> Callable[..., None] | None:
    try:
        from . import compiled

        return getattr(compiled, name)(dtype)
    # A full disk or a damaged cache shows as almost any error, and NumPy does as well.
    except Exception as error:
        logging.getLogger("skcumulant").info("Using NumPy, not Numba: %r", error)
        return None


def _kernel(
    name: str, data: Array, saving: float, scratch: Scratch
) -> Callable[..., None] | None:
    """Return a kernel that saves this much on each value, if it is worth having."""
    asked, setting = saving * scratch.n_values, os.environ.get("SKCUMULANT_NUMBA")
    if asked < LEAST or setting == "0":
        return None
    with _lock:
        # Decided once, so that one pass over the data does not change kernels midway.
        if name not in scratch.kernels:
            gain = (asked + _missed[name]) / scratch.n_threads
            cost = 0 if name in _loaded else _FURTHER if _loaded else _FIRST
            if gain >= cost or setting == "1":
                _loaded.add(name)
            scratch.kernels[name] = name in _loaded
        if scratch.kernels[name]:
            return _load(name, data.dtype)
        _missed[name] += saving * data.size
    return None


def _highest_power(layout: Layout) -> int:
    """Return the highest power if the layout is that of one real column, or else 0."""
    return (
        layout.size - 1 if isinstance(layout, Box) and layout.is_one_real_column else 0
    )


def sums_kernel(
    part: Part, data: Array, scratch: Scratch
) -> Callable[[Array, Array, Array], None] | None:
    """Return a kernel of (sums, data, centre) for the part's columns, if one suits."""
    layout = part.layout
    if isinstance(layout, Tensor) and layout.order == 4 and not layout.is_complex:
        if data.shape[-1] < 128:
            return None
        name, saving = (
            "tensor_sums",
            (2e-11 * layout.size + 1e-9 * layout.width) / len(data),
        )
    elif 0 < (power := _highest_power(layout)) <= 8:
        name, saving = "power_sums", 6e-10 * power
    else:
        return None
    if saving * scratch.n_values < LEAST or not part.is_in_order:
        return None
    if not (data.dtype.name in _TYPES and data.dtype.isnative and data.flags.aligned):
        return None
    kernel = _kernel(name, data, saving, scratch)
    return kernel and partial(kernel, layout)


def sliding_kernel(
    part: Part, blocks: Array, scratch: Scratch
) -> Callable[[Array, Array], None] | None:
    """Return a kernel of (central form, blocks) for the part, if one suits."""
    if not 0 < (power := _highest_power(part.layout)) <= 4:
        return None
    return _kernel("sliding_central_form", blocks, 2e-8 * power, scratch)
