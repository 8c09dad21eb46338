"""The spectrum of all segments together, from sums over runs of them.

Each segment is a row of Fourier coefficients. Their means are zero once the signal's
level is gone, so a cumulant needs only plain sums of their products. The level is known
only at the end, so the sums are taken about an *origin*, the first segment's level. A
level that is higher by d adds d FFT(g)[k] to the coefficient at k, with the taper g.
Where that is not zero, the cell is *reached*: it keeps the sums of every part of its
products too, and the binomial theorem moves them to the final level.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from math import prod
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from .._engine.formulas.evaluator import Evaluator, evaluator
from .._util.arrays import Array, spans
from ..algebra._pattern import Pattern
from .block_spectra import coherence_products, without_trend
from .grid import Factor, Grid
from .products import (
    FourierCoefficients,
    Product,
    ProductSum,
    as_product,
    conjugated,
    is_real,
)
from .run_sums import LeftOut, RunSums
from .segments import Segments
from .spectrum import Spectrum, bicoherence, spectral_kurtosis

# Below this share of the taper's sum, what a level adds to a bin is rounding.
_NOT_REACHED = 1e-13
# The cells that are evaluated at once, so that their samples stay in the cache.
_CELLS_AT_ONCE = 1024
# The skewness of what one segment of Gaussian noise adds to a cell of order 4. With
# exponential powers p and q, that is (p - 1)(q - 1), or p^2 - 4 p + 2 where k = l.
_SKEWNESS = 4.0
_SKEWNESS_ON_DIAGONAL = 10.0


class _Group(NamedTuple):
    """Cells that are estimated alike."""

    pattern: Pattern
    cells: Array
    is_reached: bool


class Stored(NamedTuple):
    """Where a product's sums lie among a run's, and how they are computed."""

    numbers: slice
    dtype: type
    #: The place of each cell of the grid among those sums; valid where it has one.
    places: Array
    #: For each of those sums, a cell that it serves.
    cells: Array
    compute: ProductSum


def _splits(product: Product) -> Iterator[tuple[Product, Product]]:
    """Yield every way to part a product's factors in two."""
    if not product:
        yield (), ()
        return
    for first, second in _splits(product[1:]):
        yield (product[0], *first), second
        yield first, (product[0], *second)


def formula_at(pattern: Pattern, n_segments: Array) -> Evaluator:
    """Return a cell's estimator, for so many independent segments of mean zero."""
    return evaluator(pattern, "reduced", "cumulant", n_segments).at_zero_means()


