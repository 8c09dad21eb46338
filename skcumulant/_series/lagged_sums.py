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
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.chunks import Chunks
from .._data.table import Table, count_samples
from .._engine.samples.assignment import Place, count_runs, even_edges
from .._engine.samples.runs import Runs
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._moments.centre import find_centre
from .._moments.kernels import TILE
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._saving.plain import saved_as
from .._util.arrays import SLAB, Array, ceil_divide, spans
from .._util.threads import Threads


class LagCells(NamedTuple):
    """The distinct combinations of lags."""

    #: The lag of each slot, plus ``max_lag``, (slots, cells).
    shifts: Array
    #: Which cell each element of the result is.
    places: Array


@saved_as("lags")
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

    def cells(self) -> LagCells:
        """Return the distinct cells.

        Cells that differ by a shift in time or the order of their slots are the same.
        """
        grid = np.indices((1,) + (self.width,) * (len(self.channels) - 1))
        grid[0] = self.max_lag
        shifts = grid.reshape(len(grid), -1)
        # One number for each slot tells its channel, and its time after the earliest.
        codes = (
            shifts - shifts.min(axis=0) + self.width * np.array(self.channels)[:, None]
        )
        # If it can, t lies between the other times, which halves two ranges.
        is_last_resort = (shifts[1] > self.max_lag) | (shifts[-1] < self.max_lag)
        preferred = np.argsort(is_last_resort, kind="stable")
        _, first, which = np.unique(
            np.sort(codes, axis=0)[:, preferred],
            return_index=True,
            return_inverse=True,
            axis=1,
        )
        places = which.ravel()[preferred.argsort()].reshape(grid.shape[2:])
        return LagCells(shifts[:, preferred[first]], places)

    def spec(self) -> Spec:
        """Return the cells as entries, with a column for each slot and lag."""
        order = len(self.channels)
        width = self.width
        columns = self.cells().shifts + width * np.arange(order)[:, None]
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


@saved_as("lag sums")
@dataclass(frozen=True, eq=False)
class LagSums:
    """The sums of one result, over the times whose later samples have all come."""

    sample: Sample
    #: The samples (slots, times) that the other times need.
    tail: Array

    @classmethod
    def empty(cls, lags: Lags) -> "LagSums":
        """Return those of no samples."""
        return cls(Sample.empty(lags.spec()), lags.gap())

    def merge(self, other: "LagSums") -> "LagSums":
        """Append sums that started with this tail, or after this signal's end."""
        return LagSums(self.sample.merge(other.sample), other.tail)


@dataclass(frozen=True, eq=False)
class _Series:
    """The slots' samples: those ``before`` a table, then its own, and gaps."""

    lags: Lags
    before: Array
    table: Table

    @cached_property
    def head(self) -> Array:
        """The samples before the table's first. A gap parts them from an epoch."""
        if len(self.table.shape) == 3:
            return np.hstack([self.before, self.lags.gap()])
        return self.before

    @cached_property
    def period(self) -> int:
        """The times that each row of the table takes."""
        shape = self.table.shape
        return shape[2] + self.lags.max_lag if len(shape) == 3 else 1

    def __len__(self) -> int:
        return self.head.shape[1] + self.table.shape[0] * self.period

    def read(self, start: int, stop: int) -> Array:
        """Return (slots, times) from one time up to another."""
        # The same times, counted from the table's first.
        low = max(0, start - self.head.shape[1])
        high = max(0, stop - self.head.shape[1])
        first_row = low // self.period
        rows = slice(first_row, ceil_divide(high, self.period))
        data = self.table.read(rows)[list(self.lags.channels)]
        if data.ndim == 3:
            padding = (0, 0), (0, 0), (0, self.lags.max_lag)
            padded = np.pad(data.astype(float), padding, constant_values=np.nan)
            n_skipped = low - first_row * self.period
            data = padded.reshape(len(data), -1)[:, n_skipped : n_skipped + high - low]
        return np.hstack([self.head[:, start:stop], data])


