"""What ICA does with several recordings: mark their edges, and find their offsets."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.entry import as_chunks
from ..._data.recordings import Recordings
from ..._data.table import Table
from ..._moments.centre import complete_rows, find_centre
from ..._util.arrays import Array
from ..._util.threads import Threads
from .sensors import Sensors

#: Under the names "X" and "background".
Mixtures = dict[str, Recordings]
# Offsets hold this share of the variance in one direction. One slow source does that
# too, so they must also hold the second share in another.
_SHARES_OF_OFFSETS = 0.25, 0.1
# The means of shorter epochs hold much of the variance in any case.
_SHORTEST_EPOCH = 16


class IcaInput(NamedTuple):
    """The arguments of a fit, once they are validated."""

    mixtures: Mixtures
    #: If X came from MNE.
    sensors: Sensors | None = None


def _each(recordings: Recordings) -> list[Array]:
    """Return recordings of unequal lengths, each as (channels, times)."""
    epochs = recordings.split(recordings.chunks.table.read(slice(None)).T)
    return [epoch for epoch in epochs if epoch.size]


def separated_rows(recordings: Recordings) -> Chunks:
    """Lay several recordings end to end, each after a row of NaN."""
    lengths = recordings.lengths
    if lengths is None:
        return recordings.chunks.through(_separated_epochs)
    rows = recordings.chunks.table.read(slice(None)).astype(float)
    return as_chunks(np.insert(rows, lengths.cumsum() - lengths, np.nan, axis=1).T)


def centred(recordings: Recordings) -> Recordings:
    """Take from each of several recordings the mean of its complete rows."""
    if not recordings.are_several:
        return recordings
    if recordings.lengths is None:
        return replace(recordings, chunks=recordings.chunks.through(_centred_epochs))
    epochs = [epoch - _epoch_means(epoch)[:, None] for epoch in _each(recordings)]
    return replace(recordings, chunks=as_chunks(np.hstack(epochs).T))


class Between(NamedTuple):
    """The sum of the outer products of the epochs' means, each times its rows."""

    products: Any
    n_epochs: Any

    def plus(self, other: "Between") -> "Between":
        """Pool the epochs of two chunks."""
        return Between(self.products + other.products, self.n_epochs + other.n_epochs)

    def are_offsets(self, n_rows: float) -> bool:
        """Tell whether the means of white epochs hold too much of the variance."""
        if np.size(self.products) < 4 or n_rows < _SHORTEST_EPOCH * self.n_epochs:
            return False
        *_, second, first = np.linalg.eigvalsh(self.products / n_rows)
        # Two epochs can differ in only one direction.
        has_second = second > _SHARES_OF_OFFSETS[1] or self.n_epochs == 2
        return bool(first > _SHARES_OF_OFFSETS[0] and has_second)


def between_epochs(
    recordings: Recordings, forward: Array, origin: Array, threads: Threads
) -> Between:
    """Sum up the means of the epochs, in the basis ``forward @ (x - origin)``."""
    step = partial(_table_between, forward, origin)
    return recordings.one_by_one().reduce(step, Between.plus, threads, title="Offsets")


def _epoch_means(data: Array) -> Array:
    """Return the mean of the complete rows of (columns, ..., times)."""
    is_complete = complete_rows(data)
    return find_centre(data, None if is_complete.all() else is_complete)


def _centred_epochs(table: Table) -> Table:
    def read(epochs: slice | Array) -> Array:
        data = table.read(epochs)
        return data - _epoch_means(data)[..., None]

    # The values keep the rounding that they came with.
    return replace(table, read=read)


def _separated_epochs(table: Table) -> Table:
    n_epochs, n_columns, n_times = table.shape

    def read(epochs: slice | Array) -> Array:
        data = table.read(epochs).astype(float)
        return np.pad(data, ((0, 0), (0, 0), (1, 0)), constant_values=np.nan)

    return replace(table, read=read, shape=(n_epochs, n_columns, n_times + 1)).as_rows()


def _between(forward: Array, origin: Array, data: Array) -> Between:
    counts = complete_rows(data).sum(axis=-1)
    means = forward @ (_epoch_means(data) - origin[:, None])
    return Between((means * counts) @ means.conj().T, np.count_nonzero(counts))


def _table_between(
    forward: Array, origin: Array, table: Table, threads: Threads, _: None
) -> Between:
    total = Between(0, 0)
    for epochs in table.slabs():
        total = total.plus(_between(forward, origin, table.read(epochs)))
    return total


def with_gaps(recordings: Recordings, is_lost: Callable[[Array], Array]) -> Recordings:
    """Put gaps in the place of the rows that a function of (channels, ...) picks."""

    def prepare(table: Table) -> Table:
        def read(rows: slice | Array) -> Array:
            data = table.read(rows)
            return np.where(is_lost(data), np.nan, data)

        types = [each if each.kind == "f" else np.dtype(float) for each in table.dtypes]
        return replace(table, read=read, dtypes=types)

    return replace(recordings, chunks=recordings.chunks.through(prepare))
