"""The state of a polyspectrum: one stream, or one for each channel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from .._data.recordings import Recordings, require_long_epochs
from .._data.table import Table, count_samples, require_real
from .._engine.ranges import OutOfRange, check_sizes, renumbered
from .._util.arrays import SLAB, Array, spans
from .._util.memory import Need
from .._util.threads import Threads
from .grid import Grid
from .segments import Segments
from .stream import Stream

#: The bytes for each cell or sample: its sums in all runs, and room to work.
BYTES_EACH = 1000
# With several channels, so many slabs are read at once, so that each gets enough.
_MOST_SLABS = 8


def spectrum_settings(grid: Grid, nperseg: int, n_streams: int) -> dict[str, Any]:
    """Return what must not change in a stream, under the names of the parameters."""
    return grid.settings() | {
        "nperseg": nperseg,
        "channels": (grid.channels, n_streams),
    }


def spectrum_need(grid: Grid, n_streams: int) -> Need:
    """Estimate the memory that so many spectra take."""
    n_cells = len(grid.axis) if grid.is_vector else len(grid.axis) ** 2
    return Need(
        BYTES_EACH * n_streams * (n_cells + grid.nperseg * grid.n_phases),
        f"A spectrum on {len(grid.axis)} frequencies, {n_streams} time(s) over,",
        "Lower nperseg or f_max, or noverlap; set entries='diagonal'; or name the "
        "channels.",
    )


@dataclass(frozen=True, eq=False)
class SpectrumState:
    """Several streams each take one channel, and a single one those of the grid."""

    grid: Grid
    #: As it was asked for. The grid of a short signal has shorter segments.
    nperseg: int
    streams: list[Stream]
    n_samples: int = 0

    @classmethod
    def empty(cls, grid: Grid, nperseg: int, n_streams: int) -> "SpectrumState":
        """Return the state of no samples."""
        return cls(
            grid, nperseg, [Stream.starting(grid, Segments.empty(grid))] * n_streams
        )

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return spectrum_settings(self.grid, self.nperseg, len(self.streams))

    @property
    def have_enough(self) -> list[bool]:
        """Whether each stream would have error bars, if the signal ended here."""
        return [each.sums.has_enough(self.grid, each.segments) for each in self.streams]

    def channels_of(self, stream: int) -> list[int]:
        """Return the columns of X that a stream reads."""
        return [stream] if len(self.streams) > 1 else self.grid.used_channels

    def need(self, piece: Recordings | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add a piece."""
        return spectrum_need(self.grid, len(self.streams))

    def update(self, piece: Recordings, threads: Threads) -> "SpectrumState":
        """Return the state after a piece, or refuse its values."""
        require_long_epochs(piece, self.grid.nperseg, "Lower nperseg.")
        if not self.grid.is_complex:
            remedy = "a stream that is complex from its first piece"
            require_real(piece.chunks.table, remedy)
        # Only this much travels to where the chunks lie.
        blank = SpectrumState.empty(self.grid, self.nperseg, len(self.streams))
        new = piece.one_by_one().reduce(
            partial(_from_table, blank),
            SpectrumState._continued,
            threads,
            title="Spectra",
            start=[each.segments for each in self.streams],
            carry=partial(_segments_after, blank),
        )
        new._check_unevaluated()
        return self._continued(new)

    def merge(self, other: "SpectrumState", threads: Threads) -> "SpectrumState":
        """Return the state of two shards."""
        pairs = zip(self.streams, other.streams, strict=True)
        streams = [first.merge(second, self.grid, threads) for first, second in pairs]
        return replace(
            self, streams=streams, n_samples=self.n_samples + other.n_samples
        )

    def _continued(self, other: "SpectrumState") -> "SpectrumState":
        pairs = zip(self.streams, other.streams, strict=True)
        streams = [first.continued_by(second, self.grid) for first, second in pairs]
        return replace(
            self, streams=streams, n_samples=self.n_samples + other.n_samples
        )

    def _check_unevaluated(self) -> None:
        """Refuse values that no result may meet yet, and that would spoil them all."""
        for at, stream in enumerate(self.streams):
            segments = stream.segments
            held = segments.tail, segments.waiting, np.atleast_1d(stream.levels.peak)
            with renumbered(self.channels_of(at)):
                for values in held:
                    check_sizes(values, 2 * self.grid.order)


def _slabs(grid: Grid, table: Table, n_streams: int) -> Iterator[Array]:
    row_size = grid.n_phases * prod(table.shape[1:])
    fewest_rows = 1 if len(table.shape) == 3 else grid.nperseg
    n_rows = max(SLAB * min(n_streams, _MOST_SLABS) // row_size, fewest_rows)
    return map(table.read, spans(table.shape[0], n_rows))


def _some_channels(data: Array, channels: list[int]) -> Array:
    return data if len(channels) == len(data) else data[channels]


def _segments_after(
    blank: SpectrumState, table: Table, before: list[Segments]
) -> list[Segments]:
    segments = [replace(each) for each in before]
    for data in _slabs(blank.grid, table, len(segments)):
        for at, each in enumerate(segments):
            each.cut_blocks(blank.grid, _some_channels(data, blank.channels_of(at)))
    return segments


def _from_table(
    blank: SpectrumState, table: Table, threads: Threads, before: list[Segments]
) -> SpectrumState:
    grid = blank.grid
    remedy = "Fill them, or set nan_policy='omit'."
    table.check_values(allow_nan=grid.omits, remedy=remedy)
    streams = [Stream.starting(grid, each) for each in before]
    for data in _slabs(grid, table, len(streams)):
        for at, stream in enumerate(streams):
            channels = blank.channels_of(at)
            blocks = stream.segments.cut_blocks(grid, _some_channels(data, channels))
            try:
                streams[at] = stream.with_blocks(grid, blocks, threads)
            except OutOfRange:
                raise OutOfRange(channels) from None
        threads.advance(data[0].size)
    return replace(blank, streams=streams, n_samples=count_samples(table.shape))
