"""Which rows go into which run: the one rule behind every error bar.

Errors come from how runs differ, so runs must be like independent draws. Rows that have
an order go into runs of consecutive ones, as in the method of batch means. Rows without
one are randomly assigned. All runs of all groups are numbered in a row, as *windows*.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.threads import Threads
from ..spec import Omission
from .batch import Batch
from .observations import Observations, Weighting
from .presence import Presence

# A row whose middle lies this near an edge, as a share of its group, lies on it.
_TIE = 1e-9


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

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        return self.edges.min(axis=0), self.edges.max(axis=0)


def by_rows(observations: Observations, n_runs: Array) -> Consecutive:
    """Cut each group into so many runs of like numbers of rows."""
    group_edges = observations.group_edges
    ranks = even_ranks(group_edges[1:] - group_edges[:-1], n_runs)
    starts = group_edges[:-1, None] + ranks[:, :-1]
    return Consecutive.from_starts(observations, starts[None])


def _by_squared_weights(
    observations: Observations, presence: Presence, n_runs: Array
) -> Array:
    """Return the first rows of runs that add alike to the variance of a mean.

    A row is never split: its parts would then count as independent.
    """
    table = observations.table
    assert table.weights is not None
    squares = table.weights**2 * presence.in_any_column(table.shape[0])
    so_far = np.zeros(len(squares) + 1)
    np.cumsum(squares, out=so_far[1:])
    before = so_far[observations.group_edges, None]
    shares = np.arange(n_runs.max()) / n_runs[:, None]
    wanted = before[:-1] + np.diff(before, axis=0) * (shares - _TIE)
    middles = so_far[1:] - squares / 2
    starts = np.maximum(
        middles.searchsorted(wanted), observations.group_edges[:-1, None]
    )
    return np.where(shares < 1, starts, table.shape[0])[None]


def in_order(
    observations: Observations, n_runs: int, n_elsewhere: float, threads: Threads
) -> Consecutive:
    """Cut each group into runs with like numbers of each column's own observations."""
    group_edges = observations.group_edges
    if observations.is_plain or n_runs == 1:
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
