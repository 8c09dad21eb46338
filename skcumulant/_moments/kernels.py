"""Run a layout's kernel over data, in tiles that fit the cache."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from itertools import product
from math import isqrt

import numpy as np

from .._util.arrays import ROUND, Array, spans
from .dispatch import sums_kernel
from .layout import Part, Scratch
from .state import Moments

#: Numbers of work space in one tile. Smaller ones make threads queue for the GIL.
TILE = 1 << 20
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying rows shorter than its buffer, which halves its speed."""
    with np.errstate(all="ignore"):
        np.setbufsize(256)
        yield


@lru_cache(maxsize=16)
def probe_rows(n_rows: int) -> Array:
    """Choose a few rows whose mean is a safe centre for all.

    With the square root of the rows, one outlier among them moves the centre by less
    than it adds to the standard deviation. Irrational spacing defeats periodic signals.
    """
    fractions = np.arange(isqrt(n_rows) + 1) * _GOLDEN_RATIO % 1
    return np.unique((fractions * n_rows).astype(np.intp))


def find_centre(data: Array, weights: Array | None = None) -> Array:
    """Return the mean over the last axis, exactly so where the data is constant."""
    dtype = np.complex128 if data.dtype.kind == "c" else np.float64
    if weights is None:
        anchor = data[..., :1].astype(dtype)
        differences = np.subtract(data, anchor, dtype=dtype, order="C")
        return anchor[..., 0] + differences.sum(axis=-1) / data.shape[-1]
    weights = np.broadcast_to(weights, data.shape)
    data = np.where(weights > 0, data.astype(dtype, copy=False), 0)
    anchor = np.take_along_axis(data, weights.argmax(axis=-1, keepdims=True), axis=-1)
    total = weights.sum(axis=-1)
    shift = np.vecdot(weights, data - anchor) / np.where(total, total, 1)
    return anchor[..., 0] + shift


def _subtract(tile: Array, origin: Array, out: Array) -> None:
    """Centre a tile, in short runs of all columns: a transposition stays in cache."""
    n_runs = 1 if tile.shape[-1] % ROUND else tile.shape[-1] // ROUND
    tile, origin, out = (
        array.reshape(*array.shape[:-1], min(n_runs, array.shape[-1]), -1).transpose(
            2, 3, 0, 1, 4
        )
        for array in (tile, origin, out)
    )
    np.subtract(tile, origin, out=out, dtype=out.dtype, order="C")


@unbuffered()
def add_sums(
    sums: Array,
    part: Part,
    data: Array,
    centre: Array,
    weights: Array | None,
    scratch: Scratch,
) -> None:
    """Add the sums of ``data`` (columns, windows, rows) about (columns, windows).

    ``weights`` has the data's shape, but for one column that serves all. A group gets
    the least weight of its columns, and a zero also hides a NaN.
    """
    if weights is None and (kernel := sums_kernel(part, data, scratch)):
        kernel(sums, data[: part.columns.size], centre)
        return
    layout = part.layout
    _, n_groups, n_windows = sums.shape
    n_rows = data.shape[-1]
    room = TILE // layout.width
    # Reading whole rows of the data at once uses every cache line that is fetched.
    row_step = min(n_rows, max(layout.min_chunk, room // n_groups))
    group_step = min(n_groups, max(1, room // max(1, row_step)))
    window_step = room // max(1, row_step * group_step, layout.size // layout.width)
    for windows, rows, groups in product(
        spans(n_windows, window_step),
        spans(n_rows, row_step),
        spans(n_groups, group_step),
    ):
        tile = part.pick(data[:, windows, rows], groups)
        centred = scratch("centred", tile.shape, layout.dtype)
        origin = part.pick(centre[:, windows, None], groups)
        _subtract(tile, origin, centred)
        counts = None if weights is None else weights[:, windows, rows]
        if counts is not None:
            counts = part.pick(counts, groups).min(0) if len(counts) > 1 else counts
            np.copyto(centred, 0, where=counts == 0)
        layout.add_sums(sums[:, groups, windows], centred, counts, scratch)


def window_moments(
    parts: list[Part], data: Array, scratch: Scratch, weights: Array | None = None
) -> list[Moments]:
    """Return the moments of each window of (columns, windows, rows) on its own."""
    probe = data[..., probe_rows(data.shape[-1])] if weights is None else data
    centre = find_centre(probe, weights)
    states = []
    for part in parts:
        sums = np.zeros((*part.shape, data.shape[1]), part.layout.dtype)
        add_sums(sums, part, data, centre, weights, scratch)
        states.append(Moments(part.layout, part.pick(centre), sums))
    return states
