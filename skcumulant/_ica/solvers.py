"""The algorithms of ICA. Each takes white data, and returns a solution."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._diagnostics import noise as noise_checks
from .._diagnostics import separation as checks
from .._engine.inference.jackknife import jackknife
from .._util.arrays import Array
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
from .likelihood.outliers import are_glitches, find_glitches
from .likelihood.row_density import RowDensity
from .likelihood.search import Adapted, adapt
from .noisy.bands import BANDS_PER_LAG, FEWEST_BANDS, Bands
from .noisy.by_cumulants import fit_noisy
from .noisy.by_spectra import fit_spectra, spectral_need
from .noisy.fit_check import Errors
from .noisy.harm import misleads_lags
from .noisy.rank_one import SEARCH_LEVEL
from .solution import Solution
from .whitening.white_data import WhiteData
from .whitening.white_rows import WhiteRows

# The p-value below which a fit of cumulants is called incomplete. With heavy tails and
# few rows, such p-values are a hundred times as common as they say.
_WARNING_LEVEL = 1e-7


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


def lags_follow_noise(data: WhiteData, unmixing: Array) -> bool:
    """Tell whether the spectra show that noise has turned a fit with lags."""
    bands = data.bands
    assert bands
    return misleads_lags(bands.mapped(unmixing), bands.noise_ceiling)


def _check_likelihood(data: WhiteRows, unmixing: Array, n_glitches: int) -> bool:
    """Warn of very many glitches, and of noise that misleads the lags."""
    checks.check_glitches(n_glitches, data.n_rows, has_lags=data.settings.lags > 0)
    if data.settings.lags and lags_follow_noise(data, unmixing):
        noise_checks.warn_of_noise_under_lags(data.settings.lags)
    return False


def by_likelihood(data: WhiteRows) -> Solution:
    """Maximise the likelihood, with a density fitted to each source."""
    settings = data.settings
    found = adapt(
        data.white_rows(),
        settings.orders,
        settings.lags,
        settings.max_iter,
        data.threads,
    )
    relative_step = mixing_errors.likelihood_steps(
        found, data.whitening.forward, data.runs(), data.threads.quiet()
    )

    def sources(which: Array) -> Array:
        return unmixing[which] @ data.whitening.forward @ data.runs().centred

    def gaussians(shape: Shape) -> checks.Gaussians:
        if not settings.lags:
            times = shape.autocorrelation_time
            return checks.by_densities(found.evidence, times, sources)
        return checks.by_spectra(
            found.evidence, found.filtered, found.n_fitted, settings.lags
        )

    model = found.model
    unmixing = normalised(model.unmixing)
    density = None
    # With lags, the model's own densities are those of the errors of its predictions.
    if not settings.lags:
        density = RowDensity.from_fit(
            data.whitening, model.unmixing, model.origin, model.densities
        )
    solution = Solution(
        unmixing=unmixing,
        mixing=np.linalg.inv(unmixing),
        n_iter=found.n_sweeps,
        converged=found.converged,
        gaussians=gaussians,
        glitch_rows=_glitch_rows(found, data),
        are_glitches=partial(are_glitches, model, data.whitening),
        check=partial(_check_likelihood, data, unmixing, found.n_glitches),
        density=density,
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


def by_cumulants(data: WhiteData, guess: Array | None = None) -> Solution:
    """Fit the tensors alone, which Gaussian noise does not change.

    A ``guess`` at the mixing fixes the number of sources, and saves most of the search.
    """
    settings = data.settings
    samples = data.samples
    values, errors, _ = jackknife(samples)
    spec = samples["X"].spec
    orders = (4,) if spec.is_complex else settings.orders
    if guess is None:
        count = settings.number_under_noise(data.n_channels, is_complex=spec.is_complex)
    else:
        count = guess.shape[1]
    found = fit_noisy(
        {n: spec.selection(n).arrange(values[n][:, 0]) for n in orders},
        {n: Errors(errors[n][:, 0], spec.selection(n)) for n in orders},
        count,
        data.known_sources if guess is None else guess,
        settings.max_iter,
        settings.generator(),
    )
    findings = noise_checks.CumulantFindings(
        n_sources=found.directions.shape[1],
        n_channels=len(data.whitening.mean),
        is_explained=found.pvalue > _WARNING_LEVEL,
        n_glitches=found.n_glitches,
        is_counted=settings.is_counted,
        is_noise_set=settings.noise == "gaussian",
        has_background=data.has_background,
    )
    gaussians = checks.Gaussians(
        np.flatnonzero(found.is_surplus),
        "Gaussian noise",
        most_harmless=0,
        may_be_surplus=True,
    )
    # In white data, the best linear estimate of a source lies along its own direction.
    return Solution(
        unmixing=found.directions.conj().T,
        mixing=found.directions,
        n_iter=found.n_sweeps,
        converged=found.converged,
        gaussians=lambda shape: gaussians,
        influences=found.influences,
        noise_model="cumulants",
        is_sound=found.pvalue > SEARCH_LEVEL and not found.n_glitches,
        check=partial(noise_checks.check_cumulant_model, findings),
    )


def fit_bands(
    data: WhiteData, bands: Bands, n_sources: int, guesses: Sequence[Array] = ()
) -> Solution:
    """Fit the bands' covariances, to which white noise only adds a constant."""
    found = fit_spectra(bands, n_sources, data.settings.max_iter, guesses)
    gaussians = checks.Gaussians(
        np.flatnonzero(found.is_alike),
        "white noise or each other by their spectra, which are too alike",
        most_harmless=0,
        may_be_surplus=True,
        has_seen_spectra=True,
    )
    return Solution(
        unmixing=found.directions.T,
        mixing=found.directions,
        n_iter=found.n_sweeps,
        converged=found.converged,
        gaussians=lambda shape: gaussians,
        influences=found.influences,
        noise_model="spectra",
    )


