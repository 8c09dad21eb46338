"""A signal's smoothed differences at one scale, from its running sums.

At the scale s, let a(t) be the sum of the s samples around t: the *level*. The *slope*
is ``a(t + s) - a(t)``, and the *curvature* ``a(t + s) - 2 a(t) + a(t - s)``. Beyond its
ends a signal keeps its first and last value.
"""

from dataclasses import dataclass

import numpy as np

from ..._moments.layout import Scratch
from ..._native import compiled, target_for
from ..._util.arrays import Array, spans

# The values that NumPy works on at once, which bounds its temporary arrays.
_TILE = 1 << 14


@dataclass(frozen=True, eq=False)
class _Running:
    """The sum of each series' values before each time, (series, times + 1)."""

    sums: Array
    #: The first and the last value, (series, 2).
    ends: Array
    lengths: Array

    @classmethod
    def from_values(cls, values: Array, lengths: Array, out: Array) -> "_Running":
        series = np.arange(len(values))
        ends = np.column_stack([values[:, 0], values[series, lengths - 1]]).astype(
            float
        )
        if values.dtype == float and (target := target_for(values)):
            compiled.running_sums(target, out, values)
        else:
            out[:, 0] = 0
            np.cumsum(values, axis=1, out=out[:, 1:])
        return cls(out, ends, lengths)

    def moving_sums(self, times: Array, scale: int) -> Array:
        """Return the sums around t - s, t and t + s, as (3, series, times)."""
        wanted = times + (scale * np.arange(-1, 3) - scale // 2)[:, None, None]
        inside = wanted.clip(0, self.lengths[:, None])
        running = self.sums[np.arange(len(self.sums))[:, None], inside]
        outside = np.where(wanted < 0, self.ends[:, :1], self.ends[:, 1:])
        return np.diff(running + (wanted - inside) * outside, axis=0)


@dataclass(frozen=True, eq=False)
class RunningSums:
    """Some series (series, times), of which each may end before the last time."""

    values: _Running
    #: The same for the marks of presence, if there are gaps.
    counts: _Running | None
    #: Whether a sum takes the samples that are present. If not, any gap spoils it.
    omit: bool

    @classmethod
    def from_values(
        cls,
        values: Array,
        lengths: Array,
        scratch: Scratch,
        name: str,
        *,
        omit: bool | None,
    ) -> "RunningSums":
        """Sum series up, in buffers of this name. Without gaps, ``omit`` is None."""
        shape = (len(values), values.shape[1] + 1)
        sums = scratch(name, shape, float)
        if omit is None:
            return cls(_Running.from_values(values, lengths, sums), None, omit=False)
        is_present = values == values
        counts = _Running.from_values(
            is_present, lengths, scratch(f"{name} counts", shape, float)
        )
        filled = sums[:, 1:]
        filled[:] = 0
        np.copyto(filled, values, where=is_present)
        return cls(_Running.from_values(filled, lengths, sums), counts, omit)

    def differences(
        self, scale: int, slope: Array, curvature: Array, level: Array | None = None
    ) -> None:
        """Write the signals at one scale, each as (series, times)."""
        own = self.values
        if self.counts is None and (target := target_for(own.sums)):
            compiled.scale_differences(
                target, slope, curvature, own.sums, own.ends, own.lengths, scale, level
            )
            return
        n_series, n_times = slope.shape
        for span in spans(n_times, max(16, _TILE // n_series)):
            times = np.arange(span.start, span.stop)
            sums = own.moving_sums(times, scale)
            if self.counts:
                n_present = self.counts.moving_sums(times, scale)
                n_needed = 1 if self.omit else scale
                sums *= scale / np.where(n_present < n_needed, np.nan, n_present)
            before, now, after = sums
            slope[:, span] = after - now
            curvature[:, span] = (before - now) + slope[:, span]
            if level is not None:
                level[:, span] = now
