"""Cut a signal into segments as it comes, and hand them out in whole blocks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.table import Table
from .._util.arrays import SLAB, Array, spans
from .grid import Grid

#: A signal with fewer blocks than this may get shorter ones, for steadier error bars.
ENOUGH_BLOCKS = 10


@dataclass(eq=False)
class Segments:
    """What waits for more of the signal."""

    #: The samples from the next segment's start on, (channels, samples).
    tail: Array
    #: The segments that are in no block yet, (channels, segments, samples).
    waiting: Array
    n_cut: int = 0

    @classmethod
    def empty(cls, grid: Grid) -> "Segments":
        """Return the state before any samples."""
        dtype = np.complex128 if grid.is_complex else np.float64
        n_used = len(grid.used_channels)
        return cls(
            np.empty((n_used, 0), dtype), np.empty((n_used, 0, len(grid.window)), dtype)
        )

    def blocks(self, grid: Grid, table: Table) -> Iterator[Array]:
        """Take in a table, and yield (channels, blocks, segments, samples)."""
        size = grid.block_size * grid.n_phases
        for new in self._segments(grid, table):
            if grid.omits:
                new = new[:, ~np.isnan(new).any(axis=(0, 2))]
            held = np.concatenate([self.waiting, new], axis=1, dtype=self.waiting.dtype)
            # By default the last block waits, so that those left over can join it.
            n_blocks = held.shape[1] // size - grid.is_stationary
            if not self.n_cut and n_blocks < (
                ENOUGH_BLOCKS if grid.is_stationary else 2
            ):
                n_blocks = 0
            n_cut = max(0, n_blocks) * size
            self.waiting, self.n_cut = held[:, n_cut:].copy(), self.n_cut + n_cut
            if n_cut:
                yield held[:, :n_cut].reshape(len(held), n_blocks, size, -1)

    def _segments(self, grid: Grid, table: Table) -> Iterator[Array]:
        """Yield (channels, segments, samples). None reaches across an epoch's edge."""
        length, is_epochs = len(grid.window), len(table.shape) == 3
        step = length - grid.noverlap
        row_size = grid.n_phases * int(np.prod(table.shape[1:]))
        for slab in spans(
            table.shape[0], max(SLAB // row_size, 1 if is_epochs else length)
        ):
            data = table.read(slab)[grid.used_channels]
            if is_epochs:
                self.tail = self.tail[:, :0]
            else:
                data = np.concatenate([self.tail, data], axis=1, dtype=self.tail.dtype)
                count = max(0, (data.shape[1] - length) // step + 1)
                self.tail, data = data[:, count * step :].copy(), data[:, None]
            if data.shape[-1] >= length:
                windows = sliding_window_view(data, length, axis=-1)[:, :, ::step]
                yield windows.reshape(len(data), -1, length)
