"""The k-statistics of one column, as formulas that hold for any number of rows.

With u = 1 / rows, that of order n is a sum of products of central moments, each times a
polynomial in u, over ``(1 - u) (1 - 2 u) ... (1 - (n - 1) u)``. The algebra derives it.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..._util.arrays import Array
from ...algebra._derivation import derivation
from ...algebra._pattern import Pattern


class KStatistics(NamedTuple):
    """The terms of the orders from 1 on, one order after the other."""

    #: The order of each moment in a term, (terms, factors). 1 is the mean; 0 pads.
    terms: Array
    #: Where the terms of each order start, and then their end.
    first_terms: Array
    #: (terms, powers of u)
    coefficients: Array


def _numerators(order: int) -> dict[tuple[int, ...], Polynomial]:
    """Bring the parts of an estimator over their common denominator."""
    u = Polynomial([0, 1])
    numerators: dict[tuple[int, ...], Polynomial] = defaultdict(lambda: 0 * u)
    for (_, n_rows), part in derivation(Pattern((0,) * order), "auto").parts.items():
        for term, value in part.items():
            # The part is over falling(rows, n_rows), and each sum is rows times a mean.
            n_sums = sum(len(block) > 1 for block in term)
            numerator = float(value) * u ** (n_rows - n_sums)
            for step in range(n_rows, order):
                numerator *= 1 - step * u
            numerators[tuple(map(len, term))] += numerator
    return numerators


@cache
def k_statistics(highest: int) -> KStatistics:
    """Return the formulas of the orders from 1 to ``highest``."""
    orders = [_numerators(order) for order in range(1, highest + 1)]
    listed = [(term, each[term].trim().coef) for each in orders for term in each]
    terms = np.zeros((len(listed), max(len(term) for term, _ in listed)), np.int64)
    coefficients = np.zeros((len(listed), max(len(own) for _, own in listed)))
    for at, (term, own) in enumerate(listed):
        terms[at, : len(term)] = term
        coefficients[at, : len(own)] = own
    return KStatistics(terms, np.cumsum([0, *map(len, orders)]), coefficients)
