"""From recordings to ordered sources, in a few passes or in one."""

from collections.abc import Mapping
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._data.chunks import Chunks
from .._engine.accumulator import Cumulants
from .._engine.derived import standardise
from .._engine.ranges import check_underflow
from .._engine.recordings import Recordings, empty_recordings, extended
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, may_be_transposed, warn
from .._util.parameters import require_rows
from .._util.threads import Threads
from . import doubts, statistics
from .adaptive import adapt
from .jade import joint_diagonaliser, slices_of
from .state import TensorState, check_tensor_memory
from .statistics import Shape
from .weighted import Recording, normalised, refine
from .whitening import warn_of_scales, whitening_maps

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5
_FEWER = "Set a smaller n_components."


class Settings(NamedTuple):
    """The estimator's checked parameters."""

    n_components: float | None
    orders: tuple[int, ...]
    algorithm: str
    max_iter: int
    tol: float
    lags: int


class Separation(NamedTuple):
    """The fitted attributes. ``shape`` and ``errors`` are (2, sources)."""

    mean: Array
    whitening: Array
    components: Array
    mixing: Array
    shape: Array
    errors: Array
    n_iter: int
    n_glitches: int = 0


def _whitening(
    state: TensorState, settings: Settings, labels: Labels
) -> tuple[Array, Array, bool]:
    """Return the maps to white data and back, and whether they lose small channels."""
    covariance = state.covariances["X"]
    check_underflow(state.means["X"], covariance.diagonal().real, 2)
    uncertainty = np.sqrt(sum(1 / n for n in state.n_rows.values()))
    noise = state.covariances.get("background")
    forward, backward = whitening_maps(
        state.axes, settings.n_components, noise, uncertainty
    )
    is_reduced = noise is None and len(forward) < state.axes.rank
    return (
        forward,
        backward,
        is_reduced and warn_of_scales(covariance, backward, labels),
    )


def _check_convergence(converged: bool, n_iter: int) -> None:
    if not converged:
        warn(
            f"The separation did not converge in {n_iter} sweep(s). Raise max_iter, or "
            "set a smaller n_components.",
            ConvergenceWarning,
        )


def _jade(tensors: Mapping[Any, Array], settings: Settings) -> tuple[Array, int]:
    slices = slices_of({order: tensors[order] for order in settings.orders})
    rotation, n_iter, converged = joint_diagonaliser(
        slices, settings.max_iter, settings.tol
    )
    _check_convergence(converged, n_iter)
    return rotation, n_iter


def _algorithm(settings: Settings, sources: dict[str, Chunks]) -> str:
    """Choose the algorithm that suits the data, or refuse one that does not."""
    is_complex, algorithm = sources["X"].table.is_complex, settings.algorithm
    suited = "jade" if is_complex else "weighted" if len(sources) > 1 else "adaptive"
    if (algorithm == "adaptive" or settings.lags) and suited != "adaptive":
        raise ValueError(
            "algorithm='adaptive' and lags take neither complex data nor a background. "
            "Use algorithm='auto' and lags=0."
        )
    return suited if algorithm == "auto" or is_complex else algorithm


def _check_orientation(shape: tuple[Any, ...], n_components: float | None) -> None:
    """Say at once if X seems to have its channels in the rows."""
    if len(shape) > 2 or not 1 < shape[0] < shape[1] / 2:
        return
    hint = may_be_transposed(shape)
    if n_components is None or n_components >= shape[0] - 1:
        raise ValueError(f"{hint} If it is not, set a far smaller n_components.")
    if shape[0] < max(100, 10 * n_components):
        warn(f"{hint} ICA needs many more samples than this.", AssumptionWarning)


def _own_cumulants(
    sources: dict[str, Chunks],
    matrix: Array,
    state: TensorState,
    orders: tuple[int, ...],
    variance: str | None,
    threads: Threads,
) -> Recordings:
    """Accumulate the cumulants of each row of ``matrix @ x`` on its own."""
    spec = Spec(len(matrix), orders, "diagonal", state.is_complex, variance=variance)
    unmixed = statistics.through(sources, matrix, state.means)
    return extended(empty_recordings(spec, sources), unmixed, threads)


def fit_in_passes(
    sources: dict[str, Chunks], settings: Settings, threads: Threads
) -> tuple[TensorState, Separation]:
    """Separate whole recordings, reducing them before any tensor is formed."""
    algorithm, data, found = _algorithm(settings, sources), sources["X"], None
    _check_orientation(data.shape, settings.n_components)
    state = TensorState.empty(data).with_second_order(sources, threads)
    for name, n_rows in state.n_rows.items():
        require_rows(n_rows, _MIN_ROWS, name)
    forward, backward, is_explained = _whitening(state, settings, data.table.labels)
    n_rows, orders = state.n_rows["X"], settings.orders
    if len(forward) == 1 and algorithm == "adaptive":
        unmixing, n_iter = np.ones((1, 1)), 1
    elif algorithm == "adaptive":
        whitening = forward, backward, state.means["X"]
        found = adapt(
            data, n_rows, whitening, orders, settings.lags, settings.max_iter, threads
        )
        unmixing, n_iter = normalised(found.unmixing), found.n_sweeps
        _check_convergence(found.converged, n_iter)
    else:
        state = state.with_higher_orders(sources, forward, backward, threads, _FEWER)
        every = statistics.signal_tensors(state.higher)
        tensors = {order: every[order] for order in orders}
        unmixing, n_iter = _jade(tensors, settings)
        if algorithm == "weighted" and len(forward) > 1:
            sixth = _own_cumulants(
                sources, unmixing @ forward, state, (6,), None, threads
            )
            recordings = [
                Recording(each.whole[0].values[..., 0], state.n_rows[name])
                for name, each in sixth.items()
            ]
            unmixing = refine(tensors, unmixing, recordings)
    runs = _own_cumulants(
        sources, unmixing @ forward, state, (1, 2, 3, 4), "jackknife", threads
    )
    shape = statistics.shape_of(runs)
    if found and not is_explained:
        doubts.check_scores(shape, n_rows, found)
    elif not is_explained:
        doubts.check_cumulants(shape, n_rows, orders, state.is_complex)
    doubts.check_errors(runs, _ranking(shape, orders))
    ordered = _ordered(state, settings, (forward, backward), unmixing, shape, n_iter)
    return state, ordered._replace(n_glitches=found.n_glitches if found else 0)


