"""Numba kernels for the loops that NumPy cannot fuse. Imported only for large inputs.

All take real float64 sums, and release the GIL, so that ``n_jobs`` threads them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from .._util.arrays import Array

# For the first-level cache: a tile's numbers and columns, and a tensor tile's rows.
_TILE, _COLUMNS, _TENSOR_ROWS = 3072, 24, 128
# Sums may be reordered, so that they vectorise. Centring never is: it is compiled
# without these flags. NaN and infinity keep their meaning everywhere.
_REORDERED = {"reassoc", "contract"}


def _compiled(function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    try:
        return numba.njit(*signature, cache=True, nogil=True, **options)(function)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return numba.njit(*signature, nogil=True, **options)(function)


def _array(dtype: Any, ndim: int, layout: str = "A", *, readonly: bool = True) -> Any:
    """One signature for all strides keeps the compiled versions few."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, layout, readonly)


def _vectorised(function: Callable[..., Any]) -> Any:
    return _compiled(function, fastmath=_REORDERED)


@_vectorised
def _add_powers(sums: Array, x: Array, n_rows: int) -> None:
    """Add the powers 1 to 4, or 1 to 8, of each row of x to that row of ``sums``."""
    for at in range(len(x)):
        s1 = s2 = s3 = s4 = 0.0
        for row in range(n_rows):
            value = x[at, row]
            square = value * value
            s1, s2 = s1 + value, s2 + square
            s3, s4 = s3 + square * value, s4 + square * square
        for power, found in enumerate((s1, s2, s3, s4)):
            sums[at, power] += found
        if sums.shape[1] > 4:
            s1 = s2 = s3 = s4 = 0.0
            for row in range(n_rows):
                square = x[at, row] * x[at, row]
                cube, fourth = square * x[at, row], square * square
                s1, s2 = s1 + cube * square, s2 + cube * cube
                s3, s4 = s3 + fourth * cube, s4 + fourth * fourth
            for power, found in enumerate((s1, s2, s3, s4)):
                sums[at, 4 + power] += found


@_compiled
def _centre(out: Array, tile: Array, origin: Array) -> None:
    """Copy (columns, rows) less its origin, in the order of its memory."""
    n_columns, n_rows = tile.shape
    if n_columns > 1 and abs(tile.strides[0]) < abs(tile.strides[1]):
        for row in range(n_rows):
            for column in range(n_columns):
                out[column, row] = tile[column, row] - origin[column]
    else:
        for column in range(n_columns):
            level = origin[column]
            for row in range(n_rows):
                out[column, row] = tile[column, row] - level


def _power_sums(sums: Array, data: Array, centre: Array) -> None:
    n_columns, n_windows, n_rows = data.shape
    for first in range(0, n_columns, _COLUMNS):
        width = min(_COLUMNS, n_columns - first)
        columns, step = slice(first, first + width), _TILE // width // 32 * 32
        # The padding keeps the columns from sharing cache sets.
        centred = np.empty((width, step + 8))
        total = np.empty((width, 4 if len(sums) <= 5 else 8))
        for window in range(n_windows):
            origin, total[:] = centre[columns, window].copy(), 0
            for start in range(0, n_rows, step):
                _centre(centred, data[columns, window, start : start + step], origin)
                _add_powers(total, centred, min(step, n_rows - start))
            for at in range(width):
                sums[0, first + at, window] += n_rows
                for power in range(1, len(sums)):
                    sums[power, first + at, window] += total[at, power - 1]


@cache
def power_sums(dtype: np.dtype[Any]) -> Any:
    """Return the kernel that adds (powers, columns, windows) of data of this type."""
    arguments = _array(float, 3, readonly=False), _array(dtype, 3), _array(float, 2)
    return _compiled(_power_sums, numba.void(*arguments))


@_vectorised
def _fill_products(out: Array, atoms: Array, table: Array) -> None:
    for at in range(len(table)):
        product, first = out[at], atoms[table[at, 0]]
        second = atoms[table[at, 1]]
        for row in range(_TENSOR_ROWS):
            product[row] = first[row] * second[row]


