"""From recordings to ordered sources, in a few passes or in one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._diagnostics import separation as checks
from .._engine.jackknife import jackknife
from .._util.arrays import Array
from .._util.parameters import require_rows
from .._util.threads import Threads, one_blas_thread
from . import mixing_errors, statistics, wide
from .adaptive import adapt
from .excerpt import Rows
from .inputs import Mixtures
from .jade import THIRD_ORDER_WEIGHT, cumulant_matrices, joint_diagonaliser
from .noisy import fit_noisy
from .settings import Settings
from .solution import Separation, Solution, ordered_sources
from .state import TensorState
from .statistics import Shape
from .weighted import Recording, jade_gains, normalised, refine, weighted_gains
from .whitening import Whitening

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5
_FEWER = "Set a smaller n_components."
_FEWER_CHANNELS = (
    "This model needs the tensors of all channels: keep fewer of them, or their first "
    "principal components."
)


class Outcome(NamedTuple):
    """What a fit, or one piece of a stream, leaves."""

    #: None unless more rows can be added.
    state: TensorState | None
    #: None while a stream has too few rows.
    separation: Separation | None
    n_rows: float


@dataclass(eq=False)
class _Passes:
    """A fit that may read its recordings as often as it needs to."""

    mixtures: Mixtures
    #: The rows of X and of any background, by those names.
    sources: dict[str, Chunks]
    settings: Settings
    threads: Threads
    state: TensorState
    whitening: Whitening
    #: Whether a warning has already said why the sources may look Gaussian.
    has_warned: bool

    @property
    def n_rows(self) -> float:
        return self.state.n_rows["X"]

    @property
    def origins(self) -> dict[str, Array]:
        """The mean of each recording, in the channels of X."""
        return self.state.means | {"X": self.whitening.mean}

    def rows(self, name: str = "X") -> Rows:
        """Return a recording's rows, with the edges of its epochs if lags need them."""
        chunks = self.sources[name]
        has_edges = name == "X" and self.settings.lags > 0 and self.mixtures.has_epochs
        if has_edges:
            chunks = self.mixtures.as_rows(separated=True)
        return Rows(chunks, self.state.n_rows[name], has_edges or self.settings.omits)

    def runs(self, name: str = "X") -> mixing_errors.Runs:
        return mixing_errors.take_runs(
            self.rows(name), self.origins[name], self.threads
        )

    def unmixed(self, matrix: Array) -> dict[str, Chunks]:
        return statistics.through(
            self.sources, matrix @ self.whitening.forward, self.origins
        )

    def shape(self, unmixing: Array) -> Shape:
        return statistics.measure_shape(
            self.unmixed(unmixing), self.settings.nan_policy, self.threads
        )

    def with_tensors(self, remedy: str) -> None:
        self.state = self.state.with_higher_orders(
            self.sources,
            self.origins,
            self.whitening,
            settings=self.settings,
            threads=self.threads,
            remedy=remedy,
        )

    def with_axis_moves(self, solution: Solution, runs: mixing_errors.Runs) -> Solution:
        if not self.whitening.is_reduced:
            return solution
        return replace(
            solution, axis_moves=mixing_errors.subspace_moves(self.whitening, runs)
        )


def _by_likelihood(fit: _Passes) -> tuple[Solution, Shape]:
    settings = fit.settings
    whitening = fit.whitening
    rows = fit.rows()
    white = statistics.through(
        {"X": rows.chunks}, whitening.forward, {"X": whitening.mean}
    )
    found = adapt(
        rows._replace(chunks=white["X"]),
        settings.orders,
        settings.lags,
        settings.max_iter,
        fit.threads,
    )
    checks.check_convergence(found.converged, found.n_sweeps)
    runs = fit.runs()
    leaks = mixing_errors.adaptive_leaks(found, whitening.forward, runs)
    solution = Solution.inverting(
        normalised(found.model.unmixing), found.n_sweeps, leaks
    )
    shape = fit.shape(solution.unmixing)
    if settings.lags and not fit.has_warned:
        checks.check_spectra(
            found.evidence, found.filtered, found.n_fitted, settings.lags
        )
    elif not fit.has_warned:
        checks.check_densities(found.evidence, shape.memory)
    solution = replace(solution, n_glitches=found.n_glitches)
    return fit.with_axis_moves(solution, runs), shape


