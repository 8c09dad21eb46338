"""The signals that are derived from a channel, and which features describe them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

#: The orders of the differences: slopes and curvatures.
DIFFERENCES = (1, 2)
#: How often each of two signals stands in their joint cumulants, up to order 4.
JOINT_POWERS = ((1, 1), (2, 1), (1, 2), (3, 1), (2, 2), (1, 3))
# A difference is paired with itself so many of its scales later.
_LAGS = (1, 2, 4)


class Signal(NamedTuple):
    """A channel, smoothed and differenced at a scale."""

    #: 0 for the smoothed channel, which at the scale 1 is the channel itself.
    difference: int = 0
    scale: int = 1
    #: In the second layer, the difference whose size takes the place of the channel.
    size_of: "Signal | None" = None
    #: The samples by which it is read later.
    lag: int = 0

    def name(self, channel: str) -> str:
        """Write the signal of a channel out."""
        if self.size_of:
            channel = f"|{self.size_of.name(channel)}|"
        name = channel
        if self.difference:
            name = f"diff{self.difference}({channel}) scale={self.scale}"
        elif self.scale > 1:
            name = f"level({channel}) scale={self.scale}"
        return f"{name} lag={self.lag}" if self.lag else name


class Block(NamedTuple):
    """One of so many blocks of an epoch, from 0."""

    place: int = 0
    n_blocks: int = 1


class Feature(NamedTuple):
    """A cumulant of one signal, or of two, in a block."""

    signals: tuple[Signal, ...]
    #: How often each signal stands in the cumulant.
    powers: tuple[int, ...]
    block: Block = Block()

    def name(self, channels: tuple[str, ...]) -> str:
        """Write the feature out, given the channel of each signal."""
        names = [*map(Signal.name, self.signals, channels)]
        order = ",".join(map(str, self.powers))
        place, n_blocks = self.block
        return f"c{order}({', '.join(names)}) block={place + 1}/{n_blocks}"

    def description(self, channels: tuple[str, ...]) -> dict[str, Any]:
        """Return the feature's row of a table."""
        last = self.signals[-1]
        inner = last.size_of or last
        if len(set(channels)) > 1:
            family = "between channels"
        elif last.size_of:
            family = "second layer"
        elif len(self.signals) > 1:
            family = "lagged" if last.lag else "joint"
        else:
            family = "own"
        return {
            "order": sum(self.powers),
            "channel": " ".join(dict.fromkeys(channels)),
            "scale": inner.scale if inner.difference else 0,
            "block": self.block.place,
            "n_blocks": self.block.n_blocks,
            "difference": inner.difference,
            "family": family,
            "second_scale": last.scale if last.size_of else 0,
            "lag": last.lag,
        }


@dataclass(frozen=True)
class Design:
    """Lists the features, in their order."""

    orders: tuple[int, ...]
    scales: tuple[int, ...]
    n_blocks: tuple[int, ...]
    depth: int

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks that were asked for."""
        return [Block(at, count) for count in self.n_blocks for at in range(count)]

    @cached_property
    def signals(self) -> list[Signal]:
        """The channel itself, and its differences."""
        return [Signal()] + [
            Signal(n, scale) for scale in self.scales for n in DIFFERENCES
        ]

    def partners(self, signal: Signal) -> list[tuple[Signal, Signal]]:
        """Return the pairs that a difference gets joint cumulants in, at depth 2."""
        scale = signal.scale
        pairs = [(Signal(0, scale), signal)]
        if at := self.scales.index(scale):
            pairs += [(Signal(n, self.scales[at - 1]), signal) for n in DIFFERENCES]
        lags = [n * scale for n in _LAGS if n * scale <= max(self.scales)]
        return pairs + [(signal, signal._replace(lag=lag)) for lag in lags]

    def coarser(self, signal: Signal) -> list[int]:
        """Return the scales at which the size of a difference is differenced again."""
        return [scale for scale in self.scales if scale > signal.scale]

    @cached_property
    def of_one_channel(self) -> list[Feature]:
        """The features that each channel gets."""
        features = [
            Feature((signal,), (order,), block)
            for signal in self.signals
            for block in self.blocks
            for order in self._orders_in(signal, block)
        ]
        if self.depth > 1:
            for signal in self.signals[1:]:
                features += self._deeper(signal)
        return features

    @cached_property
    def of_two_channels(self) -> list[Feature]:
        """The features that each pair of channels may get."""
        return [
            Feature((signal, signal), powers, block)
            for signal in self.signals
            for block in self.blocks
            for powers in self._joint_powers()
            if sum(powers) == 2 or block.n_blocks == min(self.n_blocks)
        ]

    def _orders_in(self, signal: Signal, block: Block) -> list[int]:
        if self.depth == 1 or block.n_blocks == min(self.n_blocks):
            return list(self.orders)
        # Beside the deeper features, anything else of a short block is only noise.
        kept = (2,) if signal.difference else (1, 2)
        return [order for order in self.orders if order in kept]

    def _joint_powers(self) -> list[tuple[int, int]]:
        return [powers for powers in JOINT_POWERS if sum(powers) in self.orders]

    def _deeper(self, signal: Signal) -> Iterator[Feature]:
        for pair in self.partners(signal):
            yield from (Feature(pair, powers) for powers in self._joint_powers())
        for scale in self.coarser(signal):
            for difference in DIFFERENCES:
                outer = Signal(difference, scale, size_of=signal)
                # The mean of a difference says only how the signal begins and ends.
                yield from (Feature((outer,), (n,)) for n in self.orders if n > 1)
