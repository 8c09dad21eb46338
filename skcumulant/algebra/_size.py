"""Refuse formulas that have too many terms to write down."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import cache
from itertools import product
from math import inf, prod

from .._util.memory import check_memory

# Eleven different variables stay below this, and take about a minute.
_MOST_TERMS = 10**6
_BYTES_FOR_EACH = 1200


@cache
def _count_partitions(repeats: tuple[int, ...]) -> float:
    """Count the ways to group slots, given how often each variable occurs."""
    shape = tuple(n + 1 for n in repeats)
    # Beyond these, no choice of variables has few enough partitions.
    if prod(shape) > 2**11 or sum(repeats) > 64:
        return inf
    strides = [prod(shape[at + 1 :]) for at in range(len(shape))]
    ways = [1] + [0] * (prod(shape) - 1)
    for size, subset in list(enumerate(product(*map(range, shape))))[1:]:
        room = zip(shape, subset, strides, strict=True)
        for at in map(sum, product(*(range(0, (n - k) * s, s) for n, k, s in room))):
            ways[at + size] += ways[at]
    return ways[-1]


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
