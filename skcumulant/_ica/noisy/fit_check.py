"""Judge a fit of ``rank_one.py`` by the sampling errors of its tensors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..._engine.selection import Selection
from ..._util.arrays import Array
from .rank_one import Fit, Tensors, along, contracted, powers

# Keeps the normal equations solvable where the tensors do not fix a direction.
_RIDGE = 1e-12


class Errors(NamedTuple):
    """The jackknife's errors of one tensor, whose squares sum to its variances."""

    #: (distinct entries, runs)
    values: Array
    selection: Selection

    def multiplicities(self) -> Array:
        """Return how often each distinct entry stands in the whole tensor."""
        return np.bincount(self.selection.arrange(np.arange(len(self.values))).ravel())


class FitCheck(NamedTuple):
    """How a fit stands up to the sampling errors of the tensors."""

    #: The chance of so large a misfit, if the model is complete.
    pvalue: float
    #: The misfit that the errors alone give, and the entries that it is spread over.
    noise: float
    n_free: int
    #: What each run adds to the directions, (runs, channels, sources).
    influences: Array
    #: The same for the sources' cumulants, (orders, sources, runs).
    cumulant_influences: Array
    #: The inner product of each run's errors with the fitted tensors, (runs,).
    overlaps: Array


@dataclass(frozen=True, eq=False)
class Judge:
    """Tensors, and their errors by order."""

    model: Tensors
    errors: dict[int, Errors]

    @cached_property
    def _error_products(self) -> Array:
        """The weighted inner products of the runs' errors, (runs, runs)."""
        products = []
        for n, errors in self.errors.items():
            counted = errors.values.conj().T * errors.multiplicities()
            products.append(self.model.weights[n] * (counted @ errors.values).real)
        return np.sum(products, axis=0)

    @cached_property
    def _steps(self) -> Array:
        """The ways in which a direction can change, (channels, ways)."""
        identity = np.eye(self.model.n_channels)
        is_complex = self.model.dtype is complex
        return np.hstack([identity, 1j * identity]) if is_complex else identity

    def check(self, fit: Fit) -> FitCheck:
        """Compare the misfit with the part of the errors that no refit would absorb.

        Both are sums of squares, so their ratio has about the law of Fisher's F, with
        the degrees of freedom of Satterthwaite (Biometrics Bull. 2, 1946).
        """
        n_sources = fit.directions.shape[1]
        n_runs = len(self._error_products)
        gradients = self._gradients(fit.directions)
        influences = np.linalg.solve(self._normal_matrix(fit.directions), gradients)
        left = self._error_products - gradients.T @ influences
        noise = max(left.trace(), 1e-300)
        n_entries, n_unknowns = self.model.freedoms
        n_free = n_entries - n_sources * n_unknowns
        pvalue = 1.0
        if n_free > 0:
            # The runs' errors sum to zero, which gives their products a negative mean.
            others = left[~np.eye(n_runs, dtype=bool)] / noise
            freedom = float(np.clip(1 / (n_runs**2 * others.var() + 1e-300), 1, n_free))
            ratio = max(0, fit.misfit * self.model.total / noise)
            pvalue = fdtrc(freedom, freedom * (n_runs - 1), ratio)
        n_ways = self._steps.shape[1]
        turns = influences[: n_ways * n_sources].reshape(n_sources, n_ways, n_runs)
        of_cumulants = influences[n_ways * n_sources :]
        cumulants = [self.model.cumulants(n, fit.directions) for n in self.errors]
        return FitCheck(
            overlaps=np.concatenate(cumulants) @ gradients[n_ways * n_sources :],
            pvalue=float(pvalue),
            noise=noise,
            n_free=max(1, n_free),
            influences=self._steps @ turns.T,
            cumulant_influences=of_cumulants.reshape(
                len(self.errors), n_sources, n_runs
            ),
        )

    def _gradients(self, directions: Array) -> Array:
        """Return J' times each run's errors, for the model's Jacobian J.

        The unknowns are the turns (sources, ways), and then the cumulants (orders,
        sources).
        """
        n_runs = len(self._error_products)
        if not directions.size:
            return np.zeros((0, n_runs))
        turns = np.zeros((directions.shape[1], self._steps.shape[1], n_runs))
        of_cumulants = np.zeros((len(self.errors), directions.shape[1], n_runs))
        for at, (n, errors) in enumerate(self.errors.items()):
            cumulants = self.model.cumulants(n, directions)
            for run, error in enumerate(errors.values.T):
                tensor = errors.selection.arrange(error)
                gradient = self.model.weights[n] * contracted(tensor, directions)
                turns[..., run] += (
                    self._steps.conj().T @ (n * cumulants * gradient)
                ).real.T
                of_cumulants[at, :, run] = along(directions, gradient)
        return np.vstack([turns.reshape(-1, n_runs), of_cumulants.reshape(-1, n_runs)])

    def _normal_matrix(self, directions: Array) -> Array:
        """Return J'J. Two terms of cosine g have the inner product f(g) = g**n."""
        n_sources = directions.shape[1]
        n_ways = self._steps.shape[1]
        n_turns = n_ways * n_sources
        size = n_turns + len(self.errors) * n_sources
        normal = np.zeros((size, size))
        if not n_sources:
            return normal
        # Over (source, its way, other source, its way): g, and how the ways change it.
        overlaps = self._steps.conj().T @ directions
        cosines = (directions.conj().T @ directions)[:, None, :, None]
        by_first = overlaps[None, :, :, None]
        by_second = overlaps.conj().T[:, None, None]
        by_both = (self._steps.conj().T @ self._steps)[None, :, None]
        turns = np.zeros((n_sources, n_ways, n_sources, n_ways))
        for at, (n, weight) in enumerate(self.model.weights.items()):
            cumulants = self.model.cumulants(n, directions)
            slope = n * powers(cosines, n - 1).conj()
            if self.model.dtype is complex:
                # There f(g) = |g|**4.
                bend = 8 * np.abs(cosines) ** 2 * by_first.conj() * by_second
                bend += 4 * cosines.conj() ** 2 * by_first * by_second
            else:
                bend = n * (n - 1) * cosines ** (n - 2) * by_first * by_second
            products = weight * np.outer(cumulants, cumulants)[:, None, :, None]
            turns += products * (bend + slope * by_both).real
            own = slice(n_turns + at * n_sources, n_turns + (at + 1) * n_sources)
            mixed = weight * cumulants[:, None, None, None] * (slope * by_first).real
            normal[:n_turns, own] = mixed.reshape(n_turns, -1)
            normal[own, :n_turns] = normal[:n_turns, own].T
            normal[own, own] = weight * powers(cosines[:, 0, :, 0], n).real
        # A direction keeps its phase, and its length: that is the cumulants' unknown.
        for source, overlap in enumerate(overlaps.T):
            block = turns[source, :, source]
            block += block.trace() * np.outer(overlap, overlap.conj()).real
        normal[:n_turns, :n_turns] = turns.reshape(n_turns, n_turns)
        normal[np.diag_indices(size)] *= 1 + _RIDGE
        normal[np.diag_indices(size)] += _RIDGE**2
        return normal
