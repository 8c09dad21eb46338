"""The moments of ``matrix @ x``, from those of x.

Moments are linear in each of their slots. So contracting every slot of a window's sums
with the matrix gives exactly what the mapped rows would have summed to.
"""

from functools import lru_cache

import numpy as np

from .._util.arrays import SLAB, Array, spans
from . import packed
from .layout import Layout
from .state import Moments


@lru_cache(maxsize=4)
def _factors(layout: Layout, order: int) -> Array:
    """Return each sum's sorted factors (slots, sums).

    Factor 0 is the constant 1. The columns follow, each with its conjugate if complex.
    """
    variables, exponents = layout.monomials()
    numbers = 1 + variables.astype(np.intp) // (1 if layout.is_complex else 2)
    ends = exponents.cumsum(axis=0, dtype=int)
    factors = np.zeros((order, layout.size), np.intp)
    for slot in range(order):
        which = (ends > slot).argmax(axis=0)
        factors[slot] = (ends[-1] > slot) * numbers[which, np.arange(layout.size)]
    return np.sort(factors, axis=0)


def _map_of_factors(matrix: Array, *, is_complex: bool) -> Array:
    """Extend a map of the columns to the constant, and to any conjugates."""
    maps = [matrix, matrix.conj()] if is_complex else [matrix]
    n_new, n_old = 1 + len(maps) * np.array(matrix.shape)
    extended = np.zeros((n_new, n_old), matrix.dtype)
    extended[0, 0] = 1
    for first, own in enumerate(maps, 1):
        extended[first :: len(maps), first :: len(maps)] = own
    return extended


def _contracted(tensor: Array, matrices: list[Array]) -> Array:
    """Apply a matrix to each of the first axes, which then come last."""
    for matrix in matrices:
        tensor = np.tensordot(tensor, matrix, axes=(0, 1))
    return tensor


def map_slots(tensor: Array, matrix: Array) -> Array:
    """Return a cumulant tensor of ``matrix @ x``. Every second slot is conjugated."""
    slots = range(tensor.ndim)
    return _contracted(tensor, [matrix.conj() if at % 2 else matrix for at in slots])


def mapped(state: Moments, matrix: Array, layout: Layout) -> Moments:
    """Return the moments of ``matrix @ x`` in a layout, given all of x to its order."""
    order = int(layout.degrees.max())
    extended = _map_of_factors(matrix, is_complex=layout.is_complex)
    n_factors = extended.shape[1]
    held = packed.rank(list(_factors(state.layout, order)), n_factors)
    wanted = tuple(_factors(layout, order))
    old = state.sums.reshape(len(state.sums), -1)
    new = np.empty((layout.size, old.shape[1]), layout.dtype)
    for span in spans(old.shape[1], SLAB // max(extended.shape) ** order):
        shape = packed.n_multisets(n_factors, order), span.stop - span.start
        in_order = np.zeros(shape, old.dtype)
        in_order[held] = old[:, span]
        tensor = _contracted(
            packed.unpack(in_order, n_factors, order), [extended] * order
        )
        new[:, span] = tensor[:, *wanted].T
    centre = np.tensordot(matrix, state.centre, axes=1)
    return Moments(layout, centre, new.reshape(-1, *state.sums.shape[1:]))
