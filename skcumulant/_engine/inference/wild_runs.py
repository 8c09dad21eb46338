"""One more run, a little wilder than the wildest that a sample has shown.

No resample can hold a value beyond the sample's largest, but the next sample will. For
a statistic of order n, a run's *size* is the n-th root of its sum of n-th powers; a
mean goes by the squares. The next record exceeds the last by a few times the mean
excess of the larger half of the sizes over their median. So each of the wildest runs is
stretched about the mean to that size, in all of its columns at once.
"""

from dataclasses import dataclass

import numpy as np

from ..._moments.state import Moments
from ..._util.arrays import Array
from ..samples.sample import Sample

#: So many of each column's wildest runs are tried, since some lie on either side.
N_WILDEST = 4
# By order: the mean excesses that are added in a sample of 32 rows, and the power of
# the rows at which they fade. The higher the order, the longer single rows decide it.
# A mean needs none. Simulations of a dozen laws, from 5 to 10,000 rows, chose these.
_EXCESSES = {1: (0.0, 0.0), 2: (1.75, 0.6), 3: (3.0, 1 / 3), 4: (3.0, 0.2)}


@dataclass(frozen=True, eq=False)
class WildRuns:
    """For each column, its wildest runs: arrays (columns, groups, candidates)."""

    #: All runs, about the mean.
    state: Moments
    runs: Array
    stretches: Array

    @classmethod
    def from_sample(cls, sample: Sample, order: int) -> "WildRuns":
        """Find those that matter to a statistic of some order."""
        (state,) = sample.moments
        state = state.about_mean
        power = max(2, order)
        powers = state.sums[state.layout.own_places(power, 0)[power]]
        powers = powers.reshape(-1, *powers.shape[2:])
        sizes = np.where(sample.runs.sizes > 0, np.abs(powers) ** (1 / power), -1)
        runs = np.argsort(-sizes, axis=-1, kind="stable")
        sizes = np.take_along_axis(sizes, runs, axis=-1)

        n_larger = np.maximum(1, sample.runs.n_used // 2)[..., None]
        is_larger = np.arange(sizes.shape[-1]) < n_larger
        median = np.take_along_axis(
            sizes, np.minimum(n_larger, sizes.shape[-1] - 1), -1
        )
        excess = np.sum(sizes * is_larger, axis=-1, keepdims=True) / n_larger - median
        n_excesses, rate = _EXCESSES[min(order, max(_EXCESSES))]
        fading = (32 / sample.n_effective[..., None]) ** rate
        record = sizes[..., :1] + n_excesses * fading * excess

        # A sample of few runs repeats the last of its larger half.
        ranks = np.minimum(np.arange(N_WILDEST), n_larger - 1)
        wildest = np.take_along_axis(sizes, ranks, axis=-1)
        is_stretched = (wildest > 0) & (n_excesses > 0)
        stretches = np.where(is_stretched, record / wildest, 1)
        return cls(state, np.take_along_axis(runs, ranks, axis=-1), stretches)

    def shared(self, columns: Array) -> "WildRuns":
        """Return the candidates of some columns as those of all, (1, groups, ...)."""

        def in_a_row(array: Array) -> Array:
            return array[columns].swapaxes(0, 1).reshape(1, array.shape[1], -1)

        return WildRuns(self.state, in_a_row(self.runs), in_a_row(self.stretches))

    def sums(self, candidates: Array) -> Array:
        """Return the sums of some candidates (1 or columns, groups, count)."""
        runs = np.take_along_axis(self.runs, candidates, axis=-1)
        stretches = np.take_along_axis(self.stretches, candidates, axis=-1)
        sums = np.take_along_axis(self.state.sums, runs[None], axis=-1)
        return sums * stretches ** self.state.layout.degrees[:, None, None, None]
