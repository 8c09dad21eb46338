"""The moments of Fourier coefficients within blocks, as products across segments."""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import fft

from .._util.arrays import Array
from ..algebra._polynomial import Block
from .grid import SLOTS, Grid


def levelled(grid: Grid, blocks: Array) -> tuple[Array, Array | float]:
    """Take the level or the trend from (channels, blocks, segments, samples).

    Also returns the factor by which that raises each cell of a power spectrum.
    """
    # The level would cost the FFT its digits.
    blocks = blocks - blocks[:, :, :1, :1]
    means = blocks.mean(axis=-1, keepdims=True)
    if grid.detrend:
        blocks -= means
        if grid.detrend == "linear" and (n := blocks.shape[-1]) > 1:
            ramp = np.arange(n) - (n - 1) / 2
            blocks -= (blocks @ ramp)[..., None] * (ramp / (ramp @ ramp))
        return blocks, 1
    if not grid.is_stationary:
        return blocks - means.mean(axis=2, keepdims=True), 1
    # A level from the other segments is independent of this one, and so adds a little
    # power but next to nothing of higher order.
    for phase in range(grid.n_phases):
        own = means[:, :, phase :: grid.n_phases]
        if (n_others := own.shape[2] - 1) > 0:
            own[:] = (own.sum(axis=2, keepdims=True) - own) / n_others
    blocks -= means
    if grid.order > 2:
        return blocks, 1
    n_others = blocks.shape[2] / grid.n_phases - 1
    return blocks, 1 + grid.leak[grid.band[grid.axis]] / n_others if n_others else 1


class BlockSpectra:
    """The coefficients of some blocks, each slot's as (blocks, segments, bins)."""

    def __init__(self, grid: Grid, blocks: Array) -> None:
        self.grid, self.size = grid, blocks.shape[2]
        self._known: dict[Block, Array] = {}
        if grid.is_complex:
            coefficients = fft.fftshift(fft.fft(blocks * grid.taper), axes=-1)
        else:
            coefficients = fft.rfft(blocks * grid.taper)
        self._slots = []
        for channel, (_, starred) in zip(grid.channels, SLOTS[grid.order], strict=True):
            slot = coefficients[grid.used_channels.index(channel)]
            self._slots.append(slot.conj() if starred else slot)
        self._centred = self._slots
        if not grid.is_stationary:
            self._means = [slot.mean(axis=1) for slot in self._slots]
            self._centred = [
                s - m[:, None] for s, m in zip(self._slots, self._means, strict=True)
            ]

    def estimates(self) -> Array:
        """Return each block's cumulant of the coefficients, (blocks, cells)."""
        out = np.empty((len(self._slots[0]), self.grid.cells.shape[1]), np.complex128)
        for terms, cells in self.grid.formulas(self.size):
            values = (
                [self.moment(block)[:, cells] for block in terms.blocks]
                if terms
                else []
            )
            # A cell with no estimator is marked when the result is read.
            out[:, cells] = terms(values) if terms else 0
        return out.real if self.grid.is_real else out

    def moment(self, block: Block) -> Array:
        """Return the mean or a moment of some slots, (blocks, cells)."""
        if block not in self._known:
            self._known[block] = self._moment([variable // 2 for variable in block])
        return self._known[block]

    def _moment(self, slots: list[int]) -> Array:
        grid = self.grid
        axis_of = [axis for axis, _ in SLOTS[grid.order]]
        if len(slots) == 1:
            return self._means[slots[0]][:, grid.cells[axis_of[slots[0]]]]
        axes = sorted({axis_of[slot] for slot in slots})
        if len(axes) == 3:
            first, *others = self._centred
            return _tripled([first / self.size, *others], grid.cells)
        factors = [
            reduce(np.multiply, [self._centred[s] for s in slots if axis_of[s] == axis])
            for axis in axes
        ]
        if len(axes) == 1:
            return factors[0].mean(axis=1)[:, grid.cells[axes[0]]]
        return _paired(factors[0] / self.size, factors[1], grid.cells[axes])

    def coherence_sums(self) -> Array:
        """Sum, over all segments, a b c*, ``|a b|^2`` and ``|c|^2``, as (3, cells)."""
        cells = self.grid.cells
        slots = [slot.reshape(1, -1, slot.shape[-1]) for slot in self._slots]
        if self.grid.is_stationary:
            triple = self.size * self.moment((0, 2, 4)).sum(axis=0)
        else:
            triple = _tripled(slots, cells)[0]
        first, second, third = (slot.real**2 + slot.imag**2 for slot in slots)
        return np.array(
            [
                triple,
                _paired(first, second, cells[:2])[0],
                third[0].sum(axis=0)[cells[2]],
            ]
        )


def _tripled(slots: list[Array], cells: Array) -> Array:
    """Sum a_k b_l c_(k+l) over the segments: a vector times a matrix for each k."""
    first, second, third = slots
    k, at_l, at_sum = cells
    weights = np.ascontiguousarray(first.transpose(2, 0, 1))[:, :, None]
    out = np.empty((len(first), 1, len(k)), np.complex128)
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(k)) + 1, len(k)]):
        length = stop - start
        products = (
            second[..., at_l[start] :][..., :length]
            * third[..., at_sum[start] :][..., :length]
        )
        np.matmul(weights[k[start]], products, out=out[..., start:stop])
    return out[:, 0]


def _paired(left: Array, right: Array, positions: Array) -> Array:
    """Sum the products of bins over the segments, for the given pairs of bins."""
    low, high = positions.min(axis=1), positions.max(axis=1) + 1
    products = left[..., low[0] : high[0]].mT @ right[..., low[1] : high[1]]
    at = (positions[0] - low[0]) * products.shape[-1] + positions[1] - low[1]
    return products.reshape(len(products), -1).take(at, axis=1)
