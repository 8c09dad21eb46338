"""One long table, taken apart into its channels, its series and its times."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._data import mne_objects
from ..._data.chunks import Chunks
from ..._data.containers import is_dask, unwrapped
from ..._data.entry import as_chunks
from ..._data.groups import GroupKeys, Groups, require_known_order, split
from ..._data.recordings import Reader
from ..._data.time_order import in_time_order
from ..._data.times import column_times, index_times, row_index
from ..._util.arrays import Array
from ..._util.cuts import Cuts
from ..._util.memory import check_memory
from ..._util.messages import Labels
from ..._util.parameters import MAX_ROWS, check_integer, is_integer
from .durations import Duration
from .places import full_blocks
from .timeline import Timeline

_NOT_ON_DASK = (
    "Durations and on do not work on a Dask collection. Pass X.compute(), or give "
    "block_size and halflife in rows."
)


def check_time_column(on: Any) -> GroupKeys:
    """Return the name or position that ``on`` gives, if any."""
    if on is None:
        return ()
    if not (isinstance(on, str) or is_integer(on)):
        raise ValueError(
            f"on must name a column or an index level of X; got {on!r:.60}."
        )
    return (str(on) if isinstance(on, str) else int(on),)


@dataclass(frozen=True, eq=False)
class Recording:
    """X as it was given, and what was found in it."""

    given: Any
    chunks: Chunks
    is_channel: Array
    #: Those of all columns: of a frame, and of any other container.
    labels: tuple[Labels, Labels]
    #: If ``group_by`` and ``on`` name any.
    groups: Groups | None = None
    times: Any = None

    @classmethod
    def from_mne(cls, X: Any, channels: list[str] | None) -> "Recording":
        """Make a series of each good stretch. The bad samples belong to none."""
        if mne_objects.is_epochs(X):
            raise ValueError(
                "X holds epochs, and this takes one recording. Use "
                "EpochCumulantTransformer."
            )
        chunks = Reader(channels=channels, skips_bad_times=False)(X).chunks
        groups = None
        if (good := mne_objects.good_stretches(X)) is not None:
            codes = np.full(chunks.shape[0], -1)
            codes[good.rows()] = np.arange(len(good.starts)).repeat(good.lengths)
            groups = Groups.from_codes(codes)
            # Whatever the bad samples hold, NaN too, is not to be checked.
            values = np.where(codes >= 0, chunks.table.read(slice(None)), 0)
            chunks.table = replace(chunks.table, read=lambda rows: values[:, rows])
        labels = None, chunks.table.coordinates
        return cls(X, chunks, np.ones(chunks.shape[1], bool), labels, groups)

    @classmethod
    def from_input(
        cls, X: Any, keys: GroupKeys, on: GroupKeys, nan_policy: str
    ) -> "Recording":
        """Take the columns of labels and of times out of X."""
        if not (keys or on):
            chunks = as_chunks(X)
            labels = chunks.table.labels, chunks.table.coordinates
            return cls(X, chunks, np.ones(chunks.shape[1], bool), labels)
        if on and is_dask(unwrapped(X)):
            raise ValueError(_NOT_ON_DASK)
        require_known_order(X, keys)
        name = " or ".join(["group_by"] * bool(keys) + ["on"] * bool(on))
        parts = split(X, keys + on, name=name)
        chunks = as_chunks(parts.data)
        groups = None
        if keys:
            groups, _ = replace(parts, labels=parts.labels[: len(keys)]).groups(
                nan_policy
            )
        if chunks.is_lazy and groups and groups.order is not None:
            raise ValueError(
                "In a Dask collection, the rows of each group must be next to each "
                "other. Sort it by group and then by time, or pass X.compute()."
            )
        times = column_times(parts.labels[-1], on[0]) if on else None
        labels = parts.header, parts.coordinates
        return cls(X, chunks, parts.is_channel, labels, groups, times)

    def series(self) -> Groups:
        """Return the groups, or else all rows as one."""
        return self.groups or Groups(np.array([0, self.chunks.edges()[-1]]))

    @cached_property
    def timeline(self) -> Timeline:
        """The times, which are checked to be in order."""
        if self.chunks.is_lazy:
            raise ValueError(_NOT_ON_DASK)
        times = index_times(self.given) if self.times is None else self.times
        return Timeline.from_times(times, self.by_time)

    @cached_property
    def by_time(self) -> Groups:
        """The series, each in the order of time. Shuffled times are refused."""
        index = row_index(self.given) if self.times is None else self.times
        found = in_time_order(index, self.groups)
        if found and self.chunks.is_lazy:
            raise ValueError("The times of X fall. Sort it, or pass X.compute().")
        groups = found or self.series()
        if self.times is not None:
            Timeline.from_times(self.times, groups)
        return groups

    def for_blocks(self, size: int | Duration) -> Groups:
        """Return the series for blocks. Those of rows are the same either way."""
        by_time = self.by_time
        return by_time if isinstance(size, Duration) else self.series()

    def has_lasting_states(self, y: Any, size: int | Duration) -> bool:
        """Tell whether each value of y typically lasts half a block or more."""
        import pandas as pd

        labels = np.atleast_1d(np.asarray(y))
        if len(labels) != self.chunks.edges()[-1]:
            return True
        groups = self.by_time
        labels = labels.reshape(len(labels), -1)[
            groups.rows(np.arange(groups.edges[-1]))
        ]
        n_rows = self.timeline.rows_in(size) if isinstance(size, Duration) else size
        for column in labels.T:
            codes, _ = pd.factorize(column)
            is_start = np.r_[True, codes[1:] != codes[:-1], True]
            is_start[groups.edges] = True
            edges = np.flatnonzero(is_start)
            is_edge = np.isin(edges, groups.edges)
            lasts = (2 * np.diff(edges) >= n_rows) | (is_edge[:-1] & is_edge[1:])
            # A split may have cut the first and the last stretch short.
            lasts[[0, -1]] = True
            votes = np.bincount(codes[edges[:-1]] + 1, 2 * lasts - 1)
            if votes[1:].min(initial=0) < 0:
                return False
        return True

    def blocks(self, size: int | Duration, step: Any) -> Cuts:
        """Return the full blocks, among the rows of all series laid end to end."""
        if isinstance(size, Duration):
            if step is not None:
                raise ValueError(
                    "Blocks of a duration take no step. For overlapping ones, take "
                    "some rows of transform with window='trailing'."
                )
            return self.timeline.blocks(size)
        step = size if step is None else min(check_integer("step", step, 1), MAX_ROWS)
        return full_blocks(self.for_blocks(size).edges, size, step)

    def rows_of(self, blocks: Cuts, size: int | Duration) -> Any:
        """Return the rows of X in each block, in the order of their first rows."""
        groups = self.for_blocks(size)
        starts = blocks.starts
        rows = groups.rows(np.arange(groups.edges[-1]))
        order = groups.rows(starts).argsort()
        if isinstance(size, Duration):
            return [
                rows[start:stop]
                for start, stop in zip(starts[order], blocks.stops[order], strict=True)
            ]
        if not len(starts):
            return np.empty((0, min(size, MAX_ROWS // 8)), np.intp)
        windows = sliding_window_view(rows, size)
        if len(groups.edges) == 2:
            return windows[:: starts[1] if len(starts) > 1 else len(rows)]
        what = f"The rows of {len(starts):,} blocks"
        check_memory(8 * len(starts) * size, what, "Use a larger step.")
        return windows[starts[order]]
