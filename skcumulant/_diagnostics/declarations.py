"""Warn where the data contradicts what the caller has declared of it."""

from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._engine.formulas.standardised import hall_transformation
from .._engine.results import Results
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn
from .cells import Cell, Reported, cell_names

# The chance of a false alarm from the check of the means.
_FALSE_ALARMS = 1e-4
# Up to so many groups are each judged as if alone. More of them share that chance.
_GROUPS_AS_IF_ALONE = 10
# No mean is off zero that is within so many of its smallest possible errors.
_SUSPICIOUS = 3
# A mean of so many standard deviations is a fault even if it moves nothing.
_LARGE_OFFSET = 0.5


def _has_nonzero_mean(results: Results, n_groups: int) -> Array:
    """Tell which declared means are significantly off zero, (columns, groups)."""
    signal = results.signal
    spec = signal.spec
    n_rows = signal.n_seen
    t = signal.mean / np.sqrt(signal.sample_variance / n_rows)
    is_suspicious = spec.is_declared[:, None] & (np.abs(t) > _SUSPICIOUS)
    if not is_suspicious.any():
        return is_suspicious
    found = results.dependence["X"]
    inflation = np.nan_to_num(n_rows / found.effective_size, posinf=1)
    inflation = np.where(found.n_runs > 1, np.fmax(1, inflation), 1)
    skewness = found.skewness
    # A large inflation is only as well known as the scatter of the runs.
    freedom = np.where(inflation > 2, found.n_runs - 1, n_rows - 1.0)
    freedom = np.where(found.is_slow, n_rows / inflation / 3, freedom)
    size = np.abs(t) / np.sqrt(inflation)
    # A sample that lacks its rare large values has both a low mean and a low variance.
    skewness_away = np.minimum(0, skewness * np.sign(t.real))
    size = np.fmin(
        size, hall_transformation(size, skewness_away * np.sqrt(inflation / n_rows))
    )
    freedom = np.maximum(1, np.minimum(freedom, n_rows / inflation - 1))
    n_tests = len(spec.zero_mean) * max(1, n_groups / _GROUPS_AS_IF_ALONE)
    return is_suspicious & (size > -stdtrit(freedom, _FALSE_ALARMS / 2 / n_tests))


def _largest_shifts(results: Results, is_off: Array) -> Array:
    """Return how many standard errors the declaration moves each group by, at most."""
    signal = results.signal
    plan = signal.plan
    largest = np.zeros(is_off.shape[1])
    for order in signal.spec.orders:
        slots = plan.variables[order] // 2
        shift = plan.evaluate(order, signal.whole)
        shift -= plan.evaluate(order, signal.whole, declared=False)
        variance = factorial(order) * signal.sample_variance[slots].prod(axis=0)
        variance /= signal.n_seen.max(axis=0)
        # A declared mean has no variance of its own, and keeps the Gaussian one.
        if results.variances and order > 1:
            variance = results.variances[order]
        ratios = np.abs(shift) / np.sqrt(np.abs(variance))
        ratios = np.where(is_off[slots].any(axis=0), ratios, 0)
        largest = np.fmax(largest, np.fmax.reduce(ratios))
    return largest


class _Offset(NamedTuple):
    """A declared mean that is off zero."""

    cell: Cell
    mean: complex
    deviation: float
    #: The standard errors by which its group's results move.
    shift: float


def _harmful_offsets(
    part: Reported, n_rows: float | None, n_groups: int
) -> list[_Offset]:
    results = part.results
    signal = results.signal
    is_off = _has_nonzero_mean(results, n_groups) & part.is_usable
    if not is_off.any():
        return []
    deviations = np.sqrt(signal.sample_variance)
    largest = np.where(is_off, np.abs(signal.mean) / deviations, 0).max(axis=0)
    if not n_rows and signal.spec.orders[0] in signal.plan.variables:
        shifts = _largest_shifts(results, is_off)
    else:
        # Without the estimates to compare, judge by the variance's own shift and error.
        shifts = largest**2 * np.sqrt((n_rows or signal.n_seen.max(axis=0)) / 2)
    return [
        _Offset(
            cell,
            signal.mean[cell.column, cell.group],
            deviations[cell.column, cell.group],
            shifts[cell.group],
        )
        for cell in part.cells(is_off & ((shifts > 1) | (largest > _LARGE_OFFSET)))
    ]


def check_means(
    parts: list[Reported], labels: Labels, n_rows: float | None = None
) -> None:
    """Warn of declared means that are off zero, if that moves a result by its error.

    ``n_rows`` is the length of each estimate, if the sample's are not the ones.
    """
    if not parts[0].results.signal.spec.zero_mean:
        return
    n_groups = sum(int(part.is_usable.any(axis=0).sum()) for part in parts)
    offsets = [
        each for part in parts for each in _harmful_offsets(part, n_rows, n_groups)
    ]
    if offsets:
        worst = max(offsets, key=lambda each: abs(each.mean) / each.deviation)
        columns = cell_names([each.cell for each in offsets], labels)
        shift = max(each.shift for each in offsets)
        warn(
            f"zero_mean declares {columns} to have mean zero, but the sample mean is "
            f"{worst.mean:.4g}, at a standard deviation of {worst.deviation:.4g}. That "
            f"moves the result by up to about {shift:.2g} times its standard error. "
            "Set zero_mean=False, or declare only the columns whose population mean "
            "is known to be zero.",
            AssumptionWarning,
        )


def check_background(results: Results, labels: Labels) -> None:
    """Warn if the background has more variance than the signal that should hold it."""
    signal = results.signal
    if (noise := results.samples.get("background")) is None:
        return
    used = list(signal.spec.used_columns)
    ratios = noise.sample_variance / signal.sample_variance
    # Four standard errors, for a kurtosis as high as the exponential's; at least 20 %.
    margin = np.maximum(0.2, 4 * np.sqrt(8 * (1 / signal.n_seen + 1 / noise.n_seen)))
    columns = np.compress((np.log(ratios) > margin)[used, 0], used)
    if columns.size:
        warn(
            f"The background is louder than X in {column_names(columns, labels)}, with "
            f"up to {ratios[columns].max():.3g} times the variance, so X cannot "
            "contain it and the difference means nothing. Give both the same gain and "
            "preprocessing; in a Pipeline, set transform_input=['background'].",
            AssumptionWarning,
        )
