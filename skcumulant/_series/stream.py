"""What is kept of a signal's segments so far, and the spectrum that follows from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from math import prod
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table
from .._engine.blocks import Average
from .._engine.ranges import OutOfRange
from .._engine.run_sums import LeftOut, RunSums, run_length
from .._util.arrays import SLAB, Array, spans
from .._util.threads import Threads
from .block_spectra import added_power, estimate_blocks, kurtosis_terms, without_level
from .grid import Grid
from .pooled import pooled_spectrum, sum_layout
from .segments import ENOUGH_BLOCKS, Segments
from .spectrum import Spectrum, bicoherence, spectral_kurtosis

# The values, blocks times cells or samples, that are computed at once.
_BATCH = 1 << 17
# With several channels, so many slabs are read at once, so that each gets enough.
_MOST_SLABS = 8


@dataclass(frozen=True, eq=False)
class Stream:
    """The state of one spectrum."""

    segments: Segments
    #: Sums over runs: all that a pooled spectrum needs, or else those of the kurtosis.
    runs: RunSums = field(default_factory=RunSums)
    #: Unless the segments are pooled: the blocks' estimates, and the bicoherence's
    #: sums.
    blocks: Average | None = None
    coherence: Any = 0
    #: The mean and then the variance of each channel, over the segments.
    levels: Average | None = None
    #: The largest deviation of each channel.
    peak: Any = 0

    def followed_by(self, other: "Stream", grid: Grid) -> "Stream":
        """Append a stream that started with the segments that wait here."""
        return Stream(
            segments=other.segments,
            runs=self.runs.followed_by(other.runs, grid.block_length),
            blocks=Average.joined(self.blocks, other.blocks),
            coherence=self.coherence + other.coherence,
            levels=Average.joined(self.levels, other.levels),
            peak=np.maximum(self.peak, other.peak),
        )

    def completed(self, grid: Grid) -> "Stream | None":
        """Return the stream as if the signal ended here, or None if it is too short."""
        segments = self.segments
        n_channels, n_waiting, _ = segments.waiting.shape
        size = grid.block_length
        if segments.n_cut and not grid.is_stationary:
            return self if self.blocks and self.blocks.n_blocks[0] > 1 else None
        if not segments.n_cut:
            if n_waiting < grid.min_segments:
                return None
            size = _short_block_length(grid, n_waiting)
        n_blocks = n_waiting // size
        if grid.is_stationary:
            # The last block takes the segments that are left over.
            n_blocks -= 1
        n_even = n_blocks * size
        waiting = segments.waiting[:, None]
        centred = _centred(waiting)
        total = self.followed_by(_with_levels(segments, centred), grid)
        if grid.pools_segments:
            edges = [*range(0, n_even + 1, size), n_waiting]
            runs = _pooled_runs(grid, segments, centred, edges, segments.n_cut)
            return replace(total, runs=self.runs.followed_by(runs, size))
        waiting = without_level(grid, waiting)
        excess = added_power(grid, n_waiting)
        even = waiting[:, 0, :n_even].reshape(n_channels, n_blocks, size, grid.nperseg)
        if n_blocks:
            first = _by_blocks(grid, segments, even, segments.n_cut, excess=excess)
            total = replace(
                total.followed_by(first, grid),
                runs=self.runs.followed_by(first.runs, size),
            )
        if grid.is_stationary:
            last = waiting[:, :, n_even:]
            total = total.followed_by(
                _by_blocks(
                    grid, segments, last, 0, excess=excess, weight=last.shape[2] / size
                ),
                grid,
            )
        return total

    def spectrum(self, grid: Grid) -> Spectrum:
        """Return the estimates of a stream that is complete."""
        if grid.pools_segments:
            return pooled_spectrum(grid, self.runs, self.segments)
        assert self.blocks
        found = Spectrum.blank(grid, n_blocks=float(self.blocks.n_blocks[0]))
        found.cumulant[:] = self.blocks.mean
        found.variance[:] = self.blocks.variance
        if grid.order == 3:
            found.bicoherence[:] = bicoherence(self.coherence)
        if grid.order == 4:
            # That of the covariance of two powers, each exponential for Gaussian noise.
            found.skewness[:] = 4 / np.sqrt(grid.block_size)
        # The runs lack the start of a stream that was saved without them.
        if self.runs and self.runs.starts[0] == 0:
            samples = LeftOut(self.runs)
            cumulant, *powers = (samples.means(itemgetter(term)) for term in range(5))
            ratios = spectral_kurtosis(cumulant, [power.real for power in powers])
            found.kurtosis[:] = ratios[:, 0]
            found.kurtosis_variance[:] = samples.variance(ratios)
        return found


def _short_block_length(grid: Grid, n_segments: int) -> int:
    """Return the segments in each block of a signal that is too short for full ones."""
    can_be_single = grid.pools_segments or (grid.is_stationary and grid.order < 4)
    n_wanted = ENOUGH_BLOCKS if can_be_single else 2
    # Blocks of a single overlapping segment would not be independent of each other.
    shortest = 2 if grid.n_phases > 1 else 1
    size = max(n_segments // grid.n_phases // n_wanted, shortest)
    return min(size, grid.block_size) * grid.n_phases


class _Centred(NamedTuple):
    """Segments (channels, segments, samples) less their means (channels, segments)."""

    deviations: Array
    means: Array


def _centred(blocks: Array) -> _Centred:
    """Centre each segment of (channels, blocks, segments, samples)."""
    # Differences from a sample keep their digits, and are zero in a constant segment.
    deviations = blocks - blocks[..., :1]
    offsets = deviations.mean(axis=-1)
    deviations -= offsets[..., None]
    means = blocks[..., 0] + offsets
    n_channels = len(blocks)
    return _Centred(
        deviations.reshape(n_channels, -1, blocks.shape[-1]),
        means.reshape(n_channels, -1),
    )


def _with_levels(segments: Segments, centred: _Centred) -> Stream:
    """Return the stream that holds only what the checks need of some segments."""
    deviations, means = centred
    variances = np.vecdot(deviations, deviations).real / deviations.shape[-1]
    peak = np.sqrt(variances.max(axis=1))
    if not peak.all():
        # The squares may have underflowed.
        peak = np.abs(deviations).max(axis=(1, 2))
    peak = np.maximum(peak, np.abs(means - means[:, :1]).max(axis=1))
    levels = Average.from_estimates(np.vstack([means, variances]))
    return Stream(segments, levels=levels, peak=peak)


def _pooled_runs(
    grid: Grid, segments: Segments, centred: _Centred, edges: list[int], start: int
) -> RunSums:
    """Sum the segments between the edges. The first has the place ``start``."""
    assert segments.origin is not None
    deviations, means = centred
    levels = means - segments.origin[:, None]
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
        if not np.isfinite(found).all():
            raise OutOfRange(grid.used_channels)
        sums.extend(found)
    return RunSums([start + edge for edge in edges[:-1]], sizes.tolist(), sums)


def _by_blocks(
    grid: Grid,
    segments: Segments,
    blocks: Array,
    start: int,
    *,
    excess: Array | float,
    weight: float = 1,
) -> Stream:
    """Estimate on each of (channels, blocks, segments, samples), whose level is gone.

    The estimates are divided by ``excess``, and each counts ``weight`` times.
    """
    cumulants, coherence = estimate_blocks(grid, blocks)
    cumulants = cumulants / excess
    average = Average.from_estimates(
        cumulants.T, None if weight == 1 else np.full((1, 1), weight)
    )
    if not (np.isfinite(average.moments.sums).all() and np.isfinite(coherence).all()):
        raise OutOfRange(grid.used_channels)
    runs = RunSums()
    if grid.order == 4 and not grid.is_stationary:
        _, n_blocks, size, _ = blocks.shape
        starts = list(range(start, start + n_blocks * size, size))
        runs = RunSums(
            starts,
            [size] * n_blocks,
            list(size * kurtosis_terms(grid, blocks, cumulants)),
        )
    return Stream(segments, runs, average, coherence)


def _with_blocks(total: Stream, grid: Grid, blocks: Array) -> Stream:
    """Add the blocks (channels, blocks, segments, samples) that have just been cut."""
    segments = total.segments
    _, n_blocks, size, _ = blocks.shape
    length = run_length(segments.n_cut, size)
    n_results = grid.cells.shape[1]
    if grid.pools_segments:
        n_results = n_results * size // length
    per_block = max(n_results, size * grid.nperseg)
    for span in spans(n_blocks, max(4, _BATCH // per_block)):
        batch = blocks[:, span]
        start = segments.n_cut - (n_blocks - span.start) * size
        centred = _centred(batch)
        new = _with_levels(segments, centred)
        if grid.pools_segments:
            count = batch.shape[1] * size
            edges = [0, *range(length - start % length, count, length), count]
            new = replace(new, runs=_pooled_runs(grid, segments, centred, edges, start))
        else:
            estimates = _by_blocks(
                grid,
                segments,
                without_level(grid, batch),
                start,
                excess=added_power(grid, size),
            )
            new = replace(estimates, levels=new.levels, peak=new.peak)
        total = total.followed_by(new, grid)
    return total


class Streams(NamedTuple):
    """The streams of one spectrum, or of each channel's own, and the samples added."""

    each: list[Stream]
    n_samples: int


