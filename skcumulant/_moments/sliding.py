"""Moments of every window of a given length, at a cost that does not depend on it."""

import numpy as np

from .._util.arrays import Array
from .dispatch import sliding_kernel
from .kernels import unbuffered
from .layout import Part, Scratch
from .state import Central, Moments


def sliding_moments(
    parts: list[Part], data: Array, size: int, scratch: Scratch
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
        if kernel := sliding_kernel(part, scratch.n_values):
            values = scratch(
                f"central {at}", (5, part.shape[1], n_blocks * size), np.float64
            )
            kernel(values, np.ascontiguousarray(part.pick(blocks)[0]))
        else:
            with unbuffered():
                values = (
                    _joined_halves(part, part.pick(blocks), scratch).central().values
                )
        found.append(Central(values[..., :n_windows], counts))
    return found


def _joined_halves(part: Part, blocks: Array, scratch: Scratch) -> Moments:
    centre = blocks[..., :-1, -1:]
    running = []
    for name, half in (
        ("suffixes", blocks[..., :-1, ::-1]),
        ("prefixes", blocks[..., 1:, :]),
    ):
        products = scratch(name, (*part.shape, *half.shape[2:]), part.layout.dtype)
        part.layout.fill_products(products, half - centre, scratch)
        running.append(np.cumsum(products, axis=-1, out=products))
    suffixes, prefixes = running
    sums = scratch("sums", suffixes.shape, part.layout.dtype)
    sums[..., 0] = suffixes[..., -1]
    np.add(suffixes[..., -2::-1], prefixes[..., :-1], out=sums[..., 1:])
    centres = centre[..., 0].repeat(blocks.shape[-1], axis=-1)
    return Moments(part.layout, centres, sums.reshape(*part.shape, -1))
