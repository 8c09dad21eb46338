"""All that is kept of the rows seen so far, and the cumulants that follow from it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table, count_samples, require_real
from .._moments.box import Box
from .._moments.kernels import TILE
from .._moments.layout import Scratch
from .._moments.state import Central, Moments, central_forms
from .._moments.windows import window_moments
from .._util.arrays import Array, ceil_divide, spans
from .._util.threads import Threads
from .blocks import Average, BlockCutter, Blocks
from .evaluator import MANY_ROWS
from .gather import CountRuns, gather, is_dealt
from .plan import Key, Plan, plan_of
from .profile import profile_spec, profiled_columns, profiled_table, weight_sums
from .ranges import OutOfRange
from .runs import count_runs, overlay, run_starts
from .spec import Spec

#: Values (entries, windows) for each order, or under other names.
Cumulants = dict[Key, Array]
# From so many rows on, keeping every column's sums in runs costs a wide table little.
_LONG_TABLE = 2048


class Place(NamedTuple):
    """The rows before some chunks, and in all of them; 0 if those are not known."""

    n_before: float
    n_new: float

    def n_elsewhere(self, table: Table) -> float:
        """Return the rows of the sample that are not in one of the chunks."""
        n_others = max(0, self.n_new - table.shape[0]) if table.is_plain else 0
        return self.n_before + n_others


def _constant(n_runs: int, n_observations: float) -> int:
    return n_runs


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
    #: With importance weights, the sums of their squares, like ``sizes``.
    squares: Array | None = None
    #: The same rows with each chain as one run, if they came as chains.
    chains: "Accumulator | None" = None
    #: For the checks; see ``profile.py``.
    profile: "Accumulator | None" = None
    weight_sums: Array | None = None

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

    @property
    def n_runs(self) -> int:
        """The runs that the rows lie in."""
        return self.sizes.shape[1]

    @property
    def run_sizes(self) -> Array:
        """What each run adds to the variance of a mean, if its rows are independent."""
        if self.squares is None:
            return self.sizes
        # A square that has underflowed still belongs to some rows.
        return np.where(self.sizes > 0, np.maximum(self.squares, 1e-300), 0)

    @property
    def has_positive_weight(self) -> bool:
        """Whether the weights have a positive sum. Only importance weights may not."""
        if self.squares is None:
            return True
        return not (self.moments[0].counts.sum(axis=1) <= 0).any()

    @property
    def has_enough(self) -> bool:
        """Whether there are enough rows for a result."""
        return (
            bool(self.n_seen.min() >= self.plan.min_rows) and self.has_positive_weight
        )

    def extended(self, chunks: Chunks, threads: Threads) -> "Accumulator":
        """Add rows, or refuse their values."""
        if not self.spec.is_complex:
            require_real(chunks.table, "ComplexCumulantEstimator")
        blank = self.blank()
        new = chunks.reduce(
            partial(blank._from_table, self.place_for(chunks)),
            Accumulator.followed_by,
            threads,
            title=f"Moments of {chunks.table.name}",
            start=self.waiting,
            carry=blank._waiting_after if self.spec.block_size else None,
        )
        return self.followed_by(new)

    def place_for(self, chunks: Chunks) -> Place:
        """Return where some chunks would lie in the sample, after these rows."""
        n_new = count_samples(chunks.shape)
        return Place(self.sizes.sum(axis=1).max(), 0 if isnan(n_new) else n_new)

    def blank(self) -> "Accumulator":
        """Return the accumulator of no rows, with the same plan."""
        return Accumulator(self.plan, [], np.zeros((1, 0)), self.waiting[:, :0])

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
        if self.moments and other.moments:
            joined = self._joined_runs(other)
        else:
            joined = self if self.moments else other
            if not (self.profile or self.weight_sums is not None or self.moments):
                return other
        sums = [
            each.weight_sums for each in (self, other) if each.weight_sums is not None
        ]
        profiles = [each.profile for each in (self, other) if each.profile]
        return replace(
            joined,
            waiting=other.waiting,
            profile=reduce(Accumulator.followed_by, profiles) if profiles else None,
            weight_sums=np.sum(sums, axis=0) if sums else None,
        )

    def _joined_runs(
        self, other: "Accumulator", *, keeps_apart: bool = False
    ) -> "Accumulator":
        """Put the runs of two accumulators in a row, and join some if they are many."""
        unit = max(self.unit, other.unit)
        first = self._in_unit(unit)
        second = other._in_unit(unit)
        n_sizes = max(len(first.sizes), len(second.sizes))

        def in_a_row(arrays: list[Array]) -> Array:
            return np.hstack([each.repeat(n_sizes // len(each), 0) for each in arrays])

        squares = None
        if self.spec.weights == "importance":
            squares = in_a_row([first._known_squares(), second._known_squares()])
        chains = None
        if self.chains or other.chains:
            chains = self._as_chains()._joined_runs(
                other._as_chains(), keeps_apart=True
            )
        row = Accumulator(
            self.plan,
            [*map(Moments.followed_by, first.moments, second.moments)],
            in_a_row([first.sizes, second.sizes]),
            other.waiting,
            blocks=Average.joined(self.blocks, other.blocks),
            block_means=Average.joined(self.block_means, other.block_means),
            is_dealt=self.is_dealt or other.is_dealt,
            unit=unit,
            squares=squares,
            chains=chains,
        )
        if not self.spec.has_runs:
            return row.regrouped([0])
        n_runs = self.spec.n_runs
        if keeps_apart and row.n_runs <= n_runs:
            return row
        if row.is_dealt:
            order, starts = overlay(
                n_runs, self.n_runs, other.n_runs, int(row.sizes.sum())
            )
            return row._reordered(order).regrouped(starts)
        return row.regrouped(run_starts(n_runs, row.run_sizes.max(axis=0).tolist()))

    def regrouped(self, starts: list[int]) -> "Accumulator":
        """Pool the neighbouring runs from each start up to the next."""
        squares = self.squares
        return replace(
            self,
            moments=[state.regrouped(starts) for state in self.moments],
            sizes=np.add.reduceat(self.sizes, starts, axis=1),
            squares=None
            if squares is None
            else np.add.reduceat(squares, starts, axis=1),
        )

    def _reordered(self, order: Array) -> "Accumulator":
        return replace(
            self,
            moments=[state.take(order) for state in self.moments],
            sizes=self.sizes[:, order],
            squares=None if self.squares is None else self.squares[:, order],
        )

    def _as_chains(self) -> "Accumulator":
        """Return the chains. Rows that came as none count as one."""
        return self.chains or self.regrouped([0])

    def _known_squares(self) -> Array:
        """Return ``squares``. Runs that lack them are taken to have equal weights."""
        if self.squares is not None:
            return self.squares
        totals = self.moments[0].counts[: len(self.sizes)]
        return totals**2 / np.maximum(self.sizes, 1)

    def _in_unit(self, unit: float) -> "Accumulator":
        if unit == self.unit:
            return self
        factor = self.unit / unit
        return replace(
            self,
            moments=[
                replace(state, sums=state.sums * factor) for state in self.moments
            ],
            squares=None if self.squares is None else self.squares * factor**2,
        )

    def own_columns(self, order: int) -> "Accumulator":
        """Return the accumulator of each column's own cumulants, up to an order."""
        orders = tuple(range(1, order + 1))
        plan = plan_of(
            replace(self.spec, orders=orders, entries="diagonal", conjugate=None)
        )
        (box,) = [part.layout for part in plan.parts]
        assert isinstance(box, Box)
        return replace(self, plan=plan, moments=[self.moments[0].own_columns(box)])

    def column_runs(self) -> "Accumulator | None":
        """Return columns' own sums in runs: those of all columns, or else the profile."""
        if not self.spec.has_runs:
            return self.profile
        has_fourth = max(self.spec.orders) >= 4 and isinstance(self.spec.entries, str)
        return self.own_columns(4 if has_fourth and not self.spec.is_complex else 2)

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

    def _from_table(
        self, place: "Place", table: Table, threads: Threads, waiting: Array
    ) -> "Accumulator":
        """Accumulate one chunk."""
        n_chains = (
            table.shape[0]
            if len(table.shape) == 3 and self.spec.weights != "repeats"
            else 0
        )
        table = self._rows_of(table)
        unit = 0.0
        if self.spec.weights == "importance":
            weights = table.weights
            unit = 1.0 if weights is None else float(np.abs(weights).max(initial=0))
            if weights is not None and unit:
                table = replace(table, weights=weights / np.float64(unit))
        try:
            if self.spec.block_size:
                cutter = self._cutter(waiting)
                new = self._with_blocks(cutter.cut_all(table), threads)
                new = replace(
                    new,
                    waiting=cutter.waiting,
                    profile=self._profile(table, place, threads),
                )
            elif self.spec.has_runs:
                new = replace(self, unit=unit)._in_runs(table, place, n_chains, threads)
            else:
                new = self._in_one_run(table, place, threads)
        except OutOfRange:
            table.check_policy(self.spec.nan_policy)
            raise
        # The sums show any bad value, so that good data needs no pass of its own.
        shown = [new.waiting, *(state.means for state in new.moments)]
        if not all(np.isfinite(values).all() for values in shown):
            table.check_policy(self.spec.nan_policy)
        sums = weight_sums(table, self.spec)
        return new if sums is None else replace(new, weight_sums=sums)

    def _in_runs(
        self, table: Table, place: "Place", n_chains: int, threads: Threads
    ) -> "Accumulator":
        """Gather a table in runs, which end where its chains do."""
        spec = self.spec
        is_random = is_dealt(spec, table)
        # Later weights may outweigh all earlier ones, or be nothing beside them.
        n_elsewhere = 0 if spec.weights == "importance" else place.n_elsewhere(table)
        runs_for: CountRuns = partial(count_runs, spec.n_runs, n_elsewhere=n_elsewhere)
        in_chain = 0
        if 0 < n_chains <= spec.n_runs and table.shape[0] and not is_random:
            in_chain = min(
                ceil_divide(runs_for(table.shape[0]), n_chains),
                table.shape[0] // n_chains,
            )
            runs_for = partial(_constant, in_chain * n_chains)
        moments, sizes, squares = gather(self.plan, table, runs_for, threads)
        if spec.weights != "importance":
            squares = None
        elif squares is None:
            squares = sizes
        new = replace(
            self, moments=moments, sizes=sizes, squares=squares, is_dealt=is_random
        )
        if not in_chain:
            return new
        return replace(new, chains=new.regrouped([*range(0, new.n_runs, in_chain)]))

    def _in_one_run(
        self, table: Table, place: "Place", threads: Threads
    ) -> "Accumulator":
        """Gather a table, and its profile from the same pass if that holds its sums."""
        spec = self.spec
        wanted = profile_spec(spec)
        if (
            wanted
            and table.weights is None
            and table.shape[0]
            and self._holds_profile(wanted, table)
        ):
            runs_for = partial(
                count_runs, wanted.n_runs, n_elsewhere=place.n_elsewhere(table)
            )
            runs = gather(self.plan, table, runs_for, threads)
            (state,) = runs.moments
            columns = profiled_columns(spec)
            own = Moments(
                state.layout, state.centre[:, columns], state.sums[:, columns]
            )
            sizes = runs.sizes if len(runs.sizes) == 1 else runs.sizes[columns]
            profile = Accumulator(plan_of(wanted), [own], sizes, self.waiting[columns])
            moments = [state.regrouped([0])]
            return replace(
                self,
                moments=moments,
                sizes=runs.sizes.sum(axis=1, keepdims=True),
                profile=profile,
            )
        moments, sizes, _ = gather(self.plan, table, partial(_constant, 1), threads)
        return replace(
            self,
            moments=moments,
            sizes=sizes,
            profile=self._profile(table, place, threads),
        )

    def _holds_profile(self, wanted: Spec, table: Table) -> bool:
        """Tell whether the plan has just the profile's sums, and runs cost it little."""
        own, *others = self.plan.parts
        (needed,) = plan_of(wanted).parts
        if (
            others
            or not isinstance(own.layout, Box)
            or self.spec.is_complex
            or table.omit is not None
        ):
            return False
        is_cheap = (
            wanted.n_columns == self.spec.n_columns or table.shape[0] > _LONG_TABLE
        )
        return (
            own.layout.size == needed.layout.size
            and is_cheap
            and not self.spec.independent_rows
        )

    def _profile(
        self, table: Table, place: "Place", threads: Threads
    ) -> "Accumulator | None":
        wanted = profile_spec(self.spec)
        if not wanted or not table.shape[0]:
            return None
        # The rows of a histogram are bins, which are not neighbours in time.
        has_no_order = self.spec.independent_rows or table.is_histogram
        n_runs = 1 if has_no_order else wanted.n_runs
        runs_for = partial(count_runs, n_runs, n_elsewhere=place.n_elsewhere(table))
        plan = plan_of(wanted)
        quiet = Threads(threads.n_threads)
        moments, sizes, _ = gather(
            plan, profiled_table(table, self.spec), runs_for, quiet
        )
        return Accumulator(
            plan,
            moments,
            sizes,
            self.waiting[: wanted.n_columns, :0],
            is_dealt=has_no_order,
        )

    def _with_blocks(self, pieces: Iterator[Blocks], threads: Threads) -> "Accumulator":
        total = self
        while batch := list(islice(pieces, threads.n_threads)):
            for new in threads.map(partial(self._from_blocks, threads), batch):
                total = total.followed_by(new)
        return total

    def _from_blocks(self, threads: Threads, blocks: Blocks) -> "Accumulator":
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
                new = Average.from_estimates(plan.evaluate(key, moments), repeats)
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
        return self.central(np.ones((self.n_runs, 1)))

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