def _pieces(grid: Grid, table: Table, n_streams: int) -> Iterator[tuple[int, Array]]:
    """Yield a table in pieces, each with the stream that it is for."""
    row_size = grid.n_phases * prod(table.shape[1:])
    fewest_rows = 1 if len(table.shape) == 3 else grid.nperseg
    n_rows = max(SLAB * min(n_streams, _MOST_SLABS) // row_size, fewest_rows)
    for slab in spans(table.shape[0], n_rows):
        data = table.read(slab)
        for at in range(n_streams):
            channels = [at] if n_streams > 1 else grid.used_channels
            yield at, data if len(channels) == len(data) else data[channels]


def _segments_after(grid: Grid, table: Table, before: list[Segments]) -> list[Segments]:
    segments = [replace(each) for each in before]
    for at, data in _pieces(grid, table, len(segments)):
        segments[at].cut_blocks(grid, data)
    return segments


def _from_table(
    grid: Grid, table: Table, threads: Threads, before: list[Segments]
) -> Streams:
    table.check_values(
        allow_nan=grid.omits, remedy="Fill them, or set nan_policy='omit'."
    )
    streams = [Stream(replace(each)) for each in before]
    for at, data in _pieces(grid, table, len(streams)):
        blocks = streams[at].segments.cut_blocks(grid, data)
        try:
            streams[at] = _with_blocks(streams[at], grid, blocks)
        except OutOfRange:
            raise OutOfRange([at] if len(streams) > 1 else grid.used_channels) from None
    return Streams(streams, table.as_rows().shape[0])


def _joined(grid: Grid, first: Streams, second: Streams) -> Streams:
    pairs = zip(first.each, second.each, strict=True)
    return Streams(
        [old.followed_by(new, grid) for old, new in pairs],
        first.n_samples + second.n_samples,
    )


def with_samples(streams: list[Stream], grid: Grid, chunks: Chunks) -> Streams:
    """Add the next samples, where they lie. Several streams each take one channel."""
    new = chunks.reduce(
        partial(_from_table, grid),
        partial(_joined, grid),
        Threads(),
        title="Spectra",
        start=[each.segments for each in streams],
        carry=partial(_segments_after, grid),
    )
    return _joined(grid, Streams(streams, 0), new)
