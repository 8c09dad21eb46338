"""Find the step to which each channel was rounded, whatever type it came in."""

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table
from ..._moments.centre import complete_rows
from ..._util.arrays import Array, ceil_divide
from ..._util.threads import Threads

# So many rows of each chunk are looked at: enough that no grid fits them by chance.
_ROWS = 256
# Fewer distinct values are levels, and not a rounded measurement.
_FEWEST_VALUES = 32
# Values with fewer steps in a standard deviation are counts or levels, and exact.
_FINE = 20


def _some_rows(table: Table, threads: Threads, before: None) -> Array:
    rows = table.as_rows()
    chosen = np.unique(
        np.linspace(0, rows.shape[0] - 1, min(_ROWS, rows.shape[0])).astype(int)
    )
    values = rows.read(chosen).real.astype(float)
    return values[:, complete_rows(values)]


def _joined(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return both[:, :: max(1, ceil_divide(both.shape[1], 2 * _ROWS))]


def _step(values: Array, precision: float) -> float:
    """Return the largest decimal, binary or least step that spaces all the values."""
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_VALUES:
        return 0
    least = np.diff(distinct).min()
    error = precision * np.abs(distinct).max()
    offsets = distinct - distinct[0]
    # Powers of 10 and of 2 from the least spacing down, over about 12 decimal digits.
    decimal = 10.0 ** (np.floor(np.log10(1.01 * least)) - np.arange(12))
    binary = 2.0 ** (np.floor(np.log2(1.01 * least)) - np.arange(40))
    steps = np.concatenate([[least], decimal, binary])
    steps = steps[steps >= error]
    # A few values rule nearly all of them out.
    for some in offsets[:: len(offsets) // 8], offsets:
        places = some / steps[:, None]
        misfits = np.abs(places - np.rint(places)).max(axis=1)
        steps = steps[misfits <= np.minimum(0.1, 1e-3 + error / steps)]
    step = float(steps.max(initial=0))
    return step if _FINE * step < distinct.std() else 0


def rounding_steps(data: Chunks, threads: Threads) -> Array:
    """Return each channel's step, or zero where its values lie on no grid."""
    rows = data.reduce(_some_rows, _joined, threads, title="Rounding")
    return np.array([*map(_step, rows, data.table.precision)], float)
