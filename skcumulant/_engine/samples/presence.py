"""Count the observations before a row, and find the row of the n-th observation.

These are *rank* and *select* on a vector of bits (Jacobson, FOCS 1989). With a bit for
each value, they take a 32nd of the table's memory.
"""

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import SLAB, Array
from ..._util.threads import Threads
from .observations import Observations

_WORD = 64
_ONE = np.uint64(1)


def _count_low_bits(words: Array, n_bits: Array) -> Array:
    return np.bitwise_count(words & ((_ONE << n_bits.astype(np.uint64)) - _ONE))


@dataclass(frozen=True, eq=False)
class Presence:
    """Which rows count: in all columns alike, or in each on its own."""

    #: A bit for each row, (1 or columns, words). The last word is never full.
    words: Array
    #: The bits that are set before each word, counted through all columns.
    n_before: Array

    @classmethod
    def from_observations(
        cls, observations: Observations, threads: Threads
    ) -> "Presence":
        """Make one pass over the rows."""
        n_rows, n_columns = observations.table.shape
        step = _WORD * max(1, SLAB // n_columns // _WORD)

        def pack(start: int) -> Array:
            rows = slice(start, min(start + step, n_rows))
            return np.packbits(observations.is_observed(rows), 1, bitorder="little")

        packed = np.hstack(threads.map(pack, range(0, max(1, n_rows), step)))
        words = np.zeros((len(packed), n_rows // _WORD + 1), "<u8")
        words.view(np.uint8)[:, : packed.shape[1]] = packed
        counts = np.bitwise_count(words)
        n_before = counts.cumsum(dtype=np.int64).reshape(words.shape) - counts
        return cls(words, n_before)

    def count_before(self, rows: Array) -> Array:
        """Return the observations before some rows, (1 or columns, rows)."""
        word, bit = np.divmod(rows, _WORD)
        in_earlier_words = self.n_before[:, word] - self.n_before[:, :1]
        return in_earlier_words + _count_low_bits(self.words[:, word], bit)

    def rows_of(self, ranks: Array) -> Array:
        """Return the rows that have so many observations before them in their column.

        ``ranks`` are (1 or columns, ranks). One that no observation has gives any row.
        """
        n_columns, n_words = self.words.shape
        wanted = ranks + self.n_before[:, :1]
        place = self.n_before.ravel().searchsorted(wanted, side="right") - 1
        words = self.words.take(place)
        within = wanted - self.n_before.take(place)
        # Bisect for the last bit that has no more than so many below it.
        bit = np.zeros(place.shape, np.int64)
        for step in (32, 16, 8, 4, 2, 1):
            bit += step * (_count_low_bits(words, bit + step) <= within)
        word = place - n_words * np.arange(n_columns)[:, None]
        return word * _WORD + bit

    def in_any_column(self, n_rows: int) -> Array:
        """Tell which rows count at all."""
        words = np.bitwise_or.reduce(self.words).astype("<u8")
        return np.unpackbits(words.view(np.uint8), count=n_rows, bitorder="little")
