"""Each source's score function, and the passes over the data that fit and apply it.

The score of a source is minus the slope of its log-density. Independent sources have
E[score_i(y_i) y_j] = 0, and no other function makes that equation more precise. It is
fitted by least squares in a small basis, which needs no density (Pham and Garat, IEEE
Trans. Signal Process. 45, 1997). With lags, it acts on a linear prediction's error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.chunks import Chunks
from .._data.table import Table
from .._util.arrays import Array, added, spans
from .._util.threads import Threads

#: The functions in the basis, beside the straight line.
N_CURVES = 5
# A blink is extreme in one source, and a glitch beyond this in two or more.
_EDGE = 6
# Over the number of rows. It bounds the score of a source with few distinct values.
_RIDGE = 3.0
# Prediction ignores what lies this far below a source's power. Real recordings share
# hum and noise there, which are not independent.
_FLOOR = 1e-2
_TILE = 1 << 16

Sums = dict[str, Array]


def _basis(y: Array) -> Array:
    """Return (sources, 7, rows): y, bounded functions, tamed powers, and 1."""
    basis = np.empty((7, *y.shape), y.dtype)
    line, soft, sharp, bump, square, cube, one = basis
    line[:], one[:] = y, 1
    np.tanh(y, out=soft)
    np.tanh(np.multiply(y, 4, out=sharp), out=sharp)
    np.multiply(soft, soft, out=bump)
    np.multiply(y, y, out=square)
    square /= np.add(square, 25, out=cube)
    np.multiply(square, y, out=cube)
    return basis.swapaxes(0, 1)


def _slopes(basis: Array, gram: Array) -> Array:
    """Sum the slope of each function, most of which are products of two of them."""
    n, square, cube = gram[:, 6, 6], basis[:, 4], basis[:, 5]
    # With q = y^2 / (25 + y^2), q' is 2 y (1 - q)^2 / 25.
    of_square = gram[:, 0, 6] - 2 * gram[:, 5, 6] + np.vecdot(cube, square)
    return np.column_stack(
        [
            n,
            n - gram[:, 1, 1],
            4 * (n - gram[:, 2, 2]),
            2 * (gram[:, 1, 6] - gram[:, 1, 3]),
            2 / 25 * of_square,
            3 * gram[:, 4, 6] - 2 * gram[:, 4, 4],
        ]
    )


@cache
def _gaussian_precision() -> Array:
    """Return the inverse covariance of f' - y f over the curves, for Gaussian data."""
    y = np.linspace(-9, 9, 7201)
    root = np.sqrt(np.exp(-(y**2) / 2) / np.exp(-(y**2) / 2).sum())
    curves = _basis(y[None])[0, 1:-1]
    misfits = (np.gradient(curves, y, axis=1) - y * curves) * root
    # The mean and the variance are estimated, which takes their part out.
    known = np.array([y, (y**2 - 1) / np.sqrt(2)]) * root
    misfits -= misfits @ known.T @ known
    return np.linalg.inv(misfits @ misfits.T)


class Gradient(NamedTuple):
    """E[score_i y_j], with each source's variance, and the rows that were shrunk."""

    matrix: Array
    variances: Array
    n_glitches: int


