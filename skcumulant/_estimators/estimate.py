"""A statistic of the cumulants with its interval."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._diagnostics.error_bars import has_slow_errors
from .._diagnostics.intervals import IntervalFaults, check_rank, decisive_stretch
from .._engine.formulas.plan import Key, Plan
from .._engine.formulas.standardised import NamedStatistic
from .._engine.inference.intervals import Interval, intervals, student_factor
from .._engine.inference.jackknife import Statistic, signal_variances, sum_of_squares
from .._engine.samples.background import Accumulators, signal_cumulants
from .._engine.samples.sample import Cumulants
from .._util.arrays import Array
from .._util.messages import column_name
from .._util.parameters import is_integer
from .._util.threads import Threads

#: The order of each statistic that has a name.
NAMED = {"mean": 1, "variance": 2, "skewness": 3, "kurtosis": 4}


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

    Examples
    --------
    >>> from skcumulant import CumulantSummary
    >>> CumulantSummary(1).fit([1, 2, 3, 4]).estimate(lambda k: k[1][0])
    Estimate(value=2.5, standard_error=0.6455, low=0.4457, high=4.554)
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


class Sample(NamedTuple):
    """Accumulators, with what is needed to speak of them."""

    recordings: Accumulators
    #: Those of a stack's columns, and which of them the recordings hold.
    labels: Any
    columns: Array
    #: Whether the fit has warned already that the runs resemble each other.
    has_slow_runs: bool
    n_jobs: int | None


def _bounds(plan: Plan, names: dict[Any, int]) -> dict[Key, Array]:
    """Return the lower bounds of the variances and kurtoses of single columns."""
    bounds = {}
    for key, order in names.items():
        slots = plan.variables[order]
        is_own = (slots == slots[0]).all(axis=0)
        if order == 2 or key == "kurtosis":
            # Two equally likely values have the least kurtosis.
            least = 0 if order == 2 else -2
            bounds[key] = np.where(is_own, least, -np.inf)
    return bounds


class _UserStatistic:
    """Calls a user's function on one sample's cumulants at a time."""

    def __init__(self, plan: Plan, function: Callable[[dict[int, Array]], Any]) -> None:
        self._spec = plan.spec
        self._function = function
        self.shape: tuple[int, ...] = ()

    def __call__(self, k: Cumulants) -> Cumulants:
        orders = self._spec.orders
        stacks = [
            np.moveaxis(self._spec.selection(n).arrange(k[n]), -1, 0).copy()
            for n in orders
        ]
        try:
            found = [
                self._function(dict(zip(orders, sample, strict=True)))
                for sample in zip(*stacks, strict=True)
            ]
        except Exception as error:
            raise ValueError(
                f"The statistic raised {error!r}. It is called with a dict from the "
                f"orders 1 to {orders[-1]} to arrays like those of cumulant_, for the "
                "data and for resamples of it, and must work on all of them."
            ) from error
        try:
            values = np.array(found).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise ValueError(
                "The statistic must return a real number, or an array of them that "
                f"always has the same shape; got {found[0]!r}."
            ) from None
        self.shape = values.shape[1:]
        return {"statistic": values.reshape(len(values), -1).T}


def _zero_if_insignificant(recordings: Accumulators, level: float) -> Cumulants:
    """Return the cumulants, with zero for each that cannot be told from zero."""
    k = signal_cumulants(recordings)
    variances = signal_variances(recordings)
    factor = student_factor(recordings, level, 1)[:, None]
    is_clear = {n: np.abs(k[n]) > factor * np.sqrt(variances[n]) for n in k}
    if 2 in k and len(recordings) == 1:
        # A column that varies at all has a variance, however uncertain its size.
        is_clear[2][np.equal(*recordings["X"].plan.variables[2])] = True
    return {n: np.where(is_clear[n], k[n], 0) for n in k}


def _checked_intervals(
    sample: Sample,
    statistic: Statistic,
    names: dict[Any, int],
    level: float,
    faults: IntervalFaults,
) -> dict[Key, Interval]:
    """Return the intervals, and note what is wrong with any."""
    recordings = sample.recordings
    signal = recordings["X"]
    # The difference from a background has no bounds.
    bounds = _bounds(signal.plan, names) if len(recordings) == 1 else {}
    # A user's function may not be safe in threads.
    threads = Threads(sample.n_jobs if names else 1)
    found = intervals(recordings, statistic, level, threads, bounds)
    try:
        at_zero = statistic(_zero_if_insignificant(recordings, level))
    except ValueError:
        at_zero = {
            key: np.full((len(each.value), 1), np.nan) for key, each in found.items()
        }
    is_constant = signal.spread == 0
    faults.constant += [
        column_name(int(at), sample.labels) for at in sample.columns[is_constant]
    ]
    for key, (value, low, high, errors) in found.items():
        has_value = np.isfinite(value)
        has_pole = has_value & ~np.isfinite(at_zero[key][:, 0])
        low[has_pole] = -np.inf
        high[has_pole] = np.inf
        has_constant_column = np.zeros(len(value), bool)
        if key in names:
            columns = signal.plan.variables[names[key]] // 2
            has_constant_column = is_constant[columns].any(axis=0)
        name = key if isinstance(key, str) else f"cumulant of order {key}"
        is_open = has_value & ~has_pole & ~np.isfinite(high - low)
        faults.add(
            name,
            no_value=~has_value & ~has_constant_column,
            pole=has_pole,
            is_open=is_open,
        )
        if len(recordings) == 1 and not signal.runs.is_dealt:
            _note_decisive_runs(sample, name, names.get(key), found[key], faults)
        is_unchecked = not (
            sample.has_slow_runs or signal.runs.is_dealt or len(recordings) > 1
        )
        if is_unchecked and has_slow_errors(errors):
            faults.slow.append(name)
            faults.n_runs = signal.runs.n_runs
    return found


def _note_decisive_runs(
    sample: Sample,
    name: str,
    order: int | None,
    found: Interval,
    faults: IntervalFaults,
) -> None:
    """Look at a function's values, or at those of single columns."""
    signal = sample.recordings["X"]
    places = columns = np.arange(len(found.value))
    if order:
        slots = signal.plan.variables[order]
        places = np.flatnonzero((slots == slots[0]).all(axis=0))
        columns = slots[0, places] // 2
    sizes = signal.runs.sizes
    sizes = sizes[columns] if order and len(sizes) > 1 else sizes[:1]
    if stretch := decisive_stretch(found.value[places], found.errors[places], sizes):
        if order:
            column = int(sample.columns[columns[stretch.value]])
            name = f"{name} of column {column_name(column, sample.labels)}"
        faults.decided.append((name, stretch))


