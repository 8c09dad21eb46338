"""Cut a stream into blocks of equal length."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import SLAB, Array, spans
from .observations import Observations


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
