"""The moments of short windows, each about a centre of its own."""

from functools import lru_cache
from itertools import product

import numpy as np

from .._native import compiled, target_for
from .._util.arrays import Array, spans
from .._util.cuts import Cuts
from .centre import centre_with_gaps, clear_gaps, find_centre, probe_rows
from .kernels import TILE, add_sums, padded_windows, power_target, unbuffered
from .layout import Layout, Part, Scratch
from .state import Moments

# The values of the windows that are copied, to pad them to one length.
_PADDED_VALUES = 1 << 17


def window_moments(
    parts: list[Part], data: Array, scratch: Scratch, weights: Array | None = None
) -> list[Moments]:
    """Return the moments of each window of (columns, windows, rows) on its own."""
    probes = data[..., probe_rows(data.shape[-1])] if weights is None else data
    centre = find_centre(probes, weights)
    states = []
    for part in parts:
        sums = np.zeros((*part.shape, data.shape[1]), part.layout.dtype)
        add_sums(sums, part, data, centre, weights, scratch)
        states.append(Moments(part.layout, part.pick(centre), sums))
    return states


def cut_moments(
    parts: list[Part], data: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
) -> list[Moments]:
    """Return the moments of some windows of (columns, series, rows).

    The cuts count the rows of all series, laid end to end. With ``omit``, a set of
    columns leaves out the rows in which one of them is NaN.
    """
    states = {}
    for part in parts:
        if target := power_target(part.layout, data):
            states[part] = _power_moments(target, part, data, cuts, omit=omit)
    others = [part for part in parts if part not in states]
    if others:
        found = _numpy_moments(others, data, cuts, scratch, omit=omit)
        states.update(zip(others, found, strict=True))
    return [states[part] for part in parts]


def _power_moments(
    target: str, part: Part, data: Array, cuts: Cuts, *, omit: bool
) -> Moments:
    """Run the compiled kernel of ``cut_moments``. It takes windows of any lengths."""
    sums = np.zeros((*part.shape, len(cuts.starts)))
    centre = np.empty(sums.shape[1:])
    columns = part.pick(data)[0]
    compiled.power_sums(
        target, sums, columns, centre, *cuts, omits_nan=omit, finds_centre=True
    )
    return Moments(part.layout, centre[None], sums)


def _numpy_moments(
    parts: list[Part], data: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
) -> list[Moments]:
    """Take short windows in batches of like lengths, and each long one in place."""
    batches = cuts.batches(_PADDED_VALUES // len(data))
    if len(batches) < 2 and cuts.lengths.any():
        return _padded_moments(parts, data, cuts, scratch, omit=omit)
    n_windows = len(cuts.starts)
    states = [
        Moments(
            part.layout,
            np.zeros((*part.columns.shape, n_windows), part.layout.dtype),
            np.zeros((*part.shape, n_windows), part.layout.dtype),
        )
        for part in parts
    ]
    rows = data.reshape(len(data), -1)
    for which in batches:
        own = cuts.take(which)
        if own.lengths.any():
            found = _padded_moments(parts, rows, own, scratch, omit=omit)
            for state, each in zip(states, found, strict=True):
                state.centre[..., which] = each.centre
                state.sums[..., which] = each.sums
    return states


def _padded_moments(
    parts: list[Part], data: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
) -> list[Moments]:
    windows = padded_windows(data, cuts)
    is_inside = cuts.is_inside()
    if not omit:
        weights = None if is_inside is None else is_inside[None].astype(float)
        return window_moments(parts, windows, scratch, weights)
    if is_inside is not None:
        windows = np.where(is_inside, windows, np.nan)
    return [_moments_with_gaps(part, windows, scratch) for part in parts]


@unbuffered()
def _moments_with_gaps(part: Part, data: Array, scratch: Scratch) -> Moments:
    """Return the moments of each window of (columns, windows, rows), without NaN.

    A row that a set leaves out has no part in its centre either.
    """
    layout = part.layout
    _, n_windows, n_rows = data.shape
    n_sets = part.shape[1]
    sums = np.zeros((*part.shape, n_windows), layout.dtype)
    centre = np.empty((*part.columns.shape, n_windows), layout.dtype)
    room = max(1, TILE // 2 // (layout.width * n_rows))
    for windows, sets in product(spans(n_windows, room // n_sets), spans(n_sets, room)):
        tile = part.pick(data[:, windows], sets)
        origin = centre_with_gaps(tile)
        centre[:, sets, windows] = origin
        centred = scratch("centred", tile.shape, layout.dtype)
        np.subtract(tile, origin[..., None], out=centred, dtype=layout.dtype)
        counts = clear_gaps(centred).sum(axis=-1)
        layout.add_sums(sums[:, sets, windows], centred, None, scratch)
        sums[layout.count_at, sets, windows] = counts
    return Moments(layout, centre, sums)


def pair_moments(
    part: Part, first: Array, second: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
) -> Moments:
    """Return the moments of windows of two real signals (series, rows), up to order 4.

    The part is that of their whole tensor.
    """
    if not (target := target_for(first, second)):
        return _numpy_pair_moments(part, first, second, cuts, scratch, omit=omit)
    sums = np.empty((part.layout.size, len(cuts.starts)))
    centre = np.empty((2, len(cuts.starts)))
    compiled.pair_sums(target, sums, centre, first[None], second[None], *cuts, omit)
    return Moments(part.layout, centre[:, None], sums[_pair_places(part.layout), None])


def _numpy_pair_moments(
    part: Part, first: Array, second: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
) -> Moments:
    """Stack the signals a stretch at a time, and pool each window's shares of those."""
    signals = first.reshape(-1), second.reshape(-1)
    stretches = spans(first.size, _PADDED_VALUES // 8)
    shares = []
    for rows in stretches:
        both = np.stack([each[rows] for each in signals])
        shares += _numpy_moments([part], both, cuts.within(rows), scratch, omit=omit)
    n_shares = len(stretches) * len(cuts.starts)
    by_window = np.arange(n_shares).reshape(len(stretches), -1).T.ravel()
    in_order = Moments.concatenate(shares).rearranged(lambda each: each[..., by_window])
    return in_order.pooled_between(np.arange(0, n_shares + 1, len(stretches)))


@lru_cache(maxsize=4)
def _pair_places(layout: Layout) -> Array:
    """Return where the kernel of pairs writes each of a layout's sums."""
    variables, exponents = layout.monomials()
    degrees = exponents.sum(axis=0, dtype=int)
    of_second = np.sum(exponents * (variables == 2), axis=0, dtype=int)
    return degrees * (degrees + 1) // 2 + of_second
