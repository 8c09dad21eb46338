"""The one driver of ICA: whiten, solve, judge the sources, and put them in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._data.chunks import Chunks
from .._diagnostics import separation as checks
from .._util.arrays import Array
from .._util.memory import Need
from .._util.messages import Labels
from .._util.parameters import require_rows
from .._util.threads import Threads
from . import statistics
from .assessment import mixing_errors
from .inputs.recordings import Mixtures, between_epochs
from .inputs.sensors import Sensors
from .noisy.counting import count_sources, least_gaussian
from .settings import Settings
from .solution import Separation, Solution, ordered_sources, source_order
from .solvers import solver_for
from .state import FEWER_CHANNELS, Findings
from .whitening import wide
from .whitening.principal_axes import Whitening, sources_to_keep
from .whitening.tensors import TensorState, separation_need
from .whitening.white_data import WhiteData, WhiteRows, WhiteTensors

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5


def _whitened(
    sources: dict[str, Chunks],
    sensors: Sensors | None,
    settings: Settings,
    threads: Threads,
) -> tuple[TensorState, Whitening]:
    """Make the first pass, which also checks the values."""
    data = sources["X"]
    count = settings.n_components
    if (
        wide.is_wide(data.shape)
        and len(sources) == 1
        and isinstance(count, int | float)
        and not (settings.is_noisy or sensors)
        and settings.reduction == "variance"
    ):
        read = partial(wide.read_complete_rows, settings.nan_policy)
        rows = data.reduce(read, partial(np.append, axis=1), threads, title="Reading")
        require_rows(rows.shape[1], _MIN_ROWS, "X")
        whitening = wide.principal_whitening(rows, count, max(data.table.precision))
        white = statistics.through(sources, whitening.forward, {"X": whitening.mean})
        empty = TensorState.empty(white["X"], settings)
        return empty.with_second_order(white, threads), whitening
    state = TensorState.empty(data, settings).with_second_order(sources, threads)
    for name, n_rows in state.n_rows.items():
        require_rows(n_rows, _MIN_ROWS, name)
    return state, state.whitening(settings, sensors)


def white_recordings(
    mixtures: Mixtures,
    sensors: Sensors | None,
    settings: Settings,
    threads: Threads,
    check_memory: Callable[[Need], None],
) -> WhiteRows:
    """Whiten whole recordings, and reduce them before any tensor is formed."""
    signal = mixtures["X"]
    is_complex = signal.chunks.table.is_complex
    sources = {name: each.rows() for name, each in mixtures.items()}
    # What cannot work is refused before the first pass.
    settings.algorithm_for(is_complex=is_complex, has_background=len(sources) > 1)
    checks.check_orientation(signal.chunks.shape, settings.n_components)
    if settings.is_noisy and settings.reduction == "variance":
        need = separation_need(
            signal.n_channels,
            settings,
            threads.n_threads,
            FEWER_CHANNELS,
            is_complex=is_complex,
        )
        check_memory(need._replace(shape=signal.chunks.shape))
    state, whitening = _whitened(sources, sensors, settings, threads)
    return WhiteRows(settings, threads, state, whitening, signal, sources, check_memory)


def white_stream(
    state: TensorState, sensors: Sensors | None, settings: Settings, threads: Threads
) -> WhiteTensors | None:
    """Whiten the tensors of a stream, unless it has too few rows yet."""
    n_needed = max(_MIN_ROWS, len(state.precision) + 1)
    if min(state.n_rows.values()) < n_needed or not state.axes.rank:
        return None
    return WhiteTensors(settings, threads, state, state.whitening(settings, sensors))


def _check_mixtures(data: WhiteData, labels: Labels) -> bool:
    """Warn of units or offsets that spoil a separation, and tell whether any do."""
    whitening = data.whitening
    has_warned = whitening.is_reduced and checks.check_scales(
        whitening.variances / whitening.scales**2,
        whitening.in_units(whitening.backward),
        labels,
    )
    has_epochs = isinstance(data, WhiteRows) and data.signal.are_several
    if has_epochs and data.settings.center == "all":
        assert isinstance(data, WhiteRows)
        products, n_epochs = between_epochs(
            data.signal, whitening.forward, whitening.mean, data.threads
        )
        has_warned |= checks.check_offsets(
            products / data.n_rows, n_epochs, data.n_rows
        )
    return has_warned


def _keep_least_gaussian(data: WhiteData) -> None:
    settings = data.settings
    count = settings.n_components
    if count != "auto":
        assert isinstance(count, int)
        if not settings.is_noisy:
            n_channels = len(data.whitening.mean)
            count = sources_to_keep(count, np.empty(0), data.n_channels, n_channels)
        if count < data.n_channels:
            data.keep(least_gaussian(data, count))
    elif n_found := data.start.shape[1]:
        data.keep(data.start)
        data.start = np.eye(n_found, dtype=data.start.dtype)
    else:
        # Any one direction shows that there is no source.
        data.keep(np.eye(data.n_channels, 1))
        data.start = data.start[:1]


def _axis_moves(data: WhiteData, solution: Solution) -> Array:
    """Return what each run does to the directions that a reduction has kept."""
    whitening = data.whitening
    has_errors = solution.moves is not None and not data.state.is_complex
    if not (has_errors and isinstance(data, WhiteRows)):
        return solution.axis_moves
    if whitening.is_reduced:
        return mixing_errors.subspace_moves(whitening, data.runs())
    if data.settings.reduction == "cumulants":
        return mixing_errors.pursuit_moves(whitening, data.runs(), data.settings.orders)
    return solution.axis_moves


def separate(data: WhiteData, labels: Labels) -> tuple[Separation, Findings]:
    """Find the sources of white data."""
    has_warned = _check_mixtures(data, labels)
    n_if_independent = 0
    if data.settings.n_components == "auto":
        data.start, n_if_independent = count_sources(data)
    if data.settings.reduction == "cumulants":
        _keep_least_gaussian(data)
    solution = solver_for(data)(data)
    if len(solution.unmixing) < n_if_independent:
        checks.warn_of_long_memory(len(solution.unmixing), n_if_independent)
    checks.check_convergence(solution.converged, solution.n_iter)
    solution = replace(solution, axis_moves=_axis_moves(data, solution))
    shape = data.shape(solution.unmixing)
    order = source_order(shape, data.settings.orders)
    gaussians = solution.gaussians(shape)
    is_gaussian = np.isin(order, gaussians.sources)
    if not has_warned:
        checks.warn_of_gaussians(gaussians, is_gaussian)
    whitening = data.whitening
    findings = Findings(
        is_gaussian=is_gaussian,
        variances=whitening.variances,
        root=whitening.root,
        scales=np.ones(len(whitening.mean)) * whitening.scales,
        has_background=data.state.has_background,
    )
    return ordered_sources(whitening, solution, shape, order), findings
