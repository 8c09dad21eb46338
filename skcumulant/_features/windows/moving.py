"""Windows that end at each row: trailing ones, and exponential ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..._engine.formulas.fixed_weights import drop_too_few, least_shares
from ..._engine.formulas.plan import Plan
from ..._engine.ranges import check_underflow
from ..._moments.layout import Scratch
from ..._moments.state import Central
from ..._util.arrays import Array, spans
from ..._util.cuts import Cuts
from ..._util.memory import check_memory
from ..columns import count_unscaled
from .batches import FixedWindows, Source, Task, WindowMoments, Windows
from .exponential_moments import ExponentialRows, ExponentialState, exponential_moments
from .sliding_moments import sliding_moments

# Sums in a batch of windows: 4 MiB, which stay in cache.
_ROW_BATCH = 1 << 19
# Exponential windows take turns, so each handover must be worth its while.
_EXPONENTIAL_BATCH = 1 << 20
# After so many half-lives a row has a millionth of its weight left. A column that has
# not changed for that long is flat.
_FORGOTTEN = np.log2(1e6)
# A standardised cumulant of order 4 is about one over the share of the rows that cause
# it, and no smaller share than this can be told from none.
_LEAST_SHARE = 1e-15


@dataclass(frozen=True, eq=False)
class TrailingWindows(Windows):
    """For each row, those from its start up to it."""

    starts: Array
    #: The rows whose windows are not full, unless shorter ones will do.
    incomplete: Array
    #: Whether a feature is 0, and not NaN, where its order needs more rows.
    is_filled: bool = False

    @classmethod
    def from_rows(
        cls, edges: Array, size: int, *, starts_early: bool, is_filled: bool
    ) -> "TrailingWindows":
        """Return windows of so many rows, within some series."""
        heads = Cuts(edges[:-1], np.minimum(np.diff(edges), size - 1))
        head_rows = heads.rows()
        starts = np.arange(1 - size, edges[-1] + 1 - size)
        starts[head_rows] = heads.starts.repeat(heads.lengths)
        return cls(
            starts, head_rows[:0] if starts_early or is_filled else head_rows, is_filled
        )

    @property
    def count(self) -> int:
        return len(self.starts)

    def blank(self) -> Array:
        return self.incomplete

    def settle(self, plan: Plan, features: Array) -> None:
        if self.is_filled:
            counts = [plan.variables[n].shape[1] for n in plan.spec.orders]
            lengths = np.arange(1, self.count + 1) - self.starts
            short = np.flatnonzero(lengths < max(plan.spec.orders))
            is_lacking = np.repeat(plan.spec.orders, counts)[:, None] > lengths[short]
            own = features[:, short]
            features[:, short] = np.where(is_lacking & np.isnan(own), 0, own)

    def tasks(self, source: Source) -> list[Task]:
        n_sums = source.plan.n_sums
        tasks: list[Task] = []
        first = 0
        while first < self.count:
            # A batch reads its first window again, so it must be several times as long.
            length = first + 1 - int(self.starts[first])
            rows = slice(
                first, min(self.count, first + max(_ROW_BATCH // n_sums, 2 * length))
            )
            check_memory(
                48 * n_sums * (length + rows.stop - first),
                f"Trailing windows of {length:,} rows",
                "Use entries='diagonal' or a list of entries, or a smaller block_size.",
            )
            tasks.append(partial(self._slide, source, rows))
            first = rows.stop
        return tasks

    def rescaled(self, which: Array, source: Source) -> FixedWindows:
        starts = self.starts[which]
        return FixedWindows(Cuts(starts, which + 1 - starts), rescales=True)

    def _slide(
        self, source: Source, rows: slice, scratch: Scratch
    ) -> Iterator[WindowMoments]:
        first = int(self.starts[rows.start])
        data = source.table.read(slice(first, rows.stop))
        starts = self.starts[rows] - first
        yield WindowMoments(
            rows,
            sliding_moments(source.plan.parts, data, starts, scratch, omit=source.omit),
        )


class Exponential(NamedTuple):
    """What exponential windows carry from one chunk to the next."""

    parts: list[ExponentialState]
    #: Each column's newest value, and the half-lives since that, and since another one.
    newest: Array
    since_newest: Array
    since_other: Array


@dataclass(eq=False)
class ExponentialWindows(Windows):
    """For each row of some series, all rows so far, with weights that fade."""

    #: For each row, whether a new series starts with it.
    restarts: Array
    #: The half-lives since the row before: for each row, or one for all.
    steps: Array | float
    #: The state before the first row; once gathered, after the last.
    carried: Exponential | None = None
    _is_flat: list[tuple[slice, Array]] = field(default_factory=list)

    @property
    def count(self) -> int:
        return len(self.restarts)

    def tasks(self, source: Source) -> list[Task]:
        if self.carried is None:
            newest = np.full(source.table.shape[1], np.nan)
            ages = np.zeros((2, len(newest)))
            states = [ExponentialState.empty(part) for part in source.plan.parts]
            self.carried = Exponential(states, newest, *ages)
        batches = spans(self.count, max(256, _EXPONENTIAL_BATCH // source.plan.n_sums))
        task: Task = partial(self._fade, source, iter(batches), Lock())
        return [task] * min(2, len(batches))

    def rescaled(self, which: Array, source: Source) -> None:
        """Refuse a recording that is faint throughout. A silence counts as flat."""
        table = source.table
        peaks = np.zeros(table.shape[1])
        for rows in table.slabs():
            peaks = np.fmax(peaks, np.fmax.reduce(np.abs(table.read(rows)), axis=1))
        if self.restarts[0]:
            check_underflow(peaks, peaks**2, max(source.plan.spec.orders))

    def settle(self, plan: Plan, features: Array) -> None:
        """Give flat windows no shape, and the others none beyond their resolution."""
        first = count_unscaled(plan)
        for order in [n for n in plan.spec.orders if n > 2 and plan.spec.n_marginals]:
            columns = plan.variables[order] // 2
            shapes = features[first : first + columns.shape[1]]
            first += len(shapes)
            for rows, is_flat in self._is_flat:
                own = shapes[:, rows]
                own[is_flat[columns].any(axis=0) & ~np.isnan(own)] = 0
            largest = _LEAST_SHARE ** (1 - order / 2)
            np.clip(shapes, -largest, largest, out=shapes)

    def _fade(
        self, source: Source, queue: Iterator[slice], turn: Lock, scratch: Scratch
    ) -> Iterator[WindowMoments]:
        """Take turns at the recursion, and evaluate while the other task has its."""
        scratches = [scratch] + [Scratch() for _ in source.plan.parts[1:]]
        least = least_shares(1.0 if np.ndim(self.steps) else 2.0 ** -float(self.steps))
        while True:
            with turn:
                if (span := next(queue, None)) is None:
                    return
                moments = self._advance(source, span, scratches)
            for each in moments:
                assert each.shares is not None
                drop_too_few(each.shares, least)
            yield WindowMoments(span, moments)

    def _advance(
        self, source: Source, span: slice, scratches: list[Scratch]
    ) -> list[Central]:
        """Return the moments at the next rows, and carry the state past them."""
        assert self.carried
        data = source.table.read(span)
        steps = self.steps[span] if isinstance(self.steps, np.ndarray) else self.steps
        decays = np.broadcast_to(np.exp2(-steps), data.shape[1])
        rows = ExponentialRows(data, self.restarts[span], decays, source.omit)
        states = list(self.carried.parts)
        moments = []
        for at, part in enumerate(source.plan.parts):
            found, states[at] = exponential_moments(
                part, rows, states[at], scratches[at]
            )
            moments.append(found)
        self.carried = self.carried._replace(parts=states)
        if source.plan.spec.n_marginals:
            self._find_flat(span, data)
        return moments

    def _find_flat(self, span: slice, data: Array) -> None:
        """Note where a column has kept one value until all others are forgotten."""
        carried = self.carried
        assert carried
        steps = np.broadcast_to(self.steps, self.count)[span]
        # Two rows in front stand for the last other value, and for the newest.
        values = np.hstack([np.outer(carried.newest, [np.nan, 1]), data])
        if (np.abs(values[:, 2:] - values[:, 1:-1]) > 0).all():
            ages = np.zeros(len(data)), np.full(len(data), steps[-1])
            self.carried = Exponential(carried.parts, values[:, -1].copy(), *ages)
            return
        clock = np.empty(values.shape)
        clock[:, :2] = -np.column_stack([carried.since_other, carried.since_newest])
        clock[:, 2:] = steps.cumsum()
        places = np.where(np.isnan(values), 1, np.arange(values.shape[1]))
        newest = np.maximum.accumulate(places, axis=1)
        held = np.take_along_axis(values, newest, axis=1)
        has_changed = held[:, 2:] != held[:, 1:-1]
        other = np.maximum.accumulate(np.where(has_changed, newest[:, 1:-1], 0), axis=1)
        at_newest = np.take_along_axis(clock, newest[:, 2:], axis=1)
        at_other = np.take_along_axis(clock, other, axis=1)
        self._is_flat.append((span, at_newest - at_other > _FORGOTTEN))
        ages = clock[:, -1] - at_newest[:, -1], clock[:, -1] - at_other[:, -1]
        self.carried = Exponential(carried.parts, held[:, -1].copy(), *ages)
