"""Sums that only the checks of the assumptions need.

A variance formula needs no runs, but the check that the rows are independent does. So
some columns keep their own power sums, run by run.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..._moments.power_sums import PowerSums
from ..._native import MAX_POWER
from ..._util.arrays import Array, ceil_divide, segment_sums
from ..._util.threads import Threads
from ..formulas.plan import Plan, cached_plan
from ..spec import DOUBLING, Omission, Spec
from .assignment import in_order
from .observations import Observations, Weighting
from .run_choice import has_no_order
from .sample import Sample

# Dependence is seldom in one column alone, and more of them would slow a wide fit.
_MOST_COLUMNS = 64
# From so many rows on, keeping every column's sums in runs costs a wide table little.
_LONG_TABLE = 2048


@dataclass(frozen=True, eq=False)
class WeightSums:
    """What the counts in ``sample_weight`` add up to, (groups,)."""

    total: Array
    squares: Array
    n_fractions: Array

    @classmethod
    def from_observations(
        cls, spec: Spec, observations: Observations
    ) -> "WeightSums | None":
        """Sum the weights, if they are counts that a variance rests on."""
        weights = observations.table.weights
        if weights is None or not spec.variance or spec.has_importance_weights:
            return None
        weights = weights.astype(float, copy=False)
        terms = weights, weights**2, (weights != np.rint(weights)).astype(float)
        return cls(*(segment_sums(each, observations.group_edges) for each in terms))

    @staticmethod
    def merge(
        first: "WeightSums | None", second: "WeightSums | None"
    ) -> "WeightSums | None":
        """Pool those of the same groups, either of which may be missing."""
        if not (first and second):
            return first or second
        return WeightSums(*(first.as_array() + second.as_array()))

    def as_array(self) -> Array:
        """Return the fields, (3, groups)."""
        return np.array([self.total, self.squares, self.n_fractions])


@lru_cache(maxsize=16)
def diagnosed_columns(spec: Spec) -> list[int]:
    """Return the columns that are looked at: all in use, or some, evenly spread."""
    used = spec.used_columns
    return list(used[:: ceil_divide(len(used), _MOST_COLUMNS)])


@lru_cache(maxsize=16)
def diagnostic_spec(spec: Spec) -> Spec | None:
    """Return what to accumulate beside a spec's own sums, if any check needs it."""
    checks_formula = spec.variance_formula is not None and not spec.independent_rows
    if spec.has_runs or not (spec.zero_mean or checks_formula):
        return None
    # The variance inflation of an order needs powers of twice that order.
    highest = 4
    if spec.variance in DOUBLING and not spec.is_complex:
        highest = min(MAX_POWER, max(4, 2 * max(spec.orders)))
    return Spec(
        len(diagnosed_columns(spec)),
        (highest,),
        "diagonal",
        spec.is_complex,
        variance="jackknife",
        nan_policy="omit" if spec.nan_policy == "omit" else "propagate",
        n_marginals=0,
    )


def diagnostic_sample(
    spec: Spec, observations: Observations, n_elsewhere: float, threads: Threads
) -> Sample | None:
    """Accumulate the diagnostic sums in a pass of their own."""
    wanted = diagnostic_spec(spec)
    table = observations.table
    if not wanted or not table.shape[0]:
        return None
    if wanted.n_columns < spec.n_columns:
        which: slice | list[int] = diagnosed_columns(spec)
        if isinstance(spec.entries, str):
            which = slice(None, None, ceil_divide(spec.n_columns, _MOST_COLUMNS))
        read = table.read
        shape = table.shape[0], wanted.n_columns
        table = replace(table, read=lambda rows: read(rows)[which], shape=shape)
    has_gaps = observations.omission is not Omission.NONE
    own = replace(
        observations,
        table=replace(table, row_labels=None),
        omission=Omission.BY_COLUMN if has_gaps else Omission.NONE,
        used_columns=wanted.used_columns,
    )
    # Rows without an order have no autocorrelation to look for, and need no runs.
    is_random = has_no_order(spec, observations)
    assignment = in_order(own, 1 if is_random else wanted.n_runs, n_elsewhere, threads)
    sample = Sample.from_assignment(cached_plan(wanted), assignment, threads.quiet())
    return replace(sample, runs=replace(sample.runs, is_random=is_random))


def holds_diagnostic_sums(plan: Plan, observations: Observations) -> bool:
    """Tell whether a plan's own sums can serve, so that one pass is enough."""
    spec = plan.spec
    wanted = diagnostic_spec(spec)
    n_rows = observations.table.shape[0]
    is_plain = observations.weighting is Weighting.NONE and spec.nan_policy != "omit"
    if not (wanted and is_plain and n_rows) or spec.independent_rows:
        return False
    own, *others = plan.parts
    layout = own.layout
    if others or not isinstance(layout, PowerSums) or layout.n_columns > 1:
        return False
    # Without a compiled kernel, real runs cost more than a pass of their own does.
    if not (layout.has_kernels or layout.is_complex):
        return False
    if np.less(layout.powers, cached_plan(wanted).power_sums.powers).any():
        return False
    return wanted.n_columns == spec.n_columns or n_rows > _LONG_TABLE


def with_diagnostic_sample(
    plan: Plan, observations: Observations, n_elsewhere: float, threads: Threads
) -> tuple[Sample, Sample]:
    """Return a sample that ``holds_diagnostic_sums``, and those sums."""
    spec = plan.spec
    wanted = diagnostic_spec(spec)
    assert wanted
    assignment = in_order(observations, wanted.n_runs, n_elsewhere, threads)
    in_runs = Sample.from_assignment(plan, assignment, threads)
    (state,) = in_runs.moments
    diagnostic_plan = cached_plan(wanted)
    if state.layout.size > diagnostic_plan.power_sums.size:
        state = state.own_columns(diagnostic_plan.power_sums)
    if wanted.n_columns < spec.n_columns:
        state = state.rearranged(lambda array: array[:, diagnosed_columns(spec)])
    return in_runs.as_one_run(), Sample(diagnostic_plan, [state], in_runs.runs)
