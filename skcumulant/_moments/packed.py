"""Packed storage of symmetric tensors: sorted index tuples in colexicographic order."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb, factorial
from typing import Any

import numpy as np

from .._util.arrays import Array


def n_multisets(n_values: int, size: int) -> int:
    """Count the sorted tuples of ``size`` indices below ``n_values``."""
    return comb(n_values + size - 1, size) if size else 1


def multisets(n_values: int, size: int) -> Array:
    """List the sorted tuples in packed order, as an array (size, n_multisets)."""
    table = np.zeros((0, 1), dtype=np.int32)
    for length in range(size):
        counts = [n_multisets(last + 1, length) for last in range(n_values)]
        heads = np.concatenate([table[:, :count] for count in counts], axis=1)
        table = np.vstack(
            [heads, np.repeat(np.arange(n_values, dtype=np.int32), counts)]
        )
    return table


def multiplicities(slots: Array) -> Array:
    """Return how often each sorted tuple of (slots, tuples) stands in a whole tensor.

    That is n! for n slots, over the factorial of how often each index is repeated.
    """
    order, n_tuples = slots.shape
    counts = np.full(n_tuples, float(factorial(order)))
    for slot in range(1, order):
        repeats_so_far = (slots[: slot + 1] == slots[slot]).sum(axis=0)
        counts /= repeats_so_far
    return counts


@lru_cache(maxsize=64)
def _counts_below(n_values: int, size: int) -> Array:
    return np.array([n_multisets(value, size) for value in range(n_values)])


def rank(indices: Sequence[Any], n_values: int) -> Any:
    """Return the packed position of sorted tuples, given slot by slot.

    That is the sum, over the slots s from 1, of the sorted s-tuples below the index in
    s.
    """
    return sum(
        _counts_below(n_values, slot + 1)[index] for slot, index in enumerate(indices)
    )


def insert(indices: Sequence[Any], new: Any) -> list[Any]:
    """Insert one index into sorted tuples that are given slot by slot."""
    result = []
    for index in indices:
        result.append(np.minimum(index, new))
        new = np.maximum(index, new)
    return [*result, new]


def sort(indices: Sequence[Any]) -> list[Any]:
    """Sort tuples that are given slot by slot."""
    result: list[Any] = []
    for index in indices:
        result = insert(result, index)
    return result


def _unpacking(n_values: int, order: int) -> tuple[Array, Array]:
    """Return the positions that expand a packed tensor's last slot, and the others."""
    others = np.zeros((), dtype=np.intp)
    for size in range(order):
        shorter = multisets(n_values, size)[:, :, None]
        longer = insert(list(shorter), np.arange(n_values, dtype=np.int32)[None])
        last = rank(longer, n_values)
        if size < order - 1:
            others = last[others]
    return last, others


_small_unpacking = lru_cache(maxsize=16)(_unpacking)


def unpack(packed: Array, n_values: int, order: int) -> Array:
    """Expand the first axis of ``packed`` into ``order`` symmetric axes."""
    if not order:
        return packed[0]
    # Tables of positions are kept if they take no more than 2 MiB.
    is_small = n_values ** (order - 1) <= 1 << 18
    last, others = (_small_unpacking if is_small else _unpacking)(n_values, order)
    # In two steps, the large one copies whole rows.
    return packed.take(last, axis=0).take(others, axis=0)


def fill_products(factors: Array, degree: int, out: Array) -> Array:
    """Write every product of ``degree`` factors into ``out``, in packed order."""
    n_values = len(factors)
    shorter = factors
    if degree > 2:
        shape = (n_multisets(n_values, degree - 1), *factors.shape[1:])
        shorter = fill_products(factors, degree - 1, np.empty(shape, factors.dtype))
    for last in range(n_values):
        start = n_multisets(last, degree)
        count = n_multisets(last + 1, degree - 1)
        np.multiply(shorter[:count], factors[last], out=out[start : start + count])
    return out
