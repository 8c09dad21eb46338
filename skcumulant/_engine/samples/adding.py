"""Add rows to an accumulator: in one run, in many, or in blocks."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table, count_samples, require_real
from ..._moments.kernels import TILE
from ..._moments.layout import Scratch
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments, central_forms
from ..._moments.windows import window_moments
from ..._util.arrays import Array, ceil_divide, is_finite, spans
from ..._util.threads import Threads
from ..formulas.plan import Plan, cached_plan
from ..ranges import OutOfRange
from ..spec import Spec
from .accumulate import gather
from .blocks import Average, BlockAverage, BlockCutter, Blocks
from .diagnostic_sums import (
    Profile,
    profile_spec,
    profiled_columns,
    profiled_table,
    weight_sums,
)
from .run_moments import RunMoments
from .runs import (
    ByChain,
    CountRuns,
    Dealt,
    InOrder,
    count_runs,
    has_no_order,
    policy_for,
)
from .sample import Accumulator

# From so many rows on, keeping every column's sums in runs costs a wide table little.
_LONG_TABLE = 2048


class Place(NamedTuple):
    """The rows before some chunks, and in all of them; 0 if those are not known."""

    n_before: float
    n_new: float

    @classmethod
    def after(cls, before: RunMoments, chunks: Chunks) -> "Place":
        """Return where some chunks lie, if they follow the rows of some runs."""
        n_new = count_samples(chunks.shape)
        n_before = before.sizes.sum(axis=1).max() if before.moments else 0.0
        return cls(n_before, 0 if isnan(n_new) else n_new)

    def n_elsewhere(self, table: Table) -> float:
        """Return the rows of the sample that are not in one of the chunks."""
        n_others = max(0, self.n_new - table.shape[0]) if table.is_plain else 0
        return self.n_before + n_others


def with_rows(before: Accumulator, chunks: Chunks, threads: Threads) -> Accumulator:
    """Add rows, or refuse their values. Tables with a third axis hold chains."""
    spec = before.spec
    if not spec.is_complex:
        require_real(chunks.table, "ComplexCumulantEstimator")
    new = chunks.reduce(
        partial(_from_table, before.plan, Place.after(before.runs, chunks)),
        Accumulator.merge,
        threads,
        title=f"Moments of {chunks.table.name}",
        start=before.blocks.waiting,
        carry=partial(_waiting_after, spec) if spec.block_size else None,
    )
    return before.merge(new)


def accumulate(spec: Spec, chunks: Chunks, threads: Threads) -> Accumulator:
    """Return the accumulator of just these rows."""
    return with_rows(Accumulator.empty(spec), chunks, threads)


def merged(first: Accumulator, second: Accumulator, threads: Threads) -> Accumulator:
    """Pool two shards. The waiting rows of both may fill one more block."""
    joined = first.merge(second)
    if not first.spec.block_size:
        return joined
    cutter = _cutter(first.spec, first.blocks.waiting)
    blocks = iter(cutter.cut(second.blocks.waiting))
    return _with_waiting(_with_blocks(joined, blocks, threads), cutter.waiting)


def _with_waiting(accumulator: Accumulator, waiting: Array) -> Accumulator:
    return replace(accumulator, blocks=replace(accumulator.blocks, waiting=waiting))


def _as_rows(spec: Spec, table: Table) -> Table:
    rows = table.as_rows()
    return rows if rows.omit == spec.omit else replace(rows, omit=spec.omit)


def _from_table(
    plan: Plan, place: Place, table: Table, threads: Threads, waiting: Array
) -> Accumulator:
    """Accumulate one chunk, given the rows that wait before it."""
    spec = plan.spec
    n_chains = table.shape[0] if len(table.shape) == 3 else 0
    table = _as_rows(spec, table)
    try:
        if spec.block_size:
            new = _in_blocks(plan, table, place, waiting, threads)
        elif spec.has_runs:
            new = Accumulator.of(_in_runs(plan, table, place, n_chains, threads))
        else:
            new = _in_one_run(plan, table, place, threads)
    except OutOfRange:
        table.check_policy(spec.nan_policy)
        raise
    # The sums show any bad value, so that good data needs no pass of its own.
    shown = [state.means for state in new.runs.moments]
    if spec.block_size:
        shown.append(new.blocks.waiting)
    if not all(map(is_finite, shown)):
        table.check_policy(spec.nan_policy)
    if table.weights is None:
        return new
    return replace(new, profile=Profile(new.profile.runs, weight_sums(table, spec)))


def _just(n_runs: int) -> CountRuns:
    return lambda n_observations: n_runs


def _in_runs(
    plan: Plan, table: Table, place: Place, n_chains: int, threads: Threads
) -> RunMoments:
    """Gather a table in runs, which end where its chains do."""
    spec = plan.spec
    n_rows = table.shape[0]
    n_elsewhere = place.n_elsewhere(table)
    unit = 1.0
    if spec.weights == "importance":
        # Later weights may outweigh all earlier ones, or be nothing beside them.
        n_elsewhere = 0
        if table.weights is not None:
            unit = float(np.abs(table.weights).max(initial=0))
            table = replace(table, weights=table.weights / np.float64(unit or 1))
    policy = policy_for(spec, table)
    runs_for: CountRuns = partial(count_runs, spec.n_runs, n_elsewhere=n_elsewhere)
    if 0 < n_chains <= spec.n_runs and n_rows and isinstance(policy, InOrder):
        in_each = min(ceil_divide(runs_for(n_rows), n_chains), n_rows // n_chains)
        runs_for = _just(in_each * n_chains)
        policy = ByChain(tuple(range(0, in_each * n_chains, in_each)))
    runs = gather(plan, table, policy, runs_for, threads)
    return replace(runs, unit=np.full((1, 1), unit), policy=policy)


def _in_one_run(
    plan: Plan, table: Table, place: Place, threads: Threads
) -> Accumulator:
    """Gather a table, and its profile from the same pass if that holds its sums."""
    spec = plan.spec
    wanted = profile_spec(spec)
    if not (wanted and _holds_profile(plan, wanted, table)):
        runs = gather(plan, table, InOrder(), _just(1), threads)
        profile = _profile(spec, table, place, threads)
        return Accumulator(runs, BlockAverage.empty(spec), profile)
    runs_for = partial(count_runs, wanted.n_runs, n_elsewhere=place.n_elsewhere(table))
    runs = gather(plan, table, InOrder(), runs_for, threads)
    (own,) = runs.moments
    box = cached_plan(wanted).box
    if own.layout.size > box.size:
        own = own.own_columns(box)
    if wanted.n_columns < spec.n_columns:
        columns = profiled_columns(spec)
        own = Moments(own.layout, own.centre[:, columns], own.sums[:, columns])
    profiled = RunMoments.unweighted(cached_plan(wanted), [own], runs.sizes)
    profile = Profile(profiled, np.zeros(3))
    return Accumulator(runs.regrouped([0]), BlockAverage.empty(spec), profile)


def _in_blocks(
    plan: Plan, table: Table, place: Place, waiting: Array, threads: Threads
) -> Accumulator:
    cutter = _cutter(plan.spec, waiting)
    empty = Accumulator.of(RunMoments.empty(plan))
    new = _with_blocks(empty, cutter.cut_all(table), threads)
    profile = _profile(plan.spec, table, place, threads)
    return replace(_with_waiting(new, cutter.waiting), profile=profile)


def _holds_profile(plan: Plan, wanted: Spec, table: Table) -> bool:
    """Tell whether a plan has the profile's sums, and runs cost it little."""
    spec = plan.spec
    if not (table.is_plain and table.shape[0]) or spec.independent_rows:
        return False
    own, *others = plan.parts
    box = own.layout
    if others or not isinstance(box, PowerSums) or box.n_columns > 1:
        return False
    # Without a compiled kernel, real runs cost more than the profile's own pass does.
    if not (box.has_kernels or box.is_complex):
        return False
    needed = cached_plan(wanted).box
    if any(held < power for held, power in zip(box.powers, needed.powers, strict=True)):
        return False
    return wanted.n_columns == spec.n_columns or table.shape[0] > _LONG_TABLE


