"""The features of a table's blocks, trailing windows or epochs."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.table import Table
from .._engine.plan import Plan
from .._engine.ranges import explained_range
from .._moments.kernels import TILE, window_moments
from .._moments.layout import Scratch
from .._moments.sliding import sliding_moments
from .._moments.state import Central, central_forms
from .._util.arrays import SLAB, Array, spans
from .._util.threads import Threads
from .columns import count_features, write_features


@dataclass(frozen=True)
class Windows:
    """Computes features (windows, features), on a machine's own rows."""

    plan: Plan

    def check(self, table: Table, threads: Threads) -> None:
        """Refuse values that no feature can be computed from."""
        table.check_values(
            allow_nan=self.plan.spec.nan_policy != "raise",
            remedy="Drop or fill them, or set nan_policy='propagate'.",
            threads=threads,
        )

    def of_blocks(self, size: int, step: int, table: Table, threads: Threads) -> Array:
        """Return a row for each full block."""
        self.check(table, threads)
        return self._of_blocks(size, step, 0, table, threads).T

    def of_rows(self, size: int, kept: slice, table: Table, threads: Threads) -> Array:
        """Give each of the ``kept`` rows the features of its block."""
        self.check(table, threads)
        n_rows = table.shape[0]
        size = min(size, n_rows)
        n_blocks, n_left = divmod(n_rows, size)
        values = self._of_blocks(size, size, 0, table, threads)
        lengths = [size] * n_blocks
        if n_left:
            last = self._of_blocks(size, size, n_rows - size, table, threads)
            values, lengths = np.hstack([values, last]), [*lengths, n_left]
        return values.repeat(lengths, axis=1).T[kept]

    def of_trailing(
        self, size: int, kept: slice, table: Table, threads: Threads
    ) -> Array:
        """Give each of the ``kept`` rows the features of the window that it ends."""
        self.check(table, threads)
        out = np.empty((count_features(self.plan.spec), table.shape[0]))
        out[:, : size - 1] = np.nan
        full, plan = out[:, size - 1 :], self.plan

        def moments(span: slice, scratch: Scratch) -> list[Central]:
            data = table.read(slice(span.start, span.stop + size - 1))
            return sliding_moments(plan.parts, data, size, scratch)

        # Whole blocks in each batch make a result independent of the rows after it.
        step = size * max(1, TILE // 2 // (plan.n_sums * size))
        n_windows = full.shape[1]
        batches = [
            slice(at, min(at + step, n_windows)) for at in range(0, n_windows, step)
        ]
        self._fill(full, batches, moments, table, threads)
        return out.T[kept]

    def of_epochs(self, n_blocks: int, table: Table, threads: Threads) -> Array:
        """Return a row for each epoch, with the features of its runs side by side."""
        self.check(table, threads)
        epochs = table.as_epochs()
        n_epochs, size = epochs.shape[0], epochs.shape[2] // n_blocks
        out = np.empty((count_features(self.plan.spec), n_epochs * n_blocks))

        def moments(span: slice, scratch: Scratch) -> list[Central]:
            data = epochs.read(slice(span.start // n_blocks, span.stop // n_blocks))
            runs = data[..., : n_blocks * size].reshape(len(data), -1, size)
            return central_forms(window_moments(self.plan.parts, runs, scratch))

        batches = [
            slice(span.start * n_blocks, span.stop * n_blocks)
            for span in spans(n_epochs, self._batch_size(size) // n_blocks)
        ]
        self._fill(out, batches, moments, table, threads)
        return out.T.reshape(n_epochs, n_blocks * count_features(self.plan.spec))

    def _batch_size(self, rows_per_window: int) -> int:
        n_read = rows_per_window * self.plan.spec.n_columns
        return min(SLAB // n_read, TILE // self.plan.n_sums)

    def _of_blocks(
        self, size: int, step: int, first: int, table: Table, threads: Threads
    ) -> Array:
        n_blocks = max(0, (table.shape[0] - first - size) // step + 1)
        out = np.empty((count_features(self.plan.spec), n_blocks))

        def moments(span: slice, scratch: Scratch) -> list[Central]:
            start, last = first + span.start * step, first + (span.stop - 1) * step
            data = table.read(slice(start, last + size))
            blocks = sliding_window_view(data, size, axis=1)[:, ::step]
            return central_forms(window_moments(self.plan.parts, blocks, scratch))

        batches = spans(n_blocks, self._batch_size(max(size, step)))
        self._fill(out, batches, moments, table, threads)
        return out

    def _fill(
        self,
        out: Array,
        batches: list[slice],
        moments: Callable[[slice, Scratch], list[Central]],
        table: Table,
        threads: Threads,
    ) -> None:
        def fill(share: slice) -> None:
            with Scratch(prod(table.shape)) as scratch:
                for span in batches[share]:
                    write_features(self.plan, moments(span, scratch), out[:, span])

        with explained_range(lambda: table.labels):
            threads.map(
                fill, spans(len(batches), -(-len(batches) // threads.n_threads))
            )
