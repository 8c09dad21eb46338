"""ICA in white noise, by the sources' spectra: the starts, the search, and its errors.

``whittle.py`` has the model. The starts are joint diagonalisations of the bands'
covariances, as in SOBI (Belouchrani et al., IEEE Trans. Signal Process. 45, 1997).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError

from ..._util.arrays import Array, ceil_divide
from ..._util.memory import Need
from ..jade.diagonalisation import joint_diagonaliser
from .bands import DISTINCT_INFORMATION, Bands
from .rank_one import unit_columns
from .whittle import Information, Slopes, SpectralModel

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
# The steps after which the best of the starts goes on alone.
_FIRST_STEPS = 8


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
    """Where a search stands."""

    model: SpectralModel
    loss: float
    damping: float
    n_steps: int = 0
    converged: bool = False


def spectral_need(n_channels: int, n_sources: int, n_bands: int) -> Need:
    """Estimate the memory of the information and its factor, and of the bands."""
    n_unknowns = n_channels * n_sources + n_channels * (n_channels + 1) // 2
    n_values = 4 * n_unknowns**2 + 2 * n_channels**4
    n_values += n_bands * (3 * n_sources * n_unknowns + 200 * n_channels**2)
    return Need(
        8 * n_values,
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


def _first_point(directions: Array, observed: Array, sizes: Array) -> _Point:
    """Give half of the quietest band to the noise, and half of each to the sources."""
    directions = unit_columns(directions)
    unmixing = np.linalg.pinv(directions, 1e-3)
    powers = np.vecdot(unmixing @ observed, unmixing) / 2
    model = SpectralModel(directions, powers, _quietest(observed) / 2, sizes)
    return _Point(model, model.loss(observed), damping=float(sizes.sum()))


def _solved(information: Information, scores: Slopes, damping: float) -> Slopes:
    """Solve the equations of scoring, with more damping if rounding needs that."""
    for _ in range(_MAX_TRIALS):
        try:
            return information.step(scores, damping)
        except LinAlgError:
            damping *= 10
    return information.step(scores, damping)


def _stepped(point: _Point, observed: Array) -> _Point:
    """Take a step of scoring. It is shortened and damped until it gains."""
    model = point.model
    information = model.information()
    scores = model.scores(model.residuals(observed))
    damping = point.damping
    for trial in range(_MAX_TRIALS):
        step = _solved(information, scores, damping)
        moved = model.moved(Slopes(step.shared / 2**trial, step.powers / 2**trial))
        loss = moved.loss(observed)
        if loss < point.loss:
            is_small = point.loss - loss < _GOAL * model.mixing.size
            converged = is_small and point.damping <= _LIGHT_DAMPING
            damping = max(_LEAST_DAMPING, damping / 5)
            return _Point(moved, loss, damping, point.n_steps + 1, converged)
        damping *= 4
    return point._replace(converged=True)


def _descended(point: _Point, observed: Array, max_steps: int) -> _Point:
    while not point.converged and point.n_steps < max_steps:
        point = _stepped(point, observed)
    return point


def _are_alike(model: SpectralModel, information: Information) -> Array:
    """Tell which sources can turn some way about as freely as if by equal spectra."""
    n_channels, n_sources = model.mixing.shape
    n_entries = model.mixing.size
    units = Slopes(
        np.eye(n_entries, len(information.shared)),
        np.zeros((n_entries, *model.powers.shape)),
    )
    inverse = _solved(information, units, _LEAST_DAMPING).shared[:, :n_entries]
    inverse = inverse.reshape(n_channels, n_sources, n_channels, n_sources)
    of_columns = np.einsum("asbs->sab", inverse)
    across = np.eye(n_channels) - model.mixing.T[:, None] * model.mixing.T[..., None]
    variances = np.linalg.eigvalsh(across @ of_columns @ across)[:, -1]
    return variances * len(model.powers) * DISTINCT_INFORMATION > 1


def fit_spectra(
    bands: Bands, n_sources: int, max_iter: int, guesses: Sequence[Array] = ()
) -> SpectralFit:
    """Fit so many sources. ``guesses`` at their directions serve as further starts."""
    observed = bands.covariances
    max_steps = STEPS_PER_SWEEP * max_iter
    points = [
        _first_point(start, observed, bands.sizes)
        for start in [*_starts(observed, n_sources), *guesses]
    ]
    first_steps = min(_FIRST_STEPS, max_steps)
    points = [_descended(point, observed, first_steps) for point in points]
    best = _descended(min(points, key=lambda each: each.loss), observed, max_steps)

    # The sandwich estimate: each run's part in the scores, through the information.
    model = best.model
    scores = model.scores(bands.deviations())
    information = model.information()
    steps = _solved(information, scores, _LEAST_DAMPING)
    influences = steps.shared[:, : model.mixing.size].reshape(-1, *model.mixing.shape)
    influences -= model.mixing * (model.mixing * influences).sum(axis=1, keepdims=True)
    n_sweeps = max(1, ceil_divide(best.n_steps, STEPS_PER_SWEEP))
    is_alike = _are_alike(model, information)
    return SpectralFit(model.mixing, influences, is_alike, n_sweeps, best.converged)
