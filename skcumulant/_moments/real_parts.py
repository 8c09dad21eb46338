"""Sums of complex data from the real kernel.

Each of z, its conjugate and ``|z|^2`` is linear in the three real columns Re z, Im z
and ``|z|^2``. So the sums of their products are a fixed sparse matrix times the sums of
a real tensor, which takes a quarter of the multiplications.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._native import compiled
from .._util.arrays import Array
from .._util.cuts import Cuts
from . import packed
from .layout import Layout, Scratch
from .power_sums import PowerSums
from .tensor import Tensor

# The matrix has up to 2^order terms for each sum. Beyond this, it is not worth keeping.
_MOST_TERMS = 1 << 20
# With fewer rows in a window, the matrix costs more than the kernel saves.
_FEWEST_ROWS = 128
# The kinds of factor of a complex column.
_PLAIN, _CONJUGATE, _SQUARE = range(3)


class _Conversion(NamedTuple):
    """Each complex sum is ``terms @ real_sums[places]``, from its start to the next."""

    real: Tensor
    terms: Array
    places: Array
    starts: Array


def gains_by_real_parts(layout: Layout, n_rows: int) -> bool:
    """Tell whether windows of so many rows should go through the real kernel."""
    if not layout.is_complex or n_rows < _FEWEST_ROWS:
        return False
    if isinstance(layout, Tensor):
        return layout.order > 1 and layout.most_sums << layout.order <= _MOST_TERMS
    return (
        isinstance(layout, PowerSums)
        and layout.n_columns == 1
        and 1 < max(layout.powers) <= 8
    )


def _factors(layout: Layout) -> Array:
    """Return each sum's factors (slots, sums): 0 for 1, or 1 + 3 * column + kind."""
    if isinstance(layout, Tensor):
        atoms = layout.atoms()
        column, kind = np.divmod(atoms - 1, 2 + layout.squares)
        return np.where(atoms > 0, 1 + 3 * column + kind, 0)
    assert isinstance(layout, PowerSums)
    plain, starred = layout.monomials()[1]
    slots = np.arange(max(layout.powers))[:, None]
    kind = np.where(plain > starred, _PLAIN, _CONJUGATE)
    kind = np.where(slots < np.minimum(plain, starred), _SQUARE, kind)
    return np.where(slots < np.maximum(plain, starred), 1 + kind, 0)


@lru_cache(maxsize=8)
def _conversion(layout: Layout) -> _Conversion:
    """Multiply out ``(x + iy)`` and ``(x - iy)`` in every slot."""
    factors = _factors(layout)
    column, kind = np.divmod(factors - 1, 3)
    is_one = factors == 0
    is_split = ~is_one & (kind != _SQUARE)
    n_parts = 3 if (~is_one & ~is_split).any() else 2
    real = Tensor(n_parts * layout.n_columns, len(factors), False, False)
    first = np.where(is_one, 0, 1 + n_parts * column + 2 * ~is_split)
    of_imaginary = np.where(is_split, np.where(kind == _PLAIN, 1j, -1j), 0)
    terms, rows, places = [], [], []
    for choice in product((False, True), repeat=len(factors)):
        is_imaginary = np.array(choice)[:, None]
        term = np.where(is_imaginary, of_imaginary, 1).prod(axis=0)
        used = np.flatnonzero(term)
        terms.append(term[used])
        rows.append(used)
        places.append(real.position(packed.sort(list((first + is_imaginary)[:, used]))))
    # Like terms are joined here, so that a real sum has no imaginary rounding.
    keys = np.concatenate(rows) * real.size + np.concatenate(places)
    cells, cell_of_term = np.unique(keys, return_inverse=True)
    joined = np.zeros(len(cells), complex)
    np.add.at(joined, cell_of_term, np.concatenate(terms))
    row, place = np.divmod(cells, real.size)
    return _Conversion(real, joined, place, row.searchsorted(np.arange(layout.size)))


def add_by_real_parts(
    target: str,
    layout: Layout,
    sums: Array,
    centred: Array,
    weights: Array | None,
    scratch: Scratch,
) -> None:
    """Do what ``layout.add_sums`` does, for (columns, sets, windows, rows)."""
    conversion = _conversion(layout)
    real = conversion.real
    series = centred.reshape(len(centred), -1, centred.shape[-1])
    parts = scratch("real parts", (real.n_columns, *series.shape[1:]), np.float64)
    n_parts = real.n_columns // len(series)
    parts[0::n_parts] = series.real
    parts[1::n_parts] = series.imag
    if n_parts == 3:
        np.square(parts[0::3], out=parts[2::3])
        parts[2::3] += np.square(parts[1::3])
    if weights is not None:
        weights = np.broadcast_to(weights, centred.shape[1:])
        weights = weights.reshape(1, *series.shape[1:])
    real_sums = np.zeros((series.shape[1], real.size)).T
    compiled.tensor_sums(
        target,
        real_sums,
        parts,
        np.zeros(parts.shape[:2]),
        *Cuts.end_to_end(*parts.shape[1:]),
        *real.product_tables,
        has_squares=False,
        weights=weights,
    )
    terms = conversion.terms[:, None] * real_sums[conversion.places]
    sums += np.add.reduceat(terms, conversion.starts).reshape(sums.shape)
