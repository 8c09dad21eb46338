"""What is kept of one spectrum's segments so far, and how more are added."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.average import Average
from .._util.arrays import Array, spans
from .._util.threads import Threads
from .continued import Continued
from .grid import Grid
from .segments import Centred, Segments, centred_segments
from .spectrum import Spectrum
from .sums import Blockwise, Pooled, SegmentBatch, Sums

# The values, blocks times cells or samples, that are computed at once.
_BATCH = 1 << 17


def kind_of_sums(grid: Grid) -> type[Sums]:
    """Return what a grid's spectrum keeps."""
    if grid.pools_segments:
        return Pooled
    return Continued if grid.is_stationary else Blockwise


@dataclass(frozen=True, eq=False)
class Levels:
    """What the checks need of some segments."""

    #: The mean and then the variance of each channel, over the segments.
    average: Average | None = None
    #: The largest deviation of each channel.
    peak: Any = 0

    @classmethod
    def from_segments(cls, centred: Centred) -> "Levels":
        """Sum up some segments."""
        deviations, means = centred
        variances = np.vecdot(deviations, deviations).real / deviations.shape[-1]
        peak = np.sqrt(variances.max(axis=1))
        if not peak.all():
            # The squares may have underflowed.
            peak = np.abs(deviations).max(axis=(1, 2))
        peak = np.maximum(peak, np.abs(means - means[:, :1]).max(axis=1))
        return cls(Average.from_estimates(np.vstack([means, variances])), peak)

    def merge(self, other: "Levels") -> "Levels":
        """Pool those of two sets of segments."""
        average = Average.merge(self.average, other.average)
        return Levels(average, np.maximum(self.peak, other.peak))


@dataclass(frozen=True, eq=False)
class Stream:
    """The state of one spectrum."""

    segments: Segments
    sums: Sums
    levels: Levels

    @classmethod
    def starting(cls, grid: Grid, segments: Segments) -> "Stream":
        """Return the stream that holds nothing but a copy of what waits."""
        return cls(replace(segments), kind_of_sums(grid)(), Levels())

    def continued_by(self, other: "Stream", grid: Grid) -> "Stream":
        """Append a stream that started with the segments that wait here."""
        return Stream(
            other.segments,
            self.sums.merge(other.sums, grid),
            self.levels.merge(other.levels),
        )

    def merge(self, other: "Stream", grid: Grid, threads: Threads) -> "Stream":
        """Append a shard. What waits in both may fill more blocks."""
        segments = self.segments.beside(other.segments)
        later = other.sums.moved(grid, other.segments, self.segments)
        joined = self.continued_by(Stream(segments, later, other.levels), grid)
        return joined.with_blocks(grid, segments.take_blocks(grid), threads)

    def with_blocks(self, grid: Grid, blocks: Array, threads: Threads) -> "Stream":
        """Add the blocks (channels, blocks, segments, samples) that were just cut."""
        segments = self.segments
        _, n_blocks, size, _ = blocks.shape

        def sum_up(span: slice) -> Stream:
            start = segments.n_cut - (n_blocks - span.start) * size
            centred = centred_segments(blocks[:, span])
            batch = SegmentBatch(blocks[:, span], centred, start, segments)
            return Stream(
                segments,
                self.sums.from_blocks(grid, batch),
                Levels.from_segments(centred),
            )

        n_results = self.sums.results_per_block(grid, segments)
        batches = spans(n_blocks, max(4, _BATCH // max(n_results, size * grid.nperseg)))
        total = self
        for at_once in spans(len(batches), 4 * threads.n_threads):
            for new in threads.map(sum_up, batches[at_once]):
                total = total.continued_by(new, grid)
        return total

    def completed(self, grid: Grid) -> "Stream":
        """Return a stream that has enough, as if the signal ended here."""
        segments = self.segments
        if segments.n_cut and not grid.is_stationary:
            # Segments that fill no block are not used.
            return self
        waiting = segments.waiting[:, None]
        rest = SegmentBatch(
            waiting, centred_segments(waiting), segments.n_cut, segments
        )
        levels = self.levels.merge(Levels.from_segments(rest.centred))
        return Stream(segments, self.sums.completed(grid, rest), levels)

    def spectrum(self, grid: Grid) -> Spectrum:
        """Return the estimates of a stream that is completed."""
        return self.sums.spectrum(grid, self.segments)
