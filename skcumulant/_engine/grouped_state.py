"""The state of a summary of groups: their labels, and the stacks of their samples."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.entry import as_chunks
from .._data.group_labels import GroupLabels
from .._data.groups import GroupKeys, Groups, Split, split
from .._data.table import Table
from .._util.arrays import Array
from .._util.memory import Need
from .._util.threads import Threads
from .formulas.plan import cached_plan
from .ranges import renumbered
from .samples.grouped_rows import accumulate_groups
from .samples.groups import Stack, merge_stacks
from .samples.projection import projected
from .samples.sample import Sample
from .spec import Spec
from .state import sample_need, stream_settings

# The copies of each group's sums that a fit holds at once: old, new, and two at work.
_COPIES = 4
_TITLE = "Groups of X"


@dataclass(frozen=True, eq=False)
class Grouping:
    """How the rows of X fall into groups."""

    keys: GroupKeys
    #: For each column of X, whether it is a channel, and not one of labels.
    is_channel: Array
    labels: GroupLabels

    @classmethod
    def by(cls, keys: GroupKeys, is_channel: Array) -> "Grouping":
        """Return that of no rows."""
        return cls(keys, is_channel, GroupLabels([], [[] for _ in keys]))

    @property
    def channels(self) -> Array:
        """The column of X that each column of a sample comes from."""
        return np.flatnonzero(self.is_channel)

    def after_outputs(self, n_outputs: int) -> "Grouping":
        """Return the same groups, with their labels after so many other channels."""
        labels = np.flatnonzero(~self.is_channel).tolist()
        keys = tuple(
            key
            if isinstance(key, str)
            else n_outputs + labels.index(key % len(self.is_channel))
            for key in self.keys
        )
        return Grouping(
            keys, np.arange(n_outputs + len(labels)) < n_outputs, self.labels
        )


class GroupedRows(NamedTuple):
    """Rows with groups, in memory."""

    table: Table
    groups: Groups
    grouping: Grouping

    @classmethod
    def from_split(
        cls, parts: Split, keys: GroupKeys, spec: Spec, sample_weight: Any = None
    ) -> "GroupedRows":
        """Find the groups of an input that has been taken apart."""
        chunks = as_chunks(
            parts.data,
            sample_weight=sample_weight,
            signed_weights=spec.has_importance_weights,
            omits_weights=spec.nan_policy == "omit",
        )
        groups, labels = parts.groups(spec.nan_policy)
        return cls(chunks.table, groups, Grouping(keys, parts.is_channel, labels))


class LazyGroupedRows(NamedTuple):
    """Rows with groups, whose labels are read where their partitions lie."""

    collection: Any
    #: Of no rows.
    grouping: Grouping
    #: The keys, as a partition without the header of X knows them.
    own_keys: GroupKeys


@dataclass(frozen=True, eq=False)
class GroupedState:
    """The sums of each group."""

    spec: Spec
    grouping: Grouping
    stacks: list[Stack]

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return stream_settings(self.spec, self.grouping.keys)

    def need(self, rows: GroupedRows | LazyGroupedRows | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add some rows."""
        spec = self.spec
        need = sample_need(spec, n_threads)
        if need.n_bytes > 2**40:
            return need
        n_groups = len(self.grouping.labels.values)
        n_runs = sum(stack.sample.runs.sizes[0].size for stack in self.stacks)
        if isinstance(rows, GroupedRows):
            n_groups = max(n_groups, len(rows.grouping.labels.values))
            lengths = np.diff(rows.groups.edges)
            is_random = spec.independent_rows or rows.table.weights is not None
            n_runs += np.clip(lengths, spec.n_runs * is_random, spec.n_runs).sum()
        n_sums = cached_plan(spec).n_sums + 2 * spec.n_columns
        n_values = sum(
            spec.n_columns ** len(spec.selection(n).shape) for n in spec.orders
        )
        return Need(
            need.n_bytes + 8 * _COPIES * (int(n_runs) * n_sums + n_groups * n_values),
            f"{need.what}, in {n_groups:,} groups,",
            "Use entries='diagonal', fewer groups or columns, or a smaller n_runs.",
        )

    def update(
        self, rows: GroupedRows | LazyGroupedRows, threads: Threads
    ) -> "GroupedState":
        """Return the state after some rows, or refuse their values."""
        if isinstance(rows, LazyGroupedRows):
            from .._data.dask_chunks import reduce_pieces

            step = partial(_from_partition, self.spec, rows.own_keys)
            new = reduce_pieces(
                rows.collection, step, GroupedState.merge, threads, _TITLE
            )
        else:
            with threads.progress(_TITLE, int(rows.groups.edges[-1])):
                new = _from_rows(self.spec, rows, threads)
        with renumbered(self.grouping.channels):
            for stack in new.stacks:
                if not stack.sample.is_usable.all():
                    stack.sample.refuse_large_values()
        return self.merge(new)

    def merge(
        self, other: "GroupedState", threads: Threads | None = None
    ) -> "GroupedState":
        """Return the state of two shards."""
        labels, numbers = self.grouping.labels.merge(other.grouping.labels)
        later = [stack.renumbered(numbers) for stack in other.stacks]
        grouping = replace(self.grouping, labels=labels)
        return GroupedState(self.spec, grouping, merge_stacks(self.stacks, later))

    @property
    def all_samples(self) -> list[Sample]:
        """The sample of each stack."""
        return [stack.sample for stack in self.stacks]

    def projected(self, matrix: Array, spec: Spec) -> "GroupedState":
        """Return the state of ``matrix @ x``, given the whole tensors of x."""
        stacks = [
            replace(stack, sample=projected(stack.sample, matrix, spec))
            for stack in self.stacks
        ]
        return GroupedState(spec, self.grouping.after_outputs(len(matrix)), stacks)


def _from_rows(spec: Spec, rows: GroupedRows, threads: Threads) -> GroupedState:
    stacks = accumulate_groups(spec, rows.table, rows.groups, threads)
    return GroupedState(spec, rows.grouping, stacks)


@np.errstate(all="ignore")
def _from_partition(spec: Spec, keys: GroupKeys, partition: Any) -> GroupedState:
    rows = GroupedRows.from_split(split(partition, keys, warns=False), keys, spec)
    return _from_rows(spec, rows, Threads())
