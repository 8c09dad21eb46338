"""From recordings to ordered sources, in a few passes or in one."""

from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri
from sklearn.exceptions import ConvergenceWarning

from .._evaluation.plan import OutOfRange, underflows
from .._input.source import Source
from .._messages import warn
from .._moments.packed import Array
from .._threads import Threads
from . import statistics
from .jade import joint_diagonaliser, slices_of
from .state import TensorState, check_tensor_memory
from .statistics import Shape
from .weighted import Recording, refine
from .whitening import whitening_maps

# Order 4 needs four rows, and its jackknife one more.
_MIN_ROWS = 5
_FEWER = "Set a smaller n_components."


class Settings(NamedTuple):
    """The estimator's checked parameters."""

    n_components: int | None
    orders: tuple[int, ...]
    algorithm: str
    max_iter: int
    tol: float


class Separation(NamedTuple):
    """The fitted attributes. ``shape`` and ``errors`` are (2, sources)."""

    mean: Array
    whitening: Array
    components: Array
    mixing: Array
    shape: Array
    errors: Array
    n_iter: int


def _require_rows(n_rows: float, name: str, needed: int = _MIN_ROWS) -> None:
    if n_rows < needed:
        raise ValueError(
            f"{name} has {n_rows:g} sample(s), but at least {needed} rows are needed."
        )


def _whitening(state: TensorState, settings: Settings) -> tuple[Array, Array]:
    spread = state.covariances["X"].diagonal().real
    if (is_tiny := underflows(state.means["X"], spread, 2)).any():
        raise OutOfRange(np.flatnonzero(is_tiny).tolist(), "underflow")
    uncertainty = np.sqrt(sum(1 / n for n in state.n_rows.values()))
    noise = state.covariances.get("background")
    return whitening_maps(state.axes, settings.n_components, noise, uncertainty)


def _jade(tensors: dict[int, Array], settings: Settings) -> tuple[Array, int]:
    slices = slices_of({order: tensors[order] for order in settings.orders})
    rotation, n_iter, converged = joint_diagonaliser(
        slices, settings.max_iter, settings.tol
    )
    if not converged:
        warn(
            f"The joint diagonalisation did not converge in {n_iter} sweep(s). Raise "
            "max_iter or tol, or set a smaller n_components.",
            ConvergenceWarning,
        )
    return rotation, n_iter


def fit_in_passes(
    sources: dict[str, Source], settings: Settings, threads: Threads
) -> tuple[TensorState, Separation]:
    """Separate whole recordings, reducing them before any tensor is formed."""
    state = TensorState.empty(sources["X"]).with_second_order(sources, threads)
    for name, n_rows in state.n_rows.items():
        _require_rows(n_rows, name)
    forward, backward = _whitening(state, settings)
    state = state.with_higher_orders(sources, forward, backward, threads, _FEWER)
    tensors = statistics.signal_tensors(state.higher, settings.orders)
    unmixing, n_iter = _jade(tensors, settings)

    def marginals(order: int, variance: str | None) -> statistics.Streams:
        streams = statistics.empty_streams(
            sources, len(forward), order, state.is_complex, "diagonal", variance
        )
        unmixed = statistics.through(sources, unmixing @ forward, state.origins)
        return statistics.extended(streams, unmixed, threads)

    if settings.algorithm == "weighted" and len(forward) > 1 and not state.is_complex:
        recordings = [
            Recording(stream.moments[0].central().values[..., 0], state.n_rows[name])
            for name, stream in marginals(6, None).items()
        ]
        unmixing = refine(tensors, unmixing, recordings)
    shape = statistics.shape_of(marginals(4, "jackknife"))
    return state, _ordered(
        state, settings, (forward, backward), unmixing, shape, n_iter
    )


