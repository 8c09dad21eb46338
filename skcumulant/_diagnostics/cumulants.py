"""All checks of estimated cumulants: enough rows, true assumptions, a sane scale."""

import numpy as np

from .._engine.ranges import check_underflow
from .._engine.samples.blocks import BlockedSample
from .._engine.samples.sample import Sample
from .._util.messages import Labels, column_name
from .._util.parameters import require_rows
from .cells import Reported
from .declarations import check_background, check_means
from .error_bars import check_blocks, check_drift, check_formula, warn_of_chains


def require_enough(
    each: Sample | BlockedSample, name: str, labels: Labels, *, weighted: bool
) -> None:
    """Refuse a sample that has too few rows for its spec."""
    spec = each.spec
    plan = each.plan
    fewest = each.n_seen.min()
    if fewest >= plan.min_rows:
        if not each.is_usable.all():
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
        what = f"{what.rstrip(',')}, with weights that sum to zero,"
    elif weighted and spec.weights == "counts":
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if spec.block_size:
        remedy += " A smaller block_size helps too."
    without_variance = spec.block_size or plan.min_block_size
    if plan.min_rows > without_variance:
        remedy += f" Without a variance, {without_variance} are enough."
    require_rows(fewest, plan.min_rows, what, remedy)


def check_assumptions(parts: list[Reported], labels: Labels) -> None:
    """Warn of all that the data contradicts, each kind once for all groups."""
    if not parts:
        return
    check_means(parts, labels)
    # Only a table without groups has a background, a formula, blocks or chains.
    first = parts[0].results
    check_background(first, labels)
    _check_scales(parts)
    for name, sample in first.samples.items():
        spec = sample.spec
        if isinstance(sample, BlockedSample):
            check_blocks(first, name, labels)
        elif first.variance_method == "jackknife":
            check_drift(parts, name, labels)
        if spec.variance not in ("auto", "jackknife", None):
            check_formula(first.dependence[name], name, list(spec.used_columns), labels)
    if first.disagreeing.size:
        warn_of_chains(first.disagreeing, first.dependence["X"].n_runs.max(), labels)


def _check_scales(parts: list[Reported]) -> None:
    means = []
    variances = []
    for results, is_usable, _ in parts:
        means.append(np.where(is_usable, results.signal.mean, 1))
        variances.append(np.where(is_usable, results.signal.sample_variance, 1))
    degree = parts[0].results.signal.spec.degree
    check_underflow(np.hstack(means), np.hstack(variances), degree)
