"""Warn where the rows depend on each other more than an error bar allows for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv, chdtri

from .._engine.samples.blocks import BlockedSample
from .._engine.samples.diagnostic_sums import diagnosed_columns
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn
from .dependence import (
    FALSE_ALARMS,
    FEWEST_RUNS,
    Dependence,
    is_clearly_correlated,
    rank_autocorrelation,
)

# A variance that is off by less than this factor is not worth a warning.
_HARM = 1.5
# A few rare rows decide a higher cumulant's inflation, which is therefore noisy. Sizes
# that are inflated this much are a sure sign that it is harmed.
_HARM_IN_SIZE = 3.0
# With this share of the variance between them, runs hold about one independent value.
# Then a correlation that is merely positive is enough, if runs are long enough.
_MOSTLY_BETWEEN = 0.5
_POSITIVE_CORRELATION = 0.2
_SHORTEST_RUN = 8
# Blocks that hide this share of the variance give cumulants of something else.
_HIDDEN_SHARE = 0.25

_IF_SORTED = (
    "If the rows are independent, and were only sorted, stacked class by class or "
    "expanded from a histogram,"
)


class Remedies(NamedTuple):
    """What a call offers against a variance formula that does not hold."""

    if_series: str = "use CumulantSummary, or variance='jackknife'"
    if_sorted: str = "set independent_rows=True"


@dataclass(frozen=True)
class _FormulaRules:
    """When a variance formula for independent rows is too small, column by column."""

    found: Dependence
    order: int

    @cached_property
    def inflation(self) -> Array:
        """That of the cumulant itself."""
        return self.found.variance_inflation(self.order)

    @cached_property
    def inflation_in_size(self) -> Array:
        return self.found.variance_inflation(min(self.order, 2))

    def rows_are_dependent(self) -> Array:
        """Rule 1: the runs scatter more than chance allows, over all columns."""
        return self.found.is_inflated(len(self.found.mean))

    def it_does_harm(self) -> Array:
        """Rule 2: the variance is off by a factor that matters."""
        return (self.inflation > _HARM) | (self.inflation_in_size > _HARM_IN_SIZE)

    def it_is_a_recording(self) -> Array:
        """Rule 3: a column that is itself in order is no recording of anything."""
        return ~self.found.is_sorted()

    def all_hold(self) -> Array:
        if not (is_dependent := self.rows_are_dependent()).any():
            return is_dependent
        return is_dependent & self.it_does_harm() & self.it_is_a_recording()


def check_formula(
    spec: Spec, found: Dependence, name: str, labels: Labels, remedies: Remedies
) -> None:
    """Warn if a variance formula, made for independent rows, comes out too small."""
    rules = _FormulaRules(found, min(max(spec.orders), found.highest))
    is_harmed = rules.all_hold()[:, 0]
    if not is_harmed.any():
        return
    own, in_size = rules.inflation[:, 0], rules.inflation_in_size[:, 0]
    worst = np.argmax(np.where(is_harmed, np.fmax(own, in_size), 0))
    low, high = sorted([own[worst], in_size[worst]])
    factor = f"{low:.1f} to {high:.1f}" if _HARM < low < high else f"{high:.1f}"
    columns = column_names(np.compress(is_harmed, diagnosed_columns(spec)), labels)
    warn(
        f"Neighbouring rows of {name} resemble each other, in their level or size, in "
        f"{columns}. If {name} is a time series or a chain, the variance is too "
        f"small, by a factor of roughly {factor} or more: {remedies.if_series}. "
        f"{_IF_SORTED} it is right: {remedies.if_sorted}.",
        AssumptionWarning,
    )


@dataclass(frozen=True)
class _RunRules:
    """When the jackknife's runs are not like independent draws, column by column."""

    found: Dependence
    orders: Sequence[int]
    #: The tests that share the chance of a false alarm.
    n_tests: int

    def runs_can_tell(self) -> Array:
        """Rule 1: there are enough runs to judge by."""
        return self.found.n_runs >= FEWEST_RUNS

    @cached_property
    def runs_scatter(self) -> Array:
        """Rule 2: runs count as correlated only if their variance is inflated."""
        return self.found.is_inflated(1)

    def level_is_slow(self) -> Array:
        """Rule 3a: the runs' means follow each other, and a cumulant depends on them.

        A level that holds most of the variance is part of every cumulant. Then a weak
        correlation is enough.
        """
        found = self.found
        correlations = found.autocorrelation(1)
        dominates = found.variance_inflation(1) > _MOSTLY_BETWEEN * found.run_length
        is_clear = is_clearly_correlated(correlations, found.n_runs, self.n_tests)
        is_weak = (correlations > _POSITIVE_CORRELATION) & (
            found.run_length >= _SHORTEST_RUN
        )
        return np.where(dominates, is_clear | is_weak, is_clear & (1 in self.orders))

    def size_is_slow(self) -> Array:
        """Rule 3b: the runs' variances follow each other, and a cumulant is no mean."""
        if max(self.orders) == 1:
            return np.zeros(self.found.mean.shape, bool)
        return is_clearly_correlated(
            self.found.autocorrelation(2), self.found.n_runs, self.n_tests
        )

    def are_slow(self) -> Array:
        """Apply rules 1, 2 and either 3. Sums too short to test the size skip its 2."""
        size_scatters = self.runs_scatter | (self.found.highest < 2)
        if not size_scatters.any():
            return size_scatters
        by_level = self.runs_scatter & self.level_is_slow()
        by_size = size_scatters & self.size_is_slow()
        return self.runs_can_tell() & (by_level | by_size)


