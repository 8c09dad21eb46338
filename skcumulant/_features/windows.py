"""The features of a table's blocks, trailing windows or epochs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.groups import Groups
from .._data.table import Table
from .._engine.plan import Plan, plan_of
from .._engine.ranges import explained_range
from .._moments.gaps import moments_with_gaps
from .._moments.kernels import TILE, window_moments
from .._moments.layout import Scratch
from .._moments.sliding import growing_moments, sliding_moments
from .._moments.state import Central, central_forms
from .._util.arrays import SLAB, Array, spans
from .._util.memory import check_memory
from .._util.threads import Threads
from .columns import count_features, count_unscaled, write_features
from .cuts import Cuts, equal_runs, full_blocks, last_blocks, spaced

#: Gives the places of a batch's windows in the output, and their moments.
_Batch = Callable[[Any, Scratch], tuple[Array | slice, list[Central]]]


@dataclass(frozen=True)
class Windows:
    """Computes features (windows, features), on a machine's own rows."""

    plan: Plan
    min_periods: int | None = None

    def opened(
        self, table: Table, threads: Threads, order: Array | None = None
    ) -> "_Work":
        """Refuse values that no feature can be computed from, and arrange the rows."""
        spec = self.plan.spec
        has_nan = table.check_policy(spec.nan_policy, threads)
        omit, plan = has_nan and spec.nan_policy == "omit", self.plan
        if omit and spec.entries != "diagonal":
            plan = plan_of(replace(spec, by_entry=True))
        table = table if order is None else table.reordered(order)
        return _Work(plan, self.min_periods or 0, table, threads, omit)

    def of_cuts(
        self, cuts: Cuts, order: Array | None, table: Table, threads: Threads
    ) -> Array:
        """Return a row for each window."""
        return self.opened(table, threads, order).of_cuts(cuts).T

    def of_rows(
        self, size: int, groups: Groups, kept: slice, table: Table, threads: Threads
    ) -> Array:
        """Give each of the ``kept`` rows the features of its block."""
        work = self.opened(table, threads, groups.order)
        full = full_blocks(groups.edges, size, size)
        last, n_left = last_blocks(groups.edges, size)
        values = np.hstack([work.of_cuts(full), work.of_cuts(last)])
        in_order = np.r_[full.starts, last.starts].argsort(kind="stable")
        counts = np.r_[full.lengths, n_left][in_order]
        if groups.order is None:
            return values[:, in_order].repeat(counts, axis=1).T[kept]
        return values.take(in_order.repeat(counts)[_inverse(groups.order)], axis=1).T

    def of_trailing(
        self, size: int, groups: Groups, kept: slice, table: Table, threads: Threads
    ) -> Array:
        """Give each of the ``kept`` rows the features of the window that it ends."""
        out = self.opened(table, threads, groups.order).of_trailing(size, groups.edges)
        if groups.order is not None:
            places = _inverse(groups.order)
            for feature in out:
                feature[:] = feature.take(places)
        return out.T[kept]

    def of_epochs(self, n_blocks: int, table: Table, threads: Threads) -> Array:
        """Return a row for each epoch, with the features of its runs side by side."""
        work = self.opened(table, threads)
        out = replace(work, table=table.as_epochs()).of_epochs(n_blocks)
        return out.T.reshape(table.shape[0], n_blocks * len(out))

    def of_ragged(
        self, n_blocks: int, lengths: Array, table: Table, threads: Threads
    ) -> Array:
        """Return the same for epochs of these lengths, which lie end to end."""
        work, starts = self.opened(table, threads), lengths.cumsum() - lengths
        out = work.of_cuts(work.runs(starts, lengths, n_blocks))
        return out.T.reshape(len(lengths), n_blocks * len(out))


def _inverse(order: Array) -> Array:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def _read(table: Table, cuts: Cuts) -> Array:
    """Return (columns, windows, rows). A short window repeats its last row."""
    (starts, lengths), size = cuts, int(cuts.lengths.max())
    steps = np.diff(starts) if len(starts) > 1 else lengths
    if lengths.min() == size and 0 < steps.min() == steps.max() <= 2 * size:
        data = table.read(slice(starts[0], starts[-1] + size))
        return sliding_window_view(data, size, axis=1)[:, :: steps[0]]
    rows = starts[:, None] + np.minimum(np.arange(size), lengths[:, None] - 1)
    return table.read(rows.ravel()).reshape(-1, *rows.shape)


