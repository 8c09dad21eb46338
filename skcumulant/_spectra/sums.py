"""The two kinds of spectrum, which keep different sums of the same segments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from .._engine.average import Average
from .._engine.ranges import OutOfRange
from .._util.arrays import Array, is_finite
from .block_spectra import estimate_blocks, kurtosis_terms, without_level
from .grid import Grid
from .pooled import pooled_spectrum, sum_layout
from .run_sums import LeftOut, RunSums, doubling_length
from .segments import ENOUGH_BLOCKS, Centred, Segments
from .spectrum import Spectrum, bicoherence, spectral_kurtosis


class SegmentBatch(NamedTuple):
    """Some consecutive segments of a stream."""

    #: (channels, blocks, segments, samples)
    blocks: Array
    centred: Centred
    #: The place of the first in the stream.
    start: int
    #: What the stream's cutter knows by now.
    segments: Segments


class Sums(ABC):
    """What is kept of the segments that have been handed out. It never changes."""

    @classmethod
    @abstractmethod
    def from_blocks(cls, grid: Grid, batch: SegmentBatch) -> Self:
        """Return the sums of some full blocks."""

    @abstractmethod
    def merge(self, other: Self, grid: Grid) -> Self:
        """Append the sums of later segments."""

    @abstractmethod
    def moved(self, grid: Grid, own: Segments, earlier: Segments) -> Self:
        """Return these sums as they would be, had a shard come before them."""

    @abstractmethod
    def completed(self, grid: Grid, rest: SegmentBatch) -> Self:
        """Add the segments that wait, given as one block, as the signal's last."""

    @abstractmethod
    def spectrum(self, grid: Grid, segments: Segments) -> Spectrum:
        """Return the estimates of completed sums."""

    def has_enough(self, grid: Grid, segments: Segments) -> bool:
        """Tell whether a signal that ended here would have error bars."""
        return segments.n_cut > 0 or segments.count >= grid.min_segments

    @staticmethod
    def results_per_block(grid: Grid, segments: Segments) -> int:
        """Return how many values each block adds to the result of a batch."""
        return grid.cells.shape[1]


