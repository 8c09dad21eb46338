"""Dask arrays and frames. This module is imported only when one is met."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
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
from .chunks import Chunks, Compute, Span, State
from .containers import as_table, check_shape, is_dask
from .table import Table
from .weights import as_weights

_FAN_IN = 4


class _Opener:
    """Turns a computed piece into a table, in whichever process holds it."""

    def __init__(
        self, name: str, steps: tuple[Callable[[Table], Table], ...] = ()
    ) -> None:
        self.name, self.steps = name, steps

    def __call__(self, piece: Any, weights: Any = None) -> Table:
        table = as_table(piece, self.name, allow_epochs=True)
        table = replace(table, weights=as_weights(weights, table.shape[0]))
        return reduce(lambda table, step: step(table), self.steps, table)


@np.errstate(all="ignore")
def _step(open_table: _Opener, step: Any, before: Any, *piece: Any) -> Any:
    return step(open_table(*piece), Threads(), before)


def _carry(open_table: _Opener, carry: Any, before: Any, *piece: Any) -> Any:
    return carry(open_table(*piece), before)


@np.errstate(all="ignore")
def _merge(merge: Any, *states: Any) -> Any:
    return reduce(merge, states)


def _same(value: Any) -> Any:
    return value


def _on_piece(open_table: _Opener, compute: Compute, piece: Any) -> Array:
    return compute(open_table(piece), Threads())


def _on_span(open_table: _Opener, compute: Compute, *pieces: Any) -> Array:
    is_frame = isinstance(pieces[0], pd.DataFrame)
    join = (
        np.ma.concatenate if any(map(np.ma.isMaskedArray, pieces)) else np.concatenate
    )
    return _on_piece(open_table, compute, (pd.concat if is_frame else join)(pieces))


def _rows_of(rows: slice, piece: Any) -> Any:
    return piece.iloc[rows] if isinstance(piece, pd.DataFrame) else piece[rows]


def _pieces_of(data: Any) -> tuple[list[Any], list[float]]:
    """Return delayed runs of whole rows, and their lengths (NaN if unknown)."""
    if not isinstance(data, da.Array):
        return list(data.to_delayed()), [np.nan] * data.npartitions
    data = data.rechunk(dict.fromkeys(range(1, data.ndim), -1))
    return list(data.to_delayed().ravel()), list(data.chunks[0])


def _task(function: Callable[..., Any], *constants: Any) -> Any:
    """Delay a function. In a ``partial``, Dask does not take the constants apart."""
    return dask.delayed(partial(function, *constants), pure=False)


class DaskChunks(Chunks):
    """A Dask collection, whose rows stay where they are computed."""

    is_lazy = True

    def __init__(
        self, data: Any, name: str, sample_weight: Any, *, allow_epochs: bool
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
        self._open = _Opener(f"a chunk of {name}")
        self._pieces, self._lengths = _pieces_of(data)
        self._weights = self._cut(sample_weight)

    def through(self, prepare: Callable[[Table], Table]) -> "DaskChunks":
        new = copy(self)
        new._open = _Opener(self._open.name, (*self._open.steps, prepare))
        new.table = prepare(self.table)
        new.shape = (self.shape[0], *new.table.shape[1:])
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
        before, states = _task(_same, start)(), []
        take_step = _task(_step, self._open, step)
        for piece in zip(self._pieces, self._weights, strict=True):
            states.append(take_step(before, *piece))
            if carry:
                before = _task(_carry, self._open, carry)(before, *piece)
        while len(states) > 1:
            states = [
                _task(_merge, merge)(*states[at : at + _FAN_IN])
                for at in range(0, len(states), _FAN_IN)
            ]
        if threads.verbose:
            print(title, file=sys.stderr)
        with ProgressBar(out=sys.stderr) if threads.verbose else nullcontext():
            return states[0].compute()

    def _cut(self, sample_weight: Any) -> list[Any]:
        """Cut the weights as the rows are cut."""
        if sample_weight is None or np.isscalar(sample_weight):
            return [sample_weight] * len(self._pieces)
        if not is_dask(sample_weight):
            edges = self.edges()
            counts = as_weights(sample_weight, edges[-1])
            assert counts is not None
            return [_task(_same, counts[a:b])() for a, b in pairwise(edges)]
        if isinstance(sample_weight, da.Array) and not isnan(sample_weight.size):
            edges = self.edges()
            if sample_weight.shape == (edges[-1],):
                sample_weight = sample_weight.rechunk((tuple(np.diff(edges).tolist()),))
        pieces, _ = _pieces_of(sample_weight)
        if len(pieces) != len(self._pieces):
            raise ValueError(
                "sample_weight must have one count for each row of X, and if its size "
                "is unknown, the partitions of X."
            )
        return pieces

    def edges(self) -> list[int]:
        if any(map(isnan, self._lengths)):
            self._lengths = list(dask.compute(*map(_task(len), self._pieces)))
        return [0, *accumulate(map(int, self._lengths))]

    def map(self, compute: Compute, row: Array, threads: Threads) -> Any:
        results = map(_task(_on_piece, self._open, compute), self._pieces)
        return _as_array(list(zip(results, self._lengths, strict=True)), row)

    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Any:
        edges, results = self.edges(), []
        for start, stop, compute, n_out in spans:
            if n_out:
                # Cut first, so that only the rows needed from a neighbour travel.
                pieces = [
                    _task(_rows_of, slice(max(0, start - edges[at]), stop - edges[at]))(
                        self._pieces[at]
                    )
                    for at in range(
                        bisect_right(edges, start) - 1, bisect_left(edges, stop)
                    )
                ]
                results.append((_task(_on_span, self._open, compute)(*pieces), n_out))
        return _as_array(results, row)


def _as_array(results: Sequence[tuple[Any, float]], row: Array) -> Any:
    arrays = [
        da.from_delayed(result, (n, *row.shape), row.dtype) for result, n in results
    ]
    return da.concatenate(arrays or [da.empty((0, *row.shape), dtype=row.dtype)])
