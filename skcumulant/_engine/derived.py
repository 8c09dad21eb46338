"""Statistics that are functions of several cumulants."""

import numpy as np

from .._util.arrays import Array


def standardise(values: Array, variables: Array, spread: Array) -> Array:
    """Divide values (entries, windows), in place, by each slot's standard deviation.

    ``spread`` is each column's variance. Where it is infinite, the result is zero.
    """
    inverse = 1 / np.sqrt(spread.real)
    for slot in variables:
        values *= inverse[slot >> 1]
    return values
