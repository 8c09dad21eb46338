"""Standard errors of the mixing matrix, by a sandwich estimate over runs of rows.

Every algorithm solves estimating equations, each a mean over the rows. What one run
adds to them, pushed through the inverse of their derivative, is that run's *influence
value*: how far it has moved the result. The squares of the influence values sum to the
variance, also for dependent rows. For a square mixing, an influence is found as a
relative-gradient step: element (i, j) is the share of source j in source i.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._engine.samples.assignment import even_edges
from ..._moments.centre import complete_rows
from ..._moments.layout import Scratch
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from ..inputs.subsample import Rows, take_subsample
from ..jade.weighted import PairGains
from ..likelihood.model import VALUES_AT_ONCE, Model, filled_rows
from ..likelihood.search import Adapted, solve_pairs
from ..noisy.projection_pursuit import scores
from ..whitening.principal_axes import Whitening

_N_RUNS = 32
# More rows than this add nothing to the precision of an error, which the number of runs
# limits. Wide data gets fewer, down to a quarter.
_MOST_ROWS = 1 << 16
_MOST_VALUES = 1 << 21


class SubsampleRuns(NamedTuple):
    """A subsample, with zeros in its gaps, cut into runs."""

    #: (channels, rows), centred.
    centred: Array
    is_present: Array
    spans: list[slice]
    #: The rows of the whole recording.
    n_all: float

    def influences(self, sums: Array) -> Array:
        """Turn sums (runs, ...) into the runs' influence values on their mean."""
        counts = np.array([np.count_nonzero(self.is_present[at]) for at in self.spans])
        shares = counts / counts.sum()
        excess = sums - np.multiply.outer(shares, sums.sum(axis=0))
        freedom = max(1 - shares @ shares, 1 / _N_RUNS)
        return excess / np.sqrt(freedom * counts.sum() * self.n_all)

    def products(self, left: Array, right: Array) -> Array:
        """Return the influences of the means of the products of two sets of series."""
        return self.influences(
            np.array([left[:, s] @ right[:, s].T for s in self.spans])
        )