@_vectorised
def _add_dots(
    sums: Array, at: int, stride: int, left: Array, tails: Array, n: int
) -> None:
    """Add the products of two heads with n tails. Eight sums share six loads."""
    u, v = left[0], left[1]
    for tail in range(0, n, 4):
        a, b, c, d = tails[tail], tails[tail + 1], tails[tail + 2], tails[tail + 3]
        ua = ub = uc = ud = va = vb = vc = vd = 0.0
        for row in range(_TENSOR_ROWS):
            ua += u[row] * a[row]
            ub += u[row] * b[row]
            uc += u[row] * c[row]
            ud += u[row] * d[row]
            va += v[row] * a[row]
            vb += v[row] * b[row]
            vc += v[row] * c[row]
            vd += v[row] * d[row]
        first, second = (ua, ub, uc, ud), (va, vb, vc, vd)
        for offset in range(min(4, n - tail)):
            sums[at + tail + offset] += first[offset]
            if stride:
                sums[at + stride + tail + offset] += second[offset]


def _tensor_sums(sums: Array, data: Array, centre: Array) -> None:
    n_columns, n_windows, n_rows = data.shape
    n_atoms = n_columns + 1
    pairs = np.array(
        [
            (j, i)
            for i in range(n_atoms - 1, -1, -1)
            for j in range(n_atoms - 1, i - 1, -1)
        ]
    )
    atoms, left = np.empty((n_atoms, _TENSOR_ROWS)), np.empty((2, _TENSOR_ROWS))
    tails, heads = np.zeros((len(pairs) + 3, _TENSOR_ROWS)), np.empty((2, 2), np.int64)
    for window in range(n_windows):
        total = np.zeros(len(sums))
        for start in range(0, n_rows, _TENSOR_ROWS):
            length = min(_TENSOR_ROWS, n_rows - start)
            atoms[:, length:] = 0
            atoms[0, :length] = 1
            tile = data[:, window, start : start + length]
            _centre(atoms[1:], tile, centre[:, window].copy())
            _fill_products(tails, atoms, pairs)
            at = 0
            for pivot in range(n_atoms):
                n_tails = (n_atoms - pivot) * (n_atoms - pivot + 1) // 2
                for head in range(0, pivot + 1, 2):
                    heads[:, 0] = pivot
                    heads[0, 1], heads[1, 1] = head, min(head + 1, pivot)
                    _fill_products(left, atoms, heads)
                    stride = n_tails if head < pivot else 0
                    _add_dots(total, at, stride, left, tails, n_tails)
                    at += n_tails + stride
        sums[:, 0, window] += total


@cache
def tensor_sums(dtype: np.dtype[Any]) -> Any:
    """Return the kernel that adds a narrow tensor of order 4, without squares."""
    arguments = _array(float, 3, readonly=False), _array(dtype, 3), _array(float, 2)
    return _compiled(_tensor_sums, numba.void(*arguments))


@_compiled
def sliding_central_form(out: Array, blocks: Array) -> None:
    """Write (powers, columns, windows) from (columns, blocks, size), to order 4."""
    n_columns, n_blocks, size = blocks.shape
    sums, share = np.empty((4, size)), 1.0 / size
    for column in range(n_columns):
        for block in range(n_blocks - 1):
            left, right = blocks[column, block], blocks[column, block + 1]
            origin = left[-1]
            s1 = s2 = s3 = s4 = 0.0
            for row in range(size - 1, -1, -1):
                x = left[row] - origin
                s1, s2, s3, s4 = (
                    s1 + x,
                    s2 + x * x,
                    s3 + x * x * x,
                    s4 + x * x * (x * x),
                )
                sums[0, row], sums[1, row], sums[2, row], sums[3, row] = s1, s2, s3, s4
            s1 = s2 = s3 = s4 = 0.0
            for row in range(size - 1):
                x = right[row] - origin
                s1, s2, s3, s4 = (
                    s1 + x,
                    s2 + x * x,
                    s3 + x * x * x,
                    s4 + x * x * (x * x),
                )
                sums[0, row + 1] += s1
                sums[1, row + 1] += s2
                sums[2, row + 1] += s3
                sums[3, row + 1] += s4
            windows = slice(block * size, (block + 1) * size)
            mean, m2 = out[1, column, windows], out[2, column, windows]
            m3, m4 = out[3, column, windows], out[4, column, windows]
            for row in range(size):
                d, r2 = sums[0, row] * share, sums[1, row] * share
                r3, r4 = sums[2, row] * share, sums[3, row] * share
                mean[row] = origin + d
                m2[row] = r2 - d * d
                m3[row] = r3 - d * (3 * r2 - 2 * d * d)
                m4[row] = r4 - d * (4 * r3 - d * (6 * r2 - 3 * d * d))
