"""The pass over the rows: threads run the kernels on a slab at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ..._moments.layout import Scratch
from ..._moments.state import Moments
from ..._native import note_work
from ..._util.arrays import SLAB, Array, ceil_divide, spans
from ..._util.threads import Threads
from ..formulas.plan import Plan
from ..spec import Omission
from .assignment import Assignment, Consecutive
from .batch import Batch
from .centres import run_centres
from .observations import Observations, Weighting
from .runs import Runs

# Ctrl-C is noticed between slabs. So many products take a tenth of a second or so.
_PRODUCTS_IN_SLAB = 1 << 31
# The kernels work on tiles of so many rows.
_FEWEST_ROWS = 256
# Below so many products, starting a thread takes longer than the work that it does.
_PRODUCTS_FOR_THREADS = 16 * SLAB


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


@dataclass(eq=False)
class _Totals:
    """What one thread has added up. The last axis is that of the windows."""

    #: For each part of the plan.
    sums: list[Array]
    #: The observations, and the squares of any importance weights.
    sizes: Array
    squares: Array

    @classmethod
    def zeros(cls, plan: Plan, n_windows: int) -> "_Totals":
        # Windows come first in memory, so that each is contiguous for the kernels.
        sums = [
            np.zeros((n_windows, *part.shape), part.layout.dtype).transpose(1, 2, 0)
            for part in plan.parts
        ]
        spec = plan.spec
        n_sizes = spec.n_columns if spec.omission is Omission.BY_COLUMN else 1
        return cls(sums, *np.zeros((2, n_sizes, n_windows)))

    def add_weights(self, observations: Observations, batch: Batch) -> None:
        if batch.weights is None:
            self.sizes[:, batch.windows] += np.diff(batch.edges)
            return
        weights = observations.of_used_columns(batch.weights)
        if observations.weighting is Weighting.IMPORTANCE:
            self.squares[:, batch.windows] += batch.totals(weights**2)
            weights = (weights != 0).astype(float)
        self.sizes[:, batch.windows] += batch.totals(weights)

    def add(self, other: "_Totals") -> None:
        for sums, more in zip(self.sums, other.sums, strict=True):
            sums += more
        self.sizes += other.sizes
        self.squares += other.squares


def accumulate(
    plan: Plan, assignment: Assignment, threads: Threads
) -> tuple[list[Moments], Runs]:
    """Return the moments of each part of a plan in each run, and those runs."""
    observations = assignment.observations
    n_rows = observations.table.shape[0]
    note_work(n_rows * plan.n_sums)
    centres = run_centres(plan, assignment, threads)
    tasks = assignment.tasks(_slabs(plan, n_rows, threads.n_threads))

    def add_share(share: slice) -> _Totals:
        totals = _Totals.zeros(plan, assignment.n_windows)
        with Scratch() as scratch:
            for task in tasks[share]:
                batch = assignment.batch(task)
                windows = batch.windows
                for part, sums in zip(plan.parts, totals.sums, strict=True):
                    batch.add_sums(
                        sums[..., windows], part, centres[:, windows], scratch
                    )
                totals.add_weights(observations, batch)
                threads.advance(batch.n_rows)
        return totals

    # Each thread gets a fixed share of the tasks, so that a fit can be repeated.
    shares = spans(len(tasks), ceil_divide(len(tasks), threads.n_threads))
    totals, *others = threads.map(add_share, shares or [slice(0)])
    for other in others:
        totals.add(other)

    def by_group(array: Array) -> Array:
        shape = *array.shape[:-1], observations.n_groups, assignment.n_runs
        return np.ascontiguousarray(array).reshape(shape)

    moments = [
        Moments(part.layout, by_group(part.pick(centres)), by_group(sums))
        for part, sums in zip(plan.parts, totals.sums, strict=True)
    ]
    sizes = by_group(totals.sizes)
    has_weights = observations.weighting is not Weighting.NONE
    if observations.omission is Omission.BY_COLUMN and not has_weights:
        # Only the kernel has seen which values were missing.
        sizes = moments[0].counts.copy()
    runs = Runs(sizes, is_random=True)
    if isinstance(assignment, Consecutive):
        runs = Runs(sizes, chain_starts=assignment.chain_starts)
    if observations.units is not None:
        squares = by_group(totals.squares) if has_weights else sizes
        runs = replace(runs, squares=squares, units=observations.units)
    return moments, runs
