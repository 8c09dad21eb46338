"""Moments of every window of a given length, at a cost that does not depend on it."""

import numpy as np

from .layout import Part, Scratch
from .packed import Array
from .state import Moments


def sliding_moments(
    parts: list[Part], data: Array, size: int, scratch: Scratch
) -> list[Moments]:
    """Return the moments of each run of ``size`` rows of (columns, rows).

    A window is a suffix of one block and a prefix of the next. Nothing is subtracted,
    so an outlier or a NaN leaves no trace in the windows that do not hold it. Both
    halves are centred on the first block's last row, which all those windows hold.
    """
    n_columns, n_rows = data.shape
    n_windows = n_rows - size + 1
    n_blocks = -(-n_windows // size)
    dtype = parts[0].layout.dtype
    padded = scratch("padded", (n_columns, (n_blocks + 1) * size), dtype)
    padded[:, :n_rows] = data
    padded[:, n_rows:] = 0
    blocks = padded.reshape(n_columns, -1, size)
    centre = blocks[:, :-1, -1:]
    halves = blocks[:, :-1, ::-1] - centre, blocks[:, 1:, :-1] - centre
    centres = centre[..., 0].repeat(size, axis=1)[:, :n_windows]
    states = []
    for part in parts:
        running = []
        for name, half in zip(("suffixes", "prefixes"), halves, strict=True):
            products = scratch(name, (*part.shape, *half.shape[1:]), dtype)
            part.layout.fill_products(products, part.pick(half), scratch)
            running.append(np.cumsum(products, axis=-1, out=products))
        sums = running[0][..., ::-1].copy()
        sums[..., 1:] += running[1]
        sums = sums.reshape(*part.shape, -1)[..., :n_windows]
        states.append(Moments(part.layout, part.pick(centres), sums))
    return states
