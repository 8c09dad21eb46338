"""The step from format 1, whose sums came in a fixed order and had no labels."""

import numpy as np

from .._engine.average import Average
from .._engine.formulas.plan import cached_plan
from .._engine.spec import Omission, Spec
from .._moments import packed
from .._moments.layout import Part
from .._moments.power_sums import PowerSums
from .._moments.tensor import Tensor, tensor_monomials
from .._util.arrays import Array
from .plain import Plain


def _sums(part: Part, centre: Array, sums: Array) -> Plain:
    """Label sums by the order that they had, whatever order the kernels have now."""
    layout = part.layout
    if isinstance(layout, Tensor):
        # By the middle atom, then by those before it, then by those after it, falling.
        atoms = packed.multisets(layout.n_atoms, layout.order)
        middle = (layout.order - 1) // 2
        keys = [*-atoms[:middle:-1], *atoms[: middle + 1]]
        variables, exponents = tensor_monomials(
            atoms[:, np.lexsort(keys)], layout.is_complex, layout.squares
        )
    else:
        assert isinstance(layout, PowerSums)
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
    parts = cached_plan(spec).parts
    moments = [
        _sums(p, *arrays) for p, arrays in zip(parts, stream["moments"], strict=False)
    ]
    sizes = np.zeros((1, 0))
    if moments:
        (empty_product,) = np.flatnonzero(~moments[0]["exponents"].any(axis=0))
        sizes = moments[0]["sums"][empty_product].real[
            : None if spec.omission is Omission.BY_COLUMN else 1
        ]
    return {
        "kind": "accumulator",
        "spec": vars(spec),
        "moments": moments,
        "sizes": sizes.copy(),
        "waiting": stream["waiting"],
        "blocks": _average(stream["tally"]),
    }


def _cumulants_state(state: Plain) -> Plain:
    spec = _spec(state["job"])
    return {
        name: _accumulator(spec if name == "X" else spec.undeclared(), stream)
        for name, stream in state["streams"].items()
    }


def _ica_state(state: Plain) -> Plain:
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


def _spectrum_state(state: Plain) -> Plain:
    tail = state["waiting"]
    grid = state["grid"]
    blocks = _average(state["tally"])
    waiting = np.empty((len(tail), 0, len(grid["window"])), tail.dtype)
    return {
        "grid": grid,
        "segments": {"tail": tail, "waiting": waiting, "n_cut": 1 if blocks else 0},
        "spectra": {
            "blocks": blocks,
            "coherence": state["coherence"],
            # Blocks that were accepted did not underflow.
            "peak": 1.0 if blocks else 0.0,
        },
    }


def _features_state(state: Plain) -> Plain:
    features = dict(state["features"])
    needs_spread = features.pop("standardize") and max(features["orders"]) > 2
    spec = Spec(
        **features,
        nan_policy="propagate" if state["allow_nan"] else "raise",
        n_marginals=2 if needs_spread else 0,
        as_features=True,
    )
    kept = {name: state[name] for name in state.keys() - {"features", "allow_nan"}}
    return kept | {"spec": {"kind": "spec", **vars(spec)}}


def to_format_2(attributes: Plain) -> Plain:
    """Return an estimator's attributes, as format 2 saves them."""
    state = attributes["_state"]
    if "job" in state:
        state = _cumulants_state(state)
    elif "tensors" in state:
        state = _ica_state(state)
    elif "grid" in state:
        state = _spectrum_state(state)
    else:
        state = _features_state(state)
    return attributes | {"_state": state}
