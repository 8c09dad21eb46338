"""Round the algebra's exact formulas to floats, and evaluate them on arrays."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._moments.packed import Array
from ..algebra._derivation import derivation
from ..algebra._pattern import Pattern
from ..algebra._polynomial import Polynomial
from ..algebra._sampling import unbiased

# Up to this many terms, a loop over them beats gathering their factors.
_FEW_TERMS = 8


class Formula:
    """A polynomial in the central form of a sample, with float coefficients."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.blocks = tuple(sorted({block for term in polynomial for block in term}))
        place = {block: at for at, block in enumerate(self.blocks)}
        self._terms: list[tuple[Any, list[int]]] = [
            (float(value), [place[block] for block in term])
            for term, value in polynomial.items()
        ]
        by_degree = defaultdict(list)
        for term in self._terms:
            by_degree[len(term[1])].append(term)
        self._by_degree = [
            (np.array([c for c, _ in terms]), np.array([f for _, f in terms]).T)
            for terms in by_degree.values()
        ]
        #: Numbers of work space for each value computed.
        self.width = 1 + len(self.blocks) + max(map(len, by_degree.values()), default=0)

    def __call__(self, values: Sequence[Array] | Array) -> Any:
        """Evaluate on the values of ``blocks``, which broadcast against each other."""
        total: Any = 0.0
        if len(self._terms) <= _FEW_TERMS:
            for at, (product, factors) in enumerate(self._terms):
                for factor in factors:
                    product = product * values[factor]
                total = total + product if at else product
            return total
        if not isinstance(values, np.ndarray):
            values = np.stack(np.broadcast_arrays(*values))
        flat = values.reshape(len(values), -1)
        for coefficients, (first, *others) in self._by_degree:
            products = flat[first]
            for factor in others:
                products *= flat[factor]
            total = total + coefficients @ products
        return total.reshape(values.shape[1:])


def min_rows(pattern: Pattern, method: str, quantity: str) -> int:
    """Return the rows that a quantity needs: "cumulant", or a variance formula."""
    for_variance = {"unbiased": 2 * len(pattern.slots), "gaussian": 2}.get(quantity, 1)
    return max(derivation(pattern, method).min_rows, for_variance)


@lru_cache(maxsize=1024)
def formula(
    pattern: Pattern,
    method: str,
    quantity: str,
    n_rows: float,
    block_size: int | None = None,
) -> Formula:
    """Return the formula of a quantity in the moments of ``n_rows`` rows.

    With ``block_size``, a variance is that of the mean of the blocks' estimates.
    """
    derived, n = derivation(pattern, method), Fraction(n_rows)
    if quantity == "cumulant":
        return Formula(derived.estimator(n))
    m = Fraction(block_size or n)
    if quantity == "gaussian":
        bessel = n / (n - 1)
        variance = {
            term: value * bessel ** sum(len(block) == 2 for block in term)
            for term, value in derived.gaussian_variance(m).items()
        }
    elif quantity == "unbiased":
        variance = unbiased(derived.variance(m), n)
    else:
        variance = derived.variance(m)
    if block_size:
        variance = {term: value * m / n for term, value in variance.items()}
    return Formula(variance)
