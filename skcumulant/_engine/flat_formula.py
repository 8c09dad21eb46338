"""All entries of a small result as one sum of products.

On a single window, the calls of NumPy cost more than its arithmetic. So the terms of
all patterns are listed once, entry by entry, and then take a handful of calls together.
"""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .evaluator import Evaluator

_ONE = np.ones(1)


class Terms(NamedTuple):
    """The entries that share an evaluator, which has one set of coefficients."""

    evaluator: Evaluator
    #: Where each block of each entry lies among all moments, (blocks, entries).
    places: Array
    #: Where each entry lies in the result.
    positions: Array

    def factors(self, degree: int) -> Array:
        """Return the places (degree, entries * terms) of factors, padded with -1."""
        own = self.evaluator.padded_factors.T
        places = np.vstack([self.places, np.full(len(self.positions), -1)])
        factors = np.full((degree, len(self.positions), own.shape[1]), -1)
        factors[: len(own)] = places[own].swapaxes(1, 2)
        return factors.reshape(degree, -1)


class FlatFormula(NamedTuple):
    """Products of moments with their coefficients, those of each entry in a row."""

    #: (degree, products). The place -1 holds a 1.
    factors: Array
    coefficients: Array
    #: The first product of each entry, and which of those sums each position takes.
    starts: Array
    order: Array

    @classmethod
    def of(cls, groups: list[Terms]) -> "FlatFormula":
        """Join the terms of some patterns."""
        degree = max(each.evaluator.padded_factors.shape[1] for each in groups)
        n_entries = [len(each.positions) for each in groups]
        n_terms = np.repeat([len(each.evaluator.terms) for each in groups], n_entries)
        coefficients = [
            np.tile(each.evaluator.coefficients[:, 0], count)
            for each, count in zip(groups, n_entries, strict=True)
        ]
        return cls(
            np.hstack([each.factors(degree) for each in groups]),
            np.concatenate(coefficients),
            n_terms.cumsum() - n_terms,
            np.concatenate([each.positions for each in groups]).argsort(),
        )

    def __call__(self, tables: list[Array]) -> Array:
        """Return the values (entries,), from the moments of each part."""
        moments = np.concatenate([*tables, _ONE], axis=None)
        products = np.multiply.reduce(moments.take(self.factors))
        products *= self.coefficients
        return np.add.reduceat(products, self.starts).take(self.order)
