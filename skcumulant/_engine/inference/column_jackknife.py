"""The compiled twin of ``jackknife``, for the cumulants of single real columns.

It keeps only the variances, and so never holds the estimates that leave a run out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._moments.kernels import power_target
from ..._native import compiled
from ..._util.arrays import Array
from ..samples.background import Accumulators
from ..samples.run_moments import RunMoments
from .k_statistics import k_statistics


class Jackknifed(NamedTuple):
    """Arrays of the shape (orders from 1, columns, samples)."""

    values: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class ColumnJackknife:
    """Estimates on samples that hold each run some number of times."""

    runs: RunMoments
    target: str

    @classmethod
    def of(cls, recordings: Accumulators) -> "ColumnJackknife | None":
        """Return the jackknife of a signal, or None if the kernel does not serve it."""
        runs = recordings["X"].runs
        spec = runs.spec
        state = runs.moments[0]
        target = power_target(state.layout)
        is_k_statistic = len(recordings) == 1 and not spec.zero_mean
        if not (target and is_k_statistic and isinstance(spec.entries, str)):
            return None
        # A sample that lacks a large run needs a centre of its own.
        if len(runs.moments) > 1 or state.large_windows.size:
            return None
        return cls(runs, target)

    def __call__(
        self,
        draws: Array,
        highest: int,
        columns: slice = slice(None),
        *,
        standardises: bool = False,
    ) -> Jackknifed:
        """Return the orders from 1 to ``highest``, for ``draws`` (samples, runs)."""
        aligned = self.runs.moments[0].aligned
        sums = aligned.sums[: highest + 1, columns]
        shares = self.runs.variance_shares
        values, variances = np.empty((2, highest, sums.shape[1], len(draws)))
        compiled.jackknife_variances(
            self.target,
            values,
            variances,
            sums,
            shares if len(shares) == 1 else shares[columns],
            draws,
            *k_statistics(highest),
            is_unbiased=self.runs.spec.weights != "importance",
            standardises=standardises,
        )
        values[0] += aligned.centre[0, columns]
        return Jackknifed(values, variances)
