"""Warn where the data contradicts what a result assumes.

Each check asks for significance, shared between the columns, and for real harm.
"""

from collections.abc import Sequence
from math import factorial

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn
from .accumulator import Accumulator, Cumulants
from .derived import unskewed
from .evidence import (
    Dependence,
    checked_columns,
    is_sorted,
    product_sums,
    scores,
    z_scores,
)
from .recordings import Recordings

# The chance of a false alarm from each check of dependence, and from that of the means.
_FALSE_ALARMS, _FALSE_MEANS = 1e-3, 1e-4
# A variance that is off by less than this factor is not worth a warning.
_HARM = 1.5


def _significant(z: Array, n_tests: int) -> Array:
    """Tell which columns stand out, given their scores and last that of all."""
    is_high = z > -ndtri(_FALSE_ALARMS / (n_tests * len(z)))
    return is_high[:-1] if is_high[:-1].any() else np.full(len(z) - 1, is_high[-1])


def _check_neighbours(each: Accumulator, name: str, labels: Labels) -> None:
    if not (found := Dependence.of(each.evidence)):
        return
    if not (is_dependent := _significant(found.z, 3)).any():
        return
    harm = found.inflation[1:] if max(each.spec.orders) > 1 else found.inflation[:1]
    if found.z[:-1].max() < found.z[-1]:
        harm = np.broadcast_to(harm[:, is_dependent].mean(1, keepdims=True), harm.shape)
    if (is_harmed := is_dependent & (harm.max(axis=0) > _HARM)).any():
        low, high = np.sort(harm[:, np.argmax(harm.max(axis=0) * is_harmed)])[[0, -1]]
        factor = f"{low:.1f} to {high:.1f}" if _HARM < low < high else f"{high:.1f}"
        columns = column_names(checked_columns(each.plan)[is_harmed], labels)
        warn(
            f"Neighbouring rows of {name} depend on each other, in their level or "
            f"size, in {columns}. The variance is for independent rows, and so too "
            f"small, by a factor of roughly {factor} or more. For a time series use "
            "CumulantSummary, or variance='jackknife'. If the rows are independent and "
            "were only put in order, there is no harm.",
            AssumptionWarning,
        )


def _runs(each: Accumulator) -> tuple[Array, Array, Array]:
    """Return the mean, the variance and the size of each column in each run."""
    values = each.of_columns(2).moments[0].central().values
    sizes = np.broadcast_to(each.sizes, values.shape[1:])
    means = values[2 if each.spec.is_complex else 1]
    return np.where(sizes > 0, means - each.mean[:, None], 0), values[-1].real, sizes


