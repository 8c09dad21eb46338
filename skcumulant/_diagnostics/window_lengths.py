"""Warn of series that are shorter than a block."""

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
