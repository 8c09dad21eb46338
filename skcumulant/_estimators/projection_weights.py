"""Check the weights of a projection, and match them to the columns."""

from typing import Any, NamedTuple

import numpy as np

from .._data.alignment import only_counts
from .._data.containers import as_array, is_instance
from .._util.arrays import Array, is_finite
from .._util.parameters import comparable_labels


class Weights(NamedTuple):
    """A matrix (channels, outputs), and the names of the outputs if they have any."""

    matrix: Array
    names: list[str] | None


def _by_value(key: str) -> Any:
    """Let the labels 10 and 10.0 be the same, as they are to pandas."""
    return key.removesuffix(".0")


def _in_order_of(keys: list[str], weights: Any) -> Any:
    """Put the rows of a frame in the order of the columns that they are named for."""
    given = comparable_labels(list(weights.index)) or []
    if given == keys:
        return weights
    if set(given) != set(keys):
        given = [*map(_by_value, given)]
        keys = [*map(_by_value, keys)]
    places = {key: at for at, key in enumerate(given)}
    if sorted(given) == sorted(keys) and len(places) == len(keys):
        return weights.iloc[[places[key] for key in keys]]
    if only_counts(weights.index):
        return weights
    if places.keys() & keys or keys != [str(at) for at in range(len(keys))]:
        raise ValueError(
            f"weights must name each column of X once: {keys!s:.200}; got "
            f"{given!s:.200}. Give the others the weight 0, or to match by position "
            "pass weights.to_numpy()."
        )
    return weights


def as_projection(weights: Any, n_channels: int, keys: list[str] | None) -> Weights:
    """Return weights for some channels. Those of pandas are matched to any labels."""
    names = None
    if is_instance(weights, "pandas", "Series"):
        weights = weights.to_frame()
    if is_instance(weights, "pandas", "DataFrame"):
        if all(isinstance(each, str) for each in weights.columns):
            names = list(weights.columns)
        if keys is not None:
            weights = _in_order_of(keys, weights)
    try:
        matrix = as_array(weights, "weights").astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(
            f"weights must be real numbers; got {weights!r:.60}."
        ) from None
    if matrix.ndim not in (1, 2) or len(matrix) != n_channels or not matrix.size:
        raise ValueError(
            f"weights must have the shape ({n_channels},) or ({n_channels}, "
            f"n_outputs), with a row for each column of X; got {matrix.shape}."
        )
    matrix = np.ma.filled(matrix, np.nan)
    if not is_finite(matrix):
        raise ValueError("weights must be finite. Give a column that is left out 0.")
    return Weights(matrix.reshape(n_channels, -1), names)
