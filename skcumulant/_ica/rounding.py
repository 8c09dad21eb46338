"""Find the step to which each channel was rounded, whatever type it came in."""

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table
from .._util.arrays import Array
from .._util.threads import Threads

_ROWS = 256
# Values with fewer steps in a standard deviation are counts or levels, and exact.
_FINE = 20


def _some_rows(table: Table, threads: Threads, before: None) -> Array:
    rows = table.as_rows()
    chosen = np.unique(
        np.linspace(0, rows.shape[0] - 1, min(_ROWS, rows.shape[0])).astype(int)
    )
    values = rows.read(chosen).real.astype(float)
    return values[:, (values == values).all(axis=0)]


def _joined(first: Array, second: Array) -> Array:
    both = np.hstack([first, second])
    return both[:, :: -(-both.shape[1] // (2 * _ROWS)) or 1]


def _step(values: Array, precision: float) -> float:
    """Return the largest decimal, binary or least step that spaces all the values."""
    distinct = np.unique(values)
    if len(distinct) < 32:
        return 0
    least = np.diff(distinct).min()
    error = precision * np.abs(distinct).max()
    offsets = distinct - distinct[0]
    steps = [least] + [
        base**power
        for base, count in ((10.0, 12), (2.0, 40))
        for power in np.floor(np.log(1.01 * least) / np.log(base)) - np.arange(count)
    ]
    for step in sorted(steps, reverse=True):
        if step < error:
            break
        misfit = np.abs(offsets / step - np.rint(offsets / step)).max()
        if misfit <= min(0.1, 1e-3 + error / step):
            return step if _FINE * step < distinct.std() else 0
    return 0


def rounding_steps(data: Chunks, threads: Threads) -> Array:
    """Return each channel's step, or zero where its values lie on no grid."""
    rows = data.reduce(_some_rows, _joined, threads, title="Rounding")
    return np.array([*map(_step, rows, data.table.precision)], float)
