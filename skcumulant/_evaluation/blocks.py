"""Cut a stream into blocks of equal length, and sum up their estimates."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._moments.box import Box
from .._moments.gather import SLAB, Rows
from .._moments.kernels import TILE, spans, window_moments
from .._moments.layout import Part, Scratch
from .._moments.packed import Array
from .._moments.state import Moments
from .plan import Plan, central_forms


class Tally:
    """The count, mean and scatter of estimates, entry by entry, as ``Moments``."""

    def __init__(self, n_entries: int, *, is_complex: bool) -> None:
        layout = Box((1, 1) if is_complex else (2, 0), is_complex=is_complex)
        self.part = Part(layout, np.arange(n_entries)[None])

    def of(self, estimates: Array, valid: Array | None = None) -> Moments:
        """Sum up estimates (entries, blocks), leaving out those that are not valid."""
        weights = None if valid is None else valid[:, None].astype(np.float64)
        return window_moments([self.part], estimates[:, None], Scratch(), weights)[0]

    @staticmethod
    def joined(total: Moments | None, new: Moments) -> Moments:
        """Add a tally to the total so far, if there is one."""
        return new if total is None else total.followed_by(new).pooled()

    @staticmethod
    def mean_and_variance(tally: Moments) -> tuple[Array, Array]:
        """Return the mean of the estimates, and its variance by their scatter."""
        values = tally.central().values[..., 0]
        scatter = values[-1].real.clip(min=0)
        return values[tally.layout.means_at[0]], scatter / (tally.counts[:, 0] - 1)


class Blocks(NamedTuple):
    """Rows (columns, blocks, block size), and which blocks each column fills."""

    rows: Array
    valid: Array | None


class BlockCutter:
    """Holds the rows (columns, rows) that fill no block yet.

    With ``by_column``, each column closes up over its missing values, and NaN pads the
    shorter columns of ``waiting``.
    """

    def __init__(self, block_size: int, waiting: Array, *, by_column: bool) -> None:
        self.block_size, self.waiting, self.by_column = block_size, waiting, by_column

    def cut_all(self, rows: Rows) -> Iterator[Blocks]:
        """Yield the full blocks of a sample. A row of count k stands k times."""
        n_rows, n_columns = rows.shape
        step = max(self.block_size, SLAB // n_columns)
        for slab in spans(n_rows, step):
            data, weights = rows.read(slab)
            if weights is None:
                yield from self.cut(data)
            elif weights.size:
                ends = weights.max(axis=0).cumsum()
                for span in spans(int(ends[-1]), step):
                    repeated = ends.searchsorted(
                        np.arange(span.start, span.stop), "right"
                    )
                    yield from self.cut(data[:, repeated])

    def cut(self, data: Array) -> list[Blocks]:
        """Add rows (columns, rows), and return the blocks that they fill, if any."""
        size = self.block_size
        data = np.concatenate([self.waiting, data], axis=1, dtype=self.waiting.dtype)
        if self.by_column:
            missing = np.isnan(data)
            data = np.take_along_axis(
                data, missing.argsort(axis=1, kind="stable"), axis=1
            )
            n_full, n_left = np.divmod((~missing).sum(axis=1, keepdims=True), size)
            steps = np.arange(n_left.max())
            at = np.minimum(n_full * size + steps, data.shape[1] - 1)
            left = np.take_along_axis(data, at, axis=1)
            self.waiting = np.where(steps < n_left, left, np.nan)
            n_blocks = int(n_full.max())
            valid = np.arange(n_blocks) < n_full
        else:
            n_blocks, valid = data.shape[1] // size, None
            self.waiting = data[:, n_blocks * size :].copy()
        full = data[:, : n_blocks * size].reshape(len(data), n_blocks, size)
        return [Blocks(full, valid)] if n_blocks else []


def tally_blocks(plan: Plan, tally: Tally, blocks: Blocks) -> Moments:
    """Estimate the plan's one request on each block, and sum the estimates up."""
    scratch = Scratch()
    total = None
    for span in spans(blocks.rows.shape[1], TILE // plan.n_sums):
        states = window_moments(plan.parts, blocks.rows[:, span], scratch)
        estimates = plan.evaluate(0, central_forms(states))
        new = tally.of(
            estimates, None if blocks.valid is None else blocks.valid[:, span]
        )
        total = Tally.joined(total, new)
    assert total is not None
    return total
