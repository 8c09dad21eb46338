"""Sort entries by their pattern, so that each pattern is derived only once."""

from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np

from .._moments import packed
from .._util.arrays import Array
from ..algebra._pattern import Pattern
from .spec import Spec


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


def group_by_pattern(
    variables: Array, spec: Spec
) -> list[tuple[Pattern, Array, Array]]:
    """Group entries (slots, entries) of variables.

    Returns each pattern, the positions of its entries, and for each of the pattern's
    columns the data's column in those entries.
    """
    variables = np.array(packed.sort(list(variables)))
    traits = _traits(variables, spec)
    keys = np.zeros(variables.shape[1], dtype=np.min_scalar_type(2 ** len(traits)))
    for trait in traits:
        keys = 2 * keys + trait
    order = np.argsort(keys, kind="stable")
    found = defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        pattern, slots = _pattern(variables[:, members[0]].tolist(), spec)
        found[pattern].append((members, variables[slots].take(members, axis=1) >> 1))
    return [
        (
            pattern,
            *(np.concatenate(arrays, axis=-1) for arrays in zip(*pieces, strict=True)),
        )  # type: ignore[misc]
        for pattern, pieces in found.items()
    ]
