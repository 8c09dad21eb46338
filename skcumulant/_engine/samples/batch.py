"""Rows in the order of their windows, as the kernels take them."""

from typing import NamedTuple

import numpy as np

from ..._moments.kernels import add_window_sums
from ..._moments.layout import Part, Scratch
from ..._util.arrays import Array, segment_sums
from ..._util.cuts import Cuts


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
