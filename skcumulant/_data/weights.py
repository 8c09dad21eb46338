"""Check ``sample_weight``."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .columns import as_numbers
from .containers import as_array


def as_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return one weight for each row, or None if there are none."""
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
    if (
        weights.dtype.kind == "c"
        or np.ma.is_masked(given)
        or (n_rows and not 0 <= weights.min() <= weights.max() < np.inf)
    ):
        raise ValueError(
            "Every weight in sample_weight must be present, real, finite and not "
            "negative. Give a row that is not to count the weight zero."
        )
    return weights
