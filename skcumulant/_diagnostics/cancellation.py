"""Warn of a projection whose weights cancel so nearly that rounding is what is left."""

from collections.abc import Iterable

import numpy as np

from .._engine.projection import lowest_lost_order
from .._engine.samples.sample import Sample
from .._util.arrays import Array
from .._util.messages import Labels, column_names, warn


def check_cancellation(
    pairs: Iterable[tuple[Sample, Sample]], matrix: Array, labels: Labels
) -> None:
    """Look at samples, each with its projection by a matrix (outputs, columns)."""
    lowest = np.full(len(matrix), np.inf)
    for sample, result in pairs:
        lowest = np.minimum(lowest, lowest_lost_order(sample, matrix, result))
    outputs = np.flatnonzero(np.isfinite(lowest))
    if not outputs.size:
        return
    order = int(lowest.min())
    if_constant = " What is constant to within that rounding is given as a constant."
    warn(
        f"The weights nearly cancel in {column_names(outputs, labels)} of the "
        f"projection, so its cumulants from order {order} on are lost in the rounding "
        f"of those of X.{if_constant * (order == 2)} Fit on X @ weights instead.",
        RuntimeWarning,
    )
