"""Check the weights of a projection."""

from typing import Any, NamedTuple

import numpy as np

from .._data.containers import is_instance
from .._util.arrays import Array, is_finite


class Weights(NamedTuple):
    """A matrix (channels, outputs), and the names of the outputs if they have any."""

    matrix: Array
    names: list[str] | None


def as_projection(weights: Any, channels: list[str], *, are_named: bool) -> Weights:
    """Return weights for some channels. Those of pandas are matched by name."""
    names = None
    if is_instance(weights, "pandas", "Series"):
        weights = weights.to_frame()
    if is_instance(weights, "pandas", "DataFrame"):
        if all(isinstance(each, str) for each in weights.columns):
            names = list(weights.columns)
        if are_named and all(isinstance(each, str) for each in weights.index):
            if sorted(weights.index) != sorted(channels):
                raise ValueError(
                    f"weights must name each column of X once: {channels!s:.200}; got "
                    f"{list(weights.index)!s:.200}. Give the others the weight 0."
                )
            weights = weights.loc[channels]
    try:
        matrix = np.asarray(weights).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(
            f"weights must be real numbers; got {weights!r:.60}."
        ) from None
    if matrix.ndim not in (1, 2) or len(matrix) != len(channels) or not matrix.size:
        raise ValueError(
            f"weights must have the shape ({len(channels)},) or ({len(channels)}, "
            f"n_outputs), with a row for each column of X; got {matrix.shape}."
        )
    if not is_finite(matrix):
        raise ValueError("weights must be finite. Give a column that is left out 0.")
    return Weights(matrix.reshape(len(channels), -1), names)
