"""Dask arrays and frames. This module is imported only when one is met."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from itertools import accumulate, pairwise
from math import isnan, prod
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from dask.diagnostics import ProgressBar

from .._evaluation.stream import Stream
from .._moments.packed import Array
from .._threads import Threads
from .containers import as_table, check_shape
from .sample import Sample, as_counts
from .source import Compute, Span, is_dask
from .table import Table, require_real

_FAN_IN = 4


class _Opener:
    """Turns a computed piece into a table, in whichever process holds it."""

    def __init__(
        self, name: str, steps: tuple[Callable[[Table], Table], ...] = ()
    ) -> None:
        self.name, self.steps = name, steps

    def __call__(self, piece: Any) -> Table:
        table = as_table(piece, self.name, allow_epochs=True)
        return reduce(lambda table, step: step(table), self.steps, table)


def _reduce_piece(
    open_table: _Opener, n_total: float, start: Stream, piece: Any, weights: Any
) -> Stream:
    sample = Sample(open_table(piece).as_rows(), start.job, weights)
    n_elsewhere = max(0, n_total - sample.shape[0]) if sample.is_plain else 0
    with np.errstate(all="ignore"):
        stream = sample.added_to(start, Threads(), n_elsewhere)
    # The rows left waiting reach the next piece by way of ``_carry``.
    return replace(stream, waiting=stream.waiting[:, :0])


def _carry(open_table: _Opener, start: Stream, piece: Any, weights: Any) -> Stream:
    sample = Sample(open_table(piece).as_rows(), start.job, weights)
    return start.waiting_after(sample)


def _merge(*streams: Stream) -> Stream:
    with np.errstate(all="ignore"):
        return reduce(lambda left, right: left.merged(right, Threads()), streams)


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


class DaskSource:
    """A Dask collection as a ``Source``. Its rows stay where they are computed."""

    is_lazy = True

    def __init__(self, data: Any, name: str, *, allow_epochs: bool) -> None:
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

    def through(self, prepare: Callable[[Table], Table]) -> "DaskSource":
        new = copy(self)
        new._open = _Opener(self._open.name, (*self._open.steps, prepare))
        new.table = prepare(self.table)
        new.shape = (self.shape[0], *new.table.shape[1:])
        return new

    def added_to(
        self, stream: Stream, threads: Threads, sample_weight: Any = None
    ) -> Stream:
        job = stream.job
        if not job.is_complex:
            require_real(self.table, "ComplexCumulantEstimator")
        weights = self._weights(sample_weight)
        n_total = sum(self._lengths) * prod(self.shape[2:])
        reduce_piece = _task(
            _reduce_piece, self._open, 0 if isnan(n_total) else n_total
        )
        start = _task(_same, replace(Stream.empty(job), waiting=stream.waiting))()
        streams = []
        for piece, counts in zip(self._pieces, weights, strict=True):
            streams.append(reduce_piece(start, piece, counts))
            if job.block_size:
                # Only these cheap tasks form a chain; the estimates run in parallel.
                start = _task(_carry, self._open)(start, piece, counts)
        while len(streams) > 1:
            streams = [
                _task(_merge)(*streams[at : at + _FAN_IN])
                for at in range(0, len(streams), _FAN_IN)
            ]
        with ProgressBar(out=sys.stderr) if threads.verbose else nullcontext():
            new, last = dask.compute(streams[0], start)
        merged = _merge(replace(stream, waiting=new.waiting), new)
        return replace(merged, waiting=last.waiting)

    def _weights(self, sample_weight: Any) -> list[Any]:
        """Cut the weights as the rows are cut."""
        if sample_weight is None or np.isscalar(sample_weight):
            return [sample_weight] * len(self._pieces)
        if not is_dask(sample_weight):
            edges = self.edges()
            counts = as_counts(sample_weight, edges[-1], whole=False)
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

    def tables(self) -> Iterator[Table]:
        for piece in self._pieces:
            yield self._open(piece.compute())

    def edges(self) -> list[int]:
        if any(map(isnan, self._lengths)):
            self._lengths = list(dask.compute(*map(_task(len), self._pieces)))
        return [0, *accumulate(map(int, self._lengths))]

    def map_pieces(self, compute: Compute, row: Array, threads: Threads) -> Any:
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