def _jade(tensors: dict[int, Array], settings: Settings) -> tuple[Array, int]:
    slices = cumulant_matrices({order: tensors[order] for order in settings.orders})
    rotation, n_iter, converged = joint_diagonaliser(
        slices, settings.max_iter, settings.tol
    )
    checks.check_convergence(converged, n_iter)
    return rotation, n_iter


def _by_cumulants(fit: _Passes, algorithm: str) -> tuple[Solution, Shape]:
    settings = fit.settings
    is_complex = fit.state.is_complex
    fit.with_tensors(_FEWER)
    every = statistics.signal_tensors(fit.state.higher)
    tensors = {order: every[order] for order in settings.orders}
    unmixing, n_iter = _jade(tensors, settings)
    solution = Solution.inverting(unmixing, n_iter)
    if not is_complex:
        if algorithm == "weighted" and len(unmixing) > 1:
            sixth = statistics.own_cumulants(
                fit.unmixed(unmixing), (6,), None, settings.nan_policy, fit.threads
            )
            recordings = [
                Recording(each.whole[0].values[..., 0], fit.state.n_rows[name])
                for name, each in sixth.items()
            ]
            gains = weighted_gains(tensors, unmixing, recordings)
            unmixing = refine(tensors, unmixing, gains.damped)
            exact = gains.exact
        else:
            exact = jade_gains(tensors, unmixing, THIRD_ORDER_WEIGHT, fit.n_rows)
        runs = [fit.runs(name) for name in fit.sources]
        components = unmixing @ fit.whitening.forward
        leaks = [mixing_errors.cumulant_leaks(exact, components, each) for each in runs]
        solution = Solution.inverting(unmixing, n_iter, np.concatenate(leaks))
        solution = fit.with_axis_moves(solution, runs[0])
    shape = fit.shape(unmixing)
    if not fit.has_warned:
        checks.check_non_gaussianity(
            shape.as_recorded,
            shape.memory,
            fit.n_rows,
            settings.orders,
            is_complex=is_complex,
        )
    return solution, shape


def _under_noise(state: TensorState, rank: int, settings: Settings) -> Solution:
    """Fit the model of Gaussian noise to the first ``rank`` axes of the tensors."""
    recordings = {
        name: statistics.first_columns(each, rank)
        for name, each in state.higher.items()
    }
    values, errors = jackknife(recordings)
    spec = recordings["X"].spec
    found = fit_noisy(
        {n: spec.selection(n).arrange(values[n][:, 0]) for n in settings.orders},
        {n: errors[n][:, 0] for n in settings.orders},
        settings.number_under_noise(rank),
        settings.max_iter,
        settings.generator(),
    )
    checks.check_convergence(found.converged, found.n_sweeps)
    checks.check_noisy_model(
        found.directions.shape[1],
        is_explained=found.is_explained,
        n_surplus=found.n_surplus,
        n_glitches=found.n_glitches,
    )
    # In white data, the best linear estimate of a source lies along its own direction.
    return Solution(
        found.directions.T, found.directions, found.n_sweeps, moves=found.moves
    )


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


def _check_whitening(whitening: Whitening, chunks: Chunks) -> bool:
    """Tell whether a reduction lost channels for their units, and warn if so."""
    if not whitening.is_reduced:
        return False
    return checks.check_scales(
        whitening.variances, whitening.backward, chunks.table.labels
    )


