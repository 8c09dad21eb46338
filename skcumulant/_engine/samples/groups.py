"""The samples of many groups, which are an axis of one sample's arrays.

All groups on that axis have as many runs, and the shorter ones end in empty runs. So
that a few long groups do not inflate a great many short ones, groups lie in a few
*stacks*, by their number of runs. Those in one stack are merged and evaluated at once.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array
from .diagnostic_sums import WeightSums
from .sample import Sample

#: In place of a group's number: its rows have moved on to another stack.
MOVED = -1
# A stack of more groups than this is not rebuilt when a few of them get more rows.
_LARGE_STACK = 256


def size_class(n_runs: Array | int) -> Array:
    """Return 1 for up to 4 runs, 2 for up to 16, 3 for up to 64, and so on."""
    _, n_bits = np.frexp(np.maximum(1, np.subtract(n_runs, 1)))
    return (n_bits + 1) // 2


@dataclass(frozen=True, eq=False)
class Stack:
    """A sample, and which group each place on its axis is."""

    #: The number of each group, or ``MOVED``.
    members: Array
    sample: Sample
    weight_sums: WeightSums | None = None

    def take(self, places: Array) -> "Stack":
        """Return the stack of some of the members."""
        if np.array_equal(places, np.arange(len(self.members))):
            return self
        sums = self.weight_sums and WeightSums(*self.weight_sums.as_array()[:, places])
        return Stack(self.members[places], self.sample.take_groups(places), sums)

    def renumbered(self, numbers: Array) -> "Stack":
        """Give each group a new number."""
        members = np.where(self.members == MOVED, MOVED, numbers[self.members])
        return Stack(members, self.sample, self.weight_sums)

    def merge(self, other: "Stack") -> "Stack":
        """Append the rows of the same members."""
        sums = WeightSums.merge(self.weight_sums, other.weight_sums)
        return Stack(self.members, self.sample.merge(other.sample), sums)

    @classmethod
    def concatenate(cls, stacks: list["Stack"]) -> "Stack":
        """Return the members of some stacks, after each other."""
        if len(stacks) == 1:
            return stacks[0]
        sums = None
        if any(stack.weight_sums for stack in stacks):
            arrays = [
                stack.weight_sums.as_array()
                if stack.weight_sums
                else np.zeros((3, len(stack.members)))
                for stack in stacks
            ]
            sums = WeightSums(*np.hstack(arrays))
        members = np.concatenate([stack.members for stack in stacks])
        return cls(members, Sample.concatenate([s.sample for s in stacks]), sums)


def restacked(stacks: list[Stack]) -> list[Stack]:
    """Drop the groups that have moved, and join the stacks of like runs."""
    alike: dict[Hashable, list[Stack]] = defaultdict(list)
    for at, stack in enumerate(stacks):
        present = np.flatnonzero(stack.members != MOVED)
        runs = stack.sample.runs
        has_moved = len(present) < len(stack.members)
        if has_moved and len(present) > max(_LARGE_STACK, len(stack.members) // 2):
            alike[at].append(stack)
        elif len(present):
            kind = (
                runs.is_random,
                runs.first_labels is None,
                int(size_class(runs.count)),
            )
            alike[kind].append(stack.take(present))
    return [Stack.concatenate(each) for each in alike.values()]


def merge_stacks(first: list[Stack], second: list[Stack]) -> list[Stack]:
    """Append the rows of each group to its earlier ones. Both number them alike."""
    merged = []
    left = {stack: stack.members.copy() for stack in first + second}
    for early in first:
        for late in second:
            shared, in_early, in_late = np.intersect1d(
                early.members, late.members, return_indices=True
            )
            in_early = in_early[shared != MOVED]
            in_late = in_late[shared != MOVED]
            if len(in_early):
                merged.append(early.take(in_early).merge(late.take(in_late)))
                left[early][in_early] = MOVED
                left[late][in_late] = MOVED
    others = [Stack(members, s.sample, s.weight_sums) for s, members in left.items()]
    return restacked(others + merged)
