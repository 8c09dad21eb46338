"""The mergeable state: sums of products about a centre near the mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, column_of_ones, segment_sums
from .layout import Layout
from .power_sums import PowerSums

# The share of a sum over some windows that may be rounding.
_ROUNDING = 1e-14


class Central(NamedTuple):
    """Central moments, with the means in the first-order places, and their counts."""

    values: Array
    #: (sets, ..., windows), or with length 1 along an axis on which they are equal.
    counts: Array
    #: With fixed unequal weights: e2 to e4 of ``fixed_weights.py``, (3, ...).
    shares: Array | None = None

    def with_one_axis_of_windows(self) -> "Central":
        """Join all axes after that of the sets."""
        values = self.values.reshape(*self.values.shape[:2], -1)
        return Central(values, self.counts.reshape(len(self.counts), -1))


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums (monomials, sets, ..., windows) about a centre (columns, sets, ...).

    The windows may share one centre. It is only near the mean: the first-order sums
    hold what is left, so the mean is known to more digits than one float has. No method
    changes a state.
    """

    layout: Layout
    centre: Array
    sums: Array

    @property
    def counts(self) -> Array:
        """The number of rows, (sets, ..., windows)."""
        return self.sums[self.layout.count_at].real

    @property
    def means(self) -> Array:
        """The mean of each window; the centre where there are no rows."""
        firsts = self.sums.take(self.layout.means_at, axis=0)
        return self.centre + firsts / _or_one(self.counts)

    def about(self, centre: Array) -> "Moments":
        """Return the same rows about another centre."""
        sums = self.sums.copy()
        _shift(self.layout, sums, self.centre - centre)
        return Moments(self.layout, centre, sums)

    def central(self) -> Central:
        """Return the moments in the form that formulas take."""
        layout = self.layout
        counts = self.counts
        table = np.divide(self.sums, _or_one(counts), order="C")
        residual = table.take(layout.means_at, axis=0)
        _shift(layout, table, -residual)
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

    def own_columns(self, layout: PowerSums) -> "Moments":
        """Return the sums that a layout of one column holds, for every column."""
        places = self.layout.own_places(*layout.powers)
        sums = self.sums[places].reshape(layout.size, -1, *self.sums.shape[2:])
        return Moments(layout, self.centre.reshape(1, -1, *self.centre.shape[2:]), sums)

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "Moments":
        """Pick or move sets or windows, alike in the sums and in their centres."""
        return Moments(self.layout, rearrange(self.centres), rearrange(self.sums))

    @classmethod
    def concatenate(cls, states: Sequence["Moments"], axis: int = -1) -> "Moments":
        """Join some states along an axis, by default that of the windows."""
        centres = np.concatenate([state.centres for state in states], axis)
        sums = np.concatenate([state.sums for state in states], axis)
        return cls(states[0].layout, centres, sums)

    def pooled_between(self, edges: Array) -> "Moments":
        """Pool the windows from each edge to the next, about the mean of their rows."""
        lengths = edges[1:] - edges[:-1]
        weights = np.abs(self.counts)
        totals = _or_one(segment_sums(weights, edges))
        shares = weights / totals.repeat(lengths, axis=-1)
        means = self.means
        centre = segment_sums(shares * means, edges)
        # A second step takes the rounding away, so that a constant's mean is exact.
        residuals = means - centre.repeat(lengths, axis=-1)
        centre += segment_sums(shares * residuals, edges)
        sums = self.about(centre.repeat(lengths, axis=-1)).sums
        return Moments(self.layout, centre, segment_sums(sums, edges))

    def leave_one_out(self) -> "Moments":
        """Return new windows, each of which holds all old ones but one.

        Nothing is subtracted, and the centre is the median of the windows' means, which
        no outlier moves. So an outlier leaves no trace in the window that omits it.
        """
        n_windows = self.sums.shape[-1]
        left_out = self.aligned.weighted(1 - np.eye(n_windows))
        counts = np.abs(self.counts)
        if (3 * counts.max(axis=-1) <= counts.sum(axis=-1)).all():
            return left_out
        # A window that holds much of the rows may be the median itself.
        is_largest = np.arange(n_windows) == counts.argmax(axis=-1, keepdims=True)
        others = self.without(is_largest).aligned.summed()
        return Moments(
            self.layout,
            np.where(is_largest, others.centre, left_out.centre),
            np.where(is_largest, others.sums, left_out.sums),
        )

    def without(self, is_left_out: Array) -> "Moments":
        """Return the same state, with some of the windows emptied."""
        return Moments(self.layout, self.centre, np.where(is_left_out, 0, self.sums))

    def weighted(self, weights: Array) -> "Moments":
        """Return weighted sums (old, new) of windows that share their centre."""
        sums = self.sums.reshape(-1, len(weights)) @ weights
        return Moments(
            self.layout, self.centre, sums.reshape(*self.sums.shape[:-1], -1)
        )

    @property
    def centres(self) -> Array:
        """The centre of each window, even if they share one."""
        n_windows = self.sums.shape[-1]
        is_shared = self.centre.shape[-1] != n_windows
        return self.centre.repeat(n_windows, axis=-1) if is_shared else self.centre

    @cached_property
    def pooled(self) -> "Moments":
        """All rows as one window."""
        return self.about_mean.summed()

    def summed(self) -> "Moments":
        """Return all rows as one window, if the windows share their centre."""
        return self.weighted(column_of_ones(self.sums.shape[-1]))

    @cached_property
    def about_mean(self) -> "Moments":
        """The same windows about the mean of all their rows."""
        means = self.means
        counts = self.counts
        shares = counts / _or_one(counts.sum(axis=-1, keepdims=True))
        rough = np.vecdot(shares, means)[..., None]
        # A second step takes the rounding away, so that a constant's mean is exact.
        return self.about(rough + np.vecdot(shares, means - rough)[..., None])

    @cached_property
    def aligned(self) -> "Moments":
        """The same windows about one centre, the median of their means."""
        return self.about(weighted_median(self.means, self.counts))


def central_forms(states: list[Moments]) -> list[Central]:
    """Prepare the states of some parts for evaluation."""
    return [state.central() for state in states]


def _or_one(counts: Array) -> Array:
    return np.where(counts, counts, 1.0)


def _shift(layout: Layout, sums: Array, offset: Array) -> None:
    """Shift contiguous sums. To a layout, all axes before the windows are sets."""
    layout.shift(
        sums.reshape(len(sums), -1, sums.shape[-1]),
        offset.reshape(len(offset), -1, offset.shape[-1]),
    )


def weighted_median(means: Array, counts: Array) -> Array:
    """Return the median over the windows, each with the weight of its rows."""
    counts = np.abs(counts)
    if means.dtype.kind == "c":
        return weighted_median(means.real, counts) + 1j * weighted_median(
            means.imag, counts
        )
    if means.shape[-1] > 2 and 2 * counts.min() > counts.max():
        # Windows of like weights may as well count alike, which needs only a sort.
        return np.sort(means)[..., (means.shape[-1] - 1) // 2, None]
    order = means.argsort(axis=-1)
    below = np.take_along_axis(counts[None], order, axis=-1).cumsum(axis=-1)
    middle = (2 * below >= below[..., -1:]).argmax(axis=-1, keepdims=True)
    return np.take_along_axis(means, np.take_along_axis(order, middle, -1), -1)
