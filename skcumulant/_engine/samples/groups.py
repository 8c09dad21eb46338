"""The samples of many groups, which are an axis of one sample's arrays.

All groups on that axis have as many runs, and the shorter ones end in empty runs. So
that a few long groups do not inflate a great many short ones, groups lie in a few
*stacks*, by their number of runs. Those in one stack are merged and evaluated at once.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.groups import Groups
from ..._data.table import Table, require_real
from ..._moments.labelled import LabelledSums, Labelling
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments
from ..._util.arrays import SLAB, Array, ceil_divide, is_finite, spans
from ..._util.threads import Threads
from ..formulas.plan import Plan
from ..row_order import RowOrder
from ..spec import Omission, Spec
from .accumulate import accumulate, with_labels
from .assignment import RandomAssignment, assign_runs, count_runs, even_ranks
from .observations import Observations, has_gaps, is_no_selection
from .runs import Runs
from .sample import Sample, find_order

#: In place of a group's number: its rows have moved on to another stack.
MOVED = -1
# A stack of more groups than this is not rebuilt when a few of them get more rows.
_LARGE_STACK = 256
# Fewer values are summed before a thread has started.
_VALUES_FOR_THREADS = SLAB // 4
# Each thread reads whole rows for its columns, so more of them would only copy more.
_MOST_READERS = 4
# In a table that is sorted or stacked, neighbouring runs correlate more than this.
_ALIKE = 0.45


def size_class(n_runs: Array | int) -> Array:
    """Return 1 for up to 4 runs, 2 for up to 16, 3 for up to 64, and so on."""
    _, n_bits = np.frexp(np.maximum(1, np.subtract(n_runs, 1)))
    return (n_bits + 1) // 2


@dataclass(frozen=True, eq=False)
class Stack:
    """A sample, and which group each place on its axis is."""

    #: The number of each group, or ``MOVED``.
    members: Array
    #: A ``Sample``; for a table without groups, perhaps a ``BlockedSample``.
    sample: Any

    def take(self, places: Array) -> "Stack":
        """Return the stack of some of the members."""
        if np.array_equal(places, np.arange(len(self.members))):
            return self
        return Stack(self.members[places], self.sample.take_groups(places))

    def renumbered(self, numbers: Array) -> "Stack":
        """Give each group a new number."""
        members = np.where(self.members == MOVED, MOVED, numbers[self.members])
        return Stack(members, self.sample)

    def merge(self, other: "Stack") -> "Stack":
        """Append the rows of the same members."""
        return Stack(self.members, self.sample.merge(other.sample))

    @classmethod
    def concatenate(cls, stacks: list["Stack"]) -> "Stack":
        """Return the members of some stacks, after each other."""
        if len(stacks) == 1:
            return stacks[0]
        members = np.concatenate([stack.members for stack in stacks])
        return cls(members, Sample.concatenate([stack.sample for stack in stacks]))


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
            # A large stack joins only others as large, so that it is seldom copied.
            bulk = (len(present) // _LARGE_STACK).bit_length()
            kind = runs.first_labels is None, int(size_class(runs.count)), bulk
            alike[kind].append(stack.take(present))
    return [Stack.concatenate(each) for each in alike.values()]


def merge_stacks(first: list[Stack], second: list[Stack]) -> list[Stack]:
    """Append the rows of each group to its earlier ones. Both number them alike."""
    if any(stack.sample.has_importance_weights for stack in first + second):
        first, second = (
            [Stack(stack.members, stack.sample.as_importance()) for stack in stacks]
            for stacks in (first, second)
        )
    merged = []
    left = {stack: stack.members.copy() for stack in first + second}
    n_groups = 1 + max((stack.members.max() for stack in left), default=0)
    for late in second:
        # Each group's place in that stack. MOVED is -1, and finds a spare one.
        places = np.full(n_groups + 1, MOVED)
        places[late.members] = np.arange(len(late.members))
        places[MOVED] = MOVED
        for early in first:
            in_late = places[early.members]
            if len(in_early := np.flatnonzero(in_late != MOVED)):
                in_late = in_late[in_early]
                merged.append(early.take(in_early).merge(late.take(in_late)))
                left[early][in_early] = MOVED
                left[late][in_late] = MOVED
    others = [Stack(members, s.sample) for s, members in left.items()]
    return restacked(others + merged)


def accumulate_groups(
    plan: Plan, spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Stack]:
    """Return the stacks of a table's groups. ``spec`` tells what its weights are."""
    require_real(table, "ComplexCumulantEstimator")
    # Each group is first taken as it would be if its rows were not read.
    kinds = size_class(np.minimum(np.diff(groups.edges), spec.n_runs))
    is_counted = np.zeros(len(kinds), bool)
    if table.weights is not None and not spec.has_importance_weights:
        codes = groups.row_codes()[is_no_selection(table.weights)]
        is_counted[codes[codes >= 0]] = True
    stacks = []
    for members in _alike(np.where(is_counted, 0, kinds)):
        own = groups.only(members)
        if is_counted[members[0]]:
            stacks += _by_order(plan, spec, table, own, members, threads)
            continue
        order = RowOrder(np.full(len(members), spec.independent_rows))
        stack = Stack(members, _sample(plan, spec, table, own, order, threads))
        # Reading every group's rows would take longer than summing them.
        can_read = spec.reads_order and not spec.independent_rows
        if can_read and (is_suspect := _may_be_sorted(stack.sample)).any():
            suspects = members[is_suspect]
            codes = groups.only(suspects).row_codes()
            rows = np.flatnonzero(codes >= 0)
            few = table.reordered(rows), Groups.from_codes(codes[rows])
            stacks += _by_order(plan, spec, *few, suspects, threads.quiet())
            stack = Stack(np.where(is_suspect, MOVED, members), stack.sample)
        stacks.append(stack)
    # The sums show any bad value, so that good data needs no pass of its own.
    if not all(is_finite(stack.sample.moments[0].sums) for stack in stacks):
        table.check_policy(spec.nan_policy, threads)
    return restacked(stacks)


