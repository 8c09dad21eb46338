"""Which rows go into which run: the one rule behind every error bar.

Errors come from how runs differ, so runs must be like independent draws. Rows that have
an order go into runs of consecutive ones, as in the method of batch means. Rows without
one are randomly assigned. All runs of all groups are numbered in a row, as *windows*.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from math import isnan, isqrt
from typing import Any, NamedTuple

import numpy as np

from ..._data.chunks import Chunks
from ..._data.table import Table, count_samples
from ..._util.arrays import SLAB, Array, ceil_divide, spans
from ..._util.threads import Threads
from ..spec import Omission, Spec
from .observations import Batch, Observations, Presence, Weighting
from .runs import Runs

# A row whose middle lies this near an edge, as a share of its group, lies on it.
_TIE = 1e-9
# So few rows are spread evenly: the jackknife could not spare several in one run.
_FEW_ROWS = 12
# With many bins of small counts, drawing each observation beats splitting each bin.
_MANY_BINS = 512
_SMALL_COUNTS = 16
# Picking one row in fewer than so many takes longer than reading all.
_LEAST_STEP = 32
# Runs of m chains each that end anywhere miss at most 1 / (3 m) of the variance. From
# here on that is less than half the sampling error of a variance from 32 runs.
_MOST_CHAINS_IN_A_RUN = 3


def count_runs(n_runs: int, n_new: Any, n_elsewhere: float) -> Any:
    """Return into how many runs new rows are cut, to fit with the sample's others."""
    n_new = np.maximum(1, n_new)
    share = np.ceil(n_runs * n_new / (n_new + n_elsewhere))
    return np.minimum(n_new, share).astype(np.int64)


def even_edges(n_rows: int, n_runs: int) -> Array:
    """Return where runs of like lengths start, and then their end."""
    return n_rows * np.arange(n_runs + 1) // n_runs


def even_ranks(counts: Array, n_runs: Array) -> Array:
    """Return the ``even_edges`` of counts (..., groups), along a new last axis.

    A group with fewer runs than another ends in empty ones.
    """
    runs = np.minimum(np.arange(n_runs.max() + 1), n_runs[:, None])
    return counts[..., None] * runs // n_runs[:, None]


@dataclass(frozen=True, eq=False)
class Assignment(ABC):
    """The runs of some observations. Each group has as many, some of them empty."""

    observations: Observations
    n_runs: int

    @property
    def n_windows(self) -> int:
        """The runs of all groups."""
        return self.observations.n_groups * self.n_runs

    @abstractmethod
    def tasks(self, slabs: list[slice]) -> Sequence[Any]:
        """Split the work, if it can be into these slabs of rows."""

    @abstractmethod
    def batch(self, task: Any) -> Batch:
        """Read the rows of a task."""


@dataclass(frozen=True, eq=False)
class Consecutive(Assignment):
    """Runs of consecutive rows."""

    #: The first row of each window, and then their end: (1 or columns, windows + 1).
    edges: Array
    #: The first run of each chain, if the rows came as chains.
    chain_starts: tuple[int, ...] = ()

    @classmethod
    def from_starts(cls, observations: Observations, starts: Array) -> "Consecutive":
        """Take the first rows (1 or columns, groups, runs), and let no row fall out."""
        group_edges = observations.group_edges
        starts = np.minimum(starts, group_edges[1:, None])
        starts[..., 0] = group_edges[:-1]
        edges = np.full((len(starts), starts[0].size + 1), group_edges[-1])
        edges[:, :-1] = starts.reshape(len(starts), -1)
        return cls(observations, starts.shape[-1], edges)

    def tasks(self, slabs: list[slice]) -> list[slice]:
        return slabs

    def batch(self, task: slice) -> Batch:
        observations = self.observations
        earliest, latest = self._bounds
        first = max(0, int(latest.searchsorted(task.start, side="right")) - 1)
        stop = max(first, int(earliest.searchsorted(task.stop)))
        edges = self.edges[:, first : stop + 1] - task.start
        edges = np.minimum(np.maximum(edges, 0), task.stop - task.start)
        data = observations.table.read(task)
        weights = observations.row_weights(task, data)
        omits = weights is None and observations.omission is Omission.BY_COLUMN
        if not omits:
            weights = observations.value_weights(data, weights)
        return Batch(data, weights, omits, slice(first, stop), edges, data.shape[1])

    def thinned(self) -> "Consecutive":
        """Return about the square root of the rows of long runs, or else all rows."""
        lengths = self.edges[:, 1:] - self.edges[:, :-1]
        observations = self.observations
        n_rows = observations.table.shape[0]
        # An odd step follows few periods of a signal.
        step = isqrt(int(lengths.min(initial=n_rows, where=lengths > 0))) | 1
        if step < _LEAST_STEP:
            return self
        table = observations.table.reordered(np.arange(0, n_rows, step))
        fewer = replace(observations, table=table)
        rows_before = (self.edges + step - 1) // step
        return Consecutive(fewer, self.n_runs, rows_before)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self.edges.min(axis=0), self.edges.max(axis=0)


