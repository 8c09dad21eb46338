"""The pass over the rows: find centres, and sum the powers about them in threads."""

from dataclasses import replace
from math import isqrt, prod
from typing import NamedTuple

import numpy as np

from ..._moments.centre import find_centre
from ..._moments.layout import Part, Scratch
from ..._moments.power_sums import up_to_squares
from ..._moments.state import Moments, weighted_median
from ..._native import note_work
from ..._util.arrays import GOLDEN_RATIO, SLAB, Array, ceil_divide, spans
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..formulas.plan import Plan
from ..spec import Omission
from .assignment import Assignment, Consecutive, by_rows, in_order
from .observations import Batch, Observations, Presence, Weighting
from .runs import Runs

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
# Ctrl-C is noticed between slabs. So many products take a tenth of a second or so.
_PRODUCTS_IN_SLAB = 1 << 31
# The kernels work on tiles of so many rows.
_FEWEST_ROWS = 256
# Below so many products, starting a thread takes longer than the work that it does.
_PRODUCTS_FOR_THREADS = 16 * SLAB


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
    layout = up_to_squares(is_complex=np.iscomplexobj(batch.data))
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


def _centres(
    plan: Plan, runs: Assignment, threads: Threads, *, may_guess: bool
) -> tuple[Array, bool]:
    """Return a centre for each column and window, and whether it is only a guess.

    Weights and gaps may hide what matters from any few rows.
    """
    observations = runs.observations
    n_rows, n_columns = observations.table.shape
    is_small = n_rows * n_columns <= _SMALL_TABLE
    wants_mean = (
        runs.n_windows == 1 and not is_small and _is_costly_to_move(plan, n_rows)
    )
    if isinstance(runs, Consecutive) and observations.is_plain and not wants_mean:
        return _probed(runs), False
    whole = runs
    if not isinstance(whole, Consecutive):
        whole = by_rows(observations, np.full(observations.n_groups, runs.n_runs))
    rows = whole.thinned() if may_guess and not wants_mean else whole
    means, totals = _means(rows, threads)
    if whole is not runs:
        # Random runs are all alike, but for those that get an outlier.
        shape = len(means), observations.n_groups, runs.n_runs
        medians = weighted_median(means.reshape(1, *shape), totals.reshape(shape))
        means = medians[0, ..., 0].repeat(runs.n_runs, axis=1)
    return means, rows is not whole


def _is_off_centre(state: Moments) -> bool:
    """Tell whether some window's mean is a standard deviation from its centre."""
    layout = up_to_squares(is_complex=state.layout.is_complex)
    count, *_, first, second = state.own_columns(layout).sums
    return bool(np.any(2 * np.abs(first) ** 2 > (count * second).real))


