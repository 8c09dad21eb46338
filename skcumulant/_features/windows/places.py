"""Where the windows of some series lie. ``edges`` are their first rows, and the end."""

from typing import NamedTuple

import numpy as np

from ..._data.table import Table
from ..._util.arrays import Array
from ..._util.cuts import Cuts, spaced


def full_blocks(edges: Array, size: int, step: int) -> Cuts:
    """Return the blocks of ``size`` rows that start every ``step`` rows of a series."""
    counts = np.maximum(0, (np.diff(edges) - size) // step + 1)
    starts = spaced(edges[:-1], counts, step)
    return Cuts(starts, np.full(len(starts), size))


class Covering(NamedTuple):
    """Blocks in the order of the rows, and how many rows get the features of each."""

    cuts: Cuts
    n_served: Array


def covering_blocks(edges: Array, size: int) -> Covering:
    """Return the full blocks, and for the rows that a series has left its last rows."""
    lengths = np.diff(edges)
    counts = (lengths + size - 1) // size
    firsts = spaced(edges[:-1], counts, size)
    stops = np.minimum(firsts + size, edges[1:].repeat(counts))
    starts = np.maximum(stops - size, edges[:-1].repeat(counts))
    return Covering(Cuts(starts, stops - starts), stops - firsts)


def equal_blocks(series: Cuts, n_blocks: int) -> Cuts:
    """Cut each series into so many blocks, and drop what is left at its end."""
    sizes = series.lengths // n_blocks
    starts = series.starts[:, None] + sizes[:, None] * np.arange(n_blocks)
    return Cuts(starts.ravel(), sizes.repeat(n_blocks))


def without_padding(epochs: Cuts, table: Table) -> Cuts:
    """End each epoch after its last row in which some channel is present."""
    rows = table.as_rows()
    lengths = epochs.lengths.copy()
    used = np.flatnonzero(lengths)
    if not len(used):
        return epochs
    is_padded = np.isnan(rows.read(epochs.stops[used] - 1)).all(axis=0)
    for at in used[is_padded]:
        start = epochs.starts[at]
        is_empty = np.isnan(rows.read(slice(start, start + lengths[at]))).all(axis=0)
        lengths[at] = np.flatnonzero(~is_empty).max(initial=-1) + 1
    return Cuts(epochs.starts, lengths)


def reach(edges: Array, rows: slice, size: int, *, is_trailing: bool) -> slice:
    """Return the rows that the windows of some rows cover."""
    if rows.start == rows.stop:
        return rows
    head, tail = edges.searchsorted([rows.start, rows.stop - 1], "right") - 1
    series_start = int(edges[head])
    if is_trailing:
        return slice(max(series_start, rows.start - size + 1), rows.stop)
    # Whole blocks, and one full block before a partial one at the end.
    n_full = int(edges[head + 1] - series_start) // size
    n_before = max(0, min((rows.start - series_start) // size, n_full - 1))
    block_end = rows.stop + (edges[tail] - rows.stop) % size
    return slice(series_start + size * n_before, int(min(edges[tail + 1], block_end)))


def edges_within(edges: Array, rows: slice) -> Array:
    """Return the edges of the series as they lie in some of the rows."""
    first = edges.searchsorted(rows.start, "right")
    inside = edges[first : edges.searchsorted(rows.stop)]
    return np.r_[rows.start, inside, rows.stop] - rows.start
