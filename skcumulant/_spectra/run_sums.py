"""Plain sums over runs of rows, for rows whose places in the stream are known.

The runs double in length as the stream grows. Where they begin depends only on how many
rows have come, so a stream gets the errors of one fit, however it is cut into pieces.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from .._engine.inference.jackknife import RunWeights, sum_of_squares
from .._util.arrays import Array

#: A stream has from half as many runs to this.
MOST_RUNS = 48


def doubling_length(n_rows: int, unit: int) -> int:
    """Return the rows of a run once so many have come: a unit times a power of two."""
    length = unit
    while n_rows > MOST_RUNS * length:
        length *= 2
    return length


@dataclass(frozen=True, eq=False)
class RunSums:
    """Each list has an item for each run, in their order."""

    #: The place in the stream of the run's first row.
    starts: list[int] = field(default_factory=list)
    #: Its rows.
    sizes: list[int] = field(default_factory=list)
    #: Its sums, (sums,).
    sums: list[Array] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.starts)

    def later_by(self, n_rows: int) -> "RunSums":
        """Return the same runs, so many rows further on in a stream."""
        return RunSums([start + n_rows for start in self.starts], self.sizes, self.sums)

    def merge(self, other: "RunSums", unit: int) -> "RunSums":
        """Append later rows, and pool what now belongs to the same run."""
        if not other:
            return self
        length = doubling_length(other.starts[-1] + other.sizes[-1], unit)
        joined = RunSums()
        for each in (self, other):
            for start, size, sums in zip(
                each.starts, each.sizes, each.sums, strict=True
            ):
                if joined and joined.starts[-1] // length == start // length:
                    joined.sizes[-1] += size
                    joined.sums[-1] = joined.sums[-1] + sums
                else:
                    joined.starts.append(start)
                    joined.sizes.append(size)
                    joined.sums.append(sums)
        return joined


class LeftOut:
    """The means of some sums: over all rows, and then without each run in turn.

    Those are the *samples*, along the last axis of every result.
    """

    def __init__(self, runs: RunSums) -> None:
        self._sums = runs.sums
        sizes = np.array(runs.sizes, float)
        self._weights = RunWeights(sizes)
        #: The rows of each sample.
        self.n_rows = sizes.sum() - np.r_[0, sizes]

    def only_whole(self) -> "LeftOut":
        """Return just the sample of all rows, for what needs no variance."""
        whole = copy(self)
        whole._sums = [reduce(np.add, self._sums)]
        whole.n_rows = self.n_rows[:1]
        return whole

    def means(self, pick: Callable[[Array], Array]) -> Array:
        """Return the means (values, samples) of what ``pick`` takes from each run."""
        by_run = np.array([pick(sums) for sums in self._sums])
        total = by_run.sum(axis=0)
        n_left_out = len(self.n_rows) - 1
        means = np.vstack([total, total - by_run[:n_left_out]])
        means /= self.n_rows[:, None]
        return means.T

    def variance(self, estimates: Array) -> Array:
        """Return the jackknife's variance (values,) of estimates (values, samples)."""
        return sum_of_squares(self._weights.errors(estimates[:, 1:]))
