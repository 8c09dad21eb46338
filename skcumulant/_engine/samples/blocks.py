"""Cut a stream into blocks of equal length, and average their estimates."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..._data.table import Table
from ..._moments.layout import Part, Scratch
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments
from ..._moments.windows import window_moments
from ..._util.arrays import SLAB, Array, spans
from ..spec import Spec


@dataclass(frozen=True, eq=False)
class Average:
    """The count, mean and scatter of the blocks' estimates, entry by entry."""

    moments: Moments

    @staticmethod
    def part(n_entries: int, *, is_complex: bool) -> Part:
        """Return the sums that are kept of each entry."""
        layout = PowerSums((1, 1) if is_complex else (2, 0), is_complex)
        return Part(layout, np.arange(n_entries)[None])

    @classmethod
    def from_estimates(cls, estimates: Array, counts: Array | None = None) -> "Average":
        """Sum up estimates (entries, blocks), each as often as ``counts`` says."""
        part = cls.part(len(estimates), is_complex=np.iscomplexobj(estimates))
        weights = None if counts is None else counts[:, None]
        return cls(window_moments([part], estimates[:, None], Scratch(), weights)[0])

    @staticmethod
    def joined(first: "Average | None", second: "Average | None") -> "Average | None":
        """Pool two averages, either of which may be missing."""
        if not (first and second):
            return first or second
        return Average(first.moments.merge(second.moments).regrouped([0]))

    @property
    def n_blocks(self) -> Array:
        """The blocks behind each entry."""
        return self.moments.counts[:, 0]

    @cached_property
    def mean(self) -> Array:
        """The mean of the estimates."""
        return self.moments.means[0, :, 0]

    @cached_property
    def variance(self) -> Array:
        """The variance of that mean, by the scatter of the estimates."""
        scatter = self.moments.central().values[-1, :, 0].real
        # Overflow leaves NaN in the scatter alone; a missing value in the mean too.
        scatter = np.where(np.isnan(scatter) & np.isfinite(self.mean), np.inf, scatter)
        return scatter.clip(min=0) / (self.n_blocks - 1)


@dataclass(frozen=True, eq=False)
class BlockAverage:
    """What a stream keeps of its blocks. The averages are None before the first."""

    #: The rows that fill no block yet, (columns, rows).
    waiting: Array
    estimates: Average | None
    #: Of the blocks' means, for the check that little variance lies between them.
    means: Average | None

    @staticmethod
    @lru_cache(maxsize=16)
    def empty(spec: Spec) -> "BlockAverage":
        """Return that of no rows."""
        dtype = np.complex128 if spec.is_complex else np.float64
        return BlockAverage(np.empty((spec.n_columns, 0), dtype), None, None)

    def merge(self, other: "BlockAverage") -> "BlockAverage":
        """Append blocks that started with the rows that wait here."""
        return BlockAverage(
            other.waiting,
            Average.joined(self.estimates, other.estimates),
            Average.joined(self.means, other.means),
        )


class Blocks(NamedTuple):
    """Rows (columns, blocks, size), and how often each block counts, if not once."""

    rows: Array
    #: (1 or columns, blocks)
    counts: Array | None


class BlockCutter:
    """Holds the rows (columns, rows) that fill no block yet.

    With ``by_column``, each column closes up over its missing values, and NaN pads the
    shorter columns of ``waiting``.
    """

    def __init__(self, block_size: int, waiting: Array, *, by_column: bool) -> None:
        self.block_size = block_size
        self.waiting = waiting
        self.by_column = by_column

    def cut_all(self, table: Table) -> Iterator[Blocks]:
        """Yield the full blocks of a sample. A row of count k stands k times."""
        n_rows, n_columns = table.shape
        if table.weights is not None and (table.weights % 1).any():
            raise ValueError(
                "With block_size, sample_weight must hold whole counts, since blocks "
                "are cut from the repeated rows. Round them, or set block_size=None."
            )
        step = max(self.block_size, SLAB // n_columns)
        for slab in spans(n_rows, step):
            data, weights = table.sample(slab)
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
            rows = rows.astype(self.waiting.dtype)[..., None]
            yield Blocks(rows.repeat(self.block_size, axis=2), repeats)

    def cut(self, data: Array) -> list[Blocks]:
        """Add rows (columns, rows), and return the blocks that they fill, if any."""
        size = self.block_size
        data = np.concatenate([self.waiting, data], axis=1, dtype=self.waiting.dtype)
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
            self.waiting = np.where(steps < n_left, left, np.nan)
            n_blocks = int(n_full.max())
            valid = (np.arange(n_blocks) < n_full).astype(float)
        else:
            n_blocks = data.shape[1] // size
            valid = None
            self.waiting = data[:, n_blocks * size :].copy()
        full = data[:, : n_blocks * size].reshape(len(data), n_blocks, size)
        return [Blocks(full, valid)] if n_blocks else []
