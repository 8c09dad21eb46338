"""The results of a summary, with a leading axis for any groups."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._diagnostics.cumulants import check_assumptions
from .._diagnostics.evaluation import Evaluation, Results
from .._engine.grouped_state import GroupedState
from .._engine.ranges import renumbered
from .._engine.samples.groups import MOVED, Stack
from .._engine.samples.monitored import MonitoredSample
from .._engine.samples.sample import Cumulants, Sample
from .._engine.state import CumulantState
from .._util.arrays import Array
from .._util.messages import Labels

# A large stack outlives many pieces of a stream, and is evaluated only once.
_evaluations: WeakKeyDictionary[Sample, Evaluation] = WeakKeyDictionary()


class Part(NamedTuple):
    """The results of a table without groups, or those of one stack."""

    results: Results
    #: The place of each of its groups among all, or ``MOVED``.
    places: Array


@dataclass(frozen=True, eq=False)
class SummaryResults:
    """Arranges the results by group, with NaN where there are too few rows."""

    state: CumulantState | GroupedState
    #: The names of the channels, if they have any.
    names: Labels
    n_jobs: int | None

    @property
    def has_groups(self) -> bool:
        """Whether the results have an axis for the groups."""
        return isinstance(self.state, GroupedState)

    @property
    def n_groups(self) -> int:
        """The number of groups; 1 without any."""
        state = self.state
        return (
            len(state.grouping.labels.values) if isinstance(state, GroupedState) else 1
        )

    @cached_property
    def parts(self) -> list[Part]:
        """Those that have any results."""
        return [part for part in self._all_parts if part.results.is_usable.any()]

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
        check_assumptions([part.results for part in self.parts], self.names)

    @cached_property
    def _all_parts(self) -> list[Part]:
        state = self.state
        if isinstance(state, GroupedState):
            return [self._of_stack(state, stack) for stack in state.stacks]
        return [Part(Results(Evaluation(state.inputs)), np.zeros(1, np.intp))]

    def _of_stack(self, state: GroupedState, stack: Stack) -> Part:
        if stack.sample not in _evaluations:
            # The evaluation gets a shallow copy, or it would keep its own key alive.
            monitored = MonitoredSample(copy(stack.sample), None, stack.weight_sums)
            _evaluations[stack.sample] = Evaluation({"X": monitored}, self.n_groups)
        labels = state.grouping.labels
        is_present = stack.members != MOVED
        results = Results(
            _evaluations[stack.sample],
            stack.sample.is_usable & is_present,
            lambda group: labels.values[stack.members[group]],
        )
        return Part(results, np.where(is_present, labels.ranks[stack.members], MOVED))

    def _by_order(self, values_of: Callable[[Evaluation], Any]) -> Cumulants:
        return {
            order: self._arranged(order, lambda each, n=order: values_of(each)[n])
            for order in self.state.spec.orders
        }

    def _arranged(self, order: int, values_of: Callable[..., Array]) -> Array:
        """Give the values (entries, groups) of each part the shape that users see."""
        selection = self.state.spec.selection(order)
        # MOVED is -1, and so finds a spare group at the end.
        flat = np.full((selection.count, self.n_groups + 1), np.nan)
        with renumbered(self._channels):
            for results, places in self.parts:
                values = values_of(results.evaluation)
                flat[:, places] = np.where(results.is_usable, values, np.nan)
        return self._groups_first(selection.arrange(flat[:, :-1]))

    def _of_all_groups(self, values_of: Callable[[Any], Array]) -> Array:
        flat = np.zeros((self.state.spec.n_columns, self.n_groups + 1))
        for results, places in self._all_parts:
            flat[:, places] = values_of(results.evaluation.inputs["X"].sample)
        return self._groups_first(flat[:, :-1])

    def _groups_first(self, values: Array) -> Array:
        arranged = np.moveaxis(values, -1, 0) if self.has_groups else values[..., 0]
        return np.ascontiguousarray(arranged)

    @property
    def _channels(self) -> Array:
        state = self.state
        if isinstance(state, GroupedState):
            return state.grouping.channels
        return np.arange(state.spec.n_columns)
