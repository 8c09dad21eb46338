"""Changes of basis between raw moments, central moments and cumulants.

In the *central form* of a polynomial, a block of one variable is its mean and a
longer block is a central moment.
"""

from collections import defaultdict
from functools import cache

from ._polynomial import (
    Block,
    Monomial,
    Polynomial,
    add_product,
    combine,
    splits,
    substitute,
    without_zeros,
)


def _proper_splits(block: Block, *, in_moments: bool) -> Polynomial:
    """Sum ``len(part) / len(block) * C(part) * M(rest)`` over the proper splits."""
    total: Polynomial = {}
    for part, rest, ways in splits(block):
        if part and rest:
            single, expanded = (
                (rest, cumulant_in_moments(part))
                if in_moments
                else (part, moment_in_cumulants(rest))
            )
            add_product(total, {(single,): ways * len(part)}, expanded)
    return {monomial: value // len(block) for monomial, value in total.items()}


@cache
def moment_in_cumulants(block: Block) -> Polynomial:
    """Expand a raw moment. The terms are the set partitions of the block, counted."""
    return {(block,): 1} | _proper_splits(block, in_moments=False)


@cache
def cumulant_in_moments(block: Block) -> Polynomial:
    """Expand a cumulant in raw moments."""
    return combine([(1, {(block,): 1}), (-1, _proper_splits(block, in_moments=True))])


@cache
def central_in_cumulants(block: Block) -> Polynomial:
    """Expand a block of the central form in cumulants."""
    if len(block) == 1:
        return {(block,): 1}
    total: Polynomial = {}
    for part, rest, ways in splits(block[1:]):
        if part and len(rest) != 1:
            others: Polynomial = central_in_cumulants(rest) if rest else {(): 1}
            add_product(total, {(block[:1] + part,): ways}, others)
    return total


@cache
def central_in_covariances(block: Block) -> Polynomial:
    """Expand a block of the central form for Gaussian variables (Isserlis)."""
    return {
        monomial: ways
        for monomial, ways in central_in_cumulants(block).items()
        if all(len(factor) <= 2 for factor in monomial)
    }


@cache
def _move_centre(block: Block, *, to_mean: bool) -> Polynomial:
    if len(block) == 1:
        return {(block,): 1}
    total: Polynomial = {}
    for part, rest, ways in splits(block):
        if to_mean and len(rest) == 1:
            continue
        means = tuple((variable,) for variable in part)
        sign = 1 if to_mean else (-1) ** len(part)
        add_product(total, {means: sign * ways}, {(rest,) if rest else (): 1})
    return without_zeros(total)


def to_central(raw: Polynomial) -> Polynomial:
    """Rewrite a polynomial in raw moments in the central form."""
    return substitute(raw, lambda block: _move_centre(block, to_mean=True))


def to_raw(central: Polynomial) -> Polynomial:
    """Rewrite a polynomial in the central form in raw moments."""
    return substitute(central, lambda block: _move_centre(block, to_mean=False))


def about_origin(central: Polynomial) -> dict[Monomial, Polynomial]:
    """Put ``x = t + u`` for a constant origin t.

    Returns the polynomial in raw moments of u that multiplies each monomial in t.
    """
    by_means: dict[Monomial, Polynomial] = defaultdict(dict)
    for monomial, value in central.items():
        means: Monomial = tuple(block for block in monomial if len(block) == 1)
        by_means[means][tuple(block for block in monomial if len(block) > 1)] = value
    by_origin: dict[Monomial, Polynomial] = defaultdict(dict)
    for means, cofactor in by_means.items():
        raw = to_raw(cofactor)
        for origin, moved, ways in splits(means):
            add_product(by_origin[origin], {moved: ways}, raw)
    return {origin: without_zeros(terms) for origin, terms in by_origin.items()}
