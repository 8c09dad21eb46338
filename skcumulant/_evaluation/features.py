"""Cumulants of several orders as real feature columns: their names and values."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from .._moments.packed import Array, n_multisets
from .._moments.state import Central
from .job import KEPT_ENTRIES, marginal_request
from .patterns import Declarations
from .plan import OutOfRange, Plan, Request, underflows
from .record import Record
from .selection import Entries, Selection

# A standard deviation below this share of the level is the rounding of that level.
_FLAT = 2 * float(np.finfo(np.float64).eps)


def _conjugations(entry: Sequence[int]) -> Iterator[list[int]]:
    """Yield an entry's variables under each conjugation, but not its mirror image."""
    counts = Counter(entry)
    stars = sorted(product(*(range(n + 1) for n in counts.values())), key=sum)
    seen = set()
    for starred in stars:
        seen.add(starred)
        mirror = tuple(n - k for n, k in zip(counts.values(), starred, strict=True))
        if mirror == starred or mirror not in seen:
            yield [
                2 * column + (slot >= n - k)
                for (column, n), k in zip(counts.items(), starred, strict=True)
                for slot in range(n)
            ]


def _is_real(variables: Array) -> Array:
    """Tell which sorted complex entries equal their own conjugate."""
    return (np.sort(variables ^ 1, axis=0) == variables).all(axis=0)


@dataclass(frozen=True)
class Features(Record):
    """The feature columns of one window."""

    n_columns: int
    orders: tuple[int, ...]
    entries: Entries
    zero_mean: tuple[int, ...]
    standardize: bool
    is_complex: bool

    @cached_property
    def count(self) -> int:
        """The number of features, found without listing them."""
        kinds = 1 + self.is_complex
        if self.entries == "all":
            return sum(n_multisets(kinds * self.n_columns, n) for n in self.orders)
        if self.entries == "diagonal":
            return sum(self.n_columns * n_multisets(kinds, n) for n in self.orders)
        return sum(
            int(np.prod([n_multisets(kinds, n) for n in Counter(entry).values()]))
            for entry in {tuple(sorted(entry)) for entry in self.entries}
        )

    @cached_property
    def plan(self) -> Plan:
        """A request for each order; then, to standardise, the means and k2."""
        return (_kept_plan if self.count <= KEPT_ENTRIES else _plan)(replace(self))

    @property
    def min_rows(self) -> int:
        """The rows that a window needs."""
        if not self.zero_mean:
            return max(self.orders)
        return max(map(self.plan.min_rows, range(len(self.plan.requests))))

    def planned_bytes(self, window_copies: int) -> int:
        """Bound the memory of the plan, and of so many windows' moments."""
        return 8 * self.count * (4 * max(self.orders) + 8 + window_copies)

    def names(self, columns: Sequence[str]) -> list[str]:
        """Name the features, given the columns' names."""
        names = []
        for request in self.plan.requests[: len(self.orders)]:
            is_real = _is_real(request.variables) | (not self.is_complex)
            for variables, real in zip(
                request.variables.T.tolist(), is_real, strict=True
            ):
                slots = [str(columns[v // 2]) + "*" * (v % 2) for v in variables]
                if variables[0] // 2 == variables[-1] // 2:
                    slots = [str(columns[variables[0] // 2])]
                stars = sum(v % 2 for v in variables) if self.is_complex else ""
                name = f"c{len(variables)}{stars}({' '.join(slots)})"
                names += [name] if real else [f"{name}.real", f"{name}.imag"]
        return names

    def evaluate(self, moments: list[Central], out: Array) -> None:
        """Write the features of each window into ``out`` (features, windows)."""
        plan, inverse_scale = self.plan, None
        if len(plan.requests) > len(self.orders):
            mean, spread = (plan.evaluate(at, moments) for at in (-2, -1))
            if (is_tiny := underflows(mean, spread.real, max(self.orders))).any():
                raise OutOfRange(
                    np.flatnonzero(is_tiny.any(axis=1)).tolist(), "underflow"
                )
            scale = np.sqrt(spread.real.clip(min=0))
            inverse_scale = np.where(scale <= _FLAT * np.abs(mean), 0, 1 / scale)
        start = 0
        for at, order in enumerate(self.orders):
            variables = plan.requests[at].variables
            target = (
                None if self.is_complex else out[start : start + variables.shape[1]]
            )
            values = plan.evaluate(at, moments, out=target)
            if inverse_scale is not None and order > 2:
                for slot in variables:
                    values *= inverse_scale[slot >> 1]
            if self.is_complex:
                is_kept = np.column_stack(
                    [np.ones(len(values), bool), ~_is_real(variables)]
                )
                values = np.stack([values.real, values.imag], axis=1)[is_kept]
                out[start : start + len(values)] = values
            start += len(values)


def _plan(features: Features) -> Plan:
    declarations = Declarations(features.is_complex, features.zero_mean)
    requests = []
    for order in features.orders:
        entries = features.entries
        if not isinstance(entries, str):
            entries = tuple({tuple(sorted(e)) for e in entries if len(e) == order})
        selection = Selection(features.n_columns, (False,) * order, entries)
        columns = selection.sorted_columns()
        variables = 2 * columns
        if features.is_complex:
            listed = [v for entry in columns.T.tolist() for v in _conjugations(entry)]
            variables = np.array(listed).T
        requests.append(Request(variables, selection.storage, declarations))
    if features.standardize and max(features.orders) > 2:
        requests += [
            marginal_request(features.n_columns, order, is_complex=features.is_complex)
            for order in (1, 2)
        ]
    return Plan(requests, features.n_columns)


_kept_plan = lru_cache(maxsize=8)(_plan)
