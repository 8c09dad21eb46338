"""Sources of distinct spectra in white noise, by Whittle's likelihood.

In the band f, the covariance of the channels is

    R_f = A diag(P_f) A' + N,

with the mixing A, the sources' powers P_f, and one covariance N of the noise for all
bands. This is spectral matching ICA (Ablin, Cardoso and Gramfort, J. Neurosci. Methods
356, 2021). With m_f coefficients of the covariance C_f, minus the log-likelihood is

    sum over f of  m_f / 2 * (trace(C_f / R_f) + log det R_f).

It is lowered by Fisher's method of scoring, damped as by Levenberg and Marquardt. A
constant in a source's power cannot be told from noise, so only R_f must be positive.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ..._util.arrays import Array

# Keeps the equations solvable where rounding has cost them their rank.
_RIDGE = 1e-11


class Slopes(NamedTuple):
    """Derivatives or steps. Leading axes, such as one of runs, are kept."""

    #: For the entries of A, and then the upper triangle of N.
    shared: Array
    #: (..., bands, sources)
    powers: Array


def _summed_outer(first: Array, second: Array) -> Array:
    """Sum ``first[f, a, b] * second[f, c, d]`` over the bands f."""
    return np.tensordot(first, second, axes=(0, 0))


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """The unknowns, for bands of ``sizes`` coefficients."""

    mixing: Array
    powers: Array
    noise: Array
    sizes: Array

    @cached_property
    def _covariances(self) -> Array:
        return (self.mixing * self.powers[:, None]) @ self.mixing.T + self.noise

    @cached_property
    def _precisions(self) -> Array:
        return np.linalg.inv(self._covariances)

    @cached_property
    def _triangle(self) -> tuple[Array, ...]:
        return np.triu_indices(len(self.noise))

    def loss(self, observed: Array) -> float:
        """Return minus the log-likelihood; infinity if the model is no covariance."""
        try:
            roots = np.linalg.cholesky(self._covariances)
        except LinAlgError:
            return np.inf
        log_determinants = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        traces = np.einsum("fab,fab->f", self._precisions, observed)
        return float(self.sizes @ (traces + log_determinants)) / 2

    def residuals(self, observed: Array) -> Array:
        """Return what the model leaves of the bands' covariances."""
        return observed - self._covariances

    def scores(self, residuals: Array) -> Slopes:
        """Return the slopes of the log-likelihood, for (..., bands, ..., ...)."""
        precisions = self._precisions
        slopes = precisions @ residuals @ precisions * self.sizes[:, None, None]
        along_sources = slopes @ self.mixing
        of_mixing = (along_sources * self.powers[:, None]).sum(axis=-3)
        of_noise = slopes.sum(axis=-3)[..., self._triangle[0], self._triangle[1]]
        flat = of_mixing.reshape(*of_mixing.shape[:-2], -1)
        of_powers = (along_sources * self.mixing).sum(axis=-2) / 2
        return Slopes(np.concatenate([flat, of_noise], axis=-1), of_powers)

    def moved(self, step: Slopes) -> "SpectralModel":
        """Take a step. The columns of A keep unit length, and each least power is 0."""
        of_mixing, of_noise = np.split(step.shared, [self.mixing.size])
        mixing = self.mixing + of_mixing.reshape(self.mixing.shape)
        lengths = np.linalg.norm(mixing, axis=0)
        mixing /= lengths
        powers = (self.powers + step.powers) * lengths**2
        least = powers.min(axis=0)
        upper = np.zeros_like(self.noise)
        upper[self._triangle] = of_noise
        noise = self.noise + upper + upper.T + (mixing * least) @ mixing.T
        return SpectralModel(mixing, powers - least, noise, self.sizes)

    def information(self) -> "Information":
        """Return Fisher's information: the sum of ``m_f / 2 * trace(Q dR Q dR)``.

        Q is the inverse of R_f. The names spell products, as ``qa`` for Q A.
        """
        rows, columns = self._triangle
        n_bands, n_sources = self.powers.shape
        n_entries = self.mixing.size
        sizes = self.sizes[:, None, None]
        q = self._precisions
        qa = q @ self.mixing
        aqa = self.mixing.T @ qa
        qap = qa * self.powers[:, None]
        paqap = aqa * self.powers[:, None] * self.powers[..., None]

        # The shared unknowns with each other.
        of_mixing = _summed_outer(sizes * q, paqap).transpose(0, 2, 1, 3)
        of_mixing += _summed_outer(sizes * qap, qap).transpose(0, 3, 2, 1)
        crossed = _summed_outer(sizes * q, qap).transpose(0, 3, 1, 2)
        crossed = crossed[..., rows, columns] + crossed[..., columns, rows]
        crossed = crossed.reshape(n_entries, -1)
        of_noise = _summed_outer(sizes * q, q)[rows, :, columns]
        of_noise = of_noise[:, rows, columns] + of_noise[:, columns, rows]
        shared = np.block(
            [[of_mixing.reshape(n_entries, n_entries), crossed], [crossed.T, of_noise]]
        )

        # Each band's powers with themselves, and with the shared unknowns.
        of_powers = sizes / 2 * aqa**2
        of_powers *= 1 + _RIDGE * np.eye(n_sources)
        with_mixing = qa.mT[..., None] * (aqa * self.powers[:, None])[:, :, None]
        with_noise = qa.mT[..., rows] * qa.mT[..., columns]
        with_shared = [with_mixing.reshape(n_bands, n_sources, -1), with_noise]
        coupling = sizes * np.concatenate(with_shared, axis=-1)
        return Information.from_blocks(shared, of_powers, coupling)


class Information(NamedTuple):
    """Fisher's information, with the powers eliminated by a Schur complement."""

    shared: Array
    #: The inverse of each band's own block, (bands, sources, sources).
    inverses: Array
    #: How each band's powers follow the shared unknowns, (bands * sources, shared).
    responses: Array

    @classmethod
    def from_blocks(
        cls, shared: Array, of_powers: Array, coupling: Array
    ) -> "Information":
        """Eliminate the powers. ``coupling`` is (bands, sources, shared)."""
        inverses = np.linalg.inv(of_powers)
        responses = (inverses @ coupling).reshape(-1, len(shared))
        shared[np.diag_indices_from(shared)] *= 1 + _RIDGE
        shared -= coupling.reshape(responses.shape).T @ responses
        return cls(shared, inverses, responses)

    def step(self, scores: Slopes, damping: float) -> Slopes:
        """Solve the equations of scoring. Too little damping is a ``LinAlgError``."""
        damped = self.shared + damping * np.eye(len(self.shared))
        factor = cho_factor(damped, overwrite_a=True, check_finite=False)
        flat = scores.powers.reshape(*scores.powers.shape[:-2], -1)
        reduced = scores.shared - flat @ self.responses
        shared = cho_solve(factor, reduced.T, check_finite=False).T
        alone = (self.inverses @ scores.powers[..., None])[..., 0]
        return Slopes(shared, alone - (shared @ self.responses.T).reshape(alone.shape))
