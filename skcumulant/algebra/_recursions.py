"""Changes of basis between raw moments, central moments and cumulants.

In the *central form* of a polynomial, a subset of one variable is its mean and a
longer subset is a central moment.
"""

from collections import defaultdict
from functools import cache

from ._polynomial import (
    Monomial,
    Polynomial,
    Subset,
    add_product,
    combine,
    splits,
    substitute,
    without_zeros,
)


def _proper_splits(subset: Subset, *, in_moments: bool) -> Polynomial:
    """Sum ``len(part) / len(subset) * C(part) * M(rest)`` over the proper splits."""
    total: Polynomial = {}
    for part, rest, ways in splits(subset):
        if part and rest:
            single, expanded = (
                (rest, cumulant_in_moments(part))
                if in_moments
                else (part, moment_in_cumulants(rest))
            )
            add_product(total, {(single,): ways * len(part)}, expanded)
    return {monomial: value // len(subset) for monomial, value in total.items()}


@cache
def moment_in_cumulants(subset: Subset) -> Polynomial:
    """Expand a raw moment. The terms are the set partitions of the subset, counted."""
    return {(subset,): 1} | _proper_splits(subset, in_moments=False)


@cache
def cumulant_in_moments(subset: Subset) -> Polynomial:
    """Expand a cumulant in raw moments."""
    return combine([(1, {(subset,): 1}), (-1, _proper_splits(subset, in_moments=True))])


@cache
def central_in_cumulants(subset: Subset) -> Polynomial:
    """Expand a subset of the central form in cumulants."""
    if len(subset) == 1:
        return {(subset,): 1}
    total: Polynomial = {}
    for part, rest, ways in splits(subset[1:]):
        if part and len(rest) != 1:
            others: Polynomial = central_in_cumulants(rest) if rest else {(): 1}
            add_product(total, {(subset[:1] + part,): ways}, others)
    return total


@cache
def central_in_covariances(subset: Subset) -> Polynomial:
    """Expand a subset of the central form for Gaussian variables (Isserlis)."""
    return {
        monomial: ways
        for monomial, ways in central_in_cumulants(subset).items()
        if all(len(factor) <= 2 for factor in monomial)
    }


@cache
def _move_centre(subset: Subset, *, to_mean: bool) -> Polynomial:
    if len(subset) == 1:
        return {(subset,): 1}
    total: Polynomial = {}
    for part, rest, ways in splits(subset):
        if to_mean and len(rest) == 1:
            continue
        means = tuple((variable,) for variable in part)
        sign = 1 if to_mean else (-1) ** len(part)
        add_product(total, {means: sign * ways}, {(rest,) if rest else (): 1})
    return without_zeros(total)


def to_central(raw: Polynomial) -> Polynomial:
    """Rewrite a polynomial in raw moments in the central form."""
    return substitute(raw, lambda subset: _move_centre(subset, to_mean=True))


def to_raw(central: Polynomial) -> Polynomial:
    """Rewrite a polynomial in the central form in raw moments."""
    return substitute(central, lambda subset: _move_centre(subset, to_mean=False))


def about_origin(central: Polynomial) -> dict[Monomial, Polynomial]:
    """Put ``x = t + u`` for a constant origin t.

    Returns the polynomial in raw moments of u that multiplies each monomial in t.
    """
    by_means: dict[Monomial, Polynomial] = defaultdict(dict)
    for monomial, value in central.items():
        means: Monomial = tuple(subset for subset in monomial if len(subset) == 1)
        by_means[means][tuple(subset for subset in monomial if len(subset) > 1)] = value
    by_origin: dict[Monomial, Polynomial] = defaultdict(dict)
    for means, cofactor in by_means.items():
        raw = to_raw(cofactor)
        for origin, moved, ways in splits(means):
            add_product(by_origin[origin], {moved: ways}, raw)
    return {origin: without_zeros(terms) for origin, terms in by_origin.items()}
