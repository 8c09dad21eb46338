"""Arrays on disk, which are read a few rows at a time."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._util.arrays import SLAB, Array

# Reading fewer values than this saves no time.
_PAGE = 1 << 12


class StoredRows:
    """Gives an h5py or Zarr dataset NumPy's indexing of rows, by slices alone."""

    def __init__(self, dataset: Any, shape: tuple[int, ...] | None = None) -> None:
        self._dataset = dataset
        self.dtype = np.dtype(dataset.dtype)
        self.shape = shape or tuple(dataset.shape)
        row = max(1, int(np.prod(self.shape[1:])))
        # A compressed chunk is read whole, however little of it is wanted.
        n_rows = 1
        # Zarr's chunks may have no one size.
        with suppress(NotImplementedError):
            n_rows = (dataset.chunks or [1])[0]
        self._step = max(1, _PAGE // row, min(n_rows, SLAB // row))

    def __getitem__(self, rows: slice | Array) -> Array:
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(self.shape[0])
            values = np.asarray(self._dataset[start : max(start, stop)])
            return values.reshape(len(values), *self.shape[1:])
        out = np.empty((len(rows), *self.shape[1:]), self.dtype)
        order = rows.argsort()
        breaks = np.flatnonzero(np.diff(rows[order] // self._step)) + 1
        for places in filter(len, np.split(order, breaks)):
            first, last = rows[places[[0, -1]]].tolist()
            out[places] = self[first : last + 1][rows[places] - first]
        return out
