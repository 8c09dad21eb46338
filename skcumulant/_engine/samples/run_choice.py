"""Choose how a chunk is cut into runs, by what is declared of its rows."""

from dataclasses import replace
from math import isnan
from typing import NamedTuple

from ..._data.chunks import Chunks
from ..._data.table import Table, count_samples
from ..._util.arrays import ceil_divide
from ..._util.threads import Threads
from ..spec import Omission, Spec
from .assignment import Assignment, Consecutive, count_runs, even_edges, in_order
from .observations import Observations, Weighting
from .random_assignment import RandomAssignment
from .runs import Runs

# Runs of m chains each that end anywhere miss at most 1 / (3 m) of the variance. From
# here on that is less than half the sampling error of a variance from 32 runs.
_MOST_CHAINS_IN_A_RUN = 3


class Place(NamedTuple):
    """The rows before some chunks, and in all of them; 0 if those are not known."""

    n_before: float = 0
    n_new: float = 0

    @classmethod
    def after(cls, before: Runs, chunks: Chunks) -> "Place":
        """Return where some chunks lie, if they follow the rows of some runs."""
        n_new = count_samples(chunks.shape)
        return cls(before.sizes.sum(axis=-1).max(), 0 if isnan(n_new) else n_new)

    def n_elsewhere(self, spec: Spec, table: Table) -> float:
        """Return the observations of the sample that are not in one of the chunks."""
        if spec.has_importance_weights:
            # Later weights may outweigh all earlier ones, or be nothing beside them.
            return 0
        if table.weights is not None or spec.omission is not Omission.NONE:
            return self.n_before
        return self.n_before + max(0, self.n_new - count_samples(table.shape))


def has_no_order(spec: Spec, observations: Observations) -> bool:
    """Tell whether neighbouring rows are not neighbours in time."""
    return spec.independent_rows or observations.weighting is Weighting.HISTOGRAM


def count_chains(table: Table) -> int:
    """Return the chains of a table with a third axis, and else 0."""
    return table.shape[0] if len(table.shape) == 3 and table.shape[2] else 0


def assign_runs(
    spec: Spec,
    observations: Observations,
    n_elsewhere: float,
    threads: Threads,
    n_chains: int = 0,
) -> Assignment:
    """Choose the runs of some rows. Without a jackknife, they are all one."""
    if not spec.has_runs:
        return in_order(observations, 1, 0, threads)
    if has_no_order(spec, observations):
        return RandomAssignment(observations, spec.n_runs)
    if not 0 < n_chains <= _MOST_CHAINS_IN_A_RUN * spec.n_runs:
        return in_order(observations, spec.n_runs, n_elsewhere, threads)
    # The runs end where the chains do.
    n_rows = observations.table.shape[0]
    n_runs = int(count_runs(spec.n_runs, n_rows, n_elsewhere))
    if n_chains > spec.n_runs:
        starts = n_rows // n_chains * even_edges(n_chains, n_runs)[:-1]
        return Consecutive.from_starts(observations, starts[None, None])
    in_each = min(ceil_divide(n_runs, n_chains), n_rows // n_chains)
    runs = in_order(observations, in_each * n_chains, 0, threads)
    return replace(runs, chain_starts=tuple(range(0, runs.n_runs, in_each)))
