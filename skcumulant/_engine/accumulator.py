"""All that is kept of the rows seen so far, and the cumulants that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from .._moments.box import Box
from .._moments.state import Central, Moments, central_forms
from .._util.arrays import Array
from .blocks import Average
from .evaluator import MANY_ROWS
from .plan import Key, Plan, cached_plan
from .ranges import LEAST_POWER
from .runs import overlay, run_starts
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
        return cls(cached_plan(spec), [], np.zeros((1, 0)), waiting)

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
        return np.where(self.sizes > 0, np.maximum(self.squares, LEAST_POWER), 0)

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

    def blank(self) -> "Accumulator":
        """Return the accumulator of no rows, with the same plan."""
        return Accumulator(self.plan, [], np.zeros((1, 0)), self.waiting[:, :0])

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
        plan = cached_plan(
            replace(self.spec, orders=orders, entries="diagonal", conjugate=None)
        )
        (box,) = [part.layout for part in plan.parts]
        assert isinstance(box, Box)
        return replace(self, plan=plan, moments=[self.moments[0].own_columns(box)])

    def column_runs(self) -> "Accumulator | None":
        """Return own sums in runs: those of all columns, or else the profile."""
        if not self.spec.has_runs:
            return self.profile
        has_fourth = max(self.spec.orders) >= 4 and isinstance(self.spec.entries, str)
        return self.own_columns(4 if has_fourth and not self.spec.is_complex else 2)

    def central(self, weights: Array) -> list[Central]:
        """Return the moments of combinations (runs, windows) of the runs."""
        forms = central_forms([state.combined(weights) for state in self.moments])
        if self.spec.weights == "importance":
            # No count of rows makes these estimates unbiased, so none is corrected for.
            return [
                Central(each.values, np.where(each.counts > 0, MANY_ROWS, 0))
                for each in forms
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
