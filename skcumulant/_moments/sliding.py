"""Moments of every window of a given length, at a cost that does not depend on it.

With ``omit``, a group of columns leaves out the rows in which one of them is NaN.
"""

from typing import NamedTuple

import numpy as np

from .._native import compiled, note_work
from .._util.arrays import Array, ceil_divide
from .centre import clear_gaps
from .kernels import power_target, unbuffered
from .layout import Layout, Part, Scratch
from .state import Central, Moments


@unbuffered()
def sliding_moments(
    parts: list[Part], data: Array, size: int, scratch: Scratch, *, omit: bool
) -> list[Central]:
    """Return the moments of each run of ``size`` rows of (columns, rows).

    The rows are cut into blocks of that size, so that a window is a suffix of one block
    and a prefix of the next. Nothing is subtracted, so an outlier or a NaN leaves no
    trace in the windows that do not hold it. Both halves are centred on the first
    block's last row, which all those windows hold. The results view ``scratch``.
    """
    n_windows = data.shape[1] - size + 1
    found = []
    for at, part in enumerate(parts):
        layout = part.layout
        if target := power_target(layout, data):
            values = scratch(f"central {at}", (*part.shape, n_windows), np.float64)
            columns = part.pick(data[:, None])[0]
            compiled.sliding_moments(target, values, columns, size, omits_nan=omit)
            counts = values[0]
        else:
            blocks = _whole_blocks(part.pick(data), size, layout, scratch)
            central = _joined_halves(layout, blocks, scratch, omit=omit).central()
            values = central.values
            counts = central.counts[:, :n_windows]
            note_work(values.size)
        counts = (
            counts.astype(np.min_scalar_type(size)) if omit else np.full((1, 1), size)
        )
        found.append(Central(values[..., :n_windows], counts))
    return found


@unbuffered()
def growing_moments(
    parts: list[Part], data: Array, kept: Array, scratch: Scratch, *, omit: bool
) -> list[Central]:
    """Return the moments of (columns, series, rows) from the first row to each kept."""
    found = []
    for part in parts:
        layout = part.layout
        rows = part.pick(data.astype(layout.dtype))
        centre = _first_row(rows, omit=omit).values
        sums = _running_sums(layout, rows, centre, scratch, "prefixes", omit=omit)
        centres = np.broadcast_to(centre, rows.shape)[..., kept]
        sums = np.ascontiguousarray(sums[..., kept])
        found.append(Moments(layout, centres, sums).central())
    return found


def _whole_blocks(rows: Array, size: int, layout: Layout, scratch: Scratch) -> Array:
    """Pad (columns, groups, rows) with zeros, to (columns, groups, blocks, size)."""
    n_rows = rows.shape[-1]
    n_blocks = ceil_divide(n_rows - size + 1, size) + 1
    padded = scratch("padded", (*rows.shape[:2], n_blocks * size), layout.dtype)
    padded[..., :n_rows] = rows
    padded[..., n_rows:] = 0
    return padded.reshape(*rows.shape[:2], n_blocks, size)


class _FirstRow(NamedTuple):
    #: (columns, groups, blocks, 1); zero if a block has no complete row.
    values: Array
    #: (groups, blocks): the incomplete rows before it.
    n_skipped: Array


def _first_row(rows: Array, *, omit: bool) -> _FirstRow:
    """Return the first usable row of (columns, groups, blocks, rows)."""
    values = rows[..., :1].copy()
    n_skipped = np.zeros(rows.shape[1:-1], np.intp)
    is_late = np.isnan(values[..., 0]).any(axis=0)
    if omit and is_late.any():
        late = rows[:, is_late]
        is_missing = np.isnan(late).any(axis=0)
        places = is_missing.argmin(axis=-1)
        values[:, is_late, 0] = np.nan_to_num(late[:, np.arange(len(places)), places])
        n_skipped[is_late] = np.where(is_missing.all(axis=-1), rows.shape[-1], places)
    return _FirstRow(values, n_skipped)


def _running_sums(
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
    """Add each suffix of a block to the prefix of the next that completes it."""
    size = blocks.shape[-1]
    backwards = blocks[..., :-1, ::-1]
    forwards = blocks[..., 1:, :]
    centre, n_missing = _first_row(backwards, omit=omit)
    suffixes = _running_sums(layout, backwards, centre, scratch, "suffixes", omit=omit)
    prefixes = _running_sums(layout, forwards, centre, scratch, "prefixes", omit=omit)
    sums = scratch("sums", suffixes.shape, layout.dtype)
    sums[..., 0] = suffixes[..., -1]
    np.add(suffixes[..., -2::-1], prefixes[..., :-1], out=sums[..., 1:])
    centres = centre.repeat(size, axis=-1)

    # Windows that start in a gap at a block's end lack its centre, and get their own.
    ends_in_gap = n_missing > 0
    if ends_in_gap.any():
        later = forwards[:, None, ends_in_gap]
        centre = _first_row(later, omit=True).values
        prefixes = _running_sums(layout, later, centre, scratch, "prefixes", omit=True)
        first_in_gap = np.maximum(1, size - n_missing[ends_in_gap, None])
        which, start = np.nonzero(np.arange(size) >= first_in_gap)
        group, block = (at[which] for at in ends_in_gap.nonzero())
        sums[:, group, block, start] = prefixes[:, 0, which, start - 1]
        centres[:, group, block, start] = centre[:, 0, which, 0]

    n_groups = sums.shape[1]
    return Moments(
        layout,
        centres.reshape(len(centres), n_groups, -1),
        sums.reshape(len(sums), n_groups, -1),
    )
