"""The saved format: arrays and built-in types, which say what they stand for.

An array of sums is saved with ``columns`` (columns of a set, sets), and with the
``variables`` and ``exponents`` (factors, sums) of each sum. Variable 2c is a set's
column c, and 2c + 1 its conjugate. Loading finds each sum by those, wherever it lies.
``spectra.py`` labels the sums of a polyspectrum.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._data.group_labels import GroupLabels
from .._engine.average import Average
from .._engine.formulas.plan import cached_plan
from .._engine.grouping import Grouping
from .._engine.samples.blocks import BlockedSample
from .._engine.samples.groups import Stack
from .._engine.samples.runs import Runs
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._engine.state import CumulantState
from .._moments.layout import Part, find_monomials
from .._moments.state import Moments
from .._util.arrays import Array

#: Arrays and built-in types, by name.
Plain = dict[str, Any]
Saved = TypeVar("Saved")
#: What a file is told whose labels do not cover the sums that are needed.
LACKS_SUMS = "The saved estimator lacks some of its sums. Fit it again."


class _Form(NamedTuple):
    """How the objects of one class are taken apart, and put together again."""

    kind: str
    write: Callable[[Any], Plain]


_forms: dict[type, _Form] = {}
_readers: dict[str, Callable[..., Any]] = {}


def _fields(value: Any) -> Plain:
    return {field.name: getattr(value, field.name) for field in fields(value)}


def saved_as(
    kind: str,
    write: Callable[[Any], Plain] = _fields,
    read: Callable[..., Any] | None = None,
) -> Callable[[type[Saved]], type[Saved]]:
    """Give a class a name in the files. By default its fields are saved as they are."""

    def register(cls: type[Saved]) -> type[Saved]:
        _forms[cls] = _Form(kind, write)
        _readers[kind] = read or cls
        return cls

    return register


def _described(part: Part, state: Moments) -> dict[str, Array]:
    variables, exponents = part.layout.monomials()
    return {
        "columns": part.columns,
        "variables": variables,
        "exponents": exponents,
        "centre": state.centre,
        "sums": state.sums,
    }


def _found(part: Part, saved: list[dict[str, Array]]) -> Moments:
    """Pick a part's sums from those that were saved."""
    for each in saved:
        if np.array_equal(each["columns"], part.columns):
            held = each["variables"], each["exponents"]
            places = find_monomials(part.layout.monomials(), held, len(part.columns))
            if places is not None:
                return Moments(part.layout, each["centre"], each["sums"][places])
    raise ValueError(LACKS_SUMS)


def _write_sample(sample: Sample) -> Plain:
    return {
        "spec": sample.spec,
        "moments": [*map(_described, sample.plan.run_plan.parts, sample.moments)],
        "runs": sample.runs,
        "totals": [*map(_described, sample.plan.parts, sample.totals)],
    }


def _read_sample(
    spec: Spec, moments: list[Plain], runs: Runs, totals: list[Plain]
) -> Sample:
    plan = cached_plan(spec)
    in_runs = [_found(part, moments) for part in plan.run_plan.parts] if moments else []
    pooled = [_found(part, totals) for part in plan.parts] if totals else []
    return Sample(plan, in_runs, runs, pooled)


def _write_average(average: Average) -> Plain:
    state = average.moments
    part = Average.part(state.sums.shape[1], is_complex=state.layout.is_complex)
    return _described(part, state)


def _read_average(**saved: Array) -> Average:
    sums = saved["sums"]
    part = Average.part(sums.shape[1], is_complex=np.iscomplexobj(sums))
    return Average(_found(part, [saved]))


saved_as("sample", _write_sample, _read_sample)(Sample)
saved_as("average", _write_average, _read_average)(Average)
saved_as("runs")(Runs)
saved_as("blocked sample")(BlockedSample)
saved_as("spec")(Spec)
saved_as("cumulants")(CumulantState)
saved_as("stack")(Stack)
saved_as("group labels")(GroupLabels)
saved_as("grouping")(Grouping)


def to_plain(value: Any) -> Any:
    """Return a state, or a dict or list that holds some, in its saved form."""
    if form := _forms.get(type(value)):
        return {"kind": form.kind, **to_plain(form.write(value))}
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
    items = {name: from_plain(item) for name, item in plain.items()}
    kind = items.pop("kind", None)
    return _readers[kind](**items) if kind else items