def fit_in_passes(
    mixtures: dict[str, Mixtures], settings: Settings, threads: Threads
) -> Outcome:
    """Separate whole recordings, reducing them before any tensor is formed."""
    signal = mixtures["X"]
    sources = {name: each.as_rows(separated=False) for name, each in mixtures.items()}
    algorithm = settings.algorithm_for(
        is_complex=signal.chunks.table.is_complex, has_background=len(sources) > 1
    )
    checks.check_orientation(signal.chunks.shape, settings.n_components)
    if settings.is_noisy:
        TensorState.check_noisy_size(sources["X"], settings, threads, _FEWER_CHANNELS)
    state, whitening = _whitened(sources, settings, threads)
    has_warned = _check_whitening(whitening, sources["X"])
    n_rows = state.n_rows["X"]
    if signal.has_epochs and settings.center == "all":
        between = signal.between_epochs(whitening.forward, whitening.mean, threads)
        has_warned |= checks.check_offsets(
            between.products / n_rows, between.n_epochs, n_rows
        )

    fit = _Passes(
        mixtures=signal,
        sources=sources,
        settings=settings,
        threads=threads,
        state=state,
        whitening=whitening,
        has_warned=has_warned,
    )
    if settings.is_noisy:
        fit.with_tensors(_FEWER_CHANNELS)
        solution = _under_noise(fit.state, len(whitening.forward), settings)
        shape = (
            fit.shape(solution.unmixing) if len(solution.unmixing) else Shape.empty()
        )
    elif algorithm == "adaptive" and len(whitening.forward) > 1:
        with one_blas_thread():
            solution, shape = _by_likelihood(fit)
    else:
        solution, shape = _by_cumulants(fit, algorithm)
    can_continue = settings.can_stream and fit.state.has_all_channels
    separation = ordered_sources(whitening, solution, shape, settings.orders)
    return Outcome(fit.state if can_continue else None, separation, n_rows)


def fit_in_stream(
    state: TensorState | None,
    mixtures: dict[str, Mixtures],
    settings: Settings,
    threads: Threads,
) -> Outcome:
    """Add one piece to the tensors of all channels, and whiten those afterwards."""
    sources = {name: each.as_rows(separated=False) for name, each in mixtures.items()}
    data = sources["X"]
    settings.algorithm_for(
        is_complex=data.table.is_complex, has_background=len(sources) > 1
    )
    remedy = "partial_fit keeps all channels: use fit with a smaller n_components."
    if settings.is_noisy:
        remedy = _FEWER_CHANNELS
        TensorState.check_noisy_size(data, settings, threads, remedy)
    state = (state or TensorState.empty(data, settings)).with_second_order(
        sources, threads
    )
    n_rows = state.n_rows["X"]
    if not state.means.keys() & sources.keys():
        return Outcome(state, None, n_rows)
    state = state.with_higher_orders(
        sources,
        state.means,
        state.all_axes(),
        settings=settings,
        threads=threads,
        remedy=remedy,
    )
    needed = max(_MIN_ROWS, data.shape[1] + 1)
    if min(state.n_rows.values()) < needed or not state.axes.rank:
        return Outcome(state, None, n_rows)

    whitening = state.whitening(settings)
    has_warned = _check_whitening(whitening, data)
    change = whitening.forward @ state.backward
    tensors = {
        int(order): statistics.transformed(tensor, change)
        for order, tensor in statistics.signal_tensors(state.higher).items()
    }
    if settings.is_noisy:
        solution = _under_noise(state, len(change), settings)
    else:
        solution = Solution.inverting(*_jade(tensors, settings))
    recorded = statistics.signal_tensors({"X": state.higher["X"]})[2]
    shape = statistics.shape_from_tensors(
        tensors, statistics.transformed(recorded, change), solution.unmixing
    )
    if not (has_warned or settings.is_noisy):
        checks.check_non_gaussianity(
            shape.as_recorded,
            shape.memory,
            n_rows,
            settings.orders,
            is_complex=state.is_complex,
        )
    return Outcome(
        state, ordered_sources(whitening, solution, shape, settings.orders), n_rows
    )
