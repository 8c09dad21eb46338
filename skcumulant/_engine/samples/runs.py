"""Which rows go into which run: the one policy behind every error bar.

Errors come from how runs differ, so runs must be like independent draws. What makes
them so depends on what is declared of the rows, and ``policy_for`` alone decides that.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil, inf
from typing import NamedTuple

import numpy as np

from ..._data.table import Table
from ..._util.arrays import SLAB, Array, spans
from ..._util.cuts import Cuts
from ..._util.threads import Threads
from ..spec import Spec
from .pieces import (
    Piece,
    cut_at,
    cut_by_squares,
    deal_counts,
    deal_rows,
    dealt_rows,
    observations,
    squared_weights,
    total_weight,
)

#: Where the places of all rows are known, a stream has from half as many runs to this.
MOST_DOUBLING_RUNS = 48
#: Says into how many runs so many observations are cut.
CountRuns = Callable[[float], int]


def count_runs(n_runs: int, n_new: float, n_elsewhere: float) -> int:
    """Return into how many runs new rows are cut, to fit with the sample's others."""
    if n_new < 1:
        return 1
    return min(int(n_new), ceil(n_runs * n_new / (n_new + n_elsewhere)))


def even_edges(n_rows: int | Array, n_runs: int) -> Array:
    """Return where runs of like lengths start, and their end, along a new last axis."""
    return np.multiply.outer(n_rows, np.arange(n_runs + 1)) // n_runs


@lru_cache(maxsize=16)
def even_runs(n_rows: int, n_runs: int) -> Cuts:
    """Return the runs between the ``even_edges``. Callers share the arrays."""
    return Cuts.between(even_edges(n_rows, n_runs))


def doubling_length(n_rows: int, unit: int) -> int:
    """Return the rows of a run once so many have come: a unit times a power of two.

    Such runs begin at the same rows, however a stream is cut into pieces.
    """
    length = unit
    while n_rows > MOST_DOUBLING_RUNS * length:
        length *= 2
    return length


def _pooled_starts(
    n_runs: int, counts: list[float], barriers: Sequence[int] = ()
) -> list[int]:
    """Join the shortest neighbours until the runs are few and of like lengths.

    Returns the first old run of each new one. Fewer than twice ``n_runs`` remain, and
    each of the ``barriers`` is among them.
    """
    counts = list(counts)
    starts = list(range(len(counts)))
    target = sum(counts) / n_runs
    while len(counts) > 1:
        # An empty run is joined first, whatever its neighbour's length.
        costs = [
            inf if start in barriers else (first + second if first and second else 0)
            for start, (first, second) in zip(starts[1:], pairwise(counts), strict=True)
        ]
        at = costs.index(min(costs))
        # Up to nearly twice the runs are allowed, so that few joins are needed.
        are_few = len(counts) <= n_runs * 15 // 8
        if costs[at] == inf or (costs[at] > target and are_few):
            break
        counts[at : at + 2] = [counts[at] + counts[at + 1]]
        del starts[at + 1]
    return starts


class Cutting(NamedTuple):
    """The runs of a table whose rows have weights or gaps, or are dealt."""

    n_runs: int
    slabs: list[slice]
    #: Yields each run's share of the slab of some number.
    pieces: Callable[[int], Iterator[Piece]]


class Pooling(NamedTuple):
    """How the runs of two samples, put in a row, become few again."""

    #: The first run of each new one, once they are in ``order``.
    starts: list[int]
    policy: "RunPolicy"
    order: Array | None = None


@dataclass(frozen=True)
class InOrder:
    """Runs of consecutive rows, with equal numbers of observations."""

    def cut(
        self,
        spec: Spec,
        table: Table,
        slabs: list[slice],
        runs_for: CountRuns,
        threads: Threads,
    ) -> Cutting:
        """Return the runs of a table, which is best read in these slabs."""
        counts = _slab_counts(spec, table, slabs, threads)
        n_runs = runs_for(counts.sum(axis=1).max())
        before = counts.cumsum(axis=1) - counts
        edges = even_edges(counts.sum(axis=1), n_runs)
        edges[:, -1] = inf

        def pieces(slab: int) -> Iterator[Piece]:
            data, weights = table.sample(slabs[slab])
            inside = edges - before[:, slab, None]
            return cut_at(inside, data, weights, observations(spec, weights))

        return Cutting(n_runs, slabs, pieces)

    def pool(self, n_runs: int, sizes: list[float], n_first: int) -> Pooling:
        """Pool runs of these sizes, of which so many are the first sample's."""
        return Pooling(_pooled_starts(n_runs, sizes), self)


