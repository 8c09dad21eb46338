"""The state of every estimator of plain samples: stacks of groups, or just one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.entry import as_chunks
from .._data.group_labels import GroupLabels
from .._data.groups import GroupKeys, Groups, Split, split
from .._data.table import Table
from .._util.arrays import Array
from .._util.memory import Need
from .._util.threads import Threads
from .formulas.plan import cached_plan, planned_bytes
from .ranges import renumbered
from .samples.background import Accumulators, empty_accumulators, extended
from .samples.gather_groups import gather_groups
from .samples.groups import Stack, declared_means, for_columns, joined_stacks
from .samples.projection import projected
from .spec import Spec

# The copies of each group's sums that a fit holds at once: old, new, and two at work.
_COPIES = 4
_TITLE = "Groups of X"


@dataclass(frozen=True, eq=False)
class Grouping:
    """How the rows of X fall into groups. Without keys they are all one."""

    keys: GroupKeys
    #: For each column of X, whether it is a channel, and not one of labels.
    is_channel: Array
    labels: GroupLabels

    @classmethod
    def by(cls, keys: GroupKeys, is_channel: Array) -> "Grouping":
        """Return that of no rows."""
        labels = GroupLabels([] if keys else [None], [[] for _ in keys])
        return cls(keys, is_channel, labels)


class Rows(NamedTuple):
    """A piece without groups."""

    #: The rows of X and of any background, by those names.
    data: dict[str, Chunks]
    is_weighted: bool


class GroupedRows(NamedTuple):
    """A piece with groups, in memory."""

    table: Table
    groups: Groups
    grouping: Grouping

    @classmethod
    def of(
        cls, parts: Split, keys: GroupKeys, spec: Spec, sample_weight: Any = None
    ) -> "GroupedRows":
        """Find the groups of an input that has been taken apart."""
        chunks = as_chunks(
            parts.data,
            sample_weight=sample_weight,
            signed_weights=spec.weights == "importance",
            omits_weights=spec.nan_policy == "omit",
        )
        groups, labels = parts.groups(spec.nan_policy)
        return cls(chunks.table, groups, Grouping(keys, parts.is_channel, labels))


class LazyGroupedRows(NamedTuple):
    """A piece with groups, whose labels are read where its partitions lie."""

    collection: Any
    #: Of no rows.
    grouping: Grouping
    #: The keys, as a partition without the header of X knows them.
    own_keys: GroupKeys


Piece = Rows | GroupedRows | LazyGroupedRows


def settings_of(spec: Spec, keys: GroupKeys) -> dict[str, Any]:
    """Return what must not change in a stream, under the names of the parameters."""
    fields = dict(vars(spec))
    return {"group_by": keys, "order": fields.pop("orders"), **fields}


@dataclass(frozen=True, eq=False)
class CumulantState:
    """The sums of each group."""

    #: That of one group.
    spec: Spec
    grouping: Grouping
    stacks: list[Stack]

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return settings_of(self.spec, self.grouping.keys)

    @property
    def accumulators(self) -> Accumulators:
        """Those of a state without groups."""
        return self.stacks[0].accumulators if self.stacks else {}

    def channels(self, stack: Stack) -> Array:
        """Return the column of X that each column of a stack comes from."""
        columns = self.grouping.is_channel.nonzero()[0]
        return np.tile(columns, len(stack.members)) if self.grouping.keys else columns

    def need(self, piece: Piece | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add a piece."""
        spec = self.spec
        what = f"Order {max(spec.orders)} on {spec.n_columns} columns"
        remedy = (
            "Use entries='diagonal' or fewer columns. CumulantEstimator also takes a "
            "list of entries, and variance=None; any block_size should be small."
        )
        if isinstance(piece, Rows):
            n_bytes = planned_bytes(spec, n_threads, self._n_rows_to_hold(piece))
            return Need(len(piece.data) * n_bytes, what, remedy, piece.data["X"].shape)
        n_bytes = planned_bytes(spec, n_threads)
        if not self.grouping.keys or n_bytes > 2**40:
            return Need(n_bytes, what, remedy)
        n_groups = len(self.grouping.labels.values)
        n_runs = sum(len(s.members) * s.signal.runs.n_runs for s in self.stacks)
        if isinstance(piece, GroupedRows):
            n_groups = max(n_groups, len(piece.grouping.labels.values))
            lengths = np.diff(piece.groups.edges)
            is_dealt = spec.independent_rows or piece.table.weights is not None
            n_runs += np.clip(lengths, spec.n_runs * is_dealt, spec.n_runs).sum()
        n_sums = cached_plan(spec).n_sums + 2 * spec.n_columns
        n_values = sum(
            spec.n_columns ** len(spec.selection(n).shape) for n in spec.orders
        )
        n_bytes += 8 * _COPIES * (int(n_runs) * n_sums + n_groups * n_values)
        remedy = "Use entries='diagonal', fewer groups or columns, or a smaller n_runs."
        return Need(n_bytes, f"{what}, in {n_groups:,} groups,", remedy)

    def add(self, piece: Piece, threads: Threads) -> "CumulantState":
        """Return the state after a piece, or refuse its values."""
        if isinstance(piece, Rows):
            state = self._with_rows(piece.data, threads)
        else:
            state = self.merge(self._of_groups(piece, threads), threads)
        for stack in state.stacks:
            with renumbered(state.channels(stack)):
                is_evaluated = all(e.has_enough for e in stack.accumulators.values())
                for each in stack.accumulators.values():
                    each.check_unevaluated(is_evaluated=is_evaluated)
        return state

    def merge(self, other: "CumulantState", threads: Threads) -> "CumulantState":
        """Return the state of two shards."""
        labels, numbers = self.grouping.labels.merge(other.grouping.labels)
        later = [stack.renumbered(numbers) for stack in other.stacks]
        return CumulantState(
            self.spec,
            replace(self.grouping, labels=labels),
            joined_stacks(self.stacks, later),
        )

    def projection(self, weights: Array) -> "CumulantState":
        """Return the empty state of ``channels @ weights``, with the same groups."""
        n_outputs = weights.shape[1]
        is_unknown = ~declared_means(self.spec)
        n_unknown_terms = np.count_nonzero(weights[is_unknown], axis=0)
        is_declared = (n_unknown_terms == 0) & bool(self.spec.zero_mean)
        # The columns of labels follow the outputs.
        old = self.grouping
        labels = np.flatnonzero(~old.is_channel).tolist()
        keys = tuple(
            key
            if isinstance(key, str)
            else n_outputs + labels.index(key % len(old.is_channel))
            for key in old.keys
        )
        is_channel = np.arange(n_outputs + len(labels)) < n_outputs
        spec = for_columns(self.spec, is_declared)
        return CumulantState(spec, Grouping(keys, is_channel, old.labels), [])

    def with_sums_of(self, source: "CumulantState", weights: Array) -> "CumulantState":
        """Fill a ``projection`` of a state that holds whole tensors."""
        specs = {"X": self.spec, "background": self.spec.undeclared()}
        stacks = [
            Stack(
                stack.members,
                {
                    name: projected(each, weights, specs[name])
                    for name, each in stack.accumulators.items()
                },
            )
            for stack in source.stacks
        ]
        return replace(self, stacks=stacks)

    def _n_rows_to_hold(self, piece: Rows) -> float:
        """Return the rows that a block could be made of."""
        chunks = piece.data["X"]
        if chunks.is_lazy or not self.spec.block_size:
            return np.inf
        weights = chunks.table.weights
        n_new = chunks.shape[0] if weights is None else weights.sum(dtype=float)
        before = self.accumulators.get("X")
        return n_new + (before.blocks.waiting.shape[1] if before else 0)

    def _with_rows(self, data: dict[str, Chunks], threads: Threads) -> "CumulantState":
        spec = self.spec
        before = self.accumulators
        accumulators = before | empty_accumulators(spec, data.keys() - before.keys())
        for name, each in accumulators.items():
            if spec.block_size and spec.block_size < each.plan.min_block_size:
                raise ValueError(
                    f"block_size={spec.block_size} is too small: the estimator for "
                    f"{name} needs at least {each.plan.min_block_size} rows."
                )
        stack = Stack(np.zeros(1, np.intp), extended(accumulators, data, threads))
        return CumulantState(spec, self.grouping, [stack])

    def _of_groups(
        self, piece: GroupedRows | LazyGroupedRows, threads: Threads
    ) -> "CumulantState":
        """Return the state of just this piece."""
        if isinstance(piece, LazyGroupedRows):
            from .._data.dask_chunks import reduce_pieces

            step = partial(_of_partition, self.spec, piece.own_keys)
            return reduce_pieces(piece.collection, step, _joined, threads, _TITLE)
        with threads.progress(_TITLE, int(piece.groups.edges[-1])):
            stacks = gather_groups(self.spec, piece.table, piece.groups, threads)
        return CumulantState(self.spec, piece.grouping, stacks)


@np.errstate(all="ignore")
def _of_partition(spec: Spec, keys: GroupKeys, partition: Any) -> CumulantState:
    piece = GroupedRows.of(split(partition, keys, warns=False), keys, spec)
    stacks = gather_groups(spec, piece.table, piece.groups, Threads())
    return CumulantState(spec, piece.grouping, stacks)


def _joined(first: CumulantState, second: CumulantState) -> CumulantState:
    return first.merge(second, Threads())
