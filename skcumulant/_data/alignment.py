"""Let rows, and channels, meet by their labels."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.messages import warn
from .containers import is_instance
from .labelled import is_xarray
from .times import row_index


def _by_value(index: Any, *, keeps_zone: bool) -> Any:
    """Return an index of the values alone, whatever type held them."""
    import pandas as pd

    levels = []
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level, pd.PeriodIndex):
            level = level.to_timestamp()
        elif not isinstance(level, pd.DatetimeIndex):
            level = pd.Index(level.to_numpy()).infer_objects()
        if level.inferred_type == "date" or isinstance(level, pd.DatetimeIndex):
            level = pd.DatetimeIndex(level)
            # Times without a zone can only be compared with the local clock.
            level = level.tz_convert(None) if keeps_zone and level.tz else level
            level = level.tz_localize(None).as_unit("ns")
        levels.append(level)
    return pd.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]


def _has_zone(index: Any) -> bool:
    levels = getattr(index, "levels", [index])
    return any(getattr(level, "tz", None) for level in levels)


def only_counts(index: Any) -> bool:
    """Tell whether an index is 0, 1, 2, ..., and so holds no labels."""
    return index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))


def partner_rows(X: Any, Y: Any) -> Array | None:
    """Return the row of Y for each of X, unless they meet by position."""
    given = row_index(X), row_index(Y)
    if any(index is None for index in given) or given[0].equals(given[1]):
        return None
    keeps_zone = all(map(_has_zone, given))
    first, second = (_by_value(index, keeps_zone=keeps_zone) for index in given)
    if len(first) != len(second) or first.equals(second):
        return None
    rows = np.array([-1])
    if first.nlevels == second.nlevels and first.is_unique and second.is_unique:
        rows = second.get_indexer(first)
    if any(map(only_counts, given)):
        if rows.min() >= 0:
            warn(
                "One index of X and Y counts the rows, and the other has those numbers "
                "in another order. The rows are paired by position. If the numbers are "
                "labels, call sort_index() on both; if not, reset_index(drop=True)."
            )
        return None
    if rows.min() < 0:
        raise ValueError(
            "The indexes of X and Y differ, so their rows cannot be paired. Use "
            "X.align(Y, join='inner', axis=0), or if a shift is meant Y.to_numpy()."
        )
    return rows


def with_channels_in_order(X: Any, names: list[str]) -> Any:
    """Reorder an xarray, or the recordings of a list, that has just these channels."""
    if isinstance(X, list | tuple) and X and hasattr(X[0], "loc"):
        return type(X)(_in_order(each, names) for each in X)
    # A single frame must be in order, as everywhere in scikit-learn.
    return _in_order(X, names) if is_xarray(X) else X


def _in_order(X: Any, names: list[str]) -> Any:
    def are_those(labels: Any) -> bool:
        return (
            len(labels) == len(names)
            and list(labels) != names
            and set(labels) == set(names)
        )

    if is_instance(X, "pandas", "DataFrame") or is_instance(X, "xarray", "Dataset"):
        return X[names] if are_those(list(X)) else X
    indexes = X.indexes.items() if is_xarray(X) else ()
    found = {dim: names for dim, index in indexes if are_those(index)}
    return X.sel(found) if found else X