@dataclass(frozen=True)
class BySquares(InOrder):
    """Runs of consecutive rows, with equal shares of the squared importance weights."""

    def cut(
        self,
        spec: Spec,
        table: Table,
        slabs: list[slice],
        runs_for: CountRuns,
        threads: Threads,
    ) -> Cutting:
        def measure(slab: slice) -> float:
            data, weights = table.sample(slab)
            return squared_weights(weights, data.shape[1]).sum()

        n_runs = runs_for(_slab_counts(spec, table, slabs, threads).sum(axis=1).max())
        squares = np.array(threads.map(measure, slabs))
        before = squares.cumsum() - squares
        edges = squares.sum() * np.arange(n_runs + 1.0) / n_runs
        edges[-1] = inf

        def pieces(slab: int) -> Iterator[Piece]:
            return cut_by_squares(edges - before[slab], *table.sample(slabs[slab]))

        return Cutting(n_runs, slabs, pieces)


@dataclass(frozen=True)
class ByChain(InOrder):
    """Runs of consecutive rows, none of which reaches from one chain into the next."""

    #: The first run of each chain.
    starts: tuple[int, ...]

    def pool(self, n_runs: int, sizes: list[float], n_first: int) -> Pooling:
        if len(self.starts) <= n_runs:
            kept = _pooled_starts(n_runs, sizes, barriers=self.starts)
            return Pooling(kept, ByChain(tuple(map(kept.index, self.starts))))
        # Among so many chains, a few neighbours count as one.
        totals = np.add.reduceat(sizes, self.starts).tolist()
        kept = [self.starts[at] for at in _pooled_starts(n_runs, totals)]
        return Pooling(kept, ByChain(tuple(range(len(kept)))))


@dataclass(frozen=True)
class Dealt:
    """Runs that are random shares of the observations, and no stretches of time."""

    def cut(
        self,
        spec: Spec,
        table: Table,
        slabs: list[slice],
        runs_for: CountRuns,
        threads: Threads,
    ) -> Cutting:
        """Return the runs of a table. The deal does not depend on the threads."""
        slabs = self._slabs(spec.n_runs, *table.shape)
        has_counts = spec.weights == "counts" and table.is_histogram
        deal = deal_counts if has_counts else deal_rows

        def pieces(slab: int) -> Iterator[Piece]:
            return deal(spec.n_runs, slab, *table.sample(slabs[slab]))

        return Cutting(spec.n_runs, slabs, pieces)

    def runs_of_rows(self, spec: Spec, n_rows: int) -> Array:
        """Return the run that ``cut`` gives each of so many rows without weights."""
        runs = np.empty(n_rows, np.intp)
        for seed, slab in enumerate(self._slabs(spec.n_runs, n_rows, spec.n_columns)):
            deal = dealt_rows(spec.n_runs, seed, slab.stop - slab.start)
            runs[slab][deal.rows] = np.arange(spec.n_runs).repeat(deal.sizes)
        return runs

    @staticmethod
    def _slabs(n_runs: int, n_rows: int, n_columns: int) -> list[slice]:
        return spans(n_rows, SLAB // max(n_runs, n_columns)) or [slice(0, 0)]

    def pool(self, n_runs: int, sizes: list[float], n_first: int) -> Pooling:
        """Pair up the runs of two samples. Those are dealt alike, so draw the pairs."""
        partners = np.random.default_rng(int(sum(sizes))).permutation(n_runs)
        firsts = np.arange(n_first) % n_runs
        seconds = partners[np.arange(len(sizes) - n_first) % n_runs]
        labels = np.r_[firsts, seconds]
        order = labels.argsort(kind="stable")
        _, starts = np.unique(labels[order], return_index=True)
        return Pooling(starts.tolist(), self, order)


RunPolicy = InOrder | Dealt


def has_no_order(spec: Spec, table: Table) -> bool:
    """Tell whether neighbouring rows are not neighbours in time.

    That is so if it is declared, and for the bins of a histogram.
    """
    return spec.independent_rows or (spec.weights == "counts" and table.is_histogram)


def policy_for(spec: Spec, table: Table) -> RunPolicy:
    """Return the policy for the rows of a table, if they are not several chains."""
    if has_no_order(spec, table):
        return Dealt()
    if spec.weights == "importance" and table.weights is not None:
        return BySquares()
    return InOrder()


def joined_policy(first: RunPolicy, second: RunPolicy, n_first: int) -> RunPolicy:
    """Return the policy of two samples in a row. The first has so many runs."""
    if isinstance(first, Dealt) or isinstance(second, Dealt):
        return Dealt()
    if not (isinstance(first, ByChain) or isinstance(second, ByChain)):
        return second
    # Rows that came as no chain count as one.
    early, late = (
        each.starts if isinstance(each, ByChain) else (0,) for each in (first, second)
    )
    return ByChain((*early, *(n_first + start for start in late)))


def _slab_counts(
    spec: Spec, table: Table, slabs: list[slice], threads: Threads
) -> Array:
    """Return the observations in each slab, (1 or columns, slabs)."""
    if table.is_plain or not spec.has_runs:
        return np.array([[slab.stop - slab.start for slab in slabs]], float)

    def measure(slab: slice) -> Array:
        data, weights = table.sample(slab)
        return total_weight(data, observations(spec, weights))

    counts = np.broadcast_arrays(*threads.map(measure, slabs))
    return np.stack(counts, axis=1).astype(float)
