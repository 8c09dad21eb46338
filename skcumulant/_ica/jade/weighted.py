"""Refine an unmixing by weighting each cross-cumulant by how precisely it is known.

For a pair of sources, five statistics should vanish: C(i, j), C(i, i, j), C(i, i, i, j)
and their mirror images. A small share of either source in the other moves them in known
directions, and their sampling covariance follows from the sources' own moments up to
order 6. Generalised least squares then gives both shares, and all shares together are a
relative-gradient step. Without a background this solves E[psi_i(y_i) y_j] = 0, for the
least-variance cubic psi_i.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array


class _Statistic(NamedTuple):
    """The cumulant C(i, ..., i, j) of a pair."""

    #: Which member of the pair is i, and how many times it is repeated.
    side: int
    power: int


_STATISTICS = [_Statistic(*each) for each in [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3)]]
# Newton's method needs some four steps; the others allow for halving.
_MAX_STEPS = 12
# The statistics are linear in the shares up to about this.
_MAX_SHARE = 0.3
# Over the number of rows. It bounds the weight of a two-valued source, whose statistics
# have no variance.
_RIDGE = 10.0
# Over the number of rows. It holds still a pair whose information is itself noise.
_DAMPING = 30.0


class SourceMoments(NamedTuple):
    """The central moments (orders 0 to 6, sources) of one recording's sources."""

    moments: Array
    n_rows: float


def _covariance(moments: Array, pairs: Array, statistics: list[_Statistic]) -> Array:
    """Return m times the covariance of each pair's statistics, if it is independent."""
    _, _, m2, m3, m4, m5, m6 = moments
    k4 = m4 - 3 * m2**2
    # The covariances of y, y^2 and y^3 - 3 m2 y.
    own = np.array(
        [
            [m2, m3, k4],
            [m3, m4 - m2**2, m5 - 4 * m2 * m3],
            [k4, m5 - 4 * m2 * m3, m6 - m3**2 - 6 * m2 * m4 + 9 * m2**3],
        ]
    )

    def entry(first: _Statistic, second: _Statistic) -> Array:
        side, a = first
        other_side, b = second
        if side == other_side:
            return own[a - 1, b - 1, pairs[side]] * m2[pairs[1 - side]]
        return own[a - 1, 0, pairs[side]] * own[b - 1, 0, pairs[other_side]]

    return np.array([[entry(a, b) for a in statistics] for b in statistics]).T


def _cross_cumulants(tensors: dict[int, Array], unmixing: Array) -> dict[int, Array]:
    """Return C(i, ..., i, j) of the unmixed sources, by the number of slots i."""
    found = {}
    for order, tensor in tensors.items():
        partial = np.tensordot(unmixing, tensor, axes=1)
        for _ in range(order - 2):
            partial = np.einsum("ia,ia...->i...", unmixing, partial)
        found[order - 1] = partial @ unmixing.T
    return found


def normalised(unmixing: Array) -> Array:
    """Scale the rows, so that white data gives sources of unit variance."""
    return unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True)


class PairGains(NamedTuple):
    """The linear map from each pair's statistics to its two shares."""

    n_sources: int
    statistics: list[_Statistic]
    #: (pairs, 2, statistics), for the shares of the first source and of the second.
    gains: Array

    def relative_step(self, cross: dict[int, Array]) -> Array:
        """Return (..., i, j), the share of j in i, from C(i, ..., i, j)."""
        pairs = np.triu_indices(self.n_sources, 1)
        values = np.stack(
            [
                cross[power][..., pairs[side], pairs[1 - side]]
                for side, power in self.statistics
            ],
            axis=-1,
        )
        found = np.vecdot(self.gains, values[..., None, :])
        shares = np.zeros((*values.shape[:-2], self.n_sources, self.n_sources))
        shares[..., pairs[1], pairs[0]] = found[..., 0]
        shares[..., pairs[0], pairs[1]] = found[..., 1]
        return shares


