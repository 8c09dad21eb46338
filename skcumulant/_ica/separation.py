"""From recordings to ordered sources, in a few passes or in one."""

from collections.abc import Mapping
from math import factorial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri
from sklearn.exceptions import ConvergenceWarning

from .._data.chunks import Chunks
from .._engine.accumulator import Cumulants
from .._engine.derived import standardise
from .._engine.ranges import check_underflow
from .._engine.recordings import Recordings, empty_recordings, extended
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import warn
from .._util.parameters import require_rows
from .._util.threads import Threads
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


def _whitening(state: TensorState, settings: Settings) -> tuple[Array, Array]:
    spread = state.covariances["X"].diagonal().real
    check_underflow(state.means["X"], spread, 2)
    uncertainty = np.sqrt(sum(1 / n for n in state.n_rows.values()))
    noise = state.covariances.get("background")
    return whitening_maps(state.axes, settings.n_components, noise, uncertainty)


def _jade(tensors: Mapping[Any, Array], settings: Settings) -> tuple[Array, int]:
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
    sources: dict[str, Chunks], settings: Settings, threads: Threads
) -> tuple[TensorState, Separation]:
    """Separate whole recordings, reducing them before any tensor is formed."""
    state = TensorState.empty(sources["X"]).with_second_order(sources, threads)
    for name, n_rows in state.n_rows.items():
        require_rows(n_rows, _MIN_ROWS, name)
    forward, backward = _whitening(state, settings)
    state = state.with_higher_orders(sources, forward, backward, threads, _FEWER)
    found = statistics.signal_tensors(state.higher)
    tensors = {order: found[order] for order in settings.orders}
    unmixing, n_iter = _jade(tensors, settings)

    def marginals(orders: tuple[int, ...], variance: str | None) -> Recordings:
        spec = Spec(
            len(forward), orders, "diagonal", state.is_complex, variance=variance
        )
        unmixed = statistics.through(sources, unmixing @ forward, state.origins)
        return extended(empty_recordings(spec, sources), unmixed, threads)

    if settings.algorithm == "weighted" and len(forward) > 1 and not state.is_complex:
        recordings = [
            Recording(stream.whole[0].values[..., 0], state.n_rows[name])
            for name, stream in marginals((6,), None).items()
        ]
        unmixing = refine(tensors, unmixing, recordings)
    shape = statistics.shape_of(marginals((1, 2, 3, 4), "jackknife"))
    return state, _ordered(
        state, settings, (forward, backward), unmixing, shape, n_iter
    )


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
    forward, backward = _whitening(state, settings)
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
