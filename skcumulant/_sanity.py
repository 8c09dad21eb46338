"""Checks that a result can be trusted: enough rows, true declarations, a sane scale."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._evaluation.stream import Result, Stream
from ._messages import column_name, column_names, warn
from ._moments.packed import Array

Labels = Sequence[Any] | None


def require_rows(stream: Stream, name: str, labels: Labels, *, weighted: bool) -> None:
    """Refuse a stream that has too few rows for its job."""
    job, counts = stream.job, stream.n_seen
    if (fewest := counts.min()) >= job.min_rows:
        return
    where = name
    if fewest < counts.max():
        where = f"Column {column_name(int(counts.argmin()), labels)} of {name}"
    found = f"{where} has {fewest:g} sample(s)"
    if weighted:
        found = f"The weights sum to {fewest or 'zero'} for {name}"
    if job.nan_policy == "omit":
        found += " without missing values"
    settings = f"order={len(job.conjugate)}"
    if job.block_size:
        settings += f", block_size={job.block_size}"
    remedy = "Give more rows."
    if weighted:
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if job.min_rows > (job.block_size or job.min_block_size):
        settings += f", variance={job.variance!r}"
        remedy += (
            f" With variance=None, {job.block_size or job.min_block_size} are enough."
        )
    raise ValueError(
        f"{found}, but this estimator ({settings}) needs at least {job.min_rows} rows. "
        f"{remedy}"
    )


def warn_of_nonzero_means(
    declared: Sequence[int], mean: Array, spread: Array, n_rows: Any, labels: Labels
) -> None:
    """Warn of declared means beyond 8 standard errors and half a standard deviation."""
    if not declared:
        return
    is_off = np.abs(mean) > np.sqrt(spread) * np.maximum(0.5, 8 / np.sqrt(n_rows))
    if columns := [column for column in declared if is_off[column]]:
        warn(
            f"zero_mean declares {column_names(columns, labels)} to have mean zero, "
            f"but the sample mean is {mean[columns[0]]:.4g}, at a standard deviation "
            f"of {np.sqrt(spread[columns[0]]):.4g}. The estimate is then biased: "
            "declare only the columns whose population mean is known to be zero."
        )


def warn_of_underflow(mean: Array, spread: Array, degree: int, labels: Labels) -> None:
    """Warn of columns so small that their powers of ``degree`` lose digits."""
    # Where the variance itself has underflowed, only a tiny mean is left to tell.
    scale = np.where(
        spread > 0, np.sqrt(spread), np.abs(mean) * (np.abs(mean) < 1e-140)
    )
    if (is_tiny := (scale > 0) & (scale < 1e-300 ** (1 / degree))).any():
        warn(
            f"The powers of {column_names(np.flatnonzero(is_tiny), labels)} underflow "
            "float64, so results may be rounded to zero. Rescale the data.",
            RuntimeWarning,
        )


def warn_of_doubts(stream: Stream, result: Result, labels: Labels) -> None:
    """Issue the warnings that a job's result calls for."""
    job = stream.job
    warn_of_nonzero_means(
        job.zero_mean, result.mean, result.spread, stream.n_seen, labels
    )
    degree = len(job.conjugate) * (2 if job.variance else 1)
    warn_of_underflow(result.mean, result.spread, degree, labels)
