"""Recordings of any form as plain rows, in which a row of NaN is a gap or an edge."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.containers import is_instance
from .._data.entry import as_chunks
from .._data.ragged import end_to_end
from .._data.table import Table
from .._moments.centre import complete_rows, find_centre
from .._util.arrays import Array
from .._util.threads import Threads


class Mixtures(NamedTuple):
    """Rows, epochs of one length or, with ``lengths``, the rows of ragged ones."""

    chunks: Chunks
    lengths: Array | None = None

    @property
    def has_epochs(self) -> bool:
        """Whether there are several recordings."""
        return self.lengths is not None or len(self.chunks.shape) == 3

    def as_rows(self, *, separated: bool) -> Chunks:
        """Lay the epochs end to end; if ``separated``, each after a row of NaN."""
        if not separated or not self.has_epochs:
            return self.chunks.through(Table.as_rows)
        if self.lengths is None:
            return self.chunks.through(_separated_epochs)
        rows = self.chunks.table.read(slice(None)).astype(float)
        starts = self.lengths.cumsum() - self.lengths
        return as_chunks(np.insert(rows, starts, np.nan, axis=1).T)

    def centred(self) -> "Mixtures":
        """Take from each epoch the mean of its complete rows."""
        if self.lengths is None:
            return Mixtures(self.chunks.through(_centred_epochs))
        centred = [epoch - _epoch_means(epoch)[:, None] for epoch in self._ragged()]
        return Mixtures(as_chunks(np.hstack(centred).T), self.lengths)

    def between_epochs(
        self, forward: Array, origin: Array, threads: Threads
    ) -> "Between":
        """Sum up the means of the epochs, in the basis ``forward @ (x - origin)``."""
        if self.lengths is None:
            step = partial(_table_between, forward, origin)
            return self.chunks.reduce(step, Between.plus, threads, title="Offsets")
        found = [_between(forward, origin, epoch[:, None]) for epoch in self._ragged()]
        return Between(*map(sum, zip(*found, strict=True)))

    def split(self, rows: Array) -> Any:
        """Give results (rows, columns) the form of ragged epochs, if X had it."""
        if self.lengths is None:
            return rows
        return np.split(rows.T, self.lengths.cumsum()[:-1], axis=1)

    def _ragged(self) -> list[Array]:
        assert self.lengths is not None
        epochs = self.split(self.chunks.table.read(slice(None)).T)
        return [epoch for epoch in epochs if epoch.size]


class Between(NamedTuple):
    """The sum of the outer products of the epochs' means, each times its rows."""

    products: Any
    n_epochs: Any

    def plus(self, other: "Between") -> "Between":
        """Pool the epochs of two chunks."""
        return Between(self.products + other.products, self.n_epochs + other.n_epochs)


def as_mixtures(X: Any, name: str = "X") -> Mixtures:
    """Check the shape and types of rows, of epochs, or of a list of recordings."""
    is_raw = is_instance(X, "mne.io", "BaseRaw")
    is_epochs = is_instance(X, "mne", "BaseEpochs")
    if is_raw or is_epochs or is_instance(X, "mne", "Evoked"):
        call = "get_data(picks='data')" + ("" if is_epochs else ".T")
        raise TypeError(
            f"{name} is an object of MNE. Pass its numbers, as in "
            f"{name}.copy().drop_channels({name}.info['bads']).{call}, and get an ICA "
            "of MNE back with to_mne(info)."
        )
    holds_objects = getattr(X, "dtype", None) == np.dtype(object)
    is_list = isinstance(X, list | tuple) or holds_objects
    if is_list and len(X) and np.ndim(next(iter(X))) == 2 and (joined := end_to_end(X)):
        rows, lengths = joined
        return Mixtures(as_chunks(rows, name), lengths)
    return Mixtures(as_chunks(X, name, allow_epochs=True))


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
