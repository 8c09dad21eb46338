"""Find the rows that a fitted likelihood takes for glitches."""

from functools import partial

import numpy as np

from ..._data.table import Table
from ..._util.arrays import Array
from ..._util.threads import Threads
from ..inputs.subsample import Rows, rows_after
from ..whitening.principal_axes import Whitening
from .model import FilledRows, Model, filled_rows


def _in_table(model: Model, table: Table, threads: Threads, before: int) -> Array:
    def in_slab(slab: slice) -> Array:
        first = max(0, slab.start - model.lags)
        if slab.stop - first <= model.lags:
            return np.empty(0, np.intp)
        filled = filled_rows(
            table.read(slice(first, slab.stop)), model.lags, has_gaps=True
        )
        assert filled.is_valid is not None
        is_glitch = (model.row_weights(filled) < 0.5) & filled.is_valid
        return before + first + model.lags + np.flatnonzero(is_glitch)

    return np.concatenate([np.empty(0, np.intp), *threads.map(in_slab, table.slabs())])


def find_glitches(model: Model, white: Rows, threads: Threads) -> Array:
    """Return the rows that are more likely glitches than mixtures of the sources."""
    step = partial(_in_table, model)
    return white.chunks.reduce(
        step, np.append, threads, title="Glitches", start=0, carry=rows_after
    )


def are_glitches(model: Model, whitening: Whitening, data: Array) -> Array:
    """Tell the same of each row of (channels, ...), by a model without lags."""
    white = whitening.forward @ (data.reshape(len(data), -1) - whitening.mean[:, None])
    weights = model.row_weights(FilledRows(np.nan_to_num(white), None))
    return weights.reshape(data.shape[1:]) < 0.5
