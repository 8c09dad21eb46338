"""Windows of consecutive rows, given by their first rows and their lengths."""

from typing import NamedTuple

import numpy as np

from .arrays import Array, spans

#: Picks some of the windows.
Which = Array | slice


class Cuts(NamedTuple):
    """The first row and the length of each window, as int64 (windows,)."""

    starts: Array
    lengths: Array

    @classmethod
    def between(cls, edges: Array) -> "Cuts":
        """Return the windows from each edge to the next."""
        return cls(edges[:-1], edges[1:] - edges[:-1])

    @classmethod
    def end_to_end(cls, count: int, length: int) -> "Cuts":
        """Return so many windows of one length, from row 0 on."""
        return cls(np.arange(count) * length, np.full(count, length))

    @property
    def stops(self) -> Array:
        """The row after each window."""
        return self.starts + self.lengths

    def take(self, which: Which) -> "Cuts":
        """Return some of the windows."""
        return Cuts(self.starts[which], self.lengths[which])

    def within(self, rows: slice) -> "Cuts":
        """Return each window's share of some rows, counted from the first of those."""
        starts = self.starts.clip(rows.start, rows.stop)
        stops = self.stops.clip(rows.start, rows.stop)
        return Cuts(starts - rows.start, stops - starts)

    def rows(self) -> Array:
        """Return the rows of all windows, one window after the other."""
        return spaced(self.starts, self.lengths, 1)

    def padded_rows(self) -> Array:
        """Return the rows as (windows, longest). A short window repeats its last."""
        steps = np.arange(self.lengths.max())
        return self.starts[:, None] + np.minimum(steps, self.lengths[:, None] - 1)

    def is_inside(self) -> Array | None:
        """Tell which of the ``padded_rows`` are no padding; None if all are."""
        longest = self.lengths.max()
        if self.lengths.min() == longest:
            return None
        return np.arange(longest) < self.lengths[:, None]

    def batches(self, max_rows: int, max_windows: float = np.inf) -> list[Which]:
        """Sort windows into batches whose lengths differ by less than a factor of 2."""
        if not len(self.lengths):
            return []
        longest = int(self.lengths.max())
        if 2 * self.lengths.min() > longest or not longest:
            step = min(max_rows // max(1, longest), max_windows)
            return [*spans(len(self.lengths), int(step))]
        _, octaves = np.frexp(self.lengths)
        batches: list[Which] = []
        for octave in np.unique(octaves):
            members = np.flatnonzero(octaves == octave)
            for span in self.take(members).batches(max_rows, max_windows):
                batches.append(members[span])
        return batches


def spaced(firsts: Array, counts: Array, steps: Array | int) -> Array:
    """Return so many evenly spaced rows from each first one on."""
    before = counts.cumsum() - counts
    ranks = np.arange(counts.sum()) - before.repeat(counts)
    strides = np.broadcast_to(steps, counts.shape).repeat(counts)
    return firsts.repeat(counts) + ranks * strides
