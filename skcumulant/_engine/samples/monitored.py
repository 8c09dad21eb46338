"""A sample as the estimators keep it: with the sums for checking its assumptions."""

from dataclasses import dataclass
from functools import partial

from ..._data.chunks import Chunks
from ..._data.table import Table, require_real
from ..._util.arrays import Array, is_finite
from ..._util.threads import Threads
from ..formulas.plan import Plan
from ..ranges import OutOfRange, check_sizes
from ..spec import Spec
from .blocks import BlockedSample, block_cutter
from .diagnostic_sums import (
    WeightSums,
    diagnostic_sample,
    holds_diagnostic_sums,
    with_diagnostic_sample,
)
from .observations import Observations
from .run_choice import Place, assign_runs, count_chains
from .sample import Sample


@dataclass(frozen=True, eq=False)
class MonitoredSample:
    """Wraps a sample. Each of the other fields is None unless a check needs it."""

    sample: Sample | BlockedSample
    #: Some columns' own sums in runs, if the sample has no runs.
    diagnostic_sums: Sample | None = None
    weight_sums: WeightSums | None = None

    @classmethod
    def empty(cls, spec: Spec) -> "MonitoredSample":
        """Return that of no rows."""
        return cls(BlockedSample.empty(spec) if spec.block_size else Sample.empty(spec))

    def update(self, chunks: Chunks, threads: Threads) -> "MonitoredSample":
        """Add rows, or refuse their values."""
        sample = self.sample
        if not sample.spec.is_complex:
            require_real(chunks.table, "ComplexCumulantEstimator")
        title = f"Moments of {chunks.table.name}"
        if isinstance(sample, Sample):
            step = partial(_from_table, sample.plan, Place.after(sample.runs, chunks))
            new = chunks.reduce(step, MonitoredSample.merge, threads, title=title)
            return self.merge(new)
        place = Place.after(sample.sample.runs, chunks)
        new = chunks.reduce(
            partial(_from_table_in_blocks, sample.spec, place),
            MonitoredSample._continued_by,
            threads,
            title=title,
            start=sample.remainder,
            carry=partial(_remainder_after, sample.spec),
        )
        return self._continued_by(new)

    def merge(self, other: "MonitoredSample") -> "MonitoredSample":
        """Pool two shards."""
        return self._with(other, self.sample.merge(other.sample))  # type: ignore[arg-type]

    def column_runs(self) -> Sample | None:
        """Return columns' own sums in runs: those of all, or the diagnostic ones."""
        sample = self.sample
        spec = sample.spec
        if not (isinstance(sample, Sample) and spec.has_runs):
            return self.diagnostic_sums
        has_fourth = max(spec.orders) >= 4 and isinstance(spec.entries, str)
        return sample.own_columns(4 if has_fourth and not spec.is_complex else 2)

    def _continued_by(self, other: "MonitoredSample") -> "MonitoredSample":
        """Append blocks that started with this remainder."""
        assert isinstance(self.sample, BlockedSample)
        assert isinstance(other.sample, BlockedSample)
        return self._with(other, self.sample.continued_by(other.sample))

    def _with(
        self, other: "MonitoredSample", sample: Sample | BlockedSample
    ) -> "MonitoredSample":
        """Wrap the pooled sample in the pooled sums for the checks."""
        first, second = self.diagnostic_sums, other.diagnostic_sums
        diagnostic_sums = first.merge(second) if first and second else first or second
        weight_sums = WeightSums.merge(self.weight_sums, other.weight_sums)
        return MonitoredSample(sample, diagnostic_sums, weight_sums)


def _from_table(
    plan: Plan, place: Place, table: Table, threads: Threads, _: None
) -> MonitoredSample:
    spec = plan.spec
    observations = Observations.from_table(spec, table.as_rows())
    n_elsewhere = place.n_elsewhere(spec, table)
    diagnostic_sums: Sample | None
    if holds_diagnostic_sums(plan, observations):
        sample, diagnostic_sums = with_diagnostic_sample(
            plan, observations, n_elsewhere, threads
        )
    else:
        n_chains = count_chains(table)
        assignment = assign_runs(spec, observations, n_elsewhere, threads, n_chains)
        sample = Sample.from_assignment(plan, assignment, threads)
        diagnostic_sums = diagnostic_sample(spec, observations, n_elsewhere, threads)
    sample.refuse_bad_values(observations.table)
    weight_sums = WeightSums.from_observations(spec, observations)
    return MonitoredSample(sample, diagnostic_sums, weight_sums)


def _from_table_in_blocks(
    spec: Spec, place: Place, table: Table, threads: Threads, remainder: Array
) -> MonitoredSample:
    observations = Observations.from_table(spec, table)
    try:
        blocked = BlockedSample.from_observations(
            spec, observations, remainder, threads
        )
    except OutOfRange:
        table.check_policy(spec.nan_policy)
        raise
    blocked.sample.refuse_bad_values(table)
    if not is_finite(blocked.remainder):
        table.check_policy(spec.nan_policy)
    check_sizes(blocked.remainder, spec.degree)
    n_elsewhere = place.n_elsewhere(spec, table)
    return MonitoredSample(
        blocked,
        diagnostic_sample(spec, observations, n_elsewhere, threads),
        WeightSums.from_observations(spec, observations),
    )


def _remainder_after(spec: Spec, table: Table, remainder: Array) -> Array:
    cutter = block_cutter(spec, remainder)
    for _ in cutter.cut_all(Observations.from_table(spec, table)):
        pass
    return cutter.remainder
