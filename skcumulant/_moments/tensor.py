"""The layout for a whole tensor: every product of ``order`` atoms.

The atoms are the constant 1 and, for each column, x, its conjugate if complex, and
``|x|^2`` if a variance is wanted. With the constant, one tensor holds all lower orders.

A sorted tuple of atoms is read as (head, pivot, tail). The heads of a pivot are a
prefix of all heads in packed order. So are its tails, once the atoms are mirrored. The
entries of a pivot are therefore one matrix product, and they are stored pivot by pivot.

With squares, a real x beside itself repeats another entry, that of 1 and its square. So
x as a pivot takes no head or tail that holds x, which saves up to a fifth of the work.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._native import compiled, target_for
from .._util.arrays import Array, ceil_divide
from . import packed
from .layout import Layout, Scratch
from .packed import n_multisets

# Costs for each row, in multiply-adds: BLAS copying one factor, and one more call.
_PACKING_COST = 10
_CALL_COST = 40
# BLAS works on so many rows and columns at once, and is slow on any left over.
_REGISTER = 4
# The passes of a shift take far more room than the sums; small ones are kept.
_KEPT_PASSES = 1 << 20
# An offset below this many standard deviations changes a moment by less than the
# rounding of its sum.
_NEGLIGIBLE = 16 * float(np.finfo(np.float64).eps)


def _count_kinds(is_complex: bool, squares: bool) -> int:
    """Return the atoms of each column: x, then any conjugate, then any square."""
    kinds = ["plain"]
    if is_complex:
        kinds.append("conjugate")
    if squares:
        kinds.append("square")
    return len(kinds)


def tensor_monomials(
    atoms: Array, is_complex: bool, squares: bool
) -> tuple[Array, Array]:
    """Write products of atoms (slots, products) as variables and their exponents."""
    n_kinds = _count_kinds(is_complex, squares)
    columns, kind = np.divmod(np.maximum(atoms - 1, 0), n_kinds)
    is_square = (kind == n_kinds - 1) & squares
    variables = 2 * columns + np.where(is_square, 0, kind)
    # Atom 0 is the constant, which is any variable to the power zero.
    exponents = np.where(atoms > 0, 1, 0).astype(np.uint8)
    if is_complex and squares:
        # The square is x times its conjugate, which takes a further factor.
        variables = np.vstack([variables, 2 * columns + 1])
        exponents = np.vstack([exponents, is_square.astype(np.uint8)])
    else:
        exponents[is_square] = 2
    return variables.astype(np.min_scalar_type(variables.max())), exponents


class ProductTables(NamedTuple):
    """Head h takes the first ``tail_counts[h]`` tails, from ``first_sums[h]`` on."""

    #: The atoms of each product, (products, factors).
    heads: Array
    tails: Array
    first_sums: Array
    tail_counts: Array


class _Passes(NamedTuple):
    """Each target gains a multiple of its source. A pass goes from edge to edge."""

    targets: Array
    sources: Array
    edges: list[int]


class Tensor(Layout):
    """The packed symmetric moment tensor of the atoms of all columns."""

    def __init__(
        self, n_columns: int, order: int, is_complex: bool, squares: bool
    ) -> None:
        self.n_columns = n_columns
        self.order = order
        self.is_complex = is_complex
        self.squares = squares
        self._kinds = _count_kinds(is_complex, squares)
        self.n_atoms = atoms = 1 + n_columns * self._kinds
        self._head = (order - 1) // 2
        self._tail = order // 2
        self._has_repeats = squares and not is_complex
        #: No less than ``size``, and known at once however wide the tensor is.
        self.most_sums = n_multisets(atoms, order)
        self.width = atoms + 2 * n_multisets(atoms, self._tail)
        # Many calls make up a chunk, and each must outlast a handover of the GIL.
        self.min_chunk = max(1024, min(10 * 1024, (1 << 21) // self.width))

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        """The number of sums."""
        return self._starts[-1]

    def __reduce__(self) -> tuple[type, tuple[int, int, bool, bool]]:
        """Send no tables to another process."""
        return Tensor, (self.n_columns, self.order, self.is_complex, self.squares)

    @cached_property
    def _n_heads(self) -> list[int]:
        return [
            n_multisets(pivot + 1 - self._n_excluded(pivot), self._head)
            for pivot in range(self.n_atoms)
        ]

    @cached_property
    def _n_tails(self) -> list[int]:
        return [
            n_multisets(self.n_atoms - pivot - self._n_excluded(pivot), self._tail)
            for pivot in range(self.n_atoms)
        ]

    def _n_excluded(self, pivot: Any) -> Any:
        """Return 1 for a pivot that may not stand beside itself, and else 0."""
        # With squares, the plain x of each real column is an odd atom.
        return pivot % 2 if self._has_repeats else 0

    def _is_left_out(self, atoms: Sequence[Array]) -> Array:
        """Tell which sorted tuples are not stored, since they repeat others."""
        pivot = atoms[self._head]
        found = atoms[self._head + 1] == atoms[self._head]
        if self._head:
            found |= atoms[self._head - 1] == pivot
        return found & (self._n_excluded(pivot) > 0)

    def _stored(self, atoms: Sequence[Array]) -> list[Array]:
        """Replace the sorted tuples that are left out by those that they repeat."""
        table = np.array(atoms)
        while (at := np.flatnonzero(self._is_left_out(list(table)))).size:
            some = table[:, at]
            head = self._head
            twin = np.where(some[head + 1] == some[head], head + 1, head - 1)
            some[twin, np.arange(len(at))] = 0
            some[head] += 1
            table[:, at] = packed.sort(list(some))
        return list(table)

    @cached_property
    def product_tables(self) -> ProductTables:
        """The sums, as the compiled kernel takes them. A pivot ends each head there."""
        all_heads = packed.multisets(self.n_atoms, self._head)
        pivots = np.arange(self.n_atoms).repeat(self._n_heads)
        ranks = np.concatenate([np.arange(count) for count in self._n_heads])
        tail_counts = np.take(self._n_tails, pivots)
        mirrored_tails = packed.multisets(self.n_atoms, self._tail)
        return ProductTables(
            heads=np.vstack([all_heads[:, ranks], pivots]).T.astype(np.int64),
            tails=(self.n_atoms - 1 - mirrored_tails).T.astype(np.int64),
            first_sums=np.take(self._starts, pivots) + ranks * tail_counts,
            tail_counts=tail_counts,
        )

    @cached_property
    def _starts(self) -> list[int]:
        """Where the sums of each pivot begin, and then their end."""
        return [0, *accumulate(map(int.__mul__, self._n_heads, self._n_tails))]

    @cached_property
    def _steps(self) -> list[range]:
        """Group the pivots into the cheapest staircase of matrix products."""
        heads_before = [0, *accumulate(self._n_heads)]
        # Wide tensors gain nothing from finer steps, and planning them is quadratic.
        cuts = [*range(0, self.n_atoms, 1 + self.n_atoms // 150), self.n_atoms]
        # For each cut: the least cost of the pivots before it, and their steps.
        best: dict[int, tuple[int, list[range]]] = {0: (0, [])}

        def cost(start: int, stop: int) -> int:
            heads = heads_before[stop] - heads_before[start]
            tails = self._n_tails[start]
            heads = ceil_divide(heads, _REGISTER) * _REGISTER
            tails = ceil_divide(tails, _REGISTER) * _REGISTER
            step = heads * tails + _PACKING_COST * (heads + tails) + _CALL_COST
            return best[start][0] + step

        for stop in cuts[1:]:
            start = min(best, key=lambda start: cost(start, stop))
            best[stop] = cost(start, stop), [*best[start][1], range(start, stop)]
        return best[self.n_atoms][1]

    @cached_property
    def conjugates_at(self) -> tuple[Array, Array]:
        columns = np.arange(self.n_columns if self.is_complex else 0)
        return columns, np.asarray(self.locate((1,), [columns]))

    def has_own_powers(self, plain: int, starred: int) -> bool:
        n_squares = min(plain, starred) if self.is_complex else plain // 2
        return plain + starred - n_squares * self.squares <= self.order

    def atoms(self) -> Array:
        """Return the atoms of each sum, (slots, sums)."""
        listed = packed.multisets(self.n_atoms, self.order)
        listed = listed[:, ~self._is_left_out(list(listed))]
        atoms = np.empty_like(listed)
        atoms[:, self.position(list(listed))] = listed
        return atoms

    def monomials(self) -> tuple[Array, Array]:
        return tensor_monomials(self.atoms(), self.is_complex, self.squares)

    def locate(self, monomial: tuple[int, ...], columns: Any) -> Any:
        atoms = []
        for column in {variable // 2 for variable in monomial}:
            plain = monomial.count(2 * column)
            starred = monomial.count(2 * column + 1)
            kinds = [0] * plain + [1] * starred
            if self.squares:
                n_squares = min(plain, starred) if self.is_complex else plain // 2
                kinds = kinds[n_squares : len(kinds) - n_squares]
                kinds += [self._kinds - 1] * n_squares
            atoms += [1 + self._kinds * columns[column] + kind for kind in kinds]
        return self.position([0] * (self.order - len(atoms)) + packed.sort(atoms))

    def position(self, atoms: list[Any]) -> Any:
        """Return where the sums of sorted tuples lie, given slot by slot."""
        head = atoms[: self._head]
        pivot = atoms[self._head]
        tail = atoms[self._head + 1 :]
        mirrored = [self.n_atoms - 1 - atom for atom in reversed(tail)]
        return (
            np.take(self._starts, pivot)
            + np.take(self._n_tails, pivot) * packed.rank(head, self.n_atoms)
            + packed.rank(mirrored, self.n_atoms)
        )

    def add_sums(
        self, sums: Array, centred: Array, weights: Array | None, scratch: Scratch
    ) -> None:
        # A tensor has one set, so the kernel drops that axis.
        atoms, heads, tails = self._factors(centred[:, 0], scratch)
        pivots = atoms if weights is None else atoms * weights[0]
        for step in self._steps:
            rows = [0, *accumulate(self._n_heads[pivot] for pivot in step)]
            if self._head:
                left = scratch("left", (rows[-1], *atoms.shape[1:]), self.dtype)
                for pivot, start, stop in zip(step, rows, rows[1:], strict=False):
                    np.multiply(
                        heads[: stop - start], pivots[pivot], out=left[start:stop]
                    )
            else:
                left = pivots[step.start : step.stop]
            right = tails[: self._n_tails[step.start]]
            shape = (atoms.shape[1], len(left), len(right))
            products = scratch("products", shape, self.dtype)
            if len(products) == 1:
                # Unlike matmul, dot releases the GIL however small its result is.
                np.dot(left[:, 0], right[:, 0].T, out=products[0])
            else:
                np.matmul(left.transpose(1, 0, 2), right.transpose(1, 2, 0), products)
            products = products.transpose(1, 2, 0)
            for pivot, start, stop in zip(step, rows, rows[1:], strict=False):
                target = self._pivot_block(sums[:, 0], pivot)
                target += products[start:stop, : self._n_tails[pivot]]

    def fill_products(self, out: Array, centred: Array, scratch: Scratch) -> None:
        atoms, heads, tails = self._factors(centred, scratch)
        for pivot, atom in enumerate(atoms):
            left = heads[: self._n_heads[pivot], None] * atom
            right = tails[: self._n_tails[pivot]]
            np.multiply(left, right, out=self._pivot_block(out, pivot))

    def _pivot_block(self, sums: Array, pivot: int) -> Array:
        """Return a view of one pivot's sums, as (heads, tails, ...)."""
        entries = sums[self._starts[pivot] : self._starts[pivot + 1]]
        return entries.reshape(self._n_heads[pivot], -1, *sums.shape[1:])

    def _factors(self, centred: Array, scratch: Scratch) -> tuple[Array, Array, Array]:
        """Return the atoms, the heads and the tails of each row."""
        # Stored mirrored, so that tails of one atom are a matrix that BLAS can take.
        mirrored = scratch("atoms", (self.n_atoms, *centred.shape[1:]), self.dtype)
        atoms = mirrored[::-1]
        atoms[0] = 1
        atoms[1 :: self._kinds] = centred
        if self.is_complex:
            centred_conjugate = np.conjugate(centred, out=atoms[2 :: self._kinds])
        else:
            centred_conjugate = centred
        if self.squares:
            np.multiply(
                centred, centred_conjugate, out=atoms[self._kinds :: self._kinds]
            )

        def products(name: str, factors: Array, degree: int) -> Array:
            if degree < 2:
                return factors if degree else atoms[:1]
            shape = (n_multisets(self.n_atoms, degree), *factors.shape[1:])
            return packed.fill_products(
                factors, degree, scratch(name, shape, self.dtype)
            )

        heads = products("heads", atoms, self._head)
        tails = products("tails", mirrored, self._tail)
        return (atoms if self._head else np.ascontiguousarray(atoms)), heads, tails

    def shift(self, sums: Array, offset: Array) -> None:
        spread = np.abs(sums[self._squares_at] / sums[self.count_at])
        is_negligible = np.abs(offset) <= _NEGLIGIBLE * np.sqrt(spread)
        if np.count_nonzero(is_negligible) == spread.size:
            return
        target = target_for(sums) if sums.flags.c_contiguous else None
        steps = offset + np.zeros(spread.shape)
        for column in (~is_negligible.all(axis=(1, 2))).nonzero()[0].tolist():
            for starred in (0, 1) if self.is_complex else (0,):
                step = steps[column].conj() if starred else steps[column]
                targets, sources, edges = self._taylor_passes(column, starred)
                if target:
                    lines = sums.reshape(len(sums), -1)
                    compiled.shift_entries(
                        target, lines, step.ravel(), targets, sources
                    )
                    continue
                for start, stop in pairwise(edges):
                    moved = sums.take(sources[start:stop], axis=0)
                    moved *= step
                    moved += sums.take(targets[start:stop], axis=0)
                    sums[targets[start:stop]] = moved

    @cached_property
    def _squares_at(self) -> Array:
        square = (0, 1) if self.is_complex else (0, 0)
        return np.asarray(self.locate(square, [np.arange(self.n_columns)]))

    @cached_property
    def _cofactors(self) -> Array:
        return packed.multisets(self.n_atoms, self.order - 1)

    @cached_property
    def _kept_passes(self) -> dict[tuple[int, int], _Passes]:
        return {}

    def _taylor_passes(self, column: int, starred: int) -> _Passes:
        passes = self._kept_passes.get((column, starred))
        if passes is None:
            passes = self._find_passes(column, starred)
            if self.size <= _KEPT_PASSES:
                self._kept_passes[column, starred] = passes
        return passes

    def _find_passes(self, column: int, starred: int) -> _Passes:
        """Return Horner's scheme for the shift of one variable.

        Pass t takes each entry with at least t powers of the variable, and the entry
        with one power less.
        """
        first = 1 + self._kinds * column
        atom = first + starred
        square = first + self._kinds - 1
        # Each case: the atom that loses a power, what it becomes, and the other atoms.
        cases = [(atom, 0, self._cofactors)]
        powers_in = np.zeros(self.n_atoms, dtype=np.int8)
        powers_in[atom] = 1
        if self.squares:
            powers_in[square] = 1 if self.is_complex else 2
            # What is left of the square: the conjugate of the atom, or x itself.
            partner = first + 1 - starred if self.is_complex else first
            no_square = self._cofactors[:, (self._cofactors != square).all(axis=0)]
            cases = [(atom, 0, no_square), (square, partner, self._cofactors)]
        found = []
        for lost, left, rest in cases:
            whole = packed.insert(list(rest), lost)
            if self._has_repeats:
                is_stored = ~self._is_left_out(whole)
                whole = [slot[is_stored] for slot in whole]
                rest = rest[:, is_stored]
            less = self._stored(packed.insert(list(rest), left))
            power = powers_in[rest].sum(axis=0) + powers_in[lost]
            found.append((self.position(whole), self.position(less), power))
        targets, sources, powers = map(np.concatenate, zip(*found, strict=True))
        # With the highest powers first, a pass may also go entry by entry, in place.
        order = np.argsort(-powers, kind="stable")
        counts = np.bincount(powers)[:0:-1].cumsum()[::-1].tolist()
        places = np.concatenate([order[:count] for count in counts])
        return _Passes(targets[places], sources[places], [0, *accumulate(counts)])