def check_runs(
    each: Accumulator,
    name: str,
    labels: Labels,
    columns: Sequence[int] = (),
    remedy: str = "",
) -> None:
    """Warn if the jackknife's runs are not like independent draws.

    ``remedy`` replaces the usual advice.
    """
    if each.is_dealt or (n_runs := each.sizes.shape[1]) < 8:
        return
    used = np.array(columns or each.spec.used_columns)
    means, variances, sizes = (values[used] for values in _runs(each))
    length = sizes.sum(axis=1) / np.count_nonzero(sizes, axis=1)
    between = np.vecdot(sizes, np.abs(means) ** 2)
    share = between / (between + np.vecdot(sizes, variances))
    levels = np.array(
        [scores(v, sizes > 0)[1][0] for v in (means, np.sqrt(variances.clip(0)))]
    )
    sums = product_sums(levels[..., 1:] * levels[..., :-1])
    link = np.nan_to_num(sums[0, :, :-1] / np.vecdot(levels, levels))
    is_slow = _significant(z_scores(sums).max(axis=0), 2) & (link.max(axis=0) > 0.2)
    # With most of the variance between them, runs hold about one independent value.
    is_slow |= (length >= 8) & (share > 0.5) & (link[0] > 0.2)
    rises = is_sorted(means) & (
        is_slow | (np.count_nonzero(np.diff(means), axis=1) > 7)
    )
    if (is_in_order := rises & (length > 1)).any():
        at = is_in_order.argmax()
        remedy = remedy or (
            "Shuffle the rows or remove the drift. Give a histogram to CumulantSummary "
            "as sample_weight, or use variance='plugin'."
        )
        warn(
            f"The rows of {name} are sorted, or a histogram, or drift one way, in "
            f"{column_names(used[is_in_order], labels)}. The errors come from runs of "
            f"consecutive rows, whose means scatter {share[at] * length[at]:.0f} times "
            "as much in variance as those of shuffled rows, so they mean nothing. "
            f"{remedy}",
            AssumptionWarning,
        )
    elif (is_slow := is_slow & ~rises).any():
        at = np.argmax(link.max(axis=0) * is_slow)
        strongest = min(link[:, at].max(), 0.95)
        remedy = remedy or (
            "Use a longer recording, remove slow drifts, or give CumulantSummary a "
            "smaller n_runs."
        )
        warn(
            f"The memory of {name} outlasts the {n_runs} runs of about "
            f"{length[at]:.0f} rows that its errors come from, in "
            f"{column_names(used[is_slow], labels)}: neighbouring runs correlate by "
            f"{strongest:.2f}. The variance can be too small by a factor of up to "
            f"{(1 + strongest) / (1 - strongest):.1f}. {remedy}",
            AssumptionWarning,
        )


def _check_blocks(each: Accumulator, name: str, labels: Labels) -> None:
    size, levels = each.spec.block_size, each.block_means
    if not (
        size and levels and (each.spec.orders != (1,) or not each.spec.variance_formula)
    ):
        return
    used, freedom = list(each.spec.used_columns), levels.n_blocks - 1
    share = (levels.variance * freedom / each.spread)[used]
    by_chance = chdtri(freedom, _FALSE_ALARMS / len(used))[used] / (freedom[used] + 1)
    if (is_apart := share > np.maximum(0.25 * size + 1, by_chance) / size).any():
        warn(
            f"In {column_names(np.compress(is_apart, used), labels)} of {name}, "
            f"{min(1, share[is_apart].max()):.0%} of the variance lies between the "
            f"blocks, where independent rows would put {1 / size:.1%}: the rows are "
            "sorted, a histogram, or vary slowly. No block sees that part, so the "
            "estimate is not the cumulant of all rows. Shuffle the rows, or use longer "
            "blocks or block_size=None.",
            AssumptionWarning,
        )


def _check_weights(each: Accumulator) -> None:
    total, squares, n_fractions = each.evidence.get("weights", (0, 0, 0))
    if n_fractions and not 0.8 < (stated := total / squares) < 1.25:
        warn(
            "sample_weight holds fractions, but is taken as counts of observations. If "
            f"these are survey or importance weights, the variance is {stated:.2g} of "
            "the true one. Use CumulantSummary(weights='importance') for such weights.",
            AssumptionWarning,
        )


def _nonzero_means(signal: Accumulator) -> Array:
    """Return the declared columns whose mean is significantly off zero."""
    declared, n = np.array(signal.spec.zero_mean), signal.n_seen
    t = signal.mean / np.sqrt(signal.spread / n)
    if not (np.abs(t[declared]) > 3).any():
        return declared[:0]
    inflation, skewness = np.ones(len(t)), np.zeros(len(t))
    checked, evidence = checked_columns(signal.plan), signal.evidence
    if found := Dependence.of(evidence):
        inflation[:] = found.inflation[0].max()
        inflation[checked] = found.inflation[0]
    if signal.spec.has_runs and (n_runs := signal.sizes.shape[1]) > 1:
        means, _, sizes = _runs(signal)
        scatter = np.vecdot(sizes, np.abs(means) ** 2) / (n_runs - 1)
        inflation = np.fmax(inflation, scatter / signal.spread)
    if "skewness" in evidence:
        squares, cubes = evidence["skewness"] / evidence["n_skewed"]
        seen = np.nan_to_num(cubes / squares**1.5)
        skewness[:] = -np.sign(t.real) * np.abs(seen).max()
        skewness[checked] = seen
    # A sample that lacks its rare large values has both a low mean and a low spread.
    size = np.abs(t) / np.sqrt(inflation)
    lean = np.minimum(0, skewness * np.sign(t.real)) * np.sqrt(inflation / n)
    size = np.fmin(size, unskewed(size, lean))
    limit = -stdtrit(np.maximum(1, n / inflation - 1), _FALSE_MEANS / 2 / len(declared))
    return declared[(size > limit)[declared]]


