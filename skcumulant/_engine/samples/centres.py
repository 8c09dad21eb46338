"""A centre near the mean of each run, about which its powers are summed."""

from math import isqrt

import numpy as np

from ..._moments.centre import find_centre
from ..._moments.layout import Part, Scratch
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments, weighted_median
from ..._util.arrays import GOLDEN_RATIO, SLAB, Array, ceil_divide, spans
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..formulas.plan import Plan
from .assignment import Assignment, Consecutive, by_rows
from .batch import Batch

# Even if its probes are outliers, a run with one in so many rows loses only about
# that factor in precision.
_ROWS_FOR_A_PROBE = 32
# A table of so few values is its own probes.
_SMALL_TABLE = SLAB // 128
# Moving a sum of a wide tensor to the exact mean costs as much as reading so many
# values, in a pass that finds that mean beforehand.
_COST_OF_MOVING = 30
# A tensor with fewer sums than this for each column is cheap to move in any case.
_FEW_SUMS = 200
# Below this share of the mean's square, a variance may be the rounding of that mean.
_NEARLY_CONSTANT = 1e-6


def _probed(runs: Consecutive) -> Array:
    """Average a few rows of each run. Irrational spacing defeats periodic signals."""
    table = runs.observations.table
    n_rows, n_columns = table.shape
    if runs.n_windows == 1 and 0 < n_rows * n_columns <= _SMALL_TABLE:
        return find_centre(table.read(slice(None)))[:, None]
    centres = np.zeros(
        (n_columns, runs.n_windows), complex if table.is_complex else float
    )
    cuts = Cuts.between(runs.edges[0])
    for which in cuts.batches(n_rows * runs.n_windows):
        own = cuts.take(which)
        if longest := int(own.lengths.max()):
            n_probes = min(isqrt(longest) + 1, ceil_divide(longest, _ROWS_FOR_A_PROBE))
            fractions = np.arange(n_probes) * GOLDEN_RATIO % 1
            rows = own.starts + (fractions[:, None] * own.lengths).astype(np.intp)
            probes = table.read(rows.ravel()).reshape(n_columns, *rows.shape)
            centres[:, which] = find_centre(probes.swapaxes(1, 2))
    return centres


def _means_of_batch(batch: Batch, scratch: Scratch) -> Moments:
    """Return the means of a batch's windows. Weights count by their size."""
    is_complex = np.iscomplexobj(batch.data)
    layout = PowerSums((1, 1) if is_complex else (2, 0), is_complex)
    part = Part(layout, np.arange(len(batch.data))[None])
    if batch.weights is not None:
        batch = batch._replace(weights=np.abs(batch.weights))

    def about(centre: Array) -> Moments:
        sums = np.zeros((*part.shape, centre.shape[-1]), layout.dtype)
        batch.add_sums(sums, part, centre, scratch)
        return Moments(layout, centre[None], sums)

    found = about(np.zeros((len(batch.data), batch.edges.shape[1] - 1), layout.dtype))
    means = found.means[0]
    squared_means = np.abs(means) ** 2 * found.counts
    scatter = found.sums[-1].real - squared_means
    if ((scatter > _NEARLY_CONSTANT * squared_means) | (found.counts == 0)).all():
        return found
    # A second step takes the rounding away, so that a constant's mean is exact.
    return about(means)


def _means(runs: Consecutive, threads: Threads) -> tuple[Array, Array]:
    """Return the mean of each run, and the weight behind it: (columns, windows)."""
    table = runs.observations.table

    def measure(slab: slice) -> tuple[slice, Moments]:
        batch = runs.batch(slab)
        with Scratch() as scratch:
            return batch.windows, _means_of_batch(batch, scratch)

    shape = table.shape[1], runs.n_windows
    means = np.zeros(shape, complex if table.is_complex else float)
    totals = np.zeros(shape)
    for windows, found in threads.map(measure, spans(table.shape[0], SLAB // shape[0])):
        totals[:, windows] += found.counts
        share = found.counts / np.where(found.counts > 0, totals[:, windows], 1)
        means[:, windows] += share * (found.means[0] - means[:, windows])
    return means, totals


def _is_costly_to_move(plan: Plan, n_rows: int) -> bool:
    affordable = plan.spec.n_columns * max(_FEW_SUMS, n_rows / _COST_OF_MOVING)
    return any(part.layout.size > affordable for part in plan.parts)


def run_centres(plan: Plan, runs: Assignment, threads: Threads) -> Array:
    """Return a centre for each column and window."""
    observations = runs.observations
    if not isinstance(runs, Consecutive):
        # Random runs are all alike, but for those that get an outlier.
        n_runs = np.full(observations.n_groups, runs.n_runs)
        means, totals = _means(by_rows(observations, n_runs), threads)
        shape = len(means), observations.n_groups, runs.n_runs
        medians = weighted_median(means.reshape(1, *shape), totals.reshape(shape))
        return medians[0, ..., 0].repeat(runs.n_runs, axis=1)
    n_rows, n_columns = observations.table.shape
    is_small = n_rows * n_columns <= _SMALL_TABLE
    wants_mean = (
        runs.n_windows == 1 and not is_small and _is_costly_to_move(plan, n_rows)
    )
    if observations.is_plain and not wants_mean:
        return _probed(runs)
    means, _ = _means(runs, threads)
    return means
