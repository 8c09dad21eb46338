"""Epochs of unequal length."""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .columns import as_numbers
from .containers import as_array, is_instance


def end_to_end(X: Any, *, even_if_equal: bool = False) -> tuple[Array, Array] | None:
    """Join a list of epochs along time, if their lengths differ.

    Returns (times, channels), or (times,) if there are no channels, and the lengths.
    """
    is_objects = isinstance(X, np.ndarray) or is_instance(X, "pandas", "Series")
    is_objects = is_objects and X.dtype == object and X.ndim == 1
    if not (isinstance(X, list | tuple) or is_objects):
        return None
    epochs = [as_array(epoch, f"Epoch {at} of X") for at, epoch in enumerate(X)]
    shapes = {epoch.shape for epoch in epochs}
    if not shapes or () in shapes:
        return None
    if len(shapes) == 1 and not (is_objects or even_if_equal):
        return None
    for at, epoch in enumerate(epochs):
        if epoch.ndim > 2 or epoch.shape[:-1] != epochs[0].shape[:-1]:
            raise ValueError(
                f"Epoch {at} of X has the shape {epoch.shape}, and the first has "
                f"{epochs[0].shape}. Give each as (n_channels, n_times), with the same "
                "channels; only their lengths may differ."
            )
        epochs[at] = as_numbers(f"Epoch {at} of X", epoch)
    is_masked = any(map(np.ma.isMaskedArray, epochs))
    joined = (np.ma.concatenate if is_masked else np.concatenate)(epochs, axis=-1)
    return joined.T, np.array([epoch.shape[-1] for epoch in epochs])
