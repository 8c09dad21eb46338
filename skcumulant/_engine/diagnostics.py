"""Checks that a result can be trusted: enough rows, true declarations, a sane scale."""

from .._util.messages import Labels, column_name
from .._util.parameters import require_rows
from .accumulator import Accumulator, Cumulants
from .assumptions import check_assumptions
from .ranges import check_underflow
from .recordings import Recordings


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
    if weighted and not fewest:
        what += ", with weights that sum to zero,"
    elif weighted and spec.weights != "importance":
        remedy = (
            "Weights are counts of how often each row occurred: do not normalise them."
        )
    if spec.block_size:
        remedy += " A smaller block_size helps too."
    if plan.min_rows > (enough := spec.block_size or plan.min_block_size):
        remedy += f" Without a variance, {enough} are enough."
    require_rows(fewest, plan.min_rows, what, remedy)


def warn_of_doubts(
    recordings: Recordings, labels: Labels, variances: Cumulants | None = None
) -> None:
    """Issue the warnings that a result calls for."""
    check_assumptions(recordings, labels, variances)
    signal = recordings["X"]
    degree = max(signal.spec.orders) * (2 if signal.spec.variance else 1)
    check_underflow(signal.mean, signal.spread, degree, labels, warns=True)
