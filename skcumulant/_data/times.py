"""The time of each row: from a column, or from the index."""

import datetime
from typing import Any

import numpy as np

from .containers import arrow_index, is_arrow, is_instance
from .labelled import is_xarray, time_dim
from .mne_objects import is_mne

_REMEDY = (
    "Give X an index of times, or name their column with on. In a pipeline, keep the "
    "index with set_output(transform='pandas')."
)


def _as_index(values: Any) -> Any:
    """Return an index of dates, periods or durations, or None for anything else."""
    import pandas as pd

    index = pd.Index(values)
    if isinstance(index, pd.PeriodIndex):
        return index
    is_dates = len(index) > 0 and isinstance(index[0], datetime.date)
    if index.dtype.kind == "M" or is_dates:
        return pd.DatetimeIndex(index)
    return pd.TimedeltaIndex(index) if index.dtype.kind == "m" else None


def _complete(times: Any) -> Any:
    if times.hasnans:
        raise ValueError(
            f"The time of row {np.argmax(times.isna())} of X is missing. Drop such "
            "rows."
        )
    return times


def column_times(column: Any, on: Any) -> Any:
    """Return the times in the column that ``on`` names."""
    if (times := _as_index(column)) is None:
        raise ValueError(
            f"on={on!r} must name a column of dates, times or durations, but that has "
            f"the type {column.dtype}. Convert it, as with pd.to_datetime."
        )
    return _complete(times)


def row_index(X: Any) -> Any:
    """Return pandas' index along the times of any container that has one."""
    if is_arrow(X):
        return arrow_index(X)
    if is_instance(X, "pandas", "DataFrame", "Series"):
        return X.index
    return X.indexes.get(time_dim(X)) if is_xarray(X) else None


def index_times(X: Any) -> Any:
    """Return the one level of times in the index of X."""
    if is_mne(X):
        return _as_index(np.round(X.times * 1e9).astype("m8[ns]"))
    index = row_index(X)
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    found = [times for times in map(_as_index, levels) if times is not None]
    if len(found) != 1:
        raise ValueError(
            "A duration needs the time of each row, and the index of X has "
            f"{len(found)} levels of times. {_REMEDY}"
        )
    return _complete(found[0])
