"""Round the algebra's exact formulas to floats, and evaluate them on arrays."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..algebra._derivation import derivation
from ..algebra._pattern import Pattern
from ..algebra._polynomial import Monomial, Polynomial, falling
from ..algebra._sampling import unbiased

# Up to this many terms, a loop over them beats gathering their factors.
_FEW_TERMS = 8
_FEW_PRODUCTS = 4096


class Evaluator:
    """A polynomial in the central form of samples, with float coefficients.

    These are (terms, counts). ``which`` is the count of each (entry, window).
    """

    def __init__(
        self, terms: Sequence[Monomial], coefficients: Array, which: Array | None = None
    ) -> None:
        self.blocks = tuple(sorted({block for term in terms for block in term}))
        place = {block: at for at, block in enumerate(self.blocks)}
        self._factors = [[place[block] for block in term] for term in terms]
        self._terms, self._coefficients, self._which = terms, coefficients, which
        by_degree = defaultdict(list)
        for at, term in enumerate(terms):
            by_degree[len(term)].append(at)
        self._by_degree = [
            (coefficients[members], np.array([self._factors[at] for at in members]).T)
            for members in by_degree.values()
        ]
        #: Numbers of work space for each value computed.
        self.width = 1 + len(self.blocks) + max(map(len, by_degree.values()), default=0)

    @cached_property
    def _padded_factors(self) -> Array:
        """The factors (degree, terms), where the place after the blocks is a 1."""
        return np.array([*zip_longest(*self._factors, fillvalue=len(self.blocks))])

    def at_zero_means(self) -> "Evaluator":
        """Return the evaluator for moments about zero, if the formula needs no mean."""
        kept = [at for at, term in enumerate(self._terms) if min(map(len, term)) > 1]
        return Evaluator(
            [self._terms[at] for at in kept], self._coefficients[kept], self._which
        )

    def of_entries(self, entries: slice) -> "Evaluator":
        """Return the evaluator for some of the entries."""
        if self._which is None or len(self._which) == 1:
            return self
        some = copy(self)
        some._which = self._which[entries]
        return some

    def __call__(self, values: Sequence[Array] | Array) -> Any:
        """Evaluate on the values of ``blocks``, which broadcast against each other."""
        total: Any = 0.0
        which = self._which
        if len(self._factors) <= _FEW_TERMS or which is not None:
            for at, factors in enumerate(self._factors):
                product = self._coefficients[at].take(0 if which is None else which)
                for factor in factors:
                    product = product * values[factor]
                total = total + product if at else product
            return total
        if not isinstance(values, np.ndarray):
            values = np.stack(np.broadcast_arrays(*values))
        flat = values.reshape(len(values), -1)
        if flat.shape[1] * len(self._terms) <= _FEW_PRODUCTS:
            # Here the calls cost more than the products, so all degrees go as one.
            padded = np.concatenate([flat, np.ones((1, flat.shape[1]))])
            products = padded.take(self._padded_factors, axis=0).prod(axis=0)
            return (self._coefficients[:, 0] @ products).reshape(values.shape[1:])
        for coefficients, (first, *others) in self._by_degree:
            products = flat[first]
            for factor in others:
                products *= flat[factor]
            total = total + coefficients[:, 0] @ products
        return total.reshape(values.shape[1:])


def min_rows(pattern: Pattern, method: str, quantity: str) -> int:
    """Return the rows that a quantity needs: "cumulant", or a variance formula."""
    for_variance = {"unbiased": 2 * len(pattern.slots), "gaussian": 2}.get(quantity, 1)
    return max(derivation(pattern, method).min_rows, for_variance)


def evaluator(
    pattern: Pattern,
    method: str,
    quantity: str,
    m: Array,
    block_size: int | None = None,
) -> Evaluator:
    """Return a quantity's evaluator for m rows, (1 or entries, 1 or windows).

    It gives NaN where they are too few. With ``block_size``, a variance is that of the
    mean of the blocks' estimates.
    """
    fewest, most = map(float, (m.item(),) * 2 if m.size == 1 else (m.min(), m.max()))
    if fewest == most:
        return _for_one_count(pattern, method, quantity, most, block_size)
    which = (m - fewest).astype(np.intp) if most - fewest < m.size else None
    if which is not None and (which + fewest == m).all():
        counts = fewest + np.arange(most - fewest + 1)
    else:
        counts, which = np.unique(m, return_inverse=True)
    is_enough = counts >= min_rows(pattern, method, quantity)
    if quantity == "cumulant":
        terms, known = _estimator_coefficients(pattern, method, counts[is_enough])
    else:
        exact = [
            _polynomial(pattern, method, quantity, count, block_size)
            for count in counts[is_enough].tolist()
        ]
        terms, known = _as_table(exact)
    coefficients = np.full((len(terms), len(counts)), np.nan)
    coefficients[:, is_enough] = known
    return Evaluator(terms, coefficients, which.reshape(m.shape))


@lru_cache(maxsize=1024)
def _for_one_count(
    pattern: Pattern, method: str, quantity: str, m: float, block_size: int | None
) -> Evaluator:
    if m < min_rows(pattern, method, quantity):
        return Evaluator([()], np.full((1, 1), np.nan))
    return Evaluator(
        *_as_table([_polynomial(pattern, method, quantity, m, block_size)])
    )


def _as_table(polynomials: Sequence[Polynomial]) -> tuple[list[Monomial], Array]:
    """Return the terms of some polynomials, and their coefficients in each."""
    terms = list(dict.fromkeys(term for each in polynomials for term in each)) or [()]
    table = [[float(each.get(term, 0)) for each in polynomials] for term in terms]
    return terms, np.array(table)


@lru_cache(maxsize=1 << 14)
def _weights(pattern: Pattern, method: str, m: float) -> dict[int, float]:
    exact = derivation(pattern, method).weights(Fraction(m))
    return {term: float(weight) for term, weight in exact.items()}


def _estimator_coefficients(
    pattern: Pattern, method: str, m: Array
) -> tuple[list[Monomial], Array]:
    """Weigh the estimator's integer parts, which are derived once for all m."""
    derived = derivation(pattern, method)
    terms, table = _as_table(list(derived.parts.values()))
    # Only declarations make the weights depend on m.
    weights = [_weights(pattern, method, n) for n in (m if derived.gram else m[:1])]
    shares = np.array(
        [
            np.array([each.get(term, 0.0) for each in weights])
            / np.where(m >= n_rows, falling(m, n_rows), 1)
            for term, n_rows in derived.parts
        ]
    )
    n_sums = np.array([[sum(len(block) > 1 for block in term)] for term in terms])
    return terms, table @ shares * m**n_sums


def _polynomial(
    pattern: Pattern, method: str, quantity: str, n_rows: float, block_size: int | None
) -> Polynomial:
    derived, n = derivation(pattern, method), Fraction(n_rows)
    if quantity == "cumulant":
        return derived.estimator(n)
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
    return variance
