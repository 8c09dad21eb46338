"""Find the values that one event decides, as a crash does a kurtosis.

That is so if one run, or two neighbours, hold most of a value's sampling variance, if
leaving them out changes it by much of itself, and if they are outliers: wilder than any
that Gaussian data would show. Each value is judged on its own.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._engine.inference.statistics import Arguments
from .._engine.samples.runs import Runs
from .._engine.samples.sample import Sample
from .._util.arrays import Array

_SHARE_OF_VARIANCE = 0.7
_SHARE_OF_VALUE = 0.6
# Among fewer runs, one holds that much by chance.
_FEWEST_RUNS = 16
# The chance that a Gaussian value counts as an outlier. It is so small that a table of
# millions of values stays silent.
_CHANCE = 1e-8
# Below this share of their mean square, the variance of the other runs is rounding.
_ROUNDING = 1e-12


class Decided(NamedTuple):
    """Some values, each with the runs that decide it. Arrays have one length."""

    values: Array
    groups: Array
    #: The column whose outlier it is.
    columns: Array
    first_runs: Array
    last_runs: Array
    #: What those runs hold of the sampling variance.
    shares: Array


def _gaussian_moment(order: int) -> int:
    return 0 if order % 2 else prod(range(1, order, 2))


def _are_outliers(sample: Sample, found: Decided, order: int) -> Array:
    """Tell which stretches stand out from the other runs, by powers of an order."""
    own = sample.own_columns(max(2, order))
    (state,) = own.moments
    state = state.aligned.rearranged(
        lambda array: array[:, found.columns, found.groups]
    )
    runs = np.arange(own.runs.count)
    is_inside = (found.first_runs[:, None] <= runs) & (runs <= found.last_runs[:, None])
    others = state.without(is_inside).about_mean
    weight, _, scatter = others.sums[:3].sum(axis=-1)
    variance = scatter / weight
    inside = state.without(~is_inside).about(others.centre).sums.sum(axis=-1)
    # Importance weights amount to so many rows for each unit of them.
    n_effective = np.broadcast_to(own.n_effective, own.mean.shape)
    rows_per_weight = n_effective[found.columns, found.groups] / (weight + inside[0])
    n_inside = inside[0] * rows_per_weight
    powers = inside[order] * rows_per_weight / variance ** (order / 2)
    excess = np.abs(powers - n_inside * _gaussian_moment(order))

    # In a slow series a far value lasts for some rows, and the others are fewer.
    inflation = np.vecdot(others.sums[1], others.sums[1]) / scatter * rows_per_weight
    n_alike = np.maximum(1, inflation / 2)
    limit = -stdtrit(np.maximum(1, weight * rows_per_weight / n_alike - 1), _CHANCE / 2)
    row_variance = _gaussian_moment(2 * order) - _gaussian_moment(order) ** 2
    by_many = limit * np.sqrt(row_variance * np.maximum(0, n_inside - 1))
    # Beside rows that are all alike, events are counted, and the interval says it all.
    others_vary = scatter > _ROUNDING * np.sum(state.sums[2] * ~is_inside, axis=-1)
    return others_vary & (excess > n_alike * np.hypot(limit**order, by_many))


def find_decided(
    sample: Sample, values: Array, errors: Array, arguments: Arguments
) -> Decided:
    """Look at values (values, groups), given their errors (values, groups, runs)."""
    runs = sample.runs
    shares = errors**2 / np.vecdot(errors, errors)[..., None]
    is_open = arguments.reduce(np.minimum, runs.n_used) >= _FEWEST_RUNS
    is_open &= ~runs.is_random
    every = [Decided(*np.empty((6, 0), np.intp))]
    # An event may lie across the edge between two runs.
    for width in range(1, min(2, runs.count) + 1):
        held = shares if width == 1 else shares[..., :-1] + shares[..., 1:]
        first = held.argmax(axis=-1)
        stretch = first[..., None] + np.arange(width)
        share = np.take_along_axis(shares, stretch, axis=-1).sum(axis=-1)
        change = np.abs(np.take_along_axis(errors, stretch, axis=-1).sum(axis=-1))
        is_suspect = (share > _SHARE_OF_VARIANCE) & (
            change > _SHARE_OF_VALUE * np.abs(values)
        )
        pairs, groups = (is_open & is_suspect)[arguments.values].nonzero()
        own = arguments.values[pairs]
        start = first[own, groups]
        suspects = Decided(
            own,
            groups,
            arguments.columns[pairs],
            start,
            start + width - 1,
            share[own, groups],
        )
        for order in np.unique(arguments.orders[own]).tolist():
            of_order = _take(suspects, arguments.orders[own] == order)
            found = _take(of_order, _are_outliers(sample, of_order, order))
            # One of a value's columns is enough.
            places = found.values * sample.n_groups + found.groups
            every.append(_take(found, np.unique(places, return_index=True)[1]))
            is_open[found.values, found.groups] = False
    return Decided(*map(np.concatenate, zip(*every, strict=True)))


def _take(found: Decided, which: Array) -> Decided:
    return Decided(*(field[which] for field in found))


def describe_rows(runs: Runs, column: int, group: int, first: int, last: int) -> str:
    """Name the rows of some runs: by their labels, if the fit saw any."""
    if runs.first_labels is None or runs.last_labels is None:
        sizes = runs.sizes[column if len(runs.sizes) > 1 else 0, group]
        start, stop = int(sizes[:first].sum()), int(sizes[: last + 1].sum())
        return f"rows {start} to {stop - 1}, counted from 0 among the rows in use,"
    own = column if len(runs.first_labels) > 1 else 0
    labels = np.array(
        [runs.first_labels[own, group, first], runs.last_labels[own, group, last]]
    )
    if labels.dtype.kind == "M":
        labels = np.datetime_as_string(labels, unit="auto")
    return f"rows {labels[0]} to {labels[1]}"
