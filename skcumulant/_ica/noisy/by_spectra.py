"""ICA in white noise, by the sources' spectra: the starts, the search, and its errors.

``whittle.py`` has the model. The starts are joint diagonalisations of the bands'
covariances, as in SOBI (Belouchrani et al., IEEE Trans. Signal Process. 45, 1997).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, ceil_divide
from ..._util.memory import Need
from ..jade.diagonalisation import joint_diagonaliser
from .bands import DISTINCT_INFORMATION, Bands
from .rank_one import unit_columns
from .whittle import SpectralModel

#: So many steps of scoring count as one sweep of ``max_iter``.
STEPS_PER_SWEEP = 2
# The search ends when a step gains this much log-likelihood for each entry of the
# mixing: that of a move by a tenth of a standard error.
_GOAL = 0.005
# The damping is what a turn by a radian costs. At this much, it holds only directions
# of which the data says nothing.
_LEAST_DAMPING = 1.0
_LIGHT_DAMPING = 100.0
_MAX_TRIALS = 30


class SpectralFit(NamedTuple):
    """Unit mixing directions of the white data, and what is known of them."""

    directions: Array
    #: What each run adds to them, (runs, channels, sources).
    influences: Array
    #: Whether each source's spectrum tells it from the others no better than chance.
    is_alike: Array
    n_sweeps: int
    converged: bool


class _Point(NamedTuple):
    """Where a search has ended."""

    model: SpectralModel
    loss: float
    n_steps: int
    converged: bool


def spectral_need(n_channels: int, n_sources: int, n_bands: int) -> Need:
    """Estimate the memory of the bands of all runs, and of their equations."""
    return Need(
        8 * 400 * n_bands * n_channels**2,
        f"The fit by spectra, of {n_sources} sources in {n_channels} channels,",
        "Set reduction='cumulants' and fewer n_components, or keep fewer channels.",
    )


def _quietest(covariances: Array) -> Array:
    return covariances[np.linalg.slogdet(covariances).logabsdet.argmin()]


def _diagonalising(matrices: Array, n_sources: int, floor: Array | float) -> Array:
    """Return the directions along which some matrices (bands, ...) vary on their own.

    They are orthogonal once ``floor`` has been taken from the identity.
    """
    variation = matrices - matrices.mean(axis=0)
    span = np.linalg.eigh((variation @ variation).sum(axis=0)).eigenvectors
    span = span[:, -n_sources:]
    above_floor = np.eye(n_sources) - span.T @ np.dot(floor, span)
    variances, axes = np.linalg.eigh(above_floor)
    deviations = np.sqrt(np.maximum(np.abs(variances), 1e-2))
    whitening = (span @ axes / deviations).T
    slices = np.moveaxis(whitening @ variation @ whitening.T, 0, -1)
    rotation, _, _ = joint_diagonaliser(np.ascontiguousarray(slices), 10, 1e-2)
    return span @ (axes * deviations) @ rotation.T


def _starts(covariances: Array, n_sources: int) -> list[Array]:
    """Return a start that takes the quietest band for noise, and one without noise."""
    variances, axes = np.linalg.eigh(covariances)
    # In their logarithms, the loud bands do not drown the others.
    logarithms = (axes * np.log(variances)[:, None]) @ axes.mT
    return [
        _diagonalising(covariances, n_sources, _quietest(covariances)),
        _diagonalising(logarithms, n_sources, 0.0),
    ]


def _first_model(directions: Array, observed: Array, sizes: Array) -> SpectralModel:
    """Give half of the quietest band to the noise, and half of each to the sources."""
    directions = unit_columns(directions)
    unmixing = np.linalg.pinv(directions, 1e-3)
    powers = np.vecdot(unmixing @ observed, unmixing) / 2
    return SpectralModel(directions, powers, _quietest(observed) / 2, sizes)


def _descended(directions: Array, bands: Bands, max_steps: int) -> _Point:
    """Take steps of scoring. Each is shortened and damped until it gains."""
    observed = bands.covariances
    model = _first_model(directions, observed, bands.sizes)
    loss = model.loss(observed)
    damping = float(bands.sizes.sum())
    for n_steps in range(max_steps):
        is_free = damping <= _LIGHT_DAMPING
        for trial in range(_MAX_TRIALS):
            step = model.step(observed - model.covariances, damping)
            moved = model.moved(step, 1 / 2**trial)
            if (gain := loss - moved.loss(observed)) > 0:
                break
            damping *= 4
        else:
            return _Point(model, loss, n_steps, converged=True)
        model, loss = moved, loss - gain
        if is_free and gain < _GOAL * model.mixing.size:
            return _Point(model, loss, n_steps + 1, converged=True)
        damping = max(_LEAST_DAMPING, damping / 5)
    return _Point(model, loss, max_steps, converged=False)


def _are_alike(model: SpectralModel) -> Array:
    """Tell which sources can turn some way about as freely as if by equal spectra."""
    n_sources = model.mixing.shape[1]
    cosines = model.basis.T @ model.basis
    variances = model.pairs(_LEAST_DAMPING).inverses[..., 0, 0] * (1 - cosines**2)
    largest = variances[:, :n_sources].max(axis=0)
    return largest * len(model.powers) * DISTINCT_INFORMATION > 1


def fit_spectra(
    bands: Bands, n_sources: int, max_iter: int, guesses: Sequence[Array] = ()
) -> SpectralFit:
    """Fit so many sources. ``guesses`` at their directions serve as further starts."""
    starts = [*_starts(bands.covariances, n_sources), *guesses]
    points = [_descended(each, bands, STEPS_PER_SWEEP * max_iter) for each in starts]
    best = min(points, key=lambda each: each.loss)

    # The sandwich estimate: each run's part in the scores, through the information.
    model = best.model
    shares = model.step(bands.deviations(), _LEAST_DAMPING).shares
    influences = model.basis @ shares[..., :n_sources]
    influences -= model.mixing * (model.mixing * influences).sum(axis=1, keepdims=True)
    n_sweeps = max(1, ceil_divide(best.n_steps, STEPS_PER_SWEEP))
    is_alike = _are_alike(model)
    return SpectralFit(model.mixing, influences, is_alike, n_sweeps, best.converged)
