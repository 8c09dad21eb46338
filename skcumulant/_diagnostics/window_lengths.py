"""Warn of series, windows and epochs that are too short for their features."""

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


def check_shortest_epoch(shortest: int, typical: int, n_lost: int) -> None:
    """Warn if the shortest epochs take several scales from all the others."""
    if n_lost > 1:
        warn(
            f"The shortest epoch of X has {shortest} samples and the median one "
            f"{typical}, so scales='auto' leaves out {n_lost} long scales for all of "
            "them. Drop the short epochs, or list the scales, as in scales=(1, 2, 4, "
            "8, 16).",
            AssumptionWarning,
        )


def check_longest_scale(shortest: int, scales: tuple[int, ...]) -> None:
    """Warn of epochs that are no longer than a scale which the fit chose."""
    if 0 < shortest <= max(scales) and len(scales) > 1:
        fitting = tuple(scale for scale in scales if 2 * scale < shortest) or (1,)
        warn(
            f"X has an epoch of {shortest} samples, and the fit chose scales up to "
            f"{max(scales)}. Its features at the long scales are 0, unlike those that "
            f"a model was trained on. Fit with scales={fitting}, or give longer "
            "epochs.",
            AssumptionWarning,
        )
