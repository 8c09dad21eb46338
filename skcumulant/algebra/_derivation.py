"""Derive the estimator of a pattern, and its variance.

Every estimator here is the unbiased estimator of a *target*: a polynomial in population
moments that equals the cumulant wherever the declarations hold. A target is a weighted
sum of integer polynomials. Those, and all that is costly, do not depend on the number
of rows m; only the few weights do.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache

from ._linear import echelon, remainder, solve
from ._pattern import Pattern
from ._polynomial import (
    Monomial,
    Number,
    Polynomial,
    Subset,
    clear_denominators,
    combine,
    conjugate,
    degree,
    falling,
    rename,
    substitute,
)
from ._recursions import (
    central_in_covariances,
    cumulant_in_moments,
    moment_in_cumulants,
    to_central,
)
from ._sampling import Covariances, covariances, unbiased, unbiased_parts

METHODS = ("auto", "reduced", "gauss_optimal", "superposition")


class Derivation:
    """The estimator of one pattern, for any number of rows.

    ``terms`` are polynomials in raw moments. The first equals the cumulant and the
    others equal zero. ``gram`` holds the covariances that the weights minimise.
    """

    def __init__(
        self, pattern: Pattern, terms: list[Polynomial], gram: Covariances
    ) -> None:
        self.pattern = pattern
        self.terms = terms
        self.gram = gram
        self.min_rows = max(1, degree(terms[0]))
        self._degrees = [degree(term) for term in terms]
        self._whole, self._units = zip(*map(_as_integers, terms), strict=True)

    def estimator(self, m: Number) -> Polynomial:
        """Return the estimator, in the central form of the sample."""
        weighted = [(w, self._central[i]) for i, w in self.weights(m).items()]
        return unbiased(combine(weighted), m)

    def variance(self, m: Number) -> Polynomial:
        """Return the variance, in the central form of the population."""
        return self._quadratic_form(self.covariance_parts, m)

    def gaussian_variance(self, m: Number) -> Polynomial:
        """Return the variance for Gaussian data, in means and covariances."""
        return self._quadratic_form(self.gaussian_parts, m)

    @cached_property
    def parts(self) -> dict[tuple[int, int], Polynomial]:
        """The ``unbiased_parts`` (term, k) that ``weights`` makes the estimator of."""
        return {
            (at, length): part
            for at, term in enumerate(self._central)
            for length, part in unbiased_parts(term).items()
        }

    @cached_property
    def _central(self) -> list[Polynomial]:
        return [to_central(term) for term in self._whole]

    @cached_property
    def covariance_parts(self) -> Covariances:
        """The covariances of the terms, which ``weights`` makes the variance of."""
        is_complex = self.pattern.is_complex
        found = covariances(self._whole, self.pattern.any_moment, is_complex=is_complex)
        for (i, j, r), terms in found.items():
            if i != j:
                twin = (
                    {conjugate(t): v for t, v in terms.items()} if is_complex else terms
                )
                found[i, j, r] = combine([(1, terms), (1, twin)])
        return found

    @cached_property
    def gaussian_parts(self) -> Covariances:
        """The same for Gaussian data."""
        return {
            key: substitute(terms, central_in_covariances)
            for key, terms in self.covariance_parts.items()
        }

    def weights(self, m: Number) -> dict[int, Number]:
        """Return the least-variance weight of each integer term that m rows allow."""
        usable = [
            i
            for i, rows in enumerate(self._degrees)
            if not isinstance(m, Fraction) or rows <= m
        ]
        gram = {(i, j): m * 0 for i in usable for j in usable}
        for (i, j, r), value in self.gram.items():
            if (i, j) in gram:
                gram[i, j] = gram[j, i] = gram[i, j] + value[()] / falling(m, r)
        nulls = usable[1:]
        best = solve([[*(gram[i, j] for j in nulls), -gram[i, 0]] for i in nulls])
        return {
            i: weight / self._units[i].denominator
            for i, weight in zip(usable, [m**0, *best], strict=True)
        }

    def _quadratic_form(self, matrix: Covariances, m: Number) -> Polynomial:
        weights = self.weights(m)
        return combine(
            [
                (weights[i] * weights[j] / falling(m, r), terms)
                for (i, j, r), terms in matrix.items()
                if i in weights and j in weights
            ]
        )


def _as_integers(polynomial: Polynomial) -> tuple[Polynomial, Number]:
    values, unit = clear_denominators(polynomial.values())
    return dict(zip(polynomial, values, strict=True)), unit


def _reduced(pattern: Pattern) -> Polynomial:
    def declared(subset: Subset) -> Polynomial:
        if not pattern.vanishes(subset):
            return {(subset,): 1}
        if len(subset) == 1:
            return {}
        return substitute({(subset[:1], subset[1:]): 1}, pattern.any_moment)

    return substitute(cumulant_in_moments(pattern.slots), declared)


def _null_terms(pattern: Pattern, *, unknown_means: bool) -> Iterator[Polynomial]:
    """Yield the products of cumulants that are declared zero, in raw moments.

    The optimum is unique, hence as symmetric as the pattern: sums over orbits suffice.
    """
    left = {
        product
        for product in moment_in_cumulants(pattern.slots)
        if any(map(pattern.vanishes, product))
        and (unknown_means or not any(map(pattern.is_unknown_mean, product)))
    }
    renamings = [_renaming(new) for new in pattern.symmetries()] if left else []
    while left:
        product = min(left)
        orbit = {rename(product, renaming) for renaming in renamings}
        left -= orbit
        yield substitute(dict.fromkeys(orbit, 1), cumulant_in_moments)


def _renaming(new_column: tuple[int, ...]) -> Callable[[int], int]:
    return lambda variable: 2 * new_column[variable // 2] + variable % 2


def _least_variance(pattern: Pattern, null_terms: list[Polynomial]) -> Derivation:
    """Derive the best estimator for independent Gaussians, given the null terms."""
    basis = echelon(null_terms)
    base = remainder(cumulant_in_moments(pattern.slots), basis)
    if not basis:
        return Derivation(pattern, [base], {})
    # Scaling a null term changes no span, and keeps the Gram matrix in integers.
    whole, unit = _as_integers(base)
    terms = [whole, *(_as_integers(term)[0] for term in basis.values())]
    gram = covariances(terms, pattern.standard_moment, is_complex=pattern.is_complex)

    # A null term with no chain of correlations to the base gets weight zero at all m.
    linked = {0}
    while new := {k for i, j, _ in gram if {i, j} & linked for k in (i, j)} - linked:
        linked |= new
    place = {old: new for new, old in enumerate(sorted(linked))}
    return Derivation(
        pattern,
        [combine([(unit, terms[i])]) for i in place],
        {(place[i], place[j], r): v for (i, j, r), v in gram.items() if i in linked},
    )


def _spread(pattern: Pattern) -> Derivation:
    """Spread the optimum for one zero-mean column evenly over the slots."""

    def collapse(variable: int) -> int:
        return variable % 2 if pattern.proper else 0

    one_column = Pattern(
        tuple(sorted(map(collapse, pattern.slots))),
        frozenset({0}),
        is_complex=pattern.proper,
        proper=pattern.proper,
    )
    optimum = derivation(one_column, "gauss_optimal")
    counts = moment_in_cumulants(one_column.slots)
    shares: dict[Monomial, Polynomial] = defaultdict(dict)
    for partition, ways in moment_in_cumulants(pattern.slots).items():
        shares[rename(partition, collapse)][partition] = ways
    terms = [
        combine([(Fraction(v, counts[shape]), shares[shape]) for shape, v in t.items()])
        for t in optimum.terms
    ]
    return Derivation(pattern, terms, optimum.gram)


@lru_cache(maxsize=1024)
def derivation(pattern: Pattern, method: str) -> Derivation:
    """Derive the estimator that one of ``METHODS`` defines for a pattern."""
    if method == "reduced":
        return Derivation(pattern, [_reduced(pattern)], {})
    if method == "superposition":
        k_statistic = cumulant_in_moments(pattern.slots)
        difference = combine([(1, k_statistic), (-1, _reduced(pattern))])
        return _least_variance(pattern, [difference])
    if method == "gauss_optimal" or pattern.independent_if_gaussian:
        null_terms = _null_terms(pattern, unknown_means=method == "gauss_optimal")
        return _least_variance(pattern, list(null_terms))
    if pattern.zero_mean.issuperset(pattern.columns):
        return _spread(pattern)
    return _least_variance(pattern, [])
