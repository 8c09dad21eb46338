"""Sources of distinct spectra in white noise, by Whittle's likelihood.

In the band f, the covariance of the channels is

    R_f = A diag(P_f) A' + N,

with the mixing A, the sources' powers P_f, and one covariance N of the noise for all
bands. This is spectral matching ICA (Ablin, Cardoso and Gramfort, J. Neurosci. Methods
356, 2021). With m_f coefficients of the covariance C_f, minus the log-likelihood is

    sum over f of  m_f / 2 * (trace(C_f / R_f) + log det R_f).

It is lowered by Fisher's method of scoring, damped as by Levenberg and Marquardt. A
constant in a source's power cannot be told from noise, so only R_f must be positive.

Steps are taken in the basis of the sources. If source i holds the share a of source j,
and j the share b of i, their covariance changes by ``a P_j(f) + b P_i(f) + c``, where c
is that of their noises. So each pair has three unknowns of its own, and solving pair by
pair preconditions conjugate gradients, which need only products of small matrices.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, padded

# Keeps the equations solvable where a source has no power.
_RIDGE = 1e-9
_MOST_ITERATIONS = 60


class Pairs(NamedTuple):
    """The regression of each pair's covariance on its two powers and a constant."""

    #: (bands, channels), with zeros beyond the sources.
    powers: Array
    #: The inverse of each pair's normal matrix, (channels, channels, 3, 3).
    inverses: Array

    @classmethod
    def weighted(cls, powers: Array, weights: Array, damping: float) -> "Pairs":
        """Set them up, given the weights (bands, channels, channels)."""
        terms = np.stack(np.broadcast_arrays(powers[:, None], powers[..., None], 1), -1)
        terms = terms.transpose(1, 2, 0, 3)
        normal = (terms * weights.transpose(1, 2, 0)[..., None]).mT @ terms
        normal *= 1 + _RIDGE * np.eye(3)
        return cls(powers, np.linalg.inv(normal + np.diag([damping, damping, 0])))

    def solve(self, slopes: Array, pull: Array | float = 0) -> tuple[Array, Array]:
        """Return the shares and the noise, for slopes (..., bands, ..., ...)."""
        by_share = np.einsum("...fij,fj->...ij", slopes, self.powers) + pull
        sums = np.stack([by_share, by_share.mT, slopes.sum(axis=-3)], axis=-1)
        solved = np.vecdot(self.inverses[..., ::2, :], sums[..., None, :])
        return solved[..., 0], solved[..., 1]


def pair_products(matrices: Array) -> Array:
    """Return M_ii M_jj + M_ij**2. For covariances, that is a product's variance."""
    own = matrices.diagonal(axis1=1, axis2=2)
    return own[:, None] * own[..., None] + matrices**2


