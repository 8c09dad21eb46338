"""The saved format: arrays and built-in types, which say what they stand for.

An array of sums is saved with ``columns`` (columns of a group, groups), and with the
``variables`` and ``exponents`` (factors, sums) of each sum. Variable 2c is a group's
column c, and 2c + 1 its conjugate. Loading finds each sum by those, wherever it lies.
The sums of a polyspectrum lie in the order that ``_series/products.py`` defines.
"""

from typing import Any

import numpy as np

from .._engine.accumulator import Accumulator
from .._engine.blocks import Average
from .._engine.plan import cached_plan
from .._engine.run_sums import RunSums
from .._engine.spec import Spec
from .._moments.layout import Part
from .._moments.state import Moments
from .._util.arrays import Array

#: Arrays and built-in types, by name.
Plain = dict[str, Any]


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
        plain = {
            "kind": "accumulator",
            "spec": dict(vars(value.spec)),
            "moments": [*map(_described, value.plan.parts, value.moments)],
        }
        for name in sorted(value.__dataclass_fields__.keys() - {"plan", "moments"}):
            plain[name] = to_plain(getattr(value, name))
        return plain
    if isinstance(value, Average):
        state = value.moments
        part = Average.part(state.sums.shape[1], is_complex=state.layout.is_complex)
        return {"kind": "average", **_described(part, state)}
    if isinstance(value, RunSums):
        return {"kind": "run sums", **vars(value)}
    if isinstance(value, Spec):
        return {"kind": "spec", **vars(value)}
    if isinstance(value, dict):
        return {name: to_plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    return value


def from_plain(plain: Any) -> Any:
    """Undo ``to_plain``."""
    if isinstance(plain, list):
        return [from_plain(item) for item in plain]
    if not isinstance(plain, dict):
        return plain
    fields = {name: from_plain(item) for name, item in plain.items()}
    match fields.pop("kind", None):
        case "accumulator":
            plan = cached_plan(Spec(**fields.pop("spec")))
            saved = fields.pop("moments")
            moments = [_found(part, saved) for part in plan.parts] if saved else []
            return Accumulator(plan, moments, **fields)
        case "average":
            sums = fields["sums"]
            part = Average.part(sums.shape[1], is_complex=np.iscomplexobj(sums))
            return Average(_found(part, [fields]))
        case "run sums":
            return RunSums(**fields)
        case "spec":
            return Spec(**fields)
    return fields
