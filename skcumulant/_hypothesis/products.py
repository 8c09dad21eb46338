"""Products of columns, less what products of lower degrees explain."""

from math import factorial

import numpy as np

from .._moments import packed
from .._moments.centre import find_centre
from .._util.arrays import SLAB, Array, spans

# Making more products than this orthonormal would take longer than the test itself.
_MOST_ORTHONORMAL = 1000
# A product of which lower degrees leave less than this share is a function of those.
_DEPENDENT = 1e-10


def whitened(
    series: Array, counts: Array | None, precision: float, name: str = "X"
) -> Array:
    """Return uncorrelated series of unit variance that span (columns, rows)."""
    n_rows = series.shape[1]
    roots = np.sqrt(
        np.full(n_rows, 1 / n_rows) if counts is None else counts / counts.sum()
    )
    level = np.abs(series).max(axis=1, keepdims=True)
    centred = (series - find_centre(series, counts)[:, None]) / np.where(
        level, level, 1
    )
    spread = np.linalg.norm(centred * roots, axis=1)
    varies = spread > precision
    if not varies.any():
        raise ValueError(
            f"Every column of {name} is constant, so there is nothing to test."
        )
    scaled = centred[varies] * roots / spread[varies, None]
    axes, lengths, white = np.linalg.svd(scaled, full_matrices=False)
    # A column that is a combination of others adds nothing but its rounding.
    floor = 2 * precision * np.sqrt(axes.T**2 @ spread[varies] ** -2.0)
    return white[lengths > floor + 1e-13] / roots


def standardised(series: Array) -> Array:
    """Return (columns, rows) of mean 0 and variance 1, or all 0 where constant."""
    centred = series - find_centre(series)[:, None]
    centred /= np.abs(centred).max(axis=1, keepdims=True, initial=1e-300)
    deviations = centred.std(axis=1, keepdims=True)
    return centred / np.where(deviations > 0, deviations, 1)


def wick_products(series: Array, covariance: Array, highest: int) -> list[Array]:
    """Return, for each degree from 0, the products (sorted tuples, rows) of Wick.

    Those are the products of Hermite's polynomials, for correlated columns of mean 0:
    ``:x_i A: = x_i :A: - sum over the factors j of A of C_ij :A without x_j:``.
    """
    n_columns, n_rows = series.shape
    products = [np.ones((1, n_rows)), series]
    for degree in range(2, highest + 1):
        *others, last = packed.multisets(n_columns, degree)
        found = products[-1][packed.rank(others, n_columns)] * series[last]
        for at, partner in enumerate(others):
            rest = packed.rank(others[:at] + others[at + 1 :], n_columns)
            links = covariance[partner, last]
            linked = np.flatnonzero(links)
            # At degree 2 no factor is left, and all share the one empty product.
            rest = np.broadcast_to(rest, last.shape)
            found[linked] -= links[linked, None] * products[-2][rest[linked]]
        products.append(found)
    return products[: highest + 1]


class Basis:
    """For each degree, functions of white rows that all vary about alike.

    They are orthonormal in the sample, as far as it has rows for that: then heavy tails
    weigh no more than light ones. Beyond, they are so for Gaussian data.
    """

    def __init__(self, white: Array, highest: int) -> None:
        n_columns, n_rows = white.shape
        self._white = white
        self._highest = highest
        counts = [packed.n_multisets(n_columns, n) for n in range(highest + 1)]
        self._edges = np.r_[0, np.cumsum(counts)]
        #: Rows that are cheap to take the products of at once.
        self.slabs = spans(n_rows, SLAB // int(self._edges[-1]))
        n_exact = int(np.sum(self._edges[1:] <= min(n_rows / 2, _MOST_ORTHONORMAL)))
        self._maps = self._orthonormal_maps(n_exact)

    def _products(self, rows: slice, highest: int) -> list[Array]:
        return wick_products(self._white[:, rows], np.eye(len(self._white)), highest)

    def _orthonormal_maps(self, n_degrees: int) -> list[Array]:
        """Return, for the first degrees, the maps from all products up to each."""
        size = self._edges[n_degrees]
        gram = np.zeros((size, size))
        for slab in self.slabs:
            products = np.vstack(self._products(slab, n_degrees - 1))
            gram += products @ products.T / self._white.shape[1]
        maps = []
        lower = np.empty((0, size))
        for degree in range(n_degrees):
            own = np.eye(size)[self._edges[degree] : self._edges[degree + 1]]
            own /= np.sqrt(1 + own @ gram.diagonal())[:, None]
            # Once more takes out what rounding has left.
            for _ in range(2):
                own -= own @ gram @ lower.T @ lower
            variances, axes = np.linalg.eigh(own @ gram @ own.T)
            is_new = variances > _DEPENDENT
            maps.append((axes[:, is_new] / np.sqrt(variances[is_new])).T @ own)
            lower = np.vstack([lower, maps[-1]])
        return maps

    def values(self, rows: slice) -> list[Array]:
        """Return the functions (functions, rows) of each degree from 0."""
        products = self._products(rows, self._highest)
        lower = np.vstack(products[: len(self._maps)])
        found = [each @ lower for each in self._maps]
        for degree in range(len(found), self._highest + 1):
            slots = packed.multisets(len(self._white), degree)
            weights = np.sqrt(packed.multiplicities(slots) / factorial(degree))
            found.append(weights[:, None] * products[degree])
        return found
