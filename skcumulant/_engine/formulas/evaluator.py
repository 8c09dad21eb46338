"""Evaluate the algebra's formulas on arrays."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...algebra._derivation import derivation
from ...algebra._pattern import Pattern
from ...algebra._polynomial import Monomial
from .coefficients import Coefficients, exact_coefficients, formula

#: At so many rows, every unbiased estimator is the cumulant of the sample itself.
MANY_ROWS = 2.0**80
# Up to this many terms, a loop over them beats gathering their factors.
_FEW_TERMS = 8
# Coefficients are tabulated for so many consecutive counts at a time.
_COUNTS_AT_ONCE = 16


class Evaluator:
    """A polynomial in the central form of samples, with float coefficients.

    A *subset* is a tuple of variables, and stands for the central moment of their
    product; a *term* is a product of subsets. The coefficients are (terms, choices),
    and ``choices - first_choice`` picks a column for each (1 or entries, windows).
    """

    def __init__(self, terms: tuple[Monomial, ...], coefficients: Array) -> None:
        self.terms = terms
        self.coefficients = coefficients
        self.choices: Array | None = None
        self.first_choice = 0
        self.subsets = tuple(sorted({subset for term in terms for subset in term}))
        place = {subset: at for at, subset in enumerate(self.subsets)}
        self._factors = [[place[subset] for subset in term] for term in terms]
        #: The factors (terms, degree), where the place after the subsets is a 1.
        self.padded_factors = np.full(
            (len(terms), max(1, *map(len, terms))), len(self.subsets)
        )
        for at, factors in enumerate(self._factors):
            self.padded_factors[at, : len(factors)] = factors
        # With the longest terms first, those that have an n-th factor are a prefix.
        self._longest_first = np.argsort([-len(term) for term in terms], kind="stable")
        slots = self.padded_factors[self._longest_first].T
        self._slots = [slot[slot < len(self.subsets)] for slot in slots]
        #: Numbers of work space for each value computed.
        self.width = 1 + len(self.subsets) + len(terms)

    def with_coefficients(
        self, coefficients: Array, choices: Array | None, first_choice: int = 0
    ) -> "Evaluator":
        """Return the same terms with coefficients that differ between windows."""
        new = object.__new__(Evaluator)
        vars(new).update(vars(self))
        new.coefficients = coefficients
        new.choices = choices
        new.first_choice = first_choice
        return new

    def at_zero_means(self) -> "Evaluator":
        """Return the evaluator for moments about zero, if the formula needs no mean."""
        kept = [at for at, term in enumerate(self.terms) if min(map(len, term)) > 1]
        fewer = Evaluator(tuple(self.terms[at] for at in kept), self.coefficients[kept])
        return fewer.with_coefficients(
            fewer.coefficients, self.choices, self.first_choice
        )

    def for_entries(self, entries: slice) -> "Evaluator":
        """Return the evaluator for some of the entries."""
        if self.choices is None or len(self.choices) == 1:
            return self
        choices = self.choices[entries]
        return self.with_coefficients(self.coefficients, choices, self.first_choice)

    def __call__(self, values: Sequence[Array] | Array) -> Any:
        """Evaluate on the values of ``subsets``, which broadcast against each other."""
        if len(self.terms) <= _FEW_TERMS or self.choices is not None:
            return self._term_by_term(values)
        if not isinstance(values, np.ndarray):
            values = np.stack(np.broadcast_arrays(*values))
        flat = values.reshape(len(values), -1)
        first, *others = self._slots
        products = flat[first]
        for factors in others:
            products[: len(factors)] *= flat[factors]
        total = self.coefficients[self._longest_first, 0] @ products
        return total.reshape(values.shape[1:])

    def _term_by_term(self, values: Sequence[Array] | Array) -> Any:
        which: Any = 0
        if self.choices is not None:
            which = self.choices.astype(np.intp) - self.first_choice
        total = None
        for coefficients, factors in zip(self.coefficients, self._factors, strict=True):
            product = coefficients.take(which)
            for factor in factors:
                product = product * values[factor]
            total = product if total is None else total + product
        return total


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
    fewest = float(m.item() if m.size == 1 else m.min())
    most = fewest if m.size == 1 else float(m.max())
    if fewest == most:
        return for_one_count(pattern, method, quantity, most, block_size)
    is_dense = most - fewest < m.size and most < 2**31
    if is_dense and (m.dtype.kind in "iu" or (m == np.rint(m)).all()):
        # Batches of windows have like counts, so a rounded range of them recurs.
        unit = _COUNTS_AT_ONCE if quantity == "cumulant" else 1
        counts = range(int(fewest) // unit * unit, (int(most) // unit + 1) * unit)
        table = _for_listed(pattern, method, quantity, counts, block_size)
        return table.with_coefficients(table.coefficients, m, counts.start)
    distinct = np.unique(m)
    if len(distinct) <= _COUNTS_AT_ONCE:
        table = _for_listed(
            pattern, method, quantity, tuple(distinct.tolist()), block_size
        )
    else:
        table = _for_counts(
            pattern, method, quantity, distinct.astype(float), block_size
        )
    return table.with_coefficients(table.coefficients, distinct.searchsorted(m))


@lru_cache(maxsize=64)
def _for_listed(
    pattern: Pattern,
    method: str,
    quantity: str,
    counts: Sequence[float],
    block_size: int | None,
) -> Evaluator:
    return _for_counts(pattern, method, quantity, np.array(counts, float), block_size)


def _for_counts(
    pattern: Pattern, method: str, quantity: str, counts: Array, block_size: int | None
) -> Evaluator:
    """Return the terms, with a column of coefficients for each count."""
    is_enough = counts >= min_rows(pattern, method, quantity)
    enough = counts[is_enough]
    if quantity == "cumulant":
        table = formula(pattern, method, quantity)
        known = Coefficients(table.terms, table.rounded(enough))
    else:
        known = Coefficients.joined(
            [
                exact_coefficients(pattern, method, quantity, count, block_size)
                for count in enough.tolist()
            ]
        )
    coefficients = np.full((len(known.terms), len(counts)), np.nan)
    coefficients[:, is_enough] = known.values
    return _evaluator_of(known.terms).with_coefficients(coefficients, None)


@lru_cache(maxsize=1024)
def for_one_count(
    pattern: Pattern, method: str, quantity: str, m: float, block_size: int | None
) -> Evaluator:
    """Return what ``evaluator`` does, if all windows have the same rows."""
    if m < min_rows(pattern, method, quantity):
        return Evaluator(((),), np.full((1, 1), np.nan))
    terms, values = exact_coefficients(pattern, method, quantity, m, block_size)
    return _evaluator_of(terms).with_coefficients(values, None)


@lru_cache(maxsize=1024)
def _evaluator_of(terms: tuple[Monomial, ...]) -> Evaluator:
    """Sort out the factors of some terms, once for all numbers of rows."""
    return Evaluator(terms, np.zeros((len(terms), 0)))
