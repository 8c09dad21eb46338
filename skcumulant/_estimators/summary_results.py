"""The results of a summary, stack by stack, with a leading axis for the groups."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._diagnostics.cumulants import (
    LONGER_RECORDING,
    check_declarations,
    dependence_of,
    slow_runs,
)
from .._diagnostics.error_bars import (
    disagreeing_columns,
    warn_of_chains,
    warn_of_slow_runs,
)
from .._diagnostics.intervals import IntervalFaults
from .._engine.formulas.plan import Key
from .._engine.inference.intervals import Interval
from .._engine.inference.jackknife import signal_variances
from .._engine.ranges import renumbered
from .._engine.samples.background import Accumulators, signal_cumulants
from .._engine.samples.groups import MOVED, Stack, some_columns
from .._engine.samples.runs import ByChain
from .._engine.samples.sample import Accumulator, Cumulants
from .._engine.state import CumulantState
from .._util.arrays import Array
from .._util.messages import Labels, column_names
from .estimate import Estimate, Sample, as_estimate, function_interval, named_intervals


class _Evaluated(NamedTuple):
    """What follows from a stack's sums. The arrays have an element for each column."""

    #: The stack's accumulators, if whole chains have to stand in for their runs.
    by_chain: Accumulators | None
    disagree: Array
    cumulants: Cumulants
    variances: Cumulants
    effective_size: Array
    is_slow: dict[str, Array]


# A large stack outlives many pieces of a stream, and is evaluated only once.
_evaluated: WeakKeyDictionary[Accumulator, _Evaluated] = WeakKeyDictionary()


def _evaluate(accumulators: Accumulators, n_tests: int) -> _Evaluated:
    runs = accumulators["X"].runs
    disagree = np.zeros(runs.spec.n_columns, bool)
    by_chain = None
    if isinstance(runs.policy, ByChain) and 1 < len(runs.policy.starts) < runs.n_runs:
        chains = runs.by_chain()
        disagree = disagreeing_columns(runs.own_columns(2), chains.own_columns(2))
        if disagree.any():
            accumulators = by_chain = accumulators | {"X": Accumulator.of(chains)}
    measured = {name: dependence_of(each) for name, each in accumulators.items()}
    return _Evaluated(
        by_chain,
        disagree,
        signal_cumulants(accumulators),
        signal_variances(accumulators),
        measured["X"].effective_size,
        {name: slow_runs(runs.spec, each, n_tests) for name, each in measured.items()},
    )


class _Part(NamedTuple):
    """A stack that has results."""

    stack: Stack
    found: _Evaluated
    #: For each column, whether its results count.
    is_usable: Array

    @property
    def accumulators(self) -> Accumulators:
        """The sums, in the runs that the errors come from."""
        return self.found.by_chain or self.stack.accumulators


