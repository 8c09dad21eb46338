"""From wanted entries to the moments they need, and from those moments to values."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np

from .._moments.box import Box
from .._moments.kernels import TILE
from .._moments.layout import Part
from .._moments.state import Central
from .._moments.tensor import Tensor
from .._util.arrays import Array, spans
from ..algebra._pattern import Pattern
from ..algebra._polynomial import Block
from .evaluator import evaluator, min_rows
from .patterns import group_by_pattern
from .ranges import OutOfRange
from .spec import DOUBLING, Spec

#: An order, or each column's "mean" or "spread" (its unbiased variance).
Key = int | str
#: The least that a listed entry takes, with its sums and its tables.
BYTES_OF_AN_ENTRY = 200
_KEPT_PLACES = 1 << 22
# A plan's tables grow with its entries, so only modest ones outlive a fit.
_KEPT_ENTRIES = 1 << 20


@dataclass(eq=False)
class _Group:
    """The entries of one key that share a pattern."""

    pattern: Pattern
    positions: Array
    columns: Array
    method: str
    storage: str
    part: int = 0
    kept_places: dict[Hashable, Array] = field(default_factory=dict)
    n_kept: int = 0

    def keep(self, key: Hashable, places: Array) -> None:
        """Remember where some factors lie, as long as that takes little memory."""
        if self.n_kept + places.size <= _KEPT_PLACES:
            self.n_kept += places.size
            self.kept_places[key] = places


def _powers(pattern: Pattern, quantity: str | None) -> list[int]:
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


def tensor_of(spec: Spec) -> Tensor | None:
    """Return the layout, if the spec's moments are best kept as one whole tensor."""
    order = max(spec.orders)
    if spec.selection(order).storage != "tensor":
        return None
    squares = spec.variance in DOUBLING
    return Tensor(spec.n_columns, order, spec.is_complex, squares)


