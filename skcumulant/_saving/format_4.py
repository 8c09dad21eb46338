"""The step from format 4.

There an accumulator had every part, even if empty. Groups lay side by side as further
columns, and the rule by which rows went into runs was saved with them.
"""

from typing import Any

import numpy as np

from .._util.arrays import Array
from .plain import Plain


def sample(old: Plain, n_groups: int = 1, spec: Plain | None = None) -> Plain:
    """Give runs an axis of groups, out of their columns. ``spec`` is one group's."""

    def by_group(array: Array) -> Array:
        """Turn (..., groups * sets or 1, runs) into (..., sets or 1, groups, runs)."""
        *others, n_sets, n_runs = array.shape
        if n_sets == 1:
            return array[..., None, :].repeat(n_groups, axis=-2)
        in_groups = array.reshape(*others, n_groups, n_sets // n_groups, n_runs)
        return np.ascontiguousarray(in_groups.swapaxes(-2, -3))

    moments = [
        part
        | {
            "columns": part["columns"][:, : part["columns"].shape[1] // n_groups],
            "centre": by_group(part["centre"]),
            "sums": by_group(part["sums"]),
        }
        for part in old["moments"]
    ]
    spec = spec or old["spec"]
    sizes = by_group(old["sizes"])
    is_by_column = spec.get("nan_policy") == "omit" and spec["entries"] == "diagonal"
    kept = slice(None if is_by_column else 1)
    has_importance = spec["weights"] == "importance" and bool(moments)
    runs = {
        "kind": "runs",
        "sizes": sizes[kept],
        "is_random": old["policy"]["kind"] == "dealt",
        "chain_starts": tuple(old["policy"].get("starts", ())),
        "squares": by_group(old["squares"])[kept] if has_importance else None,
        "units": by_group(old["unit"])[0, :, 0] if has_importance else None,
    }
    return {"kind": "sample", "spec": spec, "moments": moments, "runs": runs}


def _monitored(old: Plain) -> Plain:
    own = sample(old["runs"])
    if own["spec"].get("block_size"):
        blocks = old["blocks"]
        own = {
            "kind": "blocked sample",
            "sample": own,
            "remainder": blocks["waiting"],
            "estimates": blocks["estimates"],
            "means": blocks["means"],
        }
    profile = old["profile"]
    return {
        "kind": "monitored sample",
        "sample": own,
        "diagnostic_sums": sample(profile["runs"])
        if profile["runs"]["moments"]
        else None,
        "weight_sums": _weight_sums(profile["weight_sums"], 1),
    }


def _weight_sums(sums: Array, n_groups: int) -> Plain | None:
    if n_groups > 1 or not sums.any():
        return None
    total, squares, n_fractions = sums[:, None]
    fields = {"total": total, "squares": squares, "n_fractions": n_fractions}
    return {"kind": "weight sums", **fields}


def _stack(old: Plain, spec: Plain) -> Plain:
    accumulator = old["accumulators"]["X"]
    n_groups = len(old["members"])
    return {
        "kind": "stack",
        "members": old["members"],
        "sample": sample(accumulator["runs"], n_groups, spec),
        "weight_sums": _weight_sums(accumulator["profile"]["weight_sums"], n_groups),
    }


def _cumulants(old: Plain) -> Plain:
    spec = old["spec"]
    if not old["grouping"]["keys"]:
        accumulators = old["stacks"][0]["accumulators"] if old["stacks"] else {}
        inputs = {name: _monitored(each) for name, each in accumulators.items()}
        return {"kind": "cumulants", "spec": spec, "inputs": inputs}
    stacks = [_stack(each, spec) for each in old["stacks"]]
    return old | {"kind": "grouped cumulants", "stacks": stacks}


def _converted(old: Any) -> Any:
    """Convert whatever a state holds, at any depth."""
    if isinstance(old, list):
        return [_converted(item) for item in old]
    if not isinstance(old, dict):
        return old
    kind = old.get("kind")
    if kind == "cumulants":
        return _cumulants(old)
    if kind == "accumulator":
        return sample(old["runs"])
    if kind == "lag sums":
        return {"kind": kind, "sample": sample(old["runs"]), "tail": old["tail"]}
    return {name: _converted(item) for name, item in old.items()}


def to_format_5(attributes: Plain) -> Plain:
    """Return an estimator's attributes, as format 5 saves them."""
    state = _converted(attributes["_state"])
    if isinstance(state, dict) and state.get("kind") == "ica" and state.get("findings"):
        # There was one model of noise, and counting always used it.
        options = state["options"]
        is_noisy = options["noise"] is not None or options["n_components"] == "auto"
        model = "cumulants" if is_noisy else None
        state["findings"] |= {"noise_model": model, "density": None}
        attributes = attributes | {"noise_model_": model}
    return attributes | {"_state": state}
