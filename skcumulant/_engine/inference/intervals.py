"""Confidence intervals from nothing but the sums of the runs.

The runs are resampled, and each resample is studentised by its own jackknife (Efron and
Tibshirani, An Introduction to the Bootstrap, 1993, chapter 12). On each side the
interval takes the wider of that quantile and Student's. For a statistic with a lower
bound, the scale turns logarithmic near that bound, so that no end can pass it.
"""

from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from ..._util.arrays import SLAB, Array, spans
from ..._util.threads import Threads
from ..formulas.plan import Key
from ..formulas.standardised import NamedStatistic
from ..samples.background import Accumulators
from .column_jackknife import ColumnJackknife
from .jackknife import Statistic, jackknife, sum_of_squares

# Resamples that lie beyond each end of an interval, and bounds on all resamples.
_IN_EACH_TAIL = 10
_FEWEST_RESAMPLES = 399
_MOST_RESAMPLES = 19_999
# Fewer runs than this have too few distinct resamples, and get Student's interval.
_FEWEST_RUNS = 4
# A resample whose error is below this share of the sample's has none but rounding.
_NO_ERROR = 1e-6
# The share of a value that may be rounding.
_ROUNDING = 1e-12
# A batch of columns has about so many resampled values of each order.
_VALUES_IN_CACHE = 1 << 15
# It fills the lanes of the widest vectors too.
_FEWEST_COLUMNS = 8


class Interval(NamedTuple):
    """Flat arrays. ``errors`` (values, runs) are the jackknife's."""

    value: Array
    low: Array
    high: Array
    errors: Array


class _Estimates(NamedTuple):
    """Values and their standard errors, as (values, samples)."""

    values: Array
    errors: Array

    def take(self, which: slice) -> "_Estimates":
        """Return some of the values."""
        return _Estimates(self.values[which], self.errors[which])


class _Pivots(NamedTuple):
    """What the resamples say of each value."""

    #: By how many of their own errors the outermost ones lie above it, and below it.
    above: Array
    below: Array
    #: Whether any of them has no error at all.
    can_lack_error: Array

    @classmethod
    def of(cls, sample: _Estimates, resamples: _Estimates, tail: float) -> "_Pivots":
        """Sum up the resamples."""
        values, errors = resamples
        changes = values - sample.values
        lacks_error = errors < _NO_ERROR * sample.errors
        if lacks_error.any():
            # Rounding must not decide whether such a pivot is 0, huge or infinite.
            rounding = np.where(lacks_error, _ROUNDING * np.abs(values), 0)
            errors = np.where(errors < rounding, 0, errors)
            changes[np.abs(changes) < rounding] = 0
        pivots = np.divide(changes, errors, out=changes, where=changes != 0)
        pivots.sort()
        n_beyond = max(0, int((pivots.shape[1] + 1) * tail + 1e-9) - 1)
        # NaN sorts last, and counts as beyond either end.
        n_failed = np.isnan(pivots[:, -1 - n_beyond :]).sum(axis=1)
        lowest = pivots[np.arange(len(pivots)), np.maximum(0, n_beyond - n_failed)]
        below = np.where(n_failed > n_beyond, np.nan, -lowest)
        above = pivots[:, -1 - n_beyond].copy()
        return cls(above, below, np.asarray(lacks_error.any(axis=1)))

    @classmethod
    def joined(cls, batches: list["_Pivots"]) -> "_Pivots":
        """Put those of some values after each other."""
        return cls(*map(np.concatenate, zip(*batches, strict=True)))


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
    distinct, which = np.unique(n_runs, return_inverse=True)
    return stdtrit(distinct - 1, (1 + level) / 2)[which]


