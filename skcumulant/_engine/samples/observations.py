"""The rows as they count: their weights and gaps, resolved once into named cases."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._data.finite import find_extremes
from ..._data.table import Table
from ..._data.weights import require_counts
from ..._moments.kernels import add_window_sums
from ..._moments.layout import Part, Scratch
from ..._util.arrays import SLAB, Array, segment_sums
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..spec import Omission, Spec

# Gaps mostly show in so few rows, which saves reading a whole slab.
_FIRST_ROWS = 64
_WORD = 64
_ONE = np.uint64(1)


class Weighting(Enum):
    """What the weights of the rows mean."""

    #: Every row counts once.
    NONE = auto()
    #: Counts of 0 and 1, which select rows and keep their order.
    SELECTION = auto()
    #: Other counts: of a histogram, or of how long a series kept each value.
    COUNTS = auto()
    #: Each row is one observation, whatever its weight.
    IMPORTANCE = auto()


def is_no_selection(weights: Array) -> Array:
    """Tell which counts do more than select their row."""
    return (weights != 0) & (weights != 1)


def has_gaps(table: Table) -> bool:
    """Tell whether any value is missing."""
    pieces = slice(0, min(table.shape[0], _FIRST_ROWS)), *table.slabs()
    return any(find_extremes(table.read(rows)).has_nan for rows in pieces)


def _weighting(spec: Spec, weights: Array | None) -> Weighting:
    if weights is None:
        return Weighting.NONE
    if spec.has_importance_weights:
        return Weighting.IMPORTANCE
    require_counts(weights)
    if weights.max(initial=0) > 1 or is_no_selection(weights).any():
        return Weighting.COUNTS
    return Weighting.SELECTION


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows, group after group, and how each of them counts."""

    table: Table
    #: The first row of each group, and then their end.
    group_edges: Array
    weighting: Weighting
    #: ``NONE`` also if nothing is missing.
    omission: Omission
    #: The columns that some entry names.
    used_columns: tuple[int, ...]
    #: What each group's importance weights were divided by, so that none exceeds 1.
    units: Array | None

    @classmethod
    def from_table(
        cls, spec: Spec, table: Table, group_edges: Array | None = None
    ) -> "Observations":
        """Find the case that a table is. By default its rows are one group."""
        if group_edges is None:
            group_edges = np.array([0, table.shape[0]])
        weighting = _weighting(spec, table.weights)
        omission = spec.omission
        if omission is not Omission.NONE and not has_gaps(table):
            omission = Omission.NONE
        units = np.ones(len(group_edges) - 1) if spec.has_importance_weights else None
        if weighting is Weighting.IMPORTANCE and table.shape[0]:
            assert table.weights is not None
            weights, starts = table.weights.astype(float, copy=False), group_edges[:-1]
            units = np.maximum(
                np.maximum.reduceat(weights, starts),
                -np.minimum.reduceat(weights, starts),
            )
            divisors = np.where(units > 0, units, 1)
            if len(units) > 1:
                divisors = divisors.repeat(np.diff(group_edges))
            table = replace(table, weights=weights / divisors)
        return cls(table, group_edges, weighting, omission, spec.used_columns, units)

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.group_edges) - 1

    @property
    def is_plain(self) -> bool:
        """Whether every value counts exactly once."""
        return self.weighting is Weighting.NONE and self.omission is Omission.NONE

    def row_weights(self, rows: slice, data: Array) -> Array | None:
        """Return the weights (rows,) of some data. A row that is left out has zero."""
        given = self.table.weights
        weights = None if given is None else given[rows].astype(float, copy=False)
        if self.omission is not Omission.BY_ROW:
            return weights
        is_complete = ~np.isnan(data[self._used]).any(axis=0)
        return np.where(is_complete, 1.0 if weights is None else weights, 0.0)

    def value_weights(self, data: Array, row_weights: Array | None) -> Array | None:
        """Return the weights (1 or columns, rows), with zero for each missing value."""
        has_unused = len(self.used_columns) < len(data)
        is_by_column = self.omission is Omission.BY_COLUMN
        if is_by_column or (self.omission is Omission.BY_ROW and has_unused):
            weights = 1.0 if row_weights is None else row_weights
            return np.where(np.isnan(data), 0.0, weights)
        return None if row_weights is None else row_weights[None]

    def of_used_columns(self, value_weights: Array) -> Array:
        """Return the weights that count the observations, (1 or columns, rows)."""
        if self.omission is Omission.BY_COLUMN or len(value_weights) == 1:
            return value_weights
        return value_weights[self.used_columns[0], None]

    def kept(self, rows: slice) -> tuple[Array, Array | None]:
        """Return the data of the rows that count, and their ``value_weights``."""
        data = self.table.read(rows)
        weights = self.row_weights(rows, data)
        if weights is not None and not (is_kept := weights != 0).all():
            data = data[:, is_kept]
            weights = weights[is_kept]
        if self.weighting is Weighting.NONE:
            weights = None
        return data, self.value_weights(data, weights)

    def is_observed(self, rows: slice) -> Array:
        """Tell which of some rows count, (1 or columns, rows)."""
        weights = self.table.weights
        is_weighted = True if weights is None else weights[rows] != 0
        if self.omission is Omission.NONE:
            return np.broadcast_to(is_weighted, (1, rows.stop - rows.start))
        is_missing = np.isnan(self.table.read(rows)[self._used], order="C")
        if self.omission is Omission.BY_ROW:
            is_missing = np.logical_or.reduce(is_missing, keepdims=True)
        return ~is_missing if weights is None else ~is_missing & is_weighted

    def repeats(self) -> Array:
        """Sum w - 1 and w^2 - w over the counts w, as (2, 1 or columns, groups)."""
        assert self.table.weights is not None
        counts = self.table.weights
        is_observed = self.is_observed(slice(0, len(counts)))
        extra = np.subtract(counts, 1, dtype=float) * is_observed
        edges = self.group_edges
        sums = segment_sums(extra, edges)
        squares = segment_sums(np.square(extra, out=extra), edges)
        # With e = w - 1, w^2 - w is e^2 + e.
        return np.array([sums, squares + sums])

    @cached_property
    def _used(self) -> slice | list[int]:
        are_all = len(self.used_columns) == self.table.shape[1]
        return slice(None) if are_all else list(self.used_columns)


