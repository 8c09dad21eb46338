"""The running average of a signal's block spectra."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table
from .._engine.blocks import Average
from .._engine.ranges import OutOfRange
from .._moments.centre import find_centre
from .._util.arrays import Array, spans
from .._util.threads import Threads
from .coefficients import BlockSpectra, levelled
from .grid import Grid
from .segments import ENOUGH_BLOCKS, Segments

# The values, blocks times cells, that are computed at once.
_BATCH = 1 << 18


@dataclass(frozen=True, eq=False)
class Spectra:
    """What is kept of the blocks so far, and what waits for more."""

    segments: Segments
    blocks: Average | None = None
    #: The sums of the bicoherence.
    coherence: Any = 0
    #: The mean and then the variance of each channel, over the segments.
    levels: Average | None = None
    #: The largest range of each channel in a segment.
    peak: Any = 0
    n_samples: int = 0

    def followed_by(self, other: "Spectra") -> "Spectra":
        """Append spectra that started with the segments that wait here."""
        return Spectra(
            other.segments,
            Average.joined(self.blocks, other.blocks),
            self.coherence + other.coherence,
            Average.joined(self.levels, other.levels),
            np.maximum(self.peak, other.peak),
            self.n_samples + other.n_samples,
        )

    def extended(self, grid: Grid, chunks: Chunks) -> "Spectra":
        """Add the next samples, where they lie."""
        new = chunks.reduce(
            partial(_of_table, grid),
            Spectra.followed_by,
            Threads(),
            title="Spectra",
            start=self.segments,
            carry=partial(_segments_after, grid),
        )
        return self.followed_by(new)

    def completed(self, grid: Grid) -> "Spectra | None":
        """Return the spectra with the waiting segments, if they make two blocks."""
        waiting, phases = self.segments.waiting, grid.n_phases
        count, size = waiting.shape[1], grid.block_size
        if self.blocks and not grid.is_stationary:
            return self if self.blocks.n_blocks[0] > 1 else None
        if not self.blocks:
            if count < grid.min_segments:
                return None
            wanted = ENOUGH_BLOCKS if grid.is_stationary and grid.order < 4 else 2
            size = min(size, max(count // phases // wanted, 1 + (phases > 1)))
        size *= phases
        first = (
            (count // size - 1) * size if grid.is_stationary else count // size * size
        )
        segments, excess = levelled(grid, waiting[:, None])
        pieces = [
            segments[:, 0, :first].reshape(len(waiting), -1, size, waiting.shape[-1])
        ]
        pieces += [segments[:, :, first:]] * grid.is_stationary
        found = [
            _of_blocks(grid, self.segments, piece, excess, piece.shape[2] / size)
            for piece in pieces
            if piece.size
        ]
        return reduce(
            Spectra.followed_by, [_of_levels(self.segments, waiting), *found], self
        )


def _segments_after(grid: Grid, table: Table, before: Segments) -> Segments:
    segments = replace(before)
    for _ in segments.blocks(grid, table):
        pass
    return segments


def _of_table(grid: Grid, table: Table, threads: Threads, before: Segments) -> Spectra:
    table.check_values(
        allow_nan=grid.omits, remedy="Fill them, or set nan_policy='omit'."
    )
    segments = replace(before)
    total = Spectra(segments, n_samples=table.as_rows().shape[0])
    for blocks in segments.blocks(grid, table):
        total = total.followed_by(_of_levels(segments, blocks))
        per_block = max(grid.cells.shape[1], blocks[0, 0].size)
        for span in spans(blocks.shape[1], max(4, _BATCH // per_block)):
            total = total.followed_by(
                _of_blocks(grid, segments, *levelled(grid, blocks[:, span]))
            )
    return total


def _of_levels(segments: Segments, samples: Array) -> Spectra:
    samples = samples.reshape(len(samples), -1, samples.shape[-1])
    means = find_centre(samples)
    deviations = samples - means[..., None]
    variances = np.vecdot(deviations, deviations) / samples.shape[-1]
    peak = np.maximum(
        np.abs(deviations).max(axis=(1, 2)), np.abs(means - means[:, :1]).max(1)
    )
    return Spectra(
        segments, levels=Average.of(np.vstack([means, variances])), peak=peak
    )


def _of_blocks(
    grid: Grid,
    segments: Segments,
    blocks: Array,
    excess: Array | float,
    weight: float = 1,
) -> Spectra:
    """Estimate on (channels, blocks, segments, samples), each of this weight.

    Overlapping segments are dealt into sets that do not, as the estimators need.
    """
    estimates: Any = 0
    coherence: Any = 0
    for phase in range(grid.n_phases):
        spectra = BlockSpectra(grid, blocks[:, :, phase :: grid.n_phases])
        estimates = estimates + spectra.estimates() * (
            spectra.size / blocks.shape[2] / excess
        )
        coherence = coherence + (spectra.coherence_sums() if grid.order == 3 else 0)
    average = Average.of(estimates.T, None if weight == 1 else np.full((1, 1), weight))
    if not (np.isfinite(average.moments.sums).all() and np.isfinite(coherence).all()):
        raise OutOfRange(grid.used_channels)
    return Spectra(segments, average, coherence)