def take_runs(rows: Rows, mean: Array, threads: Threads) -> SubsampleRuns:
    """Read stretches that are half as long as a run of the subsample."""
    n_wanted = int(np.clip(_MOST_VALUES // len(mean), _MOST_ROWS // 4, _MOST_ROWS))
    subsample = take_subsample(
        rows, n_wanted, n_wanted // _N_RUNS, threads, separated=False
    )
    is_present = complete_rows(subsample)
    subsample -= mean[:, None]
    subsample[:, ~is_present] = 0
    edges = even_edges(len(is_present), min(_N_RUNS, len(is_present)))
    return SubsampleRuns(
        subsample, is_present, [slice(*pair) for pair in pairwise(edges)], rows.n_rows
    )


def _run_sums(model: Model, forward: Array, runs: SubsampleRuns, which: slice) -> Array:
    """Sum ``score_i y_j`` and the weighted ``y_i y_j``, as (runs, 2, i, j)."""
    own = runs.spans[which]
    first = max(0, own[0].start - model.lags)
    rows = slice(first, own[-1].stop)
    n_sources = len(forward)
    sums = np.zeros((len(own), 2, n_sources, n_sources))
    if rows.stop - first <= model.lags:
        return sums
    white = forward @ runs.centred[:, rows]
    is_present = runs.is_present[rows]
    white[:, ~is_present] = np.nan
    filled = filled_rows(white, model.lags, has_gaps=not is_present.all())
    with Scratch() as scratch:
        terms = model.row_terms(filled, scratch)
        weighted = terms.sources[:, model.lags :] * terms.mixed.weights
        for at, span in enumerate(own):
            start, stop = span.start - first, span.stop - first
            sums[at, 0] = terms.scores[:, start:stop] @ terms.sources[:, start:stop].T
            y = weighted[:, max(0, start - model.lags) : max(0, stop - model.lags)]
            sums[at, 1] = y @ y.T
    return sums


def likelihood_steps(
    found: Adapted, forward: Array, runs: SubsampleRuns, threads: Threads
) -> Array:
    """Return each run's relative step (runs, sources, sources), at unit variances."""
    model = found.model
    n_sources = len(forward)
    n_runs = len(runs.spans)
    batches = spans(
        n_runs, n_runs * VALUES_AT_ONCE // (n_sources * len(runs.is_present))
    )
    sums = np.concatenate(
        threads.map(partial(_run_sums, model, forward, runs), batches)
    )
    products, squares = sums.swapaxes(0, 1)
    # Holding the variances at 1 brings the sources' correlations into the equations.
    scale_slopes = products.sum(axis=0).diagonal()[:, None] / runs.is_present.sum() - 1
    gradients = runs.influences(products) - scale_slopes * runs.influences(squares)
    curvature = np.maximum(found.curvature - scale_slopes, 1e-12)
    relative_step = solve_pairs(curvature, gradients, 1 / runs.n_all)
    lengths = np.linalg.norm(model.unmixing, axis=1)
    return relative_step * (1 - np.eye(n_sources)) * lengths / lengths[:, None]


def cumulant_steps(gains: PairGains, components: Array, runs: SubsampleRuns) -> Array:
    """Return each run's relative step, from its part in the C(i, .., i, j)."""
    y = components @ runs.centred
    square = y * y
    count = runs.is_present.sum()
    covariance = y @ y.T / count
    variances = covariance.diagonal()[:, None]
    # The first-order terms of each cumulant, as a function of moments about zero.
    means = runs.products(y, np.ones((1, y.shape[1]))).mT
    second = runs.products(y, y)
    squares = second.diagonal(axis1=1, axis2=2)[..., None]
    third = runs.products(square, y) - variances * means - 2 * covariance * means.mT
    fourth = runs.products(square * y, y) - 3 * variances * second
    fourth -= 3 * covariance * squares + np.vecdot(square, y)[:, None] / count * means
    return gains.relative_step({1: second, 2: third, 3: fourth})


def subspace_influences(whitening: Whitening, runs: SubsampleRuns) -> Array:
    """Return how each run turns the principal axes out of their span.

    That is its covariance of what is left out with each white series. An axis whose
    variance is near that of what is left out turns further.
    """
    white = whitening.forward @ runs.centred
    left_out = runs.centred - whitening.backward @ white
    n_channels, n_kept = whitening.backward.shape
    n_left_out = min(n_channels, runs.is_present.sum()) - n_kept
    noise = np.vdot(left_out, left_out) / runs.is_present.sum() / n_left_out
    gaps = 1 - noise / np.sum(whitening.backward**2, axis=0)
    return runs.products(left_out, white) / np.maximum(gaps, runs.n_all**-0.5)


def pursuit_influences(
    whitening: Whitening, runs: SubsampleRuns, orders: tuple[int, ...]
) -> Array:
    """Return how each run turns the least Gaussian directions out of their span.

    Each rests where the derivative of its index is uncorrelated with what is left out.
    """
    white = whitening.forward @ runs.centred
    left_out = runs.centred - whitening.backward @ white
    present = white[:, runs.is_present]
    derivative, slopes = scores(present, orders)
    derivative -= derivative.mean(axis=1, keepdims=True)
    linear = np.vecdot(derivative, present) / present.shape[1]
    white[:, runs.is_present] = derivative - linear[:, None] * present
    return runs.products(left_out, white) / np.maximum(np.abs(linear - slopes), 1e-12)


def column_errors(
    mixing: Array, influence_of_run: Callable[[int], Array], n_runs: int
) -> Array:
    """Return each entry's standard error, for columns whose length is held fixed."""
    directions = mixing / np.linalg.norm(mixing, axis=0)
    variances = np.zeros(mixing.shape)
    for run in range(n_runs):
        influence = influence_of_run(run)
        variances += (
            influence - directions * np.sum(directions * influence, axis=0)
        ) ** 2
    return np.sqrt(variances)