class Step(NamedTuple):
    """A change in the basis of the sources. Leading axes, as of runs, are kept."""

    #: Entry (i, j) is the share of source j in channel i.
    shares: Array
    #: What that leaves of the change of each band's covariance.
    rest: Array


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """The unknowns, for bands of ``sizes`` coefficients."""

    mixing: Array
    powers: Array
    noise: Array
    sizes: Array

    @cached_property
    def covariances(self) -> Array:
        """Those of the bands."""
        return (self.mixing * self.powers[:, None]) @ self.mixing.T + self.noise

    @cached_property
    def basis(self) -> Array:
        """The sources' directions, and then orthonormal ones for the other channels."""
        others = np.linalg.qr(self.mixing, "complete").Q[:, self.mixing.shape[1] :]
        return np.hstack([self.mixing, others])

    @cached_property
    def _precisions(self) -> Array:
        return np.linalg.inv(self.covariances)

    def loss(self, observed: Array) -> float:
        """Return minus the log-likelihood; infinity if the model is no covariance."""
        try:
            roots = np.linalg.cholesky(self.covariances)
        except np.linalg.LinAlgError:
            return np.inf
        log_determinants = 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        traces = np.einsum("fab,fab->f", self._precisions, observed)
        return float(self.sizes @ (traces + log_determinants)) / 2

    def pairs(self, damping: float) -> Pairs:
        """Return the equations of scoring, as if each pair were alone."""
        precisions = self.basis.T @ self._precisions @ self.basis
        information = self.sizes[:, None, None] * pair_products(precisions)
        powers = padded(self.powers, len(self.mixing))
        return Pairs.weighted(powers, information, damping)

    def step(self, residuals: Array, damping: float, tolerance: float = 1e-3) -> Step:
        """Solve the equations of scoring, up to that share of the gain."""
        n_channels, n_sources = self.mixing.shape
        sizes = self.sizes[:, None, None]
        to_basis = self.basis.T @ self._precisions
        precisions = to_basis @ self.basis
        pairs = self.pairs(damping)
        powers = pairs.powers
        # Each band has a power of its own for each source.
        sources = np.arange(n_sources)
        of_powers = sizes * precisions[:, :n_sources, :n_sources] ** 2
        of_powers = np.linalg.inv(of_powers * (1 + _RIDGE * np.eye(n_sources)))
        is_pair = 1 - np.eye(n_channels)
        scales = is_pair + np.diag(2.0 * (np.arange(n_channels) >= n_sources))

        def preconditioned(slopes: Array, pull: Array) -> Step:
            shares, noise = pairs.solve(slopes, pull)
            # Rounding must not leave it unsymmetric: the search would make use of that.
            noise = (noise + noise.mT) / 2
            rest = (noise * scales)[..., None, :, :].repeat(len(powers), axis=-3)
            rest[..., sources, sources] = np.vecdot(
                of_powers, slopes[..., None, sources, sources]
            )
            return Step(shares * is_pair, rest)

        def change(step: Step) -> Array:
            mixed = step.shares[..., None, :, :] * powers[:, None]
            return mixed + mixed.mT + step.rest

        def along(step: Step, changed: Array, slopes: Array, pull: Array) -> Array:
            """Return the slope of the damped log-likelihood along a step."""
            of_bands = np.einsum("...fij,...fij->...", changed, slopes) / 2
            return of_bands + np.einsum("...ij,...ij->...", step.shares, pull)

        slopes = sizes * (to_basis @ residuals @ to_basis.mT)
        total = Step(np.zeros(slopes[..., 0, :, :].shape), np.zeros(slopes.shape))
        direction, before, first = total, np.ones(slopes.shape[:-3]), None
        for _ in range(_MOST_ITERATIONS):
            pull = -damping * total.shares
            new = preconditioned(slopes, pull)
            gain = along(new, change(new), slopes, pull)
            first = gain if first is None else first
            if gain.sum() <= tolerance * first.sum():
                break
            direction = _plus(new, gain / (before + 1e-300), direction)
            changed = change(direction)
            bend = sizes * (precisions @ changed @ precisions)
            curvature = along(direction, changed, bend, damping * direction.shares)
            length = gain / (curvature + 1e-300)
            total = _plus(total, length, direction)
            slopes = slopes - length[..., None, None, None] * bend
            before = gain
        return total

    def moved(self, step: Step, length: float) -> "SpectralModel":
        """Take a step. The columns of A keep unit length, and each least power is 0."""
        n_sources = self.mixing.shape[1]
        sources = np.arange(n_sources)
        powers = self.powers + length * step.rest[:, sources, sources]
        of_noise = length * step.rest[0]
        of_noise[sources, sources] = 0
        mixing = self.mixing + length * self.basis @ step.shares[:, :n_sources]
        lengths = np.linalg.norm(mixing, axis=0)
        mixing /= lengths
        powers *= lengths**2
        least = powers.min(axis=0)
        noise = self.noise + self.basis @ of_noise @ self.basis.T
        return SpectralModel(
            mixing, powers - least, noise + (mixing * least) @ mixing.T, self.sizes
        )


def _plus(first: Step, factor: Array, second: Step) -> Step:
    return Step(
        first.shares + factor[..., None, None] * second.shares,
        first.rest + factor[..., None, None, None] * second.rest,
    )
