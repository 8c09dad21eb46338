"""All that is kept of the rows seen so far, and the cumulants that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._moments.state import Central
from ..._util.arrays import Array
from ..formulas.plan import Key, Plan, cached_plan
from ..ranges import OutOfRange, check_sizes
from ..spec import Spec
from .blocks import BlockAverage
from .diagnostic_sums import Profile
from .run_moments import RunMoments

#: Values (entries, windows) for each order, or under other names.
Cumulants = dict[Key, Array]


@dataclass(frozen=True, eq=False)
class Accumulator:
    """The state of a spec. Its size does not grow with the rows, and it never changes.

    Each part is always there, and empty if the spec has no use for it.
    """

    #: With a block size, these cover only the full blocks.
    runs: RunMoments
    blocks: BlockAverage
    profile: Profile

    @classmethod
    def of(cls, runs: RunMoments) -> "Accumulator":
        """Return the accumulator that holds nothing but some runs."""
        return cls(runs, BlockAverage.empty(runs.spec), Profile.empty())

    @classmethod
    def empty(cls, spec: Spec) -> "Accumulator":
        """Return the accumulator of no rows."""
        return cls.of(RunMoments.empty(cached_plan(spec)))

    @property
    def plan(self) -> Plan:
        """The sums that are needed."""
        return self.runs.plan

    @property
    def spec(self) -> Spec:
        """What is asked."""
        return self.runs.plan.spec

    @cached_property
    def n_seen(self) -> Array:
        """The observations, with those that wait, (1 or columns,)."""
        waiting = self.blocks.waiting
        in_runs = self.runs.sizes.sum(axis=1)
        if self.spec.omit == ():
            return in_runs + (~np.isnan(waiting)).sum(axis=1)
        return in_runs + waiting.shape[1] if waiting.size else in_runs

    @cached_property
    def is_usable(self) -> Array:
        """Where there are enough rows for a result, (1 or columns,).

        Importance weights must have a positive sum too.
        """
        has_rows = self.n_seen >= self.plan.min_rows
        if self.spec.weights != "importance" or not self.runs.moments:
            return has_rows
        return has_rows & (self.runs.moments[0].counts.sum(axis=1) > 0)

    @cached_property
    def has_enough(self) -> bool:
        """Whether every column has enough rows for a result."""
        return bool(self.is_usable.all())

    def merge(self, other: "Accumulator") -> "Accumulator":
        """Append an accumulator that started with this one's waiting rows."""
        return Accumulator(
            self.runs.merge(other.runs),
            self.blocks.merge(other.blocks),
            self.profile.merge(other.profile),
        )

    def check_unevaluated(self, *, is_evaluated: bool) -> None:
        """Refuse values that no result meets yet, and whose powers would overflow.

        Once accepted, they would spoil every later result.
        """
        degree = self.spec.degree
        check_sizes(self.blocks.waiting, degree)
        if is_evaluated or not self.runs.moments:
            return
        state = self.runs.moments[0]
        columns = self.plan.parts[0].columns
        check_sizes(state.means.reshape(columns.size, -1), degree, columns.ravel())
        has_overflowed = np.isinf(state.sums).any(axis=(0, 2))
        if has_overflowed.any():
            raise OutOfRange(np.unique(columns[:, has_overflowed]).tolist())

    def own_columns(self, order: int) -> "Accumulator":
        """Return the accumulator of each column's own cumulants, up to an order."""
        return replace(self, runs=self.runs.own_columns(order))

    def column_runs(self) -> RunMoments | None:
        """Return own sums in runs: those of all columns, or else any of the profile."""
        spec = self.spec
        if not spec.has_runs:
            return self.profile.runs if self.profile.runs.moments else None
        has_fourth = max(spec.orders) >= 4 and isinstance(spec.entries, str)
        return self.runs.own_columns(4 if has_fourth and not spec.is_complex else 2)

    @cached_property
    def mean(self) -> Array:
        """The mean of each column, with the rows that wait."""
        whole = self.runs.whole
        waiting = self.blocks.waiting
        mean = self.plan.evaluate("mean", whole)
        if not waiting.size:
            return mean[:, 0]
        if self.spec.omit is None:
            return mean[:, 0] + np.sum(waiting - mean, axis=1) / self.n_seen
        counts = whole[0].counts[:, 0] + (~np.isnan(waiting)).sum(axis=1)
        return mean[:, 0] + np.nansum(waiting - mean, axis=1) / counts

    @cached_property
    def spread(self) -> Array:
        """The unbiased variance of each column."""
        return self.plan.evaluate("spread", self.runs.whole)[:, 0].real

    def cumulants(self, moments: list[Central] | None = None) -> Cumulants:
        """Return the estimates of all rows, or those of some combinations of runs."""
        if self.blocks.estimates:
            return {max(self.spec.orders): self.blocks.estimates.mean[:, None]}
        moments = moments or self.runs.whole
        return {n: self.plan.evaluate(n, moments) for n in self.spec.orders}

    def variance(self, order: int) -> Array:
        """Return the variance (entries, 1) by its formula or the blocks' scatter."""
        if not (quantity := self.spec.variance_formula):
            assert self.blocks.estimates
            return self.blocks.estimates.variance[:, None]
        values = self.plan.evaluate(order, self.runs.whole, quantity).real
        # Only the unbiased one can be negative by more than rounding.
        return values.copy() if quantity == "unbiased" else np.maximum(values, 0.0)
