"""All that is kept of the rows seen so far, and the cumulants that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from math import isnan

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table, count_samples, require_real
from .._moments.box import Box
from .._moments.kernels import TILE
from .._moments.layout import Scratch
from .._moments.state import Central, Moments, central_forms
from .._moments.windows import window_moments
from .._util.arrays import Array, added, spans
from .._util.threads import Threads
from .blocks import Average, BlockCutter, Blocks
from .evaluator import MANY_ROWS
from .evidence import Evidence, collect
from .gather import gather, is_dealt
from .plan import Key, Plan, plan_of
from .ranges import OutOfRange
from .runs import count_runs, overlay, run_starts
from .spec import Spec

#: Values (entries, windows) for each order, or under other names.
Cumulants = dict[Key, Array]


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The state of a spec. Its size does not grow with the rows, and it never changes.

    With a block size, ``moments`` and ``sizes`` cover only the full blocks.
    """

    plan: Plan
    #: For each part of the plan, with a window for each run; none before any rows.
    moments: list[Moments]
    #: The observations in each run, (1 or columns, runs).
    sizes: Array
    #: The rows that fill no block yet, (columns, rows).
    waiting: Array
    #: The estimates of the blocks.
    blocks: Average | None = None
    block_means: Average | None = None
    #: Whether the runs are random shares of the observations, not stretches of time.
    is_dealt: bool = False
    #: The importance weight that counts as 1 in the sums.
    unit: float = 0.0
    evidence: Evidence = field(default_factory=dict)

    @classmethod
    def empty(cls, spec: Spec) -> "Accumulator":
        """Return the accumulator of no rows."""
        dtype = np.complex128 if spec.is_complex else np.float64
        waiting = np.empty((spec.n_columns, 0), dtype)
        return cls(plan_of(spec), [], np.zeros((1, 0)), waiting)

    @property
    def spec(self) -> Spec:
        """What is asked."""
        return self.plan.spec

    @cached_property
    def n_seen(self) -> Array:
        """The observations, with those that wait, (1 or columns,)."""
        if self.spec.omit == ():
            return self.sizes.sum(axis=1) + (~np.isnan(self.waiting)).sum(axis=1)
        return self.sizes.sum(axis=1) + self.waiting.shape[1]

    def extended(self, chunks: Chunks, threads: Threads) -> "Accumulator":
        """Add rows, or refuse their values."""
        if not self.spec.is_complex:
            require_real(chunks.table, "ComplexCumulantEstimator")
        blank = Accumulator(self.plan, [], np.zeros((1, 0)), self.waiting[:, :0])
        n_new = count_samples(chunks.shape)
        n_before = self.sizes.sum(axis=1).max()
        new = chunks.reduce(
            partial(blank._of_table, n_before, 0 if isnan(n_new) else n_new),
            Accumulator.followed_by,
            threads,
            title=f"Moments of {chunks.table.name}",
            start=self.waiting,
            carry=blank._waiting_after if self.spec.block_size else None,
        )
        return self.followed_by(new)

    def merged(self, other: "Accumulator", threads: Threads) -> "Accumulator":
        """Pool with another shard. The waiting rows of both may fill one more block."""
        joined = self.followed_by(other)
        if not self.spec.block_size:
            return joined
        cutter = self._cutter(self.waiting)
        joined = joined._with_blocks(iter(cutter.cut(other.waiting)), threads)
        return replace(joined, waiting=cutter.waiting)

    def followed_by(self, other: "Accumulator") -> "Accumulator":
        """Append an accumulator that started with this one's waiting rows."""
        evidence = added(self.evidence, other.evidence)
        if not (self.moments and other.moments):
            full = self if self.moments else other
            return replace(full, waiting=other.waiting, evidence=evidence)
        unit, n_sizes = (
            max(self.unit, other.unit),
            max(len(self.sizes), len(other.sizes)),
        )
        sizes = np.hstack(
            [a.sizes.repeat(n_sizes // len(a.sizes), 0) for a in (self, other)]
        )
        moments = [*map(Moments.followed_by, self._in_unit(unit), other._in_unit(unit))]
        starts, is_random = [0], self.is_dealt or other.is_dealt
        if is_random:
            lengths = self.sizes.shape[1], other.sizes.shape[1]
            order, starts = overlay(self.spec.n_runs, *lengths, int(sizes.sum()))
            sizes, moments = sizes[:, order], [state.take(order) for state in moments]
        elif self.spec.has_runs:
            starts = run_starts(self.spec.n_runs, sizes.max(axis=0).tolist())
        return Accumulator(
            self.plan,
            [state.regrouped(starts) for state in moments],
            np.add.reduceat(sizes, starts, axis=1),
            other.waiting,
            Average.joined(self.blocks, other.blocks),
            Average.joined(self.block_means, other.block_means),
            is_random,
            unit,
            evidence,
        )

    def _in_unit(self, unit: float) -> list[Moments]:
        if unit == self.unit:
            return self.moments
        return [replace(m, sums=m.sums * (self.unit / unit)) for m in self.moments]

    def of_columns(self, order: int) -> "Accumulator":
        """Return the accumulator of each column's own cumulants, up to an order."""
        orders = tuple(range(1, order + 1))
        plan = plan_of(
            replace(self.spec, orders=orders, entries="diagonal", conjugate=None)
        )
        (box,) = [part.layout for part in plan.parts]
        assert isinstance(box, Box)
        return replace(self, plan=plan, moments=[self.moments[0].of_columns(box)])

    def _rows_of(self, table: Table) -> Table:
        return replace(table.as_rows(), omit=self.spec.omit)

    def _cutter(self, waiting: Array) -> BlockCutter:
        assert self.spec.block_size
        return BlockCutter(
            self.spec.block_size, waiting, by_column=self.spec.omit == ()
        )

    def _waiting_after(self, table: Table, waiting: Array) -> Array:
        cutter = self._cutter(waiting)
        for _ in cutter.cut_all(self._rows_of(table)):
            pass
        return cutter.waiting

    def _of_table(
        self,
        n_before: float,
        n_new: int,
        table: Table,
        threads: Threads,
        waiting: Array,
    ) -> "Accumulator":
        """Accumulate one chunk of ``n_new`` rows, which follow ``n_before`` others."""
        table, unit = self._rows_of(table), 0.0
        if self.spec.weights == "importance":
            weights = table.weights
            unit = 1.0 if weights is None else float(weights.max(initial=0))
            if weights is not None and unit:
                table = replace(table, weights=weights / np.float64(unit))
        try:
            if self.spec.block_size:
                cutter = self._cutter(waiting)
                new = self._with_blocks(cutter.cut_all(table), threads)
                new = replace(new, waiting=cutter.waiting)
            else:
                n_others = max(0, n_new - table.shape[0]) if table.is_plain else 0
                n_runs = self.spec.n_runs if self.spec.has_runs else 1
                runs_for = partial(count_runs, n_runs, n_elsewhere=n_before + n_others)
                moments, sizes = gather(self.plan, table, runs_for, threads)
                is_random = is_dealt(self.spec, table)
                new = replace(self, moments=moments, sizes=sizes, is_dealt=is_random)
        except OutOfRange:
            table.check_policy(self.spec.nan_policy)
            raise
        # The sums show any bad value, so that good data needs no pass of its own.
        shown = [new.waiting, *(state.means for state in new.moments)]
        if not all(np.isfinite(values).all() for values in shown):
            table.check_policy(self.spec.nan_policy)
        return replace(new, unit=unit, evidence=collect(self.plan, table))

    def _with_blocks(self, pieces: Iterator[Blocks], threads: Threads) -> "Accumulator":
        total = self
        while batch := list(islice(pieces, threads.n_threads)):
            for new in threads.map(partial(self._of_blocks, threads), batch):
                total = total.followed_by(new)
        return total

    def _of_blocks(self, threads: Threads, blocks: Blocks) -> "Accumulator":
        rows, counts = blocks
        n_columns, n_blocks, size = rows.shape
        plan, scratch = self.plan.of_block, Scratch()
        averages: dict[Key, Average | None] = {
            max(self.spec.orders): None,
            "mean": None,
        }
        for span in spans(n_blocks, TILE // plan.n_sums):
            moments = central_forms(window_moments(plan.parts, rows[:, span], scratch))
            repeats = None if counts is None else counts[:, span]
            for key, average in averages.items():
                new = Average.of(plan.evaluate(key, moments), repeats)
                averages[key] = Average.joined(average, new)
        weights, sizes = None, np.full((1, 1), float(n_blocks * size))
        if counts is not None:
            weights = counts.repeat(size, axis=1)[:, None]
            sizes = weights.sum(axis=2)
        together = rows.reshape(n_columns, 1, -1)
        if self.spec.omit and (missing := np.isnan(together)).any():
            # These are in columns that no entry names.
            weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        states = window_moments(self.plan.parts, together, scratch, weights)
        threads.advance(n_blocks * size)
        estimates, means = averages.values()
        return Accumulator(self.plan, states, sizes, self.waiting, estimates, means)

    def central(self, weights: Array) -> list[Central]:
        """Return the moments of combinations (runs, windows) of the runs."""
        forms = central_forms([state.combined(weights) for state in self.moments])
        if self.spec.weights == "importance":
            return [
                Central(f.values, np.where(f.counts > 0, MANY_ROWS, 0)) for f in forms
            ]
        return forms

    @cached_property
    def whole(self) -> list[Central]:
        """The moments of all rows."""
        return self.central(np.ones((self.sizes.shape[1], 1)))

    @cached_property
    def mean(self) -> Array:
        """The mean of each column, with the rows that wait."""
        mean = self.plan.evaluate("mean", self.whole)
        if not self.waiting.size:
            return mean[:, 0]
        if self.spec.omit is None:
            return mean[:, 0] + np.sum(self.waiting - mean, axis=1) / self.n_seen
        counts = self.whole[0].counts[:, 0] + (~np.isnan(self.waiting)).sum(axis=1)
        return mean[:, 0] + np.nansum(self.waiting - mean, axis=1) / counts

    @cached_property
    def spread(self) -> Array:
        """The unbiased variance of each column."""
        return self.plan.evaluate("spread", self.whole)[:, 0].real

    def cumulants(self, moments: list[Central] | None = None) -> Cumulants:
        """Return the estimates of all rows, or those of some combinations of runs."""
        if self.blocks:
            return {max(self.spec.orders): self.blocks.mean[:, None]}
        return {
            n: self.plan.evaluate(n, moments or self.whole) for n in self.spec.orders
        }

    def variance(self, order: int) -> Array:
        """Return the variance (entries, 1) by its formula or the blocks' scatter."""
        if not (quantity := self.spec.variance_formula):
            assert self.blocks
            return self.blocks.variance[:, None]
        values = self.plan.evaluate(order, self.whole, quantity).real
        # Only the unbiased one can be negative by more than rounding.
        return values.copy() if quantity == "unbiased" else values.clip(min=0)