def check_means(
    signal: Accumulator,
    labels: Labels,
    variances: Cumulants | None = None,
    n_rows: float | None = None,
) -> None:
    """Warn of declared means that are off zero, if that moves a result by its error.

    ``n_rows`` is the length of each estimate, if the accumulator's are not the ones.
    """
    spec, plan = signal.spec, signal.plan
    if not spec.zero_mean or not (columns := _nonzero_means(signal)).size:
        return
    offsets = np.abs(signal.mean) / np.sqrt(signal.spread)
    # Without the estimates to compare, judge by the variance's own shift and error.
    moved = np.nanmax(offsets[columns]) ** 2 * np.sqrt(
        (n_rows or signal.n_seen.max()) / 2
    )
    if not n_rows and spec.orders[0] in plan.variables:
        moved = 0
        for order in spec.orders:
            slots = plan.variables[order] // 2
            shift = plan.evaluate(order, signal.whole)
            shift -= plan.evaluate(order, signal.whole, declared=False)
            gaussian = (
                factorial(order) * signal.spread[slots].prod(0) / signal.n_seen.max()
            )
            # A declared mean has no variance of its own.
            variance = variances[order][:, 0] if variances and order > 1 else gaussian
            ratios = np.abs(shift[:, 0]) / np.sqrt(np.abs(variance))
            moved = np.nanmax(
                ratios[np.isin(slots, columns).any(axis=0)], initial=moved
            )
    if moved > 1 or (offsets[columns] > 0.5).any():
        at = columns[np.nanargmax(offsets[columns])]
        warn(
            f"zero_mean declares {column_names(columns, labels)} to have mean zero, "
            f"but the sample mean is {signal.mean[at]:.4g}, at a standard deviation of "
            f"{np.sqrt(signal.spread[at]):.4g}. That moves the result by up to about "
            f"{moved:.2g} times its standard error. Set zero_mean=False, or declare "
            "only the columns whose population mean is known to be zero.",
            AssumptionWarning,
        )


def _check_background(signal: Accumulator, noise: Accumulator, labels: Labels) -> None:
    used, ratio = list(signal.spec.used_columns), noise.spread / signal.spread
    # Four standard errors, for a kurtosis as high as the exponential's.
    margin = 4 * np.sqrt(8 * (1 / signal.n_seen + 1 / noise.n_seen))
    if (is_louder := (np.log(ratio) > np.maximum(0.2, margin))[used]).any():
        columns = np.compress(is_louder, used)
        warn(
            f"The background is louder than X in {column_names(columns, labels)}, with "
            f"up to {ratio[columns].max():.3g} times the variance, so X cannot contain "
            "it and the difference means nothing. Give both the same gain and "
            "preprocessing; in a Pipeline, set transform_input=['background'].",
            AssumptionWarning,
        )


def check_assumptions(
    recordings: Recordings, labels: Labels, variances: Cumulants | None = None
) -> None:
    """Issue every warning that the recordings call for."""
    signal = recordings["X"]
    check_means(signal, labels, variances)
    _check_weights(signal)
    for name, each in recordings.items():
        if each.spec.variance_formula:
            _check_neighbours(each, name, labels)
        if each.spec.has_runs:
            check_runs(each, name, labels)
        _check_blocks(each, name, labels)
        if name != "X":
            _check_background(signal, each, labels)
