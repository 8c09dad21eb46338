"""Whiten the input: in a first pass over recordings, or from a stream's tensors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._data.chunks import Chunks
from ..._diagnostics import separation as checks
from ..._util.memory import Need
from ..._util.parameters import require_rows
from ..._util.threads import Threads
from ..inputs.affine import through
from ..inputs.recordings import Mixtures
from ..inputs.sensors import Sensors
from ..settings import Settings
from . import wide
from .principal_axes import Whitening
from .tensors import FEWER_CHANNELS, TensorState, separation_need
from .white_rows import WhiteRows
from .white_tensors import WhiteTensors

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5


def _is_reduced_at_once(
    sources: dict[str, Chunks], sensors: Sensors | None, settings: Settings
) -> bool:
    """Tell whether data is too wide for its covariance, and the fit needs none."""
    return (
        wide.is_wide(sources["X"].shape)
        and len(sources) == 1
        and isinstance(settings.n_components, int | float)
        and not (settings.noise == "gaussian" or sensors)
        and settings.reduction == "variance"
    )


def _whitened(
    sources: dict[str, Chunks],
    sensors: Sensors | None,
    settings: Settings,
    threads: Threads,
) -> tuple[TensorState, Whitening]:
    """Make the first pass, which also checks the values."""
    data = sources["X"]
    count = settings.n_components
    if _is_reduced_at_once(sources, sensors, settings):
        assert isinstance(count, int | float)
        read = partial(wide.read_complete_rows, settings.nan_policy)
        rows = data.reduce(read, partial(np.append, axis=1), threads, title="Reading")
        require_rows(rows.shape[1], _MIN_ROWS, "X")
        whitening = wide.principal_whitening(rows, count, max(data.table.precision))
        white = through(sources, whitening.forward, {"X": whitening.mean})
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
    settings = settings.for_data(
        is_plain=len(sources) > 1
        or (is_complex and 4 not in settings.orders)
        or _is_reduced_at_once(sources, sensors, settings)
    )
    # What cannot work is refused before the first pass.
    settings.algorithm_for(is_complex=is_complex, has_background=len(sources) > 1)
    checks.check_orientation(signal.chunks.shape, settings.n_components)
    if settings.needs_tensors and settings.reduction == "variance":
        need = separation_need(
            signal.n_channels,
            settings,
            threads.n_threads,
            FEWER_CHANNELS,
            is_complex=is_complex,
        )
        check_memory(need._replace(shape=signal.chunks.shape))
    state, whitening = _whitened(sources, sensors, settings, threads)
    return WhiteRows(
        settings, threads, state, whitening, sensors, signal, sources, check_memory
    )


def white_stream(
    state: TensorState, sensors: Sensors | None, settings: Settings, threads: Threads
) -> WhiteTensors | None:
    """Whiten the tensors of a stream, unless it has too few rows yet."""
    n_needed = max(_MIN_ROWS, len(state.precision) + 1)
    if min(state.n_rows.values()) < n_needed or not state.axes.rank:
        return None
    whitening = state.whitening(settings, sensors)
    return WhiteTensors(settings, threads, state, whitening, sensors)