def _alike(kinds: Array) -> list[Array]:
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]


def _may_be_sorted(sample: Sample) -> Array:
    """Tell which groups have a column whose runs follow each other."""
    (state,) = sample.own_columns(1).moments
    (means,) = state.means
    is_used = state.counts > 0
    steps = np.diff(means) * is_used[..., 1:]
    is_monotonic = (steps > 0).any(axis=-1) != (steps < 0).any(axis=-1)
    levels = (means - sample.mean[..., None]) * is_used
    products = np.vecdot(levels[..., 1:], levels[..., :-1])
    return np.any(
        is_monotonic | (products > _ALIKE * np.vecdot(levels, levels)), axis=0
    )


def _arranged(spec: Spec, table: Table, groups: Groups) -> Observations:
    if groups.order is not None:
        table = table.reordered(groups.order)
    return Observations.from_table(spec, table, groups.edges)


def _by_order(
    plan: Plan,
    spec: Spec,
    table: Table,
    groups: Groups,
    members: Array,
    threads: Threads,
) -> list[Stack]:
    """Accumulate the groups whose order matters, and then the others."""
    order = find_order(spec, _arranged(spec, table, groups))
    return [
        Stack(
            members[alike],
            _sample(plan, spec, table, groups.only(alike), order.take(alike), threads),
        )
        for alike in _alike(order.is_unordered)
    ]


def _sample(
    plan: Plan,
    spec: Spec,
    table: Table,
    groups: Groups,
    order: RowOrder,
    threads: Threads,
) -> Sample:
    """Accumulate groups that all have an order, or all have none."""
    is_unordered = bool(order.is_unordered[0])
    # A kernel sums the powers of single columns without sorting their rows.
    is_plain = table.weights is None and table.subjects is None
    if spec.entries == "diagonal" and is_plain and groups.codes is not None:
        sample = _by_label(
            plan, spec, table, groups, threads, is_unordered=is_unordered
        )
        return sample.with_order(order)
    if groups.order is not None:
        table = table.reordered(groups.order).copied(threads)
    observations = Observations.from_table(spec, table, groups.edges)
    assignment = assign_runs(spec, observations, threads, is_unordered=is_unordered)
    return Sample(plan, *accumulate(plan, assignment, threads)).with_order(order)


