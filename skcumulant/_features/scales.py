"""A signal's smoothed differences at several scales, and their features.

At the scale s, let a(t) be the mean of the s samples around t. The first difference is
``a(t + s) - a(t)``, a slope, and the second ``a(t + s) - 2 a(t) + a(t - s)``, a
curvature. Beyond its ends a signal keeps its first and last value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.table import Table
from .._engine.plan import Plan, plan_of
from .._engine.spec import Spec
from .._moments.layout import Scratch
from .._moments.windows import cut_moments, padded_windows
from .._util.arrays import Array
from .._util.cuts import Cuts, Which
from .._util.threads import Threads
from .places import without_padding
from .windows import near_one_factors

# Values of the derived signals in one batch: 2 MiB, which stay in cache.
_BATCH = 1 << 18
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
    """Return each epoch's blocks, (epochs, blocks). Their lengths differ by at most 1."""
    starts, stops = [], []
    for count in n_blocks:
        edges = lengths[:, None] * np.arange(count + 1) // count
        starts.append(edges[:, :-1])
        stops.append(edges[:, 1:])
    return Cuts(np.hstack(starts), np.hstack(stops) - np.hstack(starts))


def _moving_sums(running: Array, scale: int, margin: int) -> Array:
    """Return the sums of ``scale`` samples around the times -scale to n + scale."""
    first = margin - scale - scale // 2
    length = running.shape[-1] - 1 - 2 * margin + 2 * scale
    return (
        running[..., first + scale :][..., :length] - running[..., first:][..., :length]
    )


def _running_sums(values: Array, margin: int) -> Array:
    padded = np.pad(values, ((0, 0), (0, 0), (margin + 1, margin)), mode="edge")
    return np.cumsum(padded, axis=-1, out=padded)


def _derive(epochs: Array, scales: tuple[int, ...], out: Array, *, omit: bool) -> None:
    """Write the signals (signals, channels, epochs, times) of centred epochs.

    With ``omit``, a mean takes the samples that are present, and is missing if there
    are none. Without, it is missing if any is.
    """
    out[0] = epochs
    if not scales:
        return
    n_times = epochs.shape[-1]
    margin = 2 * max(scales)
    is_present = epochs == epochs
    has_gaps = not is_present.all()
    running = _running_sums(
        np.where(is_present, epochs, 0) if has_gaps else epochs, margin
    )
    counts = _running_sums(is_present.astype(float), margin) if has_gaps else None
    for scale, slope, curvature in zip(scales, out[1::2], out[2::2], strict=True):
        means = _moving_sums(running, scale, margin)
        if counts is None:
            means /= scale
        else:
            n_present = _moving_sums(counts, scale, margin)
            means /= np.where(n_present < (1 if omit else scale), np.nan, n_present)
        before, now, after = (means[..., k * scale :][..., :n_times] for k in range(3))
        np.subtract(after, now, out=slope)
        np.subtract(before, now, out=curvature)
        curvature += slope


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
        batches = epochs.batches(_BATCH // n_series, _BATCH // out.shape[1])
        threads.map(fill, batches)
        return out

    @property
    def _plan(self) -> Plan:
        """That of one series. All are windows of one long column."""
        orders = tuple(sorted({2, *self.orders}))
        return plan_of(Spec(1, orders, "diagonal", n_marginals=0))

    def _batch(
        self, data: Array, lengths: Array, scratch: Scratch, *, omit: bool
    ) -> Array:
        """Return the features of (channels, epochs, times), each padded with its last."""
        n_channels, n_epochs, n_times = data.shape
        # About its first value, an epoch's running sums keep their digits.
        firsts = (data == data).argmax(axis=-1, keepdims=True)
        levels = np.take_along_axis(data, firsts, axis=-1).astype(float)
        centred = np.subtract(data, levels, dtype=float, order="C")
        # On a scale near 1, no power can overflow or underflow.
        half = near_one_factors(centred)
        centred *= half
        centred *= half

        n_signals = len(signals_for(self.scales))
        signals = scratch("signals", (n_signals, *centred.shape), float)
        _derive(centred, self.scales, signals, omit=omit)
        blocks = _blocks(lengths, self.n_blocks)
        series = np.arange(n_signals * n_channels * n_epochs).reshape(-1, n_epochs, 1)
        starts = series * n_times + blocks.starts
        cuts = Cuts(
            starts.ravel(), np.broadcast_to(blocks.lengths, starts.shape).ravel()
        )
        values = self._cumulants(
            signals.reshape(1, -1, n_times), cuts, scratch, omit=omit
        )

        shaped = {
            n: each.reshape(n_signals, n_channels, n_epochs, -1)
            for n, each in values.items()
        }
        for order in {1, 2} & shaped.keys():
            shaped[order] /= half
            shaped[order] /= half
        if 1 in shaped:
            shaped[1][0] += levels
        out = np.empty(
            (n_epochs, n_channels, n_signals, blocks.starts.shape[1], len(self.orders))
        )
        for at, order in enumerate(self.orders):
            out[..., at] = shaped[order].transpose(2, 1, 0, 3)
        return out.reshape(n_epochs, -1)

    def _cumulants(
        self, signals: Array, cuts: Cuts, scratch: Scratch, *, omit: bool
    ) -> dict[int, Array]:
        """Return each window's mean, standard deviation and compressed higher orders."""
        plan = self._plan
        (state,) = cut_moments(plan.parts, signals, cuts, scratch, omit=omit)
        central = state.central()
        counts = central.counts[0]
        moments = [central._replace(counts=central.counts.astype(np.int64))]
        # A block that is too short for an order shows nothing of it.
        values = {
            n: np.where(counts < n, 0, plan.evaluate(n, moments)[0])
            for n in plan.spec.orders
        }
        deviations = np.sqrt(values[2].clip(min=0))
        is_flat = deviations <= _FLAT
        values[2] = np.where(is_flat, 0, deviations)
        inverse = 1 / np.where(is_flat, np.inf, deviations)
        for order in values.keys() - {1, 2}:
            standardised = values[order]
            for _ in range(order):
                standardised *= inverse
            values[order] = np.arcsinh(standardised)
        # But one that has only gaps shows nothing at all.
        is_missing = (counts == 0) & (cuts.lengths > 0)
        for each in values.values():
            each[is_missing] = np.nan
        return values
