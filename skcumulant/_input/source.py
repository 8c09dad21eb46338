"""Data that a job can be run on."""

from typing import Any, Protocol

import numpy as np

from .._evaluation.stream import Stream
from .._threads import Threads
from .sample import Sample
from .table import Table, as_table


class Source(Protocol):
    """Rows in memory or on a cluster."""

    @property
    def header(self) -> Any:
        """An array or frame with the data's columns, for scikit-learn to record."""

    @property
    def table(self) -> Table:
        """A table with the data's columns and types. It may lack the rows."""

    @property
    def shape(self) -> tuple[Any, ...]:
        """The data's shape. An unknown number of rows is NaN."""

    def added_to(
        self, stream: Stream, threads: Threads, sample_weight: Any = None
    ) -> Stream:
        """Return the stream with these rows added."""


class LocalSource:
    """Rows in memory, or in a memory-mapped file."""

    def __init__(self, table: Table, original: Any = None) -> None:
        self.table, self.shape = table, table.shape
        has_names = table.labels is not None and original is not None
        self.header = original if has_names else np.empty((0, table.shape[1]))

    def added_to(
        self, stream: Stream, threads: Threads, sample_weight: Any = None
    ) -> Stream:
        """Return the stream with these rows added."""
        sample = Sample(self.table, stream.job, sample_weight)
        with threads.progress(f"Moments of {self.table.name}", self.shape[0]):
            return sample.added_to(stream, threads)


def as_source(X: Any, name: str = "X", *, allow_epochs: bool = False) -> Source:
    """Check the shape and types of any supported input."""
    return LocalSource(as_table(X, name, allow_epochs=allow_epochs), X)
