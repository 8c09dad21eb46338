"""Add a part's sums: with a compiled kernel if there is one, and else with NumPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._native import compiled, note_work, target_for
from .._util.arrays import ROUND, Array, spans
from .._util.cuts import Cuts
from .centre import clear_gaps
from .layout import Layout, Part, Scratch
from .power_sums import PowerSums
from .real_parts import add_by_real_parts, gains_by_real_parts
from .tensor import Tensor

#: Numbers of work space in one tile. Smaller ones make threads queue for the GIL.
TILE = 1 << 20
# NumPy takes short windows together, up to so many rows, and longer ones in place.
_ROWS_OF_SHORT_WINDOWS = 1 << 12


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying rows shorter than its buffer, which halves its speed."""
    with np.errstate(all="ignore"):
        np.setbufsize(256)
        yield


def power_target(layout: Layout, *arrays: Array | None) -> str | None:
    """Return the compiled kernels for a layout of one real column's powers, or None."""
    if isinstance(layout, PowerSums) and layout.has_kernels:
        return target_for(*arrays)
    return None


def _tensor_target(layout: Layout, data: Array, weights: Array | None) -> str | None:
    if not isinstance(layout, Tensor) or layout.is_complex:
        return None
    return target_for(data, weights)


def _add_compiled(
    sums: Array,
    part: Part,
    data: Array,
    centre: Array,
    cuts: Cuts,
    *,
    weights: Array | None,
    omit: bool,
) -> bool:
    """Run the compiled kernel of ``add_window_sums``, and tell if there was one."""
    layout = part.layout
    if target := power_target(layout, data, weights):
        compiled.power_sums(
            target,
            sums,
            part.pick(data)[0],
            part.pick(centre)[0],
            *cuts,
            weights=_set_weights(part, weights),
            omits_nan=omit,
        )
        return True
    if not omit and (target := _tensor_target(layout, data, weights)):
        assert isinstance(layout, Tensor)
        compiled.tensor_sums(
            target,
            sums[:, 0],
            part.pick(data)[:, 0],
            part.pick(centre)[:, 0],
            *cuts,
            *layout.product_tables,
            has_squares=layout.squares,
            weights=_set_weights(part, weights),
        )
        return True
    return False


def add_sums(
    sums: Array,
    part: Part,
    data: Array,
    centre: Array,
    weights: Array | None,
    scratch: Scratch,
) -> None:
    """Do as ``add_window_sums`` for data (columns, windows, rows)."""
    cuts = Cuts.end_to_end(*data.shape[1:])
    if not _add_compiled(sums, part, data, centre, cuts, weights=weights, omit=False):
        _add_in_tiles(sums, part, data, centre, scratch, weights=weights)


def add_window_sums(
    sums: Array,
    part: Part,
    data: Array,
    centre: Array,
    cuts: Cuts,
    scratch: Scratch,
    *,
    weights: Array | None = None,
    omit: bool = False,
) -> None:
    """Add the sums of windows of (columns, series, rows), about (columns, windows).

    The cuts count the rows of all series, laid end to end. ``weights`` has the data's
    shape, or one column that serves all, and a zero also hides a NaN. Or else, with
    ``omit``, a set of columns leaves out the rows in which one of them is NaN.
    """
    if _add_compiled(sums, part, data, centre, cuts, weights=weights, omit=omit):
        return
    rows = data.reshape(len(data), -1)
    row_weights = None if weights is None else weights.reshape(len(weights), -1)
    for which in cuts.batches(_ROWS_OF_SHORT_WINDOWS):
        own = cuts.take(which)
        if not own.lengths.any():
            continue
        own_weights = None if row_weights is None else padded_windows(row_weights, own)
        if (is_inside := own.is_inside()) is not None:
            own_weights = is_inside[None] * (1.0 if weights is None else own_weights)
        own_sums = sums[..., which]
        _add_in_tiles(
            own_sums,
            part,
            padded_windows(rows, own),
            centre[:, which],
            scratch,
            weights=own_weights,
            omit=omit,
        )
        sums[..., which] = own_sums


