"""One recording or several, of any lengths, from whatever container held them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.parameters import require_rows
from .._util.threads import Threads
from . import mne_objects
from .acquisition import Acquisition
from .chunks import Chunks
from .columns import as_numbers
from .containers import (
    as_array,
    coordinates,
    index_columns,
    is_arrow,
    is_frame,
    is_instance,
)
from .entry import TableSequence, as_chunks
from .labelled import has_times_first, is_labelled, recordings_first
from .named_epochs import channel_names
from .table import Table

# The share of a list's vectors that have one length, if those are the rows of a table.
_LIKE_A_TABLE = 0.75
#: Gives a row for each recording of a table. The cuts count its rows end to end.
PerRecording = Callable[[Table, Cuts, Threads], Array]


@dataclass(frozen=True, eq=False)
class Recordings:
    """Recordings with the same channels. Their table has the channels' names."""

    #: One recording (times, channels), several of one length (recordings, channels,
    #: times) or, with ``lengths``, the rows of all of them end to end.
    chunks: Chunks
    lengths: Array | None = None
    #: False for recordings of one channel that came without an axis for it. Those of
    #: one length are then (recordings, times).
    has_channel_axis: bool = True
    #: Whether nothing but their order said which axis is which.
    has_bare_axes: bool = False
    came_as_list: bool = False
    #: If annotations cut them: where each lies in X, counted end to end.
    stretches: Cuts | None = None
    #: Whether they hold bad stretches, and no NaN outside those.
    has_only_marked_gaps: bool = False

    @property
    def are_several(self) -> bool:
        """Whether they came as separate recordings, be it only one."""
        is_matrix = len(self.chunks.shape) == 2 and self.lengths is None
        return not (is_matrix and self.has_channel_axis)

    @property
    def count(self) -> float:
        """The number of recordings; NaN if it is not known."""
        if self.lengths is not None:
            return len(self.lengths)
        return self.chunks.shape[0] if self.are_several else 1

    @property
    def n_channels(self) -> int:
        """The number of channels, with or without an axis for them."""
        return self.chunks.shape[1] if self.has_channel_axis else 1

    @property
    def each_length(self) -> Array:
        """The lengths of the recordings, as (1 or recordings,); NaN if not known."""
        if self.lengths is not None:
            return self.lengths
        return np.array([self.chunks.shape[-1 if self.are_several else 0]])

    def rows(self) -> Chunks:
        """Return the rows (times, channels) of all recordings, end to end."""
        is_bare = self.lengths is None and not self.has_channel_axis
        chunks = self.chunks.through(Table.as_epochs) if is_bare else self.chunks
        return chunks.through(Table.as_rows)

    def one_by_one(self) -> Chunks:
        """Return chunks in which several are (recordings, channels, times)."""
        if self.lengths is None:
            return self.chunks
        table = self.chunks.table
        tables = [
            table.within(start, stop).as_one_epoch()
            for start, stop in pairwise(np.r_[0, self.lengths.cumsum()])
            if stop > start
        ]
        return TableSequence(table, tables or [table])

    def map(self, compute: PerRecording, row: Array, threads: Threads) -> Any:
        """Return a row like ``row`` for each of several, lazily if they are lazy."""
        if self.lengths is None:
            return self.chunks.map(partial(_on_equal_lengths, compute), row, threads)
        cuts = Cuts.between(np.r_[0, self.lengths.cumsum()])
        return compute(self.chunks.table, cuts, threads)

    def split(self, rows: Array) -> Any:
        """Give results (rows, columns) the form of a list, if the lengths differ."""
        if self.lengths is None:
            return rows
        return np.split(rows.T, self.lengths.cumsum()[:-1], axis=1)


def _on_equal_lengths(compute: PerRecording, table: Table, threads: Threads) -> Array:
    cuts = Cuts.end_to_end(table.shape[0], table.shape[-1])
    return compute(table.as_epochs(), cuts, threads)


class _Item(NamedTuple):
    """One recording of a list."""

    #: (channels, times), or (times,).
    values: Array
    names: list[Any] | None = None
    acquisition: Acquisition | None = None
    #: Its good stretches, if it has annotations that interrupt it.
    good: Cuts | None = None

    def pieces(self) -> list[Array]:
        """Return the values of each good stretch."""
        if self.good is None:
            return [self.values]
        ranges = zip(self.good.starts, self.good.stops, strict=True)
        pieces = [self.values[:, start:stop] for start, stop in ranges]
        return pieces or [self.values[:, :0]]

    def with_gaps(self) -> "_Item":
        """Put NaN in the place of the bad samples."""
        if self.good is None:
            return self
        values = np.full_like(self.values, np.nan)
        values[:, self.good.rows()] = self.values[:, self.good.rows()]
        return self._replace(values=values, good=None)


