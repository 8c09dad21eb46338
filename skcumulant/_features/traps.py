"""Warn of input whose windows are not what they were meant to be."""

from typing import Any

import numpy as np

from .._data.containers import is_instance
from .._data.groups import Groups
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn

# After a shuffle, half the steps go either way. Joined or reversed recordings, and the
# folds of a cross-validation, have only a few that go against the others.
_FEWEST_STEPS, _SHUFFLED = 8, 0.3


def _steps(level: Any, groups: Groups) -> tuple[int, int] | None:
    """Count the steps up and down within the series, if the labels are times."""
    if level.dtype.kind in "mM" or level.dtype.name.startswith("period"):
        level = level.astype(np.int64) if not hasattr(level, "asi8") else level.asi8
    if level.dtype.kind not in "iuf":
        return None
    values = np.asarray(level, None if isinstance(level.dtype, np.dtype) else float)
    values = values if groups.order is None else values[groups.order]
    is_inside = np.ones(len(values) - 1, bool)
    is_inside[groups.edges[1:-1] - 1] = False
    ups, downs = values[1:] > values[:-1], values[1:] < values[:-1]
    return int((ups & is_inside).sum()), int((downs & is_inside).sum())


def check_order(X: Any, groups: Groups) -> None:
    """Warn if a frame's index shows that its rows were shuffled."""
    n_steps = groups.edges[-1] - (len(groups.edges) - 1)
    if not is_instance(X, "pandas", "DataFrame") or n_steps < _FEWEST_STEPS:
        return
    if X.index.is_monotonic_increasing:
        return
    levels = map(X.index.get_level_values, range(X.index.nlevels))
    counts = [n for level in levels if (n := _steps(level, groups)) and any(n)]
    # One level that is in order is enough to explain the others.
    if not counts or any(min(n) < _SHUFFLED * sum(n) for n in counts):
        return
    if (against := max(map(min, counts)) / n_steps) > _SHUFFLED:
        warn(
            "The rows of X look shuffled: its index goes both up and down, against its "
            f"trend at {against:.0%} of the steps. Windows of such rows mix distant "
            "times, and their features say nothing of a row's own. Use X.sort_index(), "
            "and split with shuffle=False, TimeSeriesSplit or GroupKFold. If the index "
            "is not the order of time, drop it with reset_index(drop=True).",
            AssumptionWarning,
        )


def check_lengths(lengths: Array, size: int, needed: int, *, is_grouped: bool) -> None:
    """Warn of series that are shorter than a block."""
    if not (short := lengths[lengths < size]).size:
        return
    what = f"X has {short[0]} rows"
    if is_grouped:
        what = f"{len(short)} of {len(lengths)} groups have down to {short.min()} rows"
    undefined = f" With fewer than {needed} they are NaN." * bool(short.min() < needed)
    warn(
        f"{what}, fewer than block_size={size}. Their features come from a shorter "
        f"window than those of full blocks, with {size / short.min():.2g} times the "
        f"variance or more.{undefined} Give more rows, or lower block_size, or set "
        "min_periods to the fewest rows that you accept.",
        AssumptionWarning,
    )
