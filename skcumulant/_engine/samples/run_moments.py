"""The moments of some rows, run by run."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..._moments.state import Central, Moments, central_forms
from ..._util.arrays import Array, column_of_ones
from ..formulas.evaluator import MANY_ROWS
from ..formulas.plan import Plan, cached_plan
from ..ranges import LEAST_POWER
from ..spec import Spec
from .runs import ByChain, Dealt, InOrder, RunPolicy, joined_policy


@dataclass(frozen=True, eq=False)
class RunMoments:
    """The sums that a plan needs. Without a jackknife, all rows are one run."""

    plan: Plan
    #: For each part of the plan, with a window for each run; none before any rows.
    moments: list[Moments]
    #: The observations in each run, (1 or columns, runs).
    sizes: Array
    #: The same, or with importance weights the sums of their squares.
    squares: Array
    #: The weight that counts as 1 in the sums, (1 or columns, 1).
    unit: Array
    policy: RunPolicy

    @classmethod
    def unweighted(
        cls, plan: Plan, moments: list[Moments], sizes: Array
    ) -> "RunMoments":
        """Return runs in order, whose rows have no importance weights."""
        return cls(plan, moments, sizes, sizes, column_of_ones(len(sizes)), InOrder())

    @classmethod
    def empty(cls, plan: Plan) -> "RunMoments":
        """Return the runs of no rows."""
        return cls.unweighted(plan, [], np.zeros((1, 0)))

    @property
    def spec(self) -> Spec:
        """What is asked."""
        return self.plan.spec

    @property
    def n_runs(self) -> int:
        """The runs that the rows lie in."""
        return self.sizes.shape[1]

    @property
    def is_dealt(self) -> bool:
        """Whether the runs are random shares of the rows."""
        return isinstance(self.policy, Dealt)

    @property
    def variance_shares(self) -> Array:
        """What each run adds to the variance of a mean, if its rows are independent."""
        if self.spec.weights != "importance":
            return self.sizes
        # A square that has underflowed still belongs to some rows.
        return np.where(self.sizes > 0, np.maximum(self.squares, LEAST_POWER), 0)

    def merge(self, other: "RunMoments") -> "RunMoments":
        """Put the runs of two samples in a row, and join some if they are many."""
        if not (self.moments and other.moments):
            return self if self.moments else other
        unit = np.maximum(self.unit.max(keepdims=True), other.unit.max(keepdims=True))
        first = self._in_unit(unit)
        second = other._in_unit(unit)
        n_sizes = max(len(first.sizes), len(second.sizes))

        def in_a_row(*arrays: Array) -> Array:
            return np.hstack([each.repeat(n_sizes // len(each), 0) for each in arrays])

        row = RunMoments(
            self.plan,
            [*map(Moments.merge, first.moments, second.moments)],
            in_a_row(first.sizes, second.sizes),
            in_a_row(first.squares, second.squares),
            unit,
            joined_policy(self.policy, other.policy, self.n_runs),
        )
        if not self.spec.has_runs:
            return row.regrouped([0])
        shares = row.sizes if row.is_dealt else row.variance_shares
        # The seed of a deal counts the observations of all columns.
        sizes = shares.sum(axis=0) if row.is_dealt else shares.max(axis=0)
        pooling = row.policy.pool(self.spec.n_runs, sizes.tolist(), self.n_runs)
        if pooling.order is not None:
            row = row._reordered(pooling.order)
        return replace(row.regrouped(pooling.starts), policy=pooling.policy)

    def regrouped(self, starts: list[int]) -> "RunMoments":
        """Pool the neighbouring runs from each start up to the next."""
        return replace(
            self,
            moments=[state.regrouped(starts) for state in self.moments],
            sizes=np.add.reduceat(self.sizes, starts, axis=1),
            squares=np.add.reduceat(self.squares, starts, axis=1),
        )

    def by_chain(self) -> "RunMoments":
        """Return the same rows with each chain as one run. Other rows are one chain."""
        starts = self.policy.starts if isinstance(self.policy, ByChain) else [0]
        return replace(self.regrouped([*starts]), policy=InOrder())

    def own_columns(self, order: int) -> "RunMoments":
        """Return the sums for each column's own cumulants, up to an order."""
        plan = cached_plan(_own_spec(self.spec, order))
        if plan is self.plan:
            return self
        return replace(self, plan=plan, moments=[self.moments[0].own_columns(plan.box)])

    def central(self, weights: Array) -> list[Central]:
        """Return the moments of combinations (runs, windows) of the runs."""
        combined = [state.combined(weights) for state in self.moments]
        return self._with_formula_counts(
            [state.central_or_constant() for state in combined]
        )

    @cached_property
    def whole(self) -> list[Central]:
        """The moments of all rows."""
        if self.n_runs == 1:
            return self._with_formula_counts(central_forms(self.moments))
        # The jackknife aligns the runs in any case.
        return self._with_formula_counts(
            [state.aligned.summed().central() for state in self.moments]
        )

    def _with_formula_counts(self, forms: list[Central]) -> list[Central]:
        """Give moments the numbers of rows that their formulas are to assume."""
        if self.spec.weights == "importance":
            # No count of rows makes these estimates unbiased, so none is corrected for.
            return [
                Central(each.values, np.where(each.counts > 0, MANY_ROWS, 0))
                for each in forms
            ]
        return forms

    def _reordered(self, order: Array) -> "RunMoments":
        return replace(
            self,
            moments=[state.take(order) for state in self.moments],
            sizes=self.sizes[:, order],
            squares=self.squares[:, order],
        )

    def _in_unit(self, unit: Array) -> "RunMoments":
        if (unit == self.unit).all():
            return self
        factor = self.unit.max() / unit.item()
        moments = [replace(state, sums=state.sums * factor) for state in self.moments]
        return replace(self, moments=moments, squares=self.squares * factor**2)


@lru_cache(maxsize=16)
def _own_spec(spec: Spec, order: int) -> Spec:
    orders = tuple(range(1, order + 1))
    return replace(spec, orders=orders, entries="diagonal", conjugate=None)
