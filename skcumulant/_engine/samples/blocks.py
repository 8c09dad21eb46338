"""A sample whose estimate is the average of those of its blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table, require_real
from ..._moments.kernels import TILE
from ..._moments.layout import Scratch
from ..._moments.state import Central, central_forms
from ..._moments.windows import window_moments
from ..._util.arrays import SLAB, Array, is_finite, spans
from ..._util.threads import Threads
from ..average import Average
from ..formulas.plan import Plan
from ..ranges import OutOfRange, check_sizes
from ..spec import Omission, Spec
from .assignment import Place
from .observations import Observations
from .sample import Cumulants, Sample


class Blocks(NamedTuple):
    """Rows (columns, blocks, size), and how often each block counts, if not once."""

    rows: Array
    #: (1 or columns, blocks)
    counts: Array | None


class BlockCutter:
    """Holds the rows (columns, rows) that fill no block yet.

    With ``by_column``, each column closes up over its missing values, and NaN pads the
    shorter columns of ``remainder``.
    """

    def __init__(self, block_size: int, remainder: Array, *, by_column: bool) -> None:
        self.block_size = block_size
        self.remainder = remainder
        self.by_column = by_column

    def cut_all(self, observations: Observations) -> Iterator[Blocks]:
        """Yield the full blocks of a sample. A row of count k stands k times."""
        table = observations.table
        n_rows, n_columns = table.shape
        if table.weights is not None and (table.weights % 1).any():
            raise ValueError(
                "With block_size, sample_weight must hold whole counts, since blocks "
                "are cut from the repeated rows. Round them, or set block_size=None."
            )
        step = max(self.block_size, SLAB // n_columns)
        for slab in spans(n_rows, step):
            data, weights = observations.kept(slab)
            if weights is None:
                yield from self.cut(data)
            elif weights.size:
                # Whole blocks within one row's repeats are alike, and so only counted.
                size = self.block_size
                repeats = weights.max(axis=0)
                n_alike = (repeats // size - 1).clip(min=0)
                yield from self._constant(data, n_alike, step // size)
                # The other repeats are spelt out, a piece at a time.
                ends = np.where(n_alike, repeats % size + size, repeats).cumsum()
                for span in spans(int(ends[-1]), step):
                    repeated = ends.searchsorted(
                        np.arange(span.start, span.stop), "right"
                    )
                    yield from self.cut(data[:, repeated])

    def _constant(self, data: Array, counts: Array, step: int) -> Iterator[Blocks]:
        """Yield, for each row, a block of nothing else that counts so many times."""
        heavy = np.flatnonzero(counts)
        for span in spans(len(heavy), step):
            rows = data[:, heavy[span]]
            repeats = counts[None, heavy[span]]
            if self.by_column:
                repeats = np.where(np.isnan(rows), 0, repeats)
            rows = rows.astype(self.remainder.dtype)[..., None]
            yield Blocks(rows.repeat(self.block_size, axis=2), repeats)

    def cut(self, data: Array) -> list[Blocks]:
        """Add rows (columns, rows), and return the blocks that they fill, if any."""
        size = self.block_size
        data = np.concatenate(
            [self.remainder, data], axis=1, dtype=self.remainder.dtype
        )
        if self.by_column:
            # Move each column's gaps to its end, and keep what its blocks leave over.
            missing = np.isnan(data)
            data = np.take_along_axis(
                data, missing.argsort(axis=1, kind="stable"), axis=1
            )
            n_full, n_left = np.divmod((~missing).sum(axis=1, keepdims=True), size)
            steps = np.arange(n_left.max())
            at = np.minimum(n_full * size + steps, data.shape[1] - 1)
            left = np.take_along_axis(data, at, axis=1)
            self.remainder = np.where(steps < n_left, left, np.nan)
            n_blocks = int(n_full.max())
            valid = (np.arange(n_blocks) < n_full).astype(float)
        else:
            n_blocks = data.shape[1] // size
            valid = None
            self.remainder = data[:, n_blocks * size :].copy()
        full = data[:, : n_blocks * size].reshape(len(data), n_blocks, size)
        return [Blocks(full, valid)] if n_blocks else []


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
    def from_table(
        cls, spec: Spec, table: Table, threads: Threads, remainder: Array
    ) -> "BlockedSample":
        """Return the blocks that some rows fill, after an earlier remainder."""
        cutter = block_cutter(spec, remainder)
        blocks = cutter.cut_all(Observations.from_table(spec, table))
        try:
            filled = cls.empty(spec)._with_blocks(blocks, threads)
        except OutOfRange:
            table.check_policy(spec.nan_policy)
            raise
        means = [state.means for state in filled.sample.totals]
        if not all(map(is_finite, [cutter.remainder, *means])):
            table.check_policy(spec.nan_policy)
        check_sizes(cutter.remainder, spec.degree)
        return replace(filled, remainder=cutter.remainder)

    def update(self, chunks: Chunks, threads: Threads) -> "BlockedSample":
        """Add rows, or refuse their values."""
        if not self.spec.is_complex:
            require_real(chunks.table, "ComplexCumulantEstimator")
        new = chunks.reduce(
            partial(BlockedSample.from_table, self.spec),
            BlockedSample.continued_by,
            threads,
            title=f"Moments of {chunks.table.name}",
            start=self.remainder,
            carry=partial(_remainder_after, self.spec),
        )
        return self.continued_by(new)

    def continued_by(self, other: "BlockedSample") -> "BlockedSample":
        """Append blocks that started with this remainder."""
        return BlockedSample(
            self.sample.merge(other.sample),
            other.remainder,
            Average.merge(self.estimates, other.estimates, _count_runs(self.spec)),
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


def _remainder_after(spec: Spec, table: Table, remainder: Array) -> Array:
    cutter = block_cutter(spec, remainder)
    for _ in cutter.cut_all(Observations.from_table(spec, table)):
        pass
    return cutter.remainder


def _count_runs(spec: Spec) -> int:
    """Return the runs of the blocks' estimates. Only the default variance has any."""
    return spec.n_runs if spec.variance == "auto" else 1


def _from_blocks(whole: Plan, threads: Threads, blocks: Blocks) -> BlockedSample:
    """Estimate on each block, and accumulate the moments of all their rows together."""
    rows, counts = blocks
    n_columns, n_blocks, size = rows.shape
    spec = whole.spec
    plan = whole.block_plan
    n_runs = _count_runs(spec)
    scratch = Scratch()
    estimates = None
    means = None
    for span in spans(n_blocks, TILE // plan.n_sums):
        moments = central_forms(window_moments(plan.parts, rows[:, span], scratch))
        repeats = None if counts is None else counts[:, span]
        found = plan.evaluate(max(spec.orders), moments)
        new_estimates = Average.from_estimates(found, repeats, n_runs)
        estimates = Average.merge(estimates, new_estimates, n_runs)
        new_means = plan.evaluate("mean", moments)
        means = Average.merge(means, Average.from_estimates(new_means, repeats))

    weights = None
    if counts is not None:
        rows = np.where(counts[..., None] > 0, rows, np.nan)
        weights = counts.max(axis=0).repeat(size)
    together = rows.reshape(n_columns, -1)
    table = Table(
        lambda which: together[:, which],
        together.shape[::-1],
        [together.dtype] * n_columns,
        "X",
        weights=weights,
    )
    sample = Sample.unchecked(whole, Place(), table, Threads())
    threads.advance(n_blocks * size)
    return BlockedSample(sample, rows[:, 0, :0], estimates, means)
