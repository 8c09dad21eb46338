"""Joint approximate diagonalisation of the slices of cumulant tensors (JADE).

The criterion and its fixed points are those of Cardoso and Souloumiac, IEE Proc. F 140,
1993: no Jacobi rotation of any pair can improve it. But all pairs turn at once here,
with L-BFGS on their Jacobi angles, so that a step is two matrix products.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, ceil_divide
from ..lbfgs import accelerated, inner

#: Relative to order 4, whose estimates have four times the Gaussian variance.
THIRD_ORDER_WEIGHT = 2
# Past steps that L-BFGS remembers.
_MEMORY = 20
# A relative change of the criterion below this is its own rounding.
_ROUNDING = 1e-14


def cumulant_matrices(tensors: dict[int, Array]) -> Array:
    """Return the slices of orders 3 and 4 as Hermitian matrices, (n, n, slices)."""
    found = []

    def add(matrices: Array) -> None:
        mirrored = matrices.swapaxes(0, 1).conj()
        found.append((matrices + mirrored) / 2)
        if np.iscomplexobj(matrices):
            found.append((matrices - mirrored) / 2j)

    if 3 in tensors:
        add(THIRD_ORDER_WEIGHT * tensors[3])
    if 4 in tensors:
        # Slice (l, k) mirrors slice (k, l), so one of the two counts double.
        first, second = np.triu_indices(len(tensors[4]))
        add(tensors[4][:, :, first, second] * np.where(first == second, 1, np.sqrt(2)))
    return np.ascontiguousarray(np.concatenate(found, axis=2))


class _Point(NamedTuple):
    rotation: Array
    slices: Array
    criterion: float


def _turned(point: _Point, angles: Array) -> _Point:
    """Turn each pair by its angle, by way of the Cayley transform."""
    n = len(point.rotation)
    half = np.zeros((n, n), angles.dtype)
    half[np.triu_indices(n, 1)] = angles / 2
    half -= half.conj().T
    turn = np.linalg.solve(np.eye(n) - half, np.eye(n) + half)
    slices = turn.conj() @ (turn @ point.slices.reshape(n, -1)).reshape(n, n, -1)
    return _Point(turn @ point.rotation, slices, _criterion(slices))


def _criterion(slices: Array) -> float:
    return float(np.sum(slices.diagonal().real ** 2))


def _gradient_and_angles(point: _Point) -> tuple[Array, Array]:
    """Return the gradient for each pair, and the angle that is best for it alone."""
    first, second = np.triu_indices(len(point.rotation), 1)
    diagonal = point.slices.diagonal().T.real
    off = point.slices[first, second]
    is_complex = np.iscomplexobj(off)
    parts = [diagonal[first] - diagonal[second], 2 * off.real]
    if is_complex:
        parts.append(2 * off.imag)
    # The leading eigenvector of this matrix is (cos 2t, sin 2t), for the best angle t.
    gram = np.array([[np.vecdot(a, b) for a in parts] for b in parts]).T
    values, vectors = np.linalg.eigh(gram)
    best = vectors[..., -1] * np.where(vectors[:, :1, -1] < 0, -1, 1)
    plane = np.array([1, 1j] if is_complex else [1])
    direction = best[:, 1:] @ plane
    angles = np.sign(direction) * np.arctan2(np.abs(direction), best[:, 0]) / 2
    # A pair that no angle improves would turn by its rounding errors for ever.
    angles[values[:, -1] - values[:, -2] <= _ROUNDING * point.criterion] = 0
    return 2 * gram[:, 0, 1:] @ plane, angles


def _accelerated(
    gradient: Array, angles: Array, history: deque[tuple[Array, Array]]
) -> Array:
    """Return the L-BFGS direction. With no history it would be the Jacobi angles."""
    steepness = np.abs(gradient)
    compliance = np.divide(
        np.abs(angles), steepness, out=np.zeros_like(steepness), where=steepness > 0
    )
    return accelerated(gradient, compliance.__mul__, history)


def _search(point: _Point, direction: Array) -> tuple[_Point, Array] | None:
    """Halve a step until it does not lower the criterion."""
    # A turn by more than 45 degrees would only exchange two sources.
    step = direction * min(1, (np.pi / 4) / max(np.abs(direction).max(), 1e-300))
    for _ in range(20):
        trial = _turned(point, step)
        if trial.criterion >= point.criterion * (1 - _ROUNDING):
            return trial, step
        step = step / 2
    return None


def joint_diagonaliser(
    slices: Array, max_iter: int, tol: float
) -> tuple[Array, int, bool]:
    """Find the unitary V that makes all ``V @ slice @ V^H`` most nearly diagonal.

    Returns V, the sweeps taken, and whether every Jacobi angle fell below ``tol``. A
    sweep is as many steps as there are rows, the work of one cyclic Jacobi sweep.
    """
    n = len(slices)
    point = _Point(np.eye(n, dtype=slices.dtype), slices, _criterion(slices))
    if n == 1:
        return point.rotation, 1, True
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    gradient, angles = _gradient_and_angles(point)
    n_steps = 0
    while np.abs(angles).max() > tol and n_steps < max_iter * n:
        n_steps += 1
        found = (
            _search(point, _accelerated(gradient, angles, history)) if history else None
        )
        if found is None:
            history.clear()
            found = _search(point, angles)
        if found is None:
            break
        point, step = found
        previous = gradient
        gradient, angles = _gradient_and_angles(point)
        # Only a step along which the criterion curves downward tells of its Hessian.
        if inner(step, previous - gradient) > 0:
            history.append((step, previous - gradient))
        else:
            history.clear()
    n_sweeps = max(1, ceil_divide(n_steps, n))
    return point.rotation, n_sweeps, bool(np.abs(angles).max() <= tol)
