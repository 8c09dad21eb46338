"""Warn where the labels of the rows show that they are not in the order of time."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from .._data.containers import is_instance
from .._data.groups import Groups
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn

# With fewer steps from row to row, a shuffle cannot be told from a few joins.
_FEWEST_STEPS = 8
# After a shuffle, half the steps go either way. Joined or reversed recordings, and the
# folds of a cross-validation, have only a few that go against the others.
_SHUFFLED = 0.3
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class _Steps(NamedTuple):
    """How often one level of the index rises and falls, in each series."""

    ups: Array
    downs: Array
    is_time: bool

    @property
    def against_trend(self) -> int:
        return int(np.minimum(self.ups, self.downs).sum())

    @property
    def total(self) -> int:
        return int(self.ups.sum() + self.downs.sum())


def _row_index(X: Any) -> Any:
    if is_instance(X, "pandas", "DataFrame", "Series"):
        return X.index
    if is_instance(X, "xarray", "DataArray") and X.ndim:
        return X.indexes.get(X.dims[-1 if X.ndim == 3 else 0])
    return None


def _holds_times(level: Any) -> bool:
    first = level[0]
    if isinstance(first, str):
        # As a CSV file gives them. In this form, the order of text is that of time.
        return bool(_ISO_DATE.match(first))
    is_period = level.dtype.name.startswith("period")
    return is_period or isinstance(first, datetime.date | datetime.timedelta)


def _count_steps(level: Any, groups: Groups) -> _Steps | None:
    """Count the steps of a level, if it holds times or numbers."""
    is_time = _holds_times(level)
    if not is_time and level.dtype.kind not in "iuf":
        return None
    if isinstance(level.dtype, np.dtype) and level.dtype.kind != "O":
        values = level.to_numpy()
    else:
        values, _ = level.factorize(sort=True)
    if groups.order is not None:
        values = values[groups.order]

    def count(is_step: Array) -> Array:
        so_far = np.r_[0, is_step.cumsum()]
        return so_far[groups.edges[1:] - 1] - so_far[groups.edges[:-1]]

    return _Steps(
        count(values[1:] > values[:-1]), count(values[1:] < values[:-1]), is_time
    )


def _warn_of_shuffle(levels: list[_Steps], n_steps: int) -> bool:
    # One level that is in order is enough to explain the others.
    if any(level.against_trend < _SHUFFLED * level.total for level in levels):
        return False
    share = max(level.against_trend for level in levels) / n_steps
    if n_steps < _FEWEST_STEPS or share <= _SHUFFLED:
        return False
    warn(
        "The rows of X look shuffled: its index goes both up and down, against its "
        f"trend at {share:.0%} of the steps. Neighbouring rows are then distant in "
        "time, and results that rest on their order mean nothing. Use X.sort_index(), "
        "and split with shuffle=False, TimeSeriesSplit or GroupKFold. If the index is "
        "not the order of time, drop it with reset_index(drop=True).",
        AssumptionWarning,
    )
    return True


def _warn_of_reversal(levels: list[_Steps], harm: str) -> None:
    # Falling integers are no fault: X[::-1] leaves them, and may be what mended X.
    times = [level for level in levels if level.is_time]
    if not times:
        return
    finest = max(times, key=lambda level: level.total)
    is_reversed = finest.ups < _SHUFFLED * (finest.ups + finest.downs)
    if is_reversed.any():
        where = ""
        if len(is_reversed) > 1:
            where = f", in {is_reversed.sum()} of its {len(is_reversed)} groups"
        warn(
            f"The dates of X run from the newest to the oldest{where}, so {harm}. Use "
            "X.sort_index(), or sortby for an xarray.",
            AssumptionWarning,
        )


def check_row_order(
    X: Any, groups: Groups | None = None, *, if_reversed: str | None = None
) -> None:
    """Warn if the index of X shows a shuffle, or that time runs backwards.

    ``if_reversed`` says what goes wrong then. Without it, the direction does no harm.
    """
    index = _row_index(X)
    if index is None or len(index) < 2:
        return
    if index.nlevels == 1 and index.is_monotonic_increasing:
        return
    groups = groups or Groups(np.array([0, len(index)]))
    counted = [
        _count_steps(index.get_level_values(at), groups) for at in range(index.nlevels)
    ]
    levels = [level for level in counted if level and level.total]
    n_steps = len(index) - (len(groups.edges) - 1)
    if levels and not _warn_of_shuffle(levels, n_steps) and if_reversed:
        _warn_of_reversal(levels, if_reversed)
