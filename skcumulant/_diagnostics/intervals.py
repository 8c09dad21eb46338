"""Warn of intervals that are missing, unbounded, of no width, or due to a few rows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn

_FAULTS = {
    "no value": (
        "is NaN or infinite. Look for missing values, or a root or logarithm of a "
        "negative cumulant."
    ),
    "pole": (
        "divides by a cumulant whose interval holds zero, so its own interval is "
        "unbounded and its standard error means nothing. Give more rows, or divide by "
        "another cumulant."
    ),
    "open": (
        "is undefined in too many resamples of the rows to have a bounded interval. It "
        "rests on a few of them. Give more rows."
    ),
}
#: So many of the values that one event decides are named.
MOST_NAMED = 4


class Event(NamedTuple):
    """The rows that decide a value."""

    value: str
    rows: str
    #: What they hold of its sampling variance.
    share: float


def check_rank(n_values: int, n_runs: int) -> None:
    """Warn of a covariance of more values than the runs can tell apart."""
    if n_values >= n_runs:
        warn(
            f"This covariance of {n_values} distinct values comes from {n_runs} runs, "
            f"so its rank is at most {n_runs - 1}. Do not invert it. To test many "
            "cumulants at once, use independence_test, two_sample_test or "
            "gaussianity_test; for weighted sums of columns, project.",
            AssumptionWarning,
        )


@dataclass
class IntervalFaults:
    """Collects what is wrong with some intervals, so that each fault is told once."""

    #: For each fault and statistic, how many values have it.
    counts: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    sizes: dict[str, int] = field(default_factory=dict)
    #: The names of the constant columns, each once.
    constant: dict[str, None] = field(default_factory=dict)
    #: The values that one event decides, and some of the clearest of them.
    n_decided: int = 0
    events: list[Event] = field(default_factory=list)

    def add(
        self, name: str, n_values: int, *, no_value: Array, pole: Array, is_open: Array
    ) -> None:
        """Note which values of a statistic have each fault."""
        self.sizes[name] = self.sizes.get(name, 0) + n_values
        for fault, has_it in zip(_FAULTS, (no_value, pole, is_open), strict=True):
            if has_it.any():
                found = self.counts[fault]
                found[name] = found.get(name, 0) + int(np.sum(has_it))

    def warn(self) -> None:
        """Issue one warning for each kind of fault."""
        if self.constant:
            names = list(self.constant)
            listed = ", ".join(names[:5]) + (", ..." if names[5:] else "")
            has_shapes = bool({"skewness", "kurtosis"} & self.sizes.keys())
            shapes = " The skewness and kurtosis of a constant column are NaN."
            warn(
                f"{len(self.constant)} column(s) of X are constant: {listed}. Their "
                "intervals have no width, and say nothing of values too rare to have "
                f"been seen.{shapes if has_shapes else ''} Drop them, or give more "
                "rows.",
                AssumptionWarning,
            )
        for fault, found in self.counts.items():
            share = ""
            total = sum(self.sizes[name] for name in found)
            if total > 1:
                share = f", in {sum(found.values())} of its {total} values,"
            warn(f"The {_listed(found)}{share} {_FAULTS[fault]}", AssumptionWarning)
        if self.events:
            self._warn_of_events()

    def _warn_of_events(self) -> None:
        first, *others = sorted(self.events, key=lambda each: -each.share)[:MOST_NAMED]
        message = (
            f"One stretch of X decides the {first.value}: {first.rows} hold "
            f"{first.share:.0%} of its sampling variance."
        )
        if others:
            listed = "; ".join(
                f"the {each.value}, {each.rows.partition(',')[0]}" for each in others
            )
            message += (
                f" In all, {self.n_decided} values rest on a few rows. Among the "
                f"others are {listed}."
            )
        warn(
            f"{message} Look at those rows, and report the result with and without "
            "them. The run_share of an estimate gives that share for every value.",
            AssumptionWarning,
        )


def _listed(names: Iterable[str]) -> str:
    return " or ".join(names)