def _good_stretches(items: list[_Item]) -> Cuts:
    """Return the good stretches of all, with the recordings counted end to end."""
    starts, lengths = [], []
    n_before = 0
    for item in items:
        n_times = item.values.shape[-1]
        good = Cuts.end_to_end(1, n_times) if item.good is None else item.good
        starts.append(n_before + good.starts)
        lengths.append(good.lengths)
        n_before += n_times
    return Cuts(np.concatenate(starts), np.concatenate(lengths))


@dataclass(frozen=True)
class Reader:
    """Turns any supported input into recordings. Its values are not checked."""

    name: str = "X"
    #: Whether a matrix is (epochs, times), and each recording gives a row of results.
    #: If not, it is one recording (times, channels).
    gives_rows: bool = False
    #: Whether a vector is one recording of one channel.
    takes_vector: bool = True
    #: Whether to tell the lengths of a list even if they happen to be equal.
    tells_lengths: bool = False
    #: The channels to take from MNE's objects; by default the good data channels.
    channels: list[str] | None = None
    #: Whether the stretches of a ``Raw`` that are marked as bad are left out.
    skips_bad_times: bool = True

    def __call__(self, X: Any, **weights: Any) -> Recordings:
        """Read X. The ``weights`` are those of ``as_chunks``, for one recording."""
        X = recordings_first(X, self.name, has_times_in_rows=not self.gives_rows)
        if mne_objects.is_mne(X):
            found = self._from_mne(X)
        elif self._is_list_of_recordings(X):
            items = [
                item for at, each in enumerate(X) for item in self._items(each, at)
            ]
            found = replace(self._joined(items), came_as_list=True)
        elif len(getattr(X, "shape", ())) < 3:
            return self._from_array(X, **weights)
        else:
            found = self._from_array(X)
        if weights.get("sample_weight") is not None:
            what = "MNE's objects" if mne_objects.is_mne(X) else "Chains"
            raise ValueError(
                f"{what} take no sample_weight. Lay them end to end, as rows, with a "
                "weight for each."
            )
        return _with_names(found, channel_names(X))

    def _from_array(self, X: Any, **weights: Any) -> Recordings:
        allow_vector = self.takes_vector and not self.gives_rows
        chunks = as_chunks(
            X, self.name, allow_epochs=True, allow_vector=allow_vector, **weights
        )
        return Recordings(
            chunks,
            has_channel_axis=len(chunks.shape) == 3 or not self.gives_rows,
            has_bare_axes=not is_instance(X, "xarray", "DataArray"),
        )

    def _from_mne(self, X: Any) -> Recordings:
        whole = self._mne_item(X, self.name)
        if whole.values.ndim == 3:
            found = Recordings(as_chunks(whole.values, self.name, allow_epochs=True))
        elif self.gives_rows:
            raise ValueError(
                f"{self.name} is one recording, and this takes epochs. Cut it with "
                "mne.make_fixed_length_epochs, or pass a list of recordings."
            )
        elif whole.good is not None and self.skips_bad_times:
            return self._joined([whole])
        else:
            found = Recordings(as_chunks(whole.values.T, self.name))
        return self._described(found, [whole])

    def _mne_item(self, given: Any, name: str) -> _Item:
        channels = mne_objects.channels_to_read(given, name, self.channels)
        values = mne_objects.values_of(given, channels)
        acquisition = Acquisition.from_mne(given, channels, values)
        return _Item(values, channels, acquisition, mne_objects.good_stretches(given))

    def _described(self, found: Recordings, items: list[_Item]) -> Recordings:
        """Add all that the items knew beside their values."""
        known = dict.fromkeys(item.acquisition for item in items if item.acquisition)
        found.chunks.table = replace(found.chunks.table, acquisitions=tuple(known))
        found = _with_names(found, items[0].names)
        if all(item.good is None for item in items):
            return found
        if self.skips_bad_times:
            return replace(found, stretches=_good_stretches(items))
        has_gaps = any(np.isnan(each).any() for item in items for each in item.pieces())
        return replace(found, has_only_marked_gaps=not has_gaps)

    def _is_list_of_recordings(self, X: Any) -> bool:
        """Tell a list of recordings from the rows of a matrix."""
        is_objects = isinstance(X, np.ndarray) or is_instance(X, "pandas", "Series")
        is_objects = is_objects and X.dtype == object and X.ndim == 1
        if not (isinstance(X, list | tuple) or is_objects) or not len(X):
            return False
        n_axes = count_axes(next(iter(X)))
        if n_axes != 1 or self.gives_rows:
            return n_axes > 0
        lengths = Counter(len(each) if hasattr(each, "__len__") else 0 for each in X)
        if len(lengths) == 1:
            return False
        # A table that lacks a few cells has more rows than cells, nearly all alike.
        are_unlike = max(lengths.values()) <= _LIKE_A_TABLE * len(X)
        if min(lengths) > len(X) or (are_unlike and all(map(_is_vector, X))):
            return True
        raise ValueError(
            f"{self.name} is not a rectangular array. Give all its rows the same "
            "length. If they are recordings of one variable, give each the shape "
            f"(1, n_times): [np.atleast_2d(each) for each in {self.name}]."
        )

    def _items(self, given: Any, at: int) -> list[_Item]:
        """Return the recordings in one element of a list."""
        name = f"Epoch {at} of {self.name}"
        if mne_objects.is_mne(given):
            return self._mne_items(given, name)
        if is_instance(given, "xarray", "Dataset"):
            given = recordings_first(given, name, has_times_in_rows=True).T
        if is_instance(given, "xarray", "DataArray") and given.ndim == 2:
            rows = given if has_times_first(given) else given.T
            return [_Item(as_array(rows.data, name).T, coordinates(rows))]
        values = as_array(given, name)
        if is_frame(given) and has_channels_in_columns(given):
            return [_Item(values.T, list(header(given)))]
        return [_Item(as_numbers(name, values))]

    def _mne_items(self, given: Any, name: str) -> list[_Item]:
        whole = self._mne_item(given, name)
        if whole.values.ndim == 3:
            return [whole._replace(values=epoch) for epoch in whole.values]
        return [whole.with_gaps() if self.gives_rows else whole]

    def _joined(self, items: list[_Item]) -> Recordings:
        self._require_alike(items)
        arrays = [item.values for item in items]
        if self.skips_bad_times:
            arrays = [piece for item in items for piece in item.pieces()]
        library = np.ma if any(map(np.ma.isMaskedArray, arrays)) else np
        lengths = np.array([each.shape[-1] for each in arrays])
        if (lengths == lengths[0]).all() and not self.tells_lengths:
            found = self._from_array(library.stack(arrays))
        else:
            rows = library.concatenate(arrays, axis=-1).T
            chunks = as_chunks(rows, self.name, allow_vector=True)
            found = Recordings(chunks, lengths, rows.ndim == 2 or not self.gives_rows)
        return self._described(found, items)

    def _require_alike(self, items: list[_Item]) -> None:
        first = items[0]
        for at, item in enumerate(items):
            values, names = item.values, item.names
            if not 0 < values.ndim < 3 or values.shape[:-1] != first.values.shape[:-1]:
                may_be_turned = values.shape[-1:] == first.values.shape[-1:]
                hint = " If the times are in the rows, transpose each." * may_be_turned
                raise ValueError(
                    f"Epoch {at} of {self.name} has the shape {values.shape}, and the "
                    f"first has {first.values.shape}. Give each as (n_channels, "
                    "n_times), with the same channels; only their lengths may "
                    f"differ.{hint}"
                )
            if names != first.names:
                raise ValueError(
                    f"Epoch {at} of {self.name} has the channels {names!s:.200}, and "
                    f"the first has {first.names!s:.200}. Give all the same channels, "
                    "in the same order."
                )


