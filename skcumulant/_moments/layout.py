"""What a layout of moments offers, and the work space that its kernel uses."""

from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from .._util.arrays import Array

_SPARE_BYTES = 24 << 20


class Scratch:
    """One thread's reusable buffers. Fresh ones for each chunk would cost page faults.

    As a context manager it borrows the buffers of an earlier call: no result may view
    them.
    """

    _spare: ClassVar[deque[dict[str, Array]]] = deque(maxlen=4)

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def __enter__(self) -> "Scratch":
        with suppress(IndexError):
            self._buffers = self._spare.pop()
        return self

    def __exit__(self, *error: object) -> None:
        if sum(buffer.nbytes for buffer in self._buffers.values()) <= _SPARE_BYTES:
            self._spare.append(self._buffers)
        else:
            # Without the GIL, a dict that another thread has made is freed only later.
            self._buffers.clear()

    def __call__(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Return the named buffer, with arbitrary contents."""
        size = prod(shape)
        buffer = self._buffers.get(name)
        if buffer is None or buffer.size < size or buffer.dtype != dtype:
            buffer = self._buffers[name] = np.empty(size, dtype)
        return buffer[:size].reshape(shape)


class Layout(ABC):
    """A set of monomials in a set's columns that holds all divisors of its members.

    Such a set is closed under a change of centre. A monomial is a sorted tuple of
    variables: ``2 * column``, plus 1 for the complex conjugate.
    """

    n_columns: int
    is_complex: bool
    size: int
    #: Numbers of work space that the kernel needs for each row.
    width: int
    #: Rows in a chunk below which the kernel is inefficient.
    min_chunk: int

    @property
    def dtype(self) -> type[np.inexact[Any]]:
        """The type of the sums."""
        return np.complex128 if self.is_complex else np.float64

    @cached_property
    def count_at(self) -> int:
        """The position of the empty product, whose sum is the number of rows."""
        return int(self.locate((), []))

    @cached_property
    def means_at(self) -> Array:
        """The position of each column itself."""
        return np.asarray(self.locate((0,), [np.arange(self.n_columns)]))

    def own_places(self, plain: int, starred: int) -> Array:
        """Find each column's powers, up to these of it and of its conjugate.

        Returns (sums, columns), in the order of a ``PowerSums``.
        """
        if (plain, starred) not in self._own_places:
            columns = np.arange(self.n_columns)
            places = np.empty((plain + 1, starred + 1, len(columns)), np.intp)
            for a, b in np.ndindex(places.shape[:2]):
                places[a, b] = self.locate((0,) * a + (1,) * b, [columns])
            self._own_places[plain, starred] = places.reshape(-1, len(columns))
        return self._own_places[plain, starred]

    @cached_property
    def _own_places(self) -> dict[tuple[int, int], Array]:
        return {}

    @cached_property
    def degrees(self) -> Array:
        """The degree of each monomial."""
        _, exponents = self.monomials()
        return exponents.sum(axis=0, dtype=np.uint8)

    @property
    @abstractmethod
    def conjugates_at(self) -> tuple[Array, Array]:
        """The columns whose conjugate is held, and the positions of those."""

    @abstractmethod
    def has_own_powers(self, plain: int, starred: int) -> bool:
        """Tell whether ``own_places`` can find these."""

    @abstractmethod
    def monomials(self) -> tuple[Array, Array]:
        """Return the variables and the exponents of each sum, as (factors, sums)."""

    @abstractmethod
    def locate(self, monomial: tuple[int, ...], columns: Any) -> Any:
        """Find a monomial whose column c stands for the set's ``columns[c]``."""

    @abstractmethod
    def add_sums(
        self, sums: Array, centred: Array, weights: Array | None, scratch: Scratch
    ) -> None:
        """Add the sums over the last axis of (columns, sets, windows, rows)."""

    @abstractmethod
    def fill_products(self, out: Array, centred: Array, scratch: Scratch) -> None:
        """Write every monomial of every row, without summing."""

    @abstractmethod
    def shift(self, sums: Array, offset: Array) -> None:
        """Turn the sums of x into those of ``x + offset``, in place."""


@dataclass(frozen=True, eq=False)
class Part:
    """A layout, and the columns (n_columns, n_sets) of the data that it covers."""

    layout: Layout
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of monomials and of sets."""
        return self.layout.size, self.columns.shape[1]

    @cached_property
    def is_in_order(self) -> bool:
        """Whether the part covers the data's first columns, one after the other."""
        flat = self.columns.ravel()
        return 1 in self.columns.shape and np.array_equal(flat, np.arange(flat.size))

    def pick(self, data: Array, sets: slice = slice(None)) -> Array:
        """Turn the axis of columns into (columns, sets), as a view if possible."""
        if not self.is_in_order:
            return data[self.columns[:, sets]]
        used = data[: self.columns.size]
        return (used[None] if len(self.columns) == 1 else used[:, None])[:, sets]


def find_monomials(
    wanted: tuple[Array, Array], held: tuple[Array, Array], n_columns: int
) -> Array | None:
    """Return where some ``monomials`` lie among others, or None if any is missing."""
    codes = np.random.default_rng(0).integers(
        2**64, size=2 * n_columns, dtype=np.uint64
    )
    # Each gets a 64-bit number, however its factors are listed.
    sought, known = (
        np.asarray(sum(codes[v] * e for v, e in zip(*each, strict=True)))
        for each in (wanted, held)
    )
    order = known.argsort()
    places = order[known.searchsorted(sought, sorter=order) % len(known)]
    return places if (known[places] == sought).all() else None
