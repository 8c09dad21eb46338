"""The p-value of each cell of a polyspectrum, from the scatter of its blocks."""

import numpy as np
from scipy.special import fdtrc, stdtr

from .._engine.derived import unskewed
from .._util.arrays import Array


def pvalues(
    cumulant: Array, variance: Array, n_blocks: float, skewness: float
) -> Array:
    """Test that each cell is zero. ``skewness`` is that of a block's estimate."""
    with np.errstate(all="ignore"):
        error, freedom = np.sqrt(variance), n_blocks - 1
        t = np.where(cumulant == 0, 0, cumulant / error)
        lean = skewness / np.sqrt(n_blocks)
        straight = unskewed(t.real, lean) + lean / 6
        if_real = 2 * stdtr(freedom, -np.abs(np.where(np.isinf(t), np.inf, straight)))
        if_complex = fdtrc(2, 2 * freedom, np.abs(t) ** 2)
        # Some cells of a complex spectrum are real, such as those at frequency zero.
        return np.where(np.abs(cumulant.imag) <= 1e-9 * error, if_real, if_complex)
