"""Moments of windows that end at consecutive rows, at one cost for any length.

A window is cut at a *pivot*, a row that it holds: into a suffix of the rows up to the
pivot, and a prefix of those after it. Nothing is subtracted, so an outlier or a NaN
leaves no trace in the windows that do not hold it. Both halves are centred on the
pivot. With ``omit``, a set of columns leaves out the rows in which one of them is
NaN.
"""

import numpy as np

from ..._moments.centre import clear_gaps, complete_rows
from ..._moments.kernels import power_target, unbuffered
from ..._moments.layout import Layout, Part, Scratch
from ..._moments.state import Central, Moments
from ..._native import compiled, note_work
from ..._util.arrays import Array
from ..._util.cuts import Cuts


@unbuffered()
def sliding_moments(
    parts: list[Part], data: Array, starts: Array, scratch: Scratch, *, omit: bool
) -> list[Central]:
    """Return the moments of windows that end with the last of (columns, rows) in turn.

    ``starts`` are their first rows, which never fall. The results view ``scratch``.
    """
    lengths = np.arange(data.shape[1] - len(starts), data.shape[1]) + 1 - starts
    longest = lengths.max()
    found = []
    for at, part in enumerate(parts):
        if target := power_target(part.layout, data):
            values = scratch(f"central {at}", (*part.shape, len(starts)), np.float64)
            columns = part.pick(data[:, None])[0]
            compiled.sliding_moments(target, values, columns, starts, omits_nan=omit)
            counts = values[0]
        else:
            rows = part.pick(data.astype(part.layout.dtype))
            values, counts, _ = _joined_halves(
                part.layout, rows, starts, scratch, omit=omit
            ).central()
            note_work(values.size)
        if not omit:
            have_one_length = lengths.min() == longest
            counts = lengths[None, :1] if have_one_length else lengths[None]
        found.append(Central(values, counts.astype(np.min_scalar_type(longest))))
    return found


def _shared_pivots(starts: Array, first_end: int) -> Cuts:
    """Return the stretches of windows that share a pivot: the end of the first."""
    following = starts.searchsorted(
        first_end + np.arange(len(starts)), "right"
    ).tolist()
    edges = [0]
    while edges[-1] < len(starts):
        edges.append(following[edges[-1]])
    return Cuts.between(np.array(edges))


def _first_rows(rows: Array, *, omit: bool) -> Array:
    """Return the first usable row of (columns, sets, stretches, rows), or zeros."""
    if not omit:
        return rows[..., :1]
    places = complete_rows(rows).argmax(axis=-1, keepdims=True)
    return np.nan_to_num(np.take_along_axis(rows, places[None], axis=-1))


def _running_sums(
    layout: Layout, rows: Array, centre: Array, scratch: Scratch, *, omit: bool
) -> Array:
    """Return the sums before each row, and then of all, as (sums, sets, places)."""
    shape = (layout.size, *rows.shape[1:-1], rows.shape[-1] + 1)
    # One more row in front keeps the buffers contiguous, and is cleared.
    centred = np.subtract(np.concatenate([centre, rows], axis=-1), centre, order="C")
    products = scratch("running", shape, layout.dtype)
    is_present = clear_gaps(centred) if omit else None
    layout.fill_products(products, centred, scratch)
    if is_present is not None:
        products[layout.count_at] = is_present
    products[..., 0] = 0
    return np.cumsum(products, axis=-1, out=products).reshape(*shape[:2], -1)


def _joined_halves(
    layout: Layout, rows: Array, starts: Array, scratch: Scratch, *, omit: bool
) -> Moments:
    """Add the suffix and the prefix of each window of (columns, sets, rows)."""
    first_end = rows.shape[-1] - len(starts)
    stretches = _shared_pivots(starts, first_end)
    pivots = first_end + stretches.starts
    n_before = pivots + 1 - starts[stretches.starts]
    sums = scratch("sums", (layout.size, rows.shape[1], len(starts)), layout.dtype)
    centres = np.empty((*rows.shape[:2], len(starts)), layout.dtype)
    for which in Cuts(pivots, np.maximum(n_before, stretches.lengths)).batches(
        rows.shape[-1]
    ):
        own = stretches.take(which)
        windows = own.rows()
        stretch = np.arange(len(own.lengths)).repeat(own.lengths)
        pivot = pivots[which, None]
        steps = np.arange(n_before[which].max())
        backwards = rows[..., pivot - np.minimum(steps, n_before[which, None] - 1)]
        steps = np.arange(1, own.lengths.max() + 1)
        forwards = rows[..., np.minimum(pivot + steps, rows.shape[-1] - 1)]
        in_suffix = (
            stretch * (backwards.shape[-1] + 1)
            + pivot[stretch, 0]
            + 1
            - starts[windows]
        )
        in_prefix = stretch * (forwards.shape[-1] + 1) + windows - own.starts[stretch]

        centre = _first_rows(backwards, omit=omit)
        found = _running_sums(layout, backwards, centre, scratch, omit=omit).take(
            in_suffix, axis=-1
        )
        is_late = found[layout.count_at] == 0
        found += _running_sums(layout, forwards, centre, scratch, omit=omit).take(
            in_prefix, axis=-1
        )
        centre = centre[..., stretch, 0]
        if is_late.any():
            # Windows that start in a gap before the pivot lack its centre.
            late = _first_rows(forwards, omit=True)
            prefixes = _running_sums(layout, forwards, late, scratch, omit=True)
            np.copyto(found, prefixes.take(in_prefix, axis=-1), where=is_late)
            centre = np.where(is_late, late[..., stretch, 0], centre)
        sums[..., windows] = found
        centres[..., windows] = centre
    return Moments(layout, centres, sums)