def by_spectra(data: WhiteRows) -> Solution:
    """Fit sources of distinct spectra in white noise."""
    settings = data.settings
    if settings.is_counted:
        counted = by_cumulants(data)
        if not 0 < counted.mixing.shape[1] <= data.n_channels:
            return counted
        guesses = [counted.mixing]
        n_sources = counted.mixing.shape[1]
    else:
        guesses = []
        n_sources = int(settings.n_components or data.n_channels)
    if n_sources > data.n_channels:
        raise ValueError(
            f"The spectra of {data.n_channels} independent channel(s) can identify at "
            f"most as many sources, not {n_sources}. Lower n_components, or set lags=0 "
            "to fit the cumulants."
        )
    n_bands = int(min(BANDS_PER_LAG * settings.lags, data.n_rows))
    data.check_memory(spectral_need(data.n_channels, n_sources, n_bands))
    bands = data.bands
    if bands is None or len(bands.sizes) < FEWEST_BANDS:
        raise ValueError(
            "X has too few consecutive samples for a spectrum. Give longer recordings, "
            "or set lags=0 to fit the cumulants."
        )
    return fit_bands(data, bands, n_sources, guesses)


def _solver_name(data: WhiteData) -> str:
    settings = data.settings
    if settings.is_noisy:
        return "spectra" if settings.lags else "cumulants"
    return "jade" if data.n_channels == 1 else data.algorithm


_FOR_ROWS: dict[str, Callable[[WhiteRows], Solution]] = {
    "adaptive": by_likelihood,
    "weighted": by_weights,
    "jade": by_jade_with_errors,
    "cumulants": by_cumulants,
    "spectra": by_spectra,
}


def solve_rows(data: WhiteRows) -> Solution:
    """Separate recordings that can be read again."""
    return _FOR_ROWS[_solver_name(data)](data)


def solve_tensors(data: WhiteData) -> Solution:
    """Separate a stream, of which only the tensors are left."""
    return by_cumulants(data) if data.settings.is_noisy else by_jade(data)
