"""Groups of rows as a leading axis of the columns.

The cumulants of single columns do not care whose column each is. So groups whose runs
are alike lie side by side in one accumulator, a *stack*, and are evaluated at once.
Joint cumulants have a stack for each group, and a table without groups is one stack.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from ..._moments.state import Moments
from ..._util.arrays import Array
from ..formulas.plan import cached_plan
from ..spec import Spec
from .background import Accumulators, pooled_accumulators
from .run_moments import RunMoments
from .sample import Accumulator

#: In place of a group's number: its rows have moved on to another stack.
MOVED = -1
# A stack of more groups than this is not rebuilt when a few of them get more rows.
_LARGE_STACK = 256


@dataclass(frozen=True, eq=False)
class Stack:
    """Accumulators whose columns are those of some groups, group after group."""

    #: The number of each group, or ``MOVED``.
    members: Array
    accumulators: Accumulators

    @property
    def signal(self) -> Accumulator:
        """The accumulator of X."""
        return self.accumulators["X"]

    def take(self, places: Array) -> "Stack":
        """Return the stack of some of the members."""
        if len(places) == len(self.members):
            return self
        n_each = self.signal.spec.n_columns // len(self.members)
        columns = np.add.outer(places * n_each, np.arange(n_each)).ravel()
        return Stack(self.members[places], {"X": some_columns(self.signal, columns)})

    def renumbered(self, numbers: Array) -> "Stack":
        """Give each group a new number."""
        members = np.where(self.members == MOVED, MOVED, numbers[self.members])
        return Stack(members, self.accumulators)


def for_columns(spec: Spec, is_declared: Array) -> Spec:
    """Return the spec of other columns, given which have a declared mean."""
    declared = tuple(np.flatnonzero(is_declared).tolist())
    return replace(spec, n_columns=len(is_declared), zero_mean=declared)


def declared_means(spec: Spec) -> Array:
    """Tell which columns have a declared mean."""
    is_declared = np.zeros(spec.n_columns, bool)
    is_declared[list(spec.zero_mean)] = True
    return is_declared


def some_columns(accumulator: Accumulator, columns: Array) -> Accumulator:
    """Return the accumulator of some columns, whose cumulants are their own."""
    runs = accumulator.runs
    if len(columns) == runs.spec.n_columns:
        return accumulator
    plan = cached_plan(for_columns(runs.spec, declared_means(runs.spec)[columns]))
    (state,) = runs.moments

    def pick(array: Array) -> Array:
        """Take from an array (1 or columns, ...), and keep one row if all agree."""
        if len(array) == 1:
            return array
        own = array[columns]
        are_alike = len(own) == 1 or (own == own[:1]).all()
        return own[:1] if are_alike else own

    moments = Moments(state.layout, state.centre[:, columns], state.sums[:, columns])
    sizes, squares, unit = map(pick, (runs.sizes, runs.squares, runs.unit))
    return Accumulator.of(
        RunMoments(plan, [moments], sizes, squares, unit, runs.policy)
    )


def _side_by_side(stacks: list[Stack]) -> Stack:
    if len(stacks) == 1:
        return stacks[0]
    every = [stack.signal.runs for stack in stacks]
    first = every[0]
    is_declared = np.concatenate([declared_means(runs.spec) for runs in every])
    states = [runs.moments[0] for runs in every]

    def joined(name: str) -> Array:
        """Join arrays (1 or columns, ...) to one for all columns."""
        arrays = [getattr(runs, name) for runs in every]
        return np.concatenate(
            [
                array.repeat(runs.spec.n_columns // len(array), axis=0)
                for array, runs in zip(arrays, every, strict=True)
            ]
        )

    moments = Moments(
        states[0].layout,
        np.concatenate([state.centres for state in states], axis=1),
        np.concatenate([state.sums for state in states], axis=1),
    )
    runs = RunMoments(
        cached_plan(for_columns(first.spec, is_declared)),
        [moments],
        joined("sizes"),
        joined("squares"),
        joined("unit"),
        first.policy,
    )
    members = np.concatenate([stack.members for stack in stacks])
    return Stack(members, {"X": Accumulator.of(runs)})


def restacked(stacks: list[Stack]) -> list[Stack]:
    """Drop the groups that have moved, and put alike ones side by side."""
    alike: dict[Hashable, list[Stack]] = defaultdict(list)
    for at, stack in enumerate(stacks):
        present = np.flatnonzero(stack.members != MOVED)
        runs = stack.signal.runs
        if len(present) > max(_LARGE_STACK, len(stack.members) // 2):
            alike[at].append(stack)
        elif len(present):
            # Resamples draw from the runs that hold rows, so those must be the same.
            kind = runs.policy, runs.sizes.any(axis=0).tobytes()
            is_own = runs.spec.entries == "diagonal"
            alike[kind if is_own else at].append(stack.take(present))
    return [_side_by_side(each) for each in alike.values()]


def joined_stacks(first: list[Stack], second: list[Stack]) -> list[Stack]:
    """Append the rows of each group to its earlier ones. Both number them alike."""
    if not (first and second):
        return first or second
    numbers = np.concatenate([stack.members for stack in first + second])
    # MOVED is -1, and so finds the last element here, which no group has.
    n_stacks = np.bincount(numbers[numbers != MOVED], minlength=numbers.max() + 2)
    stacks = []
    by_group: dict[int, list[Accumulators]] = defaultdict(list)
    for stack in first + second:
        is_shared = n_stacks[stack.members] > 1
        for place in np.flatnonzero(is_shared):
            own = stack.take(np.array([place]))
            by_group[int(stack.members[place])].append(own.accumulators)
        members = np.where(is_shared, MOVED, stack.members)
        stacks.append(Stack(members, stack.accumulators))
    for number, (early, late) in by_group.items():
        stacks.append(Stack(np.array([number]), pooled_accumulators(early, late)))
    return restacked(stacks)
