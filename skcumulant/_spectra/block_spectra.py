"""The spectrum of each block of segments on its own."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .grid import Grid
from .products import FourierCoefficients, Product, ProductSum, as_product


class BlockEstimates(NamedTuple):
    """What some blocks give."""

    #: The cumulant of the coefficients, (blocks, cells).
    cumulants: Array
    #: At order 3, the sums of a b c*, |a b|^2 and |c|^2 over all blocks, (3, cells).
    coherence: Array | int


def without_trend(grid: Grid, deviations: Array) -> Array:
    """Take from segments (..., samples) of mean zero their slope, if that is asked."""
    if grid.detrend != "linear" or grid.nperseg == 1:
        return deviations
    ramp = np.arange(grid.nperseg) - (grid.nperseg - 1) / 2
    slopes = deviations @ ramp / (ramp @ ramp)
    return deviations - slopes[..., None] * ramp


def without_level(grid: Grid, blocks: Array) -> Array:
    """Take the level or the trend from (channels, blocks, segments, samples)."""
    # An offset would cost the means their digits.
    blocks = blocks - blocks[:, :, :1, :1]
    means = blocks.mean(axis=-1, keepdims=True)
    if grid.detrend:
        return without_trend(grid, blocks - means)
    return blocks - means.mean(axis=2, keepdims=True)


def coherence_products(grid: Grid) -> list[Product]:
    """Return a b c*, |a b|^2 and |c|^2, whose sums give the bicoherence."""
    a, b, c = grid.slots
    return [
        as_product([a, b, c]),
        as_product([a, a.conjugate(), b, b.conjugate()]),
        as_product([c, c.conjugate()]),
    ]


@lru_cache(maxsize=32)
def _in_all_cells(grid: Grid, product: Product) -> ProductSum:
    return ProductSum(product, grid.cells)


def _cumulants(grid: Grid, values: Array) -> Array:
    """Estimate (blocks, cells) from coefficients (channels, blocks, segments, bins)."""
    n_segments = values.shape[2]
    means = values.mean(axis=2, keepdims=True)
    first = FourierCoefficients(means)
    higher = FourierCoefficients(values if grid.is_stationary else values - means)
    moments: dict[Product, Array] = {}

    def moment(variables: tuple[int, ...]) -> Array:
        product = as_product(grid.slots[variable // 2] for variable in variables)
        if product not in moments:
            summed = _in_all_cells(grid, product)
            moments[product] = (
                summed(higher) / n_segments if product[1:] else summed(first)
            )
        return moments[product]

    # A cell with no estimator stays zero here, and is marked when the result is read.
    out = np.zeros((values.shape[1], grid.cells.shape[1]), np.complex128)
    for formula, cells in grid.formulas(n_segments):
        if formula:
            out[:, cells] = formula(
                [moment(each)[:, cells] for each in formula.subsets]
            )
    return out.real if grid.is_real else out


def estimate_blocks(grid: Grid, blocks: Array) -> BlockEstimates:
    """Estimate on (channels, blocks, segments, samples), whose level is gone.

    Overlapping segments are dealt into sets that do not overlap, as the estimators
    need.
    """
    values = grid.coefficients(blocks)
    sets = [values[:, :, phase :: grid.n_phases] for phase in range(grid.n_phases)]
    shares = [each.shape[2] / values.shape[2] for each in sets]
    cumulants = sum(
        share * _cumulants(grid, each) for share, each in zip(shares, sets, strict=True)
    )
    if grid.order != 3:
        return BlockEstimates(np.asarray(cumulants), 0)
    together = FourierCoefficients(values.reshape(len(values), 1, -1, values.shape[-1]))
    sums = [_in_all_cells(grid, each)(together)[0] for each in coherence_products(grid)]
    return BlockEstimates(np.asarray(cumulants), np.array(sums))


def kurtosis_terms(grid: Grid, blocks: Array, cumulants: Array) -> Array:
    """Return the cells k = l, and each slot's power, as (blocks, 5, frequencies)."""
    powers = {}
    for row, channel in enumerate(grid.used_channels):
        own = replace(grid, order=2, channels=(channel, channel))
        powers[channel] = estimate_blocks(own, blocks[row : row + 1]).cumulants
    diagonal = cumulants[:, grid.cells[0] == grid.cells[1]]
    return np.stack([diagonal, *(powers[channel] for channel in grid.channels)], axis=1)
