"""Gather windows whose rows are interleaved, without sorting the table."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.table import Table
from .._moments.box import Box
from .._moments.labelled import LabelledSums, Labelling
from .._moments.state import Moments
from .._util.arrays import SLAB, Array, ceil_divide, spans
from .._util.threads import Threads

# Each thread reads whole rows for its columns, so more of them would only copy more.
_MOST_READERS = 4
# Fewer values than this are summed before a thread has started.
_VALUES_FOR_THREADS = SLAB // 4


@dataclass(frozen=True, eq=False)
class LabelledTable:
    """Passes over a table, in which each thread takes some of the columns."""

    table: Table
    #: Whether each column leaves out its missing values.
    omit: bool
    threads: Threads

    def counts(self, labels: Array, n_labels: int) -> Array:
        """Return how many values each label has, (columns, labels)."""
        quiet = replace(self, threads=self.threads.quiet())
        labelling = Labelling.one_window_each(labels, n_labels)
        states = quiet.moments(Box((1, 0), is_complex=False), labelling)
        return np.vstack([state.counts for state in states]).astype(np.int64)

    def moments(self, layout: Box, labelling: Labelling) -> list[Moments]:
        """Return the sums in each window, as a state for each thread's columns."""
        table = self.table
        n_rows, n_columns = table.shape

        def gather(columns: slice) -> Moments:
            n_own = columns.stop - columns.start
            own = labelling.for_columns(columns)
            sums = LabelledSums(layout, n_own, own, omit=self.omit)
            for slab in table.slabs():
                sums.add(table.read(slab)[columns], slab)
                # One thread reports the progress for all.
                self.threads.advance(0 if columns.start else slab.stop - slab.start)
            return sums.moments

        is_large = n_rows * n_columns > _VALUES_FOR_THREADS
        n_shares = min(self.threads.n_threads, _MOST_READERS) if is_large else 1
        return self.threads.map(
            gather, spans(n_columns, ceil_divide(n_columns, n_shares))
        )
