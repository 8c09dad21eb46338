"""The coefficients of the algebra's formulas, for given numbers of rows.

A formula for m rows is a sum of *parts*: polynomials that do not depend on m, each
times one or two of the estimator's weights, over ``falling(m, r)`` for some r. The
parts are tabulated once, so that another m takes only a few products of integers.
"""

from collections import defaultdict
from fractions import Fraction
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...algebra._derivation import derivation
from ...algebra._pattern import Pattern
from ...algebra._polynomial import (
    Monomial,
    Number,
    Polynomial,
    clear_denominators,
    falling,
)
from ...algebra._sampling import unbiased


class Coefficients(NamedTuple):
    """The terms of a formula, and their coefficients (terms, counts of rows)."""

    terms: tuple[Monomial, ...]
    values: Array

    @classmethod
    def joined(cls, columns: list["Coefficients"]) -> "Coefficients":
        """Put those of single counts side by side."""
        terms = tuple(dict.fromkeys(t for each in columns for t in each.terms)) or ((),)
        place = {term: at for at, term in enumerate(terms)}
        values = np.zeros((len(terms), len(columns)))
        for at, each in enumerate(columns):
            values[[place[term] for term in each.terms], at] = each.values[:, 0]
        return cls(terms, values)


class _Weights(NamedTuple):
    """The weights of an estimator, as integers over one denominator."""

    numerators: dict[int, int]
    denominator: int


@lru_cache(maxsize=1 << 14)
def _solved_weights(pattern: Pattern, method: str, m: float) -> _Weights:
    exact = derivation(pattern, method).weights(Fraction(m))
    numerators, unit = clear_denominators(exact.values())
    return _Weights(dict(zip(exact, numerators, strict=True)), unit.denominator)


class CoefficientTable:
    """The table of a quantity's parts: "cumulant", "plugin" or "gaussian"."""

    def __init__(self, pattern: Pattern, method: str, quantity: str) -> None:
        self._pattern = pattern
        self._method = method
        self._derived = derived = derivation(pattern, method)
        parts: dict[tuple[int, ...], Polynomial] = {}
        if quantity == "cumulant":
            parts.update(derived.parts.items())
        elif quantity == "gaussian":
            parts.update(derived.gaussian_parts.items())
        else:
            parts.update(derived.covariance_parts.items())
        self._n_weights = 1 if quantity == "cumulant" else 2
        if not any(parts.values()):
            # The estimator of a declared mean is zero, and still needs a term.
            parts = {(0,) * (self._n_weights + 1): {(): 0}}
        #: For each part, which weights it takes, and its r.
        self._parts = [(key[:-1], key[-1]) for key in parts]
        by_term = defaultdict(list)
        for at, part in enumerate(parts.values()):
            for term, value in part.items():
                by_term[term].append((at, value))
        self.terms: tuple[Monomial, ...] = tuple(by_term)
        # The table is sparse, and holds Python's integers, which never overflow.
        cells = [cell for own in by_term.values() for cell in own]
        self._part_of_cell = np.array([at for at, _ in cells], np.intp)
        self._cells = np.array([value for _, value in cells], object)
        self._n_cells = np.array([len(own) for own in by_term.values()], np.intp)
        self._first_cells = self._n_cells.cumsum() - self._n_cells
        #: The moments in each term that are no means.
        self.n_higher = np.array(
            [sum(len(b) > 1 for b in t) for t in self.terms], np.intp
        )

    def exact(self, m: Number) -> tuple[Array, Number]:
        """Return the numerator of each term's coefficient, and their denominator."""
        weights, unit = self._weights(m)
        longest = max(
            (r for own, r in self._parts if weights.keys() >= set(own)), default=0
        )
        # What falling(m, r) lacks of the common denominator, falling(m, longest).
        lacking = [falling(m - r, longest - r) for r in range(longest + 1)]
        shares = [
            prod(weights.get(at, 0) for at in own) * lacking[min(r, longest)]
            for own, r in self._parts
        ]
        products = self._cells * np.array(shares, object)[self._part_of_cell]
        numerators = np.add.reduceat(products, self._first_cells)
        return numerators, lacking[0] * unit**self._n_weights

    def rounded(self, counts: Array) -> Array:
        """Return an estimator's coefficients (terms, counts), in floating point."""
        # Only declarations make the weights depend on the rows.
        differing = counts if self._derived.gram else counts[:1]
        weights = [self._weights(m) for m in differing.tolist()]
        shares = [
            np.array(
                [each.numerators.get(at, 0) / each.denominator for each in weights]
            )
            / np.where(counts >= r, falling(counts, r), 1)
            for (at,), r in self._parts
        ]
        table = np.zeros((len(self.terms), len(shares)))
        term_of_cell = np.arange(len(self.terms)).repeat(self._n_cells)
        table[term_of_cell, self._part_of_cell] = self._cells
        return table @ np.array(shares) * counts ** self.n_higher[:, None]

    def _weights(self, m: Number) -> _Weights:
        rows = m if self._derived.gram else self._derived.min_rows
        return _solved_weights(self._pattern, self._method, rows)


formula = lru_cache(maxsize=1024)(CoefficientTable)


def exact_coefficients(
    pattern: Pattern, method: str, quantity: str, n_rows: float, block_size: int | None
) -> Coefficients:
    """Return the terms that so many rows have, each coefficient rounded only once.

    With ``block_size``, a variance is that of the mean of the blocks' estimates.
    """
    n = int(n_rows) if n_rows % 1 == 0 else Fraction(n_rows)
    m = n if quantity == "cumulant" else block_size or n
    table = formula(pattern, method, "plugin" if quantity == "unbiased" else quantity)
    terms = table.terms
    numerators, denominator = table.exact(m)
    powers = table.n_higher.astype(object)
    if quantity == "cumulant":
        # The parts hold sums over the rows, and the result their means.
        numerators = numerators * n**powers
    elif quantity == "gaussian":
        # Each covariance gets Bessel's correction.
        numerators = numerators * Fraction(n, n - 1) ** powers
    elif quantity == "unbiased":
        plug_in = {t: v for t, v in zip(terms, numerators, strict=True) if v}
        corrected = unbiased(plug_in, Fraction(n))
        terms = tuple(corrected)
        numerators = np.array(list(corrected.values()), object)
    if m != n:
        numerators = numerators * m
        denominator *= n
    values = (numerators / denominator).astype(float)
    (kept,) = numerators.nonzero()
    if not len(kept):
        return Coefficients(((),), np.zeros((1, 1)))
    if len(kept) < len(terms):
        terms = tuple(terms[at] for at in kept.tolist())
    return Coefficients(terms, values[kept, None])
