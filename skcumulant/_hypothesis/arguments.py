"""The data of a test: one recording or several, checked and brought into memory."""

from typing import Any, NamedTuple

import numpy as np

from .._data.containers import is_instance
from .._data.entry import as_chunks, in_memory
from .._data.panels import find_subjects
from .._data.recordings import Reader
from .._data.table import count_samples, require_real
from .._diagnostics.axes import check_chain_axes
from .._engine.row_order import read_order
from .._engine.samples.observations import Observations
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import may_be_transposed
from .._util.parameters import require_rows
from .._util.threads import Threads

_FEWEST_ROWS = 8


class Observed(NamedTuple):
    """One argument of a test, in memory."""

    #: (columns, rows), with any recordings end to end.
    series: Array
    #: The rows of each recording. None is empty.
    lengths: Array
    #: The columns' own labels, if they have any.
    labels: list[Any] | None
    precision: float
    #: In a panel, a number for the subject of each row.
    subjects: Array | None = None

    def by_subject(self, subjects: Array | None) -> "Observed":
        """Take each of some subjects as a recording."""
        if subjects is None:
            return self
        _, lengths = np.unique(subjects, return_counts=True)
        order = subjects.argsort(kind="stable")
        return self._replace(series=self.series[:, order], lengths=lengths)

    def names(self, prefix: str) -> list[str]:
        """Return the columns' names, or else x0, x1, ..."""
        labels = self.labels or range(len(self.series))
        return [each if isinstance(each, str) else f"{prefix}{each}" for each in labels]


class Argument:
    """One argument of a test, whose shape is known before its values are read."""

    def __init__(self, X: Any, name: str, *, is_weighted: bool = False) -> None:
        if is_instance(X, "pandas", "Series") and isinstance(X.name, str):
            X = X.to_frame()
        self._given = X
        self._name = name
        self._is_weighted = is_weighted
        self._recordings = Reader(name)(X)
        check_chain_axes(self._recordings, name)
        self.n_columns = self._recordings.n_channels
        self.are_several = self._recordings.are_several
        chunks = self._recordings.chunks
        require_real(chunks.table, "its real and imaginary parts as separate columns")
        self.shape = count_samples(chunks.shape), self.n_columns
        if not is_weighted:
            self.require_rows(self.shape[0], _FEWEST_ROWS)

    def require_rows(self, n_rows: float, n_needed: int) -> None:
        """Refuse too few rows, and say if the data may be transposed."""
        remedy = "Give more rows."
        if 4 * n_rows < self.n_columns:
            remedy = may_be_transposed(self.shape)
        require_rows(n_rows, n_needed, self._name, remedy)

    def read(self, threads: Threads) -> Observed:
        """Check the values, and bring them into memory."""
        recordings = self._recordings
        table = recordings.chunks.table
        series = in_memory(recordings.rows(), threads.quiet())
        n_rows = series.shape[1]
        if not self._is_weighted:
            self.require_rows(n_rows, _FEWEST_ROWS)
        lengths = np.array([n_rows])
        if recordings.lengths is not None:
            lengths = recordings.lengths[recordings.lengths > 0]
        elif recordings.are_several:
            length = table.shape[-1]
            lengths = np.full(n_rows // length, length)
        labels = table.labels or table.coordinates
        return Observed(
            series,
            lengths,
            list(labels) if labels else None,
            max(table.precision),
            None if self._is_weighted else find_subjects(self._given, table),
        )


def is_unordered(series: Array, lengths: Array, counts: Array | None = None) -> bool:
    """Tell whether (columns, rows) are a sorted table, or with counts a histogram."""
    if len(lengths) > 1:
        return False
    table = as_chunks(series.T, sample_weight=counts).table
    observations = Observations.from_table(Spec(len(series), (1,)), table)
    return bool(read_order(observations).is_unordered[0])
