"""All checks of estimated cumulants: enough rows, true assumptions, a sane scale."""

import numpy as np

from .._engine.accumulator import Accumulator, Cumulants
from .._engine.ranges import check_underflow
from .._engine.recordings import Recordings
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
        if not each.has_positive_weight:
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


def check_runs(each: Accumulator, name: str, labels: Labels) -> bool:
    """Warn if the jackknife's runs are not like independent draws, and tell if so."""
    spec = each.spec
    runs = each.column_runs()
    if not (spec.has_runs and runs):
        return False
    is_slow = slow_columns(runs, spec.orders, any_statistic=len(spec.orders) > 1)
    columns = np.intersect1d(np.flatnonzero(is_slow), spec.used_columns)
    if columns.size:
        what = f"{column_names(columns, labels)} of {name}"
        warn_of_slow_runs(what, each.n_runs, if_recording=LONGER_RECORDING)
    return bool(columns.size)


def check_cumulants(
    recordings: Recordings, labels: Labels, variances: Cumulants | None = None
) -> bool:
    """Issue the warnings that a result calls for. Tell whether the runs got one."""
    signal = recordings["X"]
    check_means(signal, labels, variances)
    check_weights(signal)
    has_slow_runs = False
    for name, each in recordings.items():
        is_in_order = each.profile is not None and not each.profile.is_dealt
        if each.spec.variance_formula and each.profile and is_in_order:
            check_formula(each, Dependence(each.profile), name, labels)
        has_slow_runs |= check_runs(each, name, labels)
        check_blocks(each, name, labels)
        if name != "X":
            check_background(signal, each, labels)
    degree = max(signal.spec.orders) * (2 if signal.spec.variance else 1)
    check_underflow(signal.mean, signal.spread, degree, labels, warns=True)
    return has_slow_runs
