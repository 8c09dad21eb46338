"""Warn of two tables that are paired by position, though their indexes differ."""

from typing import Any

from .._data.containers import is_instance
from .._util.messages import warn

# What pandas infers of an index, and the kind of label that this is.
_KINDS = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float"], "number"),
    **dict.fromkeys(["datetime64", "datetime", "date", "period"], "date"),
    **dict.fromkeys(["timedelta64", "timedelta"], "duration"),
}


def _levels(index: Any) -> list[Any]:
    """Return each level by its values alone, whatever type holds them."""
    import pandas as pd

    levels = []
    for at in range(index.nlevels):
        level = index.get_level_values(at)
        if isinstance(level, pd.PeriodIndex):
            level = level.to_timestamp()
        elif not isinstance(level, pd.DatetimeIndex):
            level = pd.Index(level.to_numpy()).infer_objects()
        if level.inferred_type == "date":
            level = pd.DatetimeIndex(level)
        levels.append(level)
    return levels


def _kind(level: Any) -> str:
    return _KINDS.get(level.inferred_type, level.inferred_type)


def _are_the_same(first: Any, second: Any) -> bool:
    zones = [getattr(level, "tz", None) for level in (first, second)]
    if zones.count(None) == 1:
        # Times without a zone can only be compared with the local clock.
        first, second = first.tz_localize(None), second.tz_localize(None)
    return bool(((first == second) | (first.isna() & second.isna())).all())


def check_alignment(X: Any, Y: Any) -> None:
    """Warn if the indexes of X and Y hold labels of one kind, but not the same."""
    if not all(is_instance(each, "pandas", "DataFrame", "Series") for each in (X, Y)):
        return
    if len(X) != len(Y) or X.index.equals(Y.index):
        return
    first, second = _levels(X.index), _levels(Y.index)
    if [*map(_kind, first)] != [*map(_kind, second)]:
        return
    if not all(map(_are_the_same, first, second)):
        warn(
            "The indexes of X and Y differ, and their rows are paired by position. Use "
            "X.align(Y, join='inner', axis=0), or pass Y.to_numpy() if that is meant."
        )
