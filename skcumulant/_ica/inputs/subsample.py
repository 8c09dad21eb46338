"""Stretches of rows from all over a recording, brought into memory."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table
from ..._util.arrays import GOLDEN_RATIO, SLAB, Array, spans
from ..._util.threads import Threads

# From this share of the rows on, a subsample saves less than a second round costs.
_NEARLY_ALL = 0.6


class Rows(NamedTuple):
    """Rows in the order of time. A row of NaN is a gap, or the edge of an epoch."""

    chunks: Chunks
    #: The rows that are no gap.
    n_rows: float
    has_gaps: bool


def rows_after(table: Table, before: int) -> int:
    """Count the rows up to the end of a chunk."""
    return before + table.shape[0]


def _chunk_subsample(
    share: float,
    length: int,
    separated: bool,
    table: Table,
    threads: Threads,
    before: int,
) -> Array:
    n_rows, n_columns = table.shape
    stretches = np.arange(before // length, (before + n_rows) // length + 1)
    stretches = stretches[stretches * GOLDEN_RATIO % 1 < share]
    chosen = (stretches[:, None] * length + np.arange(length) - before).ravel()
    chosen = chosen[(chosen >= 0) & (chosen < n_rows)]
    out = np.empty((n_columns, len(chosen)), complex if table.is_complex else float)
    for span in spans(len(chosen), SLAB // 4 // n_columns):
        out[:, span] = table.read(span if share >= 1 else chosen[span])
    if separated and share < 1:
        out[:, (chosen + before) % length == 0] = np.nan
    return out


def take_subsample(
    rows: Rows, n_wanted: float, length: int, threads: Threads, *, separated: bool
) -> Array:
    """Return about so many rows, as (columns, rows), in stretches of this length.

    The choice does not depend on how the rows are chunked. If ``separated``, each
    stretch starts with a gap.
    """
    share = n_wanted / rows.n_rows
    step = partial(
        _chunk_subsample, 1 if share > _NEARLY_ALL else share, length, separated
    )
    join = partial(np.append, axis=1)
    return rows.chunks.reduce(
        step, join, threads, title="Subsample", start=0, carry=rows_after
    )
