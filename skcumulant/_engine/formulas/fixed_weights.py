"""Unbiased cumulants, to order 4, from moments whose rows have fixed unequal weights.

Let the weights sum to 1, and e_k sum their products over every k different rows. For
independent rows, the weighted central moments have the expectations

    E[m2] = 2 e2 C2                   E[m4]   = (2 q + 12 e4) C4 + 12 q C2^2
    E[m3] = 6 e3 C3                   E[m2^2] = (2 r -  4 e4) C4 + 12 r C2^2

with r = e2^2 - e3 and q = e2 - 3 r. So ``(r m4 - q m2^2) / (4 e2 e4)`` is unbiased for
C4. With equal weights these are the k-statistics. A joint cumulant has the same terms
as its k-statistic too, with a third of the factor of m2^2 for each pairing.
"""

from math import factorial, prod

import numpy as np

from ..._util.arrays import Array
from ...algebra._pattern import Pattern
from .evaluator import MANY_ROWS, Evaluator, evaluator

# After a gap of many half-lives, the older rows no longer count in floating point.
_LEAST_SHARE = 1e-100
# The chance that n rows, drawn by their weights, are all different is n! e_n. The
# unbiasing divides by it. It must reach the first share of what n equal rows have; or,
# for a half-life that never gets there, the second share of what that settles at.
_OF_EQUAL_ROWS = 1 / 4
_OF_SETTLED = 1 / 20
_LEAST_CHANCE = 1e-3


def least_shares(decay: float) -> tuple[float, float]:
    """Return the least e3 and e4 of windows whose weights fade by this much a row."""
    least = []
    for order in (3, 4):
        # The elementary symmetric sums of a geometric series, by Euler's formula.
        settled = prod(
            decay**k / sum(decay**j for j in range(k + 1)) for k in range(order)
        )
        wanted = min(_OF_EQUAL_ROWS / order**order, _OF_SETTLED * settled)
        least.append(max(wanted, _LEAST_CHANCE / factorial(order)))
    return least[0], least[1]


def drop_too_few(shares: Array, least: tuple[float, float]) -> None:
    """Clear e3 and e4 where the weights amount to too few rows for those orders."""
    for at, bound in enumerate(least, 1):
        if shares[at].min() < bound:
            shares[at:, shares[at] < bound] = 0


def has_enough_weight(order: int, counts: Array, shares: Array) -> Array:
    """Tell which windows have as many rows of some weight as an order needs."""
    if order == 1:
        return counts >= 1
    return (counts >= order) & (shares[order - 2] > _LEAST_SHARE)


def _factors(order: int, shares: Array) -> list[Array]:
    """Return the factor of the highest moment, and at order 4 that of a pairing."""
    e2, e3, e4 = shares
    if order == 1:
        return [np.ones_like(e2)]
    if order == 2:
        return [0.5 / e2]
    if order == 3:
        return [(1 / 6) / e3]
    r = e2 * e2 - e3
    scale = 0.25 / (e2 * e4)
    return [r * scale, (e2 / 3 - r) * scale]


def weighted_evaluator(pattern: Pattern, counts: Array, shares: Array) -> Evaluator:
    """Return the evaluator of a pattern of which nothing is declared.

    ``counts`` are (1 or entries, windows), and ``shares`` e2 to e4 in that shape.
    """
    order = len(pattern.slots)
    plug_in = evaluator(pattern, "auto", "cumulant", np.array(MANY_ROWS))
    # Without gaps the weights soon settle, and all windows then share the coefficients.
    if counts.min() >= order and (shares == shares[:, :1, :1]).all():
        counts = counts[:1, :1]
        shares = shares[:, :1, :1]
    factors = _factors(order, shares)
    coefficients = np.empty((len(plug_in.terms), *counts.shape))
    for at, term in enumerate(plug_in.terms):
        factor = factors[len(term) - 1]
        np.multiply(factor, plug_in.coefficients[at, 0], out=coefficients[at])
    np.copyto(coefficients[0], np.nan, where=~has_enough_weight(order, counts, shares))
    choices = None
    if counts.size > 1:
        choices = np.arange(counts.size, dtype=np.int32).reshape(counts.shape)
    return plug_in.with_coefficients(
        coefficients.reshape(len(coefficients), -1), choices
    )
