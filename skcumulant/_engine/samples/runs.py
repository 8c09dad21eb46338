"""What is known of a sample's runs, beside their moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.arrays import Array, segment_sums
from ..ranges import LEAST_POWER
from .pooling import pair_at_random, pool_neighbours

# The fields that have an element for each run.
_BY_RUN = ("sizes", "squares", "first_labels", "last_labels")


@dataclass(frozen=True, eq=False)
class Runs:
    """Arrays have the shape (1 or columns, groups, runs). A run may be empty."""

    #: The observations in each.
    sizes: Array
    #: Whether the runs are random shares of the rows, and no stretches of time.
    is_random: bool = False
    #: The first run of each chain, if the rows came as chains.
    chain_starts: tuple[int, ...] = ()
    #: With importance weights: the sums of their squares, and the weight that counts
    #: as 1 in each group's sums, (groups,).
    squares: Array | None = None
    units: Array | None = None
    #: The labels of each run's first and last row, if the rows had any.
    first_labels: Array | None = None
    last_labels: Array | None = None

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

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "Runs":
        """Pick or move columns, groups or runs, alike in all arrays but ``units``."""
        arrays = {name: getattr(self, name) for name in _BY_RUN}
        changed = {name: rearrange(a) for name, a in arrays.items() if a is not None}
        return replace(self, **changed)  # type: ignore[arg-type]

    @classmethod
    def concatenate(cls, every: Sequence["Runs"], axis: int) -> "Runs":
        """Join runs or groups. Labels are kept only if all have them, of one kind."""
        n_columns = max(len(runs.sizes) for runs in every)
        joined: dict[str, Array | None] = {}
        for name in _BY_RUN:
            arrays = [getattr(runs, name) for runs in every]
            kinds = {None if array is None else array.dtype.kind for array in arrays}
            joined[name] = None
            if len(kinds) == 1 and None not in kinds:
                shapes = [(n_columns, *array.shape[1:]) for array in arrays]
                joined[name] = np.concatenate(
                    [*map(np.broadcast_to, arrays, shapes)], axis
                )
        return replace(every[0], **joined)  # type: ignore[arg-type]

    def followed_by(self, other: "Runs") -> "Runs":
        """Put the runs of two samples in a row. Their units must agree."""
        row = Runs.concatenate([self, other], axis=-1)
        if self.is_random or other.is_random:
            return replace(
                row,
                is_random=True,
                chain_starts=(),
                first_labels=None,
                last_labels=None,
            )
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
        if self.is_random:
            return pair_at_random(n_runs, self.sizes.sum(axis=0), n_first), ()
        sizes = self.variance_shares.max(axis=0)
        starts = list(self.chain_starts)
        if not starts:
            return pool_neighbours(n_runs, sizes), ()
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
