"""All checks of estimated cumulants: enough rows, true assumptions, a sane scale."""

import numpy as np

from .._engine.ranges import check_underflow
from .._engine.samples.blocks import BlockedSample
from .._engine.samples.sample import Sample
from .._util.messages import Labels, column_name
from .._util.parameters import require_rows
from .declarations import check_background, check_means, check_weights
from .error_bars import (
    Remedies,
    check_blocks,
    check_formula,
    warn_of_chains,
    warn_of_slow_runs,
)
from .evaluation import Results, cell_names

#: What to do about a recording whose memory outlasts the runs.
LONGER_RECORDING = (
    "use a longer recording, remove slow drifts, or give CumulantSummary a smaller "
    "n_runs"
)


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
        what += ", with weights that sum to zero,"
    elif weighted and not spec.has_importance_weights:
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if spec.block_size:
        remedy += " A smaller block_size helps too."
    without_variance = spec.block_size or plan.min_block_size
    if plan.min_rows > without_variance:
        remedy += f" Without a variance, {without_variance} are enough."
    require_rows(fewest, plan.min_rows, what, remedy)


def check_assumptions(
    parts: list[Results], labels: Labels, remedies: Remedies | None = None
) -> None:
    """Warn of all that the data contradicts, each kind once for all groups.

    Every sample, in a group or not, is checked here.
    """
    if not parts:
        return
    check_means(parts, labels)
    check_weights(parts)
    # Only a table without groups has a background, a formula, blocks or chains.
    first = parts[0].evaluation
    check_background(first, labels)
    _check_scales(parts, labels)
    for name, sample in first.samples.items():
        found = first.dependence.get(name)
        if sample.spec.variance_formula and found and not found.is_random:
            check_formula(sample.spec, found, name, labels, remedies or Remedies())
        if sample.spec.has_runs:
            _check_runs(parts, name, labels)
        if isinstance(sample, BlockedSample):
            check_blocks(sample, name, labels)
    if first.disagreeing.size:
        warn_of_chains(first.disagreeing, first.dependence["X"].n_runs.max(), labels)


def _check_scales(parts: list[Results], labels: Labels) -> None:
    means = []
    variances = []
    for evaluation, is_usable, _ in parts:
        means.append(np.where(is_usable, evaluation.signal.mean, 1))
        variances.append(np.where(is_usable, evaluation.signal.sample_variance, 1))
    degree = parts[0].evaluation.signal.spec.degree
    check_underflow(np.hstack(means), np.hstack(variances), degree, labels, warns=True)


def _check_runs(parts: list[Results], name: str, labels: Labels) -> None:
    cells = [
        cell for part in parts for cell in part.cells(part.evaluation.is_slow[name])
    ]
    if cells:
        results, _, group = cells[0]
        n_runs = results.evaluation.dependence[name].n_runs[:, group].max()
        what = f"{cell_names(cells, labels)} of {name}"
        warn_of_slow_runs(what, n_runs, if_recording=LONGER_RECORDING)
