"""Whether white noise has turned the sources of a fit with lags.

If the sources i and j hold the shares a and b of each other, their covariance in the
band f is about ``a P_i(f) + b P_j(f) + c``, where P is a source's power and c the
covariance of their noises. A fit that knows no noise makes up for c with a and b. A
weighted regression over the bands tells the three apart.
"""

import numpy as np
from scipy.special import stdtrit

from .bands import DISTINCT_INFORMATION, FEWEST_BANDS, Bands

# A turn by less than this, two degrees, is not worth a warning.
_HARMLESS = 0.035
# The chance of a false alarm.
_LEVEL = 0.01


def is_harmed_by_noise(sources: Bands, noise_ceiling: float) -> bool:
    """Tell whether some pair of sources is turned, by more than its sampling error."""
    n_runs, n_bands = sources.counts.shape
    first, second = np.triu_indices(sources.products.shape[-1], 1)
    if noise_ceiling < _HARMLESS or n_bands < FEWEST_BANDS or n_runs < 2:
        return False
    covariances = sources.covariances
    own = covariances[:, first, first].T
    other = covariances[:, second, second].T
    weights = np.sqrt(sources.sizes / own / other)
    design = np.stack([own, other, np.ones_like(own)], axis=-1) * weights[..., None]
    inverse = np.linalg.pinv(design)[:, :2]
    is_distinct = np.sum(inverse**2, axis=-1) * n_bands * DISTINCT_INFORMATION < 1
    to_shares = inverse * weights[:, None]
    shares = np.abs(np.einsum("psf,fp->ps", to_shares, covariances[:, first, second]))
    deviations = sources.deviations()[..., first, second]
    errors = np.linalg.norm(np.einsum("psf,rfp->rps", to_shares, deviations), axis=0)
    limit = -stdtrit(n_runs - 1, _LEVEL / 2 / max(1, shares.size))
    return bool(np.any(is_distinct & (shares > np.maximum(_HARMLESS, limit * errors))))
