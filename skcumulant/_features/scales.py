"""A signal's smoothed differences at several scales, and their features.

At the scale s, let a(t) be the mean of the s samples around t. The first difference is
``a(t + s) - a(t)``, a slope, and the second ``a(t + s) - 2 a(t) + a(t - s)``, a
curvature. Beyond its ends a signal keeps its first and last value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.table import Table
from .._engine.plan import Plan, cached_plan
from .._engine.spec import Spec
from .._moments.layout import Part, Scratch
from .._moments.state import Moments
from .._moments.windows import cut_moments, padded_windows
from .._util.arrays import Array, ceil_divide
from .._util.cuts import Cuts, Which
from .._util.threads import Threads
from .places import without_padding
from .windows import near_one_factors

# Values of the derived signals in one batch: 8 MiB, which stay in cache.
_BATCH = 1 << 20
# Below so many features in all, threads cost more than they save.
_FEATURES_FOR_THREADS = 1 << 15
# With fewer series than this, NumPy's loops along them would be too short.
_SIDE_BY_SIDE = 32
# A standard deviation below this share of the epoch's range is only rounding. The sums
# behind a smoothed signal round a thousand times more than one value does.
_FLAT = 1e-12
#: The orders of the differences.
DIFFERENCES = (1, 2)


class Signal(NamedTuple):
    """One of the signals that are derived from a channel."""

    #: 0 for the channel itself.
    difference: int
    scale: int


def signals_for(scales: tuple[int, ...]) -> list[Signal]:
    """List the derived signals, in the order of their features."""
    return [Signal(0, 1)] + [Signal(n, scale) for scale in scales for n in DIFFERENCES]


def _blocks(lengths: Array, n_blocks: tuple[int, ...]) -> Cuts:
    """Return each epoch's blocks, (epochs, blocks), of nearly equal lengths."""
    starts = []
    stops = []
    for count in n_blocks:
        edges = lengths[:, None] * np.arange(count + 1) // count
        starts.append(edges[:, :-1])
        stops.append(edges[:, 1:])
    return Cuts(np.hstack(starts), np.hstack(stops) - np.hstack(starts))


def _running_sums(values: Array, margin: int, out: Array) -> Array:
    """Sum (..., times), from ``margin`` + 1 samples before to as many after."""
    n_times = values.shape[-1]
    out[..., : margin + 1] = values[..., :1]
    out[..., margin + 1 :][..., :n_times] = values
    out[..., margin + 1 + n_times :] = values[..., -1:]
    return np.cumsum(out, axis=-1, out=out)


def _moving_sums(running: Array, scale: int, margin: int, out: Array) -> Array:
    """Return the sums of ``scale`` samples around the times -scale to n + scale."""
    first = margin - scale - scale // 2
    length = running.shape[-1] - 1 - 2 * margin + 2 * scale
    later = running[..., first + scale :][..., :length]
    return np.subtract(later, running[..., first:][..., :length], out=out[..., :length])


class _Buffers(NamedTuple):
    """Hands out work space (..., times), with the times first in memory or last."""

    scratch: Scratch
    times_first: bool

    def __call__(self, name: str, *shape: int) -> Array:
        if not self.times_first:
            return self.scratch(name, shape, float)
        return np.moveaxis(self.scratch(name, (shape[-1], *shape[:-1]), float), 0, -1)


def _derive(
    epochs: Array, scales: tuple[int, ...], buffers: _Buffers, *, omit: bool
) -> Array:
    """Return the signals (signals, channels, epochs, times) of centred epochs.

    Those at the scale s are s times too large. With ``omit``, a mean takes the samples
    that are present, and is missing if there are none. Without, it is missing if any
    is.
    """
    *leading, n_times = epochs.shape
    margin = 2 * max(scales)
    padded = (*leading, n_times + 2 * margin + 1)
    signals = buffers("signals", len(signals_for(scales)), *epochs.shape)
    signals[0] = epochs
    is_present = epochs == epochs
    counts = None
    if not is_present.all():
        epochs = np.where(is_present, epochs, 0)
        counts = _running_sums(is_present, margin, buffers("counts", *padded))
    running = _running_sums(epochs, margin, buffers("running", *padded))
    work = buffers("moving", *padded)
    for scale, slope, curvature in zip(
        scales, signals[1::2], signals[2::2], strict=True
    ):
        sums = _moving_sums(running, scale, margin, work)
        if counts is not None:
            n_present = _moving_sums(counts, scale, margin, buffers("present", *padded))
            sums *= scale / np.where(
                n_present < (1 if omit else scale), np.nan, n_present
            )
        before, now, after = (sums[..., k * scale :][..., :n_times] for k in range(3))
        np.subtract(after, now, out=slope)
        np.subtract(before, now, out=curvature)
        curvature += slope
    return signals


