"""The kinds of windows. Each says how its moments are gathered, a batch at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.table import Table
from .._engine.plan import Plan
from .._engine.ranges import check_underflow
from .._moments.fading import FadingRows, FadingState, fading_moments
from .._moments.kernels import TILE
from .._moments.layout import Scratch
from .._moments.sliding import growing_moments, sliding_moments
from .._moments.state import Central, central_forms
from .._moments.windows import cut_moments, padded_windows
from .._util.arrays import SLAB, Array, spans
from .._util.cuts import Cuts, Which
from .._util.memory import check_memory

#: Sums in a batch of windows that end at consecutive rows: 4 MiB, which stay in cache.
_ROW_BATCH = 1 << 19


class Source(NamedTuple):
    """A table whose values have been checked, and the sums that are wanted of it."""

    table: Table
    plan: Plan
    #: Whether there are missing values to leave out.
    omit: bool


class Batch(NamedTuple):
    """Some windows, and their moments for each part of the plan."""

    windows: Which
    moments: list[Central]


#: Yields some batches. The tasks of a stage run side by side, and share no window.
Task = Callable[[Scratch], Iterator[Batch]]


class Windows(ABC):
    """Says where some windows lie."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of windows."""

    @abstractmethod
    def stages(self, source: Source) -> list[list[Task]]:
        """Return the work of gathering the moments. A stage overrules earlier ones."""

    def blank(self) -> Array:
        """Return the windows that have no features, whatever a task gives for them."""
        return np.empty(0, np.intp)

    @abstractmethod
    def rescaled(self, which: Array, source: Source) -> "Windows | None":
        """Return some of the windows, each on a scale near 1, if there is a way to."""


