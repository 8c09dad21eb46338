"""Whether noise has turned the sources of a plain fit, by one step of each model.

That costs a few products, where fitting a model may cost more than the plain fit did.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._util.arrays import Array
from ..assessment.mixing_errors import SubsampleRuns
from .bands import DISTINCT_INFORMATION, FEWEST_BANDS, Bands
from .whittle import Pairs, pair_products

# A turn by less than this, two degrees, does no harm.
_HARMLESS = 0.035
# The chance of a false alarm.
_LEVEL = 0.01
# Rows without memory give the chi-square of their first autocorrelations so many
# freedoms. Spectra are distinct only far beyond this value of it.
_N_LAGS = 4
_COLOURED = 60


class Turns(NamedTuple):
    """The share of each source that a model finds in each other direction."""

    shares: Array
    #: Their sampling variances.
    variances: Array
    n_sources: int

    @classmethod
    def from_matrices(cls, shares: Array, errors: Array) -> "Turns":
        """Take the shares (directions, sources), and what each run adds to them."""
        is_pair = np.eye(*shares.shape) == 0
        variances = np.sum(np.abs(errors[:, is_pair]) ** 2, axis=0) + 1e-300
        return cls(np.abs(shares[is_pair]), variances, shares.shape[1])

    @property
    def evidence(self) -> float:
        """The mean square of the shares over their errors: about 1 without noise."""
        return float(np.mean(self.shares**2 / self.variances))

    @property
    def distance(self) -> float:
        """The root mean square of the sources' turns, less what their errors add."""
        excess = np.sum(self.shares**2 - self.variances)
        return float(np.sqrt(max(0, excess) / self.n_sources))

    @property
    def reach(self) -> float:
        """How far a whole fit may go. Further off, it has lost a weak source."""
        return 1.5 * float(np.linalg.norm(self.shares)) / self.n_sources**0.5


def turns_by_cumulants(values: Array, n_sources: int, runs: SubsampleRuns) -> Turns:
    """Measure them by the cumulants of each source with each direction.

    Gaussian noise adds nothing to C(i, j, j) and C(i, j, j, j), so those are the share
    times the source's own. ``values`` are the rows of ``runs`` in each direction, the
    sources first.
    """
    y = values[:n_sources]
    count = runs.is_present.sum()
    squares = (y * y.conj()).real
    variance = squares.sum(axis=1, keepdims=True) / count
    pseudo_variance = np.vecdot(y.conj(), y)[:, None] / count
    # The mean product of this with any direction is the cumulant of order 4.
    scores = (squares - 2 * variance) * y - pseudo_variance * y.conj()
    scores *= np.vecdot(y, scores).real[:, None] / count / 6
    if np.isrealobj(y):
        scores += np.vecdot(squares, y)[:, None] / count / 2 * squares
    scores -= scores.sum(axis=1, keepdims=True) / count * runs.is_present
    sums = np.array([values[:, span] @ scores[:, span].conj().T for span in runs.spans])
    total = sums.sum(axis=0)
    own = np.abs(total.diagonal()) + 1e-300
    errors = runs.influences(sums) * np.sqrt(count * runs.n_all)
    return Turns.from_matrices(total / own, errors / own)


def turns_by_spectra(bands: Bands, n_sources: int) -> tuple[Turns, Array]:
    """Measure them as ``whittle.py`` does, and tell which pairs' spectra are distinct.

    The bands are those of the sources, and then of any other directions.
    """
    covariances = bands.covariances
    powers = covariances.diagonal(axis1=1, axis2=2).copy()
    powers[:, n_sources:] = 0
    weights = bands.sizes[:, None, None] / pair_products(covariances)
    pairs = Pairs.weighted(powers, weights, 1.0)
    shares, _ = pairs.solve(weights * covariances)
    errors, _ = pairs.solve(weights * bands.deviations())
    is_distinct = pairs.inverses[..., 0, 0] * len(powers) * DISTINCT_INFORMATION < 1
    is_pair = np.eye(len(shares), n_sources) == 0
    turns = Turns.from_matrices(shares[:, :n_sources], errors[..., :n_sources])
    return turns, is_distinct[:, :n_sources][is_pair]


def has_colour(values: Array) -> bool:
    """Tell whether any of some white channels (channels, rows) has a spectrum."""
    lags = range(1, _N_LAGS + 1)
    products = np.array([np.vecdot(values[:, lag:], values[:, :-lag]) for lag in lags])
    return bool(np.max(np.sum(products**2, axis=0)) > _COLOURED * values.shape[1])


def misleads_lags(sources: Bands, noise_ceiling: float) -> bool:
    """Tell whether some pair of sources is turned, by more than its sampling error."""
    n_runs, n_bands = sources.counts.shape
    if noise_ceiling < _HARMLESS or n_bands < FEWEST_BANDS or n_runs < 2:
        return False
    turns, is_distinct = turns_by_spectra(sources, sources.products.shape[-1])
    limit = -stdtrit(n_runs - 1, _LEVEL / 2 / turns.n_sources**2)
    is_turned = turns.shares > np.maximum(_HARMLESS, limit * np.sqrt(turns.variances))
    return bool(np.any(is_distinct & is_turned))
