"""The multiscale features of some series, with only a few signals held at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._util.arrays import Array
from .series import Series
from .shapes import (
    ROUNDING,
    Estimates,
    ShapeMeter,
    joint_shapes,
    own_shapes,
    take_arcsinh,
)
from .signals import DIFFERENCES, JOINT_POWERS, Block, Design, Feature, Signal

#: A feature's value for each series, or for each pair of them.
Values = dict[Feature, Array]


@dataclass(eq=False)
class Layers:
    """Derives the signals scale by scale, and keeps only their moments."""

    design: Design
    series: Series
    #: At depth 2, the sizes at which the differences are compressed, (sizes, series).
    sizes: Array | None = None
    #: What each signal that has been derived is a multiple of the channel by, at most.
    _gains: dict[Signal, Array | float] = field(default_factory=dict)

    def derived(self, *, keeps_finer: bool = False) -> Iterator[dict[Signal, Array]]:
        """Yield the differences of each scale. The next one overwrites them.

        With ``keeps_finer``, the level comes too, and the scale before stays valid.
        """
        series = self.series
        running = series.running(series.centred, "running")
        self._gains[Signal()] = 1.0
        for at, scale in enumerate(self.design.scales):
            slope, curvature = self._buffers(at if keeps_finer else 0)
            level = series.buffer("level") if keeps_finer else None
            running.differences(scale, slope, curvature, level)
            signals = {Signal(1, scale): slope, Signal(2, scale): curvature}
            for number, (signal, values) in enumerate(signals.items(), 2 * at):
                self._gains[signal] = scale
                if self.sizes is not None:
                    self._compress(signal, values, self.sizes[number])
            if level is not None:
                signals[Signal(0, scale)] = level
                self._gains[Signal(0, scale)] = scale
            yield signals

    def _buffers(self, turn: int) -> list[Array]:
        return [self.series.buffer(f"difference {n}, {turn % 2}") for n in DIFFERENCES]

    def _compress(self, signal: Signal, values: Array, sizes: Array) -> None:
        # A size that lies below this epoch's rounding would only magnify that.
        sizes = np.fmax(self.series.in_scaled_units(sizes), self._rounding)
        gains = 1 / np.where(sizes > 0, sizes, 1)
        values *= (gains / signal.scale)[:, None]
        take_arcsinh(values)
        self._gains[signal] = gains

    def of_single_channels(self) -> Values:
        """Return at least the features of ``Design.of_one_channel``."""
        design = self.design
        series = self.series
        omit = bool(series.omit)
        own = ShapeMeter.for_single(design.orders, series.scratch, omit=omit)
        outer = ShapeMeter.for_single(design.orders, series.scratch, omit=omit)
        joint = ShapeMeter.for_pairs(series.scratch, omit=omit)
        blocks = series.cuts(design.blocks)
        own.add(Signal(), [series.centred], blocks)
        finer: dict[Signal, Array] = {}
        for at, signals in enumerate(self.derived(keeps_finer=design.depth > 1)):
            differences = [each for each in signals if each.difference]
            for signal in differences:
                own.add(signal, [signals[signal]], blocks)
            if design.depth > 1:
                for signal in differences:
                    self._add_pairs(joint, signal, finer | signals)
                for signal in differences:
                    # The finer scale is done with, and leaves its buffers.
                    self._add_second_layer(outer, signal, signals[signal], at + 1)
                finer = signals
        values = self._own_values(own.estimates(), blocks.lengths)
        if design.depth > 1:
            values |= self._joint_values(joint, [Block()])
        if design.depth > 1 and len(design.scales) > 1:
            values |= self._second_layer_values(outer.estimates())
        return values

    def between_channels(self) -> Values:
        """Return ``Design.of_two_channels``, for the two halves of the series."""
        series = self.series
        half = len(series.centred) // 2
        blocks = series.cuts(self.design.blocks)
        blocks = blocks.take(
            np.flatnonzero(np.arange(len(blocks.starts)) // half % 2 == 0)
        )
        joint = ShapeMeter.for_pairs(series.scratch, omit=bool(series.omit))
        joint.add((Signal(), Signal()), np.split(series.centred, 2), blocks)
        for signals in self.derived():
            for signal, values in signals.items():
                joint.add((signal, signal), np.split(values, 2), blocks)
        return self._joint_values(joint, self.design.blocks, is_between=True)

    def _add_pairs(
        self, joint: ShapeMeter, signal: Signal, held: dict[Signal, Array]
    ) -> None:
        for first, second in self.design.partners(signal):
            # A lag beyond the epochs leaves windows without rows.
            lag = min(second.lag, self.series.centred.shape[1] - 1)
            cuts = self.series.whole_less(lag)
            later = held[signal][:, lag:]
            joint.add((first, second), [held[first][:, : later.shape[1]], later], cuts)

    def _add_second_layer(
        self, outer: ShapeMeter, signal: Signal, values: Array, turn: int
    ) -> None:
        series = self.series
        if not (scales := self.design.coarser(signal)):
            return
        running = series.running(np.abs(values, out=series.buffer("level")), "sizes")
        buffers = self._buffers(turn)
        for scale in scales:
            running.differences(scale, *buffers)
            for difference, found in zip(DIFFERENCES, buffers, strict=True):
                outer.add(
                    Signal(difference, scale, size_of=signal), [found], series.whole
                )

    @cached_property
    def _rounding(self) -> Array:
        return self.series.rounding()

    def _own_values(self, found: Estimates, lengths: Array) -> Values:
        series = self.series
        design = self.design
        shape = (len(design.signals), len(design.blocks), len(series.lengths))
        lengths = lengths.reshape(shape[1:])
        means = found.values[1].reshape(shape)
        raw_means = means[0] + series.in_scaled_units(series.levels)
        raw_deviations = np.sqrt(np.abs(found.values[2].reshape(shape)[0]))
        gains = np.array(
            [self._gains[each] * np.ones(shape[2]) for each in design.signals]
        )
        rounding = gains[:, None] * series.rounding(np.hypot(raw_means, raw_deviations))
        shapes = own_shapes(found, rounding.ravel())
        shapes = {order: each.reshape(shape) for order, each in shapes.items()}

        scales = np.array([each.scale for each in design.signals])[:, None, None]
        if self.sizes is None:
            # In a sum of differences, all samples cancel but those near the ends.
            rounding[1:] *= np.minimum(1, 4 * scales[1:] / np.maximum(lengths, 1))
        is_noise = np.abs(np.concatenate([raw_means[None], means[1:]])) <= rounding
        shapes[1] = means
        plain = slice(None if self.sizes is None else 1)
        for order in (1, 2):
            shapes[order][plain] = series.in_own_units(
                shapes[order][plain] / scales[plain]
            )
        means[0] += series.levels
        means[is_noise] = 0
        _snap_to_unit(shapes[2][0], found.counts.reshape(shape)[0])
        # Deviations differ by factors, and a few large ones would rule a linear model.
        # A root does nearly as well as the logarithm, and takes a flat block too.
        shapes[2] = np.sqrt(np.sqrt(shapes[2]))
        # A block that holds only gaps shows nothing at all.
        is_missing = (found.counts.reshape(shape) == 0) & (lengths > 0)
        values = {}
        for order in design.orders:
            shapes[order][is_missing] = np.nan
            for signal, by_block in zip(design.signals, shapes[order], strict=True):
                for block, row in zip(design.blocks, by_block, strict=True):
                    values[Feature((signal,), (order,), block)] = row
        return values

    def _second_layer_values(self, found: Estimates) -> Values:
        signals: list[Signal] = list(found.places)
        gains = [each.scale * self._gains[each.size_of or each] for each in signals]
        shapes = own_shapes(found, np.concatenate([g * self._rounding for g in gains]))
        scales = np.repeat([each.scale for each in signals], len(self._rounding))
        shapes[2] = np.sqrt(np.sqrt(shapes[2] / scales))
        values = {}
        for order, each in shapes.items():
            each[found.counts == 0] = np.nan
            for signal, place in found.places.items():
                values[Feature((signal,), (order,))] = each[place]
        return values

    def _joint_values(
        self, joint: ShapeMeter, blocks: list[Block], *, is_between: bool = False
    ) -> Values:
        found = joint.estimates()

        # Only the second of a pair is ever lagged, and then it is the first.
        by_signal = {each: gain * self._rounding for each, gain in self._gains.items()}
        first = np.array([by_signal[a] for a, _ in found.places])
        second = np.array([by_signal[a if b.lag else b] for a, b in found.places])
        if is_between:
            first, second = np.hsplit(first, 2)[0], np.hsplit(second, 2)[1]
        sides = np.tile([first, second], len(blocks))
        shapes = joint_shapes(found, joint.plan, np.reshape(sides, (2, -1)))
        values = {}
        for pair, place in found.places.items():
            by_block = shapes[:, place].reshape(len(shapes), len(blocks), -1)
            for powers, rows in zip(JOINT_POWERS, by_block, strict=True):
                for block, row in zip(blocks, rows, strict=True):
                    values[Feature(pair, powers, block)] = row
        return values


def _snap_to_unit(deviations: Array, counts: Array) -> None:
    """Give a signal that was standardised, with either divisor, its exact deviation."""
    for exact in (1.0, np.sqrt(counts / np.maximum(counts - 1, 1))):
        np.copyto(deviations, exact, where=np.abs(deviations - exact) <= ROUNDING)
