"""Refuse formulas that have too many terms to write down."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from math import inf, prod

import numpy as np

from .._util.memory import check_memory

# Eleven different variables stay below this, and take about a minute.
_MOST_TERMS, _BYTES_FOR_EACH = 10**6, 1200


@cache
def _count_partitions(repeats: tuple[int, ...]) -> float:
    """Count the ways to group slots, given how often each variable occurs."""
    shape = tuple(n + 1 for n in repeats)
    # With more than 2**11 subsets, there are more partitions than are allowed.
    if prod(shape) > 2**11:
        return inf
    ways = np.zeros(shape)
    ways.flat[0] = 1
    for block in map(np.array, list(np.ndindex(shape))[1:]):
        # Any number of one block is a sum of distinct powers of two.
        while (block < shape).all():
            before = tuple(slice(n) for n in shape - block)
            ways[tuple(slice(n, None) for n in block)] += ways[before]
            block = 2 * block
    return float(ways.flat[-1])


def check_size(slots: Iterable[Hashable], what: str = "This formula") -> None:
    """Refuse a formula that has a term for each way to group these slots."""
    repeats = tuple(sorted(Counter(slots).values()))
    if sum(repeats) <= 8:
        return
    remedy = "Use a lower order, or fewer different variables."
    if (count := _count_partitions(repeats)) > _MOST_TERMS:
        raise ValueError(
            f"{what} has more than {_MOST_TERMS:,} terms, which is too many to derive. "
            f"{remedy}"
        )
    check_memory(int(count * _BYTES_FOR_EACH), what, remedy)
