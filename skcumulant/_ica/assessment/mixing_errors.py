"""Standard errors of the mixing matrix, from runs of consecutive rows.

Every algorithm ends where some equations, each a mean over the rows, are zero. What one
run adds to them, pushed through the inverse of their derivative, is how far that run
has moved the result. The scatter of those moves gives the error, also for dependent
rows.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._engine.samples.runs import even_edges
from ..._moments.centre import complete_rows
from ..._moments.layout import Scratch
from ..._util.arrays import Array
from ..._util.threads import Threads
from ..inputs.subsample import Rows, take_subsample
from ..jade.weighted import PairGains
from ..likelihood.model import as_tile
from ..likelihood.search import Adapted, solve_pairs
from ..noisy.projection_pursuit import scores
from ..whitening.principal_axes import Whitening

_N_RUNS = 32
# More rows than this add nothing to the precision of an error, which the number of runs
# limits. Wide data gets fewer, down to a quarter.
_MOST_ROWS = 1 << 16
_MOST_VALUES = 1 << 21


class Runs(NamedTuple):
    """A subsample, with zeros in its gaps, cut into runs."""

    #: (channels, rows), centred.
    centred: Array
    is_present: Array
    spans: list[slice]
    #: The rows of the whole recording.
    n_all: float

    def moves(self, sums: Array) -> Array:
        """Turn sums (runs, ...) into moves, whose squares sum to a mean's variance."""
        counts = np.array([self.is_present[span].sum() for span in self.spans])
        shares = counts / counts.sum()
        excess = sums - np.multiply.outer(shares, sums.sum(axis=0))
        freedom = max(1 - shares @ shares, 1 / _N_RUNS)
        return excess / np.sqrt(freedom * counts.sum() * self.n_all)

    def products(self, left: Array, right: Array) -> Array:
        """Return the moves of the means of the products of two sets of series."""
        return self.moves(np.array([left[:, s] @ right[:, s].T for s in self.spans]))


def take_runs(rows: Rows, mean: Array, threads: Threads) -> Runs:
    """Read stretches that are half as long as a run of the subsample."""
    n_wanted = int(np.clip(_MOST_VALUES // len(mean), _MOST_ROWS // 4, _MOST_ROWS))
    subsample = take_subsample(
        rows, n_wanted, n_wanted // _N_RUNS, threads, separated=False
    )
    is_present = complete_rows(subsample)
    subsample -= mean[:, None]
    subsample[:, ~is_present] = 0
    edges = even_edges(len(is_present), min(_N_RUNS, len(is_present)))
    return Runs(
        subsample, is_present, [slice(*pair) for pair in pairwise(edges)], rows.n_rows
    )


def adaptive_leaks(found: Adapted, forward: Array, runs: Runs) -> Array:
    """Return each run's leaks (runs, sources, sources), at unit variances."""
    model = found.model
    white = forward @ runs.centred
    has_gaps = not runs.is_present.all()
    gapped = np.where(runs.is_present, white, np.nan) if has_gaps else white
    n_sources = len(white)
    products = np.zeros((len(runs.spans), n_sources, n_sources))
    with Scratch() as scratch:
        for at, span in enumerate(runs.spans):
            rows = gapped[:, max(0, span.start - model.lags) : span.stop]
            if rows.shape[1] > model.lags:
                tile = as_tile(rows, model.lags, has_gaps=has_gaps)
                products[at] = model.tile_sums(tile, scratch, counts=False).products
    # Holding the variances at 1 brings the sources' correlations into the equations.
    scale_slopes = products.sum(axis=0).diagonal()[:, None] / runs.is_present.sum() - 1
    sources = model.unmixing @ white
    if found.n_glitches:
        sources[:, model.lags :] *= model.row_weights(
            as_tile(gapped, model.lags, has_gaps=has_gaps)
        )
    gradients = runs.moves(products) - scale_slopes * runs.products(sources, sources)
    curvature = np.maximum(found.curvature - scale_slopes, 1e-12)
    leaks = solve_pairs(curvature, gradients, 1 / runs.n_all)
    lengths = np.linalg.norm(model.unmixing, axis=1)
    return leaks * (1 - np.eye(n_sources)) * lengths / lengths[:, None]


def cumulant_leaks(gains: PairGains, components: Array, runs: Runs) -> Array:
    """Return each run's leaks, from its part in the cumulants C(i, .., i, j)."""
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
    return gains.leaks({1: second, 2: third, 3: fourth})


def subspace_moves(whitening: Whitening, runs: Runs) -> Array:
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


def pursuit_moves(whitening: Whitening, runs: Runs, orders: tuple[int, ...]) -> Array:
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
    mixing: Array, move_of_run: Callable[[int], Array], n_runs: int
) -> Array:
    """Return each entry's standard error, for columns whose length is held fixed."""
    directions = mixing / np.linalg.norm(mixing, axis=0)
    variances = np.zeros(mixing.shape)
    for run in range(n_runs):
        move = move_of_run(run)
        variances += (move - directions * np.sum(directions * move, axis=0)) ** 2
    return np.sqrt(variances)
