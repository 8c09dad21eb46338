"""Gather the moments of a long table, a slab of rows at a time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._data.table import Table
from .._moments.centre import find_centre, probe_rows
from .._moments.kernels import add_cut_sums, add_sums
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._native import note_work
from .._util.arrays import SLAB, Array, ceil_divide, spans
from .._util.cuts import Cuts
from .._util.threads import Threads
from .plan import Plan
from .runs import (
    Piece,
    cut_at,
    cut_by_squares,
    deal_counts,
    deal_rows,
    observations,
    squared_weights,
)
from .spec import Spec

# Moving a sum of a wide tensor to the exact mean costs as much as reading so many
# values, in a pass that finds that mean beforehand.
_COST_OF_MOVING = 30
# A tensor with fewer sums than this for each column is cheap to move in any case.
_FEW_SUMS = 200
# Ctrl-C is noticed between slabs. So many products take a tenth of a second or so.
_PRODUCTS_IN_SLAB = 1 << 31
# The kernels work on tiles of so many rows.
_FEWEST_ROWS = 256
# A run of so many rows has 32 probes, enough to see whether gaps are few in it.
_LONG_RUN = 1024
# Below so many products, starting a thread takes longer than the work that it does.
_PRODUCTS_FOR_THREADS = 16 * SLAB


class Gathered(NamedTuple):
    """The moments of each run about its own centre, and the runs' sizes."""

    #: For each part of the plan, with a window for each run.
    moments: list[Moments]
    #: The observations in each run, (1 or columns, runs).
    sizes: Array
    #: The sums of their squared weights, if they have any.
    squares: Array | None = None


#: Says into how many runs so many observations are cut.
CountRuns = Callable[[float], int]
#: Adds a slab's rows to the sums of each part, (sums, groups, runs).
_AddSlab = Callable[[int, list[Array], Scratch], None]


