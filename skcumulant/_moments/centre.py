"""Centres near the mean, about which powers can be summed without losing digits."""

from functools import lru_cache
from math import isqrt

import numpy as np

from .._util.arrays import GOLDEN_RATIO, Array


@lru_cache(maxsize=16)
def probe_rows(n_rows: int) -> Array:
    """Choose a few rows whose mean is a safe centre for all.

    With the square root of the rows, one outlier among them moves the centre by less
    than it adds to the standard deviation. Irrational spacing defeats periodic signals.
    """
    fractions = np.arange(isqrt(n_rows) + 1) * GOLDEN_RATIO % 1
    return (fractions * n_rows).astype(np.intp)


def find_centre(data: Array, weights: Array | None = None) -> Array:
    """Return the mean over the last axis, exactly so where the data is constant.

    Weights count by their size, and a zero hides a NaN. The differences from one of the
    values, the anchor, are averaged.
    """
    dtype = np.complex128 if data.dtype.kind == "c" else np.float64
    if weights is None:
        anchor = data[..., :1].astype(dtype)
        differences = np.subtract(data, anchor, dtype=dtype, order="C")
        return anchor[..., 0] + differences.sum(axis=-1) / data.shape[-1]
    weights = np.broadcast_to(np.abs(weights), data.shape)
    data = np.where(weights > 0, data.astype(dtype, copy=False), 0)
    heaviest = weights.argmax(axis=-1, keepdims=True)
    anchor = np.take_along_axis(data, heaviest, axis=-1)
    total = weights.sum(axis=-1)
    shift = np.vecdot(weights, data - anchor) / np.where(total, total, 1)
    return anchor[..., 0] + shift


def complete_rows(tile: Array) -> Array:
    """Tell where no column of (columns, ...) is NaN."""
    is_present = tile == tile
    return is_present[0] if len(is_present) == 1 else is_present.all(axis=0)


def centre_with_gaps(tile: Array) -> Array:
    """Return a centre among the complete rows of (columns, sets, windows, rows)."""
    probes = tile[..., probe_rows(tile.shape[-1])]
    is_complete = complete_rows(probes)
    centre = find_centre(probes, is_complete)
    is_sparse = 2 * is_complete.sum(axis=-1) < probes.shape[-1]
    if is_sparse.any():
        rows = tile[:, is_sparse]
        centre[:, is_sparse] = find_centre(rows, complete_rows(rows))
    return centre


def clear_gaps(centred: Array) -> Array:
    """Zero the rows of (columns, ...) that hold a NaN, and return which are left."""
    assert centred.flags.c_contiguous  # Otherwise a copy would be cleared.
    is_complete = complete_rows(centred)
    centred.reshape(len(centred), -1)[:, np.flatnonzero(~is_complete)] = 0
    return is_complete
