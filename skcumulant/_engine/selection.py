"""Which entries of a cumulant tensor are wanted, and how their values are arranged."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np

from .._moments import packed
from .._util.arrays import Array
from .._util.parameters import Entries


def _conjugations(entry: Sequence[int]) -> Iterator[list[int]]:
    """Yield an entry's variables under each conjugation, but not its mirror image."""
    counts = Counter(entry)
    # A choice says how many of each column's slots are conjugated.
    choices = sorted(product(*(range(n + 1) for n in counts.values())), key=sum)
    seen = set()
    for starred in choices:
        plain = tuple(n - k for n, k in zip(counts.values(), starred, strict=True))
        if plain in seen:
            continue
        seen.add(starred)
        variables = []
        for column, n_plain, n_starred in zip(counts, plain, starred, strict=True):
            variables += [2 * column] * n_plain + [2 * column + 1] * n_starred
        yield variables


@dataclass(frozen=True)
class Selection:
    """``entries`` is "all", "diagonal" or a list. ``conjugate`` has a flag per slot."""

    n_columns: int
    conjugate: tuple[bool, ...]
    entries: Entries
    by_entry: bool = False

    @property
    def order(self) -> int:
        """The number of slots."""
        return len(self.conjugate)

    @property
    def storage(self) -> str:
        """How the moments are best kept: "tensor", "marginal" or "listed"."""
        if not isinstance(self.entries, str):
            return "listed"
        if self.entries == "diagonal" or 1 in (self.n_columns, self.order):
            return "marginal"
        return "listed" if self.by_entry else "tensor"

    @cached_property
    def count(self) -> int:
        """The number of values to compute: each distinct entry of a tensor once."""
        if self.entries == "all":
            return prod(self._packed_shape)
        return self.n_columns if self.entries == "diagonal" else len(self.entries)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the arranged values."""
        return (
            (self.n_columns,) * self.order if self.entries == "all" else (self.count,)
        )

    @cached_property
    def _sides(self) -> list[list[int]]:
        """The plain slots and the conjugated ones. A tensor is symmetric in each."""
        slots = range(self.order)
        return [
            [s for s in slots if self.conjugate[s] == flag] for flag in (False, True)
        ]

    @property
    def _packed_shape(self) -> list[int]:
        return [packed.n_multisets(self.n_columns, len(side)) for side in self._sides]

    def columns(self) -> Array:
        """Return the column in each slot of each value, (order, count)."""
        if self.entries == "diagonal":
            return np.tile(np.arange(self.n_columns), (self.order, 1))
        if self.entries != "all":
            return np.array(self.entries).T
        plain, starred = self._sides
        table = np.empty((self.order, *self._packed_shape), dtype=np.int32)
        table[plain] = packed.multisets(self.n_columns, len(plain))[:, :, None]
        table[starred] = packed.multisets(self.n_columns, len(starred))[:, None, :]
        return table.reshape(self.order, -1)

    def sorted_columns(self) -> Array:
        """Return ``columns()`` with the values in lexicographic order."""
        columns = self.columns()
        return columns[:, np.lexsort(columns[::-1])]

    def variables(self) -> Array:
        """Return the variable in each slot of each value, (order, count)."""
        return 2 * self.columns() + np.array(self.conjugate, dtype=np.int32)[:, None]

    def features(self, *, is_complex: bool) -> Array:
        """Return the sorted entries' variables, under each distinct conjugation."""
        columns = self.sorted_columns()
        if not is_complex:
            return 2 * columns
        return np.array([v for e in columns.T.tolist() for v in _conjugations(e)]).T

    def arrange(self, values: Array) -> Array:
        """Give the values the shape that users see."""
        if self.entries != "all":
            return values
        plain, starred = self._sides
        if not starred:
            return packed.unpack(values, self.n_columns, self.order)
        half = packed.unpack(
            values.reshape(self._packed_shape).T, self.n_columns, len(starred)
        )
        full = packed.unpack(np.moveaxis(half, -1, 0), self.n_columns, len(plain))
        return np.ascontiguousarray(full.transpose(np.argsort(plain + starred)))
