"""Moments of exponential windows, in which the weight of each row fades.

Let a new row x get the share a of all weight, leave b = 1 - a to the old ones, and lie
d beyond their mean. The mean then moves by a d, and each central moment becomes

    b * (the old moment, about the new mean) + a * (the product of the factors b d).

Every rounding error fades with the row that caused it. The mean is kept as its lag
behind the newest row, so that an offset costs no digits either.

An unbiased estimate also needs e2, e3 and e4, where e_k sums the products of the shares
of every k different rows. They follow ``e_k <- b^(k - 1) * (b e_k + a e_(k - 1))``.
"""

from typing import NamedTuple

import numpy as np

from ..._moments.centre import complete_rows
from ..._moments.kernels import power_target, unbuffered
from ..._moments.layout import Part, Scratch
from ..._moments.state import Central
from ..._native import compiled, note_work
from ..._util.arrays import Array

#: The highest order.
MAX_EXPONENTIAL_ORDER = 4


class ExponentialState(NamedTuple):
    """What a part carries from row to row. The last axis is that of the sets."""

    #: The rows present so far.
    n_rows: Array
    #: Their total weight, where the newest row has 1.
    weight: Array
    #: The newest row, and the mean less that row, (columns, sets).
    last: Array
    lag: Array
    #: e2, e3 and e4, (3, sets).
    shares: Array
    #: The central moments, (sums, sets).
    moments: Array

    @classmethod
    def empty(cls, part: Part) -> "ExponentialState":
        """Return the state before any row."""
        n_sets = part.shape[1]
        return cls(
            n_rows=np.zeros(n_sets),
            weight=np.zeros(n_sets),
            last=np.zeros(part.columns.shape),
            lag=np.zeros(part.columns.shape),
            shares=np.zeros((3, n_sets)),
            moments=np.zeros(part.shape),
        )


class ExponentialRows(NamedTuple):
    """Some rows, and how their weights fade."""

    #: Real values, (columns, rows).
    data: Array
    #: Where a new series starts, (rows,).
    restarts: Array
    #: What each row's coming multiplies the older weights by, (rows,).
    decays: Array
    #: Whether a set of columns leaves out the rows in which one of them is NaN.
    omit: bool


def exponential_moments(
    part: Part, rows: ExponentialRows, before: ExponentialState, scratch: Scratch
) -> tuple[Central, ExponentialState]:
    """Return the moments of the window that ends at each row, and the state after.

    The moments may view ``scratch``.
    """
    if target := power_target(part.layout, rows.data):
        return _compiled_moments(target, part, rows, before, scratch)
    note_work(rows.data.shape[1] * part.layout.size)
    return _numpy_moments(part, rows, before, scratch)


def _compiled_moments(
    target: str,
    part: Part,
    rows: ExponentialRows,
    before: ExponentialState,
    scratch: Scratch,
) -> tuple[Central, ExponentialState]:
    n_powers, n_sets = part.shape
    n_rows = rows.data.shape[1]
    moments = np.zeros((MAX_EXPONENTIAL_ORDER + 1, n_sets))
    moments[:n_powers] = before.moments
    # The rows are the fields of the state in ``_native/exponential_moments.h``.
    state = np.vstack(
        [
            before.n_rows,
            before.weight,
            before.last,
            before.lag,
            before.shares,
            moments[2:],
        ]
    )
    central = scratch(
        "exponential", (MAX_EXPONENTIAL_ORDER + 1, n_sets, n_rows), np.float64
    )
    # Without gaps, all columns have the same weights.
    shape = (MAX_EXPONENTIAL_ORDER, n_sets if rows.omit else 1, n_rows)
    weights = scratch("exponential weights", shape, np.float64)
    compiled.exponential_moments(
        target,
        central,
        weights,
        state,
        part.pick(rows.data[:, None])[0],
        rows.restarts[None, None],
        rows.decays[None, None],
        omits_nan=rows.omit,
    )
    count, weight, last, lag = state[:4]
    moments[2:] = state[7:]
    after = ExponentialState(
        n_rows=count,
        weight=weight,
        last=last[None],
        lag=lag[None],
        shares=state[4:7],
        moments=moments[:n_powers],
    )
    return Central(central[:n_powers], weights[0], weights[1:]), after


