"""ICA under Gaussian noise: find the sources one by one, count them, and judge the fit.

``rank_one.py`` has the model. The tensors are those of whitened data, only so that all
directions weigh alike. Their sampling errors come from the jackknife over runs of rows.
"""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc

from .._moments import packed
from .._util.arrays import Array
from .jade import cumulant_matrices, joint_diagonaliser
from .rank_one import Fit, Tensors, contracted, most_sources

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
# The p-values below which a source is added, and a fit is called incomplete. With heavy
# tails and few rows, such p-values are a hundred times as common as they say.
_LEVEL = 1e-5
_WARNING_LEVEL = 1e-7
# A cumulant rests on a few rows if one run holds this share of it, and of its variance.
_ONE_RUN_SHARE = 0.7
# A direction that is known to this many radians is no arbitrary one, however weak.
_KNOWN_DIRECTION = 0.1
# Keeps the normal equations solvable where the tensors do not fix a direction.
_RIDGE = 1e-12


class FitCheck(NamedTuple):
    """How a fit stands up to the sampling errors of the tensors."""

    #: The chance of so large a misfit, if the model is complete.
    pvalue: float
    #: The misfit that the errors alone give, for each free entry.
    noise: float
    #: What each run adds to the directions, (runs, channels, sources).
    moves: Array
    #: The same for the sources' cumulants of the highest order, (sources, runs).
    cumulant_moves: Array


class NoisyFit(NamedTuple):
    """Unit mixing directions of the white data, and what is known of them."""

    directions: Array
    moves: Array
    is_explained: bool
    n_surplus: int
    n_glitches: int
    n_sweeps: int
    converged: bool


def _multiplicities(n_channels: int, order: int) -> Array:
    """Return how often each packed entry stands in the whole tensor."""
    return packed.multiplicities(packed.multisets(n_channels, order))


