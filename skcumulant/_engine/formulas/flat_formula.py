"""All entries of a small result as one sum of products.

On a single window, the calls of NumPy cost more than its arithmetic. So the terms of
all patterns are listed once, entry by entry, and then take a handful of calls together.
"""

from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from ..._moments.layout import Part
from ..._moments.state import Central
from ..._util.arrays import Array
from ..._util.cuts import spaced
from ...algebra._polynomial import Monomial
from .evaluator import Evaluator, for_one_count, of_terms
from .pattern_entries import PatternEntries

# Beyond so many sums, entries or products, the list takes more memory than it is worth.
_MOST_SUMS = 1 << 13
_MOST_ENTRIES = 512
_MOST_PRODUCTS = 1 << 14
_ONE = np.ones(1)


class _Entries(NamedTuple):
    """The entries that share a pattern."""

    #: The subsets of each of its terms, as ``Evaluator.padded_factors``.
    terms: Array
    #: Where each subset of each entry lies among all moments, (subsets, entries).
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


class _Products(NamedTuple):
    """Every term of every entry, those of each entry in a row."""

    #: (degree, products). The place -1 holds a 1.
    factors: Array
    #: Which term each product is, counted through all patterns.
    terms: Array
    #: The first product of each entry, and which entry each position takes.
    starts: Array
    order: Array

    @classmethod
    def of(cls, groups: list[_Entries]) -> "_Products":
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

    def weighted(self, evaluators: list[Evaluator]) -> "_FlatFormula":
        """Give each product its coefficient, from the evaluators of the patterns."""
        coefficients = np.concatenate([each.coefficients for each in evaluators])
        return _FlatFormula(self, coefficients.take(self.terms))


class _FlatFormula(NamedTuple):
    """The products, with their coefficients for some number of rows."""

    products: _Products
    coefficients: Array

    def __call__(self, tables: list[Array]) -> Array:
        """Return the values (entries,), from the moments of each part."""
        products = self.products
        moments = np.concatenate([*tables, _ONE], axis=None)
        values = np.multiply.reduce(moments.take(products.factors))
        values *= self.coefficients
        return np.add.reduceat(values, products.starts).take(products.order)


class Flattener:
    """Evaluates the entries of one key of a plan by a flat formula, if they are few."""

    def __init__(self, groups: list[PatternEntries], parts: list[Part]) -> None:
        self.groups = groups
        self.parts = parts
        #: Where the moments of each part start, once they are laid end to end.
        self.part_starts = np.cumsum([0, *(prod(part.shape) for part in parts)])
        n_entries = sum(len(group.positions) for group in groups)
        self._is_small = (
            self.part_starts[-1] <= _MOST_SUMS and n_entries <= _MOST_ENTRIES
        )

    def evaluate(
        self, moments: list[Central], quantity: str, block_size: int | None
    ) -> Array | None:
        """Return the values (entries,) of one window, if all have the same rows."""
        first = moments[0]
        if not (
            self._is_small and first.values.shape[-1] == 1 and first.shares is None
        ):
            return None
        counts = {count for each in moments for count in each.counts.ravel().tolist()}
        if len(counts) > 1:
            return None
        formula = _flat_formula(self, quantity, float(counts.pop()), block_size)
        return None if formula is None else formula([each.values for each in moments])


@lru_cache(maxsize=32)
def _flat_formula(
    flattener: Flattener, quantity: str, n_rows: float, block_size: int | None
) -> _FlatFormula | None:
    evaluators = [
        for_one_count(group.pattern, group.method, quantity, n_rows, block_size)
        for group in flattener.groups
    ]
    products = _products(flattener, tuple(each.terms for each in evaluators))
    return None if products is None else products.weighted(evaluators)


@lru_cache(maxsize=32)
def _products(
    flattener: Flattener, terms_of_groups: tuple[tuple[Monomial, ...], ...]
) -> _Products | None:
    """List the products of all entries, unless they are too many or a bare number."""
    entries = []
    n_products = 0
    for group, terms in zip(flattener.groups, terms_of_groups, strict=True):
        evaluator = of_terms(terms)
        n_products += len(terms) * len(group.positions)
        if n_products > _MOST_PRODUCTS or not evaluator.subsets:
            return None
        part = flattener.parts[group.part]
        places = group.places(evaluator.subsets, part.layout, slice(None))
        in_part = places.reshape(len(places), -1) * part.shape[1] + group.members
        in_all = flattener.part_starts[group.part] + in_part
        entries.append(_Entries(evaluator.padded_factors, in_all, group.positions))
    return _Products.of(entries)
