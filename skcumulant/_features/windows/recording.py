"""The features of a recording's windows, chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._data.chunks import Chunks, Span
from ..._data.groups import Groups
from ..._data.table import Table
from ..._util.arrays import Array
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..columns import count_features
from ..extract import Extractor
from .batches import FixedWindows, Source
from .moving import Exponential, ExponentialWindows, TrailingWindows
from .places import Covering, covering_blocks, edges_within, reach


@dataclass(frozen=True, eq=False)
class _InChunk:
    """Computes features (windows, features) of the rows that one machine holds.

    Its methods travel to that machine, and so hold nothing of the other chunks.
    """

    extractor: Extractor
    #: The rows that lay the series end to end, unless they lie so already.
    order: Array | None
    is_filled: bool

    def listed(self, cuts: Cuts, table: Table, threads: Threads) -> Array:
        source = self._source(table, threads)
        return self.extractor.features(FixedWindows(cuts), source, threads).T

    def blocks(
        self, covering: Covering, kept: slice, table: Table, threads: Threads
    ) -> Array:
        features = self.listed(covering.cuts, table, threads).T
        by_row = features.repeat(covering.n_served, axis=1)
        return self._in_input_order(by_row, table.shape[0])[kept]

    def trailing(
        self, windows: TrailingWindows, kept: slice, table: Table, threads: Threads
    ) -> Array:
        features = self.extractor.features(
            windows, self._source(table, threads), threads
        )
        return self._in_input_order(features, table.shape[0])[kept]

    def from_rows(
        self,
        edges: Array,
        size: int,
        kept: slice,
        table: Table,
        threads: Threads,
        *,
        is_trailing: bool,
    ) -> Array:
        if not is_trailing:
            return self.blocks(covering_blocks(edges, size), kept, table, threads)
        starts_early = bool(self.extractor.min_periods)
        windows = TrailingWindows.from_rows(
            edges, size, starts_early=starts_early, is_filled=self.is_filled
        )
        return self.trailing(windows, kept, table, threads)

    def exponential(
        self,
        series_starts: Array,
        steps: Array | float,
        is_one_chunk: bool,
        table: Table,
        threads: Threads,
        before: Exponential | None,
    ) -> tuple[Array, Exponential | None]:
        source = self._source(table, threads)
        if not is_one_chunk:
            # Every chunk must keep the same sums, and another one may have gaps.
            source = self.extractor.source(source.table, has_nan=True)
        restarts = np.zeros(source.table.shape[0], bool)
        restarts[series_starts] = True
        windows = ExponentialWindows(restarts, steps, before)
        features = self.extractor.features(windows, source, threads)
        return self._in_input_order(features, table.shape[0]), windows.carried

    def _source(self, table: Table, threads: Threads) -> Source:
        source = self.extractor.checked(table, threads)
        if self.order is None:
            return source
        return source._replace(table=table.reordered(self.order))

    def _in_input_order(self, features: Array, n_rows: int) -> Array:
        """Turn (features, rows), series after series, into (rows of X, features)."""
        if self.order is None:
            return features.T
        if len(self.order) < n_rows:
            # Rows without a label belong to no series.
            out = np.full((len(features), n_rows), np.nan)
            out[:, self.order] = features
            return out.T
        places = np.empty_like(self.order)
        places[self.order] = np.arange(n_rows)
        for feature in features:
            feature[:] = feature.take(places)
        return features.T


@dataclass(frozen=True, eq=False)
class RecordingFeatures:
    """Returns features (windows, features), lazily if the chunks are lazy."""

    extractor: Extractor
    chunks: Chunks
    groups: Groups
    threads: Threads
    #: See ``TrailingWindows``.
    is_filled: bool = False

    def listed(self, cuts: Cuts) -> Any:
        """Give a row to each of some windows, which come in the order of their rows."""
        if not self.chunks.is_lazy:
            compute = partial(self._in_chunk.listed, cuts)
            whole = Span(0, self.chunks.shape[0], compute, len(cuts.starts))
            return self._joined([whole])
        spans = []
        # Each chunk takes the windows that start in it.
        firsts = np.unique(cuts.starts.searchsorted(self.chunks.edges()))
        for first, stop in pairwise(firsts):
            own = cuts.take(slice(first, stop))
            inside = Cuts(own.starts - own.starts[0], own.lengths)
            compute = partial(self._in_chunk.listed, inside)
            spans.append(Span(own.starts[0], own.stops[-1], compute, stop - first))
        return self._joined(spans)

    def by_row(self, size: int, *, is_trailing: bool) -> Any:
        """Give each row the features of its block, or of the window that it ends."""
        method = partial(self._in_chunk.from_rows, is_trailing=is_trailing)
        if not self.chunks.is_lazy:
            return self._in_memory(partial(method, self.groups.edges, size))
        spans = []
        for first, stop in pairwise(self.chunks.edges()):
            rows = slice(first, stop)
            read = reach(self.groups.edges, rows, size, is_trailing=is_trailing)
            kept = slice(first - read.start, stop - read.start)
            compute = partial(method, edges_within(self.groups.edges, read), size, kept)
            spans.append(Span(read.start, read.stop, compute, stop - first))
        return self._joined(spans)

    def trailing(self, starts: Array) -> Any:
        """Give each row in memory the features of the rows from its start up to it."""
        windows = TrailingWindows(starts, np.empty(0, np.intp), self.is_filled)
        return self._in_memory(partial(self._in_chunk.trailing, windows))

    def by_blocks(self, blocks: Cuts) -> Any:
        """Give each row in memory the features of its block. They cover all rows."""
        covering = Covering(blocks, blocks.lengths)
        return self._in_memory(partial(self._in_chunk.blocks, covering))

    def exponential(self, halflives: Array | float) -> Any:
        """Give each row the features of its series so far, exponentially weighted.

        ``halflives`` are those that have passed since the row before.
        """
        edges = self.chunks.edges()
        starts = self.groups.edges[:-1]
        steps = [
            partial(
                self._in_chunk.exponential,
                starts[(first <= starts) & (starts < stop)] - first,
                halflives,
                len(edges) == 2,
            )
            for first, stop in pairwise(edges)
        ]
        return self.chunks.scan(steps, self._row, self.threads)

    @property
    def _in_chunk(self) -> _InChunk:
        return _InChunk(self.extractor, self.groups.order, self.is_filled)

    @property
    def _row(self) -> Array:
        return np.empty(count_features(self.extractor.plan.spec))

    def _in_memory(self, compute: Callable[[slice, Table, Threads], Array]) -> Any:
        n_rows = self.chunks.shape[0]
        return self._joined([Span(0, n_rows, partial(compute, slice(None)), n_rows)])

    def _joined(self, spans: list[Span]) -> Any:
        return self.chunks.map_spans(spans, self._row, self.threads)
