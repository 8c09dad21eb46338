"""Affine maps of the rows, which are computed as the rows are read."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table
from ..._util.arrays import Array
from ..._util.threads import Threads

# An offset of so many standard deviations of the result costs it two digits.
_NEAR_ZERO = 100.0


def projected(matrix: Array, origin: Array, table: Table) -> Table:
    """Return the table of ``matrix @ (row - origin)``, computed as it is read."""
    # Subtracting afterwards saves a slow pass, and costs no more digits than this has.
    is_near_zero = (np.abs(matrix) @ np.abs(origin)).max(initial=0) < _NEAR_ZERO
    shift = matrix @ origin

    def read(rows: slice | Array) -> Array:
        data = table.read(rows)
        if data.ndim == 2 and is_near_zero:
            result = matrix @ data
            result -= shift[:, None]
            return result
        if data.ndim == 2:
            return matrix @ (data - origin[:, None])
        return (matrix @ (data.swapaxes(0, 1) - origin[:, None])).swapaxes(0, 1)

    dtypes = [np.result_type(matrix, np.complex128 if table.is_complex else np.float64)]
    shape = (table.shape[0], len(matrix), *table.shape[2:])
    return Table(read, shape, dtypes * len(matrix), table.name)


class AffineMap(NamedTuple):
    """The map ``matrix @ (row - before) + after``."""

    matrix: Array
    before: Array
    after: Array

    def apply(self, nan_policy: str, table: Table, threads: Threads) -> Array:
        """Map each row, or each time of epochs. A row with a gap gives NaN."""
        table.check_policy(nan_policy, threads)
        result = projected(self.matrix, self.before, table)
        out = np.empty(result.shape, self.dtype(table))
        offset = self.after.reshape(-1, *(1,) * (out.ndim - 2))

        def write(rows: slice) -> None:
            np.add(result.read(rows).swapaxes(0, 1), offset, out=out[rows])

        threads.map(write, table.slabs())
        return out

    def dtype(self, table: Table) -> np.dtype[Any]:
        """Return the type of the results."""
        return np.result_type(self.matrix, complex if table.is_complex else float)


def _projected_rows(matrix: Array, origin: Array, table: Table) -> Table:
    return projected(matrix, origin, table.as_rows())


def through(
    sources: dict[str, Chunks], matrix: Array, origins: dict[str, Array]
) -> dict[str, Chunks]:
    """Project each source, about its own origin."""
    return {
        name: source.through(partial(_projected_rows, matrix, origins[name]))
        for name, source in sources.items()
    }
