"""All entries of a small result as one sum of products.

On a single window, the calls of NumPy cost more than its arithmetic. So the terms of
all patterns are listed once, entry by entry, and then take a handful of calls together.
"""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.cuts import spaced
from .evaluator import Evaluator

_ONE = np.ones(1)


class Entries(NamedTuple):
    """The entries that share a pattern."""

    #: The blocks of each of its terms, as ``Evaluator.padded_factors``.
    terms: Array
    #: Where each block of each entry lies among all moments, (blocks, entries).
    places: Array
    #: Where each entry lies in the result.
    positions: Array

    def factors(self, degree: int) -> Array:
        """Return the places (degree, entries * terms) of factors, padded with -1."""
        n_terms, own_degree = self.terms.shape
        places = np.vstack([self.places, np.full(len(self.positions), -1)])
        factors = np.full((degree, len(self.positions), n_terms), -1)
        factors[:own_degree] = places[self.terms.T].swapaxes(1, 2)
        return factors.reshape(degree, -1)


class Products(NamedTuple):
    """Every term of every entry, those of each entry in a row."""

    #: (degree, products). The place -1 holds a 1.
    factors: Array
    #: Which term each product is, counted through all patterns.
    terms: Array
    #: The first product of each entry, and which entry each position takes.
    starts: Array
    order: Array

    @classmethod
    def of(cls, groups: list[Entries]) -> "Products":
        """List those of some patterns."""
        degree = max(each.terms.shape[1] for each in groups)
        n_entries = [len(each.positions) for each in groups]
        n_terms = np.array([len(each.terms) for each in groups])
        n_products = n_terms.repeat(n_entries)
        first_terms = n_terms.cumsum() - n_terms
        return cls(
            np.hstack([each.factors(degree) for each in groups]),
            spaced(first_terms.repeat(n_entries), n_products, 1),
            n_products.cumsum() - n_products,
            np.concatenate([each.positions for each in groups]).argsort(),
        )

    def weighted(self, evaluators: list[Evaluator]) -> "FlatFormula":
        """Give each product its coefficient, from the evaluators of the patterns."""
        coefficients = np.concatenate([each.coefficients for each in evaluators])
        return FlatFormula(self, coefficients.take(self.terms))


class FlatFormula(NamedTuple):
    """The products, with their coefficients for some number of rows."""

    products: Products
    coefficients: Array

    def __call__(self, tables: list[Array]) -> Array:
        """Return the values (entries,), from the moments of each part."""
        products = self.products
        moments = np.concatenate([*tables, _ONE], axis=None)
        values = np.multiply.reduce(moments.take(products.factors))
        values *= self.coefficients
        return np.add.reduceat(values, products.starts).take(products.order)
