"""Sums of products of a signal with its shifted copies, a tile of times at a time.

A cell uses every time at which its own samples are there, so each has its own sums of
all lower orders. They are one matrix product of the shifted copies, with ones (or,
beside gaps and edges, marks of presence) in the place of the slots that a sum omits.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.chunks import Chunks
from .._data.table import Table, count_samples
from .._engine.accumulator import Accumulator
from .._engine.runs import count_runs
from .._engine.spec import Spec
from .._moments.centre import find_centre
from .._moments.kernels import TILE
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._util.arrays import SLAB, Array, spans
from .._util.threads import Threads


@dataclass(frozen=True)
class Lags:
    """The channel in each slot, and how far the slots after the first are shifted."""

    channels: tuple[int, ...]
    max_lag: int
    zero_mean: tuple[int, ...]
    omits: bool

    @property
    def width(self) -> int:
        """The number of lags."""
        return 2 * self.max_lag + 1

    def cells(self) -> tuple[Array, Array]:
        """Return the distinct cells (slots, cells), and which one each element is.

        Cells that differ by a shift in time or the order of their slots are the same.
        """
        grid = np.indices((1,) + (self.width,) * (len(self.channels) - 1))
        grid[0] = self.max_lag
        lags = grid.reshape(len(grid), -1)
        codes = lags - lags.min(axis=0) + self.width * np.array(self.channels)[:, None]
        # If it can, t lies between the other times, which halves two ranges.
        order = np.argsort(
            (lags[1] > self.max_lag) | (lags[-1] < self.max_lag), kind="stable"
        )
        _, first, which = np.unique(np.sort(codes, 0)[:, order], True, True, axis=1)
        return lags[:, order[first]], which.ravel()[order.argsort()].reshape(
            grid.shape[2:]
        )

    def spec(self) -> Spec:
        """Return the cells as entries, with a column for each slot and lag."""
        order, width = len(self.channels), self.width
        columns = self.cells()[0] + width * np.arange(order)[:, None]
        is_declared = np.isin(self.channels, self.zero_mean).repeat(width)
        return Spec(
            order * width,
            (order,),
            tuple(map(tuple, columns.T.tolist())),
            zero_mean=tuple(np.flatnonzero(is_declared).tolist()),
            variance="jackknife",
            n_marginals=0,
        )

    def gap(self) -> Array:
        """Return the missing samples (slots, times) that no lag reaches across."""
        return np.full((len(self.channels), self.max_lag), np.nan)


@dataclass(frozen=True, eq=False)
class _Series:
    """The slots' samples: those ``before`` a table, then its own, and gaps."""

    lags: Lags
    before: Array
    table: Table

    @cached_property
    def head(self) -> Array:
        is_epochs = len(self.table.shape) == 3
        return np.hstack([self.before, *[self.lags.gap()] * is_epochs])

    @cached_property
    def period(self) -> int:
        """The times that each row of the table takes."""
        shape = self.table.shape
        return shape[2] + self.lags.max_lag if len(shape) == 3 else 1

    def __len__(self) -> int:
        return self.head.shape[1] + self.table.shape[0] * self.period

    def read(self, start: int, stop: int) -> Array:
        low, high = (max(0, at - self.head.shape[1]) for at in (start, stop))
        first = low // self.period
        data = self.table.read(slice(first, -(-high // self.period)))[
            list(self.lags.channels)
        ]
        if data.ndim == 3:
            padding = (0, 0), (0, 0), (0, self.lags.max_lag)
            data = np.pad(data.astype(float), padding, constant_values=np.nan)
            data = data.reshape(len(data), -1)[:, low - first * self.period :][
                :, : high - low
            ]
        return np.hstack([self.head[:, start:stop], data])


def last_samples(lags: Lags, table: Table, before: Array) -> Array:
    """Return the samples that the times still to come, or not yet done, will need."""
    series = _Series(lags, before, table)
    return series.read(max(0, len(series) - 2 * lags.max_lag), len(series))


def _centre(pieces: Iterable[Array]) -> Array:
    """Return the mean of what is present of each slot, in pieces (slots, times)."""
    centres, counts = [], []
    for data in pieces:
        present = np.isfinite(data)
        centres.append(find_centre(data, None if present.all() else present * 1.0))
        counts.append(present.sum(axis=1))
    return find_centre(np.transpose(centres), np.transpose(counts))


def _products(
    centred: Array, shifts: list[range], has_gaps: bool, scratch: Scratch
) -> Array:
    """Sum, over the times, the products of one factor from each slot.

    A slot's factors are its marks of presence, and then its values, at its ``shifts``.
    """
    n_times = centred.shape[1] - 2 * shifts[0].start
    marks = np.isfinite(centred) if has_gaps else np.ones(centred.shape, bool)
    centred = np.where(marks, centred, 0) if has_gaps else centred
    factors = []
    for slot, steps in enumerate(shifts):
        n_marks, used = len(steps) if has_gaps else 1, slice(steps.start, steps.stop)
        out = scratch(f"slot {slot}", (n_marks + len(steps), n_times), float)
        out[:n_marks] = sliding_window_view(marks[slot], n_times)[used][:n_marks]
        out[n_marks:] = sliding_window_view(centred[slot], n_times)[used]
        factors.append(out)
    left, *middle, right = factors
    for slot, more in enumerate(middle):
        pairs = scratch(f"pairs {slot}", (len(left), *more.shape), float)
        left = np.multiply(left[:, None], more, out=pairs).reshape(-1, n_times)
    return np.dot(left, right.T).reshape([len(each) for each in factors])


def _of_table(
    blank: Accumulator,
    lags: Lags,
    n_before: float,
    n_new: float,
    table: Table,
    threads: Threads,
    before: Array,
) -> Accumulator:
    series, reach = _Series(lags, before, table), 2 * lags.max_lag
    if (n_times := len(series) - reach) < 1:
        return replace(blank, waiting=last_samples(lags, table, before))
    (part,), order = blank.plan.parts, len(lags.channels)
    n_runs = count_runs(blank.spec.n_runs, n_times, n_before + max(0, n_new - n_times))
    edges = n_times * np.arange(n_runs + 1) // n_runs
    slots, shifts = np.divmod(part.columns, lags.width)
    by_slot = slots[:, 0].argsort()
    powers = part.layout.monomials()[1][::2][by_slot, :, None].astype(np.intp)
    shifts = shifts[by_slot]
    ranges = [range(row.min(), row.max() + 1) for row in shifts]
    step = max(256, TILE // 2 // prod(len(steps) + 1 for steps in ranges[:-1]))

    def places(has_gaps: bool) -> tuple[Array, ...]:
        """Return where each sum of each cell lies among the products."""
        return tuple(
            np.where(
                power,
                row - row.min() + (len(steps) if has_gaps else 1),
                (row - row.min()) * has_gaps,
            )
            for power, row, steps in zip(powers, shifts, ranges, strict=True)
        )

    def of_run(span: slice) -> tuple[Array, Array]:
        totals: dict[bool, Array] = {}
        slabs = [
            (span.start + slab.start, span.start + slab.stop + reach)
            for slab in spans(span.stop - span.start, SLAB // order)
        ]
        centre = _centre(series.read(*slab) for slab in slabs)
        with Scratch() as scratch:
            for slab in slabs:
                data = series.read(*slab) - centre[:, None]
                for tile in spans(data.shape[1] - reach, step):
                    centred = data[:, tile.start : tile.stop + reach]
                    has_gaps = bool(np.isnan(centred).any())
                    new = _products(centred, ranges, has_gaps, scratch)
                    totals[has_gaps] = totals.get(has_gaps, 0) + new
        sums = [total[places(has_gaps)] for has_gaps, total in totals.items()]
        return centre, reduce(np.add, sums)

    threads = threads if n_times * lags.width ** (order - 1) > 8 * SLAB else Threads()
    centres, sums = zip(
        *threads.map(of_run, [slice(*e) for e in pairwise(edges.tolist())]), strict=True
    )
    moments = Moments(part.layout, np.stack(centres, -1)[slots], np.stack(sums, -1))
    waiting = last_samples(lags, table, before)
    return Accumulator(blank.plan, [moments], np.diff(edges)[None] * 1.0, waiting)


def extended(
    sums: Accumulator, lags: Lags, chunks: Chunks, threads: Threads
) -> Accumulator:
    """Add the times whose later samples have all come."""
    blank = replace(sums, moments=[], sizes=np.zeros((1, 0)))
    n_new = np.nan_to_num(count_samples(chunks.shape))
    new = chunks.reduce(
        partial(_of_table, blank, lags, sums.sizes.sum(), n_new),
        Accumulator.followed_by,
        threads,
        title="Lagged products",
        start=sums.waiting,
        carry=partial(last_samples, lags),
    )
    return sums.followed_by(new)
