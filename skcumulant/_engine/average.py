"""The mean of the estimates of some blocks, with the variance that they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._moments.kernels import padded_windows
from .._moments.layout import Part, Scratch
from .._moments.power_sums import up_to_squares
from .._moments.state import Moments
from .._moments.windows import window_moments
from .._util.arrays import Array
from .._util.cuts import Cuts
from .samples.assignment import even_edges
from .samples.runs import pool_neighbours


@dataclass(frozen=True, eq=False)
class Average:
    """The count, mean and scatter of the blocks' estimates, entry by entry."""

    #: The windows are runs of blocks.
    moments: Moments

    @staticmethod
    def part(n_entries: int, *, is_complex: bool) -> Part:
        """Return the sums that are kept of each entry."""
        return Part(up_to_squares(is_complex=is_complex), np.arange(n_entries)[None])

    @classmethod
    def from_estimates(
        cls, estimates: Array, counts: Array | None = None, n_runs: int = 1
    ) -> "Average":
        """Sum up estimates (entries, blocks), each as often as ``counts`` says."""
        n_entries, n_blocks = estimates.shape
        part = cls.part(n_entries, is_complex=np.iscomplexobj(estimates))
        runs = Cuts.between(even_edges(n_blocks, min(n_runs, n_blocks)))
        weights = None if counts is None else padded_windows(counts, runs)
        if (is_inside := runs.is_inside()) is not None:
            weights = is_inside[None] * (1.0 if weights is None else weights)
        in_runs = padded_windows(estimates, runs)
        return cls(window_moments([part], in_runs, Scratch(), weights)[0])

    @staticmethod
    def merge(
        first: "Average | None", second: "Average | None", n_runs: int = 1
    ) -> "Average | None":
        """Pool two averages, either of which may be missing."""
        if not (first and second):
            return first or second
        row = Moments.concatenate([first.moments, second.moments])
        if n_runs == 1:
            return Average(row.pooled)
        (new_runs,) = pool_neighbours(n_runs, row.counts.max(axis=0, keepdims=True))
        return Average(row.pooled_between(np.r_[0, np.bincount(new_runs).cumsum()]))

    @property
    def _whole(self) -> Moments:
        return self.moments.pooled if self.moments.sums.shape[-1] > 1 else self.moments

    @property
    def n_blocks(self) -> Array:
        """The blocks behind each entry."""
        return self._whole.counts[:, 0]

    @cached_property
    def mean(self) -> Array:
        """The mean of the estimates."""
        return self._whole.means[0, :, 0]

    @cached_property
    def variance(self) -> Array:
        """The variance of that mean, by the scatter of the estimates."""
        scatter = self._whole.central().values[-1, :, 0].real
        # Overflow leaves NaN in the scatter alone; a missing value in the mean too.
        scatter = np.where(np.isnan(scatter) & np.isfinite(self.mean), np.inf, scatter)
        return scatter.clip(min=0) / (self.n_blocks - 1)