def fit_in_stream(
    state: TensorState | None,
    sources: dict[str, Source],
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
    forward, backward = _whitening(state, settings)
    change = forward @ state.backward
    tensors = {
        order: statistics.transformed(tensor, change)
        for order, tensor in statistics.signal_tensors(state.higher, (2, 3, 4)).items()
    }
    unmixing, n_iter = _jade(tensors, settings)
    k2, k3, k4 = (
        np.einsum("i" * order + "->i", statistics.transformed(tensor, unmixing))
        for order, tensor in tensors.items()
    )
    recorded = statistics.transformed(
        statistics.cumulants_of(state.higher["X"], [2])[2], unmixing @ change
    )
    shape = Shape(
        statistics.standardised(k2, k3, k4),
        np.full((2, len(k2)), np.nan),
        statistics.standardised(recorded.diagonal(), k3, k4),
        np.zeros((2, len(k2))),
    )
    return state, _ordered(
        state, settings, (forward, backward), unmixing, shape, n_iter
    )


def _ordered(
    state: TensorState,
    settings: Settings,
    whitening: tuple[Array, Array],
    unmixing: Array,
    shape: Shape,
    n_iter: int,
) -> Separation:
    """Sort the sources by their non-Gaussianity, and fix their signs."""
    _warn_of_gaussians(shape, state, settings.orders)
    # The leading terms of the negentropy.
    distance = sum(
        np.abs(shape.values[n - 3]) ** 2 / factorial(n) for n in settings.orders
    )
    order = np.argsort(-distance, kind="stable")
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


def _warn_of_gaussians(
    shape: Shape, state: TensorState, orders: tuple[int, ...]
) -> None:
    """Warn if two or more sources look as Gaussian noise would after this search."""
    skewness, kurtosis = np.abs(shape.as_recorded[0]), shape.as_recorded[1].real
    level, variances = (2, (1, 4)) if state.is_complex else (3, (6, 24))
    # On this scale the kurtosis of Gaussian samples is about as often high as low.
    symmetric = kurtosis * level / np.maximum(level + kurtosis, 0.1)
    terms = {3: skewness**2 / variances[0], 4: symmetric**2 / variances[1]}
    # A slow Gaussian process inflates the variance of order n by about memory / n. It
    # must show at orders 1 and 2 both: bursts, which are not Gaussian, show at 2 alone.
    n_rows, (of_mean, of_variance) = state.n_rows["X"], shape.unsteadiness
    memory = n_rows * np.minimum(of_mean, 2 * of_variance / (level - 1))
    evidence = n_rows * np.sum(
        [terms[n] / np.maximum(1, memory / n) for n in orders], 0
    )
    # If the weakest d are Gaussian, the search among them has added d - 1 freedoms.
    freedom = (len(orders) + np.arange(len(kurtosis))) * (1 + state.is_complex)
    could_be = np.flatnonzero(np.sort(evidence) < chdtri(freedom, 1e-3))
    if (count := could_be.max(initial=0) + 1) > 1:
        warn(
            f"{count} of the {len(kurtosis)} sources cannot be told from Gaussian by "
            f"cumulants of the orders {orders}. Gaussian sources are not identifiable: "
            "these are arbitrary mixtures of each other. Give more rows, or disregard "
            "the last components."
        )


def dependence(sources: dict[str, Source], threads: Threads) -> float:
    """Sum the squared standardised cross-cumulants, each over its order's factorial."""
    table = sources["X"].table
    streams = statistics.empty_streams(sources, table.shape[1], 4, table.is_complex)
    check_tensor_memory(streams["X"].job, sources["X"], threads, _FEWER)
    streams = statistics.extended(streams, sources, threads)
    _require_rows(streams["X"].n_seen[0], "X", 4)
    tensors = statistics.signal_tensors(streams, (2, 3, 4))
    spread = tensors[2].diagonal().real
    if not (spread > 0).all():
        raise ValueError(
            "A source is constant on X, so it has no score. Give more rows."
        )
    scaling = np.diag(spread**-0.5)
    total = 0.0
    for order, tensor in tensors.items():
        squares = np.abs(statistics.transformed(tensor, scaling)) ** 2
        np.fill_diagonal(squares, 0)
        total += squares.sum() / factorial(order)
    return float(total)
