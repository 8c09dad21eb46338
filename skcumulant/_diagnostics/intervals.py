"""Warn of intervals that are missing, unbounded, or of no width."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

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


@dataclass
class IntervalFaults:
    """Collects what is wrong with some intervals, so that each fault is told once."""

    #: For each fault and statistic, how many values have it.
    counts: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    sizes: dict[str, int] = field(default_factory=dict)
    constant: list[str] = field(default_factory=list)
    slow: list[str] = field(default_factory=list)
    n_runs: int = 0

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
        if self.slow:
            what = f"the {_listed(dict.fromkeys(self.slow))}"
            warn_of_slow_runs(what, self.n_runs, if_recording=LONGER_RECORDING)


def _listed(names: Iterable[str]) -> str:
    return " or ".join(names)
