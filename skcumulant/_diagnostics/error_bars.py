"""Warn where no error bar can be trusted, or where the user's setting spoils it."""

import numpy as np
from scipy.special import chdtri

from .._engine.inference.dependence import FALSE_ALARMS, Dependence
from .._engine.results import Results
from .._engine.row_order import is_rough
from .._engine.samples.blocks import BlockedSample
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn
from .cells import Reported, cell_names

# A variance that is off by less than this factor is not worth a warning.
_HARM = 1.5
# So few independent values show too little of their own scatter.
_FEWEST_VALUES = 3
# Blocks that hide this share of the variance give cumulants of something else.
_HIDDEN_SHARE = 0.25
# A bias of so many standard errors is no chance, and spoils an interval.
_BIAS = 1.5


def check_formula(
    found: Dependence, name: str, used: list[int], labels: Labels
) -> None:
    """Warn if a variance formula was asked for, and the rows are a series."""
    if not found.is_series:
        return
    inflation = np.fmax.reduce(found.inflation)[used, 0]
    is_harmed = (inflation > _HARM) & found.is_inflated(1)[used, 0]
    if is_harmed.any():
        warn(
            f"Neighbouring rows of {name} resemble each other, in their level or "
            f"size, in {column_names(np.compress(is_harmed, used), labels)}. So a "
            "formula for independent rows gives too small a variance, by a factor of "
            f"up to {inflation.max():.1f} or so. Use CumulantEstimator at its default "
            "variance, or CumulantSummary.",
            AssumptionWarning,
        )


def _drifts(found: Dependence) -> tuple[Array, Array]:
    """Tell where the level drifts as in a table, and where as in a short recording."""
    runs = found.runs
    drifts = found.runs_follow(1)[0] & ~runs.is_random & (found.variance > 0)
    if not drifts.any():
        return drifts, drifts
    drifts &= found.is_inflated(1)
    may_be_table = runs.evidence is not None and is_rough(runs.evidence)
    return drifts & may_be_table, drifts & (found.effective_size < _FEWEST_VALUES)


def check_drift(parts: list[Reported], name: str, labels: Labels) -> None:
    """Warn of errors from runs whose level moves all along the rows."""
    unclear, short = [], []
    for part in parts:
        spec = part.results.signal.spec
        may_be_table, is_short = _drifts(part.results.dependence[name])
        is_used = np.bincount(spec.used_columns, minlength=spec.n_columns)[:, None] > 0
        unclear += part.cells(may_be_table & is_used)
        short += part.cells(is_short & is_used)
    if unclear:
        warn(
            f"The level of {cell_names(unclear, labels)} of {name} moves along the "
            "rows, and the data cannot tell why. The errors are those of a recording "
            "that drifts, which are the larger. If the rows are independent, and were "
            "only sorted or stacked, those are too large: set independent_rows=True.",
            AssumptionWarning,
        )
    elif short:
        warn(
            f"The memory of {cell_names(short, labels)} of {name} outlasts the "
            f"recording, which amounts to fewer than {_FEWEST_VALUES} independent "
            "values. The results describe this stretch, and no error can tell what "
            "another would give. Record for longer, or remove the trend, as by taking "
            "differences.",
            AssumptionWarning,
        )


def warn_of_chains(columns: Array, n_chains: int, labels: Labels) -> None:
    """Say that the errors now come from whole chains."""
    warn(
        f"The {n_chains} chains disagree in {column_names(columns, labels)}. So all "
        "errors come from how whole chains differ, and are themselves uncertain. Run "
        "the chains for longer, and drop their start.",
        AssumptionWarning,
    )


def _hides_variance(each: BlockedSample, name: str, labels: Labels) -> bool:
    """Warn if the means of the blocks hold much of the variance, and tell if so."""
    size = each.spec.block_size
    means = each.means
    is_plain_mean = each.spec.orders == (1,) and each.spec.variance_formula is not None
    if not size or not means or is_plain_mean:
        return False
    used = list(each.spec.used_columns)
    # The inflation, with the blocks as the runs.
    inflation = (means.variance * means.n_blocks * size / each.sample_variance[:, 0])[
        used
    ]
    freedom = means.n_blocks[used] - 1
    by_chance = chdtri(freedom, FALSE_ALARMS / len(used)) / freedom
    is_apart = inflation > np.maximum(1 + _HIDDEN_SHARE * size, by_chance)
    if is_apart.any():
        warn(
            f"In {column_names(np.compress(is_apart, used), labels)} of {name}, "
            f"{min(1, inflation[is_apart].max() / size):.0%} of the variance lies "
            f"between the blocks, where independent rows would put {1 / size:.1%}: "
            "the rows are sorted, a histogram, or vary slowly. No block sees that "
            "part, so the estimate is not the cumulant of all rows. Shuffle the rows, "
            "or use longer blocks or block_size=None.",
            AssumptionWarning,
        )
    return bool(is_apart.any())


def check_blocks(results: Results, name: str, labels: Labels) -> None:
    """Warn if blocks are so short beside the memory that they bias the estimate."""
    each = results.samples[name]
    assert isinstance(each, BlockedSample)
    assert each.estimates
    (order,) = each.spec.orders
    if _hides_variance(each, name, labels) or not results.dependence[name].is_series:
        return
    # Each column's own cumulant is known from all rows too.
    variables = each.plan.block_plan.variables[order]
    own = each.sample.own_columns(order)
    first_columns = variables[0] // 2
    is_own = variables == own.plan.variables[order][:, first_columns]
    entries = np.flatnonzero(is_own.all(axis=0))
    columns = first_columns[entries]
    by_blocks = each.estimates.mean[entries]
    by_all = own.cumulants(orders=[order])[order][columns, 0]
    shifts = np.abs(by_blocks - by_all) / np.sqrt(each.estimates.variance[entries])
    if (is_biased := shifts > _BIAS).any():
        worst = np.nanargmax(shifts)
        warn(
            f"{name} is a series whose memory is too long for block_size="
            f"{each.spec.block_size}, which biases the estimate in "
            f"{column_names(columns[is_biased], labels)}: the blocks give "
            f"{by_blocks[worst]:.3g} where all rows together give {by_all[worst]:.3g}. "
            "Use longer blocks, or block_size=None.",
            AssumptionWarning,
        )
