"""Numba kernels for the loops that NumPy cannot fuse. Imported only when it pays.

All take real float64 sums, and release the GIL, so that ``n_jobs`` threads them. Each
public function compiles its kernel at once, or reads it from the cache.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._util.arrays import Array
from .tensor import Tensor

if numba.config.DISABLE_JIT:
    raise ImportError("Without compilation these loops are far slower than NumPy.")

# For the first-level cache: a tile's numbers and columns, and a tensor tile's rows.
_TILE, _COLUMNS, _TENSOR_ROWS = 3072, 24, 256
# The tails of a tensor's tile that stay in the second-level cache.
_TAILS = 96
# Values that are summed side by side when whole rows are read.
_LANES = 64
# Sums may be reordered, so that they vectorise. Centring never is: it is compiled
# without these flags. NaN and infinity keep their meaning everywhere.
_REORDERED = {"reassoc", "contract"}


def _compiled(function: Callable[..., Any], *types: Any, **options: Any) -> Any:
    signature = [numba.void(*types)] if types else []
    try:
        return numba.njit(*signature, cache=True, nogil=True, **options)(function)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return numba.njit(*signature, nogil=True, **options)(function)


def _array(dtype: Any, ndim: int, layout: str = "A", *, readonly: bool = True) -> Any:
    """One signature for all strides keeps the compiled versions few."""
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, layout, readonly)


def _vectorised(function: Callable[..., Any]) -> Any:
    return _compiled(function, fastmath=_REORDERED)


def _sums_types(dtype: np.dtype[Any]) -> tuple[Any, ...]:
    return _array(float, 3, readonly=False), _array(dtype, 3), _array(float, 2)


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
    # Long columns that lie apart in memory are best read one after the other.
    most = 1 if n_rows > _TILE and data.strides[2] == data.itemsize else _COLUMNS
    for first in range(0, n_columns, most):
        width = min(most, n_columns - first)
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


def _lane_sums(out: Array, rows: Array, origin: Array) -> None:
    """Add the powers 1 to 8 of (rows, lanes), four rows at a time, lane by lane."""
    s1, s2, s3, s4 = out[0], out[1], out[2], out[3]
    s5, s6, s7, s8 = out[4], out[5], out[6], out[7]
    # Each quarter is read from end to end, which the processor can foresee.
    n = len(rows) // 4
    for row in range(n):
        p, q, r, s = rows[row], rows[n + row], rows[2 * n + row], rows[3 * n + row]
        for at in range(len(origin)):
            level = origin[at]
            a, b, c, d = p[at] - level, q[at] - level, r[at] - level, s[at] - level
            a2, b2, c2, d2 = a * a, b * b, c * c, d * d
            a3, b3, c3, d3 = a2 * a, b2 * b, c2 * c, d2 * d
            a4, b4, c4, d4 = a2 * a2, b2 * b2, c2 * c2, d2 * d2
            s1[at] += (a + b) + (c + d)
            s2[at] += (a2 + b2) + (c2 + d2)
            s3[at] += (a3 + b3) + (c3 + d3)
            s4[at] += (a4 + b4) + (c4 + d4)
            s5[at] = s5[at] + a4 * a + b4 * b + c4 * c + d4 * d
            s6[at] = s6[at] + a3 * a3 + b3 * b3 + c3 * c3 + d3 * d3
            s7[at] = s7[at] + a4 * a3 + b4 * b3 + c4 * c3 + d4 * d3
            s8[at] = s8[at] + a4 * a4 + b4 * b4 + c4 * c4 + d4 * d4


def power_sums(dtype: np.dtype[Any]) -> Callable[..., None]:
    """Return the kernel that adds (powers, columns, windows) of data of this type."""
    by_column = _compiled(_power_sums, *_sums_types(dtype))
    by_lane = _compiled(
        _lane_sums,
        _array(float, 2, "C", readonly=False),
        _array(dtype, 2, "C"),
        _array(float, 1, "C"),
        fastmath={"contract"},
    )

    def add(layout: Any, sums: Array, data: Array, centre: Array) -> None:
        (n_columns, n_windows, n_rows), rows = data.shape, data[:, 0].T
        # Where whole rows follow each other in memory, nothing has to be transposed.
        side_by_side = 1 << (max(1, _LANES // n_columns).bit_length() - 1)
        n_done = n_rows - n_rows % (4 * side_by_side)
        if (
            n_windows == 1
            and n_done
            and n_columns <= 8 * _LANES
            and rows.flags.c_contiguous
        ):
            origin = np.tile(centre[:, 0], side_by_side)
            found = np.zeros((8, len(origin) + 8))
            by_lane(found, rows[:n_done].reshape(-1, len(origin)), origin)
            found = found[: len(sums) - 1, : len(origin)]
            sums[0] += n_done
            sums[1:, :, 0] += found.reshape(-1, side_by_side, n_columns).sum(axis=1)
            data = data[..., n_done:]
        by_column(sums, data, centre)

    return add


@_vectorised
def _fill_products(out: Array, atoms: Array, table: Array) -> None:
    for at in range(len(table)):
        product, first = out[at], atoms[table[at, 0]]
        second = atoms[table[at, 1]]
        for row in range(_TENSOR_ROWS):
            product[row] = first[row] * second[row]


@_vectorised
def _add_dots(out: Array, left: Array, tails: Array, n_tails: int) -> None:
    """Write the products of three heads with the tails. Twelve sums share 7 loads."""
    u, v, w = left[0], left[1], left[2]
    for at in range(0, n_tails, 4):
        a, b, c, d = tails[at], tails[at + 1], tails[at + 2], tails[at + 3]
        ua = ub = uc = ud = va = vb = vc = vd = wa = wb = wc = wd = 0.0
        for row in range(_TENSOR_ROWS):
            ua, va, wa = (
                ua + u[row] * a[row],
                va + v[row] * a[row],
                wa + w[row] * a[row],
            )
            ub, vb, wb = (
                ub + u[row] * b[row],
                vb + v[row] * b[row],
                wb + w[row] * b[row],
            )
            uc, vc, wc = (
                uc + u[row] * c[row],
                vc + v[row] * c[row],
                wc + w[row] * c[row],
            )
            ud, vd, wd = (
                ud + u[row] * d[row],
                vd + v[row] * d[row],
                wd + w[row] * d[row],
            )
        out[0, at], out[0, at + 1], out[0, at + 2], out[0, at + 3] = ua, ub, uc, ud
        out[1, at], out[1, at + 1], out[1, at + 2], out[1, at + 3] = va, vb, vc, vd
        out[2, at], out[2, at + 1], out[2, at + 2], out[2, at + 3] = wa, wb, wc, wd


@_compiled
def _add_tile(
    total: Array, atoms: Array, heads: Array, pairs: Array, work: Array
) -> None:
    left, tails, dots = work[:3], work[6:], work[3:6]
    for first in range(0, len(pairs), _TAILS):
        _fill_products(tails, atoms, pairs[first : first + _TAILS])
        for at in range(0, len(heads), 3):
            three = heads[at : at + 3]
            if three[0, 3] <= first:
                break
            _fill_products(left, atoms, three)
            _add_dots(dots, left, tails, min(_TAILS, three[0, 3] - first))
            for head in range(len(three)):
                target, found = total[three[head, 2] + first :], dots[head]
                for tail in range(min(_TAILS, three[head, 3] - first)):
                    target[tail] += found[tail]


def _tensor_sums(
    sums: Array, data: Array, centre: Array, heads: Array, pairs: Array
) -> None:
    n_columns, n_windows, n_rows = data.shape
    n_atoms = heads[-1, 1] + 1
    kinds = (n_atoms - 1) // n_columns
    # The padding keeps the rows from sharing cache sets.
    atoms = np.empty((n_atoms, _TENSOR_ROWS + 8))
    work, total = np.zeros((6 + _TAILS, _TENSOR_ROWS + 8)), np.empty(len(sums))
    for window in range(n_windows):
        total[:], origin = 0, centre[:, window].copy()
        for start in range(0, n_rows, _TENSOR_ROWS):
            length = min(_TENSOR_ROWS, n_rows - start)
            atoms[:, length:] = 0
            atoms[0, :length] = 1
            _centre(atoms[1::kinds], data[:, window, start : start + length], origin)
            for square in range(2, n_atoms * (kinds - 1), 2):
                for row in range(length):
                    atoms[square, row] = atoms[square - 1, row] ** 2
            _add_tile(total, atoms, heads, pairs, work)
        for at in range(len(total)):
            sums[at, 0, window] += total[at]


def tensor_sums(dtype: np.dtype[Any]) -> Callable[..., None]:
    """Return the kernel that adds a real tensor of order 4."""
    table = _array(np.int64, 2, "C")
    kernel = _compiled(_tensor_sums, *_sums_types(dtype), table, table)

    def add(layout: Tensor, sums: Array, data: Array, centre: Array) -> None:
        kernel(sums, data, centre, *layout.pairs)

    return add


def _sliding_central_form(out: Array, blocks: Array) -> None:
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


def sliding_central_form(dtype: np.dtype[Any]) -> Callable[..., None]:
    """Return the kernel of (central form, blocks)."""
    out = _array(float, 3, "C", readonly=False)
    return _compiled(_sliding_central_form, out, _array(dtype, 3, "C"))
