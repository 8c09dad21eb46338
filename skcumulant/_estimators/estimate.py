"""A statistic of the cumulants with its interval, and the checks of that statistic."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.accumulator import Cumulants
from .._engine.derived import standardise
from .._engine.intervals import Interval, intervals, student_factor
from .._engine.jackknife import Statistic, signal_variances, variance_of
from .._engine.plan import Plan
from .._engine.recordings import Recordings, signal_cumulants
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn
from .._util.parameters import is_integer

#: The order of each statistic that has a name.
NAMED = {"mean": 1, "variance": 2, "skewness": 3, "kurtosis": 4}


@dataclass(frozen=True, eq=False)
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
    """

    value: Any
    standard_error: Any
    low: Any
    high: Any
    _errors: Array = field(repr=False)
    _places: Array = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """The covariance (size, size) between the flattened values."""
        errors = self._errors[self._places.ravel()]
        return errors @ errors.T


def built_in(plan: Plan, names: dict[Any, int]) -> Statistic:
    """Return the statistic that gives orders, and for names the standardised ones."""

    def statistic(k: Cumulants) -> Cumulants:
        found = {key: k[order] for key, order in names.items()}
        for key in found.keys() & {"skewness", "kurtosis"}:
            spread = k[2][np.equal(*plan.variables[2])]
            found[key] = standardise(
                found[key].copy(), plan.variables[names[key]], spread
            )
        return found

    return statistic


class _OfUser:
    """Calls a user's function on one sample's cumulants at a time."""

    def __init__(self, plan: Plan, function: Callable[[dict[int, Array]], Any]) -> None:
        self._spec, self._function = plan.spec, function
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
        return {"value": values.reshape(len(values), -1).T}


def _without_doubtful(recordings: Recordings, level: float) -> Cumulants:
    """Return the cumulants, with zero for each that cannot be told from zero."""
    k, variances = signal_cumulants(recordings), signal_variances(recordings)
    factor, plan = student_factor(recordings, level), recordings["X"].plan
    is_clear = {n: np.abs(k[n]) > factor * np.sqrt(variances[n]) for n in k}
    if 2 in k and len(recordings) == 1:
        # A column that varies at all has a variance, however uncertain its size.
        is_clear[2][np.equal(*plan.variables[2])] = True
    return {n: np.where(is_clear[n], k[n], 0) for n in k}


def checked_intervals(
    recordings: Recordings, statistic: Statistic, level: float
) -> dict[int | str, Interval]:
    """Return the intervals, and warn of any that cannot be given."""
    found = intervals(recordings, statistic, level)
    try:
        at_zero = statistic(_without_doubtful(recordings, level))
    except ValueError:
        at_zero = {
            key: np.full((len(each.value), 1), np.nan) for key, each in found.items()
        }
    for key, (value, low, high, _) in found.items():
        what = f"The {key}" if key in NAMED else "The statistic"
        has_value = np.isfinite(value)
        has_pole = has_value & ~np.isfinite(at_zero[key][:, 0])
        low[has_pole], high[has_pole] = -np.inf, np.inf
        is_open = has_value & ~has_pole & ~np.isfinite(high - low)
        for is_faulty, fault in [
            (
                ~has_value,
                "is NaN or infinite. Look for a constant column, missing "
                "values, or a root or logarithm of a negative cumulant.",
            ),
            (
                has_pole,
                "divides by a cumulant whose interval holds zero, so its own "
                "interval is unbounded and its standard error means nothing. Give more "
                "rows, or divide by another cumulant.",
            ),
            (
                is_open,
                "is undefined in too many resamples of the rows to have a "
                "bounded interval. Give more rows.",
            ),
        ]:
            if is_faulty.any():
                share = f", in {is_faulty.sum()} of its {len(value)} values," * (
                    len(value) > 1
                )
                warn(f"{what}{share} {fault}", AssumptionWarning)
    return found


def estimate(recordings: Recordings, statistic: Any, level: float) -> Estimate:
    """Return the estimate of an order, a name or a function."""
    plan = recordings["X"].plan
    if callable(statistic):
        of_user = _OfUser(plan, statistic)
        (found,) = checked_intervals(recordings, of_user, level).values()
        places = np.arange(len(found.value)).reshape(of_user.shape)
    else:
        order = NAMED.get(statistic) if isinstance(statistic, str) else statistic
        if not is_integer(order) or order not in plan.spec.orders:
            raise ValueError(
                f"statistic must be an order from 1 to {plan.spec.orders[-1]}, "
                "'skewness' (from order=3), 'kurtosis' (from order=4), or a function "
                f"of the dict of cumulants; got {statistic!r}."
            )
        named = built_in(plan, {statistic: order})
        (found,) = checked_intervals(recordings, named, level).values()
        places = plan.spec.selection(order).arrange(np.arange(len(found.value)))
    value, low, high, errors = found
    fields = (value, np.sqrt(variance_of(errors)), low, high)
    value, error, low, high = (each[places][()] for each in fields)
    return Estimate(value, error, low, high, errors, places)
