"""Exact linear algebra, generic in the number type."""

from collections.abc import Iterable
from fractions import Fraction

from ._polynomial import Monomial, Number, Polynomial, combine


def remainder(polynomial: Polynomial, basis: dict[Monomial, Polynomial]) -> Polynomial:
    """Remove the leading terms of a reduced echelon basis from a polynomial."""
    multiples = [(-polynomial[key], basis[key]) for key in basis if key in polynomial]
    return combine([(1, polynomial), *multiples])


def echelon(polynomials: Iterable[Polynomial]) -> dict[Monomial, Polynomial]:
    """Return the reduced echelon basis of a span, keyed by leading term.

    Terms with more subsets lead, so the members of degree at most d span all that the
    space holds of that degree.
    """
    basis: dict[Monomial, Polynomial] = {}
    for polynomial in polynomials:
        if new := remainder(polynomial, basis):
            lead = max(new, key=lambda monomial: (len(monomial), monomial))
            new = combine([(1 / Fraction(new[lead]), new)])
            for key, old in basis.items():
                if lead in old:
                    basis[key] = remainder(old, {lead: new})
            basis[lead] = new
    return basis


def solve(rows: list[list[Number]]) -> list[Number]:
    """Solve a positive definite system, given with its right side as a last column."""
    for at, pivot_row in enumerate(rows):
        pivot_row[:] = [value / pivot_row[at] for value in pivot_row]
        for row in rows:
            if row is not pivot_row and (factor := row[at]):
                row[:] = [
                    value - factor * pivot if pivot else value
                    for value, pivot in zip(row, pivot_row, strict=True)
                ]
    return [row[-1] for row in rows]