class WeightedGains(NamedTuple):
    """Gains for taking steps, and for the errors of where those end."""

    damped: PairGains
    exact: PairGains


def _with_covariance(tensors: dict[int, Array]) -> dict[int, Array]:
    return {2: np.eye(len(next(iter(tensors.values())))), **tensors}


def _sensitivities(
    tensors: dict[int, Array], unmixing: Array
) -> tuple[list[_Statistic], Array]:
    """Return the statistics in use, and how each share moves them, (pairs, them, 2).

    A share of source i in j moves C(i, ..., i, j) by that cumulant of source i.
    """
    cumulants = _cross_cumulants(_with_covariance(tensors), unmixing)
    statistics = [each for each in _STATISTICS if each.power in cumulants]
    pairs = np.triu_indices(len(unmixing), 1)
    sensitivities = np.zeros((len(pairs[0]), len(statistics), 2))
    for at, (side, power) in enumerate(statistics):
        sensitivities[:, at, side] = cumulants[power].diagonal()[pairs[side]]
    sensitivities[:, 0] = 1
    return statistics, sensitivities


def weighted_gains(
    tensors: dict[int, Array], unmixing: Array, recordings: list[SourceMoments]
) -> WeightedGains:
    """Return the gains of generalised least squares, on the tensors of white data.

    ``recordings`` are the signal and any background, as ``unmixing`` separates them.
    """
    statistics, sensitivities = _sensitivities(tensors, unmixing)
    pairs = np.array(np.triu_indices(len(unmixing), 1))
    n_rows = recordings[0].n_rows
    covariance = _RIDGE / n_rows * np.eye(len(statistics))
    for moments, count in recordings:
        covariance = (
            covariance + _covariance(moments, pairs, statistics) * n_rows / count
        )
    weights = np.linalg.solve(covariance, sensitivities).mT

    def gains(damping: float) -> PairGains:
        normal = weights @ sensitivities + damping / n_rows * np.eye(2)
        return PairGains(len(unmixing), statistics, np.linalg.solve(normal, weights))

    return WeightedGains(damped=gains(_DAMPING), exact=gains(1))


def jade_gains(
    tensors: dict[int, Array], unmixing: Array, third_order_weight: float, n_rows: float
) -> PairGains:
    """Return the gains of the two equations that JADE solves for each pair.

    The pair is uncorrelated, and the sum over the orders of
    ``C(i, ..., i) C(i, ..., i, j) - C(j, ..., j) C(j, ..., j, i)`` is zero.
    """
    statistics, sensitivities = _sensitivities(tensors, unmixing)
    equations = np.zeros((len(sensitivities), 2, len(statistics)))
    equations[:, 0, 0] = 1
    for at, (side, power) in enumerate(statistics[1:], 1):
        weight = third_order_weight**2 if power == 2 else 1
        equations[:, 1, at] = (-1) ** side * weight * sensitivities[:, at, side]
    # Without any cumulant, the second equation would say nothing.
    normal = equations @ sensitivities + np.array([[0, 0], [1, -1]]) / n_rows
    return PairGains(len(unmixing), statistics, np.linalg.solve(normal, equations))


def refine(tensors: dict[int, Array], unmixing: Array, gains: PairGains) -> Array:
    """Take Newton steps from ``unmixing``. One that leaves larger shares is halved."""
    tensors = _with_covariance(tensors)
    shares = gains.relative_step(_cross_cumulants(tensors, unmixing))
    rate = 1.0
    for _ in range(_MAX_STEPS):
        step = min(rate, _MAX_SHARE / max(float(np.linalg.norm(shares, 2)), _MAX_SHARE))
        trial = normalised(unmixing - step * shares @ unmixing)
        left = gains.relative_step(_cross_cumulants(tensors, trial))
        if np.linalg.norm(left) < np.linalg.norm(shares):
            unmixing = trial
            shares = left
        else:
            rate = step / 2
    return unmixing
