"""Warn of a level that wanders far more than the signal within a segment."""

from collections.abc import Sequence

import numpy as np

from .._engine.average import Average
from .._util.messages import AssumptionWarning, Labels, column_names, warn

# A drift dominates if the segments' means vary by so much more than their samples.
_DRIFT = 4


def check_drift(
    levels: Sequence[Average], channels: Sequence[int], labels: Labels
) -> None:
    """Warn if the segments' means hold most of some channel's variance.

    Each average is over the segments, of some channels' means and then their variances.
    """
    scatters = [each.variance * (each.n_blocks - 1) for each in levels]
    between = np.concatenate([np.split(each, 2)[0] for each in scatters])
    within = np.concatenate([np.split(each.mean.real, 2)[1] for each in levels])
    drifts = between > _DRIFT * within
    if drifts.any():
        share = (between / (between + within))[drifts].max()
        warn(
            f"X drifts: in {column_names(np.compress(drifts, channels), labels)}, "
            f"{share:.1%} of the variance is slower than a segment. It swamps the "
            "lowest frequencies, and leaks into others. Set detrend='linear', or "
            "high-pass the signal first.",
            AssumptionWarning,
        )
