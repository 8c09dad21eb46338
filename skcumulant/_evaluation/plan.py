"""From wanted entries to the moments they need, and from those moments to values."""

from collections.abc import Hashable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from .._moments.box import Box
from .._moments.kernels import TILE, spans
from .._moments.layout import Part
from .._moments.packed import Array
from .._moments.state import Central, Moments
from .._moments.tensor import Tensor
from ..algebra._pattern import Pattern
from ..algebra._polynomial import Block
from .formulas import Formula, formula, min_rows
from .patterns import Declarations, group_by_pattern

#: The variance formulas that take moments up to twice the order.
DOUBLING = ("plugin", "unbiased")
_KEPT_PLACES = 1 << 22


class OutOfRange(ArithmeticError):
    """The powers of some columns overflow or underflow float64."""

    def __init__(self, columns: list[int], fault: str = "overflow") -> None:
        super().__init__(columns, fault)


def underflows(mean: Array, spread: Array, degree: int) -> Array:
    """Tell where data with this mean and variance loses digits in its powers."""
    # Where the variance itself has underflowed, only a tiny mean is left to tell.
    size = np.abs(mean)
    scale = np.where(spread > 0, np.sqrt(spread), size * (size < 1e-140))
    return (scale > 0) & (scale < 1e-300 ** (1 / degree))


class Request(NamedTuple):
    """Entries of one order, as variables (slots, entries)."""

    variables: Array
    storage: str
    declarations: Declarations
    #: A variance formula that will be evaluated too, or "cumulant" for none.
    quantity: str = "cumulant"


def central_forms(states: list[Moments]) -> list[Central]:
    """Prepare the states of a plan's parts for evaluation."""
    return [state.central() for state in states]


@dataclass(eq=False)
class _Group:
    """The entries of one request that share a pattern."""

    pattern: Pattern
    positions: Array
    columns: Array
    storage: str
    part: int
    kept_places: dict[Hashable, Array] = field(default_factory=dict)
    n_kept: int = 0

    def keep(self, key: Hashable, places: Array) -> None:
        """Remember where some factors lie, as long as that takes little memory."""
        if self.n_kept + places.size <= _KEPT_PLACES:
            self.n_kept += places.size
            self.kept_places[key] = places


def _powers(pattern: Pattern, quantity: str) -> list[int]:
    """Return the highest power of each variable that a quantity can need."""
    powers = []
    for variable in range(2 * len(pattern.columns)):
        own = pattern.slots.count(variable)
        doubled = own + pattern.slots.count(variable ^ pattern.is_complex)
        if quantity in DOUBLING:
            own = doubled
        elif quantity == "gaussian":
            own = max(own, min(doubled, 2))
        powers.append(own if variable % 2 else max(own, 1))
    return powers


def _by_pattern(request: Request, n_columns: int) -> list[tuple[Pattern, Array, Array]]:
    return group_by_pattern(request.variables, request.declarations, n_columns)


def _on_one_part(request: Request, storage: str, n_columns: int) -> list[_Group]:
    return [_Group(*found, storage, 0) for found in _by_pattern(request, n_columns)]


