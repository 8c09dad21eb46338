"""The one driver of ICA: whiten, solve, judge the sources, and put them in order."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._data.chunks import Chunks
from .._diagnostics import separation as checks
from .._util.memory import Need
from .._util.messages import Labels
from .._util.parameters import require_rows
from .._util.threads import Threads
from . import mixing_errors, statistics, wide
from .inputs import Mixtures, between_epochs
from .settings import Settings
from .solution import Separation, ordered_sources
from .solvers import solver_for
from .state import FEWER_CHANNELS
from .tensors import TensorState, separation_need
from .white import WhiteData, WhiteRows, WhiteTensors
from .whitening import Whitening

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5


def _whitened(
    sources: dict[str, Chunks], settings: Settings, threads: Threads
) -> tuple[TensorState, Whitening]:
    """Make the first pass, which also checks the values."""
    data = sources["X"]
    count = settings.n_components
    if (
        wide.is_wide(data.shape)
        and len(sources) == 1
        and isinstance(count, int | float)
        and not settings.is_noisy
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
    return state, state.whitening(settings)


def white_recordings(
    mixtures: Mixtures,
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
    if settings.is_noisy:
        need = separation_need(
            signal.n_channels,
            settings,
            threads.n_threads,
            FEWER_CHANNELS,
            is_complex=is_complex,
        )
        check_memory(need._replace(shape=signal.chunks.shape))
    state, whitening = _whitened(sources, settings, threads)
    return WhiteRows(settings, threads, state, whitening, signal, sources, check_memory)


def white_stream(
    state: TensorState, settings: Settings, threads: Threads
) -> WhiteTensors | None:
    """Whiten the tensors of a stream, unless it has too few rows yet."""
    n_needed = max(_MIN_ROWS, len(state.precision) + 1)
    if min(state.n_rows.values()) < n_needed or not state.axes.rank:
        return None
    return WhiteTensors(settings, threads, state, state.whitening(settings))


def _check_mixtures(data: WhiteData, labels: Labels) -> bool:
    """Warn of units or offsets that spoil a separation, and tell whether any do."""
    whitening = data.whitening
    has_warned = whitening.is_reduced and checks.check_scales(
        whitening.variances, whitening.backward, labels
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


def separate(data: WhiteData, labels: Labels) -> Separation:
    """Find the sources of white data."""
    has_warned = _check_mixtures(data, labels)
    solution = solver_for(data)(data)
    checks.check_convergence(solution.converged, solution.n_iter)
    if data.whitening.is_reduced and solution.moves is not None:
        assert isinstance(data, WhiteRows)
        moves = mixing_errors.subspace_moves(data.whitening, data.runs())
        solution = replace(solution, axis_moves=moves)
    shape = data.shape(solution.unmixing)
    if not has_warned:
        checks.warn_of_gaussians(solution.gaussians(shape), len(solution.unmixing))
    return ordered_sources(data.whitening, solution, shape, data.settings.orders)
