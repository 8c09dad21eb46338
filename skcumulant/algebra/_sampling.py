"""From a population to a sample of m independent rows, and back."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias

from ._polynomial import (
    Monomial,
    Number,
    Polynomial,
    Subset,
    add_product,
    clear_denominators,
    combine,
    conjugate,
    degree,
    falling,
    join,
    splits,
    substitute,
    without_zeros,
)
from ._recursions import about_origin, to_central

# Keyed by (i, j, r): Cov(estimate i, estimate j) = sum over r of value / falling(m, r).
Covariances: TypeAlias = dict[tuple[int, int, int], Polynomial]


@cache
def _coincidences(monomial: Monomial) -> Polynomial:
    """Count the ways in which the factors of a product can fall on the same rows."""
    if not monomial:
        return {(): 1}
    total: Polynomial = {}
    for together, rest, ways in splits(monomial[1:]):
        subset = join(monomial[0], sum(together, ()))
        add_product(total, {(subset,): ways}, _coincidences(rest))
    return total


def expectation(means: Polynomial, m: Number) -> Polynomial:
    """Return the expectation of a polynomial in raw sample means, in raw moments."""
    total = combine(
        [(value / m ** len(term), _coincidences(term)) for term, value in means.items()]
    )
    return without_zeros(
        {term: value * falling(m, len(term)) for term, value in total.items()}
    )


def unbiased(central: Polynomial, m: Number) -> Polynomial:
    """Return the unbiased estimator of a polynomial in population moments.

    Argument and result are in the central form. A product of k raw moments is
    estimated by its average over k different rows. That average is turned into sample
    means one factor at a time: the factor's sum over all rows, less the rows that
    another factor has taken. With the origin at the sample mean, sums of order 1
    vanish, and so every offset cancels here, in exact arithmetic.
    """
    by_origin = about_origin(central)
    depth = max(map(degree, by_origin.values()), default=0)
    choices = [falling(m, length) for length in range(depth + 1)]
    start = {
        (origin, monomial): value / choices[len(monomial)]
        for origin, terms in by_origin.items()
        for monomial, value in terms.items()
    }
    return {
        term: value * m ** sum(len(subset) > 1 for subset in term)
        for term, value in _in_sample_sums(start).items()
    }


def unbiased_parts(central: Polynomial) -> dict[int, Polynomial]:
    """Return ``unbiased`` for any m, as the sum over k of part k / ``falling(m, k)``.

    In these parts a longer subset is a sum over the rows, and not a mean.
    """
    starts: dict[int, dict[tuple[Monomial, Monomial], Number]] = defaultdict(dict)
    for origin, terms in about_origin(central).items():
        for monomial, value in terms.items():
            starts[len(monomial)][origin, monomial] = value
    return {length: _in_sample_sums(start) for length, start in starts.items()}


def _in_sample_sums(start: dict[tuple[Monomial, Monomial], Number]) -> Polynomial:
    """Rewrite sums over different rows, each times some means, in plain sums."""
    values, unit = clear_denominators(start.values())
    levels: list[dict[tuple[Monomial, Monomial], Number]] = [
        defaultdict(int) for _ in range(1 + max((len(k[1]) for k in start), default=0))
    ]
    for (done, left), value in zip(start, values, strict=True):
        levels[len(left)][done, left] = value
    while len(levels) > 1:
        level = levels.pop()
        below = levels[-1]
        for (done, left), value in level.items():
            subset, *others = sorted(left, key=len)
            if len(subset) > 1:
                below[join(done, (subset,)), tuple(sorted(others))] += value
            for at, other in enumerate(others):
                merged = [*others[:at], join(subset, other), *others[at + 1 :]]
                below[done, tuple(sorted(merged))] -= value
    return {done: value * unit for (done, _), value in levels[0].items() if value}


def _taylor_terms(
    raw: Polynomial, moment: Callable[[Subset], Polynomial]
) -> dict[Monomial, Polynomial]:
    """Return the coefficient of each product of errors in moments about the mean."""
    terms: dict[Monomial, Polynomial] = defaultdict(dict)
    for origin, polynomial in about_origin(to_central(raw)).items():
        for monomial, value in polynomial.items():
            for errors, rest, ways in splits(monomial):
                if errors and all(len(subset) > 1 for subset in rest):
                    add_product(terms[errors], {origin: ways}, {rest: value})
    known = {errors: substitute(factor, moment) for errors, factor in terms.items()}
    return {errors: factor for errors, factor in known.items() if factor}


def covariances(
    targets: Sequence[Polynomial],
    moment: Callable[[Subset], Polynomial],
    *,
    is_complex: bool,
) -> Covariances:
    """Return the covariances of the unbiased estimators of polynomials in raw moments.

    This is Hoeffding's decomposition. Products of r errors are uncorrelated with
    products of another length, and two of the same length have the permanent of their
    factors' covariances over ``falling(m, r)``. So nothing here depends on m.

    ``moment`` gives the population's value of each subset of the central form. Only
    ``i <= j`` is returned: the pair (j, i) has the complex conjugate.
    """

    @cache
    def permanent(left: Monomial, right: Monomial) -> Polynomial:
        total: Polynomial = {}
        if len(left) == 1:
            total |= moment(join(left[0], right[0]))
            if len(left[0]) > 1 and len(right[0]) > 1:
                add_product(total, combine([(-1, moment(left[0]))]), moment(right[0]))
            return without_zeros(total)
        for at in range(len(right)):
            if factor := permanent(left[:1], right[at : at + 1]):
                rest = permanent(left[1:], right[:at] + right[at + 1 :])
                add_product(total, factor, rest)
        return total

    expansions = [_taylor_terms(target, moment) for target in targets]
    found: Covariances = defaultdict(dict)
    for j, target in enumerate(targets):
        other = expansions[j]
        if is_complex:
            mirrored = {conjugate(term): value for term, value in target.items()}
            other = _taylor_terms(mirrored, moment)
        by_length = defaultdict(list)
        for errors, factor in other.items():
            by_length[len(errors)].append((errors, factor))
        overlaps: dict[Monomial, Polynomial] = {}
        for i in range(j + 1):
            for errors, factor in expansions[i].items():
                if errors not in overlaps:
                    overlap: Polynomial = {}
                    for other_errors, other_factor in by_length[len(errors)]:
                        shared = permanent(errors, other_errors)
                        add_product(overlap, shared, other_factor)
                    overlaps[errors] = without_zeros(overlap)
                add_product(found[i, j, len(errors)], factor, overlaps[errors])
    permanent.cache_clear()
    return {key: kept for key, terms in found.items() if (kept := without_zeros(terms))}