def _slabs(plan: Plan, table: Table, n_threads: int) -> list[slice]:
    """Cut the rows so that every thread gets the same number of slabs."""
    n_rows, n_columns = table.shape
    chunk = max(part.layout.min_chunk for part in plan.parts)
    step = max(chunk, SLAB // n_columns)
    step = min(step, max(_FEWEST_ROWS, _PRODUCTS_IN_SLAB // plan.n_sums))
    count = ceil_divide(n_rows, step)
    if count > 1 or n_rows * plan.n_sums > _PRODUCTS_FOR_THREADS:
        count = ceil_divide(count, n_threads) * n_threads
    return spans(n_rows, ceil_divide(n_rows, max(1, count))) or [slice(0, 0)]


def _total_weight(data: Array, weights: Array | None) -> Array:
    """Return the weight of some rows (columns, rows), as (1 or columns,)."""
    return np.full(1, data.shape[1]) if weights is None else weights.sum(axis=1)


def _sum_slabs(
    plan: Plan, slabs: list[slice], centre: Array, add_slab: _AddSlab, threads: Threads
) -> list[Moments]:
    """Give each thread a fixed share of the slabs, so that a fit can be repeated."""
    n_runs = centre.shape[1]

    def add_share(share: slice) -> list[Array]:
        # Runs come first in memory, so that each is contiguous for the kernels.
        sums = [
            np.zeros((n_runs, *part.shape), part.layout.dtype).transpose(1, 2, 0)
            for part in plan.parts
        ]
        with Scratch() as scratch:
            for at in range(share.start, share.stop):
                add_slab(at, sums, scratch)
                threads.advance(slabs[at].stop - slabs[at].start)
        return sums

    shares = spans(len(slabs), ceil_divide(len(slabs), threads.n_threads))
    totals, *others = threads.map(add_share, shares)
    for other in others:
        for total, more in zip(totals, other, strict=True):
            total += more
    return [
        Moments(part.layout, part.pick(centre), np.ascontiguousarray(sums))
        for part, sums in zip(plan.parts, totals, strict=True)
    ]


def _probed_centres(table: Table, edges: Array, *, omit: bool) -> Array | None:
    """Return a centre (columns, runs) from a few rows of each run.

    Returns None if most of those rows are missing in some column.
    """
    n_rows, n_columns = table.shape
    n_runs = len(edges) - 1
    if n_runs == 1 and n_rows * n_columns <= SLAB // 128:
        probes = table.read(slice(None))[:, None]
    else:
        rows = edges[:-1, None] + probe_rows(n_rows // n_runs)
        probes = table.read(rows.ravel()).reshape(n_columns, *rows.shape)
    if not omit:
        return find_centre(probes)
    is_present = probes == probes
    if (is_present.mean(axis=-1) < 0.5).any():
        return None
    return find_centre(probes, is_present)


def _gather_cuts(
    plan: Plan, table: Table, edges: Array, centre: Array, threads: Threads
) -> Gathered:
    """Gather runs that are the same rows in every column, each counted once."""
    slabs = _slabs(plan, table, threads.n_threads)
    omit = table.omit is not None

    def add_slab(at: int, sums: list[Array], scratch: Scratch) -> None:
        data = table.read(slabs[at])
        inside = np.minimum(np.maximum(edges - slabs[at].start, 0), data.shape[1])
        cuts = Cuts.between(inside)
        for part, own_sums in zip(plan.parts, sums, strict=True):
            add_cut_sums(own_sums, part, data, centre, cuts, scratch, omit=omit)

    moments = _sum_slabs(plan, slabs, centre, add_slab, threads)
    if omit:
        return Gathered(moments, moments[0].counts.copy())
    return Gathered(moments, Cuts.between(edges).lengths[None].astype(float))


def _exact_centres(
    pieces: Callable[[int], Iterator[Piece]], shape: tuple[int, ...], threads: Threads
) -> Array:
    """Return the mean (columns, runs). ``shape`` is (columns, runs, slabs)."""

    def slab_means(slab: int) -> list[tuple[int, Array, Array]]:
        return [
            (
                run,
                find_centre(data, weights),
                _total_weight(data, None if weights is None else np.abs(weights)),
            )
            for run, data, weights in pieces(slab)
            if data.shape[1]
        ]

    found = threads.map(slab_means, range(shape[2]))
    is_complex = any(np.iscomplexobj(mean) for means in found for _, mean, _ in means)
    centres = np.zeros(shape, complex if is_complex else float)
    totals = np.zeros(shape)
    for slab, means in enumerate(found):
        for run, mean, total in means:
            centres[:, run, slab] = mean
            totals[:, run, slab] = total
    return find_centre(centres, totals)


def _cut_into_runs(
    spec: Spec,
    table: Table,
    slabs: list[slice],
    count_runs: CountRuns,
    threads: Threads,
) -> tuple[int, Callable[[int], Iterator[Piece]]]:
    """Return the number of runs, and what yields each run's share of a slab.

    Runs hold equal numbers of observations or, with importance weights, equal shares of
    the squared weights.
    """

    def measure(slab: slice) -> tuple[Array, float]:
        data, weights = table.sample(slab)
        squares = squared_weights(weights, data.shape[1]).sum()
        return _total_weight(data, observations(spec, weights)), squares

    counts = np.array([[slab.stop - slab.start for slab in slabs]], float)
    squares = counts
    if spec.has_runs and not table.is_plain:
        found = threads.map(measure, slabs)
        counts = np.stack(np.broadcast_arrays(*(count for count, _ in found)), axis=1)
        squares = np.array([[own for _, own in found]])
    n_runs = count_runs(counts.sum(axis=1).max())
    by_squares = spec.weights == "importance" and table.weights is not None
    amounts = squares if by_squares else counts
    before = amounts.cumsum(axis=1) - amounts
    edges = amounts.sum(axis=1, keepdims=True) * np.arange(n_runs + 1.0) / n_runs
    edges = edges if by_squares else np.floor(edges)
    edges[:, -1] = np.inf

    def pieces(slab: int) -> Iterator[Piece]:
        data, weights = table.sample(slabs[slab])
        inside = edges - before[:, slab, None]
        if by_squares:
            return cut_by_squares(inside[0], data, weights)
        return cut_at(inside, data, weights, observations(spec, weights))

    return n_runs, pieces


def _gather_pieces(
    plan: Plan, table: Table, count_runs: CountRuns, threads: Threads
) -> Gathered:
    """Gather rows that have weights, or gaps, or are dealt into the runs at random."""
    spec = plan.spec
    n_rows, n_columns = table.shape
    pieces: Callable[[int], Iterator[Piece]]
    if is_dealt(spec, table):
        # The deal must not depend on the number of threads.
        slabs = spans(n_rows, SLAB // max(spec.n_runs, n_columns)) or [slice(0, 0)]
        n_runs = spec.n_runs
        has_counts = spec.weights != "importance" and table.is_histogram
        deal = deal_counts if has_counts else deal_rows

        def pieces(slab: int) -> Iterator[Piece]:
            return deal(n_runs, slab, *table.sample(slabs[slab]))
    else:
        slabs = _slabs(plan, table, threads.n_threads)
        n_runs, pieces = _cut_into_runs(spec, table, slabs, count_runs, threads)

    centre = _exact_centres(pieces, (n_columns, n_runs, len(slabs)), threads)
    sizes = np.zeros((len(slabs), n_columns if spec.omit == () else 1, n_runs))
    squares = np.zeros_like(sizes)

    def add_slab(at: int, sums: list[Array], scratch: Scratch) -> None:
        for run, data, weights in pieces(at):
            counts = observations(spec, weights)
            sizes[at, :, run] += _total_weight(data, counts)
            if weights is not None and counts is not None:
                squares[at, :, run] += counts @ squared_weights(weights, data.shape[1])
            window = slice(run, run + 1)
            rows = data[:, None]
            row_weights = None if weights is None else weights[:, None]
            for part, own_sums in zip(plan.parts, sums, strict=True):
                target = own_sums[..., window]
                add_sums(target, part, rows, centre[:, window], row_weights, scratch)

    moments = _sum_slabs(plan, slabs, centre, add_slab, threads)
    return Gathered(
        moments,
        sizes.sum(axis=0),
        None if table.weights is None else squares.sum(axis=0),
    )


def is_dealt(spec: Spec, table: Table) -> bool:
    """Tell whether a table's observations go into the runs at random."""
    if not spec.has_runs:
        return False
    return spec.independent_rows or (spec.weights == "counts" and table.is_histogram)


def _is_costly_to_move(plan: Plan, table: Table) -> bool:
    n_rows, n_columns = table.shape
    affordable = n_columns * max(_FEW_SUMS, n_rows / _COST_OF_MOVING)
    return any(part.layout.size > affordable for part in plan.parts)


def gather(
    plan: Plan, table: Table, count_runs: CountRuns, threads: Threads
) -> Gathered:
    """Return the moments of a table, in ``count_runs(observations)`` runs."""
    n_rows = table.shape[0]
    note_work(n_rows * plan.n_sums)
    n_runs = count_runs(n_rows)
    # With gaps, the runs of a column hold equal numbers of its own values. In a long
    # table whose probes find the gaps thinly spread, equal numbers of rows come close.
    is_long = n_rows >= _LONG_RUN * n_runs
    shares_rows = table.omit is None or (table.omit == () and (n_runs == 1 or is_long))
    needs_exact_mean = n_runs == 1 and _is_costly_to_move(plan, table)
    is_plain = table.weights is None and shares_rows and not is_dealt(plan.spec, table)
    if n_rows and is_plain and not needs_exact_mean:
        edges = n_rows * np.arange(n_runs + 1) // n_runs
        centre = _probed_centres(table, edges, omit=table.omit is not None)
        if centre is not None:
            return _gather_cuts(plan, table, edges, centre, threads)
    return _gather_pieces(plan, table, count_runs, threads)
