"""The one objective of the adaptive algorithm, and the pass that evaluates it.

A row x is either a mixture of independent sources y = W (x - origin), or a glitch:

    p(x) = |det W| p_1(y_1) ... p_n(y_n) + GLITCH_RATE * broad(x).

The objective is minus the mean logarithm of that, plus the densities' penalties. The
second term bounds what any row can cost, and so how hard it can pull. With lags, the
densities are those of the errors of predicting each source from its past.

The *relative gradient* (Cardoso and Laheld, IEEE Trans. Signal Process. 44, 1996) is
the objective's slope for each share of a source j in a source i. That is the mean of
``score_i(y_i) y_j``, where a *score* is minus the slope of a log-density. Each row
counts with the probability that it is no glitch (an outlier).
"""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from ..._data.chunks import Chunks
from ..._data.table import Table
from ..._moments.layout import Scratch
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from .densities import N_KNOTS, Densities
from .splines import spline_counts, spline_values

#: How rare a glitch is taken to be. Only its logarithm matters.
GLITCH_RATE = 1e-5
# The scale of the broad law, in standard deviations. It lies well beyond the rows that
# are merely loud.
_GLITCH_SIZE = 6.0
# A row that costs this much less than a glitch would is none, to one part in 100,000.
_CLEAR_LEAD = 11.5
#: Fewer would fit the cache better, but make threads queue for the GIL.
VALUES_AT_ONCE = 1 << 17


def _least_glitch_cost(n_sources: int) -> float:
    half = (n_sources + 1) / 2
    return (
        half * log(pi) - lgamma(half) + n_sources * log(_GLITCH_SIZE) - log(GLITCH_RATE)
    )


def glitch_costs(white: Array, rows: slice | Array = slice(None)) -> Array:
    """Return minus the logarithm of a glitch's density at some of (sources, rows).

    The broad law is the multivariate Cauchy law, which reaches any distance.
    """
    squares = np.einsum("ij,ij->j", white, white)[rows] / _GLITCH_SIZE**2
    return _least_glitch_cost(len(white)) + (len(white) + 1) / 2 * np.log1p(squares)


class Mixed(NamedTuple):
    """Each row's cost, and the probability that it is no glitch."""

    costs: Array
    weights: Array


def _mixed_with_glitches(costs: Array, white: Array) -> Mixed:
    """Add the second term of the density to rows that have these costs by the first."""
    doubtful = np.flatnonzero(costs > _least_glitch_cost(len(white)) - _CLEAR_LEAD)
    if_glitch = glitch_costs(white, doubtful)
    is_close = costs[doubtful] > if_glitch - _CLEAR_LEAD
    doubtful = doubtful[is_close]
    if_glitch = if_glitch[is_close]
    weights = np.ones(len(costs))
    weights[doubtful] = expit(if_glitch - costs[doubtful])
    costs[doubtful] = -np.logaddexp(-costs[doubtful], -if_glitch)
    return Mixed(costs, weights)


