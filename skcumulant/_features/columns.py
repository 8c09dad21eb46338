"""Cumulants of several orders as real feature columns: their names and values."""

from collections import Counter
from collections.abc import Sequence
from math import prod

import numpy as np

from .._engine.derived import standardise
from .._engine.plan import Plan
from .._engine.ranges import check_underflow
from .._engine.spec import Spec
from .._moments.packed import n_multisets
from .._moments.state import Central
from .._util.arrays import Array

# A standard deviation below this share of the level is the rounding of that level.
_FLAT = 2 * float(np.finfo(np.float64).eps)


def _is_real(variables: Array) -> Array:
    """Tell which sorted complex entries equal their own conjugate."""
    return (np.sort(variables ^ 1, axis=0) == variables).all(axis=0)


def count_features(spec: Spec) -> int:
    """Return the number of features, without listing them."""
    kinds = 1 + spec.is_complex
    if spec.entries == "all":
        return sum(n_multisets(kinds * spec.n_columns, n) for n in spec.orders)
    if spec.entries == "diagonal":
        return sum(spec.n_columns * n_multisets(kinds, n) for n in spec.orders)
    return sum(
        prod(n_multisets(kinds, n) for n in Counter(entry).values())
        for entry in {tuple(sorted(entry)) for entry in spec.entries}
    )


def name_features(plan: Plan, columns: Sequence[str]) -> list[str]:
    """Name the features, given the columns' names."""
    names, is_complex = [], plan.spec.is_complex
    for order in plan.spec.orders:
        entries = plan.variables[order]
        is_real = _is_real(entries) | (not is_complex)
        for variables, real in zip(entries.T.tolist(), is_real, strict=True):
            slots = [str(columns[v // 2]) + "*" * (v % 2) for v in variables]
            if variables[0] // 2 == variables[-1] // 2:
                slots = [str(columns[variables[0] // 2])]
            stars = sum(v % 2 for v in variables) if is_complex else ""
            name = f"c{order}{stars}({' '.join(slots)})"
            names += [name] if real else [f"{name}.real", f"{name}.imag"]
    return names


def write_features(plan: Plan, moments: list[Central], out: Array) -> None:
    """Write the features of each window into ``out`` (features, windows)."""
    spec, start = plan.spec, 0
    if spec.n_marginals:
        mean, spread = (plan.evaluate(key, moments) for key in ("mean", "spread"))
        spread = spread.real.clip(min=0)
        check_underflow(mean, spread, max(spec.orders))
        spread[np.sqrt(spread) <= _FLAT * np.abs(mean)] = np.inf
    for order in spec.orders:
        variables = plan.variables[order]
        target = None if spec.is_complex else out[start : start + variables.shape[1]]
        values = plan.evaluate(order, moments, out=target)
        if spec.n_marginals and order > 2:
            standardise(values, variables, spread)
        if spec.is_complex:
            is_kept = np.column_stack(
                [np.ones(len(values), bool), ~_is_real(variables)]
            )
            values = np.stack([values.real, values.imag], axis=1)[is_kept]
            out[start : start + len(values)] = values
        start += len(values)