@dataclass(frozen=True, eq=False)
class _Problem:
    """Tensors, with errors (packed entries, runs) whose squares sum to variances."""

    model: Tensors
    errors: dict[int, Array]
    max_steps: int

    @cached_property
    def _error_products(self) -> Array:
        """The weighted inner products of the runs' errors, (runs, runs)."""
        products = []
        for n, errors in self.errors.items():
            counted = errors.T * _multiplicities(self.model.n_channels, n)
            products.append(self.model.weights[n] * counted @ errors)
        return np.sum(products, axis=0)

    def grown(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Add the source that lowers the misfit most, and refit all."""
        n_tried = _CANDIDATES if self.model.n_channels <= _NARROW else 1
        fits = [
            self.model.refined(
                np.column_stack([fit.directions, new]), self.max_steps, _ROUGH
            )
            for new in self.model.candidates(fit.directions, rng)[:n_tried]
        ]
        return min(fits, key=lambda each: each.misfit)

    def exchanged(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Add one more source and drop the weakest, for as long as that helps."""
        for _ in range(fit.directions.shape[1]):
            more = self.grown(fit, rng).directions
            fewer = np.delete(more, self.model.gains(more).argmin(), axis=1)
            trial = self.model.refined(fewer, self.max_steps, _ROUGH)
            if trial.misfit > 0.99 * fit.misfit:
                break
            fit = trial
        return fit

    def polished(self, fit: Fit) -> Fit:
        """Converge fully."""
        if not fit.directions.size:
            return fit
        return self.model.refined(fit.directions, self.max_steps, _FINE)

    def check_fit(self, fit: Fit) -> FitCheck:
        """Compare the misfit with the part of the errors that no refit would absorb.

        Both are sums of squares, so their ratio has about the law of Fisher's F, with
        the degrees of freedom of Satterthwaite (Biometrics Bull. 2, 1946).
        """
        n_channels, n_sources = fit.directions.shape
        n_runs = len(self._error_products)
        normal, pulls = self._normal_equations(fit.directions)
        moves = np.linalg.solve(normal, pulls)
        left = self._error_products - pulls.T @ moves
        noise = max(left.trace(), 1e-300)
        n_entries = sum(packed.n_multisets(n_channels, n) for n in self.errors)
        n_free = n_entries - n_sources * (n_channels - 1 + len(self.errors))
        pvalue = 1.0
        if n_free > 0:
            # The runs' errors sum to zero, which gives their products a negative mean.
            others = left[~np.eye(n_runs, dtype=bool)] / noise
            freedom = float(np.clip(1 / (n_runs**2 * others.var() + 1e-300), 1, n_free))
            # One run that rules the errors leaves them few degrees of freedom.
            n_ruling = noise**2 / max(np.sum(left**2), 1e-300)
            ratio = fit.misfit * self.model.total / noise
            pvalue = fdtrc(
                freedom, max(n_ruling, freedom * (n_runs - 1)), max(ratio, 0)
            )
        n_turns = n_channels * n_sources
        cumulant_moves = moves[n_turns:].reshape(len(self.errors), n_sources, n_runs)
        return FitCheck(
            pvalue=float(pvalue),
            noise=noise / max(1, n_free),
            moves=moves[:n_turns].reshape(n_sources, n_channels, n_runs).T,
            cumulant_moves=cumulant_moves[-1],
        )

    def _normal_equations(self, directions: Array) -> tuple[Array, Array]:
        """Return J'J, and J' times each run's errors, for the model's Jacobian J.

        The unknowns are the turns (sources, channels), and then the cumulants (orders,
        sources). Inner products of rank-one terms are powers of their cosines.
        """
        n_channels, n_sources = directions.shape
        n_runs = len(self._error_products)
        n_turns = n_channels * n_sources
        size = n_turns + len(self.errors) * n_sources
        normal = np.zeros((size, size))
        pulls = np.zeros((size, n_runs))
        if not n_sources:
            return normal, pulls
        cosines = directions.T @ directions
        turns = np.zeros((n_sources, n_channels, n_sources, n_channels))
        for at, (n, errors) in enumerate(self.errors.items()):
            weight = self.model.weights[n]
            cumulants = self.model.cumulants(n, directions)
            products = weight * n * np.outer(cumulants, cumulants)
            turns += np.einsum(
                "st,ab->satb", products * cosines ** (n - 1), np.eye(n_channels)
            )
            crossed = (n - 1) * products * cosines ** (n - 2)
            turns += (
                crossed[:, None, :, None]
                * directions[None, :, :, None]
                * directions.T[:, None, None]
            )
            own = slice(n_turns + at * n_sources, n_turns + (at + 1) * n_sources)
            mixed = weight * n * cumulants[:, None] * cosines ** (n - 1)
            normal[:n_turns, own] = (mixed[:, None] * directions).reshape(n_turns, -1)
            normal[own, :n_turns] = normal[:n_turns, own].T
            normal[own, own] = weight * cosines**n
            for run, error in enumerate(errors.T):
                pull = weight * contracted(
                    packed.unpack(error, n_channels, n), directions
                )
                pulls[:n_turns, run] += (n * cumulants * pull).T.ravel()
                pulls[own, run] = np.sum(pull * directions, axis=0)
        # A direction keeps its length: that unknown is the cumulants' already.
        for source, direction in enumerate(directions.T):
            block = turns[source, :, source]
            block += block.trace() * np.outer(direction, direction)
        normal[:n_turns, :n_turns] = turns.reshape(n_turns, n_turns)
        normal[np.diag_indices(size)] *= 1 + _RIDGE
        normal[np.diag_indices(size)] += _RIDGE**2
        return normal, pulls


def _sources_of_number(problem: _Problem, count: int, rng: np.random.Generator) -> Fit:
    model = problem.model
    fit = model.nothing()
    for _ in range(count):
        fit = problem.grown(fit, rng)
    if count == model.n_channels > 1:
        # With little noise, the noise-free solution is near.
        rotation, _, _ = joint_diagonaliser(cumulant_matrices(model.tensors), 10, 1e-3)
        other = model.refined(rotation.T, problem.max_steps, _ROUGH)
        fit = min(fit, other, key=lambda each: each.misfit)
    return problem.polished(problem.exchanged(fit, rng))


def _counted_sources(problem: _Problem, rng: np.random.Generator) -> Fit:
    """Add sources until what is left of the tensors is no more than their errors."""
    model = problem.model
    fit = model.nothing()
    for _ in range(most_sources(model.n_channels, tuple(model.tensors))):
        if problem.check_fit(fit).pvalue > _LEVEL:
            break
        fit = problem.polished(problem.grown(fit, rng))
    # A false minimum on the way may have let a source too many in.
    while fit.directions.shape[1] > 1:
        fewer = np.delete(fit.directions, model.gains(fit.directions).argmin(), axis=1)
        trial = model.refined(fewer, problem.max_steps, _FINE)
        if problem.check_fit(trial).pvalue <= _LEVEL:
            break
        fit = trial
    return fit


def _weight(order: int, errors: Array, n_channels: int) -> float:
    """Return one over the typical variance of an order's entries, up to a factor.

    The median is not swayed by the sources' own cumulants, whose errors the fit
    absorbs. It is itself uncertain, so it goes halfway to the Gaussian variance, the
    factorial.
    """
    variances = np.vecdot(errors, errors) * _multiplicities(n_channels, order)
    return (max(float(np.median(variances)), 1e-30) * factorial(order)) ** -0.5


def fit_noisy(
    tensors: dict[int, Array],
    errors: dict[int, Array],
    n_sources: int | None,
    max_iter: int,
    rng: np.random.Generator,
) -> NoisyFit:
    """Fit so many sources, or with None as many as there are, to white tensors.

    ``errors`` are the jackknife's, (packed entries, runs).
    """
    n_channels = len(next(iter(tensors.values())))
    weights = {n: _weight(n, errors[n], n_channels) for n in errors}
    problem = _Problem(Tensors(tensors, weights), errors, STEPS_PER_SWEEP * max_iter)
    if n_sources is None:
        fit = _counted_sources(problem, rng)
    else:
        fit = _sources_of_number(problem, n_sources, rng)

    check = problem.check_fit(fit)
    # A source that is only noise gains a chi-square in its unknowns, doubled by search.
    by_chance = 2 * chdtri(n_channels - 1 + len(tensors), 1e-3) * check.noise
    is_surplus = problem.model.gains(fit.directions) < by_chance
    is_surplus &= np.linalg.norm(check.moves, axis=(0, 1)) > _KNOWN_DIRECTION
    cumulants = problem.model.cumulants(max(tensors), fit.directions)
    largest = np.abs(check.cumulant_moves).max(axis=1)
    is_glitch = largest > _ONE_RUN_SHARE * np.abs(cumulants)
    is_glitch &= largest**2 > _ONE_RUN_SHARE * np.sum(check.cumulant_moves**2, axis=1)
    return NoisyFit(
        directions=fit.directions,
        moves=check.moves,
        is_explained=check.pvalue > _WARNING_LEVEL,
        n_surplus=int(is_surplus.sum()),
        n_glitches=int(np.sum(is_glitch & ~is_surplus)),
        n_sweeps=1 + fit.n_steps // STEPS_PER_SWEEP,
        converged=fit.converged,
    )