@dataclass(frozen=True)
class MultiscaleExtractor:
    """Computes the features of a machine's own epochs."""

    orders: tuple[int, ...]
    scales: tuple[int, ...]
    n_blocks: tuple[int, ...]
    nan_policy: str

    def count_features(self, n_channels: int) -> int:
        """Return the number of features of an epoch."""
        n_signals = len(signals_for(self.scales))
        return n_channels * n_signals * sum(self.n_blocks) * len(self.orders)

    def features(self, table: Table, epochs: Cuts, threads: Threads) -> Array:
        """Return (epochs, features), by channel, signal, block and order."""
        n_channels = table.shape[1]
        omit = (
            table.check_policy(self.nan_policy, threads) and self.nan_policy == "omit"
        )
        if omit:
            epochs = without_padding(epochs, table)
        out = np.full((len(epochs.starts), self.count_features(n_channels)), np.nan)

        def fill(which: Which) -> None:
            cuts = epochs.take(which)
            if cuts.lengths.any():
                data = padded_windows(*table.read_cuts(cuts))
                with Scratch() as scratch:
                    out[which] = self._batch(data, cuts.lengths, scratch, omit=omit)

        n_series = n_channels * len(signals_for(self.scales))
        max_epochs = _BATCH // 4 // out.shape[1]
        if out.size > _FEATURES_FOR_THREADS:
            max_epochs = min(max_epochs, ceil_divide(len(out), threads.n_threads))
        threads.map(fill, epochs.batches(_BATCH // n_series, max_epochs))
        return out

    def _batch(
        self, data: Array, lengths: Array, scratch: Scratch, *, omit: bool
    ) -> Array:
        """Return the features of (channels, epochs, times), padded at their ends."""
        n_channels, n_epochs, n_times = data.shape
        # Many short epochs of one length are summed fastest side by side.
        side_by_side = (
            lengths.min() == n_times and n_channels * n_epochs >= _SIDE_BY_SIDE
        )
        buffers = _Buffers(scratch, times_first=side_by_side)

        # About its first value, an epoch's running sums keep their digits.
        firsts = (data == data).argmax(axis=-1, keepdims=True)
        levels = np.take_along_axis(data, firsts, axis=-1).astype(float)
        centred = np.subtract(
            data, levels, out=buffers("centred", *data.shape), dtype=float
        )
        # On a scale near 1, no power can overflow or underflow.
        half = near_one_factors(centred)
        centred *= half
        centred *= half
        signals = _derive(centred, self.scales, buffers, omit=omit)

        series = signals.reshape(-1, n_times)
        blocks = _blocks(lengths, self.n_blocks)
        shape = (len(signals), n_channels, n_epochs, blocks.starts.shape[1])
        if side_by_side:
            state = self._moments(
                series[:, None],
                Cuts(blocks.starts[0], blocks.lengths[0]),
                scratch,
                omit=omit,
            )
        else:
            starts = (
                np.arange(len(series)).reshape(-1, n_epochs, 1) * n_times
                + blocks.starts
            )
            cuts = Cuts(starts.ravel(), np.broadcast_to(blocks.lengths, shape).ravel())
            state = self._moments(series[None], cuts, scratch, omit=omit)

        scales = np.array([signal.scale for signal in signals_for(self.scales)])
        scales = scales.reshape(-1, 1, 1, 1)
        values = self._shapes(state, shape, _FLAT * scales)
        for order in (1, 2):
            values[order] /= scales * half
            values[order] /= half
        values[1][0] += levels
        # Deviations differ by factors, and a few large ones would rule a linear model.
        # A root does nearly as well as the logarithm, and takes a flat block too.
        values[2] = np.sqrt(np.sqrt(values[2]))
        # A block that holds only gaps shows nothing at all.
        is_missing = (state.counts.reshape(shape) == 0) & (blocks.lengths > 0)
        out = np.stack([values[order] for order in self.orders], axis=-1)
        out[is_missing] = np.nan
        return out.transpose(2, 1, 0, 3, 4).reshape(n_epochs, -1)

    @property
    def _plan(self) -> Plan:
        orders = tuple(sorted({1, 2, *self.orders}))
        return cached_plan(Spec(1, orders, "diagonal", n_marginals=0))

    def _moments(
        self, series: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
    ) -> Moments:
        """Return the moments of all blocks, as the windows of one column."""
        layout = self._plan.parts[0].layout
        part = Part(layout, np.arange(len(series))[None])
        (state,) = cut_moments([part], series, cuts, scratch, omit=omit)
        return Moments(
            layout,
            state.centre.reshape(1, 1, -1),
            state.sums.reshape(layout.size, 1, -1),
        )

    def _shapes(
        self, state: Moments, shape: tuple[int, ...], flat: Array
    ) -> dict[int, Array]:
        """Return each block's mean, standard deviation and compressed higher orders."""
        plan = self._plan
        central = state.central()
        moments = [central._replace(counts=central.counts.astype(np.int32))]
        values = {n: plan.evaluate(n, moments).reshape(shape) for n in plan.spec.orders}
        counts = central.counts.reshape(shape)
        for order, each in values.items():
            # A block that is too short for an order shows nothing of it.
            np.copyto(each, 0, where=counts < order)
        deviations = np.sqrt(np.maximum(values[2], 0), out=values[2])
        is_flat = deviations <= flat
        deviations[is_flat] = 0
        inverse = 1 / np.where(is_flat, np.inf, deviations)
        for order in values.keys() - {1, 2}:
            for _ in range(order):
                values[order] *= inverse
            np.arcsinh(values[order], out=values[order])
        return values
