"""Sum products of Fourier coefficients over segments, for many cells at once."""

from collections.abc import Iterable
from functools import reduce
from itertools import pairwise

import numpy as np

from .._util.arrays import Array
from .grid import Factor

#: The factors of a product, sorted.
Product = tuple[Factor, ...]

# A matrix product of all pairs of bins beats picking the wanted ones, if those are more
# than one in so many.
_SPARSE = 32


def as_product(factors: Iterable[Factor]) -> Product:
    """Return the one name of a product, whatever the order of its factors."""
    return tuple(sorted(factors))


def conjugated(product: Product) -> Product:
    """Return a product's complex conjugate."""
    return as_product(factor.conjugate() for factor in product)


def is_real(product: Product) -> bool:
    """Tell whether each factor has its conjugate beside it."""
    return product == conjugated(product)


class ProductSum:
    """Sums one product in some cells, whose positions are (axes of the grid, cells)."""

    def __init__(self, product: Product, positions: Array) -> None:
        axes = sorted({factor.axis for factor in product})
        self._factors = [
            [each for each in product if each.axis == axis] for axis in axes
        ]
        #: For each axis: the bins in use, and each cell's place among them.
        self._bins: list[slice | Array] = []
        self._places: list[Array] = []
        n_bins = []
        for axis in axes:
            is_used = np.bincount(positions[axis]) > 0
            bins = np.flatnonzero(is_used)
            has_no_hole = bins[-1] - bins[0] < len(bins)
            self._bins.append(slice(bins[0], bins[-1] + 1) if has_no_hole else bins)
            self._places.append(is_used.cumsum()[positions[axis]] - 1)
            n_bins.append(len(bins))
        self._is_dense = np.prod(n_bins[:2]) <= _SPARSE * positions.shape[1]

    def __call__(self, coefficients: "FourierCoefficients") -> Array:
        """Return the sum over each piece's segments, (pieces, cells)."""
        along = list(map(coefficients.product, self._factors, self._bins))
        places = self._places
        if len(along) == 1:
            return along[0].sum(axis=1)[:, places[0]]
        if not self._is_dense:
            picked = [values[..., at] for values, at in zip(along, places, strict=True)]
            return reduce(np.multiply, picked).sum(axis=1)
        if len(along) == 3:
            return _sum_triples(along, places)
        all_pairs = along[0].mT @ along[1]
        flat_places = places[0] * all_pairs.shape[-1] + places[1]
        return all_pairs.reshape(len(all_pairs), -1).take(flat_places, axis=1)


class FourierCoefficients:
    """Fourier coefficients (channels, pieces, segments, bins), and their powers."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._powers: dict[int, Array] = {}

    def product(self, factors: list[Factor], bins: slice | Array) -> Array:
        """Multiply factors of one axis, as (pieces, segments, bins)."""
        left = list(factors)
        terms = []
        while left:
            factor = left.pop()
            if factor.conjugate() in left:
                # A squared modulus is real, which makes all later steps cheaper.
                left.remove(factor.conjugate())
                terms.append(self._power(factor.channel)[..., bins])
            else:
                values = self._values[factor.channel][..., bins]
                terms.append(values.conj() if factor.is_conjugate else values)
        return reduce(np.multiply, terms)

    def _power(self, channel: int) -> Array:
        if channel not in self._powers:
            values = self._values[channel]
            self._powers[channel] = values.real**2 + values.imag**2
        return self._powers[channel]


def _sum_triples(along: list[Array], places: list[Array]) -> Array:
    """Sum a[k] b[l] c[k + l] over the segments: a vector times a matrix for each k.

    The cells come row by row, and those of a row have consecutive l.
    """
    first, second, third = along
    at_k, at_l, at_sum = places
    # (bins, pieces, 1, segments)
    vectors = np.ascontiguousarray(first.transpose(2, 0, 1))[:, :, None]
    out = np.empty((len(first), 1, len(at_k)), np.complex128)
    row_starts = np.flatnonzero(np.diff(at_k)) + 1
    for start, stop in pairwise([0, *row_starts, len(at_k)]):
        length = stop - start
        matrix = (
            second[..., at_l[start] :][..., :length]
            * third[..., at_sum[start] :][..., :length]
        )
        np.matmul(vectors[at_k[start]], matrix, out=out[..., start:stop])
    return out[:, 0]
