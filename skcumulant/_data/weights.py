"""Check ``sample_weight``."""

from typing import Any

import numpy as np

from .._util.arrays import Array, is_finite
from .columns import as_numbers
from .containers import as_array


def as_weights(sample_weight: Any, n_rows: int, *, omits: bool = False) -> Array | None:
    """Return one weight for each row, or None.

    With ``omits``, a row whose weight is missing gets zero.
    """
    if sample_weight is None:
        return None
    given = as_array(sample_weight, "sample_weight")
    weights = as_numbers("sample_weight", np.ma.getdata(given))
    if weights.ndim == 0:
        weights = np.broadcast_to(weights, n_rows)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has the shape {weights.shape}. Give one count for each of "
            f"the {n_rows} rows of X."
        )
    if omits and weights.dtype.kind != "c":
        is_missing = np.isnan(weights) | np.ma.getmask(given)
        given = weights = np.where(is_missing, 0, weights)
    is_real = weights.dtype.kind != "c" and not np.ma.is_masked(given)
    if not (is_real and is_finite(weights)):
        raise ValueError(
            "Every weight in sample_weight must be present, real and finite. Give a "
            "row that is not to count the weight zero, or set nan_policy='omit'."
        )
    return weights


def require_counts(weights: Array) -> None:
    """Refuse negative weights."""
    if weights.min(initial=0) < 0:
        raise ValueError(
            "sample_weight counts how often each row occurred, so every weight must be "
            "finite and not negative. For the signed weights of a simulation, set "
            "weights='importance'."
        )