def _count_low_bits(words: Array, n_bits: Array) -> Array:
    return np.bitwise_count(words & ((_ONE << n_bits.astype(np.uint64)) - _ONE))


@dataclass(frozen=True, eq=False)
class Presence:
    """Which rows count: in all columns alike, or in each on its own.

    Counting the observations before a row, and finding the row of the n-th, are *rank*
    and *select* on a vector of bits (Jacobson, FOCS 1989).
    """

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


class Batch(NamedTuple):
    """Some rows, and the windows that they reach."""

    #: (columns, rows)
    data: Array
    #: (1 or columns, rows), or None if all are 1.
    weights: Array | None
    #: Whether each column leaves out its missing values, without any weights.
    omits: bool
    windows: slice
    #: Where each window starts in the data, and its end: (1 or columns, windows + 1).
    edges: Array
    #: The rows of the table that these stand for.
    n_rows: int

    def add_sums(
        self, sums: Array, part: Part, centre: Array, scratch: Scratch
    ) -> None:
        """Add to a part's sums (monomials, sets, windows), about (columns, windows)."""
        if len(self.edges) > 1:
            sums += self._sums_by_column(part, centre, scratch)
            return
        add_window_sums(
            sums,
            part,
            self.data[:, None],
            centre,
            Cuts.between(self.edges[0]),
            scratch,
            weights=None if self.weights is None else self.weights[:, None],
            omit=self.omits,
        )

    def totals(self, values: Array) -> Array:
        """Sum values (1 or columns, rows) over each window."""
        if len(self.edges) == 1:
            return segment_sums(values, self.edges[0])
        starts = self._starts_end_to_end().ravel()
        totals = segment_sums(values.ravel(), np.r_[starts, values.size])
        return totals.reshape(len(values), -1)

    def as_one_window(self) -> "Batch":
        """Return the same rows, uncut."""
        return self._replace(edges=np.array([[0, self.data.shape[1]]]))

    def _starts_end_to_end(self) -> Array:
        """Return the first rows (columns, windows), with the columns end to end."""
        n_columns, n_rows = self.data.shape
        return self.edges[:, :-1] + n_rows * np.arange(n_columns)[:, None]

    def _sums_by_column(self, part: Part, centre: Array, scratch: Scratch) -> Array:
        """Sum columns that have windows of their own, as the series of one column."""
        # The columns take turns, so that a window's rows stay in the cache.
        starts = self._starts_end_to_end().T.ravel()
        lengths = np.diff(self.edges).T.ravel()
        layout = part.layout
        sums = np.zeros((layout.size, 1, len(starts)), layout.dtype)
        add_window_sums(
            sums,
            Part(layout, np.zeros((1, 1), np.intp)),
            self.data[None],
            centre.T.reshape(1, -1),
            Cuts(starts, lengths),
            scratch,
            weights=None if self.weights is None else self.weights[None],
            omit=self.omits,
        )
        return sums.reshape(layout.size, -1, len(self.data)).swapaxes(1, 2)
