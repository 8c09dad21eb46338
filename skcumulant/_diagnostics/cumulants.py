"""All checks of estimated cumulants: enough rows, true assumptions, a sane scale."""

import numpy as np

from .._engine.ranges import check_underflow
from .._engine.samples.background import Accumulators
from .._engine.samples.sample import Accumulator, Cumulants
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import Labels, column_name, column_names
from .._util.parameters import require_rows
from .declarations import check_background, check_means, check_weights
from .dependence import Dependence
from .error_bars import check_blocks, check_formula, slow_columns, warn_of_slow_runs

#: What to do about a recording whose memory outlasts the runs.
LONGER_RECORDING = (
    "use a longer recording, remove slow drifts, or give CumulantSummary a smaller "
    "n_runs"
)


def require_enough(
    each: Accumulator, name: str, labels: Labels, *, weighted: bool
) -> None:
    """Refuse an accumulator that has too few rows for its spec."""
    spec = each.spec
    plan = each.plan
    fewest = each.n_seen.min()
    if fewest >= plan.min_rows:
        if not each.has_enough:
            raise ValueError(
                "The weights in sample_weight must have a positive sum. Negative ones "
                "may only correct others."
            )
        return
    what = name
    remedy = "Give more rows."
    if fewest < each.n_seen.max():
        what = f"Column {column_name(int(each.n_seen.argmin()), labels)} of {name}"
    if spec.nan_policy == "omit":
        what += ", without missing values,"
    if weighted and not fewest:
        what += ", with weights that sum to zero,"
    elif weighted and spec.weights != "importance":
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if spec.block_size:
        remedy += " A smaller block_size helps too."
    without_variance = spec.block_size or plan.min_block_size
    if plan.min_rows > without_variance:
        remedy += f" Without a variance, {without_variance} are enough."
    require_rows(fewest, plan.min_rows, what, remedy)


def dependence_of(each: Accumulator) -> Dependence:
    """Measure every column of an accumulator that has the jackknife's runs."""
    runs = each.column_runs()
    assert runs
    return Dependence(runs)


def slow_runs(spec: Spec, found: Dependence, n_tests: int = 0) -> Array:
    """Tell in which columns the jackknife's runs are not like independent draws."""
    is_slow = slow_columns(
        found, spec.orders, any_statistic=len(spec.orders) > 1, n_columns=n_tests
    )
    if isinstance(spec.entries, str):
        return is_slow
    return is_slow & np.isin(range(spec.n_columns), spec.used_columns)


def check_declarations(
    recordings: Accumulators, labels: Labels, variances: Cumulants | None
) -> None:
    """Warn of means, weights, a background or a scale that the data contradicts."""
    signal = recordings["X"]
    check_means(signal, labels, variances)
    check_weights(signal)
    if noise := recordings.get("background"):
        check_background(signal, noise, labels)
    check_underflow(signal.mean, signal.spread, signal.spec.degree, labels, warns=True)


def check_errors(each: Accumulator, name: str, labels: Labels) -> None:
    """Warn if the rows depend on each other more than the variance allows for."""
    profiled = each.profile.runs
    if each.spec.variance_formula and profiled.moments and not profiled.is_dealt:
        check_formula(each, Dependence(profiled), name, labels)
    if each.spec.has_runs:
        is_slow = slow_runs(each.spec, dependence_of(each))
        if is_slow.any():
            what = f"{column_names(np.flatnonzero(is_slow), labels)} of {name}"
            warn_of_slow_runs(what, each.runs.n_runs, if_recording=LONGER_RECORDING)
    check_blocks(each, name, labels)
