"""Moments of every window of a given length, at a cost that does not depend on it.

With ``omit``, a group of columns leaves out the rows in which one of them is NaN.
"""

import numpy as np

from .._util.arrays import Array
from .dispatch import sliding_kernel
from .gaps import clear_gaps
from .kernels import unbuffered
from .layout import Layout, Part, Scratch
from .state import Central, Moments


@unbuffered()
def sliding_moments(
    parts: list[Part], data: Array, size: int, scratch: Scratch, *, omit: bool
) -> list[Central]:
    """Return the moments of each run of ``size`` rows of (columns, rows).

    A window is a suffix of one block and a prefix of the next. Nothing is subtracted,
    so an outlier or a NaN leaves no trace in the windows that do not hold it. Both
    halves are centred on the first block's last row, which all those windows hold.
    """
    n_columns, n_rows = data.shape
    n_windows = n_rows - size + 1
    n_blocks = -(-n_windows // size)
    padded = scratch(
        "padded", (n_columns, (n_blocks + 1) * size), parts[0].layout.dtype
    )
    padded[:, :n_rows] = data
    padded[:, n_rows:] = 0
    blocks, counts = padded.reshape(n_columns, -1, size), np.full((1, 1), size)
    found = []
    for at, part in enumerate(parts):
        if not omit and (kernel := sliding_kernel(part, blocks, scratch)):
            values = scratch(
                f"central {at}", (5, part.shape[1], n_blocks * size), np.float64
            )
            kernel(values, np.ascontiguousarray(part.pick(blocks)[0]))
        else:
            joined = _joined_halves(part.layout, part.pick(blocks), scratch, omit=omit)
            values, found_counts = joined.central()
            counts = found_counts[:, :n_windows].copy() if omit else counts
        found.append(Central(values[..., :n_windows], counts))
    return found


@unbuffered()
def growing_moments(
    parts: list[Part], data: Array, kept: Array, scratch: Scratch, *, omit: bool
) -> list[Central]:
    """Return the moments of (columns, series, rows) from the first row to each kept."""
    found = []
    for part in parts:
        layout, rows = part.layout, part.pick(data.astype(part.layout.dtype))
        centre, _ = _first_row(rows, omit=omit)
        sums = _running(layout, rows, centre, scratch, "prefixes", omit=omit)
        centres = np.broadcast_to(centre, rows.shape)[..., kept]
        sums = np.ascontiguousarray(sums[..., kept])
        found.append(Moments(layout, centres, sums).central())
    return found


def _first_row(rows: Array, *, omit: bool) -> tuple[Array, Array]:
    """Return the first usable row of (columns, groups, blocks, rows), and its place."""
    first, at = rows[..., :1].copy(), np.zeros(rows.shape[1:-1], np.intp)
    if omit and (is_late := np.isnan(first[..., 0]).any(axis=0)).any():
        late = rows[:, is_late]
        missing = np.isnan(late).any(axis=0)
        places = missing.argmin(axis=-1)
        first[:, is_late, 0] = np.nan_to_num(late[:, np.arange(len(places)), places])
        at[is_late] = np.where(missing.all(axis=-1), rows.shape[-1], places)
    return first, at


def _running(
    layout: Layout,
    rows: Array,
    centre: Array,
    scratch: Scratch,
    name: str,
    *,
    omit: bool,
) -> Array:
    """Return the sums up to each row, in the buffer of this name."""
    products = scratch(name, (layout.size, *rows.shape[1:]), layout.dtype)
    centred = scratch("centred", rows.shape, layout.dtype)
    np.subtract(rows, centre, out=centred)
    is_present = clear_gaps(centred) if omit else None
    layout.fill_products(products, centred, scratch)
    if is_present is not None:
        products[layout.count_at] = is_present
    return np.cumsum(products, axis=-1, out=products)


def _joined_halves(
    layout: Layout, blocks: Array, scratch: Scratch, *, omit: bool
) -> Moments:
    backwards, forwards = blocks[..., :-1, ::-1], blocks[..., 1:, :]
    size = blocks.shape[-1]
    centre, n_missing = _first_row(backwards, omit=omit)
    suffixes = _running(layout, backwards, centre, scratch, "suffixes", omit=omit)
    prefixes = _running(layout, forwards, centre, scratch, "prefixes", omit=omit)
    sums = scratch("sums", suffixes.shape, layout.dtype)
    sums[..., 0] = suffixes[..., -1]
    np.add(suffixes[..., -2::-1], prefixes[..., :-1], out=sums[..., 1:])
    centres = centre.repeat(size, axis=-1)
    if (ends_in_gap := n_missing > 0).any():
        # Windows that start in that gap lack the centre, and need one of their own.
        later = forwards[:, None, ends_in_gap]
        centre, _ = _first_row(later, omit=True)
        prefixes = _running(layout, later, centre, scratch, "prefixes", omit=True)
        which, start = np.nonzero(
            np.arange(size) >= np.maximum(1, size - n_missing[ends_in_gap, None])
        )
        group, block = (at[which] for at in ends_in_gap.nonzero())
        sums[:, group, block, start] = prefixes[:, 0, which, start - 1]
        centres[:, group, block, start] = centre[:, 0, which, 0]
    flat = (*sums.shape[1:2], -1)
    return Moments(
        layout, centres.reshape(len(centres), *flat), sums.reshape(len(sums), *flat)
    )
