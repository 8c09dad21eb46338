"""The algorithms of ICA. Each takes white data, and returns a solution."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._diagnostics import separation as checks
from .._engine.inference.jackknife import jackknife
from .._util.arrays import Array
from .._util.threads import one_blas_thread
from .assessment import mixing_errors
from .assessment.shape import Shape, own_cumulants
from .jade.diagonalisation import (
    THIRD_ORDER_WEIGHT,
    cumulant_matrices,
    joint_diagonaliser,
)
from .jade.weighted import (
    PairGains,
    SourceMoments,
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
from .whitening.white_data import WhiteData
from .whitening.white_rows import WhiteRows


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


def by_likelihood(data: WhiteRows) -> Solution:
    """Maximise the likelihood, with a density fitted to each source."""
    settings = data.settings
    with one_blas_thread():
        found = adapt(
            data.white_rows(),
            settings.orders,
            settings.lags,
            settings.max_iter,
            data.threads,
        )
        relative_step = mixing_errors.likelihood_steps(
            found, data.whitening.forward, data.runs()
        )

    def gaussians(shape: Shape) -> checks.Gaussians:
        if not settings.lags:
            return checks.by_densities(found.evidence, shape.autocorrelation_time)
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
    return solution.with_steps(relative_step)


def _wanted_tensors(data: WhiteData) -> dict[int, Array]:
    every = data.tensors
    return {order: every[order] for order in data.settings.orders}


def _diagonalised(data: WhiteData, tensors: dict[int, Array]) -> Solution:
    settings = data.settings
    rotation, n_iter, converged = joint_diagonaliser(
        cumulant_matrices(tensors), settings.max_iter, settings.tol
    )

    def gaussians(shape: Shape) -> checks.Gaussians:
        return checks.by_cumulants(
            shape.as_recorded,
            shape.autocorrelation_time,
            data.n_rows,
            settings.orders,
            is_complex=data.is_complex,
        )

    return Solution(rotation, np.linalg.inv(rotation), n_iter, converged, gaussians)


def by_jade(data: WhiteData) -> Solution:
    """Diagonalise the slices of the tensors jointly."""
    return _diagonalised(data, _wanted_tensors(data))


def _with_errors(solution: Solution, data: WhiteRows, gains: PairGains) -> Solution:
    components = solution.unmixing @ data.whitening.forward
    steps = [
        mixing_errors.cumulant_steps(gains, components, data.runs(name))
        for name in data.sources
    ]
    return solution.with_steps(np.concatenate(steps))


def by_jade_with_errors(data: WhiteRows) -> Solution:
    """Do the same, and find the errors of real data from its rows."""
    solution = by_jade(data)
    if data.is_complex:
        return solution
    tensors = _wanted_tensors(data)
    gains = jade_gains(tensors, solution.unmixing, THIRD_ORDER_WEIGHT, data.n_rows)
    return _with_errors(solution, data, gains)


def by_weights(data: WhiteRows) -> Solution:
    """Go on from JADE, with each cross-cumulant weighted by its precision."""
    tensors = _wanted_tensors(data)
    start = _diagonalised(data, tensors)
    sixth = own_cumulants(
        data.unmixed(start.unmixing), (6,), None, data.settings.nan_policy, data.threads
    )
    recordings = [
        SourceMoments(each.whole[0].values[..., 0], each.n_seen[0, 0])
        for each in sixth.values()
    ]
    gains = weighted_gains(tensors, start.unmixing, recordings)
    unmixing = refine(tensors, start.unmixing, gains.damped)
    solution = replace(start, unmixing=unmixing, mixing=np.linalg.inv(unmixing))
    return _with_errors(solution, data, gains.exact)


def by_cumulants(data: WhiteData) -> Solution:
    """Fit the tensors alone, which Gaussian noise does not change."""
    settings = data.settings
    samples = data.samples
    values, errors = jackknife(samples)
    spec = samples["X"].spec
    orders = (4,) if spec.is_complex else settings.orders
    found = fit_noisy(
        {n: spec.selection(n).arrange(values[n][:, 0]) for n in orders},
        {n: Errors(errors[n][:, 0], spec.selection(n)) for n in orders},
        settings.number_under_noise(data.n_channels, is_complex=spec.is_complex),
        data.known_sources,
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
        influences=found.influences,
    )


def _algorithm(data: WhiteData) -> str:
    """Name the algorithm that the settings ask for, or that suits the data."""
    settings = data.settings
    algorithm = settings.algorithm_for(
        is_complex=data.is_complex, has_background=data.has_background
    )
    settings.warn_of_unused(algorithm, data.n_channels)
    if settings.is_noisy:
        return "cumulants"
    return "jade" if data.n_channels == 1 else algorithm


_FOR_ROWS: dict[str, Callable[[WhiteRows], Solution]] = {
    "adaptive": by_likelihood,
    "weighted": by_weights,
    "jade": by_jade_with_errors,
    "cumulants": by_cumulants,
}
_FOR_TENSORS: dict[str, Callable[[WhiteData], Solution]] = {
    "jade": by_jade,
    "cumulants": by_cumulants,
}


def solve_rows(data: WhiteRows) -> Solution:
    """Separate recordings that can be read again."""
    return _FOR_ROWS[_algorithm(data)](data)


def solve_tensors(data: WhiteData) -> Solution:
    """Separate a stream, of which only the tensors are left."""
    return _FOR_TENSORS[_algorithm(data)](data)
