"""An accumulator for each group of a table's rows, and many of them side by side."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.entry import LocalChunks
from .._data.groups import Groups
from .._data.table import Table, require_real
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._moments.windows import cut_moments
from .._util.arrays import SLAB, Array
from .._util.cuts import Cuts, Which, spaced
from .._util.threads import Threads
from .accumulator import Accumulator
from .adding import with_rows
from .plan import Plan, cached_plan
from .spec import Spec


class Stack(NamedTuple):
    """One accumulator whose columns are those of several groups, group after group."""

    members: list[int]
    accumulator: Accumulator


def _run_cuts(lengths: Array, starts: Array, n_runs: Array) -> Cuts:
    """Cut each group into its runs, as a fit on that group alone would."""
    ranks = spaced(np.zeros_like(n_runs), n_runs, 1)
    lengths = lengths.repeat(n_runs)
    counts = n_runs.repeat(n_runs)
    firsts = lengths * ranks // counts
    return Cuts(
        starts.repeat(n_runs) + firsts, lengths * (ranks + 1) // counts - firsts
    )


def _all_at_once(
    plan: Plan, table: Table, groups: Groups, threads: Threads
) -> list[Accumulator]:
    """Gather the runs of all groups as the windows of one table."""
    (part,) = plan.parts
    lengths = np.diff(groups.edges)
    n_runs = np.minimum(lengths, plan.spec.n_runs)
    cuts = _run_cuts(lengths, groups.edges[:-1], n_runs)
    sums = np.empty((*part.shape, len(cuts.starts)))
    centres = np.empty((*part.columns.shape, len(cuts.starts)))

    def gather(which: Which) -> None:
        with Scratch() as scratch:
            data, inside = table.read_cuts(cuts.take(which))
            (state,) = cut_moments(plan.parts, data, inside, scratch, omit=False)
        sums[..., which] = state.sums
        centres[..., which] = state.centre

    threads.map(gather, cuts.batches(SLAB // 2 // table.shape[1]))
    waiting = np.empty((table.shape[1], 0))
    sizes = cuts.lengths[None].astype(float)
    stops = n_runs.cumsum().tolist()
    return [
        Accumulator(
            plan,
            [Moments(part.layout, centres[..., own], sums[..., own])],
            sizes[:, own],
            waiting,
        )
        for own in map(slice, [0, *stops], stops)
    ]


def gather_groups(
    spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Accumulator]:
    """Return the accumulator of each group, as if its rows had been fitted alone."""
    require_real(table, "ComplexCumulantEstimator")
    has_nan = table.check_policy(spec.nan_policy, threads)
    if groups.order is not None:
        table = table.reordered(groups.order)
    is_plain = (
        table.weights is None
        and spec.weights != "importance"
        and not spec.independent_rows
    )
    if is_plain and not (has_nan and spec.nan_policy == "omit"):
        return _all_at_once(cached_plan(spec), table, groups, threads)
    empty = Accumulator.empty(spec)
    return [
        with_rows(empty, LocalChunks(table.within(start, stop)), threads)
        for start, stop in zip(groups.edges[:-1], groups.edges[1:], strict=True)
    ]


def _side_by_side(accumulators: list[Accumulator]) -> Accumulator:
    first = accumulators[0]
    n_columns = first.spec.n_columns
    count = len(accumulators) * n_columns
    declared = [
        at + c for at in range(0, count, n_columns) for c in first.spec.zero_mean
    ]
    plan = cached_plan(replace(first.spec, n_columns=count, zero_mean=tuple(declared)))

    def joined(arrays: list[Array]) -> Array:
        """Join (1 or columns, runs) to (all columns, runs)."""
        stacked = np.array(arrays)
        return stacked.repeat(n_columns // stacked.shape[1], axis=1).reshape(count, -1)

    states = [each.moments[0] for each in accumulators]
    moments = Moments(
        plan.parts[0].layout,
        np.concatenate([state.centre for state in states], axis=1),
        np.concatenate([state.sums for state in states], axis=1),
    )
    squares = [each.squares for each in accumulators if each.squares is not None]
    return Accumulator(
        plan,
        [moments],
        joined([each.sizes for each in accumulators]),
        np.empty((count, 0)),
        is_dealt=first.is_dealt,
        squares=joined(squares) if squares else None,
    )


def stacks(accumulators: dict[int, Accumulator]) -> list[Stack]:
    """Put groups side by side wherever that changes none of their results."""
    alike = defaultdict(list)
    for at, each in accumulators.items():
        is_own = each.spec.entries == "diagonal" and each.sizes.all()
        kind = (each.sizes.shape, each.is_dealt, each.squares is None)
        alike[kind if is_own else at].append(at)
    return [
        Stack(
            members,
            _side_by_side([accumulators[at] for at in members])
            if members[1:]
            else accumulators[members[0]],
        )
        for members in alike.values()
    ]
