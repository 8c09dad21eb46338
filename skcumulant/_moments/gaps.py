"""Moments of windows with gaps, where each group of columns keeps its own rows."""

from itertools import product

import numpy as np

from .._util.arrays import Array, spans
from .kernels import TILE, find_centre, probe_rows, unbuffered
from .layout import Part, Scratch
from .state import Moments


def _is_complete(tile: Array) -> Array:
    present = tile == tile
    return present[0] if len(present) == 1 else present.all(axis=0)


def _centre(tile: Array, probes: Array) -> Array:
    """Return a centre among the complete rows of (columns, groups, windows, rows)."""
    some = tile[..., probes]
    is_present = _is_complete(some)
    centre = find_centre(some, is_present)
    if (is_sparse := 2 * is_present.sum(axis=-1) < len(probes)).any():
        rows = tile[:, is_sparse]
        centre[:, is_sparse] = find_centre(rows, _is_complete(rows))
    return centre


@unbuffered()
def moments_with_gaps(part: Part, data: Array, scratch: Scratch) -> Moments:
    """Return the moments of each window of (columns, windows, rows), without NaN.

    A row that a group leaves out has no part in its centre either.
    """
    layout, (_, n_windows, n_rows) = part.layout, data.shape
    sums = np.zeros((*part.shape, n_windows), layout.dtype)
    centre = np.empty((*part.columns.shape, n_windows), layout.dtype)
    room, n_groups = max(1, TILE // 2 // (layout.width * n_rows)), part.shape[1]
    for windows, groups in product(
        spans(n_windows, room // n_groups), spans(n_groups, room)
    ):
        tile = part.pick(data[:, windows], groups)
        centre[:, groups, windows] = origin = _centre(tile, probe_rows(n_rows))
        centred = scratch("centred", tile.shape, layout.dtype)
        np.subtract(tile, origin[..., None], out=centred, dtype=layout.dtype)
        counts = clear_gaps(centred).sum(axis=-1)
        layout.add_sums(sums[:, groups, windows], centred, None, scratch)
        sums[layout.count_at, groups, windows] = counts
    return Moments(layout, centre, sums)


def clear_gaps(centred: Array) -> Array:
    """Zero the rows of (columns, ...) that hold a NaN, and return which are left."""
    is_complete = _is_complete(centred)
    centred.reshape(len(centred), -1)[:, np.flatnonzero(~is_complete)] = 0
    return is_complete
