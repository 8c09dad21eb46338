"""The p-value of a mean over blocks, from the scatter of those blocks."""

import numpy as np
from scipy.special import fdtrc, stdtr

from ..._util.arrays import Array
from ..formulas.standardised import hall_transformation

# An imaginary part below this share of the error is rounding.
_ROUNDING = 1e-9


def pvalues(
    cumulant: Array, variance: Array, n_blocks: float, skewness: Array | float
) -> Array:
    """Test that each cell is zero. ``skewness`` is that of a block's estimate.

    A real cell gets Student's t. For a complex one, whose parts scatter alike, the
    squared modulus of t has the law F(2, 2 (blocks - 1)).
    """
    freedom = n_blocks - 1
    with np.errstate(all="ignore"):
        error = np.sqrt(variance)
        t = np.where(cumulant == 0, 0, cumulant / error)
        mean_skewness = skewness / np.sqrt(n_blocks)
        straight = hall_transformation(t.real, mean_skewness) + mean_skewness / 6
        straight[np.isinf(t)] = np.inf
        # Some cells of a complex spectrum are real, such as those at frequency zero.
        is_real = np.abs(cumulant.imag) <= _ROUNDING * error
        found = np.empty(t.shape)
        found[is_real] = 2 * stdtr(freedom, -np.abs(straight[is_real]))
        found[~is_real] = fdtrc(2, 2 * freedom, np.abs(t[~is_real]) ** 2)
    return found


def adjusted_for_discoveries(pvalue: Array) -> Array:
    """Return the least false discovery rate at which each cell counts. NaN stays.

    That is the rule of Benjamini and Hochberg (J. R. Stat. Soc. B 57, 1995).
    """
    from scipy.stats import false_discovery_control

    adjusted = np.full(pvalue.shape, np.nan)
    is_known = ~np.isnan(pvalue)
    if is_known.any():
        adjusted[is_known] = false_discovery_control(pvalue[is_known])
    return adjusted
