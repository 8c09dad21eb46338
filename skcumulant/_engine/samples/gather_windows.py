"""Gather the sums of many windows of a table, given by their bounds or by labels."""

from dataclasses import dataclass, replace

import numpy as np

from ..._data.table import Table
from ..._moments.kernels import power_target
from ..._moments.labelled import LabelledSums, Labelling
from ..._moments.layout import Part, Scratch
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments
from ..._moments.windows import cut_moments, power_moments
from ..._native import reads_types
from ..._util.arrays import SLAB, Array, ceil_divide, spans
from ..._util.cuts import Cuts, Which
from ..._util.threads import Threads

# Fewer values are summed before a thread has started, in order or by their labels.
_VALUES_FOR_THREADS = 4 * SLAB
_LABELLED_FOR_THREADS = SLAB // 4
# Starting and ending a window takes as long as summing so many rows.
_ROWS_FOR_A_WINDOW = 256
# Each thread reads whole rows for its columns, so more of them would only copy more.
_MOST_READERS = 4


def gather_windows(part: Part, table: Table, cuts: Cuts, threads: Threads) -> Moments:
    """Gather windows that cover a table, each at once and about a centre of its own."""
    n_rows, n_columns = table.shape
    if n_rows * n_columns <= SLAB:
        data = table.read(slice(None))[:, None]
        if target := power_target(part.layout, data):
            threads.advance(n_rows)
            return power_moments(target, part, data, cuts, omit=False)
    sums = np.empty((*part.shape, len(cuts.starts)), part.layout.dtype)
    centres = np.empty((*part.columns.shape, len(cuts.starts)), part.layout.dtype)

    def add_batch(which: Which) -> None:
        with Scratch() as scratch:
            data, inside = table.read_cuts(cuts.take(which))
            (state,) = cut_moments([part], data, inside, scratch, omit=False)
        sums[..., which] = state.sums
        centres[..., which] = state.centre
        threads.advance(int(inside.lengths.sum()))

    batches = cuts.batches(SLAB // n_columns)
    work = n_columns * (n_rows + _ROWS_FOR_A_WINDOW * len(cuts.starts))
    workers = threads if work > _VALUES_FOR_THREADS else Threads()
    workers.map(add_batch, batches)
    return Moments(part.layout, centres, sums)


def has_power_kernel(part: Part, table: Table) -> bool:
    """Tell whether a part is of powers that a compiled kernel sums from this table."""
    return bool(power_target(part.layout)) and reads_types(table.dtypes)


@dataclass(frozen=True, eq=False)
class LabelledTable:
    """Sums interleaved rows without sorting them. Each thread takes some columns."""

    table: Table
    #: Whether each column leaves out its missing values.
    omit: bool
    threads: Threads

    def counts(self, labels: Array, n_labels: int) -> Array:
        """Return how many values each label has, (columns, labels)."""
        quiet = replace(self, threads=self.threads.quiet())
        labelling = Labelling.one_window_each(labels, n_labels)
        states = quiet.moments(PowerSums((1, 0), is_complex=False), labelling)
        return np.vstack([state.counts for state in states]).astype(np.int64)

    def moments(self, layout: PowerSums, labelling: Labelling) -> list[Moments]:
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

        is_large = n_rows * n_columns > _LABELLED_FOR_THREADS
        n_shares = min(self.threads.n_threads, _MOST_READERS) if is_large else 1
        return self.threads.map(
            gather, spans(n_columns, ceil_divide(n_columns, n_shares))
        )
