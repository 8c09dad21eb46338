"""Dask arrays and frames. This module is imported only when one is met."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from math import isnan
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from dask.diagnostics import ProgressBar

from .._util.arrays import Array
from .._util.threads import Threads
from .chunks import Chunks, Compute, Span, State, Step
from .containers import as_table, check_shape, is_dask, unwrapped
from .table import Table

# States that one task merges. More would make it wait, and fewer make more tasks.
_FAN_IN = 4


@dataclass(frozen=True)
class _TableMaker:
    """Turns a computed piece into a table, in whichever process holds it."""

    name: str
    #: Checks the weights of so many rows.
    as_weights: Callable[[Any, int], Array | None]
    steps: tuple[Callable[[Table], Table], ...] = ()

    def __call__(self, piece: Any, weights: Any = None) -> Table:
        table = as_table(piece, self.name, allow_epochs=True)
        weights = self.as_weights(weights, table.shape[0])
        table = replace(table, weights=weights)
        for step in self.steps:
            table = step(table)
        return table


@np.errstate(all="ignore")
def _step(make_table: _TableMaker, step: Any, before: Any, *piece: Any) -> Any:
    return step(make_table(*piece), Threads(), before)


def _carry(make_table: _TableMaker, carry: Any, before: Any, *piece: Any) -> Any:
    return carry(make_table(*piece), before)


@np.errstate(all="ignore")
def _merge(merge: Any, *states: Any) -> Any:
    return reduce(merge, states)


def _same(value: Any) -> Any:
    return value


def _on_piece(make_table: _TableMaker, compute: Compute, piece: Any) -> Array:
    return compute(make_table(piece), Threads())


def _on_span(make_table: _TableMaker, compute: Compute, *pieces: Any) -> Array:
    return _on_piece(make_table, compute, _joined(*pieces))


def _slice_rows(rows: slice, piece: Any) -> Any:
    return getattr(piece, "iloc", piece)[rows]


def _delayed_pieces(data: Any) -> tuple[list[Any], list[float]]:
    """Return delayed runs of whole rows, and their lengths (NaN if unknown)."""
    if not isinstance(data, da.Array):
        # Dask may fuse partitions, so that ``npartitions`` is not their number.
        pieces = list(data.to_delayed())
        return pieces, [np.nan] * len(pieces)
    data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    return list(data.to_delayed().ravel()), list(data.chunks[0])


def _task(function: Callable[..., Any], *constants: Any) -> Any:
    """Delay a function. In a ``partial``, Dask does not take the constants apart."""
    return dask.delayed(partial(function, *constants), pure=False)


def _shuffles(pieces: list[Any]) -> set[str]:
    """Name the shuffles behind some pieces that order rows anew each time they run."""
    names = (key[0] if isinstance(key, tuple) else key for key in pieces[0].dask)
    return {str(n) for n in names if str(n).startswith(("zpartd-", "shuffle-barrier-"))}


def _paired(*pieces: Any) -> tuple[Any, ...]:
    return pieces


def _joined(*pieces: Any) -> Any:
    if isinstance(pieces[0], pd.DataFrame | pd.Series):
        return pd.concat(pieces)
    is_masked = any(map(np.ma.isMaskedArray, pieces))
    return (np.ma.concatenate if is_masked else np.concatenate)(pieces)


def _overlaps(pieces: list[Any], edges: list[int], start: int, stop: int) -> list[Any]:
    """Return some rows, cut first so that only those needed from a neighbour travel."""
    first = min(bisect_right(edges, start), len(pieces)) - 1
    return [
        _task(_slice_rows, slice(max(0, start - edges[at]), stop - edges[at]))(
            pieces[at]
        )
        for at in range(first, max(first + 1, bisect_left(edges, stop)))
    ]


def _edges(pieces: list[Any], lengths: list[float]) -> list[int]:
    """Return where the pieces start, and fill in their lengths if unknown."""
    if any(map(isnan, lengths)):
        lengths[:] = dask.compute(*map(_task(len), pieces))
    return [0, *accumulate(map(int, lengths))]


def _merged(states: list[Any], merge: Callable[[State, State], State]) -> Any:
    """Merge delayed states in order, as a tree."""
    while len(states) > 1:
        states = [
            _task(_merge, merge)(*states[at : at + _FAN_IN])
            for at in range(0, len(states), _FAN_IN)
        ]
    return states[0]


def _computed(delayed: Any, threads: Threads, title: str) -> Any:
    if threads.verbose:
        print(title, file=sys.stderr)
    with ProgressBar(out=sys.stderr) if threads.verbose else nullcontext():
        return delayed.compute()


def reduce_pieces(
    data: Any,
    step: Callable[[Any], State],
    merge: Callable[[State, State], State],
    threads: Threads,
    title: str,
) -> State:
    """Take a step on each piece as it is, labels and all, and merge the results."""
    pieces, _ = _delayed_pieces(data)
    states = [_task(step)(piece) for piece in pieces]
    return _computed(_merged(states, merge), threads, title)


class DaskChunks(Chunks):
    """A Dask collection, whose rows stay where they are computed."""

    is_lazy = True

    def __init__(
        self,
        data: Any,
        name: str,
        sample_weight: Any,
        *,
        allow_epochs: bool,
        as_weights: Callable[[Any, int], Array | None],
    ) -> None:
        if isinstance(data, da.Array):
            if any(map(isnan, data.shape[1:])):
                data = data.copy().compute_chunk_sizes()
            self.shape = tuple(data.shape)
        else:
            self.shape = (np.nan, *data.shape[1:])
        check_shape(self.shape, name, allow_epochs=allow_epochs)
        if isinstance(data, da.Array):
            header = np.empty((0, *self.shape[1:]), data.dtype)
        else:
            columns = [pd.Series(dtype=dtype) for dtype in data.dtypes]
            header = pd.concat(columns, axis=1).set_axis(data.columns, axis=1)
        self.table = as_table(header, name, allow_epochs=allow_epochs)
        self._as_table = _TableMaker(f"a chunk of {name}", as_weights)
        self._pieces, self._lengths = _delayed_pieces(data)
        self._weights = self._cut(data, sample_weight)

    def through(self, prepare: Callable[[Table], Table]) -> "DaskChunks":
        new = copy(self)
        new._as_table = replace(self._as_table, steps=(*self._as_table.steps, prepare))
        new.table = prepare(self.table)
        n_rows = self.shape[0]
        if len(new.table.shape) < len(self.shape):
            # Epochs have become rows.
            n_rows *= self.shape[2]
        new.shape = (n_rows, *new.table.shape[1:])
        return new

    def reduce(
        self,
        step: Callable[[Table, Threads, Any], State],
        merge: Callable[[State, State], State],
        threads: Threads,
        *,
        title: str,
        start: Any = None,
        carry: Callable[[Table, Any], Any] | None = None,
    ) -> State:
        before = _task(_same, start)()
        states = []
        take_step = _task(_step, self._as_table, step)
        for piece in zip(self._pieces, self._weights, strict=True):
            states.append(take_step(before, *piece))
            if carry:
                before = _task(_carry, self._as_table, carry)(before, *piece)
        return _computed(_merged(states, merge), threads, title)

    def _cut(self, data: Any, sample_weight: Any) -> list[Any]:
        """Cut the weights as the rows are cut."""
        if sample_weight is None or np.isscalar(sample_weight):
            return [sample_weight] * len(self._pieces)
        sample_weight = unwrapped(sample_weight)
        if not is_dask(sample_weight) or not sample_weight.ndim:
            edges = self.edges()
            counts = self._as_table.as_weights(sample_weight, edges[-1])
            assert counts is not None
            self._check_order(not _shuffles(self._pieces) or not np.ndim(sample_weight))
            return [_task(_same, counts[a:b])() for a, b in pairwise(edges)]
        pieces, lengths = _delayed_pieces(sample_weight)
        shuffles = _shuffles(self._pieces), _shuffles(pieces)
        are_frames = not any(isinstance(x, da.Array) for x in (data, sample_weight))
        if (
            any(shuffles)
            and are_frames
            and data.npartitions == sample_weight.npartitions
        ):
            # Only within one expression do both come from the same run of a shuffle.
            pairs = data.map_partitions(
                _paired,
                sample_weight,
                meta=pd.Series(dtype=object),
                align_dataframes=False,
                enforce_metadata=False,
            ).to_delayed()
            self._check_order(len(_shuffles(pairs)) <= max(map(len, shuffles)))
            self._pieces = [pair[0] for pair in pairs]
            self._lengths = [np.nan] * len(pairs)
            return [pair[1] for pair in pairs]
        self._check_order(shuffles[0] == shuffles[1])
        is_unknown = any(map(isnan, self._lengths)) and any(map(isnan, lengths))
        if len(pieces) == len(self._pieces) and (
            is_unknown or lengths == self._lengths
        ):
            return pieces
        own = _edges(pieces, lengths)
        edges = self.edges()
        if own[-1] != edges[-1]:
            raise ValueError(
                f"sample_weight has {own[-1]} rows. Give one count for each of the "
                f"{edges[-1]} rows of X."
            )
        return [
            _task(_joined)(*_overlaps(pieces, own, *span)) for span in pairwise(edges)
        ]

    @staticmethod
    def _check_order(is_safe: bool) -> None:
        if not is_safe:
            raise ValueError(
                "X and sample_weight do not come from the same run of a Dask shuffle "
                "(set_index, merge, sort_values). Unless it sorts by a unique key, the "
                "weights meet the wrong rows. Pass both "
                "as columns of one Dask frame, or call persist() after the shuffle."
            )

    def edges(self) -> list[int]:
        return _edges(self._pieces, self._lengths)

    def map(self, compute: Compute, row: Array, threads: Threads) -> Any:
        results = map(_task(_on_piece, self._as_table, compute), self._pieces)
        return _as_array(list(zip(results, self._lengths, strict=True)), row)

    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Any:
        edges = self.edges()
        results = []
        for start, stop, compute, n_out in spans:
            if n_out:
                pieces = _overlaps(self._pieces, edges, start, stop)
                results.append(
                    (_task(_on_span, self._as_table, compute)(*pieces), n_out)
                )
        return _as_array(results, row)

    def scan(self, steps: Sequence[Step], row: Array, threads: Threads) -> Any:
        lengths = np.diff(self.edges()).tolist()
        carried = None
        results = []
        for step, piece, length in zip(steps, self._pieces, lengths, strict=True):
            outcome = _task(_step, self._as_table, step)(carried, piece)
            results.append((outcome[0], length))
            carried = outcome[1]
        return _as_array(results, row)


def _as_array(results: Sequence[tuple[Any, float]], row: Array) -> Any:
    arrays = [
        da.from_delayed(result, (n, *row.shape), row.dtype) for result, n in results
    ]
    return da.concatenate(arrays or [da.empty((0, *row.shape), dtype=row.dtype)])