def slow_columns(
    found: Dependence, orders: Sequence[int], *, any_statistic: bool, n_columns: int = 0
) -> Array:
    """Tell in which columns the runs are not like independent draws, for some orders.

    With ``any_statistic``, it is not yet known what will be asked of the orders, and a
    column passes if only its sign is slow. ``n_columns`` counts any checked elsewhere
    too.
    """
    rules = _RunRules(found, orders, n_tests=2 * max(n_columns, len(found.mean)))
    if found.is_random or not rules.runs_can_tell().any():
        return np.zeros(found.mean.shape, bool)
    is_slow = rules.are_slow()
    if any_statistic and is_slow.any():
        return is_slow & ~found.is_only_in_sign()
    return is_slow


def warn_of_slow_runs(
    what: str, n_runs: int, *, if_recording: str, may_be_sorted: bool = True
) -> None:
    """Give both readings of runs that resemble their neighbours."""
    message = (
        f"The errors come from {n_runs} runs of consecutive rows, but neighbouring "
        f"runs resemble each other in {what}. If the rows are a recording or a chain, "
        f"its memory outlasts the runs, and the errors are too small: {if_recording}."
    )
    if may_be_sorted:
        message += f" {_IF_SORTED} the errors are too large: set independent_rows=True."
    warn(message, AssumptionWarning)


def has_slow_errors(errors: Array, n_tests: int) -> bool:
    """Tell whether a statistic's own errors (..., runs) follow each other."""
    errors = np.nan_to_num(errors)
    correlations = rank_autocorrelation(errors, errors != 0)
    n_runs = np.count_nonzero(errors, axis=-1)
    is_clear = is_clearly_correlated(correlations, np.maximum(1, n_runs), n_tests)
    return bool((is_clear & (n_runs >= FEWEST_RUNS)).any())


def disagreeing_columns(runs: Sample, chains: Sample) -> Array:
    """Tell in which columns whole chains differ more than their runs let one expect.

    For chains that agree, the share of the runs' scatter that lies between the chains
    has a beta law, as in an analysis of variance.
    """
    by_run = Dependence(runs)
    by_chain = Dependence(chains)
    n_chains = by_chain.n_runs
    within = by_run.n_runs - n_chains
    n_tests = 2 * len(by_run.mean)
    limits = betainccinv((n_chains - 1) / 2, within / 2, FALSE_ALARMS / n_tests)

    def scatter(found: Dependence, order: int) -> Array:
        return np.sum(
            found.excess(order) ** 2 / np.where(found.weights, found.weights, 1),
            axis=-1,
        )

    shares = [scatter(by_chain, order) / scatter(by_run, order) for order in (1, 2)]
    return np.any(np.array(shares) > limits, axis=0) & (by_run.variance > 0)


def warn_of_chains(columns: Array, n_chains: int, labels: Labels) -> None:
    """Say that the errors now come from whole chains."""
    warn(
        f"The {n_chains} chains disagree in {column_names(columns, labels)}. So all "
        "errors come from how whole chains differ, and are themselves uncertain. Run "
        "the chains for longer, and drop their start.",
        AssumptionWarning,
    )


def check_blocks(each: BlockedSample, name: str, labels: Labels) -> None:
    """Warn if the means of the blocks hold much of the variance."""
    size = each.spec.block_size
    means = each.means
    is_plain_mean = each.spec.orders == (1,) and each.spec.variance_formula is not None
    if not size or not means or is_plain_mean:
        return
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
