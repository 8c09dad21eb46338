"""Sort entries by their pattern, so that each pattern is derived only once."""

from collections import defaultdict
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..._moments import packed
from ..._util.arrays import Array
from ...algebra._pattern import Pattern
from ..spec import Spec


class LikeEntries(NamedTuple):
    """The entries that share a pattern."""

    pattern: Pattern
    #: Their places among all entries.
    positions: Array
    #: The data's column for each of the pattern's, (columns of the pattern, entries).
    columns: Array


def _pattern(variables: list[int], spec: Spec) -> tuple[Pattern, list[int]]:
    """Return an entry's canonical pattern, and a slot that holds each column."""
    slots = [variable // 2 for variable in variables]
    columns = sorted(set(slots))
    pairs = spec.uncorrelated or ()
    pattern, order = Pattern(
        tuple(2 * columns.index(v // 2) + v % 2 for v in variables),
        frozenset(at for at, c in enumerate(columns) if c in spec.zero_mean),
        frozenset(
            (a, b)
            for a, b in combinations(range(len(columns)), 2)
            if pairs is True or (columns[a], columns[b]) in pairs
        ),
        spec.is_complex,
        spec.proper,
    ).canonical()
    return pattern, [slots.index(columns[at]) for at in order]


def _traits(variables: Array, spec: Spec) -> list[Array]:
    """List the yes-or-no facts that fix the pattern of each sorted entry."""
    columns = variables >> 1
    n_columns = spec.n_columns
    traits = [first == second for first, second in pairwise(columns)]
    if spec.is_complex:
        traits += list(variables % 2 == 1)
    if 0 < len(spec.zero_mean) < n_columns:
        traits += list(np.isin(columns, spec.zero_mean))
    if isinstance(spec.uncorrelated, tuple) and spec.uncorrelated:
        codes = [a * n_columns + b for a, b in spec.uncorrelated]
        traits += [
            np.isin(first.astype(np.int64) * n_columns + second, codes)
            for first, second in combinations(columns, 2)
        ]
    return traits


def sort_by_pattern(variables: Array, spec: Spec) -> list[LikeEntries]:
    """Sort entries (slots, entries) of variables."""
    variables = np.array(packed.sort(list(variables)))
    traits = _traits(variables, spec)
    keys = np.zeros(variables.shape[1], dtype=np.min_scalar_type(2 ** len(traits)))
    for trait in traits:
        # Each trait is one bit, so that entries with the same traits share a key.
        keys = keys << 1 | trait
    order = np.argsort(keys, kind="stable")
    positions = defaultdict(list)
    columns = defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        # Different traits may still lead to the same pattern, once it is canonical.
        pattern, slots = _pattern(variables[:, members[0]].tolist(), spec)
        positions[pattern].append(members)
        columns[pattern].append(variables[slots].take(members, axis=1) // 2)
    return [
        LikeEntries(pattern, np.hstack(positions[pattern]), np.hstack(columns[pattern]))
        for pattern in positions
    ]
