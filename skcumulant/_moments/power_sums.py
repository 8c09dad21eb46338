"""The layout for few columns: every monomial up to a power in each variable."""

from functools import cache
from math import prod
from typing import Any

import numpy as np

from .._native import MAX_POWER, compiled, target_for
from .._util.arrays import Array
from .layout import Layout, Scratch


class PowerSums(Layout):
    """Monomials on a row-major grid, with ``powers[v] + 1`` points for variable v."""

    def __init__(self, powers: tuple[int, ...], is_complex: bool) -> None:
        self.powers = powers
        self.n_columns = len(powers) // 2
        self.is_complex = is_complex
        self._grid = tuple(power + 1 for power in powers)
        self._strides = np.array(
            [prod(self._grid[v + 1 :]) for v in range(len(powers))]
        )
        self.size = prod(self._grid)
        self.is_one_real_column = self.n_columns == 1 and not is_complex
        #: Whether the compiled kernels for one column's powers serve this layout.
        self.has_kernels = self.is_one_real_column and self.size <= MAX_POWER + 1
        # The kernel multiplies the products of the two halves of the variables.
        self._cut = min(
            range(len(powers)),
            key=lambda v: prod(self._grid[:v]) + prod(self._grid[v:]),
        )
        self._halves = prod(self._grid[: self._cut]), prod(self._grid[self._cut :])
        self.width = (
            (powers[0] + 1) // 2 if self.is_one_real_column else sum(self._halves)
        )
        self.min_chunk = 256

    @property
    def conjugates_at(self) -> tuple[Array, Array]:
        columns = np.flatnonzero(self.powers[1::2])
        return columns, self._strides[2 * columns + 1]

    def has_own_powers(self, plain: int, starred: int) -> bool:
        return plain <= min(self.powers[::2]) and starred <= min(self.powers[1::2])

    def monomials(self) -> tuple[Array, Array]:
        exponents = np.indices(self._grid, np.uint8).reshape(len(self._grid), -1)
        return np.indices(exponents.shape, np.uint8)[0], exponents

    def locate(self, monomial: tuple[int, ...], columns: Any) -> Any:
        return sum(self._strides[2 * columns[v // 2] + v % 2] for v in monomial)

    def add_sums(
        self, sums: Array, centred: Array, weights: Array | None, scratch: Scratch
    ) -> None:
        if self.is_one_real_column:
            self._add_power_sums(sums, centred[0], weights, scratch)
            return
        left = scratch("left", (self._halves[0], *centred.shape[1:]), self.dtype)
        right = scratch("right", (self._halves[1], *centred.shape[1:]), self.dtype)
        self._fill_grid(left, centred, range(self._cut), weights)
        self._fill_grid(right, centred, range(self._cut, len(self.powers)), None)
        products = left.transpose(1, 2, 0, 3) @ right.transpose(1, 2, 3, 0)
        sums += products.transpose(2, 3, 0, 1).reshape(sums.shape)

    def fill_products(self, out: Array, centred: Array, scratch: Scratch) -> None:
        self._fill_grid(out, centred, range(len(self.powers)), None)

    def shift(self, sums: Array, offset: Array) -> None:
        if self.has_kernels and sums.ndim == 3 and (target := target_for(offset)):
            compiled.shift_powers(target, sums, offset[0])
            return
        for variable, power in enumerate(self.powers):
            if not power:
                continue
            step = (
                offset[variable // 2].conj() if variable % 2 else offset[variable // 2]
            )
            grid = sums.reshape(-1, power + 1, self._strides[variable], *sums.shape[1:])
            for lowest in range(power):
                grid[:, lowest + 1 :] += step * grid[:, lowest:-1]

    def _add_power_sums(
        self, sums: Array, column: Array, weights: Array | None, scratch: Scratch
    ) -> None:
        """Get each power sum as a dot product of two powers of half the degree."""
        n_rows = column.shape[-1]
        sums[0] += n_rows if weights is None else weights.sum(axis=-1)
        # vecdot holds the GIL unless it has some 500 results, so long rows are cut up.
        n_pieces = 1 << (511 // sums[0].size).bit_length()
        if n_rows % n_pieces or n_rows < 128 * n_pieces:
            n_pieces = 1
        column = column.reshape(*column.shape[:-1], n_pieces, -1)
        powers = [np.ones(column.shape[-1]), column]
        for power in range(2, self.width + 1):
            buffer = scratch(f"power {power}", column.shape, np.float64)
            powers.append(np.multiply(powers[-1], column, out=buffer))
        weighted = powers
        if weights is not None:
            weights = weights.reshape(*weights.shape[:-1], n_pieces, -1)
            weighted = [weights * power for power in powers]
        pieces = scratch("pieces", (self.size - 1, *column.shape[:-1]), np.float64)
        for power, out in enumerate(pieces, 1):
            np.vecdot(weighted[power // 2], powers[power - power // 2], out=out)
        sums[1:] += pieces.sum(axis=-1)

    def _fill_grid(
        self, out: Array, centred: Array, variables: range, weights: Array | None
    ) -> None:
        out[0] = 1 if weights is None else weights
        done = 1
        for variable in reversed(variables):
            if self.powers[variable]:
                column = centred[variable // 2]
                factor = column.conj() if variable % 2 else column
                for at in range(0, done * self.powers[variable], done):
                    np.multiply(out[at:][:done], factor, out=out[at + done :][:done])
                done *= self._grid[variable]


@cache
def up_to_squares(*, is_complex: bool) -> PowerSums:
    """Return the layout that gives one column's mean and variance."""
    return PowerSums((1, 1) if is_complex else (2, 0), is_complex)
