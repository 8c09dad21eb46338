"""Gather the moments of a long sample, a slab of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Protocol, TypeVar

import numpy as np

from .kernels import add_sums, find_centre, probe_rows, spans
from .layout import Part, Scratch
from .packed import Array
from .state import Moments

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Numbers that are read at once.
SLAB = 1 << 20
# Beyond this many monomials for each column, a pass that finds the exact mean costs
# less than moving the sums there afterwards.
_EXACT_CENTRE_FROM = 200


class Rows(Protocol):
    """A sample that can be read in pieces."""

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""

    @property
    def is_plain(self) -> bool:
        """Whether every row counts exactly once."""

    def read(self, rows: slice | Array) -> tuple[Array, Array | None]:
        """Return data (columns, rows), and weights (1 or columns, rows) or None."""


class Workers(Protocol):
    """Threads to share work between."""

    n_threads: int

    def map(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """Return the results of the tasks, in order."""

    def advance(self, n_rows: int) -> None:
        """Report rows as done."""


def _slabs(parts: list[Part], rows: Rows, n_threads: int) -> list[slice]:
    """Cut the rows so that every thread gets the same number of slabs."""
    n_rows, n_columns = rows.shape
    chunk = max(part.layout.min_chunk for part in parts)
    count = -(-n_rows // max(chunk, SLAB // n_columns))
    work = n_rows * sum(prod(part.shape) for part in parts)
    if count > 1 or work > 32 * SLAB:
        count += -count % n_threads
    return spans(n_rows, -(-n_rows // max(1, count)))


def _survey(
    rows: Rows, pieces: Sequence[slice | Array], workers: Workers
) -> tuple[Array, Array]:
    """Return the centre (columns,) of the pieces, and counts (1 or columns, pieces)."""

    def survey(piece: slice | Array) -> tuple[Array, Array]:
        data, weights = rows.read(piece)
        if not data.shape[1]:
            return np.zeros(len(data)), np.zeros(1)
        count = np.full(1, data.shape[1]) if weights is None else weights.sum(axis=1)
        return find_centre(data, weights), count

    centres, counts = zip(*workers.map(survey, pieces), strict=True)
    if len(pieces) == 1:
        return centres[0], counts[0][:, None]
    weights = np.stack(np.broadcast_arrays(*counts), axis=1)
    return find_centre(np.stack(centres, axis=1), weights), weights


def _cut_at_runs(
    data: Array, weights: Array | None, edges: Array
) -> Iterator[tuple[int, Array, Array | None]]:
    """Yield each run's share of a slab. ``edges`` count from the slab's start."""
    n_runs = edges.shape[1] - 1
    if n_runs == 1:
        yield 0, data, weights
    elif weights is None and len(edges) == 1:
        cuts = edges[0].clip(0, data.shape[1]).astype(np.intp)
        for run in np.flatnonzero(np.diff(cuts)):
            yield int(run), data[:, cuts[run] : cuts[run + 1]], None
    else:
        weights = np.ones((1, data.shape[1])) if weights is None else weights
        ends = weights.cumsum(axis=1)
        starts = ends - weights
        touched = (edges[:, 1:] > 0) & (edges[:, :-1] < ends[:, -1:])
        for run in np.flatnonzero(touched.any(axis=0)):
            low, high = edges[:, run, None], edges[:, run + 1, None]
            # A row whose count straddles an edge belongs to both runs, in part.
            share = ends.clip(low, high) - starts.clip(low, high)
            if (used := np.flatnonzero(share.any(axis=0))).size:
                inside = slice(used[0], used[-1] + 1)
                yield int(run), data[:, inside], share[:, inside]


def gather(
    parts: list[Part],
    rows: Rows,
    workers: Workers,
    count_runs: Callable[[float], int] = lambda n_rows: 1,
) -> list[Moments]:
    """Return the moments of each part, with a window for each run of rows.

    ``count_runs`` says into how many equal runs a number of rows is to be cut.
    """
    n_rows, n_columns = rows.shape
    slabs = _slabs(parts, rows, workers.n_threads)
    if not n_rows:
        centre, counts = np.zeros(n_columns), np.zeros((1, 0))
    elif rows.is_plain and all(
        part.layout.size < _EXACT_CENTRE_FROM * part.layout.n_columns for part in parts
    ):
        probe = probe_rows(n_rows) if n_rows * n_columns > SLAB // 128 else slice(None)
        centre, _ = _survey(rows, [probe], workers)
        counts = np.array([[slab.stop - slab.start for slab in slabs]])
    else:
        centre, counts = _survey(rows, slabs, workers)
    centre = centre[:, None]
    before = counts.cumsum(axis=1) - counts
    total = counts.sum(axis=1, keepdims=True)
    n_runs = count_runs(float(total.max()))
    edges = (total * np.arange(n_runs + 1.0)) // n_runs
    edges[:, -1] = np.inf

    def add_slabs(share: slice) -> list[Array]:
        # Runs come first here, so that each is contiguous for the kernel.
        sums = [np.zeros((n_runs, *p.shape, 1), p.layout.dtype) for p in parts]
        with Scratch(n_rows * n_columns) as scratch:
            for at in range(share.start, share.stop):
                data, weights = rows.read(slabs[at])
                for run, piece, counted in _cut_at_runs(
                    data, weights, edges - before[:, at, None]
                ):
                    counted = None if counted is None else counted[:, None]
                    for part, runs in zip(parts, sums, strict=True):
                        add_sums(
                            runs[run], part, piece[:, None], centre, counted, scratch
                        )
                workers.advance(slabs[at].stop - slabs[at].start)
        return sums

    shares = spans(len(slabs), -(-len(slabs) // workers.n_threads)) or [slice(0, 0)]
    states = []
    for part, (sums, *others) in zip(
        parts, zip(*workers.map(add_slabs, shares), strict=True), strict=True
    ):
        for other in others:
            sums += other
        by_monomial = np.ascontiguousarray(sums[..., 0].transpose(1, 2, 0))
        states.append(Moments(part.layout, part.pick(centre), by_monomial))
    return states
