"""Statistics of the cumulants, and what each of their values depends on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import SLAB, Array, spans
from ..formulas.plan import Plan
from ..formulas.standardised import standardise
from ..samples.sample import Cumulants

#: The order of each statistic that has a name.
NAMED = {"mean": 1, "variance": 2, "skewness": 3, "kurtosis": 4}
_STANDARDISED = ("skewness", "kurtosis")
# Of one column. Two equally likely values have the least kurtosis.
_LEAST: dict[str | int, float] = {2: 0, "variance": 0, "kurtosis": -2}


def order_of(name: str | int) -> int:
    """Return the order of a statistic that is given by its name, or by that order."""
    return NAMED[name] if isinstance(name, str) else name


class Arguments(NamedTuple):
    """What the values of a statistic depend on."""

    #: The highest order that each takes, (values,).
    orders: Array
    #: Pairs of a value and one of its columns, sorted by the value. Each has some.
    values: Array
    columns: Array

    def reduce(self, operation: np.ufunc, by_column: Array) -> Array:
        """Reduce an array (1 or columns, ...) over the columns of each value."""
        if len(by_column) == 1:
            return np.broadcast_to(by_column, (len(self.orders), *by_column.shape[1:]))
        starts = self.values.searchsorted(np.arange(len(self.orders)))
        return operation.reduceat(by_column[self.columns], starts)


class Statistic(ABC):
    """Maps cumulants (entries, ...) to values (values, ...)."""

    #: The orders that it must be given.
    orders: tuple[int, ...]
    #: Whether it may be called from several threads, and each column has own runs.
    is_named: bool
    #: The least that each value can be, (1 or values,).
    least = np.full(1, -np.inf)

    @abstractmethod
    def __call__(self, k: Cumulants) -> Array:
        """Return the values."""

    @abstractmethod
    def arguments(self, k: Cumulants, nearby: Cumulants) -> Arguments:
        """Tell what the values depend on, given two sets of cumulants that differ."""


class NamedStatistic(Statistic):
    """The cumulants of an order, or a statistic of ``NAMED``."""

    is_named = True

    def __init__(self, plan: Plan, name: str | int) -> None:
        self._variables = plan.variables
        self._order = order_of(name)
        self._is_standardised = name in _STANDARDISED
        self.orders = (2, self._order) if self._is_standardised else (self._order,)
        if name in _LEAST:
            slots = self._variables[self._order]
            self.least = np.where(
                (slots == slots[0]).all(axis=0), _LEAST[name], -np.inf
            )

    def __call__(self, k: Cumulants) -> Array:
        values = k[self._order]
        if not self._is_standardised:
            return values
        variances = k[2][np.equal(*self._variables[2])]
        return standardise(values.copy(), self._variables[self._order], variances)

    def arguments(self, k: Cumulants, nearby: Cumulants) -> Arguments:
        slots = np.sort(self._variables[self._order] // 2, axis=0).T
        values, places = np.nonzero(np.diff(slots, prepend=-1))
        orders = np.full(len(slots), self._order)
        return Arguments(orders, values, slots[values, places])


class UserStatistic(Statistic):
    """Calls a user's function on one sample's cumulants at a time."""

    is_named = False

    def __init__(self, plan: Plan, function: Callable[[dict[int, Array]], Any]) -> None:
        self._plan = plan
        self._function = function
        self.orders = plan.spec.orders
        #: That of the function's results, once it has been called.
        self.shape: tuple[int, ...] = ()

    def __call__(self, k: Cumulants) -> Array:
        spec = self._plan.spec
        windows = k[1].shape[1:]
        flat = {n: k[n].reshape(len(k[n]), -1) for n in self.orders}
        size = prod(spec.selection(max(self.orders)).shape)
        found = []
        for span in spans(prod(windows), SLAB // size):
            stacks = [
                np.moveaxis(spec.selection(n).arrange(flat[n][:, span]), -1, 0).copy()
                for n in self.orders
            ]
            found += self._call_on_each(stacks)
        try:
            values = np.array(found).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise ValueError(
                "The statistic must return a real number, or an array of them that "
                f"always has the same shape; got {found[0]!r}."
            ) from None
        self.shape = values.shape[1:]
        return values.reshape(len(values), -1).T.reshape(prod(self.shape), *windows)

    def arguments(self, k: Cumulants, nearby: Cumulants) -> Arguments:
        """Change one order or one column at a time, and see which values follow."""
        before = self(k)[..., None]

        def follows(is_changed: dict[int, Array]) -> Array:
            """Return (values, trials), given the changed (entries, trials)."""
            trials: Cumulants = {
                n: np.where(
                    is_changed[n][:, None], nearby[n][..., None], k[n][..., None]
                )
                for n in self.orders
            }
            return (np.abs(self(trials) - before) > 0).any(axis=1)

        orders = np.array(self.orders)
        by_order = follows({n: (orders == n)[None] for n in self.orders})
        slots = {n: self._plan.variables[n][..., None] // 2 for n in self.orders}
        columns = np.arange(self._plan.spec.n_columns)
        step = SLAB // sum(each.size for each in k.values())
        by_column = np.hstack(
            [
                follows({n: (slots[n] == columns[span]).any(axis=0) for n in slots})
                for span in spans(len(columns), step)
            ]
        )
        # A value that is level here may depend on anything elsewhere.
        by_order[~by_order.any(axis=1)] = True
        by_column[~by_column.any(axis=1)] = True
        return Arguments((by_order * orders).max(axis=1), *by_column.nonzero())

    def _call_on_each(self, stacks: list[Array]) -> list[Any]:
        try:
            return [
                self._function(dict(zip(self.orders, sample, strict=True)))
                for sample in zip(*stacks, strict=True)
            ]
        except Exception as error:
            raise ValueError(
                f"The statistic raised {error!r}. It is called with a dict from the "
                f"orders 1 to {self.orders[-1]} to arrays like those of cumulant_, for "
                "the data and for resamples of it, and must work on all of them."
            ) from error
