"""Gather the sums of many groups from one table."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data.entry import LocalChunks
from ..._data.groups import Groups
from ..._data.table import Table, require_real
from ..._moments.labelled import Labelling
from ..._moments.state import Moments
from ..._util.arrays import Array, is_finite
from ..._util.cuts import Cuts, spaced
from ..._util.threads import Threads
from ..formulas.plan import cached_plan
from ..spec import Spec
from .accumulate import LONG_RUN
from .adding import with_rows
from .gather_windows import LabelledTable, gather_windows
from .groups import Stack, declared_means, for_columns, restacked
from .run_moments import RunMoments
from .runs import Dealt, InOrder, RunPolicy
from .sample import Accumulator


@dataclass(frozen=True, eq=False)
class _AllRuns:
    """The runs of one group after the other, as windows."""

    #: Each holds some of the columns.
    states: list[Moments]
    #: How many runs each group has.
    n_runs: Array
    policy: RunPolicy

    def stacks(self, spec: Spec, wanted: Array) -> list[Stack]:
        """Make columns of some groups, in a stack for each kind of them."""
        first_runs = self.n_runs.cumsum() - self.n_runs
        is_used = np.any([state.counts.any(axis=0) for state in self.states], axis=0)
        stacks = []
        for count in np.unique(self.n_runs[wanted]).tolist():
            members = wanted[self.n_runs[wanted] == count]
            runs = first_runs[members, None] + np.arange(count)
            for alike in _equal_rows(is_used[runs]):
                found = self._side_by_side(spec, runs[alike])
                stacks.append(Stack(members[alike], {"X": found}))
        return stacks

    def _side_by_side(self, spec: Spec, runs: Array) -> Accumulator:
        """Return the accumulator of the groups whose runs are (groups, runs)."""
        n_groups, n_runs = runs.shape

        def by_group(array: Array) -> Array:
            """Turn (..., columns, windows) into (..., groups, columns, runs)."""
            own = array if runs.size == array.shape[-1] else array[..., runs]
            return own.reshape(*array.shape[:2], n_groups, n_runs).swapaxes(1, 2)

        def joined(arrays: list[Array]) -> Array:
            out = np.empty((len(arrays[0]), n_groups, spec.n_columns, n_runs))
            np.concatenate([*map(by_group, arrays)], axis=2, out=out)
            return out.reshape(len(out), -1, n_runs)

        plan = cached_plan(for_columns(spec, np.tile(declared_means(spec), n_groups)))
        centre = joined([state.centre for state in self.states])
        sums = joined([state.sums for state in self.states])
        state = Moments(self.states[0].layout, centre, sums)
        found = RunMoments.unweighted(plan, [state], state.counts)
        return Accumulator.of(replace(found, policy=self.policy))


def _equal_rows(is_used: Array) -> list[Array]:
    """Sort groups by the runs that hold rows, since those are what resamples draw."""
    if is_used.all():
        return [np.arange(len(is_used))]
    _, kinds = np.unique(np.packbits(is_used, axis=1), axis=0, return_inverse=True)
    kinds = kinds.ravel()
    return np.split(kinds.argsort(kind="stable"), np.bincount(kinds).cumsum()[:-1])


def gather_groups(
    spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Stack]:
    """Return the sums of each group, as if its rows had been fitted alone."""
    require_real(table, "ComplexCumulantEstimator")
    omits = spec.nan_policy == "omit"
    has_gaps = omits and table.check_policy("omit", threads)
    is_apart = _needs_own_fit(spec, table, np.diff(groups.edges), has_gaps=has_gaps)
    if is_apart.all():
        if not omits:
            # Later, a bad value's row would be counted within its group.
            table.check_policy(spec.nan_policy, threads)
        return _one_by_one(spec, table, groups, np.flatnonzero(is_apart), threads)
    gather_all = _dealt if spec.independent_rows else _in_order
    found = gather_all(spec, LabelledTable(table, has_gaps, threads), groups)
    # The sums show any bad value, so that good data needs no pass of its own.
    if not all(is_finite(state.sums[-1]) for state in found.states):
        table.check_policy(spec.nan_policy, threads)
    apart = _one_by_one(spec, table, groups, np.flatnonzero(is_apart), threads.quiet())
    stacks = found.stacks(spec, np.flatnonzero(~is_apart))
    return restacked(stacks + apart) if apart else stacks


def _needs_own_fit(spec: Spec, table: Table, n_rows: Array, *, has_gaps: bool) -> Array:
    """Tell which groups of so many rows cannot be gathered along with the others."""
    if spec.entries != "diagonal" or table.weights is not None:
        return np.ones(len(n_rows), bool)
    # How a long group is cut depends on where its gaps lie, which ``gather`` finds out.
    is_long = n_rows >= LONG_RUN * spec.n_runs
    return is_long & (has_gaps and not spec.independent_rows)


def _one_by_one(
    spec: Spec, table: Table, groups: Groups, wanted: Array, threads: Threads
) -> list[Stack]:
    if not len(wanted):
        return []
    if groups.order is not None:
        table = table.reordered(groups.order)
    empty = Accumulator.empty(spec)
    quiet = threads.quiet()
    stacks = []
    for number in wanted:
        start, stop = groups.edges[number : number + 2]
        rows = LocalChunks(table.within(start, stop))
        stacks.append(Stack(np.array([number]), {"X": with_rows(empty, rows, quiet)}))
        threads.advance(int(stop - start))
    return restacked(stacks)


def _in_order(spec: Spec, labelled: LabelledTable, groups: Groups) -> _AllRuns:
    """Gather runs that hold equal numbers of a column's values in a group."""
    counts = np.diff(groups.edges)[None]
    if labelled.omit:
        counts = labelled.counts(groups.row_codes(), counts.shape[1])
    n_runs = counts.max(axis=0).clip(1, spec.n_runs)
    # As in ``even_edges``, run r of a group starts at r * values // runs.
    ranks = spaced(np.zeros_like(n_runs), n_runs, 1)
    n_values = counts.repeat(n_runs, axis=1)
    divisors = n_runs.repeat(n_runs)
    lengths = (ranks + 1) * n_values // divisors - ranks * n_values // divisors
    if groups.codes is None and not labelled.omit:
        cuts = Cuts.between(np.r_[0, lengths.cumsum()])
        (part,) = cached_plan(spec).parts
        states = [gather_windows(part, labelled.table, cuts, labelled.threads)]
    else:
        labelling = Labelling(groups.row_codes(), n_runs.cumsum() - n_runs, lengths)
        states = labelled.moments(cached_plan(spec).box, labelling)
    return _AllRuns(states, n_runs, InOrder())


def _dealt(spec: Spec, labelled: LabelledTable, groups: Groups) -> _AllRuns:
    """Gather runs into which the rows of each group fall at random."""
    policy = Dealt()
    n_rows = np.diff(groups.edges).tolist()
    deals = {count: policy.runs_of_rows(spec, count) for count in set(n_rows)}
    arranged = np.concatenate([deals[count] for count in n_rows])
    arranged += spec.n_runs * np.arange(len(n_rows)).repeat(n_rows)
    windows = np.full(labelled.table.shape[0], -1)
    windows[groups.rows(np.arange(len(arranged)))] = arranged
    labelling = Labelling.one_window_each(windows, spec.n_runs * len(n_rows))
    states = labelled.moments(cached_plan(spec).box, labelling)
    return _AllRuns(states, np.full(len(n_rows), spec.n_runs), policy)
