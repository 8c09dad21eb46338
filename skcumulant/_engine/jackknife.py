"""Errors from leaving each run out in turn."""

from collections.abc import Callable

import numpy as np

from .._util.arrays import Array
from .accumulator import Accumulator, Cumulants
from .ranges import OutOfRange
from .recordings import Recordings, less_background

#: Maps values (entries, windows) to others, window by window.
Statistic = Callable[[Cumulants], Cumulants]


def jackknife(
    recordings: Recordings,
    statistic: Statistic = dict,
    draws: dict[str, Array] | None = None,
) -> tuple[Cumulants, Cumulants]:
    """Return a statistic (values, samples), and its errors (values, samples, runs).

    The squares of the errors sum to the variance. A sample holds each run as often as
    ``draws`` (samples, runs) says; by default there is one, with every run once.
    """
    draws = draws or {
        name: np.ones((1, each.n_runs)) for name, each in recordings.items()
    }
    whole = {
        name: each.cumulants(each.central(draws[name].T))
        for name, each in recordings.items()
    }
    errors: dict[int | str, list[Array]] = {}
    for name, each in recordings.items():
        sample, run = draws[name].nonzero()
        weights = draws[name][sample] - (run[:, None] == np.arange(each.n_runs))
        found = {
            other: {key: values[:, sample] for key, values in whole[other].items()}
            for other in recordings.keys() - {name}
        }
        found[name] = each.cumulants(each.central(weights.T))
        for key, estimates in statistic(less_background(found)).items():
            # Only the columns' own cumulants can follow the columns' own counts.
            sizes = each.run_sizes
            if key == "statistic" or len(estimates) != len(sizes):
                sizes = sizes.max(axis=0, keepdims=True)
            errors.setdefault(key, []).append(
                leave_one_out_errors(estimates, sizes, draws[name])
            )
    joined = {key: np.concatenate(parts, axis=-1) for key, parts in errors.items()}
    return statistic(less_background(whole)), joined


def leave_one_out_errors(estimates: Array, sizes: Array, draws: Array) -> Array:
    """Centre and weigh the estimates that each leave one of the drawn runs out.

    With equal runs this is the textbook formula. Weighting each term by the share of
    rows that it keeps holds it unbiased for a mean when the runs differ.
    """
    is_drawn = draws > 0
    errors = np.zeros((len(estimates), *draws.shape), estimates.dtype)
    errors[:, is_drawn] = estimates
    errors -= errors[:, np.arange(len(draws)), is_drawn.argmax(axis=1), None]
    shares = sizes[:, None] / (sizes @ draws.T)[..., None]
    kept = np.where(is_drawn & (shares > 0), draws * (1 - shares), 0)
    errors -= (np.vecdot(kept, errors) / kept.sum(axis=-1))[..., None]
    errors *= np.sqrt(kept)
    return errors


def variance_of(errors: Array) -> Array:
    """Sum the squared errors over the runs."""
    return np.asarray(np.vecdot(errors, errors).real)


def signal_variances(recordings: Recordings) -> Cumulants:
    """Return the variances (entries, 1) of ``signal_cumulants``, as the spec asks."""
    signal = recordings["X"]
    if signal.spec.has_runs:
        found = {n: variance_of(e) for n, e in jackknife(recordings)[1].items()}
    else:
        found = {
            n: sum((each.variance(n) for each in recordings.values()), np.zeros(1))
            for n in signal.spec.orders
        }
    for order, variance in found.items():
        _check_overflow(signal, order, variance)
    return found


def _check_overflow(signal: Accumulator, order: int | str, variance: Array) -> None:
    if (overflowed := np.isinf(variance[:, 0])).any():
        plan = signal.plan.of_block if signal.blocks else signal.plan
        columns = plan.variables[order][:, overflowed.argmax()] // 2
        raise OutOfRange(np.unique(columns).tolist())
