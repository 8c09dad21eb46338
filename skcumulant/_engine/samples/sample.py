"""The sample: the moments of some rows, run by run.

This is the core of every estimator. A sample can be updated with more rows, merged with
another, and evaluated: on all its rows, or on combinations of its runs. Its arrays have
an axis for groups of rows, which has length 1 in a table without any.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table, require_real
from ..._moments.linear_map import mapped
from ..._moments.state import Central, Moments, central_forms
from ..._util.arrays import Array, is_finite, padded
from ..._util.threads import Threads
from ..formulas.evaluator import MANY_ROWS
from ..formulas.plan import Key, Plan, cached_plan
from ..ranges import OutOfRange, are_moderate, check_sizes
from ..row_order import RowOrder, read_order
from ..spec import Spec
from .accumulate import accumulate
from .assignment import Place, assign_runs, count_chains
from .observations import Observations, Weighting
from .runs import Runs

#: Values (entries, groups, ...) for each order, or under other names.
Cumulants = dict[Key, Array]


@dataclass(frozen=True, eq=False)
class Sample:
    """The sums that a plan needs. Its size is fixed, and it never changes."""

    plan: Plan
    #: For each part of ``plan.run_plan``, (monomials, sets, groups, runs); none before
    #: any rows.
    moments: list[Moments]
    runs: Runs
    #: If the runs hold fewer sums than the plan needs: its parts, with all runs pooled.
    totals: list[Moments] = field(default_factory=list)

    @classmethod
    def empty(cls, spec: Spec) -> "Sample":
        """Return the sample of no rows."""
        return cls(cached_plan(spec), [], Runs(np.zeros((1, 1, 0))))

    @classmethod
    def from_table(
        cls, plan: Plan, place: Place, table: Table, threads: Threads, _: Any = None
    ) -> "Sample":
        """Return the sample of one chunk, or refuse its values."""
        sample = cls.unchecked(plan, place, table, threads)
        # The sums show any bad value, so that good data needs no pass of its own.
        if not all(is_finite(state.means) for state in sample.totals or sample.moments):
            table.as_rows().check_policy(plan.spec.nan_policy)
        return sample

    @classmethod
    def unchecked(
        cls, plan: Plan, place: Place, table: Table, threads: Threads
    ) -> "Sample":
        """Decide what the rows are, put them into runs, and sum them.

        A table with a third axis holds chains.
        """
        spec = plan.spec.for_weights(
            table.weights, were_importance=place.has_importance
        )
        observations = Observations.from_table(spec, table.as_rows())
        n_chains = count_chains(table)
        order = find_order(spec, observations, is_chains=n_chains > 0)
        assignment = assign_runs(
            spec,
            observations,
            threads,
            is_unordered=bool(order.is_unordered[0]),
            n_elsewhere=place.n_elsewhere(spec, table),
            n_chains=n_chains,
        )
        return cls(plan, *accumulate(plan, assignment, threads)).with_order(order)

    def with_order(self, order: RowOrder) -> "Sample":
        """Note what is known of the order of the rows."""
        n_unordered = None
        if order.is_unordered.any():
            n_rows = np.inf if order.evidence is None else self.n_seen.max(axis=0)
            n_unordered = np.where(order.is_unordered, n_rows, 0.0)
        runs = replace(self.runs, n_unordered=n_unordered, evidence=order.evidence)
        return replace(self, runs=runs)

    def update(self, chunks: Chunks, threads: Threads) -> "Sample":
        """Add rows, or refuse their values."""
        if not self.spec.is_complex:
            require_real(chunks.table, "ComplexCumulantEstimator")
        step = partial(Sample.from_table, self.plan, Place.after(self.runs, chunks))
        title = f"Moments of {chunks.table.name}"
        return self.merge(chunks.reduce(step, Sample.merge, threads, title=title))

    def merge(self, other: "Sample") -> "Sample":
        """Append the rows of the same groups, and join some runs if they are many."""
        if not (self.moments and other.moments):
            return self if self.moments else other
        first, second = self, other
        if self.has_importance_weights or other.has_importance_weights:
            first, second = self.as_importance(), other.as_importance()
            first, second = first._in_units_of(second), second._in_units_of(first)
        in_runs = zip(first.moments, second.moments, strict=True)
        totals = zip(first.totals, second.totals, strict=True)
        runs = first.runs.followed_by(second.runs)
        row = Sample(
            self.plan,
            [Moments.concatenate(pair) for pair in in_runs],
            runs,
            [Moments.concatenate(pair).pooled for pair in totals],
        )
        if not self.spec.has_runs:
            return row._pooled(np.zeros((1, runs.count), np.intp))
        return row._pooled(*runs.pooling(self.spec.n_runs, first.runs.count))

    def as_importance(self) -> "Sample":
        """Take the weights so far as importance weights, since fractions have come."""
        if self.has_importance_weights:
            return self
        sample = self
        if self.runs.repeats is not None and self.spec.is_jackknifed:
            # The observations of one row may lie in several runs.
            is_ordered = ~self.runs.is_random[:, None]
            sample = self._pooled(np.arange(self.runs.count) * is_ordered)
        return replace(sample, runs=sample.runs.as_importance())

    @property
    def has_importance_weights(self) -> bool:
        """Whether each row is one observation, whatever its weight."""
        return self.runs.squares is not None

    @cached_property
    def in_runs(self) -> "Sample":
        """The same rows, with only the sums that are kept run by run."""
        return Sample(self.plan.run_plan, self.moments, self.runs)

    @property
    def spec(self) -> Spec:
        """What is asked."""
        return self.plan.spec

    @property
    def n_groups(self) -> int:
        """The length of the axis of the groups."""
        return self.runs.sizes.shape[1]

    @cached_property
    def n_seen(self) -> Array:
        """The observations, (1 or columns, groups)."""
        return self.runs.sizes.sum(axis=-1)

    @cached_property
    def n_effective(self) -> Array:
        """The equal rows that the weights amount to (Kish, Survey Sampling, 1965)."""
        if self.runs.squares is None:
            return self.n_seen
        return self._total_weight**2 / self.runs.squares.sum(axis=-1)

    @cached_property
    def is_usable(self) -> Array:
        """Where there are enough rows for a result, (1 or columns, groups).

        Importance weights must have a positive sum too.
        """
        has_rows = self.n_seen >= self.plan.min_rows
        if not self.has_importance_weights:
            return has_rows
        return has_rows & (self._total_weight > 0)

    @cached_property
    def whole(self) -> list[Central]:
        """The central moments of all rows, with the groups as their windows."""
        states = self.totals or self.moments
        if self.runs.count > 1 and not self.totals:
            # The jackknife aligns the runs in any case.
            states = [state.aligned.summed() for state in states]
        forms = self._for_formulas(central_forms(states))
        return [central.with_one_axis_of_windows() for central in forms]

    @cached_property
    def mean(self) -> Array:
        """The mean of each column, (columns, groups)."""
        return self.plan.evaluate("mean", self.whole)

    @cached_property
    def sample_variance(self) -> Array:
        """The unbiased variance of each column, (columns, groups)."""
        return self.plan.evaluate("variance", self.whole).real

    def cumulants(
        self, moments: list[Central] | None = None, orders: Iterable[int] = ()
    ) -> Cumulants:
        """Return the estimates of all rows, or those of some combinations of runs."""
        moments = moments or self.whole
        return {n: self.plan.evaluate(n, moments) for n in orders or self.spec.orders}

    def variance(self, order: int) -> Array:
        """Return the variance (entries, groups) of an order, by its formula."""
        quantity = self.spec.variance_formula
        assert quantity
        values = self.plan.evaluate(order, self.whole, quantity).real
        if self.has_importance_weights:
            values = values * (MANY_ROWS / self.n_effective)
        # Only the unbiased one can be negative by more than rounding.
        return values.copy() if quantity == "unbiased" else np.maximum(values, 0.0)

    def leave_one_out(self) -> list[Central]:
        """Return the central moments without each of the runs in turn."""
        states = [state.leave_one_out() for state in self.moments]
        return self._for_formulas([state.central_or_constant() for state in states])

    def each_run(self) -> list[Central]:
        """Return the central moments of each run on its own."""
        return self._for_formulas(central_forms(self.moments))

    def by_chain(self) -> "Sample":
        """Return the same rows with each chain as one run."""
        pooled = self._pooled(self.runs.chains[None])
        return replace(pooled, runs=replace(pooled.runs, has_subjects=True))

    def own_columns(self, order: int) -> "Sample":
        """Return the sample of each column's own cumulants, up to an order."""
        plan = cached_plan(self.plan.run_plan.spec.for_own_columns(order))
        if plan is self.plan:
            return self
        return Sample(plan, [self.moments[0].own_columns(plan.power_sums)], self.runs)

    def take_columns(self, columns: Array) -> "Sample":
        """Return some columns of a sample that has only their own cumulants."""
        spec = self.spec
        if len(columns) == spec.n_columns:
            return self
        (state,) = self.moments
        return Sample(
            cached_plan(spec.for_columns(spec.is_declared[columns])),
            [state.rearranged(lambda array: array[:, columns])],
            self.runs.rearranged(
                lambda array: array[columns] if len(array) > 1 else array
            ),
        )

    def take_groups(self, groups: Array) -> "Sample":
        """Return some of the groups."""
        if np.array_equal(groups, np.arange(self.n_groups)):
            return self
        moments = [
            state.rearranged(lambda array: array.take(groups, axis=-2))
            for state in self.moments
        ]
        return Sample(self.plan, moments, self.runs.take_groups(groups))

    @classmethod
    def concatenate(cls, samples: Sequence["Sample"]) -> "Sample":
        """Return the groups of some samples, after each other."""
        if len(samples) == 1:
            return samples[0]
        lengthen = partial(padded, length=max(each.runs.count for each in samples))
        samples = [each._rearranged(lengthen) for each in samples]
        by_part = zip(*(each.moments for each in samples), strict=True)
        runs = Runs.concatenate([each.runs for each in samples])
        moments = [Moments.concatenate(states, axis=-2) for states in by_part]
        return cls(samples[0].plan, moments, runs)

    def mapped(
        self, matrix: Array, spec: Spec, offset: Array | None = None
    ) -> "Sample":
        """Return the sample of ``matrix @ x + offset``, from the whole tensors of x."""
        if not self.moments:
            return Sample.empty(spec)
        plan = cached_plan(spec)
        (state,) = self.moments
        (part,) = plan.parts
        state = mapped(state, matrix, part.layout)
        if offset is not None:
            state = replace(state, centre=state.centre + offset[:, None, None, None])
        # The evidence was that of other columns.
        return Sample(plan, [state], replace(self.runs, evidence=None))

    def refuse_large_values(self) -> None:
        """Refuse values whose powers would overflow, though no result meets them yet.

        Once accepted, they would spoil every later result.
        """
        if not self.moments:
            return
        state, *_ = self.totals or self.moments
        columns = self.plan.parts[0].columns
        means = state.means.reshape(columns.size, -1)
        check_sizes(means, self.spec.degree, columns.ravel())
        has_overflowed = np.isinf(state.sums).any(axis=(0, 2, 3))
        if has_overflowed.any():
            raise OutOfRange(np.unique(columns[:, has_overflowed]).tolist())

    @cached_property
    def is_in_range(self) -> bool:
        """Whether the sums are so moderate that no result can overflow or underflow."""
        order = max(2, *self.spec.orders)
        return all(
            are_moderate(state.sums, 1) and are_moderate(state.centre, order)
            for state in self.totals or self.moments
        )

    @property
    def _total_weight(self) -> Array:
        return self.moments[0].counts.sum(axis=-1)

    def _for_formulas(self, forms: list[Central]) -> list[Central]:
        """Give moments the numbers of rows that their formulas are to assume."""
        if not self.has_importance_weights:
            return forms
        # No count of rows makes these estimates unbiased, so none is corrected for.
        return as_plug_in(forms)

    def _rearranged(self, rearrange: Callable[[Array], Array]) -> "Sample":
        moments = [state.rearranged(rearrange) for state in self.moments]
        return replace(self, moments=moments, runs=self.runs.rearranged(rearrange))

    def _pooled(self, new_runs: Array, chain_starts: tuple[int, ...] = ()) -> "Sample":
        """Pool the runs, given the new one of each old one, (groups, runs)."""
        n_groups = self.n_groups
        n_new = int(new_runs.max()) + 1
        windows = (new_runs + n_new * np.arange(n_groups)[:, None]).ravel()
        row = self._rearranged(lambda array: array.reshape(*array.shape[:-2], -1))
        if self.runs.is_random.any():
            order = windows.argsort(kind="stable")
            row = row._rearranged(lambda array: array.take(order, axis=-1))
        edges = np.bincount(windows + 1, minlength=n_groups * n_new + 1).cumsum()
        moments = [state.pooled_between(edges) for state in row.moments]
        runs = replace(row.runs.pooled_between(edges), chain_starts=chain_starts)
        return Sample(self.plan, moments, runs, self.totals)._rearranged(
            lambda array: array.reshape(*array.shape[:-1], n_groups, n_new)
        )

    def _in_units_of(self, other: "Sample") -> "Sample":
        """Scale any importance weights to the larger unit of two samples."""
        runs = self.runs
        assert runs.units is not None
        assert runs.squares is not None
        assert other.runs.units is not None
        units = np.maximum(runs.units, other.runs.units)
        factors = (runs.units / np.where(units > 0, units, 1))[:, None]
        moments, totals = (
            [replace(state, sums=state.sums * factors) for state in states]
            for states in (self.moments, self.totals)
        )
        runs = replace(runs, squares=runs.squares * factors**2, units=units)
        return Sample(self.plan, moments, runs, totals)


def find_order(
    spec: Spec, observations: Observations, *, is_chains: bool = False
) -> RowOrder:
    """Take the order of the rows from what is declared or known, or else read it."""
    is_histogram = (
        observations.weighting is Weighting.COUNTS and spec.weights == "counts"
    )
    is_declared = spec.independent_rows or is_histogram
    is_known = is_chains or observations.table.subjects is not None
    if is_declared or is_known or not (spec.reads_order and spec.has_runs):
        return RowOrder(np.full(observations.n_groups, is_declared))
    return read_order(observations)


def as_plug_in(forms: list[Central]) -> list[Central]:
    """Let formulas give the cumulants of the weighted rows themselves."""
    return [
        Central(central.values, np.where(central.counts > 0, MANY_ROWS, 0))
        for central in forms
    ]
