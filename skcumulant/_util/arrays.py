"""The type of arrays, cutting long ones into pieces, and adding up the pieces."""

from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

#: Numbers that are read at once.
SLAB = 1 << 20
#: Long pieces have a multiple of this length.
ROUND = 512


def spans(length: int, step: int) -> list[slice]:
    """Cut ``range(length)`` into nearly equal slices of at most about ``step``.

    Long slices get round lengths, which kernels can cut further.
    """
    if 0 < length <= step:
        return [slice(0, length)]
    count = -(-length // max(1, step))
    unit = ROUND if step >= 8 * ROUND else 1
    edges = [length * k // count // unit * unit for k in range(count)]
    return [slice(start, stop) for start, stop in pairwise([*edges, length])]


def added(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
    """Add the sums of two pieces, name by name. Either may lack some."""
    return first | {name: first.get(name, 0) + second[name] for name in second}
