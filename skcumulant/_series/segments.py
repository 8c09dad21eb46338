"""Cut a signal into segments as it comes, and hand them out in whole blocks."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._moments.centre import find_centre
from .._util.arrays import Array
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
    #: The segments that have been handed out.
    n_cut: int = 0
    #: The mean of the first segment, (channels,). Sums are taken about this level.
    origin: Array | None = None
    #: The segments that follow each other within an epoch.
    n_in_a_row: float = np.inf

    @classmethod
    def empty(cls, grid: Grid) -> "Segments":
        """Return the state before any samples."""
        dtype = np.complex128 if grid.is_complex else np.float64
        n_used = len(grid.used_channels)
        return cls(
            tail=np.empty((n_used, 0), dtype),
            waiting=np.empty((n_used, 0, grid.nperseg), dtype),
        )

    def cut_blocks(self, grid: Grid, data: Array) -> Array:
        """Take in (channels, times) or (channels, epochs, times).

        Returns the blocks that are ready, as (channels, blocks, segments, samples).
        """
        new = self._cut_segments(grid, data)
        if grid.omits:
            new = new[:, ~np.isnan(new).any(axis=(0, 2))]
        held = new.astype(self.waiting.dtype, copy=False)
        if self.waiting.size:
            held = np.concatenate([self.waiting, held], axis=1)
        if self.origin is None and held.size:
            self.origin = find_centre(held[:, 0])

        n_blocks = held.shape[1] // grid.block_length
        fewest = 2
        if grid.is_stationary:
            # The last block waits, so that segments which are left over can join it.
            n_blocks = max(0, n_blocks - 1)
            fewest = ENOUGH_BLOCKS
        if not self.n_cut and n_blocks < fewest:
            n_blocks = 0
        n_ready = n_blocks * grid.block_length
        self.waiting = held[:, n_ready:].copy()
        self.n_cut += n_ready
        return held[:, :n_ready].reshape(
            len(held), n_blocks, grid.block_length, grid.nperseg
        )

    def _cut_segments(self, grid: Grid, data: Array) -> Array:
        """Return (channels, segments, samples). None reaches across an epoch's edge."""
        if data.ndim == 3:
            self.tail = self.tail[:, :0]
            self.n_in_a_row = grid.count_segments(data.shape[2])
        else:
            if self.tail.size:
                data = np.concatenate([self.tail, data], axis=1)
            next_start = grid.count_segments(data.shape[1]) * grid.step
            self.tail = data[:, next_start:].astype(self.tail.dtype)
            data = data[:, None]
        if data.shape[-1] < grid.nperseg:
            return self.waiting[:, :0]
        windows = sliding_window_view(data, grid.nperseg, axis=-1)[:, :, :: grid.step]
        return windows.reshape(len(data), -1, grid.nperseg)
