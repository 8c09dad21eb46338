"""Accumulate the samples of all groups of a table, each as if it were alone."""

from dataclasses import replace

import numpy as np

from ..._data.groups import Groups
from ..._data.table import Table, require_real
from ..._moments.labelled import LabelledSums, Labelling
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments
from ..._util.arrays import SLAB, Array, ceil_divide, is_finite, spans
from ..._util.threads import Threads
from ..formulas.plan import Plan, cached_plan
from ..spec import Omission, Spec
from .assignment import count_runs, even_ranks
from .diagnostic_sums import WeightSums
from .groups import Stack, size_class
from .observations import Observations, has_gaps, is_no_selection
from .random_assignment import RandomAssignment
from .run_choice import assign_runs
from .run_labels import with_labels
from .runs import Runs
from .sample import Sample

# Fewer values are summed before a thread has started.
_VALUES_FOR_THREADS = SLAB // 4
# Each thread reads whole rows for its columns, so more of them would only copy more.
_MOST_READERS = 4
# In place of a size class: the runs are random, and so always as many.
_RANDOM = 0


def accumulate_groups(
    spec: Spec, table: Table, groups: Groups, threads: Threads
) -> list[Stack]:
    """Return the stacks of a table's groups, or refuse its values."""
    require_real(table, "ComplexCumulantEstimator")
    plan = cached_plan(spec)
    kinds = _kinds(spec, table, groups)
    # A kernel sums the powers of single columns without sorting their rows.
    sums_by_label = spec.entries == "diagonal" and table.weights is None
    stacks = []
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        own = groups.only(members)
        if sums_by_label and own.codes is not None:
            stack = Stack(members, _by_label(plan, table, own, threads))
        else:
            stack = _sorted(plan, table, own, members, threads)
        # The sums show any bad value, so that good data needs no pass of its own.
        if not is_finite(stack.sample.moments[0].sums):
            table.check_policy(spec.nan_policy, threads)
        stacks.append(stack)
    return stacks


def _kinds(spec: Spec, table: Table, groups: Groups) -> Array:
    """Tell for each group which stack it belongs in."""
    kinds = size_class(np.minimum(np.diff(groups.edges), spec.n_runs))
    if spec.independent_rows:
        kinds[:] = _RANDOM
    elif table.weights is not None and not spec.has_importance_weights:
        codes = groups.row_codes()[is_no_selection(table.weights)]
        kinds[codes[codes >= 0]] = _RANDOM
    return kinds


def _sorted(
    plan: Plan, table: Table, groups: Groups, members: Array, threads: Threads
) -> Stack:
    """Bring the rows of each group together, and accumulate them as any others."""
    if groups.order is not None:
        table = table.reordered(groups.order).copied(threads)
    observations = Observations.from_table(plan.spec, table, groups.edges)
    assignment = assign_runs(plan.spec, observations, 0, threads)
    sample = Sample.from_assignment(plan, assignment, threads)
    return Stack(members, sample, WeightSums.from_observations(plan.spec, observations))


def _by_label(plan: Plan, table: Table, groups: Groups, threads: Threads) -> Sample:
    """Accumulate interleaved rows where they lie, into the runs of ``assign_runs``."""
    spec = plan.spec
    omit = spec.omission is Omission.BY_COLUMN and has_gaps(table)
    n_groups = len(groups.edges) - 1
    if spec.independent_rows:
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
    runs = Runs(sizes, is_random=spec.independent_rows)
    if spec.has_importance_weights:
        runs = replace(runs, squares=sizes, units=np.ones(n_groups))
    if table.row_labels and not runs.is_random:
        assert groups.order is not None
        in_order = table.reordered(groups.order)
        runs = with_labels(
            runs, Observations.from_table(spec, in_order, groups.edges), threads
        )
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

    def accumulate(columns: slice) -> Moments:
        own = labelling.for_columns(columns)
        sums = LabelledSums(layout, columns.stop - columns.start, own, omit=omit)
        for slab in table.slabs():
            sums.add(table.read(slab)[columns], slab)
            # One thread reports the progress for all.
            threads.advance(0 if columns.start else slab.stop - slab.start)
        return sums.moments

    is_large = n_rows * n_columns > _VALUES_FOR_THREADS
    n_shares = min(threads.n_threads, _MOST_READERS) if is_large else 1
    states = threads.map(accumulate, spans(n_columns, ceil_divide(n_columns, n_shares)))
    centre = np.concatenate([state.centre for state in states], axis=1)
    sums = np.empty((layout.size, *centre.shape[1:]))
    np.concatenate([state.sums for state in states], axis=1, out=sums)
    return Moments(layout, centre, sums)
