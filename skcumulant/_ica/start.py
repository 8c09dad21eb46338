"""Where the adaptive algorithm starts: a cumulant solution that no outlier decides."""

from itertools import combinations

import numpy as np

from .._engine.plan import plan_of
from .._engine.spec import Spec
from .._moments.layout import Scratch
from .._moments.state import central_forms
from .._moments.windows import window_moments
from .._util.arrays import Array
from .jade import joint_diagonaliser, slices_of

# Above this many sources, a tensor of order 4 costs more than it gives.
_WIDE = 16
_SWEEPS, _POWER_STEPS, _TURN_ROWS, _TURN_SWEEPS = 30, 40, 8192, 8


def tamed(white: Array) -> tuple[Array, Array, Array]:
    """Pull the far rows of (sources, rows) in, and whiten what results.

    Returns those rows, and the centre and the matrix that whiten the bulk.
    """
    n_sources, n_rows = white.shape
    edge, factors = np.sqrt(n_sources) + 6, np.ones(n_rows)
    for _ in range(30):
        centre = white @ factors / factors.sum()
        centred = white - centre[:, None]
        pulled = centred * factors
        values, vectors = np.linalg.eigh(pulled @ pulled.T / n_rows)
        # Were the far rows all there is in some direction, they must stay.
        matrix = vectors / np.sqrt(values.clip(min=1e-14 * values[-1])) @ vectors.T
        rows = matrix @ centred
        used, factors = (
            factors,
            np.minimum(1, edge**2 / np.einsum("ij,ij->j", rows, rows)),
        )
        if (factors > 0.8 * used).all():
            break
    return rows * used, centre, matrix


def _by_jade(rows: Array, orders: tuple[int, ...]) -> Array:
    plan = plan_of(Spec(len(rows), orders, n_marginals=0))
    moments = central_forms(window_moments(plan.parts, rows[:, None], Scratch()))
    tensors = {
        n: plan.spec.selection(n).arrange(plan.evaluate(n, moments)[:, 0])
        for n in orders
    }
    return joint_diagonaliser(slices_of(tensors), _SWEEPS, 1e-8)[0]


def _by_power_steps(rows: Array, orders: tuple[int, ...]) -> Array:
    """Contract the tensors with each source, straight from the rows, and repeat."""
    rows, (n_sources, n_rows) = rows.astype(np.float32), rows.shape
    rotation = np.eye(n_sources)
    for _ in range(_POWER_STEPS):
        y = rotation.astype(np.float32) @ rows
        square = y * y
        third = (3 in orders) * np.vecdot(square, y)[:, None] / n_rows / 2
        fourth = (4 in orders) * (np.vecdot(square, square)[:, None] / n_rows - 3) / 6
        square *= fourth * y + third
        pull = square @ y.T / n_rows - 3 * np.diag(fourth[:, 0])
        # A share of the old direction holds still what is nearly Gaussian.
        pull += 10 / n_rows * np.eye(n_sources)
        left, _, right = np.linalg.svd(
            pull / np.linalg.norm(pull, axis=1, keepdims=True)
        )
        turn = left @ right
        rotation = turn @ rotation
        if np.mean(1 - np.abs(turn.diagonal())) < 2e-3:
            break
    return rotation


def _contrast(y: Array) -> Array:
    """Compare the characteristic function with a Gaussian's, as a chi-square."""
    phases = np.multiply.outer([2, 3, 4], y, dtype=np.float32)
    gaussian = np.exp(-np.array([[2.0], [4.5], [8.0]]))
    real, imaginary = np.cos(phases).mean(-1) - gaussian, np.sin(phases).mean(-1)
    return 2 * y.shape[-1] * (real**2 + imaginary**2).sum(axis=0)


def _turned(rotation: Array, rows: Array) -> Array:
    """Search by brute force among the sources that have no skewness or kurtosis."""
    y = rotation @ rows
    square = y * y
    third, fourth = np.mean(square * y, axis=1), np.mean(square * square, axis=1) - 3
    evidence = y.shape[1] * (third**2 / 6 + fourth**2 / 24)
    weak = [at for at in evidence.argsort()[:_WIDE] if evidence[at] < 25 + 3 * len(y)]
    y, rotation = y[:, :: -(-y.shape[1] // _TURN_ROWS)], rotation.copy()
    angles = np.arange(24) * np.pi / 24
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    for _ in range(_TURN_SWEEPS):
        has_turned = False
        for pair in map(list, combinations(weak, 2)):
            totals = _contrast(directions @ y[pair]).reshape(2, -1).sum(axis=0)
            if totals.max() > 1.1 * totals[0] + 8:
                turn = directions[totals.argmax() :: 12]
                y[pair], rotation[pair] = turn @ y[pair], turn @ rotation[pair]
                has_turned = has_turned or totals.max() > 30
        if not has_turned:
            break
    return rotation


def first_rotation(rows: Array, orders: tuple[int, ...]) -> Array:
    """Return a rotation that roughly separates white (sources, rows)."""
    if len(rows) > _WIDE:
        return _turned(_by_power_steps(rows, orders), rows)
    return _turned(_by_jade(rows, orders), rows)
