"""A table's rows as a sample: with their counts, and without what is omitted."""

from typing import Any

import numpy as np

from .._evaluation.job import Job
from .._evaluation.plan import OutOfRange
from .._evaluation.stream import Stream
from .._moments.gather import Workers
from .._moments.packed import Array
from .columns import as_numbers
from .containers import as_array
from .table import Table, require_real


def as_counts(sample_weight: Any, n_rows: int, *, whole: bool) -> Array | None:
    """Check ``sample_weight``. With ``whole``, the counts must be whole numbers."""
    if sample_weight is None:
        return None
    given = as_array(sample_weight, "sample_weight")
    counts = as_numbers("sample_weight", np.ma.getdata(given))
    if counts.ndim == 0:
        counts = np.broadcast_to(counts, n_rows)
    if counts.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has the shape {counts.shape}. Give one count for each of "
            f"the {n_rows} rows of X."
        )
    if (
        counts.dtype.kind == "c"
        or np.ma.is_masked(given)
        or (n_rows and not 0 <= counts.min() <= counts.max() < np.inf)
    ):
        raise ValueError(
            "sample_weight counts how often each row occurred, so every weight must be "
            "real, finite and not negative."
        )
    if whole and counts.dtype.kind == "f" and (counts % 1).any():
        raise ValueError(
            "With block_size, sample_weight must hold whole counts, since blocks are "
            "cut from the repeated rows. Round the weights, or set block_size=None."
        )
    return counts


class Sample:
    """The rows of a table that a job uses."""

    def __init__(self, table: Table, job: Job, sample_weight: Any = None) -> None:
        if not job.is_complex:
            require_real(table, "ComplexCumulantEstimator")
        self.table, self.job = table, job
        self.shape = table.shape[0], table.shape[1]
        self.counts = as_counts(
            sample_weight, self.shape[0], whole=bool(job.block_size)
        )
        self.is_plain = self.counts is None and job.nan_policy != "omit"

    def read(self, rows: slice | Array) -> tuple[Array, Array | None]:
        """Return data (columns, rows), and weights (1 or columns, rows) or None."""
        data = self.table.read(rows)
        if self.is_plain:
            return data, None
        weights = None if self.counts is None else self.counts[None, rows].astype(float)
        kept = np.ones(data.shape[1], bool) if weights is None else weights[0] > 0
        if self.job.nan_policy == "omit" and (missing := np.isnan(data)).any():
            if self.job.omits_by_column:
                weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
            else:
                kept &= ~missing.any(axis=0)
        if kept.all():
            return data, weights
        return data[:, kept], None if weights is None else weights[:, kept]

    def added_to(
        self, stream: Stream, workers: Workers, n_elsewhere: float = 0
    ) -> Stream:
        """Return the stream with these rows added, or refuse their values."""
        try:
            extended = stream.extended(self, workers, n_elsewhere)
        except OutOfRange:
            self._check_values()
            raise
        # The sums show any bad value, so that good data needs no pass of its own.
        if not extended.is_finite:
            self._check_values()
        return extended

    def _check_values(self) -> None:
        self.table.check_values(
            allow_nan=self.job.nan_policy != "raise",
            remedy="Drop or fill them, or set nan_policy to 'omit' or 'propagate'.",
        )
