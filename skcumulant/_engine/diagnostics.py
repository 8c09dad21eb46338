"""Checks that a result can be trusted: enough rows, true declarations, a sane scale."""

import numpy as np

from .._util.messages import Labels, column_name, column_names, warn
from .._util.parameters import require_rows
from .accumulator import Accumulator
from .ranges import check_underflow


def require_enough(
    each: Accumulator, name: str, labels: Labels, *, weighted: bool
) -> None:
    """Refuse an accumulator that has too few rows for its spec."""
    spec, plan, counts = each.spec, each.plan, each.n_seen
    if (fewest := counts.min()) >= plan.min_rows:
        return
    what, remedy = name, "Give more rows."
    if fewest < counts.max():
        what = f"Column {column_name(int(counts.argmin()), labels)} of {name}"
    if spec.nan_policy == "omit":
        what += ", without missing values,"
    if weighted:
        what += ", with weights that sum to zero," * (not fewest)
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if spec.block_size:
        remedy += " A smaller block_size helps too."
    if plan.min_rows > (enough := spec.block_size or plan.min_block_size):
        remedy += f" Without a variance, {enough} are enough."
    require_rows(fewest, plan.min_rows, what, remedy)


def warn_of_nonzero_means(signal: Accumulator, labels: Labels) -> None:
    """Warn of declared means beyond 8 standard errors and half a standard deviation."""
    if not signal.spec.zero_mean:
        return
    deviation = np.sqrt(signal.spread)
    is_off = np.abs(signal.mean) > deviation * np.maximum(
        0.5, 8 / np.sqrt(signal.n_seen)
    )
    if columns := [column for column in signal.spec.zero_mean if is_off[column]]:
        warn(
            f"zero_mean declares {column_names(columns, labels)} to have mean zero, "
            f"but the sample mean is {signal.mean[columns[0]]:.4g}, at a standard "
            f"deviation of {deviation[columns[0]]:.4g}. The estimate is then biased: "
            "declare only the columns whose population mean is known to be zero."
        )


def warn_of_doubts(signal: Accumulator, labels: Labels) -> None:
    """Issue the warnings that a result calls for."""
    warn_of_nonzero_means(signal, labels)
    degree = max(signal.spec.orders) * (2 if signal.spec.variance else 1)
    check_underflow(signal.mean, signal.spread, degree, labels, warns=True)
