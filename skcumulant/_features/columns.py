"""Cumulants of several orders as real feature columns: their names and values."""

from collections import Counter
from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._engine.formulas.plan import Plan
from .._engine.formulas.standardised import standardise
from .._engine.ranges import LEAST_POWER, underflows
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
    # A complex column has two variables: itself and its conjugate.
    kinds = 2 if spec.is_complex else 1
    if spec.entries == "all":
        return sum(n_multisets(kinds * spec.n_columns, n) for n in spec.orders)
    if spec.entries == "diagonal":
        return sum(spec.n_columns * n_multisets(kinds, n) for n in spec.orders)
    return sum(
        prod(n_multisets(kinds, n) for n in Counter(entry).values())
        for entry in {tuple(sorted(entry)) for entry in spec.entries}
    )


class Column(NamedTuple):
    """One feature of a window."""

    name: str
    order: int
    channel: str
    #: "real", or of a complex cumulant also "imag" or "modulus".
    part: str

    def description(self, block: int = 0) -> dict[str, Any]:
        """Return the feature's row of a table."""
        parts = {"order": self.order, "channel": self.channel, "scale": 0}
        return parts | {"block": block, "part": self.part}


def list_features(
    plan: Plan, channels: Sequence[str], *, modulus: bool = False
) -> list[Column]:
    """List the features. Names with spaces are quoted, if two would else be alike."""
    found = _listed(plan, [str(each) for each in channels], modulus)
    if len({each.name for each in found}) == len(found):
        return found
    quoted = [repr(str(each)) if " " in str(each) else str(each) for each in channels]
    return _listed(plan, quoted, modulus)


def _listed(plan: Plan, channels: list[str], modulus: bool) -> list[Column]:
    found = []
    is_complex = plan.spec.is_complex
    for order in plan.spec.orders:
        entries = plan.variables[order]
        for entry, is_real in zip(entries.T.tolist(), _is_real(entries), strict=True):
            slots = [channels[v // 2] + ("*" if v % 2 else "") for v in entry]
            if entry[0] // 2 == entry[-1] // 2:
                slots = [channels[entry[0] // 2]]
            n_stars = sum(v % 2 for v in entry) if is_complex else ""
            name = f"c{order}{n_stars}({' '.join(slots)})"
            channel = " ".join(dict.fromkeys(channels[v // 2] for v in entry))
            if is_real or not is_complex:
                found.append(Column(name, order, channel, "real"))
            elif modulus:
                found.append(Column(f"|{name}|", order, channel, "modulus"))
            else:
                found += [
                    Column(f"{name}.{p}", order, channel, p) for p in ("real", "imag")
                ]
    return found


def imaginary_columns(plan: Plan) -> Array:
    """Return the features that are imaginary parts. Each follows its real part."""
    features = list_features(plan, [str(at) for at in range(plan.spec.n_columns)])
    return np.flatnonzero([each.part == "imag" for each in features])


def count_unscaled(plan: Plan) -> int:
    """Return the number of features below order 3, which come first."""
    count = 0
    for order in {1, 2}.intersection(plan.spec.orders):
        variables = plan.variables[order]
        count += variables.shape[1]
        if plan.spec.is_complex:
            count += np.count_nonzero(~_is_real(variables))
    return int(count)


def _divisors(mean: Array, spread: Array, order: int, is_tiny: Array) -> Array:
    """Return variances (..., windows) that are infinite where a window is flat.

    One that is too faint for its powers counts as flat, and is marked in ``is_tiny``.
    """
    spread = spread.real.clip(min=0)
    is_flat = np.sqrt(spread) <= _FLAT * np.abs(mean)
    if (spread < LEAST_POWER ** (2 / order)).any():
        is_faint = underflows(mean, spread, order)
        is_tiny |= is_faint.reshape(-1, len(is_tiny)).any(axis=0)
        is_flat |= is_faint
    spread[is_flat] = np.inf
    return spread


def write_features(plan: Plan, moments: list[Central], out: Array) -> Array:
    """Write the features of each window into ``out`` (features, windows).

    Returns which windows have to be rescaled before they can be standardised.
    """
    spec = plan.spec
    start = 0
    is_tiny = np.zeros(out.shape[1], bool)
    if spec.n_marginals and not spec.by_entry:
        mean, spread = (plan.evaluate(key, moments) for key in ("mean", "variance"))
        spread = _divisors(mean, spread, max(spec.orders), is_tiny)
    for order in spec.orders:
        variables = plan.variables[order]
        slots = variables
        target = None if spec.is_complex else out[start : start + variables.shape[1]]
        values = plan.evaluate(order, moments, out=target)
        if spec.n_marginals and order > 2:
            if spec.by_entry:
                # Each slot is divided by the deviation over its own entry's rows.
                spread = _divisors(*plan.slot_moments(order, moments), order, is_tiny)
                spread = spread.reshape(variables.size, -1)
                slots = 2 * np.arange(variables.size).reshape(variables.shape)
            standardise(values, slots, spread)
        if spec.is_complex:
            # Every entry gives its real part, and its imaginary part unless that is
            # zero.
            is_kept = np.column_stack(
                [np.ones(len(values), bool), ~_is_real(variables)]
            )
            values = np.stack([values.real, values.imag], axis=1)[is_kept]
            out[start : start + len(values)] = values
        start += len(values)
    return is_tiny
