"""Projection pursuit: find the least Gaussian directions, without forming a tensor.

The *index* of a direction is skewness**2 / 6 + kurtosis**2 / 24, the leading terms of
its negentropy. A power step on the tensors of orders 3 and 4 climbs it, and takes only
two products with the rows (Hyvarinen, IEEE Trans. Neural Netw. 10, 1999).
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, spans
from .rank_one import unit_columns

# Beyond so many standard deviations, the powers of a value go on along their tangents
# in its square. In many channels, a direction that points at one row would otherwise
# show more kurtosis than a true source.
_CAP = 5.0
_N_TRIALS = 12
_MOST_STEPS = 40
# The leading trial has arrived when 1 less the cosine of its step is below this.
_ARRIVED = 1e-5
# The values of all trials that are worked on at once, so that they stay in the cache.
_TILE = 1 << 16


class Direction(NamedTuple):
    """A unit vector among the white channels."""

    vector: Array
    #: Its index.
    distance: float


def scores(values: Array, orders: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the index's derivative in each of (directions, rows), and its slope."""
    squares = values * values
    capped = np.minimum(squares, _CAP**2)
    skewness = _third(values, capped) / values.shape[1] * (3 in orders)
    kurtosis = (_fourth(squares, capped) / values.shape[1] - 3) * (4 in orders)
    derivative = capped * (skewness[:, None] + kurtosis[:, None] / 3 * values)
    slopes = np.where(squares < _CAP**2, 3 * squares, capped).mean(axis=1)
    return derivative, kurtosis / 3 * slopes


def _third(values: Array, capped: Array) -> Array:
    return np.vecdot(capped, 3 * values - 2 * values.clip(-_CAP, _CAP))


def _fourth(squares: Array, capped: Array) -> Array:
    return 2 * np.vecdot(capped, squares) - np.vecdot(capped, capped)


class Pursuit:
    """Peels directions off white rows (channels, rows), the least Gaussian first."""

    def __init__(
        self, white: Array, orders: tuple[int, ...], rng: np.random.Generator
    ) -> None:
        # The search needs few digits, and is twice as fast with them.
        self._white = white.astype(np.float32, copy=False)
        self._orders = orders
        self._rng = rng
        n_channels, n_rows = white.shape
        #: An orthonormal basis of what has not been taken yet.
        self.rest: Array = np.eye(n_channels)
        # The tensors' traces over two slots point at the sources (Cardoso, ICASSP
        # 1989), also where a random start would be lost among the channels.
        self._trace_3 = np.zeros(n_channels)
        self._trace_4 = np.zeros((n_channels, n_channels))
        for span in spans(n_rows, 4096):
            rows = self._white[:, span]
            excess = np.einsum("ij,ij->j", rows, rows) - n_channels
            self._trace_3 += rows @ excess
            self._trace_4 += (rows * excess) @ rows.T

    def rows_along(self, basis: Array) -> Array:
        """Return the rows along some directions (channels, count)."""
        return basis.T.astype(np.float32) @ self._white

    def next_direction(self) -> Direction:
        """Take the least Gaussian of the remaining directions."""
        rest = self.rest
        trials = self._starts()
        for _ in range(_MOST_STEPS):
            indices, ascent = self._power_step(rest @ trials)
            best = indices.argmax()
            found = Direction(rest @ trials[:, best], float(indices[best]))
            previous = trials
            trials = unit_columns(rest.T @ ascent + 1e-12 * trials)
            if 1 - abs(trials[:, best] @ previous[:, best]) < _ARRIVED:
                break
        self.rest = rest @ complement(previous[:, best])
        return found

    def _starts(self) -> Array:
        rest = self.rest
        if rest.shape[1] == 1:
            return np.ones((1, 1))
        axes = np.linalg.eigh(rest.T @ self._trace_4 @ rest).eigenvectors
        known = np.column_stack([rest.T @ self._trace_3, axes[:, -3:], axes[:, :1]])
        drawn = self._rng.standard_normal((len(known), _N_TRIALS - known.shape[1]))
        return unit_columns(np.hstack([known, drawn]))

    def _power_step(self, trials: Array) -> tuple[Array, Array]:
        """Return each trial's index, and its gradient."""
        n_rows = self._white.shape[1]
        count = trials.shape[1]
        weights = trials.T.astype(np.float32)
        second, third, fourth = np.zeros((3, count))
        gradients = np.zeros((2 * count, len(trials)))
        for span in spans(n_rows, _TILE // count):
            rows = self._white[:, span]
            values = weights @ rows
            squares = values * values
            powers = np.empty((2 * count, rows.shape[1]), np.float32)
            capped = np.minimum(squares, _CAP**2, out=powers[:count])
            np.multiply(capped, values, out=powers[count:])
            second += capped.sum(axis=1)
            third += _third(values, capped)
            fourth += _fourth(squares, capped)
            gradients += powers @ rows.T
        skewness = third / n_rows * (3 in self._orders)
        kurtosis = (fourth / n_rows - 3) * (4 in self._orders)
        gradient_3 = gradients[:count].T / n_rows
        gradient_4 = (gradients[count:].T - 3 * second * trials) / n_rows
        indices = skewness**2 / factorial(3) + kurtosis**2 / factorial(4)
        return indices, skewness * gradient_3 + kurtosis / 3 * gradient_4


def complement(direction: Array) -> Array:
    """Return an orthonormal basis, in columns, of what is orthogonal to a vector."""
    return np.linalg.qr(direction[:, None], mode="complete").Q[:, 1:]
