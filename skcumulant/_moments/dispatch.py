"""Decide whether a compiled kernel can stand in for NumPy."""

import os
from collections.abc import Callable
from functools import cache
from types import ModuleType

from .._util.arrays import Array
from .box import Box
from .layout import Layout, Part
from .tensor import Tensor

#: Values in an input from which Numba is worth loading.
LARGE = 1 << 22
# Above this many columns, BLAS is the faster.
_NARROW = 16
_TYPES = ("float64", "float32", "int16", "int32", "int64")


@cache
def _load() -> ModuleType | None:
    try:
        from . import compiled
    except ImportError:
        return None
    return compiled


def _kernels(n_values: int) -> ModuleType | None:
    is_wanted = n_values >= LARGE and os.environ.get("SKCUMULANT_NUMBA") != "0"
    return _load() if is_wanted else None


def _highest_power(layout: Layout) -> int:
    """Return the highest power if the layout is that of one real column, or else 0."""
    return (
        layout.size - 1 if isinstance(layout, Box) and layout.is_one_real_column else 0
    )


def sums_kernel(
    part: Part, data: Array, n_values: int
) -> Callable[[Array, Array, Array], None] | None:
    """Return a kernel of (sums, data, centre) for the part's columns, if one suits."""
    layout = part.layout
    if not (part.is_in_order and data.dtype.name in _TYPES and data.dtype.isnative):
        return None
    is_narrow = (
        isinstance(layout, Tensor)
        and layout.order == 4
        and layout.n_atoms == layout.n_columns + 1 <= _NARROW + 1
        and data.shape[-1] >= 64
    )
    is_single = 0 < _highest_power(layout) <= 8
    if (
        (is_narrow or is_single)
        and data.flags.aligned
        and (kernels := _kernels(n_values))
    ):
        return (kernels.tensor_sums if is_narrow else kernels.power_sums)(data.dtype)
    return None


def sliding_kernel(part: Part, n_values: int) -> Callable[[Array, Array], None] | None:
    """Return a kernel of (central form, blocks) for the part, if one suits."""
    kernels = _kernels(n_values) if 0 < _highest_power(part.layout) <= 4 else None
    return kernels.sliding_central_form if kernels else None
