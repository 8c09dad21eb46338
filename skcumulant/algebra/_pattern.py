"""The pattern of an entry: which slots repeat, and what is declared about them."""

from collections import Counter
from dataclasses import dataclass
from itertools import combinations, permutations
from math import prod

from ._polynomial import Polynomial, Subset


@dataclass(frozen=True)
class Pattern:
    """An entry on the columns 0, 1, ..., with the declarations that touch them."""

    slots: Subset
    zero_mean: frozenset[int] = frozenset()
    uncorrelated: frozenset[tuple[int, int]] = frozenset()
    is_complex: bool = False
    proper: bool = False

    @property
    def columns(self) -> range:
        """The distinct columns."""
        return range(self.slots[-1] // 2 + 1)

    @property
    def independent_if_gaussian(self) -> bool:
        """Whether the declarations fix a Gaussian covariance, up to scales."""
        all_pairs = self.uncorrelated.issuperset(combinations(self.columns, 2))
        return all_pairs and (self.proper or not self.is_complex)

    def vanishes(self, cumulant: Subset) -> bool:
        """Tell whether a cumulant is declared to be zero."""
        if len(cumulant) == 1:
            return cumulant[0] // 2 in self.zero_mean
        if len(cumulant) != 2:
            return False
        first, second = cumulant
        if self.is_complex and first % 2 == second % 2:
            return self.proper
        return (first // 2, second // 2) in self.uncorrelated

    def is_unknown_mean(self, subset: Subset) -> bool:
        """Tell whether a subset is the mean of a column not declared zero-mean."""
        return len(subset) == 1 and not self.vanishes(subset)

    def any_moment(self, subset: Subset) -> Polynomial:
        """Return a subset of the central form, knowing only the zero means."""
        return {} if len(subset) == 1 and self.vanishes(subset) else {(subset,): 1}

    def standard_moment(self, subset: Subset) -> Polynomial:
        """Return a moment of independent standard Gaussians, proper if complex."""
        counts = Counter(subset)
        if self.is_complex:
            if any(counts[variable ^ 1] != n for variable, n in counts.items()):
                return {}
            factors = [range(1, n + 1) for v, n in counts.items() if v % 2]
        elif any(n % 2 for n in counts.values()):
            return {}
        else:
            factors = [range(1, n, 2) for n in counts.values()]
        return {(): prod(map(prod, factors))}

    def relabelled(self, new_column: tuple[int, ...]) -> "Pattern":
        """Return the pattern with column c renamed ``new_column[c]``."""
        pairs = (sorted((new_column[a], new_column[b])) for a, b in self.uncorrelated)
        return Pattern(
            tuple(sorted(2 * new_column[v // 2] + v % 2 for v in self.slots)),
            frozenset(new_column[column] for column in self.zero_mean),
            frozenset((a, b) for a, b in pairs),
            self.is_complex,
            self.proper,
        )

    def symmetries(self) -> list[tuple[int, ...]]:
        """List the relabellings that leave the pattern as it is."""
        return [
            new for new in permutations(self.columns) if self.relabelled(new) == self
        ]

    def canonical(self) -> tuple["Pattern", list[int]]:
        """Sort the columns by their role, so that like entries share a derivation.

        Returns the sorted pattern, and the old column behind each of its columns.
        """
        old = sorted(
            self.columns,
            key=lambda column: (
                -self.slots.count(2 * column),
                -self.slots.count(2 * column + 1),
                column in self.zero_mean,
                sum(column in pair for pair in self.uncorrelated),
            ),
        )
        return self.relabelled(tuple(map(old.index, self.columns))), old
