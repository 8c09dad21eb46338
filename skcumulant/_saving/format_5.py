"""The step from format 5.

There a sample under a variance formula had no runs, and a wrapper kept some columns'
runs for the checks. Groups had a state of their own. Weights were counts by default,
and the errors did not follow the order of the rows.
"""

from typing import Any

import numpy as np

from .plain import Plain

#: What the parameters whose defaults have changed since then stood at.
OLD_DEFAULTS = {"weights": "counts", "noise": None, "center": "all", "window": "block"}
# The highest power that a column's runs can be asked for.
_HIGHEST = 8


def _no_rows(spec: Plain) -> Plain:
    """Return one run of zeros for each column's powers. Later rows fill the runs."""
    n_columns = spec["n_columns"]
    dtype = complex if spec.get("is_complex") else float
    exponents = np.indices((_HIGHEST + 1,) * 2, np.uint8).reshape(2, -1)
    return {
        "columns": np.arange(n_columns)[None],
        "variables": np.indices(exponents.shape, np.uint8)[0],
        "exponents": exponents,
        "centre": np.zeros((1, n_columns, 1, 1), dtype),
        "sums": np.zeros((exponents.shape[1], n_columns, 1, 1), dtype),
    }


def sample(old: Plain) -> Plain:
    """Return a sample as format 6 saves it."""
    spec = old["spec"]
    runs = dict(old["runs"])
    if runs.pop("is_random"):
        runs["n_unordered"] = np.full(runs["sizes"].shape[1], np.inf)
    variance, block_size = spec.get("variance"), spec.get("block_size")
    is_checked = variance or block_size or spec.get("zero_mean")
    if old["moments"] and is_checked and (variance != "jackknife" or block_size):
        return old | {
            "moments": [_no_rows(spec)],
            "runs": runs,
            "totals": old["moments"],
        }
    return old | {"runs": runs, "totals": []}


def _converted(old: Any) -> Any:
    """Convert whatever a state holds, at any depth."""
    if isinstance(old, list):
        return [_converted(item) for item in old]
    if not isinstance(old, dict):
        return old
    kind = old.get("kind")
    if kind == "sample":
        return sample(old)
    if kind == "monitored sample":
        return _converted(old["sample"])
    new = {
        name: _converted(item) for name, item in old.items() if name != "weight_sums"
    }
    if kind == "cumulants":
        inputs = new.pop("inputs")
        stack = {
            "kind": "stack",
            "members": np.zeros(1, np.intp),
            "sample": inputs["X"],
        }
        return new | {"stacks": [stack], "background": inputs.get("background")}
    if kind == "grouped cumulants":
        return new | {"kind": "cumulants"}
    return new


def _acquisition(old: Plain) -> Plain:
    """Count an average projector as a reference. Custom ones were not told apart."""
    others = tuple(each for each in old["projectors"] if "Average" not in each[0])
    reference = old["reference"].replace("a custom reference", "")
    if len(others) < len(old["projectors"]):
        reference = "the average reference, by a projector"
    return old | {"reference": reference, "projectors": others}


def to_format_6(attributes: Plain) -> Plain:
    """Return an estimator's attributes, as format 6 saves them."""
    attributes = attributes | {"_state": _converted(attributes["_state"])}
    state = attributes["_state"]
    is_cumulants = isinstance(state, dict) and state.get("kind") == "cumulants"
    if is_cumulants and "variance_" in attributes and "n_runs" not in attributes:
        attributes["variance_method_"] = state["spec"]["variance"]
    if isinstance(state, dict) and "halflife" in state:
        state["chosen_size"] = None
        attributes["window_"] = state["window"]
    if "_acquisitions" in attributes:
        attributes["_acquisitions"] = [*map(_acquisition, attributes["_acquisitions"])]
    return attributes
