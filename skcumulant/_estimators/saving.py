"""The saved format: arrays and built-in types, which say what they stand for.

An array of sums is saved with ``columns`` (columns of a group, groups), and with the
``variables`` and ``exponents`` (factors, sums) of each sum. Variable 2c is a group's
column c, and 2c + 1 its conjugate. Loading finds each sum by those, wherever it lies.
"""

import pkgutil
import sys
from dataclasses import dataclass
from typing import Any, SupportsIndex

import numpy as np

from .._engine.accumulator import Accumulator
from .._engine.blocks import Average
from .._engine.plan import plan_of
from .._engine.spec import Spec
from .._moments.layout import Part
from .._moments.state import Moments
from .._util.arrays import Array

#: Raise this, and add a migration, when any saved attribute changes its meaning.
FORMAT = 2
_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class _PublicClass:
    """Stands for an exported class, and is pickled as its public name."""

    name: str

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self.name}",)

    def __call__(self, *arguments: Any) -> Any:
        return getattr(sys.modules[_PACKAGE], self.name)(*arguments)


class PublicName:
    """Makes a pickle name the class where it is exported, so that modules can move."""

    def _blank_arguments(self) -> tuple[Any, ...]:
        """Return what the constructor needs, before the state is put in."""
        return ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if getattr(sys.modules[_PACKAGE], name, None) is not type(self):
            return super().__reduce_ex__(protocol)
        return _PublicClass(name), self._blank_arguments(), self.__getstate__()


def _described(part: Part, state: Moments) -> dict[str, Array]:
    variables, exponents = part.layout.monomials()
    return {
        "columns": part.columns,
        "variables": variables,
        "exponents": exponents,
        "centre": state.centre,
        "sums": state.sums,
    }


def _fingerprints(variables: Array, exponents: Array, n_variables: int) -> Array:
    """Give each monomial a 64-bit number, however its factors are listed."""
    codes = np.random.default_rng(0).integers(2**64, size=n_variables, dtype=np.uint64)
    return np.asarray(
        sum(codes[v] * e for v, e in zip(variables, exponents, strict=True))
    )


def _found(part: Part, saved: list[dict[str, Array]]) -> Moments:
    """Pick a part's sums from those that were saved."""
    n_variables = 2 * len(part.columns)
    wanted = _fingerprints(*part.layout.monomials(), n_variables)
    for each in saved:
        if np.array_equal(each["columns"], part.columns):
            held = _fingerprints(each["variables"], each["exponents"], n_variables)
            order = held.argsort()
            places = order[held.searchsorted(wanted, sorter=order) % len(held)]
            if (held[places] == wanted).all():
                return Moments(part.layout, each["centre"], each["sums"][places])
    raise ValueError("The saved estimator lacks some of its sums. Fit it again.")


def to_plain(value: Any) -> Any:
    """Return a state, or a dict that holds some, as arrays and built-in types."""
    if isinstance(value, Accumulator):
        moments = [*map(_described, value.plan.parts, value.moments)]
        fields = {
            name: to_plain(getattr(value, name))
            for name in value.__dataclass_fields__.keys() - {"plan", "moments"}
        }
        spec = dict(vars(value.spec))
        return {"kind": "accumulator", "spec": spec, "moments": moments} | dict(
            sorted(fields.items())
        )
    if isinstance(value, Average):
        state = value.moments
        part = Average.part(state.sums.shape[1], is_complex=state.layout.is_complex)
        return {"kind": "average", **_described(part, state)}
    if isinstance(value, Spec):
        return {"kind": "spec", **vars(value)}
    if isinstance(value, dict):
        return {name: to_plain(item) for name, item in value.items()}
    return value


def from_plain(plain: Any) -> Any:
    """Undo ``to_plain``."""
    if not isinstance(plain, dict):
        return plain
    fields = {name: from_plain(item) for name, item in plain.items()}
    match fields.pop("kind", None):
        case "accumulator":
            plan, saved = plan_of(Spec(**fields.pop("spec"))), fields.pop("moments")
            moments = [_found(part, saved) for part in plan.parts] if saved else []
            return Accumulator(plan, moments, **fields)
        case "average":
            sums = fields["sums"]
            part = Average.part(sums.shape[1], is_complex=np.iscomplexobj(sums))
            return Average(_found(part, [fields]))
        case "spec":
            return Spec(**fields)
    return fields
