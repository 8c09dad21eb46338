"""Where the windows of some series lie. ``edges`` are their first rows, and the end."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, spans


class Cuts(NamedTuple):
    """The first row and the length of each window."""

    starts: Array
    lengths: Array

    def take(self, which: Array | slice) -> "Cuts":
        """Return some of the windows."""
        return Cuts(self.starts[which], self.lengths[which])

    def batches(self, n_rows: int, n_windows: float = np.inf) -> list[Array | slice]:
        """Sort windows of like lengths into batches with at most so much of either."""
        _, kinds = np.frexp(self.lengths)
        if not len(kinds) or kinds.min() == kinds.max():
            longest = self.lengths.max(initial=1)
            return [*spans(len(kinds), int(min(n_rows // longest, n_windows)))]
        return [
            members[span]
            for members in map(np.flatnonzero, kinds == np.unique(kinds)[:, None])
            for span in self.take(members).batches(n_rows, n_windows)
        ]


def spaced(firsts: Array, counts: Array, steps: Array | int) -> Array:
    """Return so many evenly spaced rows from each first one on."""
    before = counts.cumsum() - counts
    ranks = np.arange(counts.sum()) - before.repeat(counts)
    return firsts.repeat(counts) + ranks * np.broadcast_to(steps, counts.shape).repeat(
        counts
    )


def full_blocks(edges: Array, size: int, step: int) -> Cuts:
    """Return the blocks of ``size`` rows that start every ``step`` rows of a series."""
    counts = ((np.diff(edges) - size) // step + 1).clip(min=0)
    starts = spaced(edges[:-1], counts, step)
    return Cuts(starts, np.broadcast_to(size, starts.shape))


def last_blocks(edges: Array, size: int) -> tuple[Cuts, Array]:
    """Return a block for the rows that each series has left over, and their number."""
    lengths = np.diff(edges)
    has_rest, n_rows = lengths % size > 0, np.minimum(lengths, size)
    return Cuts(edges[1:] - n_rows, n_rows).take(has_rest), (lengths % size)[has_rest]


def equal_runs(starts: Array, lengths: Array, n_runs: int) -> Cuts:
    """Cut each series into so many runs, and drop what is left at its end."""
    sizes = lengths // n_runs
    return Cuts(
        spaced(starts, np.full(len(sizes), n_runs), sizes), sizes.repeat(n_runs)
    )


def reach(
    edges: Array, first: int, stop: int, size: int, *, is_trailing: bool
) -> tuple[int, int]:
    """Return the rows that the windows of those from ``first`` to ``stop`` cover."""
    if first == stop:
        return first, stop
    head, tail = edges.searchsorted([first, stop - 1], "right") - 1
    start = int(edges[head])
    if is_trailing:
        return max(start, first - size + 1), stop
    # Whole blocks, and one full block before a partial one at the end.
    n_before = min((first - start) // size, (edges[head + 1] - start) // size - 1)
    end = min(edges[tail + 1], stop + (edges[tail] - stop) % size)
    return start + size * max(0, int(n_before)), int(end)


def between(edges: Array, start: int, stop: int) -> Array:
    """Return the edges of the series as they lie in some of the rows."""
    inside = edges[edges.searchsorted(start, "right") : edges.searchsorted(stop)]
    return np.r_[start, inside, stop] - start
