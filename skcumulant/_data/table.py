"""Numbers that are read in pieces, and the checks of their values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .._util.arrays import SLAB, Array, ceil_divide, spans
from .._util.cuts import Cuts
from .._util.messages import Labels, column_name
from .._util.threads import Threads
from .acquisition import Acquisition
from .finite import find_extremes

Reader = Callable[[slice | Array], Array]

# Above this, even a sum of first powers may overflow.
_LARGEST = 1e290


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers of shape (rows, columns, ...), where a missing value reads as NaN.

    ``read(rows)`` returns (columns, rows, ...) in any numeric type. It may be a view of
    the caller's data, and must not be written to.
    """

    read: Reader
    shape: tuple[int, ...]
    dtypes: Sequence[np.dtype[Any]]
    name: str
    labels: Labels = None
    #: How often each row occurred, if not once.
    weights: Array | None = None
    #: The channels' labels in any container but a frame. A later call may lack them.
    coordinates: Labels = None
    #: Gives the labels of some rows, if they have any beside their positions.
    row_labels: Callable[[Array], Array] | None = None
    #: If the numbers came from MNE: each distinct way in which they were recorded.
    acquisitions: tuple[Acquisition, ...] = ()
    #: In a panel: a number for the subject of each row. Its rows follow each other.
    subjects: Array | None = None

    @cached_property
    def is_complex(self) -> bool:
        """Whether any column is complex."""
        return any(dtype.kind == "c" for dtype in set(self.dtypes))

    @property
    def precision(self) -> list[float]:
        """The relative rounding error that each column came with."""
        types: list[Any] = [
            dtype if dtype.kind in "fc" else np.dtype(float) for dtype in self.dtypes
        ]
        return [max(float(np.finfo(dtype).eps), 2.0**-52) for dtype in types]

    def describe(self, column: int) -> str:
        """Say which column this is, for the start of a message."""
        return describe_column(column, self.labels or self.coordinates, self.name)

    def slabs(self) -> list[slice]:
        """Cut the rows into pieces that are cheap to hold."""
        return spans(self.shape[0], SLAB // max(1, int(np.prod(self.shape[1:]))))

    def as_epochs(self) -> "Table":
        """Give epochs (epochs, times) of one channel that channel's axis."""
        if len(self.shape) == 3:
            return self
        n_epochs, n_times = self.shape
        dtypes = [np.result_type(*set(self.dtypes))]
        return Table(
            lambda rows: self.read(rows).T[None],
            (n_epochs, 1, n_times),
            dtypes,
            self.name,
        )

    def as_one_epoch(self) -> "Table":
        """Return rows (times, columns) as the only epoch, (1, columns, times)."""

        def read(epochs: slice | Array) -> Array:
            return self.read(slice(None))[:, None][:, epochs]

        return replace(self, read=read, shape=(1, self.shape[1], self.shape[0]))

    def as_rows(self) -> "Table":
        """Lay epochs (epochs, columns, times) end to end, as (rows, columns)."""
        if len(self.shape) == 2:
            return self
        n_epochs, n_columns, n_times = self.shape

        def read(rows: slice | Array) -> Array:
            if isinstance(rows, slice):
                start, stop, _ = rows.indices(n_epochs * n_times)
                if 0 < n_times <= stop - start:
                    # Joining whole epochs is far faster than picking each row.
                    first = start // n_times
                    whole = self.read(slice(first, ceil_divide(stop, n_times)))
                    joined = whole.reshape(n_columns, -1)[:, start - first * n_times :]
                    return joined[:, : stop - start]
                rows = np.arange(start, stop)
            epochs, times = np.divmod(rows, max(1, n_times))
            used, at = np.unique(epochs, return_inverse=True)
            are_neighbours = len(used) > 0 and used[-1] - used[0] < len(used)
            which = slice(used[0], used[-1] + 1) if are_neighbours else used
            return self.read(which)[:, at, times]

        return replace(self, read=read, shape=(n_epochs * n_times, n_columns))

    def read_cuts(self, cuts: Cuts) -> tuple[Array, Cuts]:
        """Return (columns, series, rows) that hold some windows, and where those lie.

        The cuts count the rows of all epochs, laid end to end. Windows that lie close
        together are read in place.
        """
        n_times = prod(self.shape[2:])
        first = int(cuts.starts.min()) // n_times
        stop = ceil_divide(int(cuts.stops.max()), n_times)
        if (stop - first - 1) * n_times > 2 * cuts.lengths.sum():
            data = self.as_rows().read(cuts.rows())
            starts = cuts.lengths.cumsum() - cuts.lengths
        else:
            data = self.read(slice(first, stop))
            starts = cuts.starts - first * n_times
        return data if data.ndim == 3 else data[:, None], Cuts(starts, cuts.lengths)

    def reordered(self, order: Array) -> "Table":
        """Return the table whose rows are these."""
        labels = self.row_labels
        return replace(
            self,
            read=lambda rows: self.read(order[rows]),
            shape=(len(order), *self.shape[1:]),
            weights=None if self.weights is None else self.weights[order],
            subjects=None if self.subjects is None else self.subjects[order],
            row_labels=labels and (lambda rows: labels(order[rows])),
        )

    def copied(self, threads: Threads) -> "Table":
        """Read rows (rows, columns) once, for a table that is slow to read."""
        n_rows, n_columns = self.shape
        values = np.empty((n_columns, n_rows), np.result_type(*set(self.dtypes)))

        def copy(rows: slice) -> None:
            values[:, rows] = self.read(rows)

        threads.map(copy, spans(n_rows, SLAB // 16 // n_columns))
        return replace(self, read=lambda rows: values[:, rows])

    def within(self, start: int, stop: int) -> "Table":
        """Return the table of some consecutive rows."""

        def read(rows: slice | Array) -> Array:
            if not isinstance(rows, slice):
                return self.read(start + rows)
            first, end, _ = rows.indices(stop - start)
            return self.read(slice(start + first, start + end))

        weights = None if self.weights is None else self.weights[start:stop]
        shape = (int(stop - start), *self.shape[1:])
        return replace(self, read=read, shape=shape, weights=weights, row_labels=None)

    def check_policy(self, nan_policy: str, threads: Threads | None = None) -> bool:
        """Run ``check_values`` as a ``nan_policy`` asks."""
        return self.check_values(
            allow_nan=nan_policy != "raise",
            remedy="Drop or fill them, or set nan_policy='omit'.",
            threads=threads,
        )

    def check_values(
        self, *, allow_nan: bool, remedy: str = "", threads: Threads | None = None
    ) -> bool:
        """Refuse infinity, values near it and, unless allowed, NaN. Tell of any NaN."""
        if all(dtype.kind in "biu" for dtype in set(self.dtypes)):
            return False

        slabs = self.slabs()
        extremes = (threads or Threads()).map(
            lambda rows: find_extremes(self.read(rows)), slabs
        )
        for rows, found in zip(slabs, extremes, strict=True):
            if found.largest > _LARGEST or (found.has_nan and not allow_nan):
                self._refuse(rows, remedy or "Drop or fill them first.")
        return any(found.has_nan for found in extremes)

    def _refuse(self, rows: slice, remedy_for_nan: str) -> None:
        """Name the worst fault in some rows, and where it is first seen."""
        data = self.read(rows)
        is_too_large = np.abs(data) > np.float64(_LARGEST)
        for is_faulty, fault, remedy in [
            (np.isinf(data), "infinity", "Remove it, or mark it as missing with NaN."),
            (is_too_large, "values whose powers overflow", "Rescale it."),
            (np.isnan(data), "missing values (NaN)", remedy_for_nan),
        ]:
            if is_faulty.any():
                column, row = np.argwhere(is_faulty)[0, :2]
                raise ValueError(
                    f"{self.describe(int(column))} contains {fault}, first in row "
                    f"{rows.start + row}. {remedy}"
                )


def count_samples(shape: tuple[Any, ...]) -> Any:
    """Return the rows, or the times of all epochs; NaN if the rows are unknown."""
    return shape[0] * prod(shape[2:])


def describe_column(column: int, labels: Labels, name: str) -> str:
    """Say which column of which argument is meant."""
    return f"Column {column_name(column, labels)} of {name}"


def require_real(table: Table, alternative: str) -> None:
    """Refuse complex data, and point to what takes it."""
    if table.is_complex:
        column = [dtype.kind for dtype in table.dtypes].index("c")
        raise ValueError(
            f"Complex data not supported: {table.describe(column)} is complex. "
            f"Use {alternative}."
        )