@dataclass(frozen=True, eq=False)
class Model:
    """The sources ``unmixing @ (x - origin)``, and what is fitted to each."""

    unmixing: Array
    origin: Array | None
    lags: int
    #: The type in which scores are computed. They only steer, so few digits do.
    dtype: type
    #: (sources, lags + 1): makes a prediction error of unit variance, oldest row first.
    filters: Array
    #: (sources, sources): the variance of source j through the filter of source i.
    filtered: Array
    #: (sources, 7): the weight of each function in the score.
    weights: Array
    #: The Fisher information of each source's error: 1 if Gaussian, and else more.
    information: Array
    #: Each error's distance from a Gaussian, for which it is a chi-square.
    evidence: Array
    #: The unmixing by which glitches are found. It stays put while the search moves.
    judge: Array

    @classmethod
    def start(cls, unmixing: Array, lags: int, dtype: type) -> "Model":
        """Return a model whose scores are still to be fitted."""
        ones = np.ones((len(unmixing),) * 2)
        return cls(
            unmixing,
            None,
            lags,
            dtype,
            ones[:, :1],
            ones,
            ones,
            ones[0],
            ones[0],
            unmixing,
        )

    def refitted(
        self, data: Chunks, threads: Threads, variances: Array | None
    ) -> "Model":
        """Scale the sources to unit variance, and fit their filters and scores anew."""
        model = self
        if self.lags or variances is None:
            sums = self._pass(Model._lagged_products, data, threads)
            means = sums["first"] / sums["n"]
            lagged = sums["second"] / sums["n"] - means[:, :, None] * means[:, None]
            variances = lagged[:, -1, -1].copy()
            identity = np.eye(self.lags + 1)
            lagged = lagged / variances[:, None, None] + 1e-9 * identity
            filters = np.linalg.inv(lagged + _FLOOR * identity)[:, -1]
            filtered = np.einsum(
                "ia,jab,ib->ij", filters, lagged, filters, optimize=True
            )
            own = filtered.diagonal()[:, None]
            filters, filtered = filters / np.sqrt(own), filtered / own
            model = replace(model, filters=filters, filtered=filtered)
        model = replace(model, unmixing=self.unmixing / np.sqrt(variances)[:, None])
        sums = model._pass(Model._basis_products, data, threads)
        gram, slopes = sums["gram"] / sums["n"], sums["slopes"] / sums["n"]
        means = gram[:, :-1, -1]
        gram = gram[:, :-1, :-1] - means[:, :, None] * means[:, None]
        curves = np.arange(1, 1 + N_CURVES)
        gram[:, curves, curves] += _RIDGE / sums["n"] * (gram[:, curves, curves] + 1e-3)
        weights = np.linalg.solve(gram, slopes[..., None])[..., 0]
        information = np.vecdot(weights, slopes) * gram[:, 0, 0]
        weights = np.column_stack([weights, -np.vecdot(weights, means)])
        # Stein's identity, E[f'] = E[y f], holds only for a Gaussian.
        misfit = slopes[:, 1:] - gram[:, 0, 1:] / gram[:, :1, 0]
        evidence = sums["n"] * np.vecdot(misfit @ _gaussian_precision(), misfit)
        return replace(
            model, weights=weights, information=information, evidence=evidence
        )

    def gradient(self, data: Chunks, threads: Threads) -> tuple[Gradient, float]:
        """Return the gradient, and the rows behind it."""
        sums = self._pass(Model._score_products, data, threads)
        n = float(sums["n"])
        means = sums["first"] / n
        matrix = (sums["matrix"] - sums["scores"][:, None] * means) / n
        variances = sums["second"] / n - means**2
        # A source keeps its scale: that takes its own term out of its row.
        np.fill_diagonal(matrix, 0)
        return Gradient(matrix, variances, int(sums["n_glitches"])), n

    def _pass(self, of_tile: "OfTile", data: Chunks, threads: Threads) -> Sums:
        step = partial(self._of_table, of_tile)
        return data.reduce(step, added, threads, title="Scores of the sources")

    def _of_table(
        self, of_tile: "OfTile", table: Table, threads: Threads, _: None
    ) -> Sums:
        """Sum over tiles. A table's weights, if any, mark the rows that have a past."""
        rows, lags = table.as_rows(), self.lags
        epoch = table.shape[2] if len(table.shape) == 3 else rows.shape[0]

        def of_span(span: slice) -> Sums:
            data = rows.read(slice(span.start, span.stop + lags))
            if self.origin is not None:
                data = data - self.origin[:, None]
            y = self.unmixing.astype(data.dtype) @ data
            n_glitches = _shrink_glitches(
                y, self.judge, data, lags if span.start else 0
            )
            y = y.astype(self.dtype, copy=False)
            valid = None
            if lags and table.weights is not None:
                valid = table.weights[span.start + lags : span.stop + lags]
            elif lags:
                valid = np.arange(span.start + lags, span.stop + lags) % epoch >= lags
            threads.advance(span.stop - span.start)
            n = y.shape[1] - lags if valid is None else valid.sum()
            sums = of_tile(self, y, valid) | {"n": n, "n_glitches": n_glitches}
            return {name: np.asarray(value, float) for name, value in sums.items()}

        step = max(1024, _TILE // len(self.unmixing))
        return reduce(
            added, threads.map(of_span, spans(max(0, rows.shape[0] - lags), step)), {}
        )

    def _errors(self, y: Array) -> Array:
        if not self.lags:
            return y
        return np.vecdot(
            sliding_window_view(y, self.lags + 1, axis=1), self.filters[:, None]
        )

    def _lagged_products(self, y: Array, valid: Array | None) -> Sums:
        lagged = sliding_window_view(y, y.shape[1] - self.lags, axis=1)
        lagged = lagged if valid is None else lagged * valid
        return {"first": lagged.sum(axis=-1), "second": lagged @ lagged.mT}

    def _basis_products(self, y: Array, valid: Array | None) -> Sums:
        basis = _basis(self._errors(y))
        basis = basis if valid is None else basis * valid
        gram = (basis @ basis.mT).astype(float)
        return {"gram": gram, "slopes": _slopes(basis, gram)}

    def _score_products(self, y: Array, valid: Array | None) -> Sums:
        weights = self.weights.astype(y.dtype)[:, None]
        scores = (weights @ _basis(self._errors(y)))[:, 0]
        now = y[:, self.lags :]
        if valid is not None:
            # Each score acts back on the rows that its error was made of.
            now, padding = now * valid, ((0, 0), (self.lags, self.lags))
            padded = sliding_window_view(
                np.pad(scores * valid, padding), self.lags + 1, 1
            )
            scores = np.vecdot(padded, self.filters[:, None, ::-1])
        return {
            "matrix": scores @ y.T,
            "scores": scores.sum(axis=1),
            "first": now.sum(axis=1),
            "second": np.vecdot(now, now),
        }


OfTile = Callable[[Model, Array, Array | None], Sums]


def _shrink_glitches(y: Array, judge: Array, data: Array, n_counted_before: int) -> int:
    """Pull in the rows of y that ``judge @ data`` has extreme twice, and count them."""
    rows = np.flatnonzero((np.abs(y) > _EDGE * 2 / 3).any(axis=0))
    second = np.partition(np.abs(judge @ data[:, rows]), -2, axis=0)[-2]
    rows, second = rows[second > _EDGE], second[second > _EDGE]
    # Steep, so that a glitch just past the edge is gone, but without a jump.
    y[:, rows] *= (_EDGE / second) ** 6
    return int(np.count_nonzero(rows >= n_counted_before))
