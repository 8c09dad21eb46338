"""A few channels of a few epochs, as the multiscale features work on them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._moments.layout import Scratch
from ..._util.arrays import Array
from ..._util.cuts import Cuts
from ..windows.batches import near_one_factors
from .differences import RunningSums
from .shapes import ROUNDING
from .signals import Block


@dataclass(frozen=True, eq=False)
class Series:
    """Each channel of each epoch, about its first value and on a scale near 1.

    There its running sums keep their digits, and no power can overflow or underflow.
    """

    #: (series, times), channel by channel. A short one is padded.
    centred: Array
    #: All of these are (series,).
    lengths: Array
    levels: Array
    #: A power of two, whose square the values were multiplied by.
    half: Array
    #: The largest distance from the first value, and the rounding of the input's type.
    ranges: Array
    precision: Array
    #: Whether gaps are left out; None if there are none.
    omit: bool | None
    scratch: Scratch

    @classmethod
    def from_values(
        cls,
        data: Array,
        lengths: Array,
        epsilon: float,
        scratch: Scratch,
        *,
        omit: bool | None,
    ) -> "Series":
        """Prepare (channels, epochs, times), of the precision ``epsilon``."""
        levels = data[..., :1]
        if omit is not None:
            firsts = (data == data).argmax(axis=-1, keepdims=True)
            levels = np.take_along_axis(data, firsts, axis=-1)
        centred = scratch("series", data.shape, float)
        np.subtract(data, levels, out=centred, dtype=float)
        centred = centred.reshape(-1, data.shape[-1])
        ranges = np.fmax(
            np.fmax.reduce(centred, axis=1), -np.fmin.reduce(centred, axis=1)
        )
        half = near_one_factors(ranges[:, None])[:, 0]
        centred *= half[:, None]
        centred *= half[:, None]
        levels = levels.ravel().astype(float)
        precision = epsilon * np.abs(levels) * half * half
        lengths = np.tile(lengths, len(data))
        return cls(
            centred,
            lengths,
            levels,
            half,
            ranges * half * half,
            precision,
            omit,
            scratch,
        )

    def buffer(self, name: str) -> Array:
        """Return room for one more signal."""
        return self.scratch(name, self.centred.shape, float)

    def running(self, signal: Array, name: str) -> RunningSums:
        """Sum a signal up, in buffers of this name."""
        return RunningSums.from_values(
            signal, self.lengths, self.scratch, name, omit=self.omit
        )

    def cuts(self, blocks: list[Block]) -> Cuts:
        """Return some blocks of each series, block by block."""
        lengths = self.lengths
        places, counts = np.array(blocks).T[..., None]
        starts = lengths * places // counts
        stops = lengths * (places + 1) // counts
        firsts = np.arange(len(lengths)) * self.centred.shape[1]
        return Cuts((firsts + starts).ravel(), (stops - starts).ravel())

    @cached_property
    def whole(self) -> Cuts:
        """Each series as one window."""
        return self.whole_less(0)

    def whole_less(self, lag: int) -> Cuts:
        """Return the same, in signals that are shorter by a lag."""
        starts = np.arange(len(self.lengths)) * (self.centred.shape[1] - lag)
        return Cuts(starts, np.maximum(self.lengths - lag, 0))

    def rounding(self, sizes: Array | None = None) -> Array:
        """Return how far rounding may have moved values of some sizes (..., series).

        An offset far beyond the range counts only with the precision of its type.
        """
        sizes = self.ranges if sizes is None else np.fmin(sizes, self.ranges)
        # Running sums round a thousand times more than one value does.
        return ROUNDING * sizes + self.precision + 1e-12 * self.ranges

    def in_own_units(self, values: Array) -> Array:
        """Undo the scaling of values (..., series)."""
        return values / self.half / self.half

    def in_scaled_units(self, values: Array) -> Array:
        """Scale values (..., series) as the series were."""
        return values * self.half * self.half
