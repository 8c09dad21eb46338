"""A sample whose estimate is the average of those of its blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from ..._moments.kernels import TILE
from ..._moments.layout import Scratch
from ..._moments.state import Central, central_forms
from ..._moments.windows import window_moments
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from ..formulas.plan import Plan
from ..spec import Omission, Spec
from .average import Average
from .block_cutter import BlockCutter, Blocks
from .observations import Observations
from .runs import Runs
from .sample import Cumulants, Sample


@dataclass(frozen=True, eq=False)
class BlockedSample:
    """Wraps the sample of the rows in full blocks. It has one group."""

    sample: Sample
    #: The rows that fill no block yet, (columns, rows).
    remainder: Array
    #: Of the blocks' estimates; None before the first.
    estimates: Average | None = None
    #: Of their means, for the check that little variance lies between them.
    means: Average | None = None

    @classmethod
    def empty(cls, spec: Spec) -> "BlockedSample":
        """Return that of no rows."""
        dtype = np.complex128 if spec.is_complex else np.float64
        return cls(Sample.empty(spec), np.empty((spec.n_columns, 0), dtype))

    @classmethod
    def from_observations(
        cls, spec: Spec, observations: Observations, remainder: Array, threads: Threads
    ) -> "BlockedSample":
        """Return the blocks that some rows fill, after an earlier remainder."""
        cutter = block_cutter(spec, remainder)
        filled = cls.empty(spec)._with_blocks(cutter.cut_all(observations), threads)
        return replace(filled, remainder=cutter.remainder)

    def continued_by(self, other: "BlockedSample") -> "BlockedSample":
        """Append blocks that started with this remainder."""
        return BlockedSample(
            self.sample.merge(other.sample),
            other.remainder,
            Average.merge(self.estimates, other.estimates),
            Average.merge(self.means, other.means),
        )

    def merge(self, other: "BlockedSample") -> "BlockedSample":
        """Pool two shards. Their remainders may fill one more block."""
        cutter = block_cutter(self.spec, self.remainder)
        blocks = iter(cutter.cut(other.remainder))
        joined = self.continued_by(other)._with_blocks(blocks, Threads())
        return replace(joined, remainder=cutter.remainder)

    @property
    def plan(self) -> Plan:
        """The sums that are needed."""
        return self.sample.plan

    @property
    def spec(self) -> Spec:
        """What is asked."""
        return self.sample.spec

    @property
    def whole(self) -> list[Central]:
        """The central moments of the rows in full blocks."""
        return self.sample.whole

    @property
    def sample_variance(self) -> Array:
        """Their unbiased variance, (columns, 1)."""
        return self.sample.sample_variance

    @cached_property
    def n_seen(self) -> Array:
        """The observations with the remainder, (1 or columns, 1)."""
        if self.spec.omission is Omission.BY_COLUMN:
            return self.sample.n_seen + self._n_present
        return self.sample.n_seen + self.remainder.shape[1]

    @property
    def is_usable(self) -> Array:
        """Where there are enough rows for a result, (1 or columns, 1)."""
        return self.n_seen >= self.plan.min_rows

    @cached_property
    def mean(self) -> Array:
        """The mean of each column with the remainder, (columns, 1)."""
        mean = self.sample.mean
        deviations = self.remainder - mean
        if self.spec.omission is Omission.NONE:
            return mean + deviations.sum(axis=1, keepdims=True) / self.n_seen
        counts = self.whole[0].counts + self._n_present
        return mean + np.nansum(deviations, axis=1, keepdims=True) / counts

    def cumulants(self) -> Cumulants:
        """Return the mean (entries, 1) of the blocks' estimates."""
        assert self.estimates
        return {max(self.spec.orders): self.estimates.mean[:, None]}

    def variance(self, order: int) -> Array:
        """Return its variance: by the formula, or by the scatter of the blocks."""
        if self.spec.variance_formula:
            return self.sample.variance(order)
        assert self.estimates
        return self.estimates.variance[:, None]

    def refuse_large_values(self) -> None:
        """Refuse values whose powers would overflow, though no result meets them."""
        self.sample.refuse_large_values()

    @property
    def _n_present(self) -> Array:
        return (~np.isnan(self.remainder)).sum(axis=1, keepdims=True)

    def _with_blocks(
        self, pieces: Iterator[Blocks], threads: Threads
    ) -> "BlockedSample":
        total = self
        while batch := list(islice(pieces, threads.n_threads)):
            for new in threads.map(partial(_from_blocks, self.plan, threads), batch):
                total = total.continued_by(new)
        return total


def block_cutter(spec: Spec, remainder: Array) -> BlockCutter:
    """Return what cuts the rows after a remainder."""
    assert spec.block_size
    is_by_column = spec.omission is Omission.BY_COLUMN
    return BlockCutter(spec.block_size, remainder, by_column=is_by_column)


def _from_blocks(whole: Plan, threads: Threads, blocks: Blocks) -> BlockedSample:
    """Estimate on each block, and accumulate the moments of all their rows together."""
    rows, counts = blocks
    n_columns, n_blocks, size = rows.shape
    plan = whole.block_plan
    scratch = Scratch()
    estimates = None
    means = None
    for span in spans(n_blocks, TILE // plan.n_sums):
        moments = central_forms(window_moments(plan.parts, rows[:, span], scratch))
        repeats = None if counts is None else counts[:, span]
        new_estimates = plan.evaluate(max(whole.spec.orders), moments)
        estimates = Average.merge(
            estimates, Average.from_estimates(new_estimates, repeats)
        )
        new_means = plan.evaluate("mean", moments)
        means = Average.merge(means, Average.from_estimates(new_means, repeats))
    weights = None
    sizes = np.full((1, 1), float(n_blocks * size))
    if counts is not None:
        weights = counts.repeat(size, axis=1)[:, None]
        sizes = weights.sum(axis=2)
    together = rows.reshape(n_columns, 1, -1)
    if whole.spec.omission is Omission.BY_ROW and (missing := np.isnan(together)).any():
        # These are in columns that no entry names.
        weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
    states = [
        state.rearranged(lambda array: array[..., None])
        for state in window_moments(whole.parts, together, scratch, weights)
    ]
    threads.advance(n_blocks * size)
    sample = Sample(whole, states, Runs(sizes[..., None]))
    return BlockedSample(sample, rows[:, 0, :0], estimates, means)
