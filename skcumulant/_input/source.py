"""Data in memory or on a cluster, behind one interface."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from .._evaluation.stream import Stream
from .._moments.packed import Array
from .._threads import Threads
from .containers import as_table, is_instance
from .sample import Sample
from .table import Table

#: Computes an array, with a row for each of some rows of a table.
Compute = Callable[[Table, Threads], Array]


class Span(NamedTuple):
    """``compute``, on the rows from ``start`` to ``stop``, gives ``n_out`` rows."""

    start: int
    stop: int
    compute: Compute
    n_out: int


class Source(Protocol):
    """Rows that can be reduced to a stream, or mapped to other rows."""

    #: A table with the data's columns and types. It may lack the rows.
    table: Table
    #: The data's shape. An unknown number of rows is NaN.
    shape: tuple[Any, ...]
    #: Whether results are computed only when asked for.
    is_lazy: bool

    def through(self, prepare: Callable[[Table], Table]) -> "Source":
        """Return the source whose every piece has gone through ``prepare``."""

    def added_to(
        self, stream: Stream, threads: Threads, sample_weight: Any = None
    ) -> Stream:
        """Return the stream with these rows added."""

    def tables(self) -> Iterator[Table]:
        """Yield the pieces in turn."""

    def edges(self) -> list[int]:
        """Return the first row of each piece, and then the number of rows."""

    def map_pieces(self, compute: Compute, row: Array, threads: Threads) -> Any:
        """Map each row on its own to one that is like ``row`` in shape and type."""

    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Any:
        """Join the results of some spans, whose rows are like ``row``."""


class LocalSource:
    """Rows in memory, or in a memory-mapped file: one piece, computed at once."""

    is_lazy = False

    def __init__(self, table: Table) -> None:
        self.table, self.shape = table, table.shape

    def through(self, prepare: Callable[[Table], Table]) -> "LocalSource":
        return LocalSource(prepare(self.table))

    def added_to(
        self, stream: Stream, threads: Threads, sample_weight: Any = None
    ) -> Stream:
        sample = Sample(self.table.as_rows(), stream.job, sample_weight)
        with threads.progress(f"Moments of {self.table.name}", sample.shape[0]):
            return sample.added_to(stream, threads)

    def tables(self) -> Iterator[Table]:
        yield self.table

    def edges(self) -> list[int]:
        return [0, self.shape[0]]

    def map_pieces(self, compute: Compute, row: Array, threads: Threads) -> Array:
        return compute(self.table, threads)

    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Array:
        # The one piece has one span, which starts at its first row.
        (span,) = spans
        return span.compute(self.table, threads)


def as_source(X: Any, name: str = "X", *, allow_epochs: bool = False) -> Source:
    """Check the shape and types of any supported input."""
    data = X.data if is_instance(X, "xarray", "DataArray") else X
    if is_dask(data):
        from .dask_source import DaskSource

        return DaskSource(data, name, allow_epochs=allow_epochs)
    return LocalSource(as_table(X, name, allow_epochs=allow_epochs))


def is_dask(X: Any) -> bool:
    """Tell whether this is a Dask array, frame or series."""
    return is_instance(X, "dask.array", "Array") or is_instance(
        X, "dask.dataframe", "DataFrame", "Series"
    )
