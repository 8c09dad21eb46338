"""Cut a signal into segments as it comes, and hand them out in whole blocks."""

from dataclasses import dataclass
from typing import NamedTuple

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
    #: The separate recordings that held a segment, and how many they held in all.
    n_epochs: float = 0
    n_in_epochs: float = 0

    @classmethod
    def empty(cls, grid: Grid) -> "Segments":
        """Return the state before any samples."""
        dtype = np.complex128 if grid.is_complex else np.float64
        n_used = len(grid.used_channels)
        return cls(
            tail=np.empty((n_used, 0), dtype),
            waiting=np.empty((n_used, 0, grid.nperseg), dtype),
        )

    @property
    def count(self) -> int:
        """The segments so far, in a block or not."""
        return self.n_cut + self.waiting.shape[1]

    @property
    def n_in_a_row(self) -> float:
        """The segments that follow each other without an edge, on average."""
        if not self.n_epochs:
            return self.count
        return min(self.count, self.n_in_epochs / self.n_epochs)

    def beside(self, other: "Segments") -> "Segments":
        """Join what waits in two shards, each of which is a recording of its own."""
        shards = [each for each in (self, other) if each.count]
        return Segments(
            tail=other.tail,
            waiting=np.concatenate([self.waiting, other.waiting], axis=1),
            n_cut=self.n_cut + other.n_cut,
            origin=other.origin if self.origin is None else self.origin,
            n_epochs=sum(each.n_epochs or 1 for each in shards),
            n_in_epochs=sum(each.n_in_epochs or each.count for each in shards),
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
        self.waiting = held
        return self.take_blocks(grid)

    def take_blocks(self, grid: Grid) -> Array:
        """Hand out the waiting segments that fill blocks, as ``cut_blocks`` does."""
        held = self.waiting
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
            if n_in_each := grid.count_segments(data.shape[2]):
                self.n_epochs += data.shape[1]
                self.n_in_epochs += data.shape[1] * n_in_each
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


class Centred(NamedTuple):
    """Segments (channels, segments, samples) less their means (channels, segments)."""

    deviations: Array
    means: Array


def centred_segments(blocks: Array) -> Centred:
    """Centre each segment of (channels, blocks, segments, samples)."""
    # Differences from a sample keep their digits, and are zero in a constant segment.
    deviations = blocks - blocks[..., :1]
    offsets = deviations.mean(axis=-1)
    deviations -= offsets[..., None]
    means = blocks[..., 0] + offsets
    n_channels = len(blocks)
    return Centred(
        deviations.reshape(n_channels, -1, blocks.shape[-1]),
        means.reshape(n_channels, -1),
    )
