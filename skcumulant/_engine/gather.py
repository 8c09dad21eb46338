"""Gather the moments of a long table, a slab of rows at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from .._data.table import Table
from .._moments.kernels import add_sums, find_centre, probe_rows
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._util.arrays import SLAB, Array, spans
from .._util.threads import Threads
from .plan import Plan
from .runs import Piece, count_runs, cut_at, deal, observations
from .spec import Spec

# Moving a sum of a wide tensor to the exact mean costs as much as reading so many
# values, in a pass that finds that mean beforehand.
_COST_OF_MOVING = 30


def _slabs(plan: Plan, table: Table, n_threads: int) -> list[slice]:
    """Cut the rows so that every thread gets the same number of slabs."""
    n_rows, n_columns = table.shape
    chunk = max(part.layout.min_chunk for part in plan.parts)
    count = -(-n_rows // max(chunk, SLAB // n_columns))
    if count > 1 or n_rows * plan.n_sums > 32 * SLAB:
        count += -count % n_threads
    return spans(n_rows, -(-n_rows // max(1, count))) or [slice(0, 0)]


def _count(data: Array, weights: Array | None) -> Array:
    return np.full(1, data.shape[1]) if weights is None else weights.sum(axis=1)


def _exact_centres(
    pieces: Callable[[int], Iterator[Piece]], shape: tuple[int, ...], threads: Threads
) -> Array:
    """Return the mean (columns, runs). ``shape`` is (columns, runs, slabs)."""

    def survey(slab: int) -> list[tuple[int, Array, Array]]:
        return [
            (run, find_centre(data, weights), _count(data, weights))
            for run, data, weights in pieces(slab)
            if data.shape[1]
        ]

    found = threads.map(survey, range(shape[2]))
    dtype = np.result_type(float, *(c.dtype for slab in found for _, c, _ in slab[:1]))
    centres, counts = np.zeros(shape, dtype), np.zeros(shape)
    for slab, of_slab in enumerate(found):
        for run, centre, count in of_slab:
            centres[:, run, slab], counts[:, run, slab] = centre, count
    return find_centre(centres, counts)


def _probed_centres(table: Table, edges: Array) -> Array:
    """Return a centre (columns, runs) from a few rows of each run."""
    n_rows, n_columns = table.shape
    if len(edges) == 2 and n_rows * n_columns <= SLAB // 128:
        return find_centre(table.read(slice(None))[:, None])
    rows = edges[:-1, None].astype(np.intp) + probe_rows(n_rows // (len(edges) - 1))
    return find_centre(table.read(rows.ravel()).reshape(n_columns, *rows.shape))


def is_dealt(spec: Spec, table: Table) -> bool:
    """Tell whether a table's observations go into the runs at random."""
    return spec.weights == "counts" and table.is_histogram


def gather(
    plan: Plan, table: Table, threads: Threads, n_elsewhere: float
) -> tuple[list[Moments], Array]:
    """Return the moments of each run about its own centre, and the runs' sizes.

    ``n_elsewhere`` counts the rows of the same sample that are not in this table.
    """
    spec, parts, (n_rows, n_columns) = plan.spec, plan.parts, table.shape
    slabs, is_random = _slabs(plan, table, threads.n_threads), is_dealt(spec, table)
    if is_random:
        # The deal must not depend on the number of threads.
        slabs = spans(n_rows, SLAB // max(spec.n_runs, n_columns))

    def count(slab: slice) -> Array:
        data, weights = table.sample(slab)
        return _count(data, observations(spec, weights))

    counts = np.array([[slab.stop - slab.start for slab in slabs]], float)
    if spec.has_runs and not table.is_plain:
        counts = np.stack(np.broadcast_arrays(*threads.map(count, slabs)), axis=1)
    before, total = counts.cumsum(axis=1) - counts, counts.sum(axis=1, keepdims=True)
    n_runs = count_runs(spec.n_runs, total.max(), n_elsewhere) if spec.has_runs else 1
    n_runs = spec.n_runs if is_random else n_runs
    edges = (total * np.arange(n_runs + 1.0)) // n_runs
    edges[:, -1] = np.inf

    def pieces(slab: int) -> Iterator[Piece]:
        data, weights = table.sample(slabs[slab])
        if is_random:
            return deal(n_runs, slab, data, weights)
        inside = edges - before[:, slab, None]
        return cut_at(inside, data, weights, observations(spec, weights))

    is_costly_to_move = n_runs == 1 and any(
        part.layout.size > n_columns * max(200, n_rows / _COST_OF_MOVING)
        for part in parts
    )
    if n_rows and table.is_plain and not is_costly_to_move:
        centre = _probed_centres(table, edges[0])
    else:
        centre = _exact_centres(pieces, (n_columns, n_runs, len(slabs)), threads)

    def add_slabs(share: slice) -> list[Array]:
        # Runs come first here, so that each is contiguous for the kernel.
        sums = [np.zeros((n_runs, *p.shape, 1), p.layout.dtype) for p in parts]
        sizes = np.zeros((n_columns if spec.omit == () else 1, n_runs))
        with Scratch(n_rows * n_columns, len(shares)) as scratch:
            for slab in range(share.start, share.stop):
                for run, data, weights in pieces(slab):
                    sizes[:, run] += _count(data, observations(spec, weights))
                    counted = None if weights is None else weights[:, None]
                    origin = centre[:, run, None]
                    for part, of_runs in zip(parts, sums, strict=True):
                        add_sums(
                            of_runs[run], part, data[:, None], origin, counted, scratch
                        )
                threads.advance(slabs[slab].stop - slabs[slab].start)
        return [*sums, sizes]

    shares = spans(len(slabs), -(-len(slabs) // threads.n_threads))
    totals, *others = threads.map(add_slabs, shares)
    for other in others:
        for total, more in zip(totals, other, strict=True):
            total += more
    moments = [
        Moments(
            part.layout,
            part.pick(centre),
            np.ascontiguousarray(sums[..., 0].transpose(1, 2, 0)),
        )
        for part, sums in zip(parts, totals, strict=False)
    ]
    return moments, totals[-1]
