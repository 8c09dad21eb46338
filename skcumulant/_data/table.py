"""Numbers that are read in pieces, and the checks of their values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .._util.arrays import SLAB, Array, spans
from .._util.messages import Labels, column_name
from .._util.threads import Threads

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
    #: To leave missing values out: the columns in which one takes its row with it.
    omit: tuple[int, ...] | None = None
    #: Labels that tell the columns apart, but are not taken as their names.
    coordinates: Labels = None

    @cached_property
    def is_complex(self) -> bool:
        """Whether any column is complex."""
        return any(dtype.kind == "c" for dtype in set(self.dtypes))

    @property
    def is_plain(self) -> bool:
        """Whether every row counts exactly once."""
        return self.weights is None and self.omit is None

    @cached_property
    def is_histogram(self) -> bool:
        """Whether the weights do more than select rows."""
        weights = self.weights
        return weights is not None and bool(((weights != 0) & (weights != 1)).any())

    @property
    def precision(self) -> list[float]:
        """The relative rounding error that each column came with."""
        types: list[Any] = [
            dtype if dtype.kind in "fc" else np.dtype(float) for dtype in self.dtypes
        ]
        return [max(float(np.finfo(dtype).eps), 2.0**-52) for dtype in types]

    def sample(self, rows: slice | Array) -> tuple[Array, Array | None]:
        """Return the data that counts, and its weights (1 or columns, rows) or None."""
        data = self.read(rows)
        if self.is_plain:
            return data, None
        weights = (
            None if self.weights is None else self.weights[None, rows].astype(float)
        )
        kept = np.ones(data.shape[1], bool) if weights is None else weights[0] > 0
        if self.omit is not None and (missing := np.isnan(data)).any():
            kept &= ~missing[list(self.omit)].any(axis=0)
            if len(self.omit) < len(data):
                weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
        if kept.all():
            return data, weights
        return data[:, kept], None if weights is None else weights[:, kept]

    def describe(self, column: int) -> str:
        """Say which column this is, for the start of a message."""
        return describe_column(column, self.labels, self.name)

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

    def as_rows(self) -> "Table":
        """Lay epochs (epochs, columns, times) end to end, as (rows, columns)."""
        if len(self.shape) == 2:
            return self
        n_epochs, n_columns, n_times = self.shape

        def read(rows: slice | Array) -> Array:
            if isinstance(rows, slice):
                rows = np.arange(*rows.indices(n_epochs * n_times))
            epochs, times = np.divmod(rows, max(1, n_times))
            used, at = np.unique(epochs, return_inverse=True)
            is_run = len(used) and used[-1] - used[0] < len(used)
            return self.read(slice(used[0], used[-1] + 1) if is_run else used)[
                :, at, times
            ]

        return Table(read, (n_epochs * n_times, n_columns), self.dtypes, self.name)

    def reordered(self, order: Array) -> "Table":
        """Return the table whose rows are these."""
        return replace(self, read=lambda rows: self.read(order[rows]))

    def check_policy(self, nan_policy: str, threads: Threads | None = None) -> bool:
        """Run ``check_values`` as a ``nan_policy`` of all three choices asks."""
        return self.check_values(
            allow_nan=nan_policy != "raise",
            remedy="Drop or fill them, or set nan_policy to 'omit' or 'propagate'.",
            threads=threads,
        )

    def check_values(
        self, *, allow_nan: bool, remedy: str = "", threads: Threads | None = None
    ) -> bool:
        """Refuse infinity, values near it and, unless allowed, NaN. Tell of any NaN."""
        if all(dtype.kind in "biu" for dtype in set(self.dtypes)):
            return False

        def survey(rows: slice) -> tuple[bool, bool]:
            flat = self.read(rows).ravel("K")
            size = float(abs(np.vdot(flat, flat)))
            if size < _LARGEST or not allow_nan:
                return size < _LARGEST, False
            flat = flat.view(flat.real.dtype)
            size = max(float(np.fmax.reduce(flat)), -float(np.fmin.reduce(flat)))
            return not size > _LARGEST, bool(np.isnan(flat.min()))

        slabs = self.slabs()
        verdicts = (threads or Threads()).map(survey, slabs)
        for rows, (is_fine, _) in zip(slabs, verdicts, strict=True):
            if is_fine:
                continue
            data = self.read(rows)
            faults = [
                (
                    np.isinf(data),
                    "infinity",
                    "Remove it, or mark it as missing with NaN.",
                ),
                (
                    np.abs(data) > np.float64(_LARGEST),
                    "values whose powers overflow",
                    "Rescale it.",
                ),
            ]
            if not allow_nan:
                remedy = remedy or "Drop or fill them first."
                faults.append((np.isnan(data), "missing values (NaN)", remedy))
            for found, fault, advice in faults:
                if found.any():
                    column, row = np.argwhere(found)[0, :2]
                    raise ValueError(
                        f"{self.describe(int(column))} contains {fault}, first in row "
                        f"{rows.start + row}. {advice}"
                    )
        return any(has_nan for _, has_nan in verdicts)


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
