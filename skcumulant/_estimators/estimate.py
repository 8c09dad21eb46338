"""A statistic of the cumulants with its interval."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._diagnostics.intervals import check_rank
from .._engine.inference.jackknife import sum_of_squares
from .._util.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A statistic with its error. Each field has the statistic's shape.

    :meth:`skcumulant.CumulantSummary.estimate` makes these.

    Attributes
    ----------
    value : float or ndarray
        The statistic of the estimated cumulants.
    standard_error : float or ndarray
        From leaving out each run of rows in turn.
    low, high : float or ndarray
        The ends of the confidence interval, which need not be symmetric.
    run_share : float or ndarray
        The share of the sampling variance that the most influential run holds, from 0
        to 1. Near 1, one event makes the error bar.

    Examples
    --------
    >>> from skcumulant import CumulantSummary
    >>> mean = CumulantSummary(1).fit([1, 2, 3, 4]).estimate(lambda k: k[1][0])
    >>> print(f"{mean.value} ± {mean.standard_error:.2f}", mean.low < 1 < 4 < mean.high)
    2.5 ± 0.65 True
    """

    value: Any
    standard_error: Any
    low: Any
    high: Any
    #: The jackknife's errors (values, runs), and which of them each element has.
    _errors: Array = field(repr=False)
    _places: Array = field(repr=False)
    #: The values of each group. Those of different groups are independent.
    _group_size: int | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        formats: Any = {"float_kind": "{:.4g}".format}
        names = ("value", "standard_error", "low", "high")
        if not np.ndim(self.value):
            listed = ", ".join(f"{name}={getattr(self, name):.4g}" for name in names)
            return f"Estimate({listed})"
        lines = []
        for name in names:
            start = f"    {name}="
            array = np.array2string(
                getattr(self, name), separator=", ", formatter=formats, prefix=start
            )
            lines.append(f"{start}{array},\n")
        return f"Estimate(\n{''.join(lines)})"

    @cached_property
    def run_share(self) -> Any:
        """The share of each value's sampling variance that one run holds, at most."""
        variances = sum_of_squares(self._errors)
        largest = np.square(self._errors).max(axis=1)
        # No run holds anything of a value that has no error.
        return (largest / np.where(variances == 0, 1, variances))[self._places][()]

    @cached_property
    def covariance(self) -> Array:
        """The covariance (size, size) between the flattened values.

        It comes from the runs, so its rank is less than their number. With more
        distinct values than that, it warns.
        """
        places = self._places.ravel()
        n_distinct = self._group_size or len(np.unique(places))
        check_rank(n_distinct, self._errors.shape[1])
        errors = self._errors[places]
        covariance = errors @ errors.T
        if self._group_size:
            groups = places // self._group_size
            covariance[groups[:, None] != groups] = 0
        return covariance
