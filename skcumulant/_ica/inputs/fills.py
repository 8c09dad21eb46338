"""Find the rows that a recorder has filled in, where it lost the data.

It writes one value, such as 0 or -9999, or holds the last row. The rows of discrete
sources repeat too, but many of them do. Sparse sources have one row that repeats, where
all are at rest; but where only one is not, the rows lie on a line through that row.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table, count_samples
from ..._util.arrays import GOLDEN_RATIO, Array
from ..._util.threads import Threads
from .subsample import Rows, rows_after, take_subsample

# The values that are searched, in stretches of so many rows.
_MOST_VALUES = 1 << 18
_STRETCH = 64
# A fill occurs at least so often, and so many times as often as a row that repeats by
# chance. A recorder has at most so many.
_FEWEST = 5
_FACTOR = 10
_MOST_FILLS = 4
# Rows that are held are a fault if they are the fewer, and far more than those that
# recur later.
_MOST_HELD = 0.5
# The directions among which a line stands out.
_N_ANGLES = 2000


class Fills(NamedTuple):
    """The filled rows of some recordings."""

    #: Their positions, with the recordings end to end.
    rows: Array
    #: The ``_keys`` of their values.
    keys: Array
    #: The rows of those values: these, and each that was then held.
    n_left_out: int

    def are_among(self, data: Array) -> Array:
        """Tell which rows of (channels, ...) have these values."""
        return np.isin(_keys(data), self.keys)


def _keys(data: Array) -> Array:
    """Return a number for each row of (channels, ...), the same for equal rows."""
    # A matrix product would round by the row's place.
    keys = np.zeros(data.shape[1:])
    for at, channel in enumerate(data, 1):
        keys += np.multiply(channel, 1 + np.sqrt(at * GOLDEN_RATIO), dtype=float)
    return keys


def _is_at_rest(row: Array, count: int, others: Array) -> bool:
    """Tell whether the other rows (channels, rows) show lines through a row."""
    n_channels, n_others = others.shape
    offsets = others - row[:, None]
    offsets /= np.abs(offsets).mean(axis=1, keepdims=True) + 1e-300
    variances, axes = np.linalg.eigh(offsets @ offsets.T)
    first, second = (
        axes[:, -2:] / np.sqrt(np.abs(variances[-2:]) + 1e-300)
    ).T @ offsets
    angles = np.arctan2(first, second) % np.pi
    counts, _ = np.histogram(angles, _N_ANGLES, (0, np.pi))
    # A row that lies far off sees all others in nearly one direction.
    usual = np.convolve(
        np.r_[counts[-8:], counts, counts[:8]], np.ones(17) / 17, "valid"
    )
    on_a_line = min(count, n_others) / (4 * n_channels)
    return bool(np.any(counts > 4 * usual + 3 + on_a_line / 2))


def _in_table(
    fixed: Array, is_held: bool, table: Table, threads: Threads, before: int
) -> Fills:
    keys = np.concatenate(
        [np.empty(0), *threads.map(lambda rows: _keys(table.read(rows)), table.slabs())]
    )
    is_filled = np.isin(keys, fixed)
    if is_held:
        is_filled[1:] |= keys[1:] == keys[:-1]
    found = np.unique(keys[is_filled])
    return Fills(
        before + np.flatnonzero(is_filled), found, int(np.isin(keys, found).sum())
    )


def _joined(first: Fills, second: Fills) -> Fills:
    return Fills(
        np.append(first.rows, second.rows),
        np.union1d(first.keys, second.keys),
        first.n_left_out + second.n_left_out,
    )


def find_fills(chunks: Chunks, threads: Threads) -> Fills | None:
    """Look for filled rows among real ones, and if there are any list them all."""
    n_channels = chunks.shape[1]
    n_rows = count_samples(chunks.shape)
    n_rows = chunks.edges()[-1] if np.isnan(n_rows) else n_rows
    if n_channels < 2 or not n_rows:
        return None
    n_wanted = max(64 * _STRETCH, _MOST_VALUES // n_channels)
    some = take_subsample(
        Rows(chunks, n_rows, True), n_wanted, _STRETCH, threads, separated=False
    )
    keys = _keys(some)
    rising = np.sort(keys[np.isfinite(keys)])
    if np.count_nonzero(rising[1:] == rising[:-1]) < _FEWEST:
        return None
    some, keys = some[:, np.isfinite(keys)], keys[np.isfinite(keys)]
    is_new = np.r_[True, keys[1:] != keys[:-1]]
    distinct, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    _, n_stretches = np.unique(keys[is_new], return_counts=True)
    if len(distinct) <= _FACTOR * (_MOST_FILLS + n_channels):
        return None
    by_chance = np.sort(n_stretches)[-1 - _MOST_FILLS]
    is_frequent = n_stretches >= max(_FEWEST, _FACTOR * (by_chance - 1))
    # No measurement has one value in all channels, so a single stretch of that counts.
    is_frequent |= (np.ptp(some[:, firsts], axis=0) == 0) & (
        counts >= _FEWEST * by_chance
    )
    frequent = np.flatnonzero(is_frequent).tolist()
    others = some[:, ~np.isin(keys, distinct[frequent])]
    if any(_is_at_rest(some[:, firsts[at]], counts[at], others) for at in frequent):
        return None
    is_other = ~np.isin(distinct, distinct[frequent])
    n_recurring = np.sum(n_stretches[is_other] - 1)
    n_held = np.sum(counts[is_other] - n_stretches[is_other])
    is_held = _FACTOR * n_recurring < n_held < _MOST_HELD * others.shape[1]
    if not (frequent or is_held):
        return None
    step = partial(_in_table, distinct[frequent], bool(is_held))
    return chunks.reduce(
        step, _joined, threads, title="Fills", start=0, carry=rows_after
    )