def fit_in_stream(
    state: TensorState | None,
    sources: dict[str, Chunks],
    settings: Settings,
    threads: Threads,
) -> tuple[TensorState, Separation | None]:
    """Add one piece to the tensors of all channels, and whiten those afterwards."""
    state = (state or TensorState.empty(sources["X"])).with_second_order(
        sources, threads
    )
    if not state.means.keys() & sources.keys():
        return state, None
    n_channels = len(state.precision)
    basis: tuple[Array, Array] = np.eye(n_channels), np.eye(n_channels)
    if "X" in state.means:
        basis = state.axes.forward, state.axes.backward
    remedy = "partial_fit keeps all channels: use fit with a smaller n_components."
    state = state.with_higher_orders(sources, *basis, threads, remedy)
    if (
        min(state.n_rows.values()) < max(_MIN_ROWS, n_channels + 1)
        or not state.axes.rank
    ):
        return state, None
    forward, backward, is_explained = _whitening(
        state, settings, sources["X"].table.labels
    )
    change = forward @ state.backward
    tensors = {
        order: statistics.transformed(tensor, change)
        for order, tensor in statistics.signal_tensors(state.higher).items()
    }
    unmixing, n_iter = _jade(tensors, settings)
    own: Cumulants = {
        order: np.einsum(
            "i" * tensor.ndim + "->i", statistics.transformed(tensor, unmixing)
        )
        for order, tensor in tensors.items()
    }
    recorded = statistics.transformed(
        statistics.signal_tensors({"X": state.higher["X"]})[2], unmixing @ change
    )
    shape = Shape(
        statistics.standardised(own),
        np.full((2, len(unmixing)), np.nan),
        statistics.standardised(own, recorded.diagonal()),
        np.zeros((2, len(unmixing))),
    )
    if not is_explained:
        doubts.check_cumulants(
            shape, state.n_rows["X"], settings.orders, state.is_complex
        )
    return state, _ordered(
        state, settings, (forward, backward), unmixing, shape, n_iter
    )


def _ranking(shape: Shape, orders: tuple[int, ...]) -> Array:
    """Return the sources from the least Gaussian to the most."""
    # The leading terms of the negentropy.
    distance = sum(np.abs(shape.values[n - 3]) ** 2 / factorial(n) for n in orders)
    return np.argsort(-distance, kind="stable")


def _ordered(
    state: TensorState,
    settings: Settings,
    whitening: tuple[Array, Array],
    unmixing: Array,
    shape: Shape,
    n_iter: int,
) -> Separation:
    """Sort the sources by their non-Gaussianity, and fix their signs."""
    order = _ranking(shape, settings.orders)
    unmixing, (skewness, kurtosis) = unmixing[order], shape.values[:, order]
    forward, backward = whitening
    mixing = backward @ np.linalg.inv(unmixing)
    deviation = np.sqrt(state.covariances["X"].diagonal().real)
    strength = np.abs(mixing) / np.where(deviation > 0, deviation, np.inf)[:, None]
    # Rounding must not decide between channels of equal strength.
    strongest = (strength >= strength.max(axis=0) * (1 - 1e-6)).argmax(axis=0)
    phase = np.sign(mixing[strongest, np.arange(len(order))])
    return Separation(
        state.means["X"],
        forward,
        phase[:, None] * unmixing @ forward,
        mixing / phase,
        np.array(
            [np.abs(skewness) if state.is_complex else phase * skewness, kurtosis.real]
        ),
        shape.errors[:, order],
        n_iter,
    )


def dependence(sources: dict[str, Chunks], threads: Threads) -> float:
    """Sum the squared standardised cross-cumulants, each over its order's factorial."""
    table = sources["X"].table
    spec = Spec(table.shape[1], (2, 3, 4), "all", table.is_complex)
    check_tensor_memory(spec, sources["X"], threads, _FEWER)
    found = extended(empty_recordings(spec, sources), sources, threads)["X"]
    require_rows(found.n_seen[0], 4, "X")
    if not (found.spread > 0).all():
        raise ValueError(
            "A source is constant on X, so it has no score. Give more rows."
        )
    total = 0.0
    for order, values in zip(spec.orders, found.cumulants().values(), strict=True):
        standardise(values, found.plan.variables[order], found.spread[:, None])
        squares = spec.selection(order).arrange(np.abs(values[:, 0]) ** 2)
        np.fill_diagonal(squares, 0)
        total += squares.sum() / factorial(order)
    return float(total)
