"""The one way in for the data of every public class and function."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.parameters import Columns, comparable_labels
from .._util.threads import Threads
from .chunks import Chunks, Compute, Span, State, Step
from .containers import as_column, as_table, coordinates, is_dask, unwrapped
from .labelled import samples_first
from .table import Table, count_samples
from .weights import as_weights


class LocalChunks(Chunks):
    """Rows in memory or in a file: one chunk, which is computed at once."""

    is_lazy = False

    def __init__(self, table: Table) -> None:
        self.table = table
        self.shape = table.shape

    def through(self, prepare: Callable[[Table], Table]) -> "LocalChunks":
        return LocalChunks(prepare(self.table))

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
        with threads.progress(title, count_samples(self.shape)):
            return step(self.table, threads, start)

    def edges(self) -> list[int]:
        return [0, self.shape[0]]

    def map(self, compute: Compute, row: Array, threads: Threads) -> Array:
        return compute(self.table, threads)

    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Array:
        # The one chunk has one span, which starts at its first row.
        (span,) = spans
        return span.compute(self.table, threads)

    def scan(self, steps: Sequence[Step], row: Array, threads: Threads) -> Array:
        (step,) = steps
        rows, _ = step(self.table, threads, None)
        return rows


class TableSequence(LocalChunks):
    """Tables in memory that are reduced one by one. ``table`` holds all their rows."""

    def __init__(self, table: Table, tables: list[Table]) -> None:
        super().__init__(table)
        self._tables = tables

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
        with threads.progress(title, count_samples(self.shape)):
            total = step(self._tables[0], threads, start)
            for before, table in pairwise(self._tables):
                if carry:
                    start = carry(before, start)
                total = merge(total, step(table, threads, start))
        return total


def as_chunks(
    X: Any,
    name: str = "X",
    *,
    allow_epochs: bool = False,
    allow_vector: bool = False,
    sample_weight: Any = None,
    omits_weights: bool = False,
) -> Chunks:
    """Check the shape and types of any supported input.

    If allowed, a vector becomes one column.
    """
    if not allow_epochs:
        X = samples_first(X, name)
    check_weights = partial(as_weights, omits=omits_weights)
    if allow_vector:
        X = as_column(X, name)
    data = unwrapped(X)
    if is_dask(data):
        from .dask_chunks import DaskChunks

        chunks: Chunks = DaskChunks(
            data,
            name,
            sample_weight,
            allow_epochs=allow_epochs,
            as_weights=check_weights,
        )
    else:
        chunks = LocalChunks(as_table(X, name, allow_epochs=allow_epochs))
        if sample_weight is not None:
            weights = check_weights(sample_weight, chunks.shape[0])
            chunks.table = replace(chunks.table, weights=weights)
    if labels := coordinates(X):
        chunks.table = replace(chunks.table, coordinates=labels)
    return chunks


def check_background_columns(chunks: Chunks, columns: Columns) -> None:
    """Check a recording of the background against the signal's columns."""
    labels = chunks.table.labels
    is_named = labels is not None and all(isinstance(label, str) for label in labels)
    has_other_names = is_named and columns.names is not None and labels != columns.names
    if chunks.shape[1] != columns.count or has_other_names:
        raise ValueError(
            f"background must have the columns of X, in the same order: X has "
            f"{columns.names or columns.count}, and background has "
            f"{labels if is_named else chunks.shape[1]}."
        )
    columns.require_same_keys(
        comparable_labels(labels or chunks.table.coordinates), "background"
    )


def _read_whole(allow_nan: bool, table: Table, threads: Threads, before: None) -> Array:
    table.check_values(allow_nan=allow_nan)
    return table.read(slice(None)).astype(complex if table.is_complex else float)


def in_memory(chunks: Chunks, threads: Threads, *, allow_nan: bool = False) -> Array:
    """Return a copy of all rows, as (columns, rows)."""
    read = partial(_read_whole, allow_nan)
    return chunks.reduce(read, partial(np.append, axis=1), threads, title="Reading")
