"""Assign observations to runs at random, as a delete-a-group jackknife does."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._util.arrays import SLAB, Array, spans
from .assignment import Assignment
from .batch import Batch
from .observations import Weighting

# So few rows are spread evenly: the jackknife could not spare several in one run.
_FEW_ROWS = 12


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
    #: For a histogram, how many of each row's observations are meant.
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


def _drawn_counts(n_runs: int, seed: int, counts: Array) -> _Drawn:
    """Let the observations of a histogram fall into the runs at random."""
    rng = np.random.default_rng(seed)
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
        data = data.take(drawn.rows, axis=1)
        if drawn.counts is not None:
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
            np.arange(bounds[-1]) if row_weights is None else row_weights.nonzero()[0]
        )
        edges = kept.searchsorted(bounds).tolist()
        lots = list(zip(task, edges, edges[1:], strict=False))
        counts = None
        if self.observations.weighting is Weighting.HISTOGRAM:
            assert row_weights is not None
            found = [
                _drawn_counts(self.n_runs, lot.seed, row_weights[kept[start:stop]])
                for lot, start, stop in lots
            ]
            counts = np.concatenate([each.counts for each in found])
        else:
            found = [
                _drawn_rows(self.n_runs, lot.seed, stop - start)
                for lot, start, stop in lots
            ]
        rows = [each.rows + start for each, start in zip(found, edges, strict=False)]
        sizes = np.concatenate([each.sizes for each in found])
        return _Drawn(kept[np.concatenate(rows)], sizes, counts)
