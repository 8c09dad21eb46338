"""From the moments of derived signals to features that a linear model can use.

A feature that rounding alone decides is exactly 0. Otherwise a scaler would inflate it
to the size of the others, and it would change with the type of the input.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._engine.formulas.plan import Plan, cached_plan
from ..._engine.spec import Spec
from ..._moments.layout import Scratch
from ..._moments.state import Moments
from ..._moments.windows import cut_moments, pair_moments
from ..._native import compiled, target_for
from ..._util.arrays import Array
from ..._util.cuts import Cuts
from .signals import JOINT_POWERS

#: The rounding of a value that was once a float32, or a text of 7 digits, as a share of
#: its size. It holds for a second difference too.
ROUNDING = 1e-6


class Estimates(NamedTuple):
    """Cumulants (entries, windows) by order. Where rows are too few, they are 0."""

    values: dict[int, Array]
    counts: Array
    #: The windows that were gathered under each key.
    places: dict[Any, slice]


@dataclass(eq=False)
class ShapeMeter:
    """Keeps the moments of many signals' windows, to evaluate them all at once."""

    plan: Plan
    scratch: Scratch
    omit: bool
    _states: dict[Any, Moments] = field(default_factory=dict)

    @classmethod
    def for_single(
        cls, orders: tuple[int, ...], scratch: Scratch, *, omit: bool
    ) -> "ShapeMeter":
        """Return one for the cumulants of single signals."""
        spec = Spec(1, tuple(sorted({1, 2, *orders})), "diagonal", n_marginals=0)
        return cls(cached_plan(spec), scratch, omit)

    @classmethod
    def for_pairs(cls, scratch: Scratch, *, omit: bool) -> "ShapeMeter":
        """Return one for the joint cumulants of two signals."""
        return cls(cached_plan(Spec(2, (2, 3, 4), n_marginals=0)), scratch, omit)

    def add(self, key: Any, signals: list[Array], cuts: Cuts) -> None:
        """Gather some windows of one or two signals (series, times)."""
        parts = self.plan.parts
        if len(signals) == 1:
            (state,) = cut_moments(
                parts, signals[0][None], cuts, self.scratch, omit=self.omit
            )
        else:
            first, second = signals
            state = pair_moments(
                parts[0], first, second, cuts, self.scratch, omit=self.omit
            )
        self._states[key] = state

    def estimates(self) -> Estimates:
        """Evaluate all that was gathered."""
        states = list(self._states.values())
        stops = np.cumsum([each.sums.shape[-1] for each in states]).tolist()
        centres = np.concatenate([each.centre for each in states], axis=-1)
        sums = np.concatenate([each.sums for each in states], axis=-1)
        central = Moments(states[0].layout, centres, sums).central()
        counts = central.counts.astype(np.int64)
        moments = [central._replace(counts=counts)]
        values = {n: self.plan.evaluate(n, moments) for n in self.plan.spec.orders}
        for order, each in values.items():
            np.copyto(each, 0, where=counts < order)
        places = dict(zip(self._states, map(slice, [0, *stops], stops), strict=False))
        return Estimates(values, counts[0], places)


def take_arcsinh(values: Array) -> None:
    """Replace values (lines, times) by their ``arcsinh``.

    Without AVX-512, NumPy's takes one number at a time.
    """
    if target := target_for(values):
        compiled.take_arcsinh(target, values)
    else:
        np.arcsinh(values, out=values)


def _deviations(variances: Array, rounding: Array) -> tuple[Array, Array]:
    """Return standard deviations and their inverses. Both are 0 in a flat window."""
    deviations = np.sqrt(np.maximum(variances, 0))
    is_flat = deviations <= rounding
    deviations[is_flat] = 0
    return deviations, 1 / np.where(is_flat, np.inf, deviations)


def _resolved(values: Array, rounding: Array) -> Array:
    np.copyto(values, 0, where=np.abs(values) <= rounding)
    return values


def own_shapes(found: Estimates, rounding: Array) -> dict[int, Array]:
    """Return each window's deviation, and ``arcsinh`` of its standardised cumulants."""
    deviations, inverse = _deviations(found.values[2][0], rounding)
    shapes = {2: deviations}
    for order in found.values.keys() - {1, 2}:
        values = found.values[order][0]
        for _ in range(order):
            values *= inverse
        shapes[order] = _resolved(values, rounding * inverse)
        take_arcsinh(shapes[order][None])
    return shapes


def joint_shapes(found: Estimates, plan: Plan, rounding: Array) -> Array:
    """Return the correlation, and the other standardised ``JOINT_POWERS`` likewise.

    ``rounding`` is that of each signal, (2, windows).
    """

    def cumulant(n_first: int, n_second: int) -> Array:
        order = n_first + n_second
        of_second = np.count_nonzero(plan.variables[order], axis=0)
        return found.values[order][of_second.tolist().index(n_second)]

    _, inverses = _deviations(np.array([cumulant(2, 0), cumulant(0, 2)]), rounding)
    blur = np.sum(rounding * inverses, axis=0)
    shapes = np.array([cumulant(*powers) for powers in JOINT_POWERS])
    for values, powers in zip(shapes, JOINT_POWERS, strict=True):
        for inverse in [inverses[0]] * powers[0] + [inverses[1]] * powers[1]:
            values *= inverse
    _resolved(shapes, blur)
    take_arcsinh(shapes[1:])
    return shapes


def without_rounding(means: Array, deviations: Array) -> Array:
    """Return means that are 0 where they are only the rounding of the values."""
    return np.where(np.abs(means) <= ROUNDING * deviations, 0, means)