def _recurrence(factors: Array, terms: Array, start: Array) -> Array:
    """Solve ``y[t] = factors[t] * y[t - 1] + terms[t]`` along the last axis.

    Each pass doubles how far back every sum reaches (Kogge and Stone, IEEE Trans.
    Comput. 22, 1973). A factor of zero forgets even a NaN.
    """
    sums = np.concatenate([start[..., None], terms], axis=-1)
    reach = np.concatenate([np.zeros_like(factors[..., :1]), factors], axis=-1)
    shift = 1
    while shift < sums.shape[-1] and reach.any():
        later = reach[..., shift:]
        sums[..., shift:] += np.where(later == 0, 0, later * sums[..., :-shift])
        reach[..., shift:] = later * reach[..., :-shift]
        shift *= 2
    return sums[..., 1:]


def _previous(values: Array, start: Array, restarts: Array) -> Array:
    """Return the value before each row: zero at the start of a series."""
    shifted = np.concatenate([start[..., None], values[..., :-1]], axis=-1)
    shifted[..., restarts] = 0
    return shifted


@unbuffered()
def _numpy_moments(
    part: Part, rows: ExponentialRows, before: ExponentialState, scratch: Scratch
) -> tuple[Central, ExponentialState]:
    """Each quantity follows a linear recurrence, once those before it are known."""
    layout = part.layout
    restarts = rows.restarts
    data = part.pick(rows.data.astype(float))
    is_present = complete_rows(data) if rows.omit else np.ones(data.shape[1:], bool)
    present = is_present.astype(float)
    goes_on = np.where(restarts, 0.0, 1.0)

    count = _recurrence(goes_on, present, before.n_rows)
    weight = _recurrence(rows.decays * goes_on, present, before.weight)
    old_weight = rows.decays * _previous(weight, before.weight, restarts)
    new_share = present / (old_weight + 1)
    old_share = np.where(is_present, old_weight / (old_weight + 1), goes_on)

    shares = np.empty((3, *present.shape))
    lower = np.ones(present.shape)
    for at, start in enumerate(before.shares):
        factor = old_share ** (at + 1)
        shares[at] = _recurrence(factor * old_share, factor * new_share * lower, start)
        lower = _previous(shares[at], start, restarts)

    holds = np.where(is_present, 0, goes_on)
    last = _recurrence(holds, np.where(is_present, data, 0), before.last)
    has_past = is_present & (count > 1)
    jump = np.where(has_past, data - _previous(last, before.last, restarts), 0)
    lag = _recurrence(old_share, -old_share * jump, before.lag)
    # A NaN stays until its series ends, though its weight may underflow before that.
    n_spoilt = _recurrence(goes_on, 1.0 * np.isnan(jump), 1.0 * np.isnan(before.lag))
    lag[n_spoilt > 0] = np.nan
    delta = np.where(has_past, jump - _previous(lag, before.lag, restarts), 0)

    own_products = np.empty((layout.size, *present.shape))
    layout.fill_products(own_products, old_share * delta, scratch)
    moments = np.zeros_like(own_products)
    degrees = layout.degrees
    for degree in range(2, degrees.max() + 1):
        # What the lower moments add to those of this degree, as the mean moves.
        moved = _previous(moments, before.moments, restarts)
        moved[degrees >= degree] = 0
        moved[layout.count_at] = 1
        layout.shift(moved, -new_share * delta)
        own = degrees == degree
        terms = old_share * moved[own] + new_share * own_products[own]
        moments[own] = _recurrence(old_share, terms, before.moments[own])

    ends = (
        each[..., -1].copy() for each in (count, weight, last, lag, shares, moments)
    )
    after = ExponentialState(*ends)
    moments[layout.means_at] = last + lag
    return Central(moments, count, shares), after