def _by_label(
    plan: Plan,
    spec: Spec,
    table: Table,
    groups: Groups,
    threads: Threads,
    *,
    is_unordered: bool,
) -> Sample:
    """Accumulate interleaved rows where they lie, into the runs of ``assign_runs``."""
    omit = spec.omission is Omission.BY_COLUMN and has_gaps(table)
    n_groups = len(groups.edges) - 1
    if is_unordered:
        labelling = _random_labelling(spec, table, groups)
    else:
        counts = np.diff(groups.edges)[None]
        if omit:
            each = Labelling.one_window_each(groups.row_codes(), n_groups)
            layout = PowerSums((1, 0), is_complex=False)
            found = _labelled_moments(layout, table, each, threads.quiet(), omit=True)
            counts = found.counts.astype(np.int64)
        lengths = np.diff(
            even_ranks(counts, count_runs(spec.n_runs, counts.max(axis=0), 0))
        )
        firsts = lengths.shape[-1] * np.arange(n_groups)
        labelling = Labelling(
            groups.row_codes(), firsts, lengths.reshape(len(counts), -1)
        )
    state = _labelled_moments(plan.power_sums, table, labelling, threads, omit=omit)
    state = state.rearranged(
        lambda array: array.reshape(*array.shape[:2], n_groups, -1)
    )
    sizes = state.counts if spec.omission is Omission.BY_COLUMN else state.counts[:1]
    runs = Runs(sizes)
    if spec.has_importance_weights:
        runs = replace(runs, squares=sizes, units=np.ones(n_groups))
    if table.row_labels and not is_unordered:
        runs = with_labels(runs, _arranged(spec, table, groups), threads)
    return Sample(plan, [state], runs)


def _random_labelling(spec: Spec, table: Table, groups: Groups) -> Labelling:
    """Label each row with the window into which it falls."""
    # Which rows are drawn depends on neither their values nor their gaps.
    complete = Observations.from_table(
        replace(spec, nan_policy="raise"), table, groups.edges
    )
    assignment = RandomAssignment(complete, spec.n_runs)
    windows = np.full(table.shape[0], -1)
    for task in assignment.tasks([]):
        drawn = assignment.draw(task, None)
        own = task[0].group * spec.n_runs + np.arange(len(drawn.sizes))
        windows[groups.rows(task[0].start + drawn.rows)] = own.repeat(drawn.sizes)
    return Labelling.one_window_each(windows, assignment.n_windows)


def _labelled_moments(
    layout: PowerSums,
    table: Table,
    labelling: Labelling,
    threads: Threads,
    *,
    omit: bool,
) -> Moments:
    """Return the sums in each window. Each thread takes some of the columns."""
    n_rows, n_columns = table.shape

    def add_up(columns: slice) -> Moments:
        own = labelling.for_columns(columns)
        sums = LabelledSums(layout, columns.stop - columns.start, own, omit=omit)
        for slab in table.slabs():
            sums.add(table.read(slab)[columns], slab)
            # One thread reports the progress for all.
            threads.advance(0 if columns.start else slab.stop - slab.start)
        return sums.moments

    is_large = n_rows * n_columns > _VALUES_FOR_THREADS
    n_shares = min(threads.n_threads, _MOST_READERS) if is_large else 1
    states = threads.map(add_up, spans(n_columns, ceil_divide(n_columns, n_shares)))
    centre = np.concatenate([state.centre for state in states], axis=1)
    sums = np.empty((layout.size, *centre.shape[1:]))
    np.concatenate([state.sums for state in states], axis=1, out=sums)
    return Moments(layout, centre, sums)
