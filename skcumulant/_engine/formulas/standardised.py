"""Standardised cumulants, and a standardised mean that allows for skewness."""

import numpy as np

from ..._util.arrays import Array


def standardise(values: Array, variables: Array, variances: Array) -> Array:
    """Divide values (entries, windows), in place, by each slot's standard deviation.

    ``variances`` has one for each column. Where it is infinite, the result is zero.
    """
    inverse = 1 / np.sqrt(variances.real)
    in_order = np.arange(len(inverse))
    for columns in variables >> 1:
        values *= inverse if np.array_equal(columns, in_order) else inverse[columns]
    return values


def hall_transformation(t: Array, skewness: Array | float) -> Array:
    """Straighten the t-statistic of a mean whose skewness is ``skewness``.

    This is Hall's transformation (J. R. Stat. Soc. B 54, 1992), less its constant term
    ``skewness / 6``.
    """
    return t * (1 + skewness * t / 3 + (skewness * t) ** 2 / 27)
