"""All that the estimators of plain samples keep of their rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.groups import GroupKeys, split
from .._util.arrays import Array
from .._util.memory import Need
from .._util.threads import Threads
from .background import spec_for
from .formulas.footprint import planned_bytes
from .formulas.plan import cached_plan
from .grouping import GroupedRows, Grouping, LazyGroupedRows, NewRows, UngroupedRows
from .projection import projected
from .ranges import renumbered
from .samples.blocks import BlockedSample
from .samples.groups import Stack, accumulate_groups, merge_stacks
from .samples.sample import Sample
from .spec import Spec

# The copies of each group's sums that a fit holds at once: old, new, and two at work.
_COPIES = 4
_TITLE = "Groups of X"
_ONLY_GROUP = np.zeros(1, np.intp)


def stream_settings(spec: Spec, group_by: Any = ()) -> dict[str, Any]:
    """Return what must not change in a stream, under the names of the parameters."""
    fields = dict(vars(spec))
    # No parameter sets this, and a stream keeps what it began with.
    del fields["reads_order"]
    return {"group_by": group_by, "order": fields.pop("orders"), **fields}


def sample_need(spec: Spec, n_threads: int, n_rows: float = np.inf) -> Need:
    """Estimate the memory that it takes to add rows to one sample."""
    remedy = (
        "Use entries='diagonal' or fewer columns. CumulantEstimator also takes a "
        "list of entries, and variance=None; any block_size should be small."
    )
    what = f"Order {max(spec.orders)} on {spec.n_columns} columns"
    return Need(planned_bytes(spec, n_threads, n_rows), what, remedy)


@dataclass(frozen=True, eq=False)
class CumulantState:
    """The samples of the groups of X. A table without any is one group."""

    spec: Spec
    stacks: list[Stack]
    #: None if the rows have no labels. Only then can there be blocks or a background.
    grouping: Grouping | None = None
    background: Sample | BlockedSample | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return stream_settings(self.spec, self.grouping.keys if self.grouping else ())

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.grouping.labels.values) if self.grouping else 1

    def inputs(self, stack: Stack) -> dict[str, Sample | BlockedSample]:
        """Return a stack's sample and any background, by the names of the arguments."""
        noise = {"background": self.background} if self.background else {}
        return {"X": stack.sample, **noise}

    @property
    def samples(self) -> dict[str, Sample | BlockedSample]:
        """The ``inputs`` of a table without groups."""
        return self.inputs(self.stacks[0]) if self.stacks else {}

    @property
    def all_samples(self) -> list[Any]:
        """The sample of each stack, and that of any background."""
        return [
            *(stack.sample for stack in self.stacks),
            *filter(None, [self.background]),
        ]

    @property
    def has_enough(self) -> bool:
        """Whether there are results. Among groups, those with too few rows get NaN."""
        if self.grouping:
            return bool(self.stacks)
        return all(sample.is_usable.all() for sample in self.all_samples)

    @property
    def n_seen(self) -> float:
        """The observations of all samples, in each of their columns."""
        return sum(float(sample.n_seen.sum()) for sample in self.all_samples)

    @property
    def is_in_range(self) -> bool:
        """Whether it is certain that no result will be refused."""
        return self.has_enough and all(
            isinstance(each, Sample) and each.is_in_range for each in self.all_samples
        )

    def need(self, rows: NewRows | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add some rows."""
        spec = self.spec
        if isinstance(rows, UngroupedRows):
            need = sample_need(spec, n_threads, self._n_rows_to_hold(rows))
            n_bytes = len(rows.data) * need.n_bytes
            return need._replace(n_bytes=n_bytes, shape=rows.data["X"].shape)
        need = sample_need(spec, n_threads)
        if not self.grouping or need.n_bytes > 2**40:
            return need
        n_groups = self.n_groups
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

    def update(self, rows: NewRows, threads: Threads) -> "CumulantState":
        """Return the state after some rows, or refuse their values."""
        if isinstance(rows, UngroupedRows):
            found = {
                name: self._so_far(name).update(chunks, threads)
                for name, chunks in rows.data.items()
            }
            stacks = [Stack(_ONLY_GROUP, found["X"])]
            state = CumulantState(
                self.spec, stacks, None, found.get("background", self.background)
            )
            state._refuse_large_values()
            return state
        were_importance = any(each.has_importance_weights for each in self.all_samples)
        if isinstance(rows, LazyGroupedRows):
            from .._data.dask_chunks import reduce_pieces

            step = partial(_from_partition, self.spec, rows.own_keys)
            new = reduce_pieces(
                rows.collection, step, CumulantState.merge, threads, _TITLE
            )
        else:
            with threads.progress(_TITLE, int(rows.groups.edges[-1])):
                new = _from_groups(self.spec, rows, threads, were_importance)
        with renumbered(rows.grouping.channels):
            new._refuse_large_values()
        return self.merge(new)

    def merge(
        self, other: "CumulantState", threads: Threads | None = None
    ) -> "CumulantState":
        """Return the state of two shards."""
        grouping, later = self.grouping, other.stacks
        if grouping and other.grouping:
            labels, numbers = grouping.labels.merge(other.grouping.labels)
            grouping = replace(grouping, labels=labels)
            stacks = merge_stacks(
                self.stacks, [stack.renumbered(numbers) for stack in later]
            )
        else:
            stacks = [self.stacks[0].merge(later[0])]
        noise: Any = self.background or other.background
        if self.background and other.background:
            noise = noise.merge(other.background)
        return CumulantState(self.spec, stacks, grouping, noise)

    def projected(self, matrix: Array, spec: Spec) -> "CumulantState":
        """Return the state of ``matrix @ x``, given the whole tensors of x."""
        stacks = [
            Stack(stack.members, projected(stack.sample, matrix, spec))
            for stack in self.stacks
        ]
        noise = None
        if isinstance(self.background, Sample):
            noise = projected(self.background, matrix, spec_for("background", spec))
        grouping = self.grouping and self.grouping.after_outputs(len(matrix))
        return CumulantState(spec, stacks, grouping, noise)

    def _so_far(self, name: str) -> Sample | BlockedSample:
        if sample := self.samples.get(name):
            return sample
        spec = spec_for(name, self.spec)
        if not spec.block_size:
            return Sample.empty(spec)
        if spec.block_size < (needed := cached_plan(spec).min_block_size):
            raise ValueError(
                f"block_size={spec.block_size} is too small: the estimator for {name} "
                f"needs at least {needed} rows."
            )
        return BlockedSample.empty(spec)

    def _refuse_large_values(self) -> None:
        """Refuse what a result would, if there is none yet to meet it."""
        if not all(sample.is_usable.all() for sample in self.all_samples):
            for sample in self.all_samples:
                sample.refuse_large_values()

    def _n_rows_to_hold(self, rows: UngroupedRows) -> float:
        """Return the rows that a block could be made of."""
        chunks = rows.data["X"]
        if chunks.is_lazy or not self.spec.block_size:
            return np.inf
        weights = chunks.table.weights
        n_new = chunks.shape[0] if weights is None else weights.sum(dtype=float)
        before = self.samples.get("X")
        return n_new + (
            before.remainder.shape[1] if isinstance(before, BlockedSample) else 0
        )


def _from_groups(
    spec: Spec, rows: GroupedRows, threads: Threads, were_importance: bool = False
) -> CumulantState:
    own = spec.for_weights(rows.table.weights, were_importance=were_importance)
    stacks = accumulate_groups(cached_plan(spec), own, rows.table, rows.groups, threads)
    return CumulantState(spec, stacks, rows.grouping)


@np.errstate(all="ignore")
def _from_partition(spec: Spec, keys: GroupKeys, partition: Any) -> CumulantState:
    rows = GroupedRows.from_split(split(partition, keys, warns=False), keys, spec)
    return _from_groups(spec, rows, Threads())