@dataclass(frozen=True, eq=False)
class SummaryResults:
    """Arranges the results by group, with NaN where there are too few rows.

    Without groups, the leading axis is left out.
    """

    state: CumulantState
    #: The names of the channels, if they have any.
    names: Labels
    n_jobs: int | None
    _known_places: dict[tuple[Stack, int], Array] = field(default_factory=dict)

    @property
    def order(self) -> Array:
        """The groups' numbers, in the order of the results."""
        return self.state.grouping.labels.order

    @property
    def _ranks(self) -> Array:
        return self.state.grouping.labels.ranks

    @cached_property
    def _parts(self) -> list[_Part]:
        n_columns = self.state.spec.n_columns
        parts = []
        for stack in self.state.stacks:
            is_usable = (stack.members != MOVED).repeat(n_columns)
            for each in stack.accumulators.values():
                is_usable = is_usable & each.is_usable
            if not is_usable.any():
                continue
            signal = stack.signal
            found = _evaluated.get(signal) if len(stack.members) > 1 else None
            if found is None:
                with renumbered(self.state.channels(stack)):
                    found = _evaluate(stack.accumulators, len(self.order) * n_columns)
            if len(stack.members) > 1:
                _evaluated[signal] = found
            parts.append(_Part(stack, found, is_usable))
        return parts

    def n_seen(self) -> Array:
        """Return the observations of each group and column."""
        return self._of_all_stacks(lambda signal: signal.n_seen)

    def means(self) -> Array:
        """Return the mean of each group and column, however few its rows."""
        return self._of_all_stacks(
            lambda signal: np.where(signal.n_seen > 0, signal.mean, np.nan)
        )

    def effective_sizes(self) -> Array:
        """Return the effective size of each group and column."""
        return self._arranged(1, [part.found.effective_size for part in self._parts])

    def cumulants(self) -> Cumulants:
        """Return the estimates of each order, in the shapes that users see."""
        return self._by_order([part.found.cumulants for part in self._parts])

    def variances(self) -> Cumulants:
        """Return their variances."""
        return self._by_order([part.found.variances for part in self._parts])

    def check(self) -> None:
        """Issue the warnings that the results call for, each once for all groups."""
        if not self._parts:
            return
        largest = max(self._parts, key=lambda part: part.is_usable.sum())
        labels = self._labels(largest.stack)
        check_declarations(largest.accumulators, labels, largest.found.variances)
        n_runs = largest.accumulators["X"].runs.n_runs
        for name in largest.accumulators:
            if slow := self._slow_columns(name):
                what = f"{slow} of {name}"
                warn_of_slow_runs(what, n_runs, if_recording=LONGER_RECORDING)
        if largest.found.by_chain:
            warn_of_chains(np.flatnonzero(largest.found.disagree), n_runs, labels)

    def named(
        self,
        names: dict[Any, int],
        level: float,
        faults: IntervalFaults,
        *,
        own_columns: bool = False,
    ) -> dict[Key, Interval]:
        """Return flat intervals of orders or names, group after group.

        With ``own_columns``, they are only those of each column's own cumulants.
        """
        spec = self.state.spec
        is_by_column = own_columns or spec.entries == "diagonal"
        found = []
        for part in self._parts:
            accumulators = part.accumulators
            columns = np.flatnonzero(part.is_usable)
            if is_by_column:
                highest = max(names.values())
                accumulators = {
                    name: some_columns(each.own_columns(highest), columns)
                    for name, each in accumulators.items()
                }
            sample = self._sample(part, accumulators, columns)
            found.append(named_intervals(sample, names, level, faults))
        joined = {}
        for key, order in names.items():
            n_each = spec.n_columns if is_by_column else spec.selection(order).count
            places = [self._places(part, n_each) for part in self._parts]
            joined[key] = self._joined([each[key] for each in found], places, n_each)
        return joined

    def estimate(
        self, statistic: Any, order: int | None, level: float, faults: IntervalFaults
    ) -> Estimate:
        """Return a statistic of some order or, without one, a user's function."""
        if order is None:
            interval, places = self._of_function(statistic, level, faults)
        else:
            (interval,) = self.named({statistic: order}, level, faults).values()
            selection = self.state.spec.selection(order)
            places = selection.arrange(np.arange(selection.count))
        n_each = len(interval.value) // len(self.order)
        if self.state.grouping.keys:
            places = np.add.outer(n_each * np.arange(len(self.order)), places)
        return as_estimate(interval, places, n_each)

    def _of_function(
        self, function: Any, level: float, faults: IntervalFaults
    ) -> tuple[Interval, Array]:
        """Call a function on one group at a time."""
        n_columns = self.state.spec.n_columns
        found = []
        ranks = []
        places = np.zeros((), int)
        for part in self._parts:
            is_usable = part.is_usable.reshape(-1, n_columns).any(axis=1)
            for at in np.flatnonzero(is_usable):
                columns = at * n_columns + np.arange(n_columns)
                accumulators = {
                    name: some_columns(each, columns)
                    for name, each in part.accumulators.items()
                }
                sample = self._sample(part, accumulators, columns)
                interval, places = function_interval(sample, function, level, faults)
                found.append(interval)
                ranks.append(self._ranks[part.stack.members[at]])
        own = [rank * places.size + np.arange(places.size) for rank in ranks]
        return self._joined(found, own, places.size), places

    def _sample(
        self, part: _Part, accumulators: Accumulators, columns: Array
    ) -> Sample:
        return Sample(
            accumulators,
            self._labels(part.stack),
            columns,
            self._has_slow_runs,
            self.n_jobs,
        )

    @cached_property
    def _has_slow_runs(self) -> bool:
        """Whether the fit has warned already that the runs are not independent."""
        return any(
            part.found.by_chain
            or any(
                (each & part.is_usable).any() for each in part.found.is_slow.values()
            )
            for part in self._parts
        )

    def _slow_columns(self, name: str) -> str | None:
        slow = []
        for part in self._parts:
            labels = self._labels(part.stack)
            columns = np.flatnonzero(part.found.is_slow[name] & part.is_usable)
            if columns.size and not self.state.grouping.keys:
                return column_names(columns, labels)
            slow += [labels[at] for at in columns]
        return column_names(range(len(slow)), slow) if slow else None

    def _labels(self, stack: Stack) -> Any:
        if not self.state.grouping.keys:
            return self.names
        assert self.names is not None
        return _StackLabels(
            self.names, self.state.grouping.labels.values, stack.members
        )

    def _places(self, part: _Part, n_each: int) -> Array:
        """Return where the usable values of a part lie among those of all groups."""
        key = part.stack, n_each
        if key not in self._known_places:
            firsts = self._ranks[part.stack.members] * n_each
            places = np.add.outer(firsts, np.arange(n_each)).ravel()
            is_by_column = len(places) == len(part.is_usable)
            self._known_places[key] = places[part.is_usable] if is_by_column else places
        return self._known_places[key]

    def _joined(
        self, intervals: list[Interval], places: list[Array], n_each: int
    ) -> Interval:
        count = len(self.order) * n_each
        n_runs = max((each.errors.shape[1] for each in intervals), default=1)
        value, low, high = (np.full(count, np.nan) for _ in range(3))
        errors = np.full((count, n_runs), np.nan)
        for interval, own in zip(intervals, places, strict=True):
            value[own] = interval.value
            low[own] = interval.low
            high[own] = interval.high
            errors[own] = 0
            errors[own, : interval.errors.shape[1]] = interval.errors
        return Interval(value, low, high, errors)

    def _by_order(self, values: list[Cumulants]) -> Cumulants:
        return {
            order: self._arranged(order, [each[order][:, 0] for each in values])
            for order in self.state.spec.orders
        }

    def _arranged(self, order: int, values: list[Array]) -> Array:
        """Give the flat values of each part the shape that users see."""
        selection = self.state.spec.selection(order)
        if not self.state.grouping.keys:
            # Without groups, there are results only if all columns have enough rows.
            return selection.arrange(values[0].copy())
        flat = np.full(len(self.order) * selection.count, np.nan)
        for part, own in zip(self._parts, values, strict=True):
            is_by_column = len(own) == len(part.is_usable)
            places = self._places(part, selection.count)
            flat[places] = own[part.is_usable] if is_by_column else own
        arranged = selection.arrange(flat.reshape(len(self.order), -1).T)
        return np.moveaxis(arranged, -1, 0)

    def _of_all_stacks(self, values_of: Callable[[Accumulator], Array]) -> Array:
        n_columns = self.state.spec.n_columns
        # MOVED is -1, and so finds a spare row at the end.
        by_number = np.zeros((len(self.order) + 1, n_columns))
        for stack in self.state.stacks:
            values = values_of(stack.signal)
            is_shared = len(values) == 1
            by_number[stack.members] = values.reshape(-1, 1 if is_shared else n_columns)
        return by_number[self.order] if self.state.grouping.keys else by_number[0]


@dataclass(frozen=True, eq=False)
class _StackLabels:
    """Names the columns of a stack, as messages ask for them."""

    names: Any
    groups: list[Any]
    members: Array

    def __getitem__(self, column: int) -> str:
        member, channel = divmod(int(column), len(self.names))
        return f"{self.names[channel]} in {self.groups[self.members[member]]}"
