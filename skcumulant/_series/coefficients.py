"""The moments of Fourier coefficients within blocks, as products across segments."""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import fft

from .._util.arrays import Array
from ..algebra._polynomial import Block
from .grid import SLOTS, Grid


class BlockSpectra:
    """The coefficients of some blocks, each slot's as (blocks, segments, bins)."""

    def __init__(self, grid: Grid, rows: dict[int, Array]) -> None:
        self.grid = grid
        self._known: dict[Block, Array] = {}
        coefficients = {
            channel: self._transform(data) for channel, data in rows.items()
        }
        self._means, self._centred = [], []
        for channel, (_, starred) in zip(grid.channels, SLOTS[grid.order], strict=True):
            mean, centred = coefficients[channel]
            self._means.append(mean.conj() if starred else mean)
            self._centred.append(centred.conj() if starred else centred)

    def _transform(self, blocks: Array) -> tuple[Array, Array]:
        """Return the mean and the centred coefficients of (blocks, samples)."""
        grid = self.grid
        # No estimator here depends on the level, which would cost the FFT its digits.
        level = blocks[:, :1] + (blocks - blocks[:, :1]).mean(axis=1, keepdims=True)
        segments = (blocks - level).reshape(len(blocks), grid.block_size, -1)
        segments *= grid.taper
        if grid.is_complex:
            coefficients = fft.fftshift(fft.fft(segments), axes=-1)
        else:
            coefficients = fft.rfft(segments)
        mean = coefficients.mean(axis=1, keepdims=True)
        coefficients -= mean
        return mean[:, 0], coefficients

    def estimates(self) -> Array:
        """Return each block's cumulant of the coefficients, (blocks, cells)."""
        out = np.empty((len(self._means[0]), self.grid.cells.shape[1]), np.complex128)
        for terms, cells in self.grid.formulas:
            values = (
                [self.moment(block)[:, cells] for block in terms.blocks]
                if terms
                else []
            )
            # A cell with no estimator is marked when the result is read.
            out[:, cells] = terms(values) if terms else 0
        return out.real if self.grid.is_real else out

    def moment(self, block: Block) -> Array:
        """Return a mean or a central moment of some slots, (blocks, cells)."""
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
            return _tripled([first / grid.block_size, *others], grid.cells)
        factors = [
            reduce(np.multiply, [self._centred[s] for s in slots if axis_of[s] == axis])
            for axis in axes
        ]
        if len(axes) == 1:
            return factors[0].mean(axis=1)[:, grid.cells[axes[0]]]
        return _paired(factors[0] / grid.block_size, factors[1], grid.cells[axes])

    def coherence_sums(self) -> Array:
        """Sum, over all segments, a b c*, ``|a b|^2`` and ``|c|^2``, as (3, cells)."""
        cells = self.grid.cells
        slots = [
            (centred + mean[:, None]).reshape(1, -1, mean.shape[-1])
            for centred, mean in zip(self._centred, self._means, strict=True)
        ]
        first, second, third = (slot.real**2 + slot.imag**2 for slot in slots)
        return np.array(
            [
                _tripled(slots, cells)[0],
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