def formula_products(grid: Grid, formula: Evaluator) -> list[Product]:
    """Return the products whose means an estimator takes."""
    return [
        as_product(grid.slots[variable // 2] for variable in each)
        for each in formula.subsets
    ]


def slot_powers(grid: Grid) -> list[Product]:
    """Return the squared modulus of each slot."""
    return [as_product([slot, slot.conjugate()]) for slot in grid.slots]


class SumLayout:
    """The sums that are kept of each run, in one array of real numbers.

    First comes each channel's level, and then each product, in sorted order. A complex
    sum takes two numbers. Of a product and its conjugate, only the first is kept.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        #: What a level of 1 adds to each bin of the band.
        self.gains = fft.fft(grid.taper)[grid.band]
        is_reached = np.abs(self.gains) > _NOT_REACHED * np.abs(grid.taper).sum()
        if grid.detrend:
            is_reached[:] = False
        self._is_reached = is_reached
        self._reached_bins = np.flatnonzero(is_reached)
        self.groups = list(self._group_cells(is_reached[grid.cells].any(axis=0)))
        self.n_numbers = 2 * len(grid.used_channels)
        self.stored = {}
        for product, is_needed in sorted(self._needs().items()):
            self.stored[product] = self._place(product, np.flatnonzero(is_needed))
            self.n_numbers = self.stored[product].numbers.stop

    def _group_cells(self, is_reached: Array) -> Iterator[_Group]:
        for pattern, which in self.grid.patterns:
            cells = np.arange(len(is_reached))[which]
            for flag in (False, True):
                alike = cells[is_reached[cells] == flag]
                if alike.size:
                    yield _Group(pattern, alike, flag)

    def _needs(self) -> dict[Product, Array]:
        """Tell, for each product, in which cells its sum is needed."""
        grid = self.grid
        needs: dict[Product, Array] = defaultdict(
            partial(np.zeros, grid.cells.shape[1], bool)
        )
        for group in self.groups:
            formula = formula_at(group.pattern, np.array(grid.order + 1))
            products = formula_products(grid, formula)
            if grid.order == 3:
                products += coherence_products(grid)
            if grid.order == 4:
                products += slot_powers(grid)
            if group.is_reached:
                products = [
                    part for whole in products for part, _ in _splits(whole) if part
                ]
            for product in set(products):
                needs[min(product, conjugated(product))][group.cells] = True
        return needs

    def _place(self, product: Product, cells: Array) -> Stored:
        positions = self.grid.cells
        places = np.zeros(positions.shape[1], np.intp)
        axes = {factor.axis for factor in product}
        if len(axes) == 1:
            # Cells that share this one frequency share the sum.
            _, first, which = np.unique(
                positions[axes.pop(), cells], return_index=True, return_inverse=True
            )
            places[cells] = which
            cells = cells[first]
        else:
            places[cells] = np.arange(len(cells))
        dtype = np.float64 if is_real(product) else np.complex128
        n_numbers = len(cells) if is_real(product) else 2 * len(cells)
        numbers = slice(self.n_numbers, self.n_numbers + n_numbers)
        compute = ProductSum(product, positions[:, cells])
        return Stored(numbers, dtype, places, cells, compute)

    def sum_pieces(self, deviations: Array, levels: Array) -> Array:
        """Return the sums (pieces, numbers) of some pieces of consecutive segments.

        ``deviations`` (channels, pieces, segments, samples) are from each segment's own
        mean, and ``levels`` are those means less the origin.
        """
        values = self.grid.coefficients(without_trend(self.grid, deviations))
        reached = self._reached_bins
        values[..., reached] += levels[..., None] * self.gains[reached]
        coefficients = FourierCoefficients(values)
        sums = np.empty((values.shape[1], self.n_numbers))
        sums[:, : 2 * len(values)].view(np.complex128)[:] = levels.sum(axis=-1).T
        for stored in self.stored.values():
            sums[:, stored.numbers].view(stored.dtype)[:] = stored.compute(coefficients)
        return sums

    def raised(self, sums: Array, n_segments: int, rise: Array) -> Array:
        """Return a run's sums, had each channel's level been higher by ``rise``."""
        new = sums.copy()
        self.pick_levels(new)[:] += n_segments * rise
        is_reached = self._is_reached[self.grid.cells].any(axis=0)
        gains = np.where(self._is_reached, self.gains, 0)

        def total(cells: Array, part: Product) -> Array | float:
            return self.picker(part, cells)(sums) if part else n_segments

        def shift(cells: Array, factor: Factor) -> Array:
            added = rise[factor.channel] * gains[self.grid.cells[factor.axis, cells]]
            return added.conj() if factor.is_conjugate else added

        for product, stored in self.stored.items():
            cells = stored.cells[is_reached[stored.cells]]
            if cells.size:
                moved = _moved(product, partial(total, cells), partial(shift, cells))
                own: Array = new[stored.numbers].view(stored.dtype)
                own[stored.places[cells]] = moved.real if is_real(product) else moved
        return new

    def pick_levels(self, sums: Array) -> Array:
        """Return the sum of each channel's levels, from those of a run."""
        return sums[..., : 2 * len(self.grid.used_channels)].view(np.complex128)

    def picker(self, product: Product, cells: Array) -> Callable[[Array], Array]:
        """Return what picks a product's sums in some cells, from those of a run."""
        if conjugated(product) < product:
            pick_conjugate = self.picker(conjugated(product), cells)
            return lambda sums: pick_conjugate(sums).conj()
        stored = self.stored[product]
        places = stored.places[cells]
        return lambda sums: sums[..., stored.numbers].view(stored.dtype)[..., places]


#: Returns the layout of a grid's sums. A stream asks for it with every piece.
sum_layout = lru_cache(maxsize=2)(SumLayout)


def _moved(
    product: Product,
    moment: Callable[[Product], Array | float],
    shift: Callable[[Factor], Array],
) -> Array:
    """Return the moment of a product after each of its factors has been shifted."""
    terms = (
        moment(kept) * prod(map(shift, shifted)) for kept, shifted in _splits(product)
    )
    return np.asarray(sum(terms))


class Samples(Protocol):
    """Some sets of segments, each of which gets an estimate."""

    def means(self, pick: Callable[[Array], Array]) -> Array:
        """Return the means (values, samples) of what ``pick`` takes from the sums."""


class Cells:
    """Some cells of one group, with their moments (cells, samples) about the level."""

    def __init__(self, layout: SumLayout, samples: Samples, group: _Group) -> None:
        self._layout = layout
        self._grid = layout.grid
        self._samples = samples
        self._levels = samples.means(layout.pick_levels)
        self._group = group
        self._known: dict[Product, Array | float] = {(): 1.0}

    def _about_origin(self, product: Product) -> Array | float:
        if product not in self._known:
            pick = self._layout.picker(product, self._group.cells)
            self._known[product] = self._samples.means(pick)
        return self._known[product]

    def _bins(self, factor: Factor) -> Array:
        return self._grid.cells[factor.axis, self._group.cells]

    def _gain(self, factor: Factor) -> Array:
        gain = self._layout.gains[self._bins(factor)]
        return gain.conj() if factor.is_conjugate else gain

    def moment(self, product: Product) -> Array:
        """Return the mean of a product over the segments, once the level is gone."""
        if not self._group.is_reached:
            return np.asarray(self._about_origin(product))

        def shift(factor: Factor) -> Array:
            level = self._levels[factor.channel]
            return -np.outer(
                self._gain(factor), level.conj() if factor.is_conjugate else level
            )

        moved = _moved(product, self._about_origin, shift)
        return moved.real if is_real(product) else moved

    def share_kept(self, product: Product, n_times: float) -> Array:
        """Return the share of white noise's cumulant that removing its mean leaves.

        That cumulant is the sum, over the ``n_times`` samples, of the product of their
        weights in the factors. Taking the mean away shifts all weights of a factor
        alike.
        """
        if not self._group.is_reached:
            return np.ones(1)
        grid = self._grid

        def weights_sum(factors: Product) -> Array | float:
            if not factors:
                return n_times
            signed = [
                grid.band[self._bins(each)] * (-1 if each.is_conjugate else 1)
                for each in factors
            ]
            return _taper_transform(grid, len(factors))[
                np.sum(signed, axis=0) % grid.nperseg
            ]

        kept = _moved(
            product, weights_sum, lambda factor: -self._gain(factor) / n_times
        )
        share = kept / weights_sum(product)
        return share.real if is_real(product) else share


@lru_cache(maxsize=8)
def _taper_transform(grid: Grid, power: int) -> Array:
    return fft.fft(grid.taper**power)


def redundancy(grid: Grid, n_in_a_row: float) -> float:
    """Return how many overlapping segments say as much of the power as a single one.

    This is the factor in the variance of Welch's estimate (IEEE Trans. Audio
    Electroacoust. 15, 1967).
    """
    return float(1 + 2 * grid.shared_power(n_in_a_row).sum())


def pooled_spectrum(grid: Grid, runs: RunSums, segments: Segments) -> Spectrum:
    """Estimate each cell from all segments, and its variance by the jackknife."""
    layout = sum_layout(grid)
    samples = LeftOut(runs)
    # The bicoherence has no error bar, so it needs only the first sample.
    whole = samples.only_whole()
    n_segments = samples.n_rows[0]
    n_in_a_row = segments.n_in_a_row
    n_independent = samples.n_rows / redundancy(grid, n_in_a_row)
    n_times = n_segments / n_in_a_row * (grid.noverlap + grid.step * n_in_a_row)

    found = Spectrum.blank(grid, n_blocks=len(runs))
    for group in layout.groups:
        formula = formula_at(group.pattern, n_independent[None])
        for span in spans(len(group.cells), _CELLS_AT_ONCE):
            at = group.cells[span]
            batch = group._replace(cells=at)
            cells = Cells(layout, samples, batch)
            estimates = formula(
                [cells.moment(each) for each in formula_products(grid, formula)]
            )
            if grid.is_real:
                estimates = estimates.real
            if grid.order == 3:
                moment = Cells(layout, whole, batch).moment
                sums = [moment(each)[:, 0] for each in coherence_products(grid)]
                found.bicoherence[at] = bicoherence(np.array(sums))
            if grid.order == 4:
                on_diagonal = grid.cells[0, at] == grid.cells[1, at]
                powers = [cells.moment(each)[on_diagonal] for each in slot_powers(grid)]
                ratios = spectral_kurtosis(estimates[on_diagonal], powers)
                frequencies = grid.cells[0, at[on_diagonal]] - grid.axis[0]
                found.kurtosis[frequencies] = ratios[:, 0]
                found.kurtosis_variance[frequencies] = samples.variance(ratios)
                skewness = np.where(on_diagonal, _SKEWNESS_ON_DIAGONAL, _SKEWNESS)
                found.skewness[at] = skewness / np.sqrt(n_independent[0] / len(runs))
            estimates = (
                estimates / cells.share_kept(as_product(grid.slots), n_times)[:, None]
            )
            found.cumulant[at] = estimates[:, 0]
            found.variance[at] = samples.variance(estimates)
    return found
