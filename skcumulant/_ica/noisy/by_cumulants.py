"""ICA under Gaussian noise: find the sources one by one, count them, and judge the fit.

``rank_one.py`` has the model. The tensors are those of whitened data, only so that all
directions weigh alike. Their sampling errors come from the jackknife over runs of rows.
"""

from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._engine.inference.jackknife import sum_of_squares
from ..._util.arrays import Array
from .fit_check import Errors, FitCheck, Judge
from .rank_one import SEARCH_LEVEL, Fit, Tensors, freedoms_of_search

#: So many steps of L-BFGS count as one sweep of ``max_iter``.
STEPS_PER_SWEEP = 20
# A fit ends when a step gains less than this share of the tensors: while sources are
# still being added, and at the last.
_ROUGH = 1e-7
_FINE = 1e-14
# Candidates that are refitted for each new source. Only narrow data has false minima,
# and there a fit is cheap.
_CANDIDATES = 4
_NARROW = 12
# The p-value below which a source is added.
_LEVEL = 1e-5
# A further source that explains this share of the tensors is no by-product of the
# strong ones, and needs fewer standard errors.
_LARGE_SHARE = 1e-2
_Z_IF_FAINT = 6.0
_Z_IF_LARGE = 2.0
# A cumulant rests on a few rows if one run holds this share of it, and of its variance.
_ONE_RUN_SHARE = 0.7
# A direction that is known to this many radians is no arbitrary one, however weak.
_KNOWN_DIRECTION = 0.1


class NoisyFit(NamedTuple):
    """Unit mixing directions of the white data, and what is known of them."""

    directions: Array
    influences: Array
    #: The chance of so large a misfit, if the model is complete.
    pvalue: float
    #: Whether each source is no more than noise would give.
    is_surplus: Array
    n_glitches: int
    n_sweeps: int
    converged: bool


@dataclass(frozen=True, eq=False)
class _Problem(Judge):
    """The steps of the search."""

    max_steps: int

    def grown(self, directions: Array, rng: np.random.Generator) -> Array:
        """Add the source that lowers the misfit most, and refit all."""
        n_tried = _CANDIDATES if self.model.n_channels <= _NARROW else 1
        fits = [
            self.model.refined(np.c_[directions, new], self.max_steps, _ROUGH)
            for new in self.model.candidates(directions, rng)[:n_tried]
        ]
        return min(fits, key=lambda each: each.misfit).directions

    def polished(self, directions: Array) -> Fit:
        """Converge fully."""
        if not directions.size:
            return self.model.nothing()
        return self.model.refined(directions, self.max_steps, _FINE)


def _sources_of_number(
    problem: _Problem, count: int, guess: Array, rng: np.random.Generator
) -> Fit:
    """Refine a guess at each, and search afresh unless that explains the tensors."""
    fits = [problem.polished(guess)] if guess.shape[1] == count else []
    if not fits or problem.check(fits[0]).pvalue < SEARCH_LEVEL:
        directions = problem.model.nothing().directions
        for _ in range(count):
            directions = problem.grown(directions, rng)
        fits.append(problem.polished(directions))
    return min(fits, key=lambda each: each.misfit)


def _rest_on_few_rows(problem: _Problem, fit: Fit, check: FitCheck) -> Array:
    """Tell which sources owe their highest cumulant, and its error, to a single run."""
    cumulants = problem.model.cumulants(max(problem.errors), fit.directions)
    influences = check.cumulant_influences[-1]
    largest = np.abs(influences).max(axis=1)
    rules_error = largest**2 > _ONE_RUN_SHARE * np.sum(influences**2, axis=1)
    return rules_error & (largest > _ONE_RUN_SHARE * np.abs(cumulants))


def _is_needed(problem: _Problem, fewer: Fit, more: Fit) -> bool:
    """Tell whether one more source explains more than a search finds in the errors."""
    model = problem.model
    share = fewer.misfit - more.misfit
    check = problem.check(fewer)
    if check.pvalue <= _LEVEL or not fewer.directions.size:
        return check.pvalue <= _LEVEL
    gain = share * model.total
    n_angles = model.freedoms.n_unknowns - len(model.tensors)
    freedom = min(check.n_free, freedoms_of_search(n_angles))
    if gain < chdtri(freedom, SEARCH_LEVEL) * check.noise / check.n_free:
        return False
    # Heavy tails put the errors into a few directions, and a search finds just those.
    # So the gain must also stand out from the errors along what the source adds.
    error = np.linalg.norm(problem.check(more).overlaps - check.overlaps)
    return bool(gain > error * (_Z_IF_LARGE if share > _LARGE_SHARE else _Z_IF_FAINT))


def _counted_sources(problem: _Problem, start: Array, rng: np.random.Generator) -> Fit:
    """Add to the sources that are known, for as long as the tensors need more.

    Weak sources beside strong ones show only here, and so do more than the channels.
    """
    model = problem.model
    fit = _sources_of_number(problem, start.shape[1], start, rng)
    at_rank = fit
    # Sources with nearly as many unknowns as there are entries explain anything.
    most = model.freedoms.most_sources
    most = min(most, max(model.n_channels + 1, 2 * most // 3))
    for count in range(start.shape[1] + 1, most + 1):
        more = problem.polished(problem.grown(fit.directions, rng))
        if not _is_needed(problem, fit, more):
            break
        fit = more
        at_rank = fit if count <= model.n_channels else at_rank
    is_beyond = fit.directions.shape[1] > model.n_channels
    return at_rank if is_beyond and problem.check(fit).pvalue < SEARCH_LEVEL else fit


def _weight(order: int, errors: Errors) -> float:
    """Return one over the typical variance of an order's entries, up to a factor.

    The median is not swayed by the sources' own cumulants, whose errors the fit
    absorbs. It is itself uncertain, so it goes halfway to the Gaussian variance, the
    factorial.
    """
    variances = sum_of_squares(errors.values) * errors.multiplicities()
    return (max(float(np.median(variances)), 1e-30) * factorial(order)) ** -0.5


def fit_noisy(
    tensors: dict[int, Array],
    errors: dict[int, Errors],
    n_sources: int | None,
    start: Array,
    max_iter: int,
    rng: np.random.Generator,
) -> NoisyFit:
    """Fit so many sources, or with None as many as there are, to white tensors.

    A count begins with the directions ``start``, which are known to hold sources. If
    they are as many as ``n_sources``, they are taken as a guess at each source.
    """
    weights = {n: _weight(n, errors[n]) for n in errors}
    problem = _Problem(Tensors(tensors, weights), errors, STEPS_PER_SWEEP * max_iter)
    if n_sources is None:
        fit = _counted_sources(problem, start, rng)
    else:
        fit = _sources_of_number(problem, n_sources, start, rng)

    check = problem.check(fit)
    # A source that is only noise gains a chi-square in its unknowns, doubled by search.
    n_unknowns = problem.model.freedoms.n_unknowns
    by_chance = 2 * chdtri(n_unknowns, 1e-3) * check.noise / check.n_free
    is_surplus = problem.model.gains(fit.directions) < by_chance
    is_surplus &= np.linalg.norm(check.influences, axis=(0, 1)) > _KNOWN_DIRECTION
    is_glitch = _rest_on_few_rows(problem, fit, check)
    return NoisyFit(
        directions=fit.directions,
        influences=check.influences,
        pvalue=check.pvalue,
        is_surplus=is_surplus,
        n_glitches=int(np.sum(is_glitch & ~is_surplus)),
        n_sweeps=1 + fit.n_steps // STEPS_PER_SWEEP,
        converged=fit.converged,
    )
