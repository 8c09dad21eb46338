"""Refine an unmixing by weighting each cross-cumulant by how precisely it is known.

For a pair of sources, five statistics should vanish: C(i, j), C(i, i, j), C(i, i, i, j)
and their mirror images. A small leak of either source into the other moves them in
known directions, and their sampling covariance follows from the sources' own moments
up to order 6. Generalised least squares then gives both leaks. Without a background
this solves E[psi_i(y_i) y_j] = 0, for the least-variance cubic psi_i.
"""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array

# For each statistic: the member of the pair that is repeated, and how many times.
_STATISTICS = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3))
_MAX_STEPS = 12
_MAX_LEAK = 0.3
# Both are divided by the number of rows. The ridge bounds the weight of a two-valued
# source, whose statistics have no variance. The damping holds still a pair that is so
# nearly Gaussian that its information is itself noise.
_RIDGE, _DAMPING = 10.0, 30.0


class Recording(NamedTuple):
    """The central moments (orders 0 to 6, sources) of one recording's sources."""

    moments: Array
    n_rows: float


def _covariance(
    moments: Array, pairs: Array, statistics: list[tuple[int, int]]
) -> Array:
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

    def entry(first: tuple[int, int], second: tuple[int, int]) -> Array:
        (side, a), (other_side, b) = first, second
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


def refine(
    tensors: dict[int, Array], unmixing: Array, recordings: list[Recording]
) -> Array:
    """Take damped Newton steps from ``unmixing``, on the tensors of whitened data.

    ``recordings`` are the signal and any background, as ``unmixing`` separates them.
    """
    n = len(unmixing)
    tensors = {2: np.eye(n), **tensors}
    statistics = [(side, power) for side, power in _STATISTICS if power + 1 in tensors]
    pairs = np.array(np.triu_indices(n, 1))
    n_rows = recordings[0].n_rows
    covariance = sum(
        _covariance(moments, pairs, statistics) * (n_rows / count)
        for moments, count in recordings
    )
    # A leak of source i into j moves C(i, ..., i, j) by that cumulant of source i.
    cumulants = _cross_cumulants(tensors, unmixing)
    sensitivity = np.zeros((pairs.shape[1], len(statistics), 2))
    for at, (side, power) in enumerate(statistics):
        sensitivity[:, at, side] = cumulants[power].diagonal()[pairs[side]]
    sensitivity[:, 0] = 1
    ridge = _RIDGE / n_rows * np.eye(len(statistics))
    weights = np.linalg.solve(covariance + ridge, sensitivity).mT
    gain = np.linalg.solve(
        weights @ sensitivity + _DAMPING / n_rows * np.eye(2), weights
    )

    def leaks_of(candidate: Array) -> Array:
        cross = _cross_cumulants(tensors, candidate)
        values = [
            cross[power][pairs[side], pairs[1 - side]] for side, power in statistics
        ]
        from_first, from_second = np.einsum("pls,sp->lp", gain, values)
        leaks = np.zeros((n, n))
        leaks[pairs[1], pairs[0]], leaks[pairs[0], pairs[1]] = from_first, from_second
        return leaks

    leaks, rate = leaks_of(unmixing), 1.0
    for _ in range(_MAX_STEPS):
        step = min(rate, _MAX_LEAK / max(float(np.linalg.norm(leaks, 2)), _MAX_LEAK))
        trial = normalised(unmixing - step * leaks @ unmixing)
        left = leaks_of(trial)
        if np.linalg.norm(left) < np.linalg.norm(leaks):
            unmixing, leaks = trial, left
        else:
            rate = step / 2
    return unmixing
