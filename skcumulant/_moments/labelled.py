"""Sums of powers in windows whose rows are interleaved, as those of groups can be."""

from math import prod
from typing import NamedTuple

import numpy as np

from .._native import compiled, target_for
from .._util.arrays import Array
from .power_sums import PowerSums
from .state import Moments

# The fields of a cell, as the compiled kernel has them.
_LENGTH = 1
_CENTRE = 2
_SUMS = 3
_CACHE_LINE = 64


class Labelling(NamedTuple):
    """The values of each label fill that label's windows in turn."""

    #: For each row; -1 leaves it out.
    labels: Array
    #: For each label. Its windows follow those of the label before.
    first_windows: Array
    #: (1 or columns, windows). Only a label's last window may stay short of its length.
    lengths: Array

    @classmethod
    def one_window_each(cls, labels: Array, n_labels: int) -> "Labelling":
        """Return the labelling whose windows are the labels themselves."""
        return cls(labels, np.arange(n_labels), np.full((1, n_labels), len(labels)))

    def for_columns(self, columns: slice) -> "Labelling":
        """Return that of some columns."""
        is_shared = len(self.lengths) == 1
        return self if is_shared else self._replace(lengths=self.lengths[columns])


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Return zeros that start at a cache line."""
    memory = np.zeros(prod(shape) + _CACHE_LINE // 8)
    first = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[first : first + prod(shape)].reshape(shape)


class LabelledSums:
    """Takes the rows in order, piece by piece, and sums each column's powers."""

    def __init__(
        self, layout: PowerSums, n_columns: int, labelling: Labelling, *, omit: bool
    ) -> None:
        self._layout = layout
        self._labelling = labelling
        self._omit = omit
        # All that a value touches lies side by side, up to order 4 in one cache line.
        shape = n_columns, labelling.lengths.shape[1], _SUMS + layout.size
        self._cells = _aligned_zeros(shape)
        self._cells[..., _LENGTH] = labelling.lengths
        self._cursors = np.tile(labelling.first_windows.astype(np.int64), n_columns)

    @property
    def moments(self) -> Moments:
        """The sums so far, as views."""
        fields = self._cells.transpose(2, 0, 1)
        return Moments(self._layout, fields[None, _CENTRE], fields[_SUMS:])

    def add(self, data: Array, rows: slice) -> None:
        """Add data (columns, rows), which is that of these rows."""
        labels = np.ascontiguousarray(self._labelling.labels[rows], np.int64)
        if target := target_for(data):
            compiled.labelled_sums(
                target,
                self._cells,
                self._cursors,
                data[:, None],
                labels,
                omits_nan=self._omit,
            )
            return
        order = labels.argsort(kind="stable")
        order = order[labels[order] >= 0]
        for cells, column in zip(self._cells, data, strict=True):
            used = order[~np.isnan(column[order])] if self._omit else order
            windows = self._windows(cells, labels[used])
            self._add_values(cells, column[used].astype(float), windows)

    def _windows(self, cells: Array, labels: Array) -> Array:
        """Return the windows of a column's next values, given their sorted labels."""
        firsts = self._labelling.first_windows
        # Lay all windows end to end, and find each value's place along them.
        lengths = cells[:, _LENGTH].astype(np.int64)
        ends = lengths.cumsum()
        n_added = np.add.reduceat(cells[:, _SUMS], firsts).astype(np.int64)
        next_places = (ends - lengths)[firsts] + n_added
        ranks = np.arange(len(labels)) - labels.searchsorted(labels)
        return ends.searchsorted(next_places[labels] + ranks, side="right")

    def _add_values(self, cells: Array, values: Array, windows: Array) -> None:
        """Move each window to the mean that it will have, and add the values."""
        centre = cells[:, _CENTRE]
        sums = cells.T[_SUMS:]
        is_first = (np.diff(windows, prepend=-1) > 0) & (sums[0, windows] == 0)
        centre[windows[is_first]] = values[is_first]

        def by_window(terms: Array | None) -> Array:
            return np.bincount(windows, terms, len(cells))

        counts = np.maximum(1, sums[0] + by_window(None))
        means = centre + (sums[1] + by_window(values - centre[windows])) / counts
        moved = sums[:, None].copy()
        self._layout.shift(moved, (centre - means)[None, None])
        centred = values - means[windows]
        term = np.ones(len(values))
        for power in range(len(sums)):
            sums[power] = moved[power, 0] + by_window(term)
            term *= centred
        centre[:] = means
