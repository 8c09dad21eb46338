"""The step from format 2.

That format kept samples of neighbouring rows for the checks, and had no groups, no
channel axis and no model of noise. What cannot be computed from its sums becomes NaN.
"""

from typing import Any

import numpy as np

from .._engine.inference.dependence import Dependence
from .._engine.inference.significance import pvalues
from . import format_3, format_4, format_5
from .plain import Plain, from_plain

_NEW_ICA_SETTINGS = {"lags": 0, "noise": None, "center": "all", "nan_policy": "raise"}


def _without_evidence(plain: Any) -> Any:
    """Keep, of what each accumulator held for the checks, the sums of its weights."""
    if not isinstance(plain, dict):
        return plain
    fields = {name: _without_evidence(item) for name, item in plain.items()}
    if fields.get("kind") == "accumulator":
        evidence = fields.pop("evidence", None) or {}
        fields["weight_sums"] = evidence.get("weights")
    return fields


def _summary(attributes: Plain) -> Plain:
    saved = format_4.sample(format_3.runs(attributes["_state"]["X"]))
    signal = from_plain(format_5.sample(saved))
    with np.errstate(all="ignore"):
        effective_size = Dependence(signal.own_columns(2)).effective_size[:, 0]
    checks = {"by_chains": False, "has_slow_runs": False}
    return attributes | {"effective_size_": effective_size, "_checks": checks}


def _ica(attributes: Plain) -> Plain:
    state = attributes["_state"]
    settings = _NEW_ICA_SETTINGS | state["settings"]
    attributes = attributes | {"_state": state | {"settings": settings, "levels": None}}
    if "mixing_" in attributes:
        mixing = attributes["mixing_"]
        attributes["n_components_"] = mixing.shape[1]
        attributes["mixing_error_"] = np.full(mixing.shape, np.nan)
        attributes.setdefault("n_glitches_", 0)
    return attributes


def _spectrum(attributes: Plain) -> Plain:
    state = attributes["_state"]
    # Only the blocks' estimates were kept, so the stream goes on block by block.
    grid = state["grid"] | {"pools_segments": False}
    nperseg = len(grid["window"])
    channel = {"segments": state["segments"], **state["spectra"]}
    state = {"grid": grid, "nperseg": nperseg, "channels": [channel]}
    attributes = attributes | {"_state": state}
    if "cumulant_" not in attributes:
        return attributes
    attributes["nperseg_"] = nperseg
    cumulant = attributes["cumulant_"]
    skewness = 0.0
    if grid["order"] == 4:
        attributes["spectral_kurtosis_"] = np.full(len(cumulant), np.nan)
        attributes["spectral_kurtosis_error_"] = np.full(len(cumulant), np.nan)
        if np.isrealobj(cumulant):
            skewness = 4 / np.sqrt(grid["block_size"])
    if "pvalue_" not in attributes:
        # A file that came from format 1 has none.
        attributes["pvalue_"] = pvalues(
            cumulant, attributes["variance_"], attributes["n_blocks_"], skewness
        )
    return attributes


def _lagged(attributes: Plain) -> Plain:
    state = attributes["_state"]
    listed = {"lags": [state["lags"]], "sums": [state["sums"]]}
    return attributes | {"_state": state | listed}


def to_format_3(attributes: Plain) -> Plain:
    """Return an estimator's attributes, as format 3 saves them."""
    state = _without_evidence(attributes["_state"])
    attributes = attributes | {"_state": state}
    if "tensors" in state:
        return _ica(attributes)
    if "grid" in state:
        return _spectrum(attributes)
    if "lags" in state:
        return _lagged(attributes)
    # Only a summary has a dict of orders.
    if isinstance(attributes.get("cumulant_"), dict):
        return _summary(attributes)
    return attributes