def _draws(recordings: Accumulators, tail: float) -> dict[str, Array]:
    """Return how often each resample holds each run."""
    wanted = round(_IN_EACH_TAIL / tail) - 1
    count = min(max(wanted, _FEWEST_RESAMPLES), _MOST_RESAMPLES)
    rng = np.random.default_rng(0)
    draws = {}
    for name, each in recordings.items():
        is_used = each.runs.sizes.any(axis=0)
        drawn = rng.multinomial(is_used.sum(), is_used / is_used.sum(), count)
        draws[name] = drawn.astype(float)
    return draws


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    """Finds the pivots of a statistic, given its estimates on the sample itself."""

    recordings: Accumulators
    statistic: Statistic
    sample: dict[Key, _Estimates]
    tail: float
    threads: Threads

    def pivots(self) -> dict[Key, _Pivots]:
        draws = _draws(self.recordings, self.tail)
        if isinstance(self.statistic, NamedStatistic) and (
            by_column := ColumnJackknife.of(self.recordings)
        ):
            return self._in_batches_of_columns(by_column, self.statistic, draws["X"])
        return self._in_batches_of_resamples(draws)

    def _in_batches_of_resamples(self, draws: dict[str, Array]) -> dict[Key, _Pivots]:
        signal = self.recordings["X"]
        largest = signal.spec.selection(max(signal.spec.orders))
        width = (signal.plan.n_sums + prod(largest.shape)) * signal.runs.n_runs
        count = len(draws["X"])
        shapes = {key: (len(each.values), count) for key, each in self.sample.items()}
        values = {key: np.empty(shape) for key, shape in shapes.items()}
        errors = {key: np.empty(shape) for key, shape in shapes.items()}

        def estimate(span: slice) -> None:
            some = {name: drawn[span] for name, drawn in draws.items()}
            found, run_errors = jackknife(self.recordings, self.statistic, some)
            for key in found:
                values[key][:, span] = found[key]
                errors[key][:, span] = np.sqrt(sum_of_squares(run_errors[key]))

        self.threads.map(estimate, spans(count, SLAB // width))
        return {
            key: _Pivots.of(each, _Estimates(values[key], errors[key]), self.tail)
            for key, each in self.sample.items()
        }

    def _in_batches_of_columns(
        self, by_column: ColumnJackknife, statistic: NamedStatistic, draws: Array
    ) -> dict[Key, _Pivots]:
        highest = max(statistic.orders.values())

        def estimate(columns: slice) -> dict[Key, _Pivots]:
            values, variances = by_column(
                draws, highest, columns, standardises=statistic.standardises
            )
            return {
                key: _Pivots.of(
                    self.sample[key].take(columns),
                    _Estimates(values[order - 1], np.sqrt(variances[order - 1])),
                    self.tail,
                )
                for key, order in statistic.orders.items()
            }

        n_columns = statistic.plan.spec.n_columns
        step = max(_FEWEST_COLUMNS, _VALUES_IN_CACHE // len(draws))
        batches = self.threads.map(estimate, spans(n_columns, step))
        return {
            key: _Pivots.joined([batch[key] for batch in batches])
            for key in statistic.orders
        }


def _reach(error: Array, pivot: Array, student: Array) -> Array:
    """Return how far an end lies from its value: infinitely, if many resamples fail."""
    factor = np.nan_to_num(np.maximum(pivot, student), nan=np.inf, posinf=np.inf)
    return np.where(error == 0, 0, factor * error)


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
    sample = {
        key: _Estimates(values[key], np.sqrt(sum_of_squares(errors[key])))
        for key in values
    }
    resampled = {}
    if recordings["X"].runs.n_runs > _FEWEST_RUNS:
        resampled = _Bootstrap(recordings, statistic, sample, tail, threads).pivots()
    found = {}
    for key in values:
        value = values[key][:, 0]
        own_errors = errors[key][:, 0]
        error = sample[key].errors[:, 0]
        student = student_factor(recordings, level, key)
        pivots = resampled.get(key, _Pivots(student, student, np.zeros(1, bool)))
        low = value - _reach(error, pivots.above, student)
        high = value + _reach(error, pivots.below, student)
        squares = own_errors * own_errors
        signed_cubes = np.vecdot(squares, own_errors)
        absolute_cubes = np.vecdot(squares, np.abs(own_errors))
        is_one_sided = 2 * np.abs(signed_cubes) > absolute_cubes
        # Only a resample that misses every event has no error at all.
        is_rare = pivots.can_lack_error & is_one_sided
        low[is_rare], high[is_rare] = _rare_event_ends(
            value[is_rare], own_errors[is_rare], tail
        )
        if bounds and key in bounds:
            low = _above_bound(low, value, bounds[key])
            high = np.maximum(high, bounds[key])
        # An unbiased estimate can lie beyond the bound of what it estimates.
        found[key] = Interval(value, np.minimum(low, value), high, own_errors)
    return found
