"""What is known of a sample's runs beside their moments, and how they are pooled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._util.arrays import Array, segment_sums
from ..ranges import LEAST_POWER
from ..row_order import shows_series

# The fields that have an element for each run.
_BY_RUN = ("sizes", "squares", "first_labels", "last_labels")
# Those that have the groups as their last axis, and add up. None stands for zeros.
_BY_GROUP = ("n_unordered", "evidence", "repeats")
# A sample has no order if this share of it came in pieces that had none. A few such
# pieces occur in a series too, as where its level jumps.
_MOSTLY = 0.75


def pool_neighbours(n_runs: int, sizes: Array, chains: Array | None = None) -> Array:
    """Join the shortest neighbours until the runs are few and of like lengths.

    Given sizes (groups, runs), it returns the new run of each old one. Fewer than twice
    ``n_runs`` remain. Runs of different ``chains`` stay apart.
    """
    n_groups, n_old = sizes.shape
    # Empty runs go to the end, and are joined to the run before them afterwards.
    is_used = sizes > 0
    n_left = is_used.sum(axis=1)
    is_filled = np.arange(n_old) < n_left[:, None]
    # A run can join the one after it, if that exists. The last place is a spare one.
    lengths = np.full((n_groups, n_old + 1), np.inf)
    lengths[:, :-1][is_filled] = sizes[is_used]
    barriers = np.zeros(lengths.shape)
    if chains is not None:
        order = np.argsort(~is_used, axis=1, kind="stable")
        barriers[:, 1:-1] = np.where(np.diff(chains[order]) > 0, np.inf, 0)
    costs = np.full(lengths.shape, np.inf)
    costs[:, :-1] = lengths[:, :-1] + lengths[:, 1:] + barriers[:, 1:]

    # The runs that are left form a linked list, through flat positions.
    places = np.arange(lengths.size)
    following = places + 1
    preceding = places - 1
    firsts = places[:: n_old + 1]
    target = sizes.sum(axis=1) / n_runs
    # Up to nearly twice the runs are allowed, so that few joins are needed.
    n_spare = n_left - n_runs * 15 // 8
    flat_costs, flat_lengths = costs.ravel(), lengths.ravel()
    flat_barriers = barriers.ravel()
    while True:
        cheapest = firsts + costs.argmin(axis=1)
        cost = flat_costs[cheapest]
        joins = (cost <= target) | ((n_spare > 0) & (cost < np.inf))
        if not len(left := cheapest[joins]):
            break
        n_spare -= joins
        gone = following[left]
        before = preceding[left]
        after = following[left] = following[gone]
        preceding[after] = left
        joined = flat_lengths[left] = cost[joins]
        flat_lengths[gone] = flat_costs[gone] = np.inf
        flat_costs[left] = joined + flat_lengths[after] + flat_barriers[after]
        flat_costs[before] = flat_lengths[before] + joined + flat_barriers[left]

    starts_run = np.zeros(sizes.shape, bool)
    starts_run[is_used] = lengths[:, :-1][is_filled] < np.inf
    return np.maximum(0, starts_run.cumsum(axis=1) - 1)


@lru_cache(maxsize=1024)
def _partners(n_runs: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(n_runs)


def pair_at_random(n_runs: int, sizes: Array, n_first: int) -> Array:
    """Pair up the runs of two samples, of which the first has so many.

    Both were assigned with the same seeds, so the pairs are drawn.
    """
    totals, which = np.unique(sizes.sum(axis=1), return_inverse=True)
    partners = np.array([_partners(n_runs, int(total)) for total in totals])
    new_runs = np.empty(sizes.shape, np.intp)
    new_runs[:, :n_first] = np.arange(n_first) % n_runs
    new_runs[:, n_first:] = partners[which][
        :, np.arange(sizes.shape[1] - n_first) % n_runs
    ]
    return new_runs


@dataclass(frozen=True, eq=False)
class Runs:
    """Arrays have the shape (1 or columns, groups, runs). A run may be empty."""

    #: The observations in each.
    sizes: Array
    #: The first run of each chain, if the rows came as chains.
    chain_starts: tuple[int, ...] = ()
    #: With importance weights: the sums of their squares, and the weight that counts
    #: as 1 in each group's sums, (groups,).
    squares: Array | None = None
    units: Array | None = None
    #: The labels of each run's first and last row, if the rows had any.
    first_labels: Array | None = None
    last_labels: Array | None = None
    #: The observations that came as a sorted table or a histogram, (groups,); infinite
    #: if that was declared.
    n_unordered: Array | None = None
    #: What the other rows show of their order, as ``row_order.py`` sums it.
    evidence: Array | None = None
    #: Whether each run holds whole subjects, or whole chains.
    has_subjects: bool = False
    #: Of counts that may yet turn out to be importance weights:
    #: ``Observations.repeats``.
    repeats: Array | None = None

    @cached_property
    def shows_series(self) -> Array:
        """Whether neighbouring rows were seen to depend on each other, (groups,)."""
        if self.evidence is None or self.has_subjects:
            return np.full(self.sizes.shape[1], self.has_subjects)
        return shows_series(self.evidence)

    @cached_property
    def is_random(self) -> Array:
        """Whether the runs are no stretches of time, (groups,)."""
        if self.n_unordered is None:
            return np.zeros(self.sizes.shape[1], bool)
        is_most = self.n_unordered > _MOSTLY * self.sizes.sum(axis=-1).max(axis=0)
        return np.isinf(self.n_unordered) | (is_most & ~self.shows_series)

    @property
    def count(self) -> int:
        """The runs of a group, with the empty ones."""
        return self.sizes.shape[-1]

    @property
    def n_used(self) -> Array:
        """The runs that hold rows, (1 or columns, groups)."""
        return (self.sizes > 0).sum(axis=-1)

    @property
    def variance_shares(self) -> Array:
        """What each run adds to the variance of a mean, if its rows are independent."""
        if self.squares is None:
            return self.sizes
        # A square that has underflowed still belongs to some rows.
        return np.where(self.sizes > 0, np.maximum(self.squares, LEAST_POWER), 0)

    @cached_property
    def is_dominant(self) -> Array:
        """Which runs hold much of the variance, through a few importance weights."""
        if self.squares is None:
            return np.zeros(self.sizes.shape, bool)
        return np.asarray(4 * self.squares > self.squares.sum(axis=-1, keepdims=True))

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "Runs":
        """Pick or move columns, groups or runs, alike in all arrays of the runs."""
        arrays = {name: getattr(self, name) for name in _BY_RUN}
        changed = {name: rearrange(a) for name, a in arrays.items() if a is not None}
        return replace(self, **changed)  # type: ignore[arg-type]

    def take_groups(self, groups: Array) -> "Runs":
        """Return some of the groups."""
        arrays = {name: getattr(self, name) for name in (*_BY_GROUP, "units")}
        taken = {name: a[..., groups] for name, a in arrays.items() if a is not None}
        return replace(self.rearranged(lambda a: a.take(groups, axis=-2)), **taken)

    def as_importance(self) -> "Runs":
        """Take each row as one observation, whatever its count was."""
        sizes = squares = self.sizes
        if self.repeats is not None:
            totals = np.maximum(1, sizes.sum(axis=-1, keepdims=True))
            extra_rows, extra_squares = self.repeats[..., None] / totals
            ends = np.rint(sizes.cumsum(axis=-1) * (1 - extra_rows))
            squares = sizes * (1 + extra_squares)
            sizes = np.where(sizes > 0, np.diff(ends, prepend=0).clip(min=1), 0)
        units = np.ones(sizes.shape[1])
        return replace(self, sizes=sizes, squares=squares, units=units, repeats=None)

    @classmethod
    def concatenate(cls, every: Sequence["Runs"]) -> "Runs":
        """Return the groups of some samples, after each other."""
        joined = _joined(every, axis=-2)
        for name in (*_BY_GROUP, "units"):
            if arrays := _or_zeros(every, name):
                joined[name] = np.concatenate(arrays, axis=-1)
        return replace(every[0], **joined)

    def followed_by(self, other: "Runs") -> "Runs":
        """Put the runs of two samples in a row. Their units must agree."""
        joined = _joined([self, other], axis=-1)
        for name in _BY_GROUP:
            if arrays := _or_zeros([self, other], name):
                joined[name] = arrays[0] + arrays[1]
        row = replace(self, **joined)
        if row.is_random.all():
            return replace(row, chain_starts=(), first_labels=None, last_labels=None)
        if not (self.chain_starts or other.chain_starts):
            return row
        # Rows that came as no chain count as one.
        later = [self.count + start for start in other.chain_starts or (0,)]
        return replace(row, chain_starts=(*(self.chain_starts or (0,)), *later))

    @property
    def chains(self) -> Array:
        """The chain of each run, (runs,). Rows that came as no chain are one."""
        return np.searchsorted(self.chain_starts[1:], np.arange(self.count), "right")

    def pooling(self, n_runs: int, n_first: int) -> tuple[Array, tuple[int, ...]]:
        """Return each run's new one (groups, runs), and the new starts of the chains.

        The runs are those of two samples in a row, of which the first has so many.
        """
        sizes = self.variance_shares.max(axis=0)
        starts = list(self.chain_starts)
        if not starts:
            is_random = self.is_random
            if not is_random.any():
                return pool_neighbours(n_runs, sizes), ()
            new_runs = np.empty(sizes.shape, np.intp)
            counts = self.sizes.sum(axis=0)[is_random]
            new_runs[is_random] = pair_at_random(n_runs, counts, n_first)
            if not is_random.all():
                new_runs[~is_random] = pool_neighbours(n_runs, sizes[~is_random])
            return new_runs, ()
        if len(starts) <= n_runs:
            new_runs = pool_neighbours(n_runs, sizes, self.chains)
            is_used = sizes[0] > 0
            _, firsts = np.unique(self.chains[is_used], return_index=True)
            return new_runs, tuple(new_runs[0, is_used][firsts].tolist())
        # Among so many chains, a few neighbours count as one.
        new_chains = pool_neighbours(n_runs, np.add.reduceat(sizes, starts, axis=1))
        return new_chains[:, self.chains], tuple(range(new_chains.max() + 1))

    def pooled_between(self, edges: Array) -> "Runs":
        """Pool the runs from each edge to the next, of arrays (1 or columns, runs)."""
        squares = None if self.squares is None else segment_sums(self.squares, edges)
        pooled = replace(self, sizes=segment_sums(self.sizes, edges), squares=squares)
        if self.first_labels is None or self.last_labels is None:
            return pooled
        # The first run with rows from each edge on, and the last before the next.
        places = np.arange(self.count)
        is_used = self.sizes > 0
        from_end = np.where(is_used, places, places[-1])[:, ::-1]
        next_used = np.minimum.accumulate(from_end, axis=1)[:, ::-1]
        last_used = np.maximum.accumulate(np.where(is_used, places, 0), axis=1)
        firsts = next_used[:, np.minimum(edges[:-1], places[-1])]
        lasts = last_used[:, edges[1:] - 1]
        return replace(
            pooled,
            first_labels=np.take_along_axis(self.first_labels, firsts, axis=1),
            last_labels=np.take_along_axis(self.last_labels, lasts, axis=1),
        )


def _joined(every: Sequence[Runs], axis: int) -> dict[str, Any]:
    """Join the arrays of the runs. Labels are kept if all have them, of one kind."""
    n_columns = max(len(runs.sizes) for runs in every)
    joined: dict[str, Any] = {"has_subjects": any(runs.has_subjects for runs in every)}
    for name in _BY_RUN:
        arrays = [getattr(runs, name) for runs in every]
        kinds = {None if array is None else array.dtype.kind for array in arrays}
        joined[name] = None
        if len(kinds) == 1 and None not in kinds:
            full = [
                a if len(a) == n_columns else a.repeat(n_columns, 0) for a in arrays
            ]
            joined[name] = np.concatenate(full, axis)
    return joined


def _or_zeros(every: Sequence[Runs], name: str) -> list[Array]:
    """Return a field by group of each, in like shapes; nothing if all lack it."""
    arrays = [getattr(runs, name) for runs in every]
    if not (shapes := [array.shape[:-1] for array in arrays if array is not None]):
        return []
    return [
        np.zeros((*max(shapes), runs.sizes.shape[1])) + (0 if array is None else array)
        for runs, array in zip(every, arrays, strict=True)
    ]
