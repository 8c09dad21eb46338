"""The state and the results of a summary that has groups."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._data.containers import is_dask
from .._data.entry import as_chunks
from .._data.groups import labelled_groups, split
from .._diagnostics.dependence import Dependence
from .._diagnostics.intervals import IntervalFaults
from .._engine.accumulator import Accumulator
from .._engine.groups import Stack, gather_groups, stacks
from .._engine.intervals import Interval
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.threads import Threads
from .estimate import Estimate, Sample, as_estimate, checked_order, flat_interval

#: The accumulator of each label. Several columns of labels give tuples.
ByLabel = dict[Any, Accumulator]


def _gather_piece(
    spec: Spec,
    keys: tuple[str | int, ...],
    X: Any,
    sample_weight: Any = None,
    threads: Threads | None = None,
) -> ByLabel:
    parts = split(X, keys)
    is_signed = spec.weights == "importance"
    table = as_chunks(
        parts.data, sample_weight=sample_weight, signed_weights=is_signed
    ).table
    if not table.shape[0]:
        return {}
    groups, labels = labelled_groups(parts.labels)
    with np.errstate(all="ignore"):
        return dict(
            zip(
                labels,
                gather_groups(spec, table, groups, threads or Threads()),
                strict=True,
            )
        )


def joined(first: ByLabel, second: ByLabel) -> ByLabel:
    """Append the rows of each group to its earlier ones."""
    both = {
        label: first[label].followed_by(second[label])
        for label in first.keys() & second.keys()
    }
    return first | second | both


def gather_by_label(
    spec: Spec,
    keys: tuple[str | int, ...],
    X: Any,
    sample_weight: Any,
    threads: Threads,
) -> ByLabel:
    """Accumulate each group's rows, in one pass, where they lie."""
    if not is_dask(X):
        return _gather_piece(spec, keys, X, sample_weight, threads)
    if sample_weight is not None:
        raise ValueError(
            "With group_by, a Dask collection takes no sample_weight. Pass "
            "X.compute(), or give its partitions to partial_fit."
        )
    from .._data.dask_chunks import reduce_pieces

    return reduce_pieces(X, partial(_gather_piece, spec, keys), joined)


@dataclass(frozen=True, eq=False)
class GroupResults:
    """Computes results with a leading axis for the groups; NaN for the small ones."""

    spec: Spec
    labels: list[Any]
    accumulators: list[Accumulator]
    channel_names: list[str]
    n_jobs: int | None
    one_by_one: bool = False

    @cached_property
    def _usable(self) -> dict[int, Accumulator]:
        return {
            at: each for at, each in enumerate(self.accumulators) if each.has_enough
        }

    @cached_property
    def stacks(self) -> list[Stack]:
        """The groups that have enough rows, side by side."""
        if self.one_by_one:
            return [Stack([at], each) for at, each in self._usable.items()]
        return stacks(self._usable)

    def column_labels(self, stack: Stack) -> list[str]:
        """Name the columns of a stack."""
        return [
            f"{name} in {self.labels[at]}"
            for at in stack.members
            for name in self.channel_names
        ]

    def by_group(self, values: list[Array], n_each: int) -> Array:
        """Turn the (values, ...) of each stack into (groups, values, ...)."""
        width = max((each.shape[1:] for each in values), default=())
        out = np.full((len(self.labels), n_each, *width), np.nan)
        for stack, own in zip(self.stacks, values, strict=True):
            own = np.pad(own, [(0, 0)] + [(0, n - own.shape[1]) for n in width])
            out[stack.members] = own.reshape(len(stack.members), n_each, *width)
        return out

    def arranged(self, order: int, values: list[Array]) -> Array:
        """Give one order's flat values the shape that users see."""
        selection = self.spec.selection(order)
        return np.moveaxis(
            selection.arrange(self.by_group(values, selection.count).T), -1, 0
        )

    def means(self) -> Array:
        """Return the mean of each group and column."""
        means = self.by_group(
            [each.mean for _, each in self.stacks], self.spec.n_columns
        )
        for at, each in enumerate(self.accumulators):
            if at not in self._usable:
                means[at] = each.mean
        return means

    def effective_sizes(self) -> Array:
        """Return the effective size of each group and column."""
        sizes = [
            Dependence(each.own_columns(2)).effective_size for _, each in self.stacks
        ]
        return self.by_group(sizes, self.spec.n_columns)

    def samples(self, *, has_slow_runs: bool) -> list[Sample]:
        """Return each stack as a sample of its own."""
        return [
            Sample(
                {"X": stack.accumulator},
                self.column_labels(stack),
                has_slow_runs,
                self.n_jobs,
            )
            for stack in self.stacks
        ]

    def own_columns(self, order: int) -> "GroupResults":
        """Return the results of each column's own cumulants."""
        accumulators = [each.own_columns(order) for each in self.accumulators]
        return replace(self, spec=accumulators[0].spec, accumulators=accumulators)

    def joined_intervals(self, found: list[Interval], n_each: int) -> Interval:
        """Join the intervals of the stacks, group after group."""
        errors = self.by_group([each.errors for each in found], n_each)
        return Interval(
            value=self.by_group([each.value for each in found], n_each).ravel(),
            low=self.by_group([each.low for each in found], n_each).ravel(),
            high=self.by_group([each.high for each in found], n_each).ravel(),
            errors=errors.reshape(len(self.labels) * n_each, -1),
        )

    def estimate(
        self,
        statistic: Any,
        level: float,
        faults: IntervalFaults,
        *,
        has_slow_runs: bool,
    ) -> Estimate:
        """Return a statistic of each group. A function sees one group at a time."""
        results = replace(self, one_by_one=callable(statistic))
        found = []
        places = np.zeros((), int)
        for sample in results.samples(has_slow_runs=has_slow_runs):
            interval, places = flat_interval(sample, statistic, level, faults)
            found.append(interval)
        if not callable(statistic):
            selection = self.spec.selection(checked_order(statistic, self.spec.orders))
            places = selection.arrange(np.arange(selection.count))
        n_each = int(places.max(initial=0)) + 1
        places = np.add.outer(n_each * np.arange(len(self.labels)), places)
        return as_estimate(results.joined_intervals(found, n_each), places, n_each)