def last_block_length(grid: Grid, segments: Segments, n_wanted: int) -> int:
    """Return the segments in a block: fewer, if the signal is too short for any."""
    if segments.n_cut:
        return grid.block_length
    # Blocks of a single overlapping segment would not be independent of each other.
    shortest = 2 if grid.n_phases > 1 else 1
    size = max(segments.count // grid.n_phases // n_wanted, shortest)
    return min(size, grid.block_size) * grid.n_phases


@dataclass(frozen=True, eq=False)
class Pooled(Sums):
    """One estimate from all segments, whose products are summed over runs."""

    runs: RunSums = field(default_factory=RunSums)

    @classmethod
    def from_blocks(cls, grid: Grid, batch: SegmentBatch) -> Self:
        length = doubling_length(batch.segments.n_cut, grid.block_length)
        count = batch.centred.means.shape[1]
        edges = [0, *range(length - batch.start % length, count, length), count]
        return cls(_pooled_runs(grid, batch, edges))

    def merge(self, other: Self, grid: Grid) -> Self:
        return replace(self, runs=self.runs.merge(other.runs, grid.block_length))

    def moved(self, grid: Grid, own: Segments, earlier: Segments) -> Self:
        if own.origin is None or earlier.origin is None:
            return self
        runs = self.runs.later_by(earlier.n_cut)
        sums = [
            sum_layout(grid).raised(each, size, own.origin - earlier.origin)
            for each, size in zip(runs.sums, runs.sizes, strict=True)
        ]
        return replace(self, runs=replace(runs, sums=sums))

    def completed(self, grid: Grid, rest: SegmentBatch) -> Self:
        size = last_block_length(grid, rest.segments, ENOUGH_BLOCKS)
        n_waiting = rest.blocks.shape[2]
        # The last block takes the segments that are left over.
        edges = [*range(0, n_waiting - size + 1, size), n_waiting]
        runs = _pooled_runs(grid, rest, edges)
        return replace(self, runs=self.runs.merge(runs, size))

    def spectrum(self, grid: Grid, segments: Segments) -> Spectrum:
        return pooled_spectrum(grid, self.runs, segments)

    @staticmethod
    def results_per_block(grid: Grid, segments: Segments) -> int:
        length = doubling_length(segments.n_cut, grid.block_length)
        return grid.cells.shape[1] * grid.block_length // length


def _pooled_runs(grid: Grid, batch: SegmentBatch, edges: list[int]) -> RunSums:
    """Sum the segments between the edges."""
    origin = batch.segments.origin
    assert origin is not None
    deviations, means = batch.centred
    levels = means - origin[:, None]
    sizes = np.diff(edges)
    sums: list[Array] = []
    # Neighbours of the same length are summed side by side.
    changes = np.flatnonzero(np.diff(sizes)) + 1
    for first, stop in pairwise([0, *changes, len(sizes)]):
        own = slice(edges[first], edges[stop])
        shape = (len(levels), stop - first, sizes[first])
        found = sum_layout(grid).sum_pieces(
            deviations[:, own].reshape(*shape, -1), levels[:, own].reshape(shape)
        )
        if not is_finite(found):
            raise OutOfRange(grid.used_channels)
        sums.extend(found)
    return RunSums([batch.start + edge for edge in edges[:-1]], sizes.tolist(), sums)


@dataclass(frozen=True, eq=False)
class Blockwise(Sums):
    """An estimate from each block, and their average."""

    estimates: Average | None = None
    #: At order 3, the sums of ``coherence_products``, (3, cells).
    coherence: Any = 0
    #: At order 4, those of ``kurtosis_terms``.
    kurtosis: RunSums = field(default_factory=RunSums)

    @classmethod
    def from_blocks(cls, grid: Grid, batch: SegmentBatch) -> Self:
        return cls._estimated(grid, without_level(grid, batch.blocks), batch.start)

    @classmethod
    def _estimated(
        cls,
        grid: Grid,
        blocks: Array,
        start: int,
        excess: Array | float = 1.0,
        weight: float = 1,
    ) -> Self:
        """Estimate on blocks whose level is gone.

        The estimates are divided by ``excess``, and each counts ``weight`` times.
        """
        cumulants, coherence = estimate_blocks(grid, blocks)
        cumulants = cumulants / excess
        counts = None if weight == 1 else np.full((1, 1), weight)
        average = Average.from_estimates(cumulants.T, counts)
        if not all(
            np.isfinite(sums).all() for sums in (average.moments.sums, coherence)
        ):
            raise OutOfRange(grid.used_channels)
        if grid.order != 4 or grid.is_stationary:
            return cls(average, coherence)
        _, n_blocks, size, _ = blocks.shape
        starts = list(range(start, start + n_blocks * size, size))
        terms = size * kurtosis_terms(grid, blocks, cumulants)
        return cls(average, coherence, RunSums(starts, [size] * n_blocks, list(terms)))

    def merge(self, other: Self, grid: Grid) -> Self:
        return type(self)(
            Average.merge(self.estimates, other.estimates),
            self.coherence + other.coherence,
            self.kurtosis.merge(other.kurtosis, grid.block_length),
        )

    def moved(self, grid: Grid, own: Segments, earlier: Segments) -> Self:
        return replace(self, kurtosis=self.kurtosis.later_by(earlier.n_cut))

    def has_enough(self, grid: Grid, segments: Segments) -> bool:
        if not segments.n_cut:
            return super().has_enough(grid, segments)
        return bool(self.estimates and self.estimates.n_blocks[0] > 1)

    def completed(self, grid: Grid, rest: SegmentBatch) -> Self:
        if rest.segments.n_cut:
            return self
        size = last_block_length(grid, rest.segments, 2)
        waiting = without_level(grid, rest.blocks)
        return self._estimated(
            grid, even_blocks(waiting, waiting.shape[2] // size, size), 0
        )

    def spectrum(self, grid: Grid, segments: Segments) -> Spectrum:
        assert self.estimates
        found = Spectrum.blank(grid, n_blocks=float(self.estimates.n_blocks[0]))
        found.cumulant[:] = self.estimates.mean
        found.variance[:] = self.estimates.variance
        if grid.order == 3:
            found.bicoherence[:] = bicoherence(self.coherence)
        if grid.order == 4:
            # That of the covariance of two powers, each exponential for Gaussian noise.
            found.skewness[:] = 4 / np.sqrt(grid.block_size)
        # The runs lack the start of a stream that was saved without them.
        if self.kurtosis and sum(self.kurtosis.sizes) >= segments.n_cut:
            samples = LeftOut(self.kurtosis)
            cumulant, *powers = (samples.means(itemgetter(term)) for term in range(5))
            ratios = spectral_kurtosis(cumulant, [power.real for power in powers])
            found.kurtosis[:] = ratios[:, 0]
            found.kurtosis_variance[:] = samples.variance(ratios)
        return found


def even_blocks(waiting: Array, n_blocks: int, size: int) -> Array:
    """Cut the start of one long block into so many of one size."""
    n_channels, _, _, n_samples = waiting.shape
    return waiting[:, 0, : n_blocks * size].reshape(
        n_channels, n_blocks, size, n_samples
    )
