"""Sums of powers in windows whose rows are interleaved, as those of groups can be."""

import numpy as np

from .._native import compiled, target_for
from .._util.arrays import Array
from .box import Box
from .state import Moments


def number_windows(groups: Array, first_windows: Array, lengths: Array) -> Array:
    """Return the window of each row, given its group; -1 stays -1.

    A group's rows fill its windows in turn, to their ``lengths``. The windows of each
    group follow those of the one before, and have room for just its rows.
    """
    windows = np.empty(len(groups), np.int64)
    if target := target_for():
        adjacent = np.require(groups, np.int64, ["C_CONTIGUOUS", "ALIGNED"])
        compiled.number_windows(target, windows, adjacent, first_windows, lengths)
        return windows
    n_without = len(groups) - lengths.sum()
    in_order = np.arange(-1, len(lengths)).repeat(np.r_[n_without, lengths])
    windows[groups.argsort(kind="stable")] = in_order
    return windows


class LabelledSums:
    """Takes rows piece by piece, and sums the powers of each column in each window."""

    def __init__(
        self, layout: Box, shape: tuple[int, int], centre: Array | None = None
    ) -> None:
        """Start (columns, windows). Without a centre, each takes its first value."""
        self._layout = layout
        # A row touches a centre and its sums, which therefore share a cache line or
        # two.
        self._cells = np.zeros((*shape, 1 + layout.size))
        self._has_centres = centre is not None
        if centre is not None:
            self._cells[..., 0] = centre

    @property
    def moments(self) -> Moments:
        """The sums so far, as views."""
        by_kind = self._cells.transpose(2, 0, 1)
        return Moments(self._layout, by_kind[:1], by_kind[1:])

    def add(self, data: Array, windows: Array) -> None:
        """Add data (columns, rows). A row of window -1 is left out."""
        if target := target_for(data):
            compiled.labelled_sums(
                target,
                self._cells,
                data[:, None],
                windows,
                finds_centre=not self._has_centres,
            )
            return
        is_used = windows >= 0
        used = windows[is_used]
        for cells, column in zip(self._cells, data, strict=True):
            self._add_column(cells, column[is_used].astype(float), used)

    def _add_column(self, cells: Array, values: Array, windows: Array) -> None:
        centre, *sums = cells.T
        if not self._has_centres:
            present, firsts = np.unique(windows, return_index=True)
            is_new = sums[0][present] == 0
            centre[present[is_new]] = values[firsts[is_new]]
        centred = values - centre[windows]
        term = np.ones(len(values))
        for of_power in sums:
            of_power += np.bincount(windows, term, len(centre))
            term *= centred
