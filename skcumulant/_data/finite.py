"""One pass over an array, for missing values and for those that are too large."""

from typing import NamedTuple

import numpy as np

from .._native import compiled, target_for
from .._util.arrays import Array


class Extremes(NamedTuple):
    """The largest modulus that is not NaN, and whether there is any NaN."""

    largest: float
    has_nan: bool


def find_extremes(data: Array) -> Extremes:
    """Look at every value, and of complex ones at both parts."""
    flat = data.ravel("K")
    flat = flat.view(flat.real.dtype)
    if target := target_for(flat):
        return Extremes(*compiled.largest_value(target, flat[None, None]))
    largest = np.fmax.reduce(np.abs(flat), initial=0)
    return Extremes(float(largest), bool(np.isnan(flat.min(initial=0))))
