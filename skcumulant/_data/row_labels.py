"""The labels of a frame's rows, in a form that can be saved and shown."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._util.arrays import Array


def _labels(index: Any, rows: Array) -> Array:
    """Return numbers and times as NumPy's own types, and anything else as text."""
    own = index.take(rows.ravel())
    levels = [own.get_level_values(at) for at in range(own.nlevels)]
    times = [level for level in levels if level.dtype.kind == "M"]
    level = (times or levels)[-1]
    if getattr(level, "tz", None) is not None:
        level = level.tz_localize(None)
    labels = np.asarray(level)
    if labels.dtype.kind not in "iufmM":
        labels = labels.astype(str)
    return labels.reshape(rows.shape)


def labels_of_rows(index: Any) -> Callable[[Array], Array] | None:
    """Return what looks rows up in a pandas index, unless that only counts them.

    Of several levels, that of the dates serves, or else the last.
    """
    only_counts = getattr(index, "step", 0) == 1 and index.start == 0
    return None if only_counts else partial(_labels, index)