def by_rows(observations: Observations, n_runs: Array) -> Consecutive:
    """Cut each group into so many runs of like numbers of rows."""
    group_edges = observations.group_edges
    ends = even_ranks(group_edges[1:] - group_edges[:-1], n_runs)[:, 1:]
    edges = np.concatenate([group_edges[:1], (group_edges[:-1, None] + ends).ravel()])
    return Consecutive(observations, ends.shape[1], edges[None])


def _by_squared_weights(
    observations: Observations, presence: Presence, n_runs: Array
) -> Array:
    """Return the first rows of runs that add alike to the variance of a mean.

    A row is never split: its parts would then count as independent.
    """
    table = observations.table
    assert table.weights is not None
    group_edges = observations.group_edges
    shares = np.arange(n_runs.max()) / n_runs[:, None]
    # Rows are summed in blocks, and one by one only where a run ends.
    width = isqrt(table.shape[0] // shares.size) + 1
    weights = table.weights
    if observations.omission is not Omission.NONE:
        weights = weights * presence.in_any_column(table.shape[0])
    whole = weights[: len(weights) // width * width].reshape(-1, width)
    so_far = np.r_[0, np.vecdot(whole, whole).cumsum()]

    def by_row(blocks: Array) -> tuple[Array, Array]:
        """Return the sum of the squares before each row of some blocks, and its own."""
        rows = blocks[..., None] * width + np.arange(width)
        squares = weights.take(rows, mode="clip") ** 2 * (rows < len(weights))
        return so_far[blocks, None] + squares.cumsum(axis=-1) - squares, squares

    blocks, rows = np.divmod(group_edges, width)
    before = by_row(blocks)[0][np.arange(len(rows)), rows, None]
    wanted = before[:-1] + np.diff(before, axis=0) * (shares - _TIE)
    blocks = (so_far.searchsorted(wanted) - 1).clip(min=0)
    before, squares = by_row(blocks)
    starts = blocks * width + (before + squares / 2 < wanted[..., None]).sum(axis=-1)
    starts = np.maximum(starts, group_edges[:-1, None])
    return np.where(shares < 1, starts, table.shape[0])[None]


def in_order(
    observations: Observations, n_runs: int, n_elsewhere: float, threads: Threads
) -> Consecutive:
    """Cut each group into runs with like numbers of each column's own observations."""
    group_edges = observations.group_edges
    if n_runs == 1:
        return Consecutive(observations, 1, group_edges[None])
    if observations.is_plain:
        n_rows = group_edges[1:] - group_edges[:-1]
        return by_rows(observations, count_runs(n_runs, n_rows, n_elsewhere))
    presence = Presence.from_observations(observations, threads)
    before = presence.count_before(group_edges)
    counts = np.diff(before)
    n_each = count_runs(n_runs, counts.max(axis=0), n_elsewhere)
    if observations.weighting is Weighting.IMPORTANCE:
        starts = _by_squared_weights(observations, presence, n_each)
    else:
        ranks = before[:, :-1, None] + even_ranks(counts, n_each)[..., :-1]
        starts = presence.rows_of(ranks.reshape(len(ranks), -1)).reshape(ranks.shape)
    return Consecutive.from_starts(observations, starts)


class _Lot(NamedTuple):
    """Rows of one group that are assigned at once."""

    group: int
    seed: int
    start: int
    stop: int


class _Drawn(NamedTuple):
    """The rows of one run after the other, and how many each run has."""

    rows: Array
    sizes: Array
    #: For a histogram, how many of each row's observations are meant, if not one.
    counts: Array | None = None


@lru_cache(maxsize=256)
def _drawn_rows(n_runs: int, seed: int, n_rows: int) -> _Drawn:
    """Let some rows fall into the runs at random.

    Equal shares of each piece of a sorted table would make all runs too alike.
    """
    rng = np.random.default_rng([seed, n_rows])
    if n_rows <= _FEW_ROWS:
        even = np.bincount(np.arange(n_rows) % n_runs, minlength=n_runs)
        sizes = rng.permutation(even)
    else:
        sizes = rng.multinomial(n_rows, np.full(n_runs, 1 / n_runs))
    return _Drawn(rng.permutation(n_rows).astype(np.int32), sizes)


@cache
def _permutation(n_bits: int) -> Array:
    return np.random.default_rng(0).permutation(1 << n_bits).astype(np.int32)


def _drawn_counts(n_runs: int, seed: int, counts: Array) -> _Drawn:
    """Let the observations of a histogram fall into the runs at random."""
    rng = np.random.default_rng(seed)
    is_thin = len(counts) >= _MANY_BINS and counts.sum() <= _SMALL_COUNTS * len(counts)
    if is_thin and ((whole := counts.astype(np.intp)) == counts).all():
        # This is the row of each observation. Unlike repeat, it lets other threads run.
        ends = whole.cumsum()
        rows = np.zeros(ends[-1], np.intp)
        rows[ends[:-1]] = 1
        rows.cumsum(out=rows)
        order = _permutation(len(rows).bit_length())
        order = order ^ rng.integers(len(order), dtype=np.int32)
        sizes = rng.multinomial(len(rows), np.full(n_runs, 1 / n_runs))
        shuffled = order.take(np.flatnonzero(order < len(rows)))
        return _Drawn(rows.take(shuffled), sizes)
    whole, fractions = np.divmod(counts, 1)
    # No more than this fits the generator's integers; any rest is spread evenly.
    drawn = np.minimum(whole, 2.0**62)
    shares = rng.multinomial(drawn.astype(np.int64), [1 / n_runs] * n_runs).T
    shares = np.add(shares, (whole - drawn) / n_runs, order="C")
    shares[rng.integers(n_runs, size=len(whole)), np.arange(len(whole))] += fractions
    places = np.flatnonzero(shares != 0)
    runs, rows = np.divmod(places, max(1, len(counts)))
    return _Drawn(rows, np.bincount(runs, minlength=n_runs), shares.take(places))


@dataclass(frozen=True, eq=False)
class RandomAssignment(Assignment):
    """Runs that are random shares of the observations, and no stretches of time.

    The seeds are fixed, and a group draws what it would draw alone.
    """

    def tasks(self, slabs: list[slice]) -> list[list[_Lot]]:
        """Pack lots into tasks. The lots must not depend on the threads' slabs."""
        step = SLAB // max(self.n_runs, self.observations.table.shape[1])
        edges = self.observations.group_edges.tolist()
        tasks: list[list[_Lot]] = []
        for group, start in enumerate(edges[:-1]):
            for seed, span in enumerate(spans(edges[group + 1] - start, step)):
                lot = _Lot(group, seed, start + span.start, start + span.stop)
                if seed or not tasks or lot.stop - tasks[-1][0].start > step:
                    tasks.append([])
                tasks[-1].append(lot)
        return tasks

    def batch(self, task: list[_Lot]) -> Batch:
        observations = self.observations
        rows = slice(task[0].start, task[-1].stop)
        data = observations.table.read(rows)
        row_weights = observations.row_weights(rows, data)
        drawn = self.draw(task, row_weights)
        if data.flags.f_contiguous:
            data = data.T.take(drawn.rows, axis=0).T
        else:
            data = data.take(drawn.rows, axis=1)
        if observations.weighting is Weighting.COUNTS:
            row_weights = drawn.counts
        elif row_weights is not None:
            row_weights = row_weights[drawn.rows]
        windows = slice(task[0].group * self.n_runs, (task[-1].group + 1) * self.n_runs)
        edges = np.r_[0, drawn.sizes.cumsum()][None]
        weights = observations.value_weights(data, row_weights)
        return Batch(data, weights, False, windows, edges, rows.stop - rows.start)

    def draw(self, task: list[_Lot], row_weights: Array | None) -> _Drawn:
        """Assign a task's rows that have some weight, numbered from its first."""
        bounds = np.array([lot.start for lot in task] + [task[-1].stop]) - task[0].start
        kept = (
            np.arange(bounds[-1])
            if row_weights is None
            else np.flatnonzero(row_weights != 0)
        )
        edges = kept.searchsorted(bounds).tolist()
        lots = list(zip(task, edges, edges[1:], strict=False))
        counts = None
        if self.observations.weighting is Weighting.COUNTS:
            assert row_weights is not None
            found = [
                _drawn_counts(self.n_runs, lot.seed, row_weights[kept[start:stop]])
                for lot, start, stop in lots
            ]
            if any(each.counts is not None for each in found):
                counts = np.concatenate(
                    [
                        np.ones(len(x.rows)) if x.counts is None else x.counts
                        for x in found
                    ]
                )
        else:
            found = [
                _drawn_rows(self.n_runs, lot.seed, stop - start)
                for lot, start, stop in lots
            ]
        sizes = np.concatenate([each.sizes for each in found])
        drawn = found[0].rows
        if len(found) > 1:
            pairs = zip(found, edges, strict=False)
            drawn = np.concatenate([each.rows + start for each, start in pairs])
        return _Drawn(
            kept.take(drawn) if len(kept) < bounds[-1] else drawn, sizes, counts
        )


class Place(NamedTuple):
    """The rows before some chunks, and in all of them; 0 if those are not known."""

    n_before: float = 0
    n_new: float = 0
    #: Whether those before had importance weights.
    has_importance: bool = False

    @classmethod
    def after(cls, before: Runs, chunks: Chunks) -> "Place":
        """Return where some chunks lie, if they follow the rows of some runs."""
        n_new = count_samples(chunks.shape)
        n_before = before.sizes.sum(axis=-1).max()
        return cls(n_before, 0 if isnan(n_new) else n_new, before.squares is not None)

    def n_elsewhere(self, spec: Spec, table: Table) -> float:
        """Return the observations of the sample that are not in one of the chunks."""
        if spec.has_importance_weights:
            # Later weights may outweigh all earlier ones, or be nothing beside them.
            return 0
        if table.weights is not None or spec.omission is not Omission.NONE:
            return self.n_before
        return self.n_before + max(0, self.n_new - count_samples(table.shape))


def count_chains(table: Table) -> int:
    """Return the chains of a table with a third axis, and else 0."""
    return table.shape[0] if len(table.shape) == 3 and table.shape[2] else 0


def _between_subjects(runs: Consecutive, subjects: Array) -> Consecutive:
    """Move each edge back to the first row of the subject that it would cut."""
    changes = np.flatnonzero(np.diff(subjects)) + 1
    firsts = np.union1d(changes, runs.observations.group_edges)
    return replace(runs, edges=firsts[firsts.searchsorted(runs.edges, "right") - 1])


def assign_runs(
    spec: Spec,
    observations: Observations,
    threads: Threads,
    *,
    is_unordered: bool,
    n_elsewhere: float = 0,
    n_chains: int = 0,
) -> Assignment:
    """Choose the runs of some rows."""
    if not spec.has_runs:
        return in_order(observations, 1, 0, threads)
    # A formula holds for unordered rows whatever their runs are.
    if is_unordered and (spec.is_jackknifed or spec.has_importance_weights):
        return RandomAssignment(observations, spec.n_runs)
    if not 0 < n_chains <= _MOST_CHAINS_IN_A_RUN * spec.n_runs:
        runs = in_order(observations, spec.n_runs, n_elsewhere, threads)
        subjects = observations.table.subjects
        return runs if subjects is None else _between_subjects(runs, subjects)
    # The runs end where the chains do.
    n_rows = observations.table.shape[0]
    n_runs = int(count_runs(spec.n_runs, n_rows, n_elsewhere))
    if n_chains > spec.n_runs:
        starts = n_rows // n_chains * even_edges(n_chains, n_runs)[:-1]
        return Consecutive.from_starts(observations, starts[None, None])
    in_each = min(ceil_divide(n_runs, n_chains), n_rows // n_chains)
    runs = in_order(observations, in_each * n_chains, 0, threads)
    return replace(runs, chain_starts=tuple(range(0, runs.n_runs, in_each)))