def last_samples(lags: Lags, table: Table, before: Array) -> Array:
    """Return the samples that the times still to come, or not yet done, will need."""
    series = _Series(lags, before, table)
    return series.read(max(0, len(series) - 2 * lags.max_lag), len(series))


def _centre(pieces: Iterable[Array]) -> Array:
    """Return the mean of what is present of each slot, in pieces (slots, times)."""
    centres = []
    counts = []
    for data in pieces:
        present = np.isfinite(data)
        centres.append(
            find_centre(data, None if present.all() else present.astype(float))
        )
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
        n_marks = len(steps) if has_gaps else 1
        used = slice(steps.start, steps.stop)
        out = scratch(f"slot {slot}", (n_marks + len(steps), n_times), float)
        out[:n_marks] = sliding_window_view(marks[slot], n_times)[used][:n_marks]
        out[n_marks:] = sliding_window_view(centred[slot], n_times)[used]
        factors.append(out)
    left, *middle, right = factors
    for slot, more in enumerate(middle):
        pairs = scratch(f"pairs {slot}", (len(left), *more.shape), float)
        left = np.multiply(left[:, None], more, out=pairs).reshape(-1, n_times)
    return np.dot(left, right.T).reshape([len(each) for each in factors])


def _from_table(
    blank: Sample,
    lags: Lags,
    place: Place,
    table: Table,
    threads: Threads,
    before: Array,
) -> LagSums:
    series = _Series(lags, before, table)
    reach = 2 * lags.max_lag
    if (n_times := len(series) - reach) < 1:
        return LagSums(blank, last_samples(lags, table, before))
    (part,) = blank.plan.parts
    order = len(lags.channels)
    n_runs = count_runs(
        blank.spec.n_runs, n_times, place.n_before + max(0, place.n_new - n_times)
    )
    edges = even_edges(n_times, n_runs)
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
                row - row.min() if has_gaps else 0,
            )
            for power, row, steps in zip(powers, shifts, ranges, strict=True)
        )

    def run_sums(span: slice) -> tuple[Array, Array]:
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
        *threads.map(run_sums, [slice(*e) for e in pairwise(edges.tolist())]),
        strict=True,
    )
    moments = Moments(part.layout, np.stack(centres, -1)[slots], np.stack(sums, -1))
    one_group = moments.rearranged(lambda array: array[:, :, None])
    runs = Runs(np.diff(edges)[None, None].astype(float))
    return LagSums(
        Sample(blank.plan, [one_group], runs), last_samples(lags, table, before)
    )


def _all_from_table(
    blanks: list[Sample],
    lags: list[Lags],
    place: Place,
    table: Table,
    threads: Threads,
    before: list[Array],
) -> list[LagSums]:
    sums = [
        _from_table(blank, own_lags, place, table, threads, tail)
        for blank, own_lags, tail in zip(blanks, lags, before, strict=True)
    ]
    threads.advance(count_samples(table.shape))
    return sums


def _all_last_samples(
    lags: list[Lags], table: Table, before: list[Array]
) -> list[Array]:
    return [
        last_samples(each, table, tail) for each, tail in zip(lags, before, strict=True)
    ]


def _all_merge(first: list[LagSums], second: list[LagSums]) -> list[LagSums]:
    return list(map(LagSums.merge, first, second))


def with_samples(
    sums: list[LagSums], lags: list[Lags], chunks: Chunks, threads: Threads
) -> list[LagSums]:
    """Add to each result, in one pass, the times whose later samples have all come."""
    no_runs = Runs(np.zeros((1, 1, 0)))
    blanks = [replace(each.sample, moments=[], runs=no_runs) for each in sums]
    new = chunks.reduce(
        partial(
            _all_from_table, blanks, lags, Place.after(sums[0].sample.runs, chunks)
        ),
        _all_merge,
        threads,
        title="Lagged products",
        start=[each.tail for each in sums],
        carry=partial(_all_last_samples, lags),
    )
    return _all_merge(sums, new)
