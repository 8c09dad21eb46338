"""Confidence intervals from nothing but the sums of the runs.

The runs are resampled, and each resample is studentised by its own jackknife. On each
side the interval takes the wider of that quantile and Student's.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._util.arrays import SLAB, Array, spans
from .jackknife import Statistic, jackknife, variance_of
from .recordings import Recordings

# Resamples that lie beyond each end of an interval, and bounds on all resamples.
_IN_EACH_TAIL, _FEWEST, _MOST = 10, 399, 19_999


class Interval(NamedTuple):
    """Flat arrays. ``errors`` (values, runs) are the jackknife's."""

    value: Array
    low: Array
    high: Array
    errors: Array


def student_factor(recordings: Recordings, level: float) -> float:
    """Return Student's quantile, for the fewest runs that any column has."""
    n_runs = min(np.count_nonzero(e.sizes, axis=1).min() for e in recordings.values())
    return float(stdtrit(n_runs - 1, (1 + level) / 2))


def intervals(
    recordings: Recordings, statistic: Statistic, level: float
) -> dict[int | str, Interval]:
    """Return the interval of each of a statistic's results.

    An end is infinite if the statistic is undefined in too many resamples.
    """
    values, errors = jackknife(recordings, statistic)
    tail, rng = (1 - level) / 2, np.random.default_rng(0)
    count = int(np.clip(round(_IN_EACH_TAIL / tail) - 1, _FEWEST, _MOST))
    draws = {}
    for name, each in recordings.items():
        is_used = each.sizes.any(axis=0)
        draws[name] = (
            rng.multinomial(is_used.sum(), is_used / is_used.sum(), count) * 1.0
        )
    signal = recordings["X"]
    width = signal.plan.n_sums + prod(
        signal.spec.selection(max(signal.spec.orders)).shape
    )
    pivots = {key: np.empty((len(value), count)) for key, value in values.items()}
    for span in spans(count, SLAB // (width * signal.sizes.shape[1])):
        some = {name: drawn[span] for name, drawn in draws.items()}
        again, their_errors = jackknife(recordings, statistic, some)
        for key, pivot in pivots.items():
            change = again[key] - values[key]
            pivot[:, span] = np.where(
                change, change / np.sqrt(variance_of(their_errors[key])), 0
            )
    student, rank = (
        student_factor(recordings, level),
        max(0, int((count + 1) * tail + 1e-9) - 1),
    )
    found = {}
    for key, pivot in pivots.items():
        value, error = values[key][:, 0], np.sqrt(variance_of(errors[key])[:, 0])
        # NaN sorts last, and so counts as beyond either end.
        below, above = (np.sort(side * pivot)[:, -1 - rank] for side in (1, -1))
        reach = np.nan_to_num(
            np.maximum([below, above], student), nan=np.inf, posinf=np.inf
        )
        reach = np.where(error == 0, 0, reach * error)
        found[key] = Interval(
            value, value - reach[0], value + reach[1], errors[key][:, 0]
        )
    return found
