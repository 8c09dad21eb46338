"""The entries of a plan that share a pattern, and where their moments lie."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..._moments.layout import Layout
from ..._moments.state import Central
from ..._util.arrays import Array
from ...algebra._pattern import Pattern
from ...algebra._polynomial import Subset

# Places of factors that are remembered for a pattern: 32 MiB of them.
_KEPT_PLACES = 1 << 22


@dataclass(eq=False)
class PatternEntries:
    """The entries of one key that share a pattern."""

    pattern: Pattern
    positions: Array
    columns: Array
    method: str
    storage: str
    part: int = 0
    kept_places: dict[Hashable, Array] = field(default_factory=dict)
    n_kept: int = 0

    @cached_property
    def members(self) -> Array:
        """For each entry, which of its part's sets of columns holds its sums."""
        if self.storage == "marginal":
            return self.columns[0].astype(np.int64)
        count = len(self.positions)
        return (
            np.zeros(count, np.int64) if self.storage == "tensor" else np.arange(count)
        )

    @cached_property
    def is_in_order(self) -> bool:
        """Whether the entries take the first of those sets, one after the other."""
        return np.array_equal(self.members, np.arange(len(self.members)))

    def own_rows(self, moments: list[Central]) -> Central:
        """Return the part's moments, with counts and shares for each of the entries."""
        central = moments[self.part]
        if self.storage != "marginal" or len(central.counts) == 1:
            return central
        members = self.members
        if self.is_in_order and len(members) == len(central.counts):
            return central
        shares = None if central.shares is None else central.shares[:, members]
        return Central(central.values, central.counts[members], shares)

    def places(self, subsets: tuple[Subset, ...], layout: Layout, span: slice) -> Array:
        """Return each subset's place among the sums: (subsets, entries) in a tensor."""
        is_tensor = self.storage == "tensor"
        key = (subsets, span.start, span.stop) if is_tensor else subsets
        places = self.kept_places.get(key)
        if places is None:
            columns: Any = self.pattern.columns
            if is_tensor:
                # Looking anything up by shorter integers takes twice as long.
                columns = self.columns[:, span].astype(np.intp)
            places = np.array(
                [layout.locate(subset, columns) for subset in subsets], int
            )
            # They are remembered as long as that takes little memory.
            if self.n_kept + places.size <= _KEPT_PLACES:
                self.n_kept += places.size
                self.kept_places[key] = places
        return places
