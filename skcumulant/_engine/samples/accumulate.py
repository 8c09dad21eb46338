"""Gather the moments of a long table, a slab of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._data.table import Table
from ..._moments.centre import find_centre, probe_rows
from ..._moments.kernels import add_cut_sums, add_sums
from ..._moments.layout import Scratch
from ..._moments.state import Moments
from ..._native import note_work
from ..._util.arrays import SLAB, Array, ceil_divide, spans
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..formulas.plan import Plan
from .gather_windows import gather_windows, has_power_kernel
from .pieces import Piece, observations, squared_weights, total_weight
from .run_moments import RunMoments
from .runs import CountRuns, Cutting, InOrder, RunPolicy, even_runs

# Moving a sum of a wide tensor to the exact mean costs as much as reading so many
# values, in a pass that finds that mean beforehand.
_COST_OF_MOVING = 30
# A tensor with fewer sums than this for each column is cheap to move in any case.
_FEW_SUMS = 200
# Ctrl-C is noticed between slabs. So many products take a tenth of a second or so.
_PRODUCTS_IN_SLAB = 1 << 31
# The kernels work on tiles of so many rows.
_FEWEST_ROWS = 256
#: A run of so many rows has 32 probes, enough to see whether gaps are few in it.
LONG_RUN = 1024
# Up to so many values and sums, calling a kernel costs more than copying the runs for
# it.
_SMALL_TABLE = 1 << 13
# Below so many products, starting a thread takes longer than the work that it does.
_PRODUCTS_FOR_THREADS = 16 * SLAB


#: Adds a slab's rows to the sums of each part, (sums, groups, runs).
_AddSlab = Callable[[int, list[Array], Scratch], None]


def _slabs(plan: Plan, table: Table, n_threads: int) -> list[slice]:
    """Cut the rows so that every thread gets the same number of slabs."""
    n_rows, n_columns = table.shape
    chunk = max(part.layout.min_chunk for part in plan.parts)
    step = max(chunk, SLAB // n_columns)
    step = min(step, max(_FEWEST_ROWS, _PRODUCTS_IN_SLAB // plan.n_sums))
    count = ceil_divide(n_rows, step)
    # A complex product is four real ones.
    n_products = n_rows * plan.n_sums * (4 if plan.spec.is_complex else 1)
    if count > 1 or n_products > _PRODUCTS_FOR_THREADS:
        count = ceil_divide(count, n_threads) * n_threads
    return spans(n_rows, ceil_divide(n_rows, max(1, count))) or [slice(0, 0)]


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


def _probed_centres(table: Table, runs: Cuts, *, omit: bool) -> Array | None:
    """Return a centre (columns, runs) from a few rows of each run.

    Returns None if most of those rows are missing in some column.
    """
    n_rows, n_columns = table.shape
    n_runs = len(runs.starts)
    if n_runs == 1 and n_rows * n_columns <= SLAB // 128:
        probes = table.read(slice(None))[:, None]
    else:
        rows = runs.starts[:, None] + probe_rows(n_rows // n_runs)
        probes = table.read(rows.ravel()).reshape(n_columns, *rows.shape)
    if not omit:
        return find_centre(probes)
    is_present = probes == probes
    if (is_present.mean(axis=-1) < 0.5).any():
        return None
    return find_centre(probes, is_present)


def _gather_cuts(
    plan: Plan, table: Table, runs: Cuts, centre: Array, threads: Threads
) -> RunMoments:
    """Gather runs that are the same rows in every column, each counted once."""
    slabs = _slabs(plan, table, threads.n_threads)
    omit = table.omit is not None

    def add_slab(at: int, sums: list[Array], scratch: Scratch) -> None:
        data = table.read(slabs[at])
        cuts = runs.within(slabs[at]) if slabs[1:] else runs
        for part, own_sums in zip(plan.parts, sums, strict=True):
            add_cut_sums(own_sums, part, data, centre, cuts, scratch, omit=omit)

    moments = _sum_slabs(plan, slabs, centre, add_slab, threads)
    if omit:
        return RunMoments.unweighted(plan, moments, moments[0].counts.copy())
    return RunMoments.unweighted(plan, moments, _sizes(runs))


def _sizes(runs: Cuts) -> Array:
    return runs.lengths[None].astype(float)


def _exact_centres(
    pieces: Callable[[int], Iterator[Piece]], shape: tuple[int, ...], threads: Threads
) -> Array:
    """Return the mean (columns, runs). ``shape`` is (columns, runs, slabs)."""

    def slab_means(slab: int) -> list[tuple[int, Array, Array]]:
        return [
            (
                run,
                find_centre(data, weights),
                total_weight(data, None if weights is None else np.abs(weights)),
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


def _gather_pieces(
    plan: Plan, cutting: Cutting, n_columns: int, threads: Threads
) -> RunMoments:
    """Gather rows that have weights, or gaps, or are dealt into the runs at random."""
    spec = plan.spec
    n_runs, slabs, pieces = cutting
    centre = _exact_centres(pieces, (n_columns, n_runs, len(slabs)), threads)
    sizes = np.zeros((len(slabs), n_columns if spec.omit == () else 1, n_runs))
    squares = np.zeros_like(sizes)

    def add_slab(at: int, sums: list[Array], scratch: Scratch) -> None:
        for run, data, weights in pieces(at):
            counts = observations(spec, weights)
            sizes[at, :, run] += total_weight(data, counts)
            if spec.weights == "importance":
                own = squared_weights(weights, data.shape[1])
                squares[at, :, run] += own.sum() if counts is None else counts @ own
            window = slice(run, run + 1)
            rows = data[:, None]
            row_weights = None if weights is None else weights[:, None]
            for part, own_sums in zip(plan.parts, sums, strict=True):
                target = own_sums[..., window]
                add_sums(target, part, rows, centre[:, window], row_weights, scratch)

    moments = _sum_slabs(plan, slabs, centre, add_slab, threads)
    runs = RunMoments.unweighted(plan, moments, sizes.sum(axis=0))
    if spec.weights == "importance":
        return replace(runs, squares=squares.sum(axis=0))
    return runs


def _is_costly_to_move(plan: Plan, table: Table) -> bool:
    n_rows, n_columns = table.shape
    affordable = n_columns * max(_FEW_SUMS, n_rows / _COST_OF_MOVING)
    return any(part.layout.size > affordable for part in plan.parts)


def _takes_whole_runs(plan: Plan, table: Table, n_runs: int) -> bool:
    """Tell whether runs are best gathered as windows, and not a slab at a time."""
    n_rows, n_columns = table.shape
    part, *others = plan.parts
    if others or table.omit is not None:
        return False
    if has_power_kernel(part, table):
        return n_rows // n_runs * n_columns <= SLAB
    # Any other kernel would be called once for each run, but takes all windows at once.
    return (
        n_runs > 1
        and n_rows * n_columns <= _SMALL_TABLE
        and plan.n_sums <= _SMALL_TABLE
    )


def gather(
    plan: Plan, table: Table, policy: RunPolicy, runs_for: CountRuns, threads: Threads
) -> RunMoments:
    """Return the moments of a table, in ``runs_for(observations)`` runs."""
    n_rows, n_columns = table.shape
    note_work(n_rows * plan.n_sums)
    n_runs = runs_for(n_rows)
    # With gaps, the runs of a column hold equal numbers of its own values. In a long
    # table whose probes find the gaps thinly spread, equal numbers of rows come close.
    is_long = n_rows >= LONG_RUN * n_runs
    shares_rows = table.omit is None or (table.omit == () and (n_runs == 1 or is_long))
    needs_exact_mean = n_runs == 1 and _is_costly_to_move(plan, table)
    is_plain = table.weights is None and shares_rows and isinstance(policy, InOrder)
    if n_rows and is_plain and not needs_exact_mean:
        cuts = even_runs(n_rows, n_runs)
        if _takes_whole_runs(plan, table, n_runs):
            state = gather_windows(plan.parts[0], table, cuts, threads)
            return RunMoments.unweighted(plan, [state], _sizes(cuts))
        centre = _probed_centres(table, cuts, omit=table.omit is not None)
        if centre is not None:
            return _gather_cuts(plan, table, cuts, centre, threads)
    slabs = _slabs(plan, table, threads.n_threads)
    cutting = policy.cut(plan.spec, table, slabs, runs_for, threads)
    return replace(_gather_pieces(plan, cutting, n_columns, threads), policy=policy)
