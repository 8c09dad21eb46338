"""A statistic of the cumulants with its interval."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._diagnostics.intervals import check_rank
from .._engine.inference.jackknife import sum_of_squares
from .._engine.selection import Selection
from .._util.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("value", "standard_error", "low", "high")


class Axes(NamedTuple):
    """What the axes of some results stand for."""

    columns: Array
    #: The labels of any groups, as a ``pandas.MultiIndex``.
    groups: Any = None
    #: Which entries the values are; None for those of a user's function.
    selection: Selection | None = None

    def below_groups(self, own: "pd.MultiIndex") -> "pd.MultiIndex":
        """Repeat the index of one group's results for each group."""
        import pandas as pd

        if self.groups is None:
            return own
        outer = self.groups.repeat(len(own))
        inner = own[np.tile(np.arange(len(own)), len(self.groups))]
        levels = [
            each.get_level_values(at)
            for each in (outer, inner)
            for at in range(each.nlevels)
        ]
        return pd.MultiIndex.from_arrays(levels)


def distinct_entries(selection: Selection, names: Array) -> tuple[Any, "pd.MultiIndex"]:
    """Return where each distinct entry lies in the arranged values, and its label."""
    import pandas as pd

    is_tensor = selection.entries == "all"
    columns = selection.sorted_columns() if is_tensor else selection.columns()
    levels = [f"slot_{s + 1}{'*' * star}" for s, star in enumerate(selection.conjugate)]
    index = pd.MultiIndex.from_arrays(list(names[columns]), names=levels)
    return tuple(columns) if is_tensor else (np.arange(selection.count),), index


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
    _axes: Axes = field(default=Axes(np.empty(0)), repr=False)

    def __repr__(self) -> str:
        formats: Any = {"float_kind": "{:.4g}".format}
        if not np.ndim(self.value):
            listed = ", ".join(f"{name}={getattr(self, name):.4g}" for name in _FIELDS)
            return f"Estimate({listed})"
        lines = []
        for name in _FIELDS:
            start = f"    {name}="
            array = np.array2string(
                getattr(self, name), separator=", ", formatter=formats, prefix=start
            )
            lines.append(f"{start}{array},\n")
        return f"Estimate(\n{''.join(lines)})"

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each distinct value.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_values, 4)
            The columns are ``value``, ``standard_error``, ``low`` and ``high``. Below
            the levels of any groups, the index has one for each slot, which holds
            column names. For a function, it has one for each axis of its result.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import CumulantSummary
        >>> X = np.random.default_rng(0).exponential(size=(1000, 2))
        >>> coskewness = CumulantSummary(3, entries="all").fit(X).estimate("skewness")
        >>> list(coskewness.to_frame().index[:2])
        [('x0', 'x0', 'x0'), ('x0', 'x0', 'x1')]
        """
        import pandas as pd

        axes = self._axes
        at: Any = ()
        if axes.selection:
            at, index = distinct_entries(axes.selection, axes.columns)
        else:
            shape = np.shape(self.value)[axes.groups is not None :] or (1,)
            names = [f"axis_{axis}" for axis in range(len(shape))]
            index = pd.MultiIndex.from_product([*map(range, shape)], names=names)
        columns = {
            name: np.asarray(getattr(self, name))[..., *at].ravel() for name in _FIELDS
        }
        return pd.DataFrame(columns, index=axes.below_groups(index))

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
