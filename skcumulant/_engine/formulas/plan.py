"""From wanted entries to the moments they need, and from those moments to values."""

from dataclasses import replace
from functools import cached_property, lru_cache
from math import prod
from typing import Any, cast

import numpy as np

from ..._moments.kernels import TILE
from ..._moments.layout import Part, find_monomials
from ..._moments.power_sums import PowerSums
from ..._moments.state import Central
from ..._moments.tensor import Tensor
from ..._native import compiled, target_for
from ..._util.arrays import Array, ceil_divide, is_finite, spans
from ...algebra._pattern import Pattern
from ...algebra._polynomial import Subset
from ..ranges import OutOfRange
from ..spec import DOUBLING, Spec
from .evaluator import Evaluator, evaluator, min_rows
from .fixed_weights import has_enough_weight, weighted_evaluator
from .pattern_entries import PatternEntries
from .patterns import sort_by_pattern

#: An order, or each column's "mean" or "variance" (the unbiased sample variance).
Key = int | str
#: The least that a listed entry takes, with its sums and its tables.
BYTES_OF_AN_ENTRY = 200
# From so many windows on, the compiled evaluator, which runs along them, is the faster.
_MANY_WINDOWS = 16
# A plan's tables grow with its entries, so only modest ones outlive a fit.
_KEPT_ENTRIES = 1 << 20


def _powers(pattern: Pattern, quantity: str | None) -> list[int]:
    """Return the highest power of each variable that a quantity can need."""
    powers = []
    for variable in range(2 * len(pattern.columns)):
        own = pattern.slots.count(variable)
        conjugate = variable ^ 1 if pattern.is_complex else variable
        # A variance multiplies the estimate by its conjugate.
        doubled = own + pattern.slots.count(conjugate)
        if quantity in DOUBLING:
            own = doubled
        elif quantity == "gaussian":
            own = max(own, min(doubled, 2))
        # Every column's mean is needed, to centre it.
        powers.append(own if variable % 2 else max(own, 1))
    return powers


def whole_tensor(spec: Spec) -> Tensor | None:
    """Return the layout, if the spec's moments are best kept as one whole tensor."""
    order = max(spec.orders)
    if spec.selection(order).storage != "tensor":
        return None
    squares = spec.variance in DOUBLING
    return Tensor(spec.n_columns, order, spec.is_complex, squares)