def _tiles(n_rows: int, n_sources: int) -> list[slice]:
    return spans(n_rows, max(1024, VALUES_AT_ONCE // n_sources))


def value_counts(values: Array, weights: Array) -> Array:
    """Count standardised values (sources, rows) on the splines' axis."""
    # Only the places are wanted, so any spline will do.
    level = np.zeros((len(values), N_KNOTS))
    counts = np.zeros(level.shape)
    with Scratch() as scratch:
        for span in _tiles(len(weights), len(values)):
            places = spline_values(level, values[:, span], scratch).places
            counts += spline_counts(places, weights[span], N_KNOTS)
    return counts


class Terms(NamedTuple):
    """The terms of a pass. The last two leave out the first ``lags`` rows."""

    #: (sources, rows), and their scores times the rows' weights.
    sources: Array
    scores: Array
    #: Of the standardised values, on the splines' axis.
    places: Array
    mixed: Mixed


class LikelihoodSums(NamedTuple):
    """What a pass adds up. All but the first three count rows by their weights."""

    n_rows: float
    n_glitches: int
    cost: float
    weight: float
    #: Of ``score_i y_j``, (sources, sources).
    products: Array
    #: Of the standardised values on the splines' axis, (sources, knots).
    counts: Array

    def plus(self, other: "LikelihoodSums | None") -> "LikelihoodSums":
        """Pool the rows of two passes."""
        return (
            self if other is None else LikelihoodSums(*map(operator.add, self, other))
        )


def pooled(
    first: LikelihoodSums | None, second: LikelihoodSums | None
) -> LikelihoodSums | None:
    """Pool two passes, either of which may have met no rows."""
    return second if first is None else first.plus(second)


class FilledRows(NamedTuple):
    """Rows (sources, rows) with zeros in their gaps, and which have a whole past."""

    white: Array
    #: For the rows after the first ``lags``; None if all have.
    is_valid: Array | None


def filled_rows(white: Array, lags: int, *, has_gaps: bool) -> FilledRows:
    """Find the gaps of white rows. A gap is NaN in every source."""
    if not has_gaps:
        return FilledRows(white, None)
    is_present = white[0] == white[0]
    is_valid = np.asarray(sliding_window_view(is_present, lags + 1).all(axis=1))
    return FilledRows(np.where(is_present, white, 0), is_valid)


@dataclass(frozen=True, eq=False)
class Model:
    """The sources ``unmixing @ (white - origin)``, and the law of each."""

    unmixing: Array
    origin: Array
    #: The covariance of the white rows, as the start found it. The sources have unit
    #: variance by this, which fixes the scale of the densities' blur.
    covariance: Array
    #: (sources, lags + 1): makes the error of a prediction, oldest row first. Without
    #: lags it is 1.
    filters: Array
    #: Subtracted from that, to give the values that ``densities`` describe.
    offsets: Array
    densities: Densities

    @property
    def lags(self) -> int:
        """The earlier rows from which a source is predicted."""
        return self.filters.shape[1] - 1

    @cached_property
    def _log_determinant(self) -> float:
        """That of the map from a row to its standardised values."""
        own = np.log(self.filters[:, -1]).sum()
        return float(np.linalg.slogdet(self.unmixing).logabsdet + own)

    def objective(self, sums: LikelihoodSums) -> float:
        """Return the objective, given a pass over the rows."""
        return float((sums.cost + self.densities.penalties.sum()) / sums.n_rows)

    def gradient(self, sums: LikelihoodSums) -> Array:
        """Return the relative gradient, as ``moved`` applies it."""
        slopes = (
            sums.products - sums.weight * np.eye(len(self.unmixing))
        ) / sums.n_rows
        correlations = self.unmixing @ self.covariance @ self.unmixing.T
        return slopes - slopes.diagonal()[:, None] * correlations

    def moved(self, step: Array) -> "Model":
        """Take ``step[i, j]`` times source j from source i, and scale it again."""
        unmixing = self.unmixing - step @ self.unmixing
        deviations = np.sqrt(np.vecdot(unmixing @ self.covariance, unmixing))
        return replace(self, unmixing=unmixing / deviations[:, None])

    def sources(self, white: Array, out: Array | None = None) -> Array:
        """Return the sources of (sources, rows)."""
        found = np.matmul(self.unmixing, white, out=out)
        found -= (self.unmixing @ self.origin)[:, None]
        return found

    def standardised(self, sources: Array) -> Array:
        """Return the values that the densities describe, for all but ``lags`` rows."""
        if not self.lags:
            return sources
        recent = sliding_window_view(sources, self.lags + 1, axis=1)
        return np.vecdot(recent, self.filters[:, None]) - self.offsets[:, None]

    def row_weights(self, filled: FilledRows) -> Array:
        """Return the probability that each row is no glitch; zero without a past."""
        values = self.standardised(self.sources(filled.white))
        return self._mixed(
            spline_values(self.densities.knots, values, Scratch()).totals, filled
        ).weights

    def row_terms(self, filled: FilledRows, scratch: Scratch) -> Terms:
        """Return what each of some rows adds to a pass, in ``scratch``."""
        sources = self.sources(
            filled.white, scratch("sources", filled.white.shape, float)
        )
        lookup = spline_values(
            self.densities.knots, self.standardised(sources), scratch
        )
        mixed = self._mixed(lookup.totals, filled)
        scores = lookup.slopes
        lowered = np.flatnonzero(mixed.weights < 1)
        scores[:, lowered] *= mixed.weights[lowered]
        return Terms(sources, self._passed_back(scores), lookup.places, mixed)

    def row_sums(
        self, filled: FilledRows, scratch: Scratch, *, counts: bool
    ) -> LikelihoodSums:
        """Make a pass over some rows. The ``counts`` are needed only for a refit."""
        terms = self.row_terms(filled, scratch)
        costs, weights = terms.mixed
        is_valid = (
            np.ones(len(weights), bool) if filled.is_valid is None else filled.is_valid
        )
        return LikelihoodSums(
            n_rows=int(is_valid.sum()),
            n_glitches=int(np.count_nonzero(is_valid & (weights < 0.5))),
            cost=float(costs.sum()),
            weight=float(weights.sum()),
            # Unlike matmul, dot releases the GIL however small its result is.
            products=np.dot(terms.scores, terms.sources.T),
            counts=spline_counts(terms.places, weights, N_KNOTS)
            if counts
            else np.zeros(1),
        )

    def sums(
        self, white: Chunks, threads: Threads, *, has_gaps: bool, counts: bool
    ) -> LikelihoodSums:
        """Make a pass over all rows."""
        step = partial(self._table_sums, has_gaps, counts)
        found = white.reduce(step, pooled, threads, title="Scores of the sources")
        assert found is not None
        return found

    def _mixed(self, totals: Array, filled: FilledRows) -> Mixed:
        costs = totals - self._log_determinant
        mixed = _mixed_with_glitches(costs, filled.white[:, self.lags :])
        if filled.is_valid is None:
            return mixed
        return Mixed(
            np.where(filled.is_valid, mixed.costs, 0),
            np.where(filled.is_valid, mixed.weights, 0),
        )

    def _passed_back(self, scores: Array) -> Array:
        """Give the scores of the errors to the rows that each filter has used."""
        if not self.lags:
            return scores
        padded = np.pad(scores, ((0, 0), (self.lags, self.lags)))
        coming = sliding_window_view(padded, self.lags + 1, axis=1)
        return np.vecdot(coming, self.filters[:, None, ::-1])

    def _table_sums(
        self, has_gaps: bool, counts: bool, table: Table, threads: Threads, _: None
    ) -> LikelihoodSums | None:
        def span_sums(span: slice) -> LikelihoodSums:
            white = table.read(slice(span.start, span.stop + self.lags))
            threads.advance(span.stop - span.start)
            with Scratch() as scratch:
                filled = filled_rows(white, self.lags, has_gaps=has_gaps)
                return self.row_sums(filled, scratch, counts=counts)

        tiles = _tiles(max(0, table.shape[0] - self.lags), len(self.unmixing))
        return reduce(pooled, threads.map(span_sums, tiles), None)