def padded_windows(data: Array, cuts: Cuts) -> Array:
    """Return (columns, windows, rows), as a view if the windows are evenly spaced.

    A short window repeats its last row.
    """
    rows = data.reshape(len(data), -1)
    if len(cuts.starts) == 1:
        return rows[:, None, cuts.starts[0] : cuts.stops[0]]
    size = int(cuts.lengths.max())
    steps = np.diff(cuts.starts)
    if cuts.lengths.min() == size and 0 < steps.min() == steps.max():
        covered = rows[:, cuts.starts[0] : cuts.stops[-1]]
        return sliding_window_view(covered, size, axis=1)[:, :: steps[0]]
    return rows[:, cuts.padded_rows()]


def _set_weights(
    part: Part, weights: Array | None, sets: slice = slice(None)
) -> Array | None:
    """Turn the weights of the columns into those of the sets, (1 or sets, ...)."""
    if weights is None or len(weights) == 1:
        return weights
    of_columns = part.pick(weights, sets)
    if len(of_columns) == 1:
        return of_columns[0]
    # The columns of a row differ only in that a missing one has the weight zero.
    return np.where(of_columns.all(axis=0), of_columns[0], 0)


def _subtract(tile: Array, origin: Array, out: Array) -> None:
    """Centre a tile, in short runs of all columns: a transposition stays in cache."""
    n_rows = tile.shape[-1]
    n_runs = 1 if n_rows % ROUND else n_rows // ROUND

    def runs_first(array: Array) -> Array:
        """Turn (columns, sets, windows, rows) into (windows, runs, columns, ...)."""
        in_runs = array.reshape(*array.shape[:-1], min(n_runs, array.shape[-1]), -1)
        return in_runs.transpose(2, 3, 0, 1, 4)

    np.subtract(
        runs_first(tile),
        runs_first(origin),
        out=runs_first(out),
        dtype=out.dtype,
        order="C",
    )


@unbuffered()
def _add_in_tiles(
    sums: Array,
    part: Part,
    data: Array,
    centre: Array,
    scratch: Scratch,
    *,
    weights: Array | None = None,
    omit: bool = False,
) -> None:
    """Run the layout's NumPy kernel, on tiles that fit the cache."""
    layout = part.layout
    _, n_sets, n_windows = sums.shape
    n_rows = data.shape[-1]
    note_work(sums.size * n_rows)
    room = TILE // layout.width
    # Reading whole rows of the data at once uses every cache line that is fetched.
    row_step = min(n_rows, max(layout.min_chunk, room // n_sets))
    set_step = min(n_sets, max(1, room // max(1, row_step)))
    window_step = room // max(1, row_step * set_step, layout.size // layout.width)
    for windows, rows, sets in product(
        spans(n_windows, window_step),
        spans(n_rows, row_step),
        spans(n_sets, set_step),
    ):
        tile = part.pick(data[:, windows, rows], sets)
        centred = scratch("centred", tile.shape, layout.dtype)
        _subtract(tile, part.pick(centre[:, windows, None], sets), centred)
        own_sums = sums[:, sets, windows]
        own_weights = None
        if weights is not None:
            own_weights = _set_weights(part, weights[:, windows, rows], sets)
            np.copyto(centred, 0, where=own_weights == 0)
        if omit:
            # A cleared row adds nothing but itself to the count.
            own_sums[layout.count_at] -= (~clear_gaps(centred)).sum(axis=-1)
        if gains_by_real_parts(layout, tile.shape[-1]) and (
            target := target_for(weights)
        ):
            add_by_real_parts(target, layout, own_sums, centred, own_weights, scratch)
        else:
            layout.add_sums(own_sums, centred, own_weights, scratch)