class Plan:
    """The parts of sums that serve a spec. Get one from ``plan_of``."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        #: For each key, the variable in each slot of each value: (slots, entries).
        self.variables: dict[Key, Array] = {}
        self._groups: dict[Key, list[_Group]] = {}
        marginal = Spec(spec.n_columns, (1, 2), "diagonal", spec.is_complex)
        for order, key in enumerate(("mean", "spread")[: spec.n_marginals], 1):
            self._add(key, marginal, order)
        # The mean of the blocks' estimates takes nothing from the rows as a whole.
        is_needed = bool(spec.variance_formula or not spec.block_size)
        for order in spec.orders if is_needed else ():
            self._add(order, spec, order)
        if is_needed and (tensor := tensor_of(spec)):
            self.parts = [Part(tensor, np.arange(spec.n_columns)[:, None])]
            for groups in self._groups.values():
                for group in groups:
                    group.storage = "tensor"
        else:
            self.parts = self._boxes()

    def __reduce__(self) -> tuple[Any, tuple[Spec]]:
        """Send the spec to another process, and not the tables."""
        return plan_of, (self.spec,)

    def _add(self, key: Key, spec: Spec, order: int) -> None:
        selection = spec.selection(order)
        self.variables[key] = variables = (
            selection.features(is_complex=spec.is_complex)
            if spec.as_features
            else selection.variables()
        )
        self._groups[key] = [
            _Group(*found, spec.method, selection.storage)
            for found in group_by_pattern(variables, spec)
        ]

    def _boxes(self) -> list[Part]:
        """Give entries on the same columns one box, whatever their orders."""
        everything = np.arange(self.spec.n_columns)[None]
        boxes: dict[tuple[int, bytes], tuple[int, Array, list[list[int]]]] = {}
        for key, groups in self._groups.items():
            quantity = self.spec.variance if isinstance(key, int) else None
            if self.spec.by_entry and self.spec.n_marginals and isinstance(key, int):
                # Like that variance, ``of_slots`` takes each column's square.
                quantity = "gaussian"
            for group in groups:
                is_marginal = group.storage == "marginal"
                covered = everything if is_marginal else group.columns.astype(np.intp)
                group.part, _, powers = boxes.setdefault(
                    (len(covered), covered.tobytes()), (len(boxes), covered, [])
                )
                powers.append(_powers(group.pattern, quantity))
        return [
            Part(Box(tuple(np.max(powers, 0).tolist()), self.spec.is_complex), covered)
            for _, covered, powers in boxes.values()
        ]

    @cached_property
    def n_sums(self) -> int:
        """The number of sums that one window needs."""
        return sum(prod(part.shape) for part in self.parts)

    @cached_property
    def of_block(self) -> "Plan":
        """The plan for the estimate on one block."""
        return plan_of(
            replace(self.spec, block_size=None, variance=None, n_marginals=1)
        )

    @cached_property
    def min_block_size(self) -> int:
        """The rows that one estimate needs."""
        if self.spec.block_size:
            return self.of_block.min_block_size
        if not (self.spec.zero_mean or self.spec.uncorrelated or self.spec.proper):
            return max(self.spec.orders)
        return self._rows_for("cumulant")

    @cached_property
    def min_rows(self) -> int:
        """The rows that the estimate and its variance need."""
        size, variance = self.spec.block_size, self.spec.variance
        if variance == "jackknife":
            return 2 * size if size else self.min_block_size + 1
        needed = self._rows_for(variance) if variance else self.min_block_size
        return needed + -needed % (size or 1)

    def _rows_for(self, quantity: str) -> int:
        return max(
            min_rows(group.pattern, group.method, quantity)
            for order in self.spec.orders
            for group in self._groups[order]
        )

    def evaluate(
        self,
        key: Key,
        moments: list[Central],
        quantity: str = "cumulant",
        out: Array | None = None,
        *,
        declared: bool = True,
    ) -> Array:
        """Return a quantity (entries, windows); NaN where there are too few rows.

        Unless ``declared``, no mean is taken to be zero.
        """
        if out is None:
            shape = self.variables[key].shape[1], moments[0].values.shape[-1]
            out = np.empty(shape, moments[0].values.dtype)
        block_size = None if quantity == "cumulant" else self.spec.block_size
        for group in self._groups[key]:
            table, counts = moments[group.part]
            if group.storage == "marginal" and len(counts) > 1:
                counts = counts[group.columns[0]]
            pattern = group.pattern
            if not declared:
                pattern = replace(pattern, zero_mean=frozenset())
            terms = evaluator(pattern, group.method, quantity, counts, block_size)
            step = max(16, TILE // 2 // (table.shape[-1] * terms.width))
            for span in spans(len(group.positions), step):
                factors = self._factors(terms.blocks, group, table, span)
                out[group.positions[span]] = result = terms.of_entries(span)(factors)
                if not np.isfinite(result).all():
                    needed = min_rows(pattern, group.method, quantity)
                    is_due = counts[span if len(counts) > 1 else slice(None)] >= needed
                    self._check(group, table, span, is_due & ~np.isfinite(result))
        return out

    def of_slots(self, order: int, moments: list[Central]) -> tuple[Array, Array]:
        """Return each slot's mean and variance, from the rows of its own entry.

        Both are (slots, entries, windows).
        """
        variables, values = self.variables[order], moments[0].values
        shape = (*variables.shape, values.shape[-1])
        mean, spread = np.empty(shape, values.dtype), np.empty(shape)
        for group in self._groups[order]:
            table, counts = moments[group.part]
            if group.storage == "marginal" and len(counts) > 1:
                counts = counts[group.columns[0]]
            slots = variables[:, group.positions] >> 1
            for at, column in enumerate(group.columns):
                blocks = (2 * at,), (2 * at, 2 * at + self.spec.is_complex)
                first, second = self._factors(blocks, group, table, slice(None))
                second = second.real * counts / (counts - 1)
                slot, entry = np.nonzero(slots == column)
                places = slot, group.positions[entry]
                mean[places], spread[places] = first[entry], second[entry]
        return mean, spread

    def _check(self, group: _Group, table: Array, span: slice, failed: Array) -> None:
        """Tell overflow from missing values, which unlike it show in the means."""
        singles = tuple((2 * column,) for column in group.pattern.columns)
        means = np.array(self._factors(singles, group, table, span))
        if (overflowed := np.isfinite(means).all(axis=0) & failed).any():
            entry = span.start + overflowed.any(axis=1).argmax()
            raise OutOfRange(sorted(group.columns[:, entry].tolist()))

    def _factors(
        self, blocks: tuple[Block, ...], group: _Group, table: Array, span: slice
    ) -> Array | list[Array]:
        """Return the values (entries, windows) of each block."""
        layout = self.parts[group.part].layout
        if not blocks:
            return []
        is_tensor = group.storage == "tensor"
        key = (blocks, span.start, span.stop) if is_tensor else blocks
        places = group.kept_places.get(key)
        if places is None:
            columns = group.columns[:, span] if is_tensor else group.pattern.columns
            places = np.array([layout.locate(block, columns) for block in blocks], int)
            group.keep(key, places)
        if is_tensor:
            return table[:, 0].take(places, axis=0)
        members = group.columns[0, span]
        if group.storage == "listed":
            return [table[place, span] for place in places]
        if len(members) == table.shape[1] and (members[1:] > members[:-1]).all():
            return [table[place] for place in places]
        return table[places[:, None], members]


_kept_plan = lru_cache(maxsize=16)(Plan)


def plan_of(spec: Spec) -> Plan:
    """Return a spec's plan."""
    count = sum(spec.selection(order).count for order in spec.orders)
    return (_kept_plan if count <= _KEPT_ENTRIES else Plan)(spec)


def planned_bytes(spec: Spec, n_threads: int, n_rows: float = np.inf) -> int:
    """Estimate a fit's memory beyond the input, without listing a tensor's entries."""
    if tensor := tensor_of(spec):
        n_sums, work = tensor.most_sums, 2 * tensor.width * tensor.min_chunk * n_threads
    else:
        plan, work = plan_of(spec), 0
        n_sums = plan.n_sums + (plan.of_block.n_sums if spec.block_size else 0)
    # Copies: one for each thread, and those that a merge or a shift makes.
    total = work + n_sums * (n_threads + 4) * (2 * spec.n_runs if spec.has_runs else 1)
    if spec.block_size:
        # A block is held whole: as it is read, joined to those that wait, and centred.
        total += (
            int(min(spec.block_size, n_rows)) * spec.n_columns * (2 * n_threads + 2)
        )
    for selection in map(spec.selection, spec.orders):
        # The old result stays until the new one is complete.
        total += prod(selection.shape) * (4 if spec.variance else 2)
        total += selection.count * (3 * selection.order + 8)
    return total * (16 if spec.is_complex else 8)
