"""The one driver of ICA: reduce, solve, judge the sources, and put them in order."""

from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._diagnostics import separation as checks
from .._util.arrays import Array
from .._util.messages import Labels
from .._util.threads import one_blas_thread
from .automatic import Solver, choose_model
from .solution import Separation, ordered_sources, source_order
from .state import Findings
from .whitening.principal_axes import sources_to_keep
from .whitening.white_data import WhiteData

Data = TypeVar("Data", bound=WhiteData)


class Separated(NamedTuple, Generic[Data]):
    """The fitted attributes, what else was found, and the data that was solved."""

    separation: Separation
    findings: Findings
    data: Data


def _along_least_gaussian(data: Data) -> Data:
    """Keep as many of the least Gaussian directions as ``n_components`` says."""
    count = data.settings.n_components
    assert isinstance(count, int)
    if data.settings.noise is None:
        n_channels = len(data.whitening.mean)
        count = sources_to_keep(count, np.empty(0), data.n_channels, n_channels)
    return data.along(data.least_gaussian(count)) if count < data.n_channels else data


def _with_known_sources(data: Data, directions: Array) -> Data:
    """Note the directions that hold sources, and if asked keep only those."""
    if data.settings.reduction == "variance":
        return data.knowing(directions)
    if n_found := directions.shape[1]:
        return data.along(directions).knowing(np.eye(n_found, dtype=directions.dtype))
    # Any one direction shows that there is no source.
    return data.along(np.eye(data.n_channels, 1)).knowing(directions[:1])


def _remedy(gaussians: checks.Gaussians, data: WhiteData) -> str:
    """Say what can tell such sources apart, of all that is not set already."""
    settings = data.settings
    remedies = ["give more rows"]
    if gaussians.may_be_surplus and not settings.is_counted:
        remedies.append("set n_components='auto'")
    if gaussians.has_seen_spectra and settings.noise == "gaussian":
        remedies.append("set noise='auto', which also tries the cumulants")
    elif gaussians.has_seen_spectra:
        remedies.append("raise lags")
    elif (
        settings.algorithm == "auto"
        and not settings.is_noisy
        and not data.lacks_spectra
    ):
        remedies.append(
            "set noise='auto', which allows for noise and also uses spectra"
        )
    return f"Disregard those components, or {'; or '.join(remedies)}."


def separate(data: Data, solve: Solver[Data], labels: Labels) -> Separated[Data]:
    """Find the sources of white data."""
    # Count the sources, or reduce the channels by projection pursuit.
    n_if_independent = 0
    if data.settings.is_counted:
        directions, n_if_independent = data.count_sources()
        data = _with_known_sources(data, directions)
    elif data.settings.reduction == "cumulants":
        data = _along_least_gaussian(data)

    with one_blas_thread():
        return _solved(data, solve, labels, n_if_independent)


def _solved(
    data: Data, solve: Solver[Data], labels: Labels, n_if_independent: int
) -> Separated[Data]:
    """Solve data that has been reduced, and judge and order its sources."""
    if data.settings.chooses_model:
        solved, solution = choose_model(data, solve)
    else:
        solved, solution = data, solve(data)
    data.settings.warn_of_unused(data.algorithm, len(solution.unmixing))
    lost = solved.whitening.lost_channels()
    has_warned = checks.check_scales(lost, solved.n_channels, labels) | solution.check()
    if len(solution.unmixing) < n_if_independent:
        checks.warn_of_long_memory(len(solution.unmixing), n_if_independent)
    checks.check_convergence(solution.converged, solution.n_iter)
    if solution.influences is not None:
        solution = replace(solution, axis_influences=solved.axis_influences())

    # Measure the sources, sort them, and say which cannot be told from Gaussian ones.
    shape = solved.shape(solution.unmixing)
    order = source_order(shape, data.settings.orders)
    gaussians = solution.gaussians(shape)
    is_gaussian = np.isin(order, gaussians.sources)
    if not has_warned:
        checks.warn_of_gaussians(gaussians, is_gaussian, _remedy(gaussians, data))
    whitening = solved.whitening
    findings = Findings(
        is_gaussian=is_gaussian,
        variances=whitening.variances,
        root=whitening.root,
        scales=np.ones(len(whitening.mean)) * whitening.scales,
        has_background=data.has_background,
        noise_model=solution.noise_model,
        density=solution.density or solved.density(solution.unmixing),
        lags=solved.settings.lags,
    )
    return Separated(ordered_sources(whitening, solution, shape, order), findings, data)