def named_intervals(
    sample: Sample, names: dict[Any, int], level: float, faults: IntervalFaults
) -> dict[Key, Interval]:
    """Return the intervals of orders, or of statistics that have a name."""
    statistic = NamedStatistic(sample.recordings["X"].plan, names)
    return _checked_intervals(sample, statistic, names, level, faults)


def checked_order(statistic: Any, orders: tuple[int, ...]) -> int:
    """Return the order of a statistic that is given by its order or its name."""
    order = NAMED.get(statistic) if isinstance(statistic, str) else statistic
    if order is None or not is_integer(order) or order not in orders:
        raise ValueError(
            f"statistic must be an order from 1 to {orders[-1]}, 'skewness' (from "
            "order=3), 'kurtosis' (from order=4), or a function of the dict of "
            f"cumulants; got {statistic!r}."
        )
    return int(order)


def function_interval(
    sample: Sample, function: Any, level: float, faults: IntervalFaults
) -> tuple[Interval, Array]:
    """Return the flat interval of a user's function, and its values' places."""
    own = _UserStatistic(sample.recordings["X"].plan, function)
    (found,) = _checked_intervals(sample, own, {}, level, faults).values()
    return found, np.arange(len(found.value)).reshape(own.shape)


def as_estimate(found: Interval, places: Array, group_size: int) -> Estimate:
    """Give a flat interval the shape that users see."""
    return Estimate(
        value=found.value[places][()],
        standard_error=np.sqrt(sum_of_squares(found.errors))[places][()],
        low=found.low[places][()],
        high=found.high[places][()],
        _errors=found.errors,
        _places=places,
        _group_size=group_size,
    )
