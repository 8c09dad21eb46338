"""Errors from leaving each run out in turn."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._util.arrays import Array
from ..ranges import OutOfRange
from ..samples.background import Accumulators, less_background
from ..samples.sample import Accumulator, Cumulants
from .column_jackknife import ColumnJackknife

#: Maps values (entries, windows) to others, window by window.
Statistic = Callable[[Cumulants], Cumulants]


def jackknife(
    recordings: Accumulators,
    statistic: Statistic = dict,
    draws: dict[str, Array] | None = None,
) -> tuple[Cumulants, Cumulants]:
    """Return a statistic (values, samples), and its errors (values, samples, runs).

    The squares of the errors sum to the variance. A sample holds each run as often as
    ``draws`` (samples, runs) says; by default there is one, with every run once.
    """
    draws = draws or {
        name: np.ones((1, each.runs.n_runs)) for name, each in recordings.items()
    }
    whole = {
        name: each.cumulants(each.runs.central(draws[name].T))
        for name, each in recordings.items()
    }
    errors: dict[int | str, list[Array]] = {}
    for name, each in recordings.items():
        sample, run = draws[name].nonzero()
        # Each sample, less one draw of each of its runs in turn.
        weights = draws[name][sample]
        weights[np.arange(len(run)), run] -= 1
        found = {
            other: {key: values[:, sample] for key, values in whole[other].items()}
            for other in recordings.keys() - {name}
        }
        found[name] = each.cumulants(each.runs.central(weights.T))
        # Only the columns' own cumulants can follow the columns' own counts.
        shares = each.runs.variance_shares
        own = RunWeights(shares, draws[name])
        shared = RunWeights(shares.max(axis=0, keepdims=True), draws[name])
        for key, estimates in statistic(less_background(found)).items():
            is_by_column = key != "statistic" and len(estimates) == len(shares)
            run_weights = own if is_by_column else shared
            errors.setdefault(key, []).append(run_weights.errors(estimates))
    joined = {
        key: np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
        for key, parts in errors.items()
    }
    return statistic(less_background(whole)), joined


class RunWeights:
    """Turns estimates that each leave one of the drawn runs out into errors.

    With equal runs this is the textbook formula. Weighting each term by the share of
    rows that it keeps holds it unbiased for a mean when the runs differ.
    """

    def __init__(self, sizes: Array, draws: Array) -> None:
        #: (1 or values, runs) and (samples, runs)
        self._sizes = sizes
        self._draws = draws

    @cached_property
    def _kept(self) -> Array:
        """The weight of each term, (1 or values, samples, runs)."""
        shares = self._sizes[:, None] / (self._sizes @ self._draws.T)[..., None]
        return np.where((self._draws > 0) & (shares > 0), self._draws * (1 - shares), 0)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self._kept)

    def errors(self, estimates: Array) -> Array:
        """Return (values, samples, runs), for estimates (values, drawn runs)."""
        is_drawn = self._draws > 0
        places = is_drawn.cumsum().reshape(is_drawn.shape) - 1
        firsts = places[np.arange(len(places)), is_drawn.argmax(axis=1), None]
        errors = estimates.take(np.where(is_drawn, places, firsts), axis=1)
        # Differences from one estimate are exactly zero where all are equal.
        errors -= estimates[:, firsts]
        errors -= (np.vecdot(self._kept, errors) / self._kept.sum(axis=-1))[..., None]
        errors *= self._roots
        return errors


def sum_of_squares(errors: Array) -> Array:
    """Return the variance that errors (..., runs) stand for."""
    return np.asarray(np.vecdot(errors, errors).real)


def signal_variances(recordings: Accumulators) -> Cumulants:
    """Return the variances (entries, 1) of ``signal_cumulants``, as the spec asks."""
    signal = recordings["X"]
    if signal.spec.has_runs:
        found = _jackknife_variances(recordings)
    else:
        found = {
            n: sum((each.variance(n) for each in recordings.values()), np.zeros(1))
            for n in signal.spec.orders
        }
    for order, variance in found.items():
        _check_overflow(signal, order, variance)
    return found


def _jackknife_variances(recordings: Accumulators) -> Cumulants:
    if not (by_column := ColumnJackknife.of(recordings)):
        return {n: sum_of_squares(e) for n, e in jackknife(recordings)[1].items()}
    runs = recordings["X"].runs
    found = by_column(np.ones((1, runs.n_runs)), max(runs.spec.orders))
    return {order: found.variances[order - 1] for order in runs.spec.orders}


def _check_overflow(signal: Accumulator, order: int | str, variance: Array) -> None:
    if np.count_nonzero(overflowed := np.isinf(variance[:, 0])):
        plan = signal.plan.block_plan if signal.spec.block_size else signal.plan
        columns = plan.variables[order][:, overflowed.argmax()] // 2
        raise OutOfRange(np.unique(columns).tolist())
