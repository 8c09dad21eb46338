"""The mergeable state: sums of products about a centre near the mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .layout import Layout
from .packed import Array


class Central(NamedTuple):
    """Central moments, with the means in the first-order places, and their counts."""

    values: Array
    #: (groups, windows), or with length 1 along an axis on which they are equal.
    counts: Array


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums (monomials, groups, windows) about a centre (columns, groups, windows).

    The windows may share one centre. It is only near the mean: the first-order sums
    hold what is left, so the mean is known to more digits than one float has. No method
    changes a state.
    """

    layout: Layout
    centre: Array
    sums: Array

    @property
    def counts(self) -> Array:
        """The number of rows, (groups, windows)."""
        return self.sums[self.layout.count_at].real

    @property
    def residual(self) -> Array:
        """The mean less the centre; zero where there are no rows."""
        counts = self.counts
        return self.sums[self.layout.means_at] / np.where(counts, counts, 1)

    def about(self, centre: Array) -> "Moments":
        """Return the same rows about another centre."""
        sums = self.sums.copy()
        self.layout.shift(sums, self.centre - centre)
        return Moments(self.layout, centre, sums)

    def central(self) -> Central:
        """Return the moments in the form that formulas take."""
        layout, counts = self.layout, self.counts
        table = self.sums / np.where(counts, counts, 1)
        residual = table[layout.means_at]
        layout.shift(table, -residual)
        table[layout.means_at] = means = self.centre + residual
        if layout.is_complex:
            columns, places = layout.conjugates_at
            table[places] = means[columns].conj()
        return Central(table, counts)

    def pooled(self) -> "Moments":
        """Pool windows that share a centre into one."""
        if self.sums.shape[-1] == 1:
            return self
        return Moments(self.layout, self.centre, self.sums.sum(axis=-1, keepdims=True))

    def leave_each_out(self) -> "Moments":
        """Pool all windows but one, for each of the windows that share a centre."""
        return Moments(self.layout, self.centre, self.pooled().sums - self.sums)

    def regrouped(self, starts: list[int]) -> "Moments":
        """Pool the neighbouring windows from each start up to the next."""
        if len(starts) == self.sums.shape[-1]:
            return self
        sums = np.add.reduceat(self.sums, starts, axis=-1)
        return Moments(self.layout, self.centre, sums)

    def followed_by(self, other: "Moments") -> "Moments":
        """Return the windows of both states about the centre of all their rows."""
        mine, theirs = self.pooled(), other.pooled()
        total = mine.counts + theirs.counts
        share = theirs.counts / np.where(total, total, 1)
        centre = self.centre + (
            (1 - share) * mine.residual
            + share * (other.centre - self.centre + theirs.residual)
        )
        sums = [state.about(centre).sums for state in (self, other)]
        return Moments(self.layout, centre, np.concatenate(sums, axis=-1))
