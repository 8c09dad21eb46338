"""Checks that a result can be trusted: enough rows, true declarations, a sane scale."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._evaluation.plan import OutOfRange, underflows
from ._evaluation.stream import Result, Stream
from ._messages import column_name, column_names, warn

Labels = Sequence[Any] | None


@contextmanager
def explained_range(labels: Callable[[], Labels] = lambda: None) -> Iterator[None]:
    """Replace NumPy's floating-point warnings with one error that names the columns."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OutOfRange as error:
        columns, fault = error.args
        raise ValueError(
            f"The powers of {column_names(columns, labels())} {fault} float64. Rescale "
            "the data: a cumulant of order n takes its n-th powers, and a variance "
            "twice as high ones."
        ) from None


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


def warn_of_nonzero_means(stream: Stream, result: Result, labels: Labels) -> None:
    """Warn of declared means beyond 8 standard errors and half a standard deviation."""
    if not stream.job.zero_mean:
        return
    deviation = np.sqrt(result.spread)
    is_off = np.abs(result.mean) > deviation * np.maximum(
        0.5, 8 / np.sqrt(stream.n_seen)
    )
    if columns := [column for column in stream.job.zero_mean if is_off[column]]:
        warn(
            f"zero_mean declares {column_names(columns, labels)} to have mean zero, "
            f"but the sample mean is {result.mean[columns[0]]:.4g}, at a standard "
            f"deviation of {deviation[columns[0]]:.4g}. The estimate is then biased: "
            "declare only the columns whose population mean is known to be zero."
        )


def warn_of_doubts(stream: Stream, result: Result, labels: Labels) -> None:
    """Issue the warnings that a job's result calls for."""
    warn_of_nonzero_means(stream, result, labels)
    degree = len(stream.job.conjugate) * (2 if stream.job.variance else 1)
    if (is_tiny := underflows(result.mean, result.spread, degree)).any():
        warn(
            f"The powers of {column_names(np.flatnonzero(is_tiny), labels)} underflow "
            "float64, so results may be rounded to zero. Rescale the data.",
            RuntimeWarning,
        )
