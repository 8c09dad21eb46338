"""The type of arrays, and cutting long ones into pieces."""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: Numbers that are read at once: enough to hide Python's overhead, in 8 MiB.
SLAB = 1 << 20
#: Long pieces have a multiple of this length, so that kernels can cut them evenly.
ROUND = 512
#: Its multiples, modulo 1, spread most evenly, and so follow no period of a signal.
GOLDEN_RATIO = (1 + 5**0.5) / 2


def ceil_divide(count: int, size: int) -> int:
    """Return how many pieces of this size it takes to hold so many things."""
    return (count + size - 1) // size


@lru_cache(maxsize=8)
def column_of_ones(length: int) -> Array:
    """Return ones (length, 1). They are shared, and so cannot be written to."""
    ones = np.ones((length, 1))
    ones.flags.writeable = False
    return ones


def is_finite(values: Array) -> bool:
    """Tell whether none of the values is NaN or infinite."""
    # On a few values, counting takes a third of the time of ``all``.
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def spans(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into nearly equal slices of at most about ``step``.

    Long slices get round lengths, which kernels can cut further.
    """
    if 0 < length <= step:
        return [slice(0, length)]
    count = ceil_divide(length, max(1, step))
    unit = ROUND if step >= 8 * ROUND else 1
    edges = [length * k // count // unit * unit for k in range(count)]
    return [slice(start, stop) for start, stop in pairwise([*edges, length])]


def segment_sums(values: Array, edges: Array) -> Array:
    """Sum along the last axis from each edge to the next. The last edge is its end."""
    starts = edges[:-1]
    has_values = edges[1:] > starts
    if np.count_nonzero(has_values) == len(starts):
        return np.add.reduceat(values, starts, axis=-1)
    found = np.add.reduceat(values, starts[has_values], axis=-1)
    sums = np.zeros((*values.shape[:-1], len(starts)), found.dtype)
    sums[..., has_values] = found
    return sums


def padded(values: Array, length: int) -> Array:
    """Lengthen the last axis with zeros."""
    if values.shape[-1] == length:
        return values
    longer = np.zeros((*values.shape[:-1], length), values.dtype)
    longer[..., : values.shape[-1]] = values
    return longer
