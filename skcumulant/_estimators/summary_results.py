"""The results of a summary, with a leading axis for any groups."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._data.group_labels import GroupLabels
from .._diagnostics.cells import Reported
from .._diagnostics.cumulants import check_assumptions
from .._engine.ranges import renumbered
from .._engine.results import Results
from .._engine.samples.groups import MOVED, Stack
from .._engine.samples.sample import Cumulants, Sample
from .._engine.state import CumulantState
from .._util.arrays import Array
from .._util.messages import Labels

# A large stack outlives many pieces of a stream, and is evaluated only once.
_results: WeakKeyDictionary[Sample, Results] = WeakKeyDictionary()


class StackResults(NamedTuple):
    """The results of a table without groups, or those of one stack."""

    reported: Reported
    #: The place of each of its groups among all, or ``MOVED``.
    places: Array


@dataclass(frozen=True, eq=False)
class SummaryResults:
    """Arranges the results by group, with NaN where there are too few rows."""

    state: CumulantState
    #: The names of the channels, if they have any.
    names: Labels
    n_jobs: int | None

    @property
    def has_groups(self) -> bool:
        """Whether the results have an axis for the groups."""
        return self.state.grouping is not None

    @cached_property
    def parts(self) -> list[StackResults]:
        """Those that have any results."""
        return [part for part in self._all_parts if part.reported.is_usable.any()]

    def n_seen(self) -> Array:
        """Return the observations of each group and column."""
        return self._of_all_groups(lambda signal: signal.n_seen)

    def means(self) -> Array:
        """Return the mean of each group and column, however few its rows."""
        return self._of_all_groups(
            lambda signal: np.where(signal.n_seen > 0, signal.mean, np.nan)
        )

    def effective_sizes(self) -> Array:
        """Return the effective size of each group and column."""
        return self._arranged(1, lambda each: each.dependence["X"].effective_size)

    def cumulants(self) -> Cumulants:
        """Return the estimates of each order, in the shapes that users see."""
        return self._by_order(lambda each: each.cumulants)

    def variances(self) -> Cumulants:
        """Return their variances."""
        return self._by_order(lambda each: each.variances)

    def check(self) -> None:
        """Issue the warnings that the results call for."""
        check_assumptions([part.reported for part in self.parts], self.names)

    @cached_property
    def _all_parts(self) -> list[StackResults]:
        state = self.state
        if state.grouping is None:
            return [
                StackResults(Reported(Results(state.samples)), state.stacks[0].members)
            ]
        return [_of_groups(stack, state.grouping.labels) for stack in state.stacks]

    def _by_order(self, values_of: Callable[[Results], Any]) -> Cumulants:
        return {
            order: self._arranged(order, lambda each, n=order: values_of(each)[n])
            for order in self.state.spec.orders
        }

    def _arranged(self, order: int, values_of: Callable[..., Array]) -> Array:
        """Give the values (entries, groups) of each part the shape that users see."""
        selection = self.state.spec.selection(order)
        # MOVED is -1, and so finds a spare group at the end.
        flat = np.full((selection.count, self.state.n_groups + 1), np.nan)
        with renumbered(self._channels):
            for reported, places in self.parts:
                values = values_of(reported.results)
                flat[:, places] = np.where(reported.is_usable, values, np.nan)
        return self._groups_first(selection.arrange(flat[:, :-1]))

    def _of_all_groups(self, values_of: Callable[[Any], Array]) -> Array:
        flat = np.zeros((self.state.spec.n_columns, self.state.n_groups + 1))
        for reported, places in self._all_parts:
            flat[:, places] = values_of(reported.results.inputs["X"])
        return self._groups_first(flat[:, :-1])

    def _groups_first(self, values: Array) -> Array:
        arranged = np.moveaxis(values, -1, 0) if self.has_groups else values[..., 0]
        return np.ascontiguousarray(arranged)

    @property
    def _channels(self) -> Array:
        state = self.state
        if state.grouping:
            return state.grouping.channels
        return np.arange(state.spec.n_columns)


def _of_groups(stack: Stack, labels: GroupLabels) -> StackResults:
    if stack.sample not in _results:
        # The results get a shallow copy, or they would keep their own key alive.
        _results[stack.sample] = Results({"X": copy(stack.sample)})
    is_present = stack.members != MOVED
    reported = Reported(
        _results[stack.sample],
        stack.sample.is_usable & is_present,
        lambda group: labels.values[stack.members[group]],
    )
    return StackResults(
        reported, np.where(is_present, labels.ranks[stack.members], MOVED)
    )