def _slabs(plan: Plan, n_rows: int, n_threads: int) -> list[slice]:
    """Cut the rows so that every thread gets the same number of slabs."""
    chunk = max(part.layout.min_chunk for part in plan.parts)
    step = max(chunk, SLAB // plan.spec.n_columns)
    step = min(step, max(_FEWEST_ROWS, _PRODUCTS_IN_SLAB // plan.n_sums))
    count = ceil_divide(n_rows, step)
    # A complex product is four real ones.
    n_products = n_rows * plan.n_sums * (4 if plan.spec.is_complex else 1)
    if count > 1 or n_products > _PRODUCTS_FOR_THREADS:
        count = ceil_divide(count, n_threads) * n_threads
    return spans(n_rows, ceil_divide(n_rows, max(1, count)))


def _zero_sums(parts: list[Part], n_windows: int) -> list[Array]:
    # Windows come first in memory, so that each is contiguous for the kernels.
    return [
        np.zeros((n_windows, *part.shape), part.layout.dtype).transpose(1, 2, 0)
        for part in parts
    ]


class _Tally:
    """What one thread has added up. The last axis is that of the windows."""

    def __init__(self, plan: Plan, assignment: Assignment, centres: Array) -> None:
        self.plan = plan
        self.observations = assignment.observations
        self.centres = centres
        spec = plan.spec
        n_windows = assignment.n_windows
        self.in_runs = _zero_sums(plan.run_plan.parts, n_windows)
        #: The plan's own sums over all rows, if the runs have other ones.
        self.totals = _zero_sums([] if plan.run_plan is plan else plan.parts, 1)
        n_sizes = spec.n_columns if spec.omission is Omission.BY_COLUMN else 1
        #: The observations, and the squares of any importance weights.
        self.sizes, self.squares = np.zeros((2, n_sizes, n_windows))
        # Picking each run's sums from the plan's beats summing twice, if runs are long.
        is_long = plan.n_sums * n_windows <= prod(self.observations.table.shape)
        self._run_places = plan.run_places if self.totals and is_long else None

    def add_batch(self, batch: Batch, scratch: Scratch) -> None:
        centres = self.centres[:, batch.windows]
        in_runs = [sums[..., batch.windows] for sums in self.in_runs]
        if self._run_places:
            found = _zero_sums(self.plan.parts, centres.shape[1])
            for part, sums, total in zip(
                self.plan.parts, found, self.totals, strict=True
            ):
                batch.add_sums(sums, part, centres, scratch)
                total += sums.sum(axis=-1, keepdims=True)
            for own, sums, places in zip(
                in_runs, found, self._run_places, strict=False
            ):
                own += sums[places].reshape(own.shape)
        else:
            for part, own in zip(self.plan.run_plan.parts, in_runs, strict=True):
                batch.add_sums(own, part, centres, scratch)
            for part, total in zip(self.plan.parts, self.totals, strict=False):
                batch.as_one_window().add_sums(total, part, centres[:, :1], scratch)
        self._add_weights(batch)

    def _add_weights(self, batch: Batch) -> None:
        if batch.weights is None:
            self.sizes[:, batch.windows] += batch.edges[:, 1:] - batch.edges[:, :-1]
            return
        weights = self.observations.of_used_columns(batch.weights)
        if self.observations.weighting is not Weighting.IMPORTANCE:
            self.sizes[:, batch.windows] += batch.totals(weights)
            return
        self.squares[:, batch.windows] += batch.totals(weights * weights)
        is_counted = weights != 0
        self.sizes[:, batch.windows] += (
            np.diff(batch.edges) if is_counted.all() else batch.totals(is_counted * 1.0)
        )

    def add(self, other: "_Tally") -> None:
        own = *self.in_runs, *self.totals, self.sizes, self.squares
        more = *other.in_runs, *other.totals, other.sizes, other.squares
        for sums, added in zip(own, more, strict=True):
            sums += added


class Accumulated(NamedTuple):
    """The fields of a sample."""

    moments: list[Moments]
    runs: Runs
    totals: list[Moments]


def accumulate(plan: Plan, assignment: Assignment, threads: Threads) -> Accumulated:
    """Make the pass over some rows, and another if its centres turn out to be poor."""
    observations = assignment.observations
    note_work(observations.table.shape[0] * plan.n_sums)
    # Runs about one centre add up to any totals as they are.
    is_shared = plan.run_plan is not plan
    windows = in_order(observations, 1, 0, threads) if is_shared else assignment
    has_squares = plan.spec.n_marginals == 2
    centres, is_guess = _centres(plan, windows, threads, may_guess=has_squares)
    found = _summed_about(centres, plan, assignment, threads)
    if is_guess and _is_off_centre((found.totals or found.moments)[0]):
        centres, _ = _centres(plan, windows, threads, may_guess=False)
        return _summed_about(centres, plan, assignment, threads.quiet())
    return found


def _summed_about(
    centres: Array, plan: Plan, assignment: Assignment, threads: Threads
) -> Accumulated:
    """Sum the powers about centres (columns, 1 or windows)."""
    observations = assignment.observations
    n_rows = observations.table.shape[0]
    centres = centres.repeat(assignment.n_windows // centres.shape[1], axis=1)
    tasks = assignment.tasks(_slabs(plan, n_rows, threads.n_threads))

    def add_share(share: slice) -> _Tally:
        tally = _Tally(plan, assignment, centres)
        with Scratch() as scratch:
            for task in tasks[share]:
                batch = assignment.batch(task)
                tally.add_batch(batch, scratch)
                threads.advance(batch.n_rows)
        return tally

    # Each thread gets a fixed share of the tasks, so that a fit can be repeated.
    shares = spans(len(tasks), ceil_divide(len(tasks), threads.n_threads))
    tally, *others = threads.map(add_share, shares or [slice(0)])
    for other in others:
        tally.add(other)

    def by_group(array: Array) -> Array:
        shape = *array.shape[:-1], observations.n_groups, -1
        return np.ascontiguousarray(array).reshape(shape)

    def as_moments(parts: list[Part], every: list[Array]) -> list[Moments]:
        return [
            Moments(
                part.layout,
                by_group(part.pick(centres[:, : sums.shape[-1]])),
                by_group(sums),
            )
            for part, sums in zip(parts, every, strict=False)
        ]

    moments = as_moments(plan.run_plan.parts, tally.in_runs)
    sizes = by_group(tally.sizes)
    has_weights = observations.weighting is not Weighting.NONE
    if observations.omission is Omission.BY_COLUMN and not has_weights:
        # Only the kernel has seen which values were missing.
        sizes = moments[0].counts.copy()
    runs = Runs(sizes, has_subjects=observations.table.subjects is not None)
    if observations.units is not None:
        squares = by_group(tally.squares) if has_weights else sizes
        runs = replace(runs, squares=squares, units=observations.units)
    if observations.weighting is Weighting.COUNTS and plan.spec.weights == "auto":
        runs = replace(runs, repeats=observations.repeats())
    if isinstance(assignment, Consecutive) and assignment.chain_starts:
        runs = replace(runs, chain_starts=assignment.chain_starts)
    if isinstance(assignment, Consecutive) and plan.spec.is_jackknifed:
        runs = with_labels(runs, observations, threads)
    return Accumulated(moments, runs, as_moments(plan.parts, tally.totals))


def with_labels(runs: Runs, observations: Observations, threads: Threads) -> Runs:
    """Note the labels of each run's first and last row, by which a warning names it."""
    table = observations.table
    has_counts = observations.weighting is Weighting.COUNTS
    if table.row_labels is None or has_counts or not table.shape[0]:
        return runs
    sizes = runs.sizes.astype(np.int64).reshape(len(runs.sizes), -1)
    if observations.omission is Omission.NONE:
        sizes = sizes[:1]
    # The groups follow each other, so the sizes count all observations in their order.
    ends = sizes.cumsum(axis=1)
    rows = np.hstack([ends - sizes, ends - 1]).clip(min=0)
    if not observations.is_plain:
        rows = Presence.from_observations(observations, threads).rows_of(rows)
    labels = table.row_labels(rows.clip(max=table.shape[0] - 1))
    shape = (len(labels), 2, *runs.sizes.shape[1:])
    first, last = labels.reshape(shape).swapaxes(0, 1)
    return replace(runs, first_labels=first, last_labels=last)