def near_one_factors(data: Array) -> Array:
    """Return a power of two whose square takes each series of (..., rows) near 1.

    Such a factor rounds nothing. The square itself may be more than a float can hold.
    """
    _, exponents = np.frexp(np.fmax.reduce(np.abs(data), axis=-1, keepdims=True))
    return np.ldexp(1.0, -exponents // 2)


@dataclass(frozen=True, eq=False)
class FixedWindows(Windows):
    """Listed windows: blocks, epochs, or the blocks of epochs."""

    cuts: Cuts
    rescales: bool = False

    @property
    def count(self) -> int:
        return len(self.cuts.starts)

    def blank(self) -> Array:
        return np.flatnonzero(self.cuts.lengths == 0)

    def stages(self, source: Source) -> list[list[Task]]:
        max_rows = SLAB // source.plan.spec.n_columns
        batches = self.cuts.batches(max_rows, TILE // source.plan.n_sums)
        return [[partial(self._gather, source, which) for which in batches]]

    def rescaled(self, which: Array, source: Source) -> "FixedWindows | None":
        if self.rescales:
            return None
        return FixedWindows(self.cuts.take(which), rescales=True)

    def _gather(
        self, source: Source, which: Which, scratch: Scratch
    ) -> Iterator[Batch]:
        cuts = self.cuts.take(which)
        if not cuts.lengths.any():
            return
        data, cuts = source.table.read_cuts(cuts)
        if self.rescales:
            data = padded_windows(data, cuts)
            half = near_one_factors(data)
            data = data * half * half
            cuts = Cuts(np.arange(data.shape[1]) * data.shape[2], cuts.lengths)
        states = cut_moments(source.plan.parts, data, cuts, scratch, omit=source.omit)
        yield Batch(which, central_forms(states))


@dataclass(frozen=True, eq=False)
class TrailingWindows(Windows):
    """For each row of some series, the ``size`` rows that end with it."""

    edges: Array
    size: int
    #: Whether the first rows of a series get the shorter windows that they have.
    starts_early: bool

    @property
    def count(self) -> int:
        return int(self.edges[-1])

    @property
    def _heads(self) -> Cuts:
        """The rows of each series that end no full window."""
        return Cuts(self.edges[:-1], np.minimum(np.diff(self.edges), self.size - 1))

    def blank(self) -> Array:
        return super().blank() if self.starts_early else self._heads.rows()

    def stages(self, source: Source) -> list[list[Task]]:
        n_sums = source.plan.n_sums
        check_memory(
            96 * n_sums * min(self.size, self.count),
            f"Trailing windows of {self.size:,} rows",
            "Use entries='diagonal' or a list of entries, or a smaller block_size.",
        )
        # Whole blocks in each batch make a result independent of the rows after it, and
        # the kernel takes four blocks side by side.
        unit = self.size * (4 if 4 * self.size * n_sums < 8 * TILE else 1)
        step = unit * max(1, _ROW_BATCH // n_sums // unit)
        has_full_window = np.diff(self.edges).max() >= self.size
        n_starts = self.count - self.size + 1 if has_full_window else 0
        sliding: list[Task] = [
            partial(self._slide, source, slice(start, start + step))
            for start in range(0, n_starts, step)
        ]
        if not self.starts_early:
            return [sliding]
        batches = self._heads.batches(_ROW_BATCH // n_sums)
        return [sliding, [partial(self._grow, source, which) for which in batches]]

    def rescaled(self, which: Array, source: Source) -> FixedWindows:
        stops = which + 1
        series_starts = self.edges[self.edges.searchsorted(stops) - 1]
        starts = np.maximum(stops - self.size, series_starts)
        return FixedWindows(Cuts(starts, stops - starts), rescales=True)

    def _slide(self, source: Source, rows: slice, scratch: Scratch) -> Iterator[Batch]:
        """Yield the windows that start in some rows, whatever series they cross."""
        data = source.table.read(slice(rows.start, rows.stop + self.size - 1))
        parts = source.plan.parts
        moments = sliding_moments(parts, data, self.size, scratch, omit=source.omit)
        first_end = rows.start + self.size - 1
        yield Batch(slice(first_end, rows.start + data.shape[1]), moments)

    def _grow(self, source: Source, which: Which, scratch: Scratch) -> Iterator[Batch]:
        """Yield the windows that reach from the start of a series to its first rows."""
        heads = self._heads.take(which)
        if not heads.lengths.any():
            return
        data = padded_windows(*source.table.read_cuts(heads))
        kept = np.arange(data.shape[-1]) < heads.lengths[:, None]
        parts = source.plan.parts
        moments = growing_moments(parts, data, kept, scratch, omit=source.omit)
        yield Batch(heads.rows(), moments)


@dataclass(eq=False)
class ExponentialWindows(Windows):
    """For each row of some series, all rows so far, with weights that fade."""

    #: For each row, whether a new series starts with it.
    restarts: Array
    halflife: float
    #: For each part, the state before the first row; once gathered, after the last.
    states: list[FadingState] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.restarts)

    def stages(self, source: Source) -> list[list[Task]]:
        return [[partial(self._fade, source)]]

    def rescaled(self, which: Array, source: Source) -> None:
        """Refuse a recording that is faint throughout. A silence counts as flat."""
        table = source.table
        peaks = np.zeros(table.shape[1])
        for rows in table.slabs():
            peaks = np.fmax(peaks, np.fmax.reduce(np.abs(table.read(rows)), axis=1))
        if self.restarts[0]:
            check_underflow(peaks, peaks**2, max(source.plan.spec.orders))

    def _fade(self, source: Source, scratch: Scratch) -> Iterator[Batch]:
        parts = source.plan.parts
        decay = 0.5 ** (1 / self.halflife)
        self.states = [*(self.states or map(FadingState.empty, parts))]
        scratches = [scratch] + [Scratch() for _ in parts[1:]]
        step = max(256, _ROW_BATCH // source.plan.n_sums)
        for span in spans(self.count, step):
            data = source.table.read(span)
            rows = FadingRows(data, self.restarts[span], decay, source.omit)
            moments = []
            for at, part in enumerate(parts):
                found, self.states[at] = fading_moments(
                    part, rows, self.states[at], scratches[at]
                )
                moments.append(found)
            yield Batch(span, moments)
