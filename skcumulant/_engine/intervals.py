"""Confidence intervals from nothing but the sums of the runs.

The runs are resampled, and each resample is studentised by its own jackknife (Efron and
Tibshirani, An Introduction to the Bootstrap, 1993, chapter 12). On each side the
interval takes the wider of that quantile and Student's. For a statistic with a lower
bound, the scale turns logarithmic near that bound, so that no end can pass it.
"""

from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from .._util.arrays import SLAB, Array, spans
from .._util.threads import Threads
from .background import Accumulators
from .jackknife import Statistic, jackknife, sum_of_squares
from .plan import Key

# Resamples that lie beyond each end of an interval, and bounds on all resamples.
_IN_EACH_TAIL = 10
_FEWEST_RESAMPLES = 399
_MOST_RESAMPLES = 19_999
# Fewer runs than this have too few distinct resamples, and get Student's interval.
_FEWEST_RUNS = 4
# A resample whose error is below this share of the sample's has none but rounding.
_NO_ERROR = 1e-6


class Interval(NamedTuple):
    """Flat arrays. ``errors`` (values, runs) are the jackknife's."""

    value: Array
    low: Array
    high: Array
    errors: Array


class _Resamples(NamedTuple):
    """Arrays of the shape (values, resamples)."""

    values: Array
    errors: Array


def student_factor(recordings: Accumulators, level: float, key: Key) -> Array:
    """Return Student's quantile for the values of a key, as (1 or values,).

    A column's own values go by its own runs, and others by the fewest that any has.
    """
    counts = [np.count_nonzero(e.runs.sizes, axis=1) for e in recordings.values()]
    n_runs = reduce(np.minimum, counts)
    if key == "statistic":
        is_usable = recordings["X"].is_usable
        usable = np.broadcast_to(n_runs, is_usable.shape)[is_usable]
        n_runs = usable.min(keepdims=True)
    return stdtrit(n_runs - 1, (1 + level) / 2)


def _resample(
    recordings: Accumulators, statistic: Statistic, count: int, threads: Threads
) -> dict[Key, _Resamples]:
    rng = np.random.default_rng(0)
    draws = {}
    for name, each in recordings.items():
        is_used = each.runs.sizes.any(axis=0)
        drawn = rng.multinomial(is_used.sum(), is_used / is_used.sum(), count)
        draws[name] = drawn.astype(float)
    signal = recordings["X"]
    largest = signal.spec.selection(max(signal.spec.orders))
    width = (signal.plan.n_sums + prod(largest.shape)) * signal.runs.n_runs

    def estimate(span: slice) -> dict[Key, _Resamples]:
        some = {name: drawn[span] for name, drawn in draws.items()}
        values, errors = jackknife(recordings, statistic, some)
        return {
            key: _Resamples(values[key], np.sqrt(sum_of_squares(errors[key])))
            for key in values
        }

    batches = threads.map(estimate, spans(count, SLAB // width))
    return {
        key: _Resamples(
            np.hstack([batch[key].values for batch in batches]),
            np.hstack([batch[key].errors for batch in batches]),
        )
        for key in batches[0]
    }


def _studentised_ends(
    value: Array, error: Array, resamples: _Resamples, student: Array, tail: float
) -> tuple[Array, Array]:
    """Return the low and the high ends. One is infinite if too many resamples fail."""
    changes = resamples.values - value[:, None]
    pivots = np.where(changes, changes / resamples.errors, 0)
    rank = max(0, int((pivots.shape[1] + 1) * tail + 1e-9) - 1)

    def reach(signed_pivots: Array) -> Array:
        # NaN sorts last, and so counts as beyond either end.
        quantile = np.sort(signed_pivots)[:, -1 - rank]
        factor = np.nan_to_num(np.maximum(quantile, student), nan=np.inf, posinf=np.inf)
        return np.where(error == 0, 0, factor * error)

    return value - reach(pivots), value + reach(-pivots)


def _above_bound(low: Array, value: Array, least: Array) -> Array:
    """Bend the low ends that go more than halfway from the value to its bound.

    Up to there the scale is linear, so that the coverage stays that of the bootstrap.
    Beyond, it is the logarithm of the distance from the bound, joined without a kink.
    """
    half = (value - least) / 2
    beyond = value - half - low
    is_bent = np.isfinite(least) & (half > 0) & (beyond > 0)
    return np.where(
        is_bent, least + half * np.exp(-beyond / half), np.maximum(low, least)
    )


def _rare_event_ends(value: Array, errors: Array, tail: float) -> tuple[Array, Array]:
    """Return the ends for values whose whole error comes from a few rare events.

    Those are counted, and get the exact interval of a Poisson count (Garwood,
    Biometrika 28, 1936). Leaving a run out takes its events away, hence the sign.
    """
    variance = sum_of_squares(errors)
    event = -np.sum(errors**3, axis=1) / variance
    count = variance / event**2
    # In a sample of few runs, the events take a share of the mean with them.
    count = np.maximum(1, count / (1 + 3 * count / errors.shape[1]))
    event = np.sign(event) * np.sqrt(variance / count)
    fewer = value + event * (gammaincinv(count, tail) - count)
    more = value + event * (gammaincinv(count + 1, 1 - tail) - count)
    return np.minimum(fewer, more), np.maximum(fewer, more)


def intervals(
    recordings: Accumulators,
    statistic: Statistic,
    level: float,
    threads: Threads,
    bounds: dict[Key, Array] | None = None,
) -> dict[Key, Interval]:
    """Return the interval of each of a statistic's results.

    ``bounds`` holds the least that each value can be, or minus infinity.
    """
    values, errors = jackknife(recordings, statistic)
    tail = (1 - level) / 2
    count = int(
        np.clip(round(_IN_EACH_TAIL / tail) - 1, _FEWEST_RESAMPLES, _MOST_RESAMPLES)
    )
    n_runs = recordings["X"].runs.n_runs
    resampled = (
        _resample(recordings, statistic, count, threads)
        if n_runs > _FEWEST_RUNS
        else {}
    )
    found = {}
    for key in values:
        value = values[key][:, 0]
        own_errors = errors[key][:, 0]
        error = np.sqrt(sum_of_squares(own_errors))
        resamples = resampled.get(key, _Resamples(values[key], error[:, None]))
        student = student_factor(recordings, level, key)
        low, high = _studentised_ends(value, error, resamples, student, tail)
        # Only a resample that misses every event has no error at all.
        can_miss_all = (resamples.errors < _NO_ERROR * error[:, None]).any(axis=1)
        signed_cubes = np.sum(own_errors**3, axis=1)
        absolute_cubes = np.sum(np.abs(own_errors) ** 3, axis=1)
        is_one_sided = 2 * np.abs(signed_cubes) > absolute_cubes
        is_rare = can_miss_all & is_one_sided
        low[is_rare], high[is_rare] = _rare_event_ends(
            value[is_rare], own_errors[is_rare], tail
        )
        if bounds and key in bounds:
            low = _above_bound(low, value, bounds[key])
            high = np.maximum(high, bounds[key])
        # An unbiased estimate can lie beyond the bound of what it estimates.
        found[key] = Interval(value, np.minimum(low, value), high, own_errors)
    return found
