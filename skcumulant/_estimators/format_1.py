"""Rewrite the states of format 1, whose sums came in a fixed order, in format 2."""

from typing import Any

import numpy as np

from .._engine.blocks import Average
from .._engine.plan import plan_of
from .._engine.spec import Spec
from .._moments import packed
from .._moments.box import Box
from .._moments.layout import Part
from .._moments.tensor import Tensor, monomials_of
from .._util.arrays import Array

Plain = dict[str, Any]


def _sums(part: Part, centre: Array, sums: Array) -> Plain:
    """Label sums by the order that they had, whatever order the kernels have now."""
    layout = part.layout
    if isinstance(layout, Tensor):
        # By the middle atom, then by those before it, then by those after it, falling.
        atoms, middle = (
            packed.multisets(layout.n_atoms, layout.order),
            (layout.order - 1) // 2,
        )
        keys = [*-atoms[:middle:-1], *atoms[: middle + 1]]
        variables, exponents = monomials_of(
            atoms[:, np.lexsort(keys)], layout.is_complex, layout.squares
        )
    else:
        assert isinstance(layout, Box)
        exponents = np.array([*np.ndindex(*np.add(layout.powers, 1))], np.uint8).T
        variables = np.indices(exponents.shape)[0]
    labels = {"columns": part.columns, "variables": variables, "exponents": exponents}
    return labels | {"centre": centre, "sums": sums}


def _average(tally: tuple[Array, Array] | None) -> Plain | None:
    if not tally:
        return None
    part = Average.part(tally[1].shape[1], is_complex=np.iscomplexobj(tally[1]))
    return {"kind": "average", **_sums(part, *tally)}


def _spec(job: Plain, lowest_order: int | None = None) -> Spec:
    order = len(job["conjugate"])
    fields: Plain = job | {"orders": tuple(range(lowest_order or order, order + 1))}
    if lowest_order or not job["is_complex"]:
        fields["conjugate"] = None
    return Spec(**fields)


def _accumulator(spec: Spec, stream: Plain) -> Plain:
    parts = plan_of(spec).parts
    moments = [
        _sums(p, *arrays) for p, arrays in zip(parts, stream["moments"], strict=False)
    ]
    sizes = np.zeros((1, 0))
    if moments:
        (empty_product,) = np.flatnonzero(~moments[0]["exponents"].any(axis=0))
        sizes = moments[0]["sums"][empty_product].real[: None if spec.omit == () else 1]
    return {
        "kind": "accumulator",
        "spec": vars(spec),
        "moments": moments,
        "sizes": sizes.copy(),
        "waiting": stream["waiting"],
        "blocks": _average(stream["tally"]),
    }


def _of_cumulants(state: Plain) -> Plain:
    spec = _spec(state["job"])
    return {
        name: _accumulator(spec if name == "X" else spec.undeclared(), stream)
        for name, stream in state["streams"].items()
    }


def _of_ica(state: Plain) -> Plain:
    if not (tensors := state["tensors"]):
        return state
    streams = {
        field: {
            name: _accumulator(_spec(job, lowest_order=2), stream)
            for name, (job, stream) in tensors[field].items()
        }
        for field in ("second", "higher")
    }
    return state | {"tensors": tensors | streams}


def _of_spectrum(state: Plain) -> Plain:
    tail, grid, blocks = state["waiting"], state["grid"], _average(state["tally"])
    waiting = np.empty((len(tail), 0, len(grid["window"])), tail.dtype)
    return {
        "grid": grid,
        "segments": {"tail": tail, "waiting": waiting, "n_cut": int(bool(blocks))},
        "spectra": {
            "blocks": blocks,
            "coherence": state["coherence"],
            "peak": float(bool(blocks)),
        },
    }


def _of_features(state: Plain) -> Plain:
    features = dict(state["features"])
    standardize = features.pop("standardize")
    spec = Spec(
        **features,
        nan_policy="propagate" if state["allow_nan"] else "raise",
        n_marginals=2 * (standardize and max(features["orders"]) > 2),
        as_features=True,
    )
    kept = {name: state[name] for name in state.keys() - {"features", "allow_nan"}}
    return kept | {"spec": {"kind": "spec", **vars(spec)}}


def migrated(state: Plain) -> Plain:
    """Return the private state of any estimator of format 1, as format 2 saves it."""
    ways = {"job": _of_cumulants, "tensors": _of_ica, "grid": _of_spectrum}
    return next((ways[key] for key in ways if key in state), _of_features)(state)