def _is_vector(X: Any) -> bool:
    return len(getattr(X, "shape", ())) == 1


def _with_names(found: Recordings, names: Sequence[Any] | None) -> Recordings:
    if names is None:
        return found
    found.chunks.table = replace(found.chunks.table, coordinates=names)
    return replace(found, has_bare_axes=False)


def header(frame: Any) -> Any:
    """Return the labels of a frame's columns."""
    if is_arrow(frame):
        return [name for name in frame.column_names if name not in index_columns(frame)]
    return frame.columns if isinstance(frame.columns, list) else frame.columns.tolist()


def has_channels_in_columns(frame: Any) -> bool:
    """Tell whether a frame has named columns, or an index of times."""
    if all(isinstance(label, str) for label in header(frame)):
        return True
    index = frame.index.get_level_values(-1)
    is_time = index.dtype.kind in "mM" or index.dtype.name.startswith("period")
    return is_time or index.name in ("time", "times", "timepoints", "draw")


def count_axes(X: Any) -> int:
    """Return how many axes some input has, without reading it."""
    if mne_objects.is_mne(X):
        return 3 if mne_objects.is_epochs(X) else 2
    if is_labelled(X):
        return recordings_first(X, "X", has_times_in_rows=True).ndim
    is_ragged = getattr(X, "dtype", None) == np.dtype(object) and X.ndim == 1
    if isinstance(X, list | tuple) or is_ragged:
        return 1 + (count_axes(next(iter(X))) if len(X) else 0)
    return len(getattr(X, "shape", ()))


def require_long_epochs(recordings: Recordings, needed: int, remedy: str) -> None:
    """Refuse several recordings, if not even the longest has so many samples."""
    if recordings.are_several:
        what = "Each epoch" if recordings.lengths is None else "The longest epoch"
        require_rows(recordings.each_length.max(), needed, f"{what} of X", remedy)
