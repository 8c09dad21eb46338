"""The direction of L-BFGS, for both of ICA's searches."""

from collections.abc import Callable, Sequence

import numpy as np

from .._util.arrays import Array


def inner(first: Array, second: Array) -> float:
    """Return the real inner product."""
    return float(np.vdot(first, second).real)


def accelerated(
    gradient: Array,
    precondition: Callable[[Array], Array],
    history: Sequence[tuple[Array, Array]],
) -> Array:
    """Correct a preconditioned gradient by past steps, and their changes to it."""
    direction = gradient.copy()
    shares = []
    for step, change in reversed(history):
        shares.append(inner(step, direction) / inner(step, change))
        direction -= shares[-1] * change
    direction = precondition(direction)
    for (step, change), share in zip(history, reversed(shares), strict=True):
        direction += (share - inner(change, direction) / inner(step, change)) * step
    return direction
