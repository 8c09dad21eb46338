"""Gather the sums of many groups from one table."""

import numpy as np

from .._data.entry import LocalChunks
from .._data.groups import Groups
from .._data.table import Table, require_real
from .._moments.box import Box
from .._moments.labelled import LabelledSums, number_windows
from .._moments.state import Moments
from .._util.arrays import SLAB, Array, ceil_divide, spans
from .._util.cuts import Cuts, spaced
from .._util.threads import Threads
from .accumulator import Accumulator
from .adding import with_rows
from .gather import gather_windows
from .groups import Stack, declared_means, for_columns, restacked
from .plan import cached_plan
from .run_moments import RunMoments
from .spec import Spec

# Each thread reads whole rows for its columns, so more of them would only copy more.
_MOST_READERS = 4


def gather_groups(
    spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Stack]:
    """Return the sums of each group, as if its rows had been fitted alone."""
    require_real(table, "ComplexCumulantEstimator")
    if len(groups.edges) == 1:
        table.check_policy(spec.nan_policy)
        return []
    has_gaps = spec.nan_policy == "omit" and table.check_policy("omit", threads)
    is_plain = table.weights is None and not (has_gaps or spec.independent_rows)
    if is_plain and spec.entries == "diagonal":
        return _all_at_once(spec, table, groups, threads)
    if spec.nan_policy != "omit":
        # Later, a bad value's row would be counted within its group.
        table.check_policy(spec.nan_policy, threads)
    if groups.order is not None:
        table = table.reordered(groups.order)
    empty = Accumulator.empty(spec)
    quiet = Threads(threads.n_threads)
    stacks = []
    series = Cuts.between(groups.edges)
    for number, (start, length) in enumerate(zip(*series, strict=True)):
        rows = LocalChunks(table.within(start, start + length))
        stacks.append(Stack(np.array([number]), {"X": with_rows(empty, rows, quiet)}))
        threads.advance(int(length))
    return restacked(stacks)


def _all_at_once(
    spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Stack]:
    """Gather the runs of all groups as the windows of one table."""
    (part,) = cached_plan(spec).parts
    assert isinstance(part.layout, Box)
    n_rows = np.diff(groups.edges)
    n_runs = np.minimum(n_rows, spec.n_runs)
    first_runs = n_runs.cumsum() - n_runs
    # As in ``even_edges``, run r of a group ends at (r + 1) rows // runs.
    ranks = spaced(np.ones_like(n_runs), n_runs, 1)
    ends = ranks * n_rows.repeat(n_runs) // n_runs.repeat(n_runs)
    runs = Cuts.between(np.r_[0, groups.edges[:-1].repeat(n_runs) + ends])
    if groups.codes is None:
        states = [gather_windows(part, table, runs, threads)]
    else:
        windows = number_windows(groups.codes, first_runs, runs.lengths)
        states = _interleaved(part.layout, table, windows, len(ends), threads)
    # The sums show any bad value, so that good data needs no pass of its own.
    if not all(np.isfinite(state.sums[-1]).all() for state in states):
        table.check_policy(spec.nan_policy, threads)
    stacks = []
    for count in np.unique(n_runs).tolist():
        members = np.flatnonzero(n_runs == count)
        own_runs = first_runs[members, None] + np.arange(count)
        found = _stacked(spec, states, own_runs, runs.lengths)
        stacks.append(Stack(members, {"X": found}))
    return stacks


def _interleaved(
    layout: Box, table: Table, windows: Array, n_windows: int, threads: Threads
) -> list[Moments]:
    """Find the mean of each window in one pass, and its sums in a second.

    Each thread takes some of the columns, and returns a state of those.
    """
    n_rows, n_columns = table.shape
    is_large = n_rows * n_columns > SLAB // 4
    n_shares = min(threads.n_threads, _MOST_READERS) if is_large else 1

    def summed(columns: slice, box: Box, centre: Array | None) -> Moments:
        sums = LabelledSums(box, (columns.stop - columns.start, n_windows), centre)
        for slab in table.slabs():
            data = table.read(slab)[columns]
            sums.add(data, windows[slab])
            threads.advance(data.size // n_columns // 2)
        return sums.moments

    def of_columns(columns: slice) -> Moments:
        means = summed(columns, Box((1, 0), is_complex=False), None).means
        return summed(columns, layout, means[0])

    return threads.map(of_columns, spans(n_columns, ceil_divide(n_columns, n_shares)))


def _stacked(
    spec: Spec, states: list[Moments], runs: Array, lengths: Array
) -> Accumulator:
    """Make columns of the groups whose runs are the windows (groups, runs)."""
    n_groups, n_runs = runs.shape

    def by_group(array: Array) -> Array:
        """Turn (..., columns, windows) into (..., groups, columns, runs)."""
        own = array if runs.size == len(lengths) else array[..., runs]
        return own.reshape(*array.shape[:2], n_groups, n_runs).swapaxes(1, 2)

    def joined(arrays: list[Array]) -> Array:
        out = np.empty((len(arrays[0]), n_groups, spec.n_columns, n_runs))
        np.concatenate([*map(by_group, arrays)], axis=2, out=out)
        return out.reshape(len(out), -1, n_runs)

    plan = cached_plan(for_columns(spec, np.tile(declared_means(spec), n_groups)))
    centre = joined([state.centre for state in states])
    sums = joined([state.sums for state in states])
    sizes = lengths[runs].astype(float).repeat(spec.n_columns, axis=0)
    moments = Moments(states[0].layout, centre, sums)
    return Accumulator.of(RunMoments.unweighted(plan, [moments], sizes))
