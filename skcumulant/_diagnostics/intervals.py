"""Warn of intervals that are missing, unbounded, of no width, or due to a few rows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn
from .cumulants import LONGER_RECORDING
from .error_bars import warn_of_slow_runs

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
# A run, or two neighbours, decide a value if they hold this share of its variance, and
# if leaving them out moves it by this share of itself. Shorter or fewer runs than the
# last two figures do so by chance.
_SHARE_OF_VARIANCE = 0.85
_SHARE_OF_VALUE = 0.6
_SHORTEST_RUN = 32
_FEWEST_RUNS = 16


class Stretch(NamedTuple):
    """The rows that decide a value."""

    #: The value's place, and how many values have such rows.
    value: int
    n_values: int
    start: int
    stop: int
    share: float


def decisive_stretch(values: Array, errors: Array, sizes: Array) -> Stretch | None:
    """Find the clearest case, from errors and sizes of the shape (values, runs)."""
    if errors.shape[1] < _FEWEST_RUNS:
        return None
    sizes = np.broadcast_to(sizes, errors.shape)
    variances = np.sum(errors**2, axis=1, keepdims=True)
    # The more values there are, the higher the odds that one of them reaches by chance.
    odds = _SHARE_OF_VARIANCE / (1 - _SHARE_OF_VARIANCE) * (1 + np.log(len(values)))
    has_long_runs = sizes.mean(axis=1, keepdims=True) >= _SHORTEST_RUN
    # An event may lie across the edge between two runs.
    for width in (1, 2):
        windows = sliding_window_view(errors, width, axis=1)
        shares = np.nan_to_num(np.sum(windows**2, axis=2) / variances)
        moves = np.abs(windows.sum(axis=2))
        moves_value = moves > _SHARE_OF_VALUE * np.abs(values)[:, None]
        holds_variance = shares > odds / (1 + odds)
        is_decisive = moves_value & holds_variance & has_long_runs
        if is_decisive.any():
            value, run = np.unravel_index(np.argmax(shares * is_decisive), shares.shape)
            start, stop = np.r_[0, sizes[value].cumsum()][[run, run + width]]
            count = int(is_decisive.any(axis=1).sum())
            return Stretch(int(value), count, int(start), int(stop), shares[value, run])
    return None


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
    constant: list[str] = field(default_factory=list)
    slow: list[str] = field(default_factory=list)
    n_runs: int = 0
    #: The name of a statistic, and the rows that decide it.
    decided: list[tuple[str, Stretch]] = field(default_factory=list)

    def add(self, name: str, *, no_value: Array, pole: Array, is_open: Array) -> None:
        """Note which values of a statistic have each fault."""
        self.sizes[name] = self.sizes.get(name, 0) + len(pole)
        for fault, has_it in zip(_FAULTS, (no_value, pole, is_open), strict=True):
            if has_it.any():
                found = self.counts[fault]
                found[name] = found.get(name, 0) + int(np.sum(has_it))

    def warn(self) -> None:
        """Issue one warning for each kind of fault."""
        if self.constant:
            listed = ", ".join(self.constant[:5]) + (
                ", ..." if self.constant[5:] else ""
            )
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
        if self.decided:
            name, rows = max(self.decided, key=lambda each: each[1].share)
            n_others = sum(each.n_values for _, each in self.decided) - 1
            others = ""
            if n_others > 0:
                others = f" {n_others} other value(s) rest on a few rows too."
            warn(
                f"One stretch of X decides the {name}: rows {rows.start} to "
                f"{rows.stop - 1}, counted from 0 among the rows in use, hold "
                f"{rows.share:.0%} of its sampling variance.{others} Look at those "
                "rows, and report the result with and without them.",
                AssumptionWarning,
            )
        if self.slow:
            what = f"the {_listed(dict.fromkeys(self.slow))}"
            warn_of_slow_runs(what, self.n_runs, if_recording=LONGER_RECORDING)


def _listed(names: Iterable[str]) -> str:
    return " or ".join(names)