def _profile(spec: Spec, table: Table, place: Place, threads: Threads) -> Profile:
    """Gather the profile in a pass of its own."""
    wanted = profile_spec(spec)
    if not wanted or not table.shape[0]:
        return Profile.empty()
    # Rows without an order have no memory to look for, and need no runs.
    is_dealt = has_no_order(spec, table)
    n_runs = 1 if is_dealt else wanted.n_runs
    runs_for = partial(count_runs, n_runs, n_elsewhere=place.n_elsewhere(table))
    columns = profiled_table(table, spec)
    runs = gather(cached_plan(wanted), columns, InOrder(), runs_for, threads.quiet())
    return Profile(replace(runs, policy=Dealt()) if is_dealt else runs, np.zeros(3))


def _cutter(spec: Spec, waiting: Array) -> BlockCutter:
    assert spec.block_size
    return BlockCutter(spec.block_size, waiting, by_column=spec.omit == ())


def _waiting_after(spec: Spec, table: Table, waiting: Array) -> Array:
    cutter = _cutter(spec, waiting)
    for _ in cutter.cut_all(_as_rows(spec, table)):
        pass
    return cutter.waiting


def _with_blocks(
    before: Accumulator, pieces: Iterator[Blocks], threads: Threads
) -> Accumulator:
    total = before
    while batch := list(islice(pieces, threads.n_threads)):
        for new in threads.map(partial(_from_blocks, before.plan, threads), batch):
            total = total.merge(new)
    return total


def _from_blocks(whole: Plan, threads: Threads, blocks: Blocks) -> Accumulator:
    """Estimate on each block, and gather the moments of all their rows together."""
    rows, counts = blocks
    n_columns, n_blocks, size = rows.shape
    plan = whole.block_plan
    scratch = Scratch()
    estimates = None
    means = None
    for span in spans(n_blocks, TILE // plan.n_sums):
        moments = central_forms(window_moments(plan.parts, rows[:, span], scratch))
        repeats = None if counts is None else counts[:, span]
        new_estimates = plan.evaluate(max(whole.spec.orders), moments)
        estimates = Average.joined(
            estimates, Average.from_estimates(new_estimates, repeats)
        )
        new_means = plan.evaluate("mean", moments)
        means = Average.joined(means, Average.from_estimates(new_means, repeats))
    weights = None
    sizes = np.full((1, 1), float(n_blocks * size))
    if counts is not None:
        weights = counts.repeat(size, axis=1)[:, None]
        sizes = weights.sum(axis=2)
    together = rows.reshape(n_columns, 1, -1)
    if whole.spec.omit and (missing := np.isnan(together)).any():
        # These are in columns that no entry names.
        weights = np.where(missing, 0.0, 1.0 if weights is None else weights)
    states = window_moments(whole.parts, together, scratch, weights)
    threads.advance(n_blocks * size)
    average = replace(BlockAverage.empty(whole.spec), estimates=estimates, means=means)
    return Accumulator(
        RunMoments.unweighted(whole, states, sizes), average, Profile.empty()
    )
