"""The mergeable state: sums of products about a centre near the mean."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, column_of_ones
from .layout import Layout
from .power_sums import PowerSums

# The share of a sum over some windows that may be rounding.
_ROUNDING = 1e-14


class Central(NamedTuple):
    """Central moments, with the means in the first-order places, and their counts."""

    values: Array
    #: (sets, windows), or with length 1 along an axis on which they are equal.
    counts: Array
    #: If the rows have fixed unequal weights: e2 to e4 of ``fading.py``, (3, ...).
    shares: Array | None = None


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums (monomials, sets, windows) about a centre (columns, sets, windows).

    The windows may share one centre. It is only near the mean: the first-order sums
    hold what is left, so the mean is known to more digits than one float has. No method
    changes a state.
    """

    layout: Layout
    centre: Array
    sums: Array

    @property
    def counts(self) -> Array:
        """The number of rows, (sets, windows)."""
        return self.sums[self.layout.count_at].real

    @property
    def means(self) -> Array:
        """The mean of each window; the centre where there are no rows."""
        firsts = self.sums.take(self.layout.means_at, axis=0)
        return self.centre + firsts / _or_one(self.counts)

    def about(self, centre: Array) -> "Moments":
        """Return the same rows about another centre."""
        sums = self.sums.copy()
        self.layout.shift(sums, self.centre - centre)
        return Moments(self.layout, centre, sums)

    def central(self) -> Central:
        """Return the moments in the form that formulas take."""
        layout = self.layout
        counts = self.counts
        table = self.sums / _or_one(counts)
        residual = table.take(layout.means_at, axis=0)
        layout.shift(table, -residual)
        table[layout.means_at] = means = self.centre + residual
        if layout.is_complex:
            columns, places = layout.conjugates_at
            table[places] = means[columns].conj()
        return Central(table, counts)

    def central_or_constant(self) -> Central:
        """Return ``central``, less any single column's spread that is all rounding.

        A resample may hold a single value, far from the centre that it shares with
        others. Its skewness must then be undefined, and not a ratio of roundings.
        """
        found = self.central()
        layout = self.layout
        if (
            isinstance(layout, PowerSums)
            and layout.is_one_real_column
            and layout.size > 2
        ):
            spread = np.abs(found.values[2] * found.counts)
            found.values[2:, spread < _ROUNDING * np.abs(self.sums[2])] = 0
        return found

    def own_columns(self, box: PowerSums) -> "Moments":
        """Return the sums that a box of one column holds, for every column."""
        n_windows = self.sums.shape[-1]
        places = self.layout.own_places(*box.powers)
        sums = self.sums[places].reshape(box.size, -1, n_windows)
        return Moments(box, self.centre.reshape(1, -1, self.centre.shape[-1]), sums)

    def take(self, windows: Array) -> "Moments":
        """Return some of the windows."""
        sums = np.ascontiguousarray(self.sums[..., windows])
        return Moments(self.layout, self.centres[..., windows], sums)

    def merge(self, other: "Moments") -> "Moments":
        """Return the windows of both states."""
        centres = np.concatenate([self.centres, other.centres], axis=-1)
        return Moments(
            self.layout, centres, np.concatenate([self.sums, other.sums], -1)
        )

    def regrouped(self, starts: list[int]) -> "Moments":
        """Pool the neighbouring windows from each start up to the next."""
        n_windows = self.sums.shape[-1]
        if len(starts) == n_windows:
            return self
        if len(starts) == 1:
            return self.pooled
        means = self.means
        counts = self.counts
        centres = self.centres.copy()
        centres = centres.astype(means.dtype, copy=False)
        for start, stop in pairwise([*starts, n_windows]):
            if stop - start > 1:
                group = slice(start, stop)
                centres[..., group] = _median(means[..., group], counts[:, group])
        sums = self.about(centres).sums
        return Moments(
            self.layout, centres[..., starts], np.add.reduceat(sums, starts, -1)
        )

    def combined(self, weights: Array) -> "Moments":
        """Return new windows that hold each old one as often as (old, new) says.

        Nothing is subtracted, and the centre is the median of the windows' means, which
        no outlier moves. So an outlier leaves no trace in a window that omits it.
        """
        if weights.shape == (1, 1) and weights[0, 0] == 1:
            return self
        new = Moments(
            self.layout, self.aligned.centre, _mixed(self.aligned.sums, weights)
        )
        is_open = np.full(weights.shape[1], len(weights) > 1)
        # Without a window that holds much of the rows, the median is another.
        for large in self.large_windows:
            if (lacking := is_open & (weights[large] == 0)).any():
                others = np.arange(len(weights)) != large
                again = self.take(others).combined(weights[others][:, lacking])
                new = Moments(self.layout, new.centres.copy(), new.sums)
                new.centre[..., lacking] = again.centre
                new.sums[..., lacking] = again.sums
                is_open &= ~lacking
        return new

    @property
    def centres(self) -> Array:
        """The centre of each window, even if they share one."""
        return np.broadcast_to(
            self.centre, (*self.centre.shape[:-1], self.sums.shape[-1])
        )

    @property
    def large_windows(self) -> Array:
        """The windows that hold more than a quarter of some set's rows."""
        counts = np.abs(self.counts)
        is_large = 4 * counts > counts.sum(axis=1, keepdims=True)
        return is_large.any(axis=0).nonzero()[0]

    @cached_property
    def pooled(self) -> "Moments":
        """All rows as one window."""
        return self.about_mean.summed()

    def summed(self) -> "Moments":
        """Return all rows as one window, if the windows share their centre."""
        sums = _mixed(self.sums, column_of_ones(self.sums.shape[-1]))
        return Moments(self.layout, self.centre, sums)

    @cached_property
    def about_mean(self) -> "Moments":
        """The same windows about the mean of all their rows."""
        means = self.means
        counts = self.counts
        shares = counts / _or_one(counts.sum(axis=1, keepdims=True))
        rough = np.vecdot(shares, means)[..., None]
        # A second step takes the rounding away, so that a constant's mean is exact.
        return self.about(rough + np.vecdot(shares, means - rough)[..., None])

    @cached_property
    def aligned(self) -> "Moments":
        """The same windows about one centre, the median of their means."""
        return self.about(_median(self.means, self.counts))


def central_forms(states: list[Moments]) -> list[Central]:
    """Prepare the states of some parts for evaluation."""
    return [state.central() for state in states]


def _or_one(counts: Array) -> Array:
    return np.where(counts, counts, 1.0)


def _mixed(sums: Array, weights: Array) -> Array:
    return (sums.reshape(-1, len(weights)) @ weights).reshape(*sums.shape[:-1], -1)


def _median(means: Array, counts: Array) -> Array:
    """Return the median over the windows, each with the weight of its rows."""
    counts = np.abs(counts)
    if means.shape[-1] == 2:
        return np.where(counts[:, :1] < counts[:, 1:], means[..., 1:], means[..., :1])
    if means.dtype.kind == "c":
        return _median(means.real, counts) + 1j * _median(means.imag, counts)
    if 2 * counts.min() > counts.max():
        # Windows of like weights may as well count alike, which needs only a sort.
        return np.sort(means)[..., (means.shape[-1] - 1) // 2, None]
    order = means.argsort(axis=-1)
    columns = np.arange(len(means))[:, None]
    sets = np.arange(len(counts))
    below = counts[sets[:, None], order].cumsum(axis=-1)
    middle = (2 * below >= below[..., -1:]).argmax(axis=-1)
    return means[columns, sets, order[columns, sets, middle], None]
