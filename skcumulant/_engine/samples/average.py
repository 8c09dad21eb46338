"""The mean of the estimates of some blocks, with the variance that they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._moments.layout import Part, Scratch
from ..._moments.power_sums import PowerSums
from ..._moments.state import Moments
from ..._moments.windows import window_moments
from ..._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Average:
    """The count, mean and scatter of the blocks' estimates, entry by entry."""

    moments: Moments

    @staticmethod
    def part(n_entries: int, *, is_complex: bool) -> Part:
        """Return the sums that are kept of each entry."""
        layout = PowerSums((1, 1) if is_complex else (2, 0), is_complex)
        return Part(layout, np.arange(n_entries)[None])

    @classmethod
    def from_estimates(cls, estimates: Array, counts: Array | None = None) -> "Average":
        """Sum up estimates (entries, blocks), each as often as ``counts`` says."""
        part = cls.part(len(estimates), is_complex=np.iscomplexobj(estimates))
        weights = None if counts is None else counts[:, None]
        return cls(window_moments([part], estimates[:, None], Scratch(), weights)[0])

    @staticmethod
    def merge(first: "Average | None", second: "Average | None") -> "Average | None":
        """Pool two averages, either of which may be missing."""
        if not (first and second):
            return first or second
        return Average(Moments.concatenate([first.moments, second.moments]).pooled)

    @property
    def n_blocks(self) -> Array:
        """The blocks behind each entry."""
        return self.moments.counts[:, 0]

    @cached_property
    def mean(self) -> Array:
        """The mean of the estimates."""
        return self.moments.means[0, :, 0]

    @cached_property
    def variance(self) -> Array:
        """The variance of that mean, by the scatter of the estimates."""
        scatter = self.moments.central().values[-1, :, 0].real
        # Overflow leaves NaN in the scatter alone; a missing value in the mean too.
        scatter = np.where(np.isnan(scatter) & np.isfinite(self.mean), np.inf, scatter)
        return scatter.clip(min=0) / (self.n_blocks - 1)