class Plan:
    """The parts of sums that serve a spec. Get one from ``cached_plan``."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        #: For each key, the variable in each slot of each value: (slots, entries).
        self.variables: dict[Key, Array] = {}
        self._patterns: dict[Key, list[PatternEntries]] = {}
        marginal = Spec(spec.n_columns, (1, 2), "diagonal", spec.is_complex)
        for order, key in enumerate(("mean", "variance")[: spec.n_marginals], 1):
            self._add(key, marginal, order)
        # The mean of the blocks' estimates takes nothing from the rows as a whole.
        is_needed = bool(spec.variance_formula or not spec.block_size)
        for order in spec.orders if is_needed else ():
            self._add(order, spec, order)
        if is_needed and (tensor := whole_tensor(spec)):
            self.parts = [Part(tensor, np.arange(spec.n_columns)[:, None])]
            for patterns in self._patterns.values():
                for entries in patterns:
                    entries.storage = "tensor"
        else:
            self.parts = self._power_sums()

    def __reduce__(self) -> tuple[Any, tuple[Spec]]:
        """Send the spec to another process, and not the tables."""
        return cached_plan, (self.spec,)

    def _add(self, key: Key, spec: Spec, order: int) -> None:
        selection = spec.selection(order)
        self.variables[key] = variables = (
            selection.features(is_complex=spec.is_complex)
            if spec.as_features
            else selection.variables()
        )
        self._patterns[key] = [
            PatternEntries(*found, spec.method, selection.storage)
            for found in sort_by_pattern(variables, spec)
        ]

    def _power_sums(self) -> list[Part]:
        """Give entries on the same columns one part, whatever their orders."""
        everything = np.arange(self.spec.n_columns)[None]
        # For each set of columns: its part's number, those columns, and the powers.
        parts: dict[tuple[int, bytes], tuple[int, Array, list[list[int]]]] = {}
        for key, patterns in self._patterns.items():
            quantity = self.spec.variance if isinstance(key, int) else None
            if key == "variance" and self.spec.variance == "auto":
                # Whether the sizes of the rows cluster is judged by their own variance.
                quantity = "plugin"
            if self.spec.by_entry and self.spec.n_marginals and isinstance(key, int):
                # Like that variance, ``slot_moments`` takes each column's square.
                quantity = "gaussian"
            for entries in patterns:
                is_marginal = entries.storage == "marginal"
                covered = everything if is_marginal else entries.columns.astype(np.intp)
                entries.part, _, powers = parts.setdefault(
                    (len(covered), covered.tobytes()), (len(parts), covered, [])
                )
                powers.append(_powers(entries.pattern, quantity))
        return [
            Part(
                PowerSums(tuple(np.max(powers, 0).tolist()), self.spec.is_complex),
                covered,
            )
            for _, covered, powers in parts.values()
        ]

    @cached_property
    def n_sums(self) -> int:
        """The number of sums that one window needs."""
        return sum(prod(part.shape) for part in self.parts)

    @property
    def power_sums(self) -> PowerSums:
        """The one layout of a plan that has only the cumulants of single columns."""
        (part,) = self.parts
        assert isinstance(part.layout, PowerSums)
        return part.layout

    @cached_property
    def run_plan(self) -> "Plan":
        """The plan for the sums that are kept run by run. It may be this one."""
        spec = self.spec.for_runs()
        return self if spec is self.spec else cached_plan(spec)

    @cached_property
    def run_places(self) -> list[Array] | None:
        """Where the sums of ``run_plan`` lie among these, part by part, if all do."""
        first, *others = wanted = self.run_plan.parts
        layout = self.parts[0].layout
        if isinstance(first.layout, PowerSums) and not others:
            powers = first.layout.powers
            return (
                [layout.own_places(*powers)] if layout.has_own_powers(*powers) else None
            )
        found = [
            find_monomials(
                few.layout.monomials(), all_.layout.monomials(), len(few.columns)
            )
            for few, all_ in zip(wanted, self.parts, strict=True)
        ]
        return cast(list[Array], found)

    @cached_property
    def block_plan(self) -> "Plan":
        """The plan for the estimate on one block."""
        return cached_plan(
            replace(self.spec, block_size=None, variance=None, n_marginals=1)
        )

    @cached_property
    def min_block_size(self) -> int:
        """The rows that one estimate needs."""
        if self.spec.block_size:
            return self.block_plan.min_block_size
        if not (self.spec.zero_mean or self.spec.uncorrelated or self.spec.proper):
            return max(self.spec.orders)
        return self._rows_for("cumulant")

    @cached_property
    def min_rows(self) -> int:
        """The rows that the estimate and its variance need."""
        size = self.spec.block_size
        if self.spec.variance == "jackknife":
            return 2 * size if size else self.min_block_size + 1
        formula = self.spec.variance_formula
        needed = self._rows_for(formula) if formula else self.min_block_size
        return ceil_divide(needed, size) * size if size else needed

    def _rows_for(self, quantity: str) -> int:
        return max(
            min_rows(entries.pattern, entries.method, quantity)
            for order in self.spec.orders
            for entries in self._patterns[order]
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
        """Return a quantity (entries, ..., windows); NaN where there are too few rows.

        Unless ``declared``, no mean is taken to be zero.
        """
        block_size = None if quantity == "cumulant" else self.spec.block_size
        windows = moments[0].values.shape[2:]
        if len(windows) > 1:
            flat = [central.with_one_axis_of_windows() for central in moments]
            values = self.evaluate(key, flat, quantity, declared=declared)
            return values.reshape(len(values), *windows)
        if out is None:
            shape = (self.variables[key].shape[1], *windows)
            out = np.empty(shape, moments[0].values.dtype)
        for entries in self._patterns[key]:
            central = entries.own_rows(moments)
            pattern = entries.pattern
            if not declared:
                pattern = replace(pattern, zero_mean=frozenset())
            if central.shares is None:
                terms = evaluator(
                    pattern, entries.method, quantity, central.counts, block_size
                )
            else:
                terms = weighted_evaluator(pattern, central.counts, central.shares)
            step = max(16, TILE // 2 // (out.shape[-1] * terms.width))
            for span in spans(len(entries.positions), step):
                if not self._write(
                    terms.for_entries(span), entries, central.values, span, out
                ):
                    needed = min_rows(pattern, entries.method, quantity)
                    self._check_overflow(entries, central, span, needed, out)
        return out

    def _write(
        self,
        terms: Evaluator,
        entries: PatternEntries,
        table: Array,
        span: slice,
        out: Array,
    ) -> bool:
        """Write some entries of a pattern to ``out``, and tell if all are finite."""
        positions = entries.positions[span]
        is_long = out.shape[-1] >= _MANY_WINDOWS and bool(terms.subsets)
        is_adjacent = table.strides[-1] == out.strides[-1] == out.itemsize
        if is_long and is_adjacent and (target := target_for(table)):
            places = self._places(terms.subsets, entries, span).reshape(
                len(terms.subsets), -1
            )
            return compiled.evaluate_polynomial(
                target,
                out,
                positions,
                table,
                np.broadcast_to(places, (len(places), len(positions))),
                entries.members[span],
                terms.padded_factors,
                terms.coefficients,
                choices=None if terms.choices is None else terms.choices[:, None],
                first_choice=terms.first_choice,
            )
        factors = self._factors(terms.subsets, entries, table, span)
        is_one_formula = terms.choices is None and isinstance(factors, np.ndarray)
        if not (is_one_formula and (target := target_for(table))):
            out[positions] = result = terms(factors)
            return is_finite(result)
        # With few windows, the kernel runs along the entries too.
        flat = np.reshape(factors, (len(factors), 1, -1))
        result = np.empty(flat.shape[1:])
        places = np.arange(len(flat))[:, None]
        are_finite = compiled.evaluate_polynomial(
            target,
            result,
            places[0],
            flat,
            places,
            places[0],
            terms.padded_factors,
            terms.coefficients,
            choices=None,
            first_choice=0,
        )
        out[positions] = result.reshape(len(positions), -1)
        return are_finite

    def slot_moments(self, order: int, moments: list[Central]) -> tuple[Array, Array]:
        """Return each slot's mean and variance, from the rows of its own entry.

        Both are (slots, entries, windows).
        """
        variables = self.variables[order]
        values = moments[0].values
        shape = (*variables.shape, values.shape[-1])
        mean = np.empty(shape, values.dtype)
        variances = np.empty(shape)
        for entries in self._patterns[order]:
            table, counts, shares = entries.own_rows(moments)
            bessel = counts / (counts - 1) if shares is None else 1 / (2 * shares[0])
            slots = variables[:, entries.positions] >> 1
            for at, column in enumerate(entries.columns):
                conjugate = 2 * at + 1 if self.spec.is_complex else 2 * at
                subsets = (2 * at,), (2 * at, conjugate)
                first, second = self._factors(subsets, entries, table, slice(None))
                second = second.real * bessel
                slot, entry = np.nonzero(slots == column)
                places = slot, entries.positions[entry]
                mean[places] = first[entry]
                variances[places] = second[entry]
        return mean, variances

    def _check_overflow(
        self,
        entries: PatternEntries,
        central: Central,
        span: slice,
        needed: int,
        out: Array,
    ) -> None:
        """Tell overflow from too few rows, and from NaN, which shows in the means."""
        own = span if len(central.counts) > 1 else slice(None)
        if central.shares is None:
            is_due = central.counts[own] >= needed
        else:
            is_due = has_enough_weight(
                needed, central.counts[own], central.shares[:, own]
            )
        has_failed = is_due & ~np.isfinite(out[entries.positions[span]])
        singles = tuple((2 * column,) for column in entries.pattern.columns)
        means = np.array(self._factors(singles, entries, central.values, span))
        has_overflowed = has_failed & np.isfinite(means).all(axis=0)
        if has_overflowed.any():
            entry = span.start + has_overflowed.any(axis=1).argmax()
            raise OutOfRange(sorted(entries.columns[:, entry].tolist()))

    def _places(
        self, subsets: tuple[Subset, ...], entries: PatternEntries, span: slice
    ) -> Array:
        return entries.places(subsets, self.parts[entries.part].layout, span)

    def _factors(
        self,
        subsets: tuple[Subset, ...],
        entries: PatternEntries,
        table: Array,
        span: slice,
    ) -> Array | list[Array]:
        """Return the values (entries, windows) of each subset."""
        if not subsets:
            return []
        places = self._places(subsets, entries, span)
        if entries.storage == "tensor":
            return table[:, 0].take(places, axis=0)
        if entries.is_in_order:
            return [table[place, span] for place in places]
        return table[places[:, None], entries.members[span]]


_kept_plan = lru_cache(maxsize=16)(Plan)


@lru_cache(maxsize=16)
def _n_entries(spec: Spec) -> int:
    return sum(spec.selection(order).count for order in spec.orders)


def cached_plan(spec: Spec) -> Plan:
    """Return a spec's plan."""
    return (_kept_plan if _n_entries(spec) <= _KEPT_ENTRIES else Plan)(spec)
