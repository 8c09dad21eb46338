"""The multiscale features of a table's epochs, in batches of a few MiB."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from ..._data.table import Table
from ..._moments.kernels import padded_windows
from ..._moments.layout import Scratch
from ..._util.arrays import Array, ceil_divide, spans
from ..._util.cuts import Cuts, Which
from ..._util.threads import Threads
from ..windows.places import without_padding
from .layers import Layers
from .series import Series
from .signals import DIFFERENCES, Design, Feature

# A scale leaves so many samples, those that order 4 needs, whose second difference
# reaches past neither end of the epoch.
_INNER_SAMPLES = 4
# The epochs that show what features are ordinary.
_A_FEW = 9
# The values of one signal in a batch, and the features that it gives at most.
_BATCH = 1 << 16
_MOST_FEATURES = 1 << 20
# Epochs smaller than a batch go in batches so many times as large. Their kernels return
# so soon that threads would otherwise queue for the GIL.
_FOR_SMALL_EPOCHS = 4
# Below so many values in all, threads cost more than they save.
_VALUES_FOR_THREADS = 1 << 17
# Threads share a table only while their batches together have at most so many values,
# or a quarter of an epoch's. Each holds about ten signals.
_VALUES_AT_ONCE = 1 << 19
# A difference that is mostly zero is compressed at this share of its mean size.
_LEAST_SIZE = 1e-3

# A design lists thousands of features, once.
_design = lru_cache(maxsize=8)(Design)


def longest_scale(n_times: Array | int) -> Array:
    """Return the longest scale that epochs of some lengths can show."""
    return np.maximum(1, (n_times - _INNER_SAMPLES) // 2)


class _Task(NamedTuple):
    """Some epochs, and some of the channels or of their pairs."""

    epochs: Which
    items: slice


#: Gives (features of an item, items * epochs), from the series and each one's channel.
_Compute = Callable[[Series, Array], Array]


@dataclass(frozen=True, eq=False)
class MultiscaleExtractor:
    """Computes the features of a machine's own epochs."""

    orders: tuple[int, ...]
    scales: tuple[int, ...]
    n_blocks: tuple[int, ...]
    nan_policy: str
    depth: int
    has_pairs: bool
    #: At depth 2, the typical size of each difference, (channels, differences).
    sizes: Array | None
    #: What each feature is for an epoch that is too short for its scale.
    ordinary: Array | None = None

    @cached_property
    def design(self) -> Design:
        """Which features there are."""
        return _design(self.orders, self.scales, self.n_blocks, self.depth)

    def most_features(self, n_channels: int) -> int:
        """Return a bound on the features of the blocks, without listing any."""
        n_signals = 1 + len(DIFFERENCES) * len(self.scales)
        return n_channels * n_signals * sum(self.n_blocks) * len(self.orders)

    def count_pair_features(self, n_channels: int) -> int:
        """Return the number of features between channels."""
        if not self.has_pairs:
            return 0
        return comb(n_channels, 2) * len(self.design.of_two_channels)

    def count_features(self, n_channels: int) -> int:
        """Return the number of features of an epoch."""
        n_own = n_channels * len(self.design.of_one_channel)
        return n_own + self.count_pair_features(n_channels)

    def listed(self, channels: list[str]) -> list[tuple[Feature, tuple[str, ...]]]:
        """Return each feature, with the channel of each of its signals."""
        own = [
            (feature, (channel,) * len(feature.signals))
            for channel in channels
            for feature in self.design.of_one_channel
        ]
        pairs = np.array(channels, object)[self._pairs(len(channels))].T.tolist()
        return own + [
            (feature, tuple(pair))
            for pair in pairs
            for feature in self.design.of_two_channels
        ]

    def features(self, table: Table, epochs: Cuts, threads: Threads) -> Array:
        """Return (epochs, features): those of each channel, and then of each pair."""
        design = self.design
        n_channels = table.shape[1]
        out = np.full((len(epochs.starts), self.count_features(n_channels)), np.nan)
        n_own = n_channels * len(design.of_one_channel)

        def layers(series: Series, channels: Array) -> Layers:
            sizes = None if self.sizes is None else self.sizes[channels].T
            return Layers(design, series, sizes)

        def of_channels(series: Series, channels: Array) -> Array:
            values = layers(series, channels).of_single_channels()
            return np.array([values[each] for each in design.of_one_channel])

        def of_pairs(series: Series, channels: Array) -> Array:
            values = layers(series, channels).between_channels()
            return np.array([values[each] for each in design.of_two_channels])

        single = np.arange(n_channels)[None]
        self._fill(out[:, :n_own], single, of_channels, table, epochs, threads)
        if out.shape[1] > n_own:
            pairs = self._pairs(n_channels)
            self._fill(out[:, n_own:], pairs, of_pairs, table, epochs, threads)
        if self.ordinary is None:
            return out
        longest = self._longest_scales(table, epochs)
        if len(short := np.flatnonzero(longest < max(self.scales))):
            scales = [
                max(signal.scale for signal in feature.signals)
                for feature, _ in self.listed([""] * n_channels)
            ]
            is_beyond = (longest[short, None] < scales) & ~np.isnan(out[short])
            out[short] = np.where(is_beyond, self.ordinary, out[short])
        return out

    def of_a_few_long_epochs(
        self, table: Table, epochs: Cuts, threads: Threads
    ) -> Array:
        """Return the features of some epochs that have all scales."""
        long = np.flatnonzero(self._longest_scales(table, epochs) >= max(self.scales))
        few = long[:: max(1, ceil_divide(len(long), _A_FEW))]
        return self.features(table, epochs.take(few), threads)

    def _longest_scales(self, table: Table, epochs: Cuts) -> Array:
        if self.nan_policy == "omit":
            epochs = without_padding(epochs, table)
        return longest_scale(epochs.lengths)

    def typical_sizes(self, table: Table, epochs: Cuts, threads: Threads) -> Array:
        """Return the median size of each difference, (epochs, channels * sizes)."""
        n_channels = table.shape[1]
        out = np.full((len(epochs.starts), n_channels * 2 * len(self.scales)), np.nan)

        def of_channels(series: Series, channels: Array) -> Array:
            sizes = [
                _typical_size(values, series.lengths) / signal.scale
                for signals in Layers(self.design, series).derived()
                for signal, values in signals.items()
            ]
            return series.in_own_units(np.array(sizes))

        self._fill(
            out, np.arange(n_channels)[None], of_channels, table, epochs, threads
        )
        return out

    def _pairs(self, n_channels: int) -> Array:
        return np.array(np.triu_indices(n_channels if self.has_pairs else 0, 1))

    def _fill(
        self,
        out: Array,
        items: Array,
        compute: _Compute,
        table: Table,
        epochs: Cuts,
        threads: Threads,
    ) -> None:
        """Write the results of ``items``, whose channels are (1 or 2, items)."""
        has_nan = table.check_policy(self.nan_policy, threads)
        omit = self.nan_policy == "omit" if has_nan else None
        if omit:
            epochs = without_padding(epochs, table)
        n_each = out.shape[1] // items.shape[1]
        epsilon = max(table.precision)

        def run(task: _Task) -> None:
            cuts = epochs.take(task.epochs)
            data, inside = table.read_cuts(cuts)
            channels = items[:, task.items].ravel()
            which = task.items if len(items) == 1 else channels
            data = padded_windows(data[which], inside)
            # Padding is no gap.
            has_gaps = has_nan and bool(np.isnan(data).any())
            with Scratch() as scratch:
                series = Series.from_values(
                    data,
                    cuts.lengths,
                    epsilon,
                    scratch,
                    omit=omit if has_gaps else None,
                )
                found = compute(series, channels.repeat(len(cuts.lengths)))
            by_epoch = found.reshape(n_each, -1, len(cuts.lengths)).T
            columns = slice(task.items.start * n_each, task.items.stop * n_each)
            out[task.epochs, columns] = by_epoch.reshape(len(by_epoch), -1)

        if not (n_each and epochs.lengths.any()):
            return
        longest = int(epochs.lengths.max()) * len(items)
        n_values = max(_VALUES_AT_ONCE, table.shape[1] * longest // 4 // len(items))
        n_threads = int(np.clip(n_values // max(_BATCH, longest), 1, threads.n_threads))
        if epochs.lengths.sum() * items.size < _VALUES_FOR_THREADS:
            n_threads = 1
        is_small = table.shape[1] * longest < _BATCH
        size = _BATCH * _FOR_SMALL_EPOCHS if is_small else _BATCH
        Threads(n_threads).map(run, _tasks(epochs, items, n_each, n_threads, size))


def _tasks(
    epochs: Cuts, items: Array, n_each: int, n_threads: int, size: int
) -> list[_Task]:
    """Cut the work into batches of like sizes, as many as suit the threads."""
    n_sides, n_items = items.shape
    n_values = epochs.lengths.sum() * items.size
    n_features = len(epochs.lengths) * n_items * n_each
    n_batches = max(
        ceil_divide(n_values, size), ceil_divide(n_features, _MOST_FEATURES)
    )
    n_batches = n_threads * ceil_divide(n_batches, n_threads)
    n_epochs = ceil_divide(len(epochs.lengths), n_batches)
    tasks = []
    for which in epochs.batches(2 * size // items.size, n_epochs):
        lengths = epochs.lengths[which]
        if lengths.any():
            step = 2 * size // (n_sides * len(lengths) * int(lengths.max()))
            tasks += [_Task(which, span) for span in spans(n_items, step)]
    return tasks


def _typical_size(values: Array, lengths: Array) -> Array:
    """Return the median modulus of each series, which is overwritten."""
    sizes = np.abs(values, out=values)
    if lengths.min() < sizes.shape[1]:
        sizes[np.arange(sizes.shape[1]) >= lengths[:, None]] = np.nan
    sizes.sort(axis=1)
    is_present = sizes == sizes
    counts = is_present.sum(axis=1)
    medians = sizes[np.arange(len(sizes)), counts // 2]
    return medians + _LEAST_SIZE * sizes.sum(axis=1, where=is_present) / counts
