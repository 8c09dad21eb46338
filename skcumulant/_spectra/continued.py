"""Spectra from files of formats 1 and 2, which kept only their blocks' estimates.

Nothing here serves a new fit. Such a stream can only go on block by block.
"""

from dataclasses import dataclass
from typing import Self

from .._util.arrays import Array
from .block_spectra import without_level
from .grid import Grid
from .segments import ENOUGH_BLOCKS, Segments
from .sums import Blockwise, SegmentBatch, Sums, even_blocks, last_block_length


def _without_others_level(grid: Grid, blocks: Array) -> Array:
    """Take from each segment the level of the others in its block.

    That is independent of the segment, and so adds a little power but next to nothing
    of higher order.
    """
    if grid.detrend:
        return without_level(grid, blocks)
    # An offset would cost the means their digits.
    blocks = blocks - blocks[:, :, :1, :1]
    means = blocks.mean(axis=-1, keepdims=True)
    for phase in range(grid.n_phases):
        own = means[:, :, phase :: grid.n_phases]
        n_others = own.shape[2] - 1
        if n_others > 0:
            own[:] = (own.sum(axis=2, keepdims=True) - own) / n_others
    return blocks - means


def _added_power(grid: Grid, n_segments: int) -> Array | float:
    """Return the factor by which that level raises each cell of white noise."""
    n_others = n_segments / grid.n_phases - 1
    if grid.detrend or grid.order > 2 or not n_others:
        return 1.0
    return 1 + grid.leak[grid.band[grid.axis]] / n_others


@dataclass(frozen=True, eq=False)
class Continued(Blockwise):
    """A stationary spectrum from a file that kept only its blocks' estimates."""

    @classmethod
    def from_blocks(cls, grid: Grid, batch: SegmentBatch) -> Self:
        blocks = _without_others_level(grid, batch.blocks)
        excess = _added_power(grid, grid.block_length)
        return cls._estimated(grid, blocks, batch.start, excess)

    def has_enough(self, grid: Grid, segments: Segments) -> bool:
        return Sums.has_enough(self, grid, segments)

    def completed(self, grid: Grid, rest: SegmentBatch) -> Self:
        n_wanted = ENOUGH_BLOCKS if grid.order < 4 else 2
        size = last_block_length(grid, rest.segments, n_wanted)
        waiting = _without_others_level(grid, rest.blocks)
        excess = _added_power(grid, waiting.shape[2])
        # The last block takes the segments that are left over.
        n_even = waiting.shape[2] // size - 1
        total = self
        if n_even:
            even = self._estimated(grid, even_blocks(waiting, n_even, size), 0, excess)
            total = total.merge(even, grid)
        last = waiting[:, :, n_even * size :]
        weight = last.shape[2] / size
        return total.merge(self._estimated(grid, last, 0, excess, weight), grid)