class Plan:
    """The parts that serve a list of requests on the same data."""

    def __init__(self, requests: list[Request], n_columns: int) -> None:
        self.requests = requests
        self._groups: list[list[_Group]] = []
        is_complex = requests[0].declarations.is_complex
        everything = np.arange(n_columns)
        if any(request.storage == "tensor" for request in requests):
            tensor = Tensor(
                n_columns,
                max(len(request.variables) for request in requests),
                is_complex=is_complex,
                squares=any(request.quantity in DOUBLING for request in requests),
            )
            self.parts = [Part(tensor, everything[:, None])]
            self._groups = [_on_one_part(r, "tensor", n_columns) for r in requests]
            return
        # Entries on the same columns share a box, whatever their orders.
        boxes: dict[tuple[int, bytes], tuple[Array, list[list[int]]]] = {}
        for request in requests:
            self._groups.append([])
            for pattern, positions, columns in _by_pattern(request, n_columns):
                is_marginal = request.storage == "marginal"
                covered = everything[None] if is_marginal else columns.astype(np.intp)
                key = len(covered), covered.tobytes()
                _, powers = boxes.setdefault(key, (covered, []))
                powers.append(_powers(pattern, request.quantity))
                part = list(boxes).index(key)
                group = _Group(pattern, positions, columns, request.storage, part)
                self._groups[-1].append(group)
        self.parts = [
            Part(
                Box(tuple(np.max(powers, axis=0).tolist()), is_complex=is_complex),
                covered,
            )
            for covered, powers in boxes.values()
        ]

    def only(self, request: Request) -> "Plan":
        """Return a plan for another request that this plan's single part can serve."""
        (part,) = self.parts
        storage = "tensor" if isinstance(part.layout, Tensor) else "marginal"
        plan = copy(self)
        plan.requests = [request]
        plan._groups = [_on_one_part(request, storage, part.columns.size)]
        return plan

    @cached_property
    def n_sums(self) -> int:
        """The number of sums that one window needs."""
        return sum(prod(part.shape) for part in self.parts)

    def min_rows(self, request: int, quantity: str = "cumulant") -> int:
        """Return the rows that every entry of a request needs for a quantity."""
        method = self.requests[request].declarations.method
        return max(min_rows(g.pattern, method, quantity) for g in self._groups[request])

    def counts(self, request: int, states: list[Moments]) -> Array:
        """Return the counts (1 or columns, windows) behind a marginal request."""
        return states[self._groups[request][0].part].counts

    def evaluate(
        self,
        request: int,
        moments: list[Central],
        quantity: str = "cumulant",
        block_size: int | None = None,
        out: Array | None = None,
    ) -> Array:
        """Return a quantity (entries, windows); NaN where there are too few rows."""
        variables, _, declarations, _ = self.requests[request]
        if out is None:
            shape = variables.shape[1], moments[0].values.shape[-1]
            out = np.empty(shape, moments[0].values.dtype)
        for group in self._groups[request]:
            values, counts = moments[group.part]
            needed = min_rows(group.pattern, declarations.method, quantity)
            if group.storage == "marginal" and len(counts) > 1:
                counts = counts[group.columns[0]]
            for count, entries, windows in _by_count(counts, len(group.positions)):
                for_all = isinstance(windows, slice)
                table = values if for_all else values[..., windows]
                terms = None
                if count >= needed:
                    terms = formula(
                        group.pattern, declarations.method, quantity, count, block_size
                    )
                width = table.shape[-1] * (terms.width if terms else 1)
                for span in spans(len(entries), max(16, TILE // 2 // width)):
                    chosen = entries[span]
                    result = (
                        self._apply(terms, group, table, chosen) if terms else np.nan
                    )
                    rows = group.positions[chosen]
                    out[rows if for_all else rows[:, None], windows] = result
        return out

    def _apply(
        self, terms: Formula, group: _Group, table: Array, chosen: Array
    ) -> Array:
        result = terms(self._factors(terms.blocks, group, table, chosen))
        if not np.isfinite(result).all():
            # Missing values show in the means, which overflow leaves finite.
            singles = tuple((2 * column,) for column in group.pattern.columns)
            means = np.array(self._factors(singles, group, table, chosen))
            overflowed = np.isfinite(means).all(axis=0) & ~np.isfinite(result)
            if overflowed.any():
                entry = chosen[overflowed.any(axis=1).argmax()]
                raise OutOfRange(sorted(group.columns[:, entry].tolist()))
        return np.asarray(result)

    def _factors(
        self, blocks: tuple[Block, ...], group: _Group, table: Array, chosen: Array
    ) -> Array | list[Array]:
        """Return the values (entries, windows) of each block."""
        layout = self.parts[group.part].layout
        if not blocks:
            return []
        if group.storage == "tensor":
            # All of a tensor's entries have one count, so ``chosen`` is a range.
            key = blocks, int(chosen[0]), len(chosen)
            places = group.kept_places.get(key)
            if places is None:
                columns = group.columns[:, chosen]
                places = np.array([layout.locate(block, columns) for block in blocks])
                group.keep(key, places)
            return table[:, 0].take(places, axis=0)
        places = group.kept_places.get(blocks)
        if places is None:
            places = np.array(
                [layout.locate(b, group.pattern.columns) for b in blocks], int
            )
            group.keep(blocks, places)
        members = group.columns[0, chosen] if group.storage == "marginal" else chosen
        if len(chosen) == table.shape[1] and (members == chosen).all():
            return [table[place] for place in places]
        return table[places[:, None], members]


def _by_count(
    counts: Array, n_entries: int
) -> list[tuple[float, Array, slice | Array]]:
    """Cut (entries, windows) into rectangles with one number of rows each."""
    entries = np.arange(n_entries)
    if (fewest := counts.min()) == counts.max():
        return [(float(fewest), entries, slice(None))]
    if (counts == counts[:1]).all():
        return [
            (float(count), entries, np.flatnonzero(counts[0] == count))
            for count in np.unique(counts[0])
        ]
    return [
        (float(count), np.flatnonzero(of_window == count), np.array([window]))
        for window, of_window in enumerate(counts.T)
        for count in np.unique(of_window)
    ]
