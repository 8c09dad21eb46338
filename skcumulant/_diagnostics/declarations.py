"""Warn where the data contradicts what the caller has declared of it."""

from math import factorial

import numpy as np
from scipy.special import stdtrit

from .._engine.formulas.standardised import hall_transformation
from .._engine.samples.diagnostic_sums import profiled_columns
from .._engine.samples.sample import Accumulator, Cumulants
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn
from .dependence import Dependence

# The chance of a false alarm from the check of the means.
_FALSE_ALARMS = 1e-4
# No mean is off zero that is within so many of its smallest possible errors.
_SUSPICIOUS = 3
# A mean of so many standard deviations is a fault even if it moves nothing.
_LARGE_OFFSET = 0.5
# Weights whose kind changes the variance by less than this factor may be of either.
_HARMLESS_WEIGHTS = 1.25


def _nonzero_means(signal: Accumulator) -> Array:
    """Return the declared columns whose mean is significantly off zero."""
    declared = np.array(signal.spec.zero_mean)
    n_rows = signal.n_seen
    t = signal.mean / np.sqrt(signal.spread / n_rows)
    if not np.count_nonzero(np.abs(t[declared]) > _SUSPICIOUS):
        return declared[:0]
    inflation = np.ones(len(t))
    skewness = np.zeros(len(t))
    freedom = np.broadcast_to(n_rows - 1.0, len(t)).copy()
    if runs := signal.column_runs():
        found = Dependence(runs)
        columns = (
            range(len(t)) if signal.spec.has_runs else profiled_columns(signal.spec)
        )
        own = np.fmax(1, np.nan_to_num(n_rows.max() / found.effective_size, posinf=1))
        own = np.where(found.n_runs > 1, own, 1)
        # A memory as long as a run goes on into the next ones.
        links = np.where(own > found.run_length / 3, found.links(1).clip(0, 0.95), 0)
        own *= (1 + links) / (1 - links)
        # Columns that were not looked at are taken to be like the worst.
        inflation[:] = own.max()
        skewness[:] = -np.sign(t.real) * np.abs(found.skewness).max()
        inflation[columns] = own
        skewness[columns] = found.skewness
        # A large inflation is only as well known as the scatter of the runs.
        freedom[inflation > 2] = found.n_runs.max() - 1
    size = np.abs(t) / np.sqrt(inflation)
    # A sample that lacks its rare large values has both a low mean and a low spread.
    skewness_of_mean = np.minimum(0, skewness * np.sign(t.real)) * np.sqrt(
        inflation / n_rows
    )
    size = np.fmin(size, hall_transformation(size, skewness_of_mean))
    freedom = np.maximum(1, np.minimum(freedom, n_rows / inflation - 1))
    limits = -stdtrit(freedom, _FALSE_ALARMS / 2 / len(declared))
    return declared[(size > limits)[declared]]


def _largest_shift(
    signal: Accumulator, columns: Array, variances: Cumulants | None
) -> float:
    """Return how many standard errors the declaration moves an entry by, at most."""
    plan = signal.plan
    largest = 0.0
    for order in signal.spec.orders:
        slots = plan.variables[order] // 2
        shift = plan.evaluate(order, signal.runs.whole)
        shift -= plan.evaluate(order, signal.runs.whole, declared=False)
        variance = factorial(order) * signal.spread[slots].prod(0) / signal.n_seen.max()
        # A declared mean has no variance of its own, and keeps the Gaussian one.
        if variances and order > 1:
            variance = variances[order][:, 0]
        ratios = np.abs(shift[:, 0]) / np.sqrt(np.abs(variance))
        largest = np.nanmax(
            ratios[np.isin(slots, columns).any(axis=0)], initial=largest
        )
    return largest


def check_means(
    signal: Accumulator,
    labels: Labels,
    variances: Cumulants | None = None,
    n_rows: float | None = None,
) -> None:
    """Warn of declared means that are off zero, if that moves a result by its error.

    ``n_rows`` is the length of each estimate, if the accumulator's are not the ones.
    """
    if not signal.spec.zero_mean:
        return
    columns = _nonzero_means(signal)
    if not columns.size:
        return
    offsets = (np.abs(signal.mean) / np.sqrt(signal.spread))[columns]
    if not n_rows and signal.spec.orders[0] in signal.plan.variables:
        shift = _largest_shift(signal, columns, variances)
    else:
        # Without the estimates to compare, judge by the variance's own shift and error.
        shift = np.nanmax(offsets) ** 2 * np.sqrt((n_rows or signal.n_seen.max()) / 2)
    if shift > 1 or (offsets > _LARGE_OFFSET).any():
        at = columns[np.nanargmax(offsets)]
        warn(
            f"zero_mean declares {column_names(columns, labels)} to have mean zero, "
            f"but the sample mean is {signal.mean[at]:.4g}, at a standard deviation of "
            f"{np.sqrt(signal.spread[at]):.4g}. That moves the result by up to about "
            f"{shift:.2g} times its standard error. Set zero_mean=False, or declare "
            "only the columns whose population mean is known to be zero.",
            AssumptionWarning,
        )


def check_weights(signal: Accumulator) -> None:
    """Warn of fractions among weights that are taken as counts."""
    total, squares, n_fractions = signal.profile.weight_sums.tolist()
    stated = total / squares if n_fractions else 1
    if not 1 / _HARMLESS_WEIGHTS < stated < _HARMLESS_WEIGHTS:
        warn(
            "sample_weight holds fractions, but is taken as counts of observations. If "
            f"these are survey or importance weights, the variance is {stated:.2g} of "
            "the true one. Use CumulantSummary(weights='importance') for such weights.",
            AssumptionWarning,
        )


def check_background(signal: Accumulator, noise: Accumulator, labels: Labels) -> None:
    """Warn if the background has more variance than the signal that should hold it."""
    used = list(signal.spec.used_columns)
    ratios = noise.spread / signal.spread
    # Four standard errors, for a kurtosis as high as the exponential's; at least 20 %.
    margin = np.maximum(0.2, 4 * np.sqrt(8 * (1 / signal.n_seen + 1 / noise.n_seen)))
    columns = np.compress((np.log(ratios) > margin)[used], used)
    if columns.size:
        warn(
            f"The background is louder than X in {column_names(columns, labels)}, with "
            f"up to {ratios[columns].max():.3g} times the variance, so X cannot "
            "contain it and the difference means nothing. Give both the same gain and "
            "preprocessing; in a Pipeline, set transform_input=['background'].",
            AssumptionWarning,
        )
