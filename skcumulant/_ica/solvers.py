"""The algorithms of ICA. Each takes white data, and returns a solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._diagnostics import separation as checks
from .._engine.inference.jackknife import jackknife
from .._util.arrays import Array
from .._util.threads import one_blas_thread
from . import statistics
from .assessment import mixing_errors
from .jade.diagonalisation import (
    THIRD_ORDER_WEIGHT,
    cumulant_matrices,
    joint_diagonaliser,
)
from .jade.weighted import (
    PairGains,
    Recording,
    jade_gains,
    normalised,
    refine,
    weighted_gains,
)
from .likelihood.outliers import find_glitches
from .likelihood.search import Adapted, adapt
from .noisy.by_cumulants import fit_noisy
from .noisy.fit_check import Errors
from .solution import Solution
from .statistics import Shape
from .whitening.white_data import WhiteData, WhiteRows

Solver = Callable[[WhiteData], Solution]


def _glitch_rows(found: Adapted, data: WhiteRows) -> Array:
    """Return the rows that are set aside, with the recordings end to end."""
    if not found.n_glitches:
        return np.empty(0, np.intp)
    rows = find_glitches(found.model, data.white_rows(), data.threads)
    if not (data.settings.lags and data.signal.are_several):
        return rows
    # A row of NaN was put before each recording.
    lengths = data.signal.each_length + 1
    if data.signal.lengths is None:
        return rows - rows // lengths[0] - 1
    return rows - lengths.cumsum().searchsorted(rows, "right") - 1


def by_likelihood(data: WhiteData) -> Solution:
    """Maximise the likelihood, with a density fitted to each source."""
    assert isinstance(data, WhiteRows)
    settings = data.settings
    with one_blas_thread():
        found = adapt(
            data.white_rows(),
            settings.orders,
            settings.lags,
            settings.max_iter,
            data.threads,
        )
        leaks = mixing_errors.adaptive_leaks(found, data.whitening.forward, data.runs())

    def gaussians(shape: Shape) -> checks.Gaussians:
        if not settings.lags:
            return checks.by_densities(found.evidence, shape.memory)
        return checks.by_spectra(
            found.evidence, found.filtered, found.n_fitted, settings.lags
        )

    unmixing = normalised(found.model.unmixing)
    solution = Solution(
        unmixing=unmixing,
        mixing=np.linalg.inv(unmixing),
        n_iter=found.n_sweeps,
        converged=found.converged,
        gaussians=gaussians,
        glitch_rows=_glitch_rows(found, data),
    )
    return solution.with_leaks(leaks)


def _wanted_tensors(data: WhiteData) -> dict[int, Array]:
    every = data.tensors()
    return {order: every[order] for order in data.settings.orders}


def _diagonalised(data: WhiteData, tensors: dict[int, Array]) -> Solution:
    settings = data.settings
    rotation, n_iter, converged = joint_diagonaliser(
        cumulant_matrices(tensors), settings.max_iter, settings.tol
    )

    def gaussians(shape: Shape) -> checks.Gaussians:
        return checks.by_cumulants(
            shape.as_recorded,
            shape.memory,
            data.n_rows,
            settings.orders,
            is_complex=data.state.is_complex,
        )

    return Solution(rotation, np.linalg.inv(rotation), n_iter, converged, gaussians)


def _with_errors(solution: Solution, data: WhiteRows, gains: PairGains) -> Solution:
    components = solution.unmixing @ data.whitening.forward
    leaks = [
        mixing_errors.cumulant_leaks(gains, components, data.runs(name))
        for name in data.sources
    ]
    return solution.with_leaks(np.concatenate(leaks))


def by_jade(data: WhiteData) -> Solution:
    """Diagonalise the slices of the tensors jointly."""
    tensors = _wanted_tensors(data)
    solution = _diagonalised(data, tensors)
    if data.state.is_complex or not isinstance(data, WhiteRows):
        return solution
    gains = jade_gains(tensors, solution.unmixing, THIRD_ORDER_WEIGHT, data.n_rows)
    return _with_errors(solution, data, gains)


def by_weights(data: WhiteData) -> Solution:
    """Go on from JADE, with each cross-cumulant weighted by its precision."""
    assert isinstance(data, WhiteRows)
    tensors = _wanted_tensors(data)
    start = _diagonalised(data, tensors)
    sixth = statistics.own_cumulants(
        data.unmixed(start.unmixing), (6,), None, data.settings.nan_policy, data.threads
    )
    recordings = [
        Recording(each.runs.whole[0].values[..., 0], data.state.n_rows[name])
        for name, each in sixth.items()
    ]
    gains = weighted_gains(tensors, start.unmixing, recordings)
    unmixing = refine(tensors, start.unmixing, gains.damped)
    solution = replace(start, unmixing=unmixing, mixing=np.linalg.inv(unmixing))
    return _with_errors(solution, data, gains.exact)


def under_noise(data: WhiteData) -> Solution:
    """Fit the tensors alone, which Gaussian noise does not change."""
    settings = data.settings
    accumulators = data.accumulators()
    values, errors = jackknife(accumulators)
    spec = accumulators["X"].spec
    orders = (4,) if spec.is_complex else settings.orders
    found = fit_noisy(
        {n: spec.selection(n).arrange(values[n][:, 0]) for n in orders},
        {n: Errors(errors[n][:, 0], spec.selection(n)) for n in orders},
        settings.number_under_noise(data.n_channels, is_complex=spec.is_complex),
        data.start,
        settings.max_iter,
        settings.generator(),
    )
    has_warned = checks.check_noisy_model(
        found.directions.shape[1],
        is_explained=found.is_explained,
        n_glitches=found.n_glitches,
    )
    gaussians = checks.Gaussians(
        np.flatnonzero(found.is_surplus),
        "noise",
        "Set n_components='auto', or give more rows.",
        most_harmless=len(found.is_surplus) if has_warned else 0,
    )
    # In white data, the best linear estimate of a source lies along its own direction.
    return Solution(
        unmixing=found.directions.conj().T,
        mixing=found.directions,
        n_iter=found.n_sweeps,
        converged=found.converged,
        gaussians=lambda shape: gaussians,
        moves=found.moves,
    )


def solver_for(data: WhiteData) -> Solver:
    """Choose the algorithm that the settings name, or that suits the data."""
    algorithm = data.settings.algorithm_for(
        is_complex=data.state.is_complex, has_background=data.state.has_background
    )
    data.settings.warn_of_unused(algorithm, data.n_channels)
    if data.settings.is_noisy:
        return under_noise
    if algorithm == "jade" or data.n_channels == 1:
        return by_jade
    return by_likelihood if algorithm == "adaptive" else by_weights
