"""Warn of series and windows that are too short for their features."""

from typing import Any

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn


def check_lengths(lengths: Array, size: int, needed: int, *, is_grouped: bool) -> None:
    """Warn of series with fewer than ``size`` rows. A feature needs ``needed``."""
    short = lengths[lengths < size]
    if not short.size:
        return
    what = f"X has {short[0]} rows"
    if is_grouped:
        what = f"{len(short)} of {len(lengths)} groups have down to {short.min()} rows"
    undefined = (
        f" With fewer than {needed} they are NaN." if short.min() < needed else ""
    )
    warn(
        f"{what}, fewer than block_size={size}. Their features come from a shorter "
        f"window than those of full blocks, with {size / short.min():.2g} times the "
        f"variance or more.{undefined} Give more rows, or lower block_size, or set "
        "min_periods to the fewest rows that you accept.",
        AssumptionWarning,
    )


def check_batch(lengths: Array, needed: int) -> None:
    """Warn if no series has the rows of one trailing window."""
    if 0 < lengths.max(initial=0) < needed:
        warn(
            f"X has no series of more than {lengths.max()} rows, and a trailing window "
            f"needs {needed}, so all features are NaN. Put the {needed - 1} rows "
            "before them in front, or set a lower min_periods.",
            AssumptionWarning,
        )


def warn_of_short_duration(name: str, duration: Any, needed: int) -> None:
    """Warn that no window of a duration has a result."""
    is_minutes = isinstance(duration, str) and duration.endswith("m")
    hint = " 'm' means minutes; blocks of months are 'MS'." if is_minutes else ""
    warn(
        f"{name}={duration!r} is too short for the times of X: no window holds the "
        f"{needed} rows that the features need, so they are NaN. Give a longer "
        f"{name}.{hint}",
        AssumptionWarning,
    )