def _near_one(data: Array) -> Array:
    """Scale each series of (..., rows) by a power of two, which rounds nothing."""
    _, exponents = np.frexp(np.fmax.reduce(np.abs(data), axis=-1, keepdims=True))
    # The whole factor may be more than a float can hold.
    half = np.ldexp(1.0, -exponents // 2)
    return data * half * half


@dataclass(frozen=True)
class _Work:
    """Computes features (features, windows) of a table whose values are checked."""

    plan: Plan
    min_periods: int
    table: Table
    threads: Threads
    #: Whether there are missing values to leave out.
    omit: bool

    def of_cuts(self, cuts: Cuts, *, rescale: bool = False) -> Array:
        out = np.empty((count_features(self.plan.spec), len(cuts.starts)))
        if not cuts.lengths.all():
            out[:], is_used = np.nan, cuts.lengths > 0
            out[:, is_used] = self.of_cuts(cuts.take(is_used))
            return out

        def batch(which: Any, scratch: Scratch) -> tuple[Any, list[Central]]:
            some = cuts.take(which)
            data = _read(self.table, some)
            data = _near_one(data) if rescale else data
            return which, self._moments(data, scratch, some.lengths)

        tiny = self._fill(out, cuts.batches(*self._room), batch)
        return out if rescale else self._rescued(out, tiny, cuts.take(tiny))

    def of_trailing(self, size: int, edges: Array) -> Array:
        table, parts, n_rows = self.table, self.plan.parts, self.table.shape[0]
        heads = Cuts(edges[:-1], np.minimum(np.diff(edges), size - 1))
        check_memory(
            48 * self.plan.n_sums * min(size, n_rows) * self.threads.n_threads,
            f"Trailing windows of {size:,} rows",
            "Use entries='diagonal' or a list of entries, or a smaller block_size.",
        )
        out = np.empty((count_features(self.plan.spec), n_rows))

        def sliding(start: int, scratch: Scratch) -> tuple[slice, list[Central]]:
            data = table.read(slice(start, start + step + size - 1))
            moments = sliding_moments(parts, data, size, scratch, omit=self.omit)
            return slice(start + size - 1, start + data.shape[1]), moments

        def growing(which: Any, scratch: Scratch) -> tuple[Array, list[Central]]:
            some = heads.take(which)
            data = _read(table, some)
            kept = np.arange(data.shape[-1]) < some.lengths[:, None]
            moments = growing_moments(parts, data, kept, scratch, omit=self.omit)
            return spaced(*some, 1), moments

        # Whole blocks in each batch make a result independent of the rows after it.
        room = TILE // 2 // self.plan.n_sums
        step = size * max(1, room // size)
        n_full = n_rows - size + 1 if np.diff(edges).max() >= size else 0
        tiny, early = (
            self._fill(out, range(0, n_full, step), sliding),
            spaced(*heads, 1),
        )
        tiny[early] = False
        # This replaces the windows that ran from one series into the next.
        if self.min_periods and len(early):
            tiny |= self._fill(out, heads.batches(room), growing)
        else:
            out[:, early] = np.nan
        ends = np.flatnonzero(tiny) + 1
        starts = np.maximum(ends - size, edges[edges.searchsorted(ends) - 1])
        return self._rescued(out, tiny, Cuts(starts, ends - starts))

    def of_epochs(self, n_blocks: int) -> Array:
        n_epochs, _, n_times = self.table.shape
        as_rows, size = replace(self, table=self.table.as_rows()), n_times // n_blocks
        starts, lengths = np.arange(n_epochs) * n_times, np.full(n_epochs, n_times)
        cuts = as_rows.runs(starts, lengths, n_blocks)
        if (cuts.lengths != size).any():
            return as_rows.of_cuts(cuts)
        out = np.empty((count_features(self.plan.spec), n_epochs * n_blocks))

        def batch(span: slice, scratch: Scratch) -> tuple[slice, list[Central]]:
            data = self.table.read(span)[..., : n_blocks * size]
            moments = self._moments(data.reshape(len(data), -1, size), scratch)
            return slice(span.start * n_blocks, span.stop * n_blocks), moments

        n_rows, n_windows = self._room
        batches = spans(n_epochs, min(n_rows // size, n_windows) // n_blocks)
        tiny = self._fill(out, batches, batch)
        return as_rows._rescued(out, tiny, cuts.take(tiny))

    def runs(self, starts: Array, lengths: Array, n_blocks: int) -> Cuts:
        """Cut epochs into runs. Padding, the empty rows at an end, is in none."""
        if self.omit and n_blocks > 1:
            lengths, padded = lengths.copy(), np.flatnonzero(lengths)
            last_rows = self.table.read((starts + lengths - 1)[padded])
            for at in padded[np.isnan(last_rows).all(axis=0)]:
                rows = self.table.read(slice(starts[at], starts[at] + lengths[at]))
                is_used = ~np.isnan(rows).all(axis=0)
                lengths[at] = np.flatnonzero(is_used).max(initial=-1) + 1
        return equal_runs(starts, lengths, n_blocks)

    @property
    def _room(self) -> tuple[int, int]:
        """The rows and the windows that one batch may have."""
        return SLAB // self.plan.spec.n_columns, TILE // self.plan.n_sums

    def _moments(
        self, data: Array, scratch: Scratch, lengths: Array | None = None
    ) -> list[Central]:
        parts, inside = self.plan.parts, None
        if lengths is not None and lengths.min() < data.shape[-1]:
            inside = np.arange(data.shape[-1]) < lengths[None, :, None]
        if not self.omit:
            weights = None if inside is None else inside.astype(float)
            return central_forms(window_moments(parts, data, scratch, weights))
        data = data if inside is None else np.where(inside, data, np.nan)
        return [moments_with_gaps(part, data, scratch).central() for part in parts]

    def _rescued(self, out: Array, tiny: Array, cuts: Cuts) -> Array:
        """Standardise the tiny windows anew, on a scale that holds their powers."""
        if tiny.any():
            first = count_unscaled(self.plan)
            out[first:, tiny] = self.of_cuts(cuts, rescale=True)[first:]
        return out

    def _fill(self, out: Array, batches: Sequence[Any], moments_of: _Batch) -> Array:
        """Write the features of some batches, and return which windows are tiny."""
        tiny, least = np.zeros(out.shape[1], bool), self.min_periods

        def write(where: Array | slice, moments: list[Central]) -> None:
            if least:
                moments = [Central(values, n * (n >= least)) for values, n in moments]
            target = out[:, where]
            tiny[where] = write_features(self.plan, moments, target)
            if not isinstance(where, slice):
                out[:, where] = target

        def fill(share: slice) -> None:
            with Scratch(prod(self.table.shape), self.threads.n_threads) as scratch:
                for batch in batches[share]:
                    write(*moments_of(batch, scratch))

        n_each = -(-len(batches) // self.threads.n_threads)
        with explained_range(lambda: self.table.labels):
            self.threads.map(fill, spans(len(batches), n_each))
        return tiny
