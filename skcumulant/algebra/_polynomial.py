"""Exact polynomials whose indeterminates are multisets of variables.

A variable is an integer: ``2 * column``, plus 1 if it is conjugated. A subset is a
sorted tuple of variables, and stands for one moment, cumulant or sample mean. A
monomial is a sorted tuple of subsets. Which kind is meant is up to the caller.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import groupby
from math import comb, lcm
from typing import Any, TypeAlias

# An int, a Fraction, or an element of a field of rational functions of m.
Number: TypeAlias = Any
Subset: TypeAlias = tuple[int, ...]
Monomial: TypeAlias = tuple[Subset, ...]
Polynomial: TypeAlias = dict[Monomial, Number]


def join(left: tuple[Any, ...], right: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the union of two multisets."""
    return tuple(sorted(left + right))


@lru_cache(maxsize=1 << 14)
def splits(items: tuple[Any, ...]) -> list[tuple[Any, Any, int]]:
    """List each (part, rest) of a sorted multiset, with the subsets that give it."""
    found: list[tuple[Any, Any, int]] = [((), (), 1)]
    for item, copies in groupby(items):
        n = len(list(copies))
        found = [
            (part + (item,) * k, rest + (item,) * (n - k), ways * comb(n, k))
            for part, rest, ways in found
            for k in range(n + 1)
        ]
    return found


def without_zeros(polynomial: Polynomial) -> Polynomial:
    """Drop the terms that have cancelled."""
    return {monomial: value for monomial, value in polynomial.items() if value}


def add_product(total: Polynomial, left: Polynomial, right: Polynomial) -> None:
    """Add ``left * right`` to ``total`` in place."""
    for first, factor in left.items():
        for second, value in right.items():
            monomial = tuple(sorted(first + second))
            total[monomial] = total.get(monomial, 0) + factor * value


def clear_denominators(values: Iterable[Number]) -> tuple[list[Number], Number]:
    """Write rationals as integers times one unit: integers add far faster."""
    values = list(values)
    if not all(isinstance(value, int | Fraction) for value in values):
        return values, 1
    common = lcm(*(value.denominator for value in values))
    whole = [value.numerator * (common // value.denominator) for value in values]
    return whole, 1 if common == 1 else Fraction(1, common)


def combine(terms: Sequence[tuple[Number, Polynomial]]) -> Polynomial:
    """Return the sum of ``weight * polynomial`` over the pairs."""
    weights, unit = clear_denominators(weight for weight, _ in terms)
    total: Polynomial = {}
    for weight, (_, polynomial) in zip(weights, terms, strict=True):
        for monomial, value in polynomial.items():
            total[monomial] = total.get(monomial, 0) + weight * value
    return {monomial: value * unit for monomial, value in total.items() if value}


def substitute(
    polynomial: Polynomial, replace: Callable[[Subset], Polynomial]
) -> Polynomial:
    """Put the polynomial ``replace(subset)`` in the place of every subset."""

    # Horner's scheme merges equal terms at every level, which high orders need.
    def expand(terms: Polynomial) -> Polynomial:
        total: Polynomial = {}
        cofactors: dict[Subset, Polynomial] = defaultdict(dict)
        for monomial, value in terms.items():
            if monomial:
                cofactors[monomial[0]][monomial[1:]] = value
            else:
                total[()] = value
        for subset, cofactor in cofactors.items():
            if replacement := replace(subset):
                add_product(total, replacement, expand(cofactor))
        return without_zeros(total)

    values, unit = clear_denominators(polynomial.values())
    return combine([(unit, expand(dict(zip(polynomial, values, strict=True))))])


def rename(monomial: Monomial, new_name: Callable[[int], int]) -> Monomial:
    """Apply a map of variables to a monomial."""
    return tuple(sorted(tuple(sorted(map(new_name, subset))) for subset in monomial))


def conjugate(monomial: Monomial) -> Monomial:
    """Return the complex conjugate of a monomial in complex variables."""
    return rename(monomial, lambda variable: variable ^ 1)


def degree(polynomial: Polynomial) -> int:
    """Return the largest number of subsets in a term."""
    return max(map(len, polynomial), default=0)


def falling(m: Number, length: int) -> Number:
    """Return ``m (m - 1) ... (m - length + 1)``, in the number type of ``m``."""
    product = m**0
    for step in range(length):
        product = product * (m - step)
    return product
