"""The order of time, as the labels of the rows show it."""

import datetime
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn
from .groups import Groups
from .times import row_index

# With fewer steps from row to row, a shuffle cannot be told from a few joins.
_FEWEST_STEPS = 8
# After a shuffle, half the steps go either way. Joined or reversed recordings, and the
# folds of a cross-validation, have only a few that go against the others.
_SHUFFLED = 0.3
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class _Steps(NamedTuple):
    """How often one level of the index rises and falls, in each series."""

    values: Array
    ups: Array
    downs: Array
    is_time: bool

    @property
    def against_trend(self) -> int:
        return int(np.minimum(self.ups, self.downs).sum())

    @property
    def total(self) -> int:
        return int(self.ups.sum() + self.downs.sum())


def _holds_times(level: Any) -> bool:
    first = level[0]
    if isinstance(first, str):
        # As a CSV file gives them. In this form, the order of text is that of time.
        return bool(_ISO_DATE.match(first))
    is_period = level.dtype.name.startswith("period")
    return is_period or isinstance(first, datetime.date | datetime.timedelta)


def _steps(level: Any, groups: Groups) -> _Steps | None:
    """Count the steps of a level, if it holds times or numbers."""
    is_time = _holds_times(level)
    if not is_time and level.dtype.kind not in "iuf":
        return None
    if isinstance(level.dtype, np.dtype) and level.dtype.kind != "O":
        values = level.to_numpy()
    else:
        values, _ = level.factorize(sort=True)
    values = values if groups.order is None else values[groups.order]

    def count(is_step: Array) -> Array:
        so_far = np.r_[0, is_step.cumsum()]
        return so_far[groups.edges[1:] - 1] - so_far[groups.edges[:-1]]

    ups, downs = count(values[1:] > values[:-1]), count(values[1:] < values[:-1])
    return _Steps(values, ups, downs, is_time)


def _check_shuffle(levels: list[_Steps], n_steps: int) -> None:
    # One level that is in order is enough to explain the others.
    if any(level.against_trend < _SHUFFLED * level.total for level in levels):
        return
    share = max(level.against_trend for level in levels) / n_steps
    if n_steps < _FEWEST_STEPS or share <= _SHUFFLED:
        return
    message = (
        "The rows of X look shuffled: its index or times go both up and down, against "
        f"their trend at {share:.0%} of the steps. Neighbouring rows are then distant "
        "in time, and results that rest on their order mean nothing. Sort X by time, "
        "and split with shuffle=False, TimeSeriesSplit or GroupKFold. If the index is "
        "not the order of time, drop it with reset_index(drop=True)."
    )
    if any(level.is_time for level in levels):
        raise ValueError(message)
    warn(message, AssumptionWarning)


def _by_time(times: _Steps, edges: Array) -> Array:
    """Turn the series that run backwards, and sort pieces that do not overlap."""
    series = np.arange(len(edges) - 1).repeat(np.diff(edges))
    places = np.arange(edges[-1])
    mirrored = (edges[:-1] + edges[1:] - 1)[series] - places
    places = np.where((times.downs > times.ups)[series], mirrored, places)
    if not times.against_trend:
        return places
    # Pieces whose times overlap are separate recordings, and stay as they are.
    order = np.lexsort((times.values[places], series))
    n_cuts = np.count_nonzero(np.diff(order) != 1)
    return places[order] if n_cuts <= 3 * times.against_trend else places


def in_time_order(index: Any, groups: Groups | None = None) -> Groups | None:
    """Return the series with their rows by time, unless they are so already.

    Shuffled times are refused. Integers may mean nothing: ``X[::-1]`` leaves them
    falling, and may be what mended X.
    """
    if index is None or len(index) < 2:
        return None
    if index.nlevels == 1 and index.is_monotonic_increasing:
        return None
    groups = groups or Groups(np.array([0, len(index)]))
    counted = [
        _steps(index.get_level_values(at), groups) for at in range(index.nlevels)
    ]
    if not (levels := [level for level in counted if level and level.total]):
        return None
    _check_shuffle(levels, len(index) - (len(groups.edges) - 1))
    times = [level for level in levels if level.is_time]
    finest = max(times, key=lambda level: level.total, default=None)
    if finest is None or not finest.downs.any():
        return None
    places = _by_time(finest, groups.edges)
    if (np.diff(places) == 1).all():
        return None
    return replace(groups, by_time=groups.rows(places))


def check_not_shuffled(X: Any) -> None:
    """Check the index of X, for work that is the same whichever way time runs."""
    in_time_order(row_index(X))
