"""The step from format 3.

There an accumulator was one record with optional fields, each kind of estimator had a
dict of its own as its state, and the sums of a polyspectrum had no labels.
"""

from typing import Any

import numpy as np

from .._diagnostics.separation import by_cumulants
from .._spectra.block_spectra import coherence_products
from .._spectra.grid import Grid
from .._spectra.kurtosis_law import kurtosis_pvalues
from .._spectra.pooled import sum_layout
from .._spectra.products import Product, is_real
from .._util.parameters import comparable_labels
from .plain import Plain, from_plain

_NO_PROFILE = {
    "spec": {"n_columns": 1, "orders": (1,)},
    "moments": [],
    "sizes": np.zeros((1, 0)),
}


def _spec(old: Plain) -> Plain:
    weights = "importance" if old.get("weights") == "importance" else "counts"
    return old | {"kind": "spec", "weights": weights}


def _chain_starts(old: Plain) -> tuple[int, ...] | None:
    """Return the first run of each chain, unless a run reaches across a chain's end."""
    run_ends = old["sizes"].sum(axis=0).cumsum()
    chain_ends = old["chains"]["sizes"].sum(axis=0).cumsum()
    if not np.isin(chain_ends, run_ends).all():
        return None
    starts = {0, *(run_ends.searchsorted(chain_ends[:-1]) + 1).tolist()}
    return tuple(sorted(starts - {len(run_ends)}))


def _policy(old: Plain) -> Plain:
    if old.get("is_dealt"):
        return {"kind": "dealt"}
    if old.get("chains") and (starts := _chain_starts(old)):
        return {"kind": "by chain", "starts": starts}
    return {"kind": "by squares" if old.get("unit") else "in order"}


def runs(old: Plain) -> Plain:
    """Return the runs of an accumulator, as format 4 saves them."""
    spec = _spec(old["spec"])
    sizes = old["sizes"]
    squares = old.get("squares")
    if squares is None and spec["weights"] == "importance" and old["moments"]:
        # The weights within each run are taken as equal.
        part = old["moments"][0]
        (empty_product,) = np.flatnonzero(~part["exponents"].any(axis=0))
        totals = part["sums"][empty_product].real[: len(sizes)]
        squares = totals**2 / np.maximum(sizes, 1)
    return {
        "kind": "runs",
        "spec": spec,
        "moments": old["moments"],
        "sizes": sizes,
        "squares": sizes if squares is None else squares,
        "unit": np.full((1, 1), old.get("unit") or 1.0),
        "policy": _policy(old),
    }


def _accumulator(old: Plain) -> Plain:
    """Compose an accumulator of its parts."""
    profile = {"kind": "profile", "runs": runs(_NO_PROFILE), "weight_sums": np.zeros(3)}
    if old.get("profile"):
        profile["runs"] = runs(old["profile"])
    if old.get("weight_sums") is not None:
        profile["weight_sums"] = old["weight_sums"]
    blocks = {
        "kind": "block average",
        "waiting": old["waiting"],
        "estimates": old.get("blocks"),
        "means": old.get("block_means"),
    }
    parts = {"runs": runs(old), "blocks": blocks, "profile": profile}
    return {"kind": "accumulator", **parts}


def _accumulators(old: Plain) -> Plain:
    return {name: _accumulator(each) for name, each in old.items()}


def _grouping(keys: Any, is_channel: Any, labels: list[Any]) -> Plain:
    categories: list[Any] = [[] for _ in keys]
    return {
        "kind": "grouping",
        "keys": keys,
        "is_channel": is_channel,
        "labels": {"kind": "group labels", "values": labels, "categories": categories},
    }


def _stack(number: int, accumulators: Plain) -> Plain:
    members = np.array([number], np.intp)
    return {
        "kind": "stack",
        "members": members,
        "accumulators": _accumulators(accumulators),
    }


def _cumulants(attributes: Plain) -> Plain:
    state = dict(attributes["_state"])
    checks = attributes.pop("_checks", {})
    if checks.get("by_chains") and not _chain_starts(state["X"]):
        state["X"] = state["X"]["chains"]
    spec = _spec(state["X"]["spec"])
    return {
        "kind": "cumulants",
        "spec": spec,
        "grouping": _grouping((), np.ones(spec["n_columns"], bool), [None]),
        "stacks": [_stack(0, state)],
    }


def _groups(attributes: Plain) -> Plain:
    state = attributes["_state"]
    attributes.pop("_checks", None)
    return {
        "kind": "cumulants",
        "spec": _spec(state["spec"]),
        "grouping": _grouping(state["group_by"], state["is_channel"], state["labels"]),
        "stacks": [_stack(at, {"X": each}) for at, each in enumerate(state["groups"])],
    }


def _label(grid: Grid, product: Product, cells: Any) -> Plain:
    positions = grid.cells[[factor.axis for factor in product]][:, cells]
    factors = tuple(tuple(factor) for factor in product)
    return {"factors": factors, "bins": grid.band[positions].astype(np.int32)}


def _pooled_sums(grid: Grid, old: Plain) -> Plain:
    """Label the numbers of each run: the levels, and then each product, sorted."""
    stored = sum_layout(grid).stored
    start = 2 * len(grid.used_channels)
    sizes = {
        p: len(each.cells) * (1 if is_real(p) else 2) for p, each in stored.items()
    }
    numbers = np.reshape(old["sums"], (len(old["starts"]), start + sum(sizes.values())))
    levels = numbers[:, :start].copy().view(complex)
    products = []
    for product in sorted(stored):
        sums = numbers[:, start : start + sizes[product]].copy()
        sums = sums if is_real(product) else sums.view(complex)
        products.append(_label(grid, product, stored[product].cells) | {"sums": sums})
        start += sizes[product]
    places = {"starts": old["starts"], "sizes": old["sizes"]}
    return places | {"levels": levels, "products": products}


def _blockwise_sums(grid: Grid, old: Plain, kurtosis: Plain) -> Plain:
    coherence = []
    if np.ndim(old["coherence"]):
        pairs = zip(coherence_products(grid), old["coherence"], strict=True)
        coherence = [_label(grid, each, slice(None)) | {"sums": s} for each, s in pairs]
    names = ("cumulant", "power 0", "power 1", "power 2", "power 3")
    terms = [dict(zip(names, each, strict=True)) for each in kurtosis["sums"]]
    return {
        "cells": grid.band[grid.cells].astype(np.int32),
        "estimates": old["blocks"],
        "coherence": coherence,
        "kurtosis": {
            "starts": kurtosis["starts"],
            "sizes": kurtosis["sizes"],
            "terms": terms,
        },
    }


def _stream(grid: Grid, old: Plain) -> Plain:
    segments = dict(old["segments"])
    n_in_a_row = segments.pop("n_in_a_row", np.inf)
    count = segments["n_cut"] + segments["waiting"].shape[1]
    if 0 < n_in_a_row < np.inf:
        segments |= {"n_epochs": count / n_in_a_row, "n_in_epochs": count}
    saved = old.get("runs") or {"starts": [], "sizes": [], "sums": []}
    is_pooled = grid.pools_segments
    return {
        "segments": {"kind": "segments", **segments},
        "sums": _pooled_sums(grid, saved)
        if is_pooled
        else _blockwise_sums(grid, old, saved),
        "levels": {"kind": "levels", "average": old.get("levels"), "peak": old["peak"]},
    }


def _spectrum(attributes: Plain) -> Plain:
    state = attributes["_state"]
    grid = Grid(**state["grid"])
    streams = [_stream(grid, each) for each in state["channels"]]
    if (kurtosis := attributes.get("spectral_kurtosis_")) is not None:
        cutters = [from_plain(each["segments"]) for each in streams]
        pvalues = [
            kurtosis_pvalues(grid, own, each.count, each.n_in_a_row)
            for own, each in zip(np.atleast_2d(kurtosis), cutters, strict=True)
        ]
        attributes["spectral_kurtosis_pvalue_"] = np.reshape(pvalues, kurtosis.shape)
    return {
        "kind": "spectrum",
        "grid": {"kind": "grid", **state["grid"]},
        "nperseg": state["nperseg"],
        "streams": streams,
        "n_samples": attributes["n_samples_seen_"],
    }


def _lagged(attributes: Plain) -> Plain:
    state = attributes["_state"]
    return {
        "kind": "lagged cumulants",
        "lags": [{"kind": "lags", **each} for each in state["lags"]],
        "channels": _accumulator(state["channels"]),
        "sums": [
            {"kind": "lag sums", "runs": runs(each), "tail": each["waiting"]}
            for each in state["sums"]
        ],
    }


def _findings(attributes: Plain) -> Plain:
    """Judge the sources by their saved shapes. Which rows were glitches is lost."""
    attributes["glitch_rows_"] = np.empty(0, np.intp)
    state = attributes["_state"]
    mixing = attributes["mixing_"]
    gaussians = by_cumulants(
        np.array([attributes["skewness_"], attributes["kurtosis_"]]),
        np.zeros(mixing.shape[1]),
        attributes["n_samples_seen_"],
        state["settings"]["orders"],
        is_complex=state["is_complex"],
    )
    # Only a complete unmixing tells the covariance of the channels.
    root = np.linalg.pinv(attributes["whitening_"])
    is_noisy = state["settings"]["noise"] or state["settings"]["n_components"] == "auto"
    is_complete = is_noisy or state["settings"]["n_components"] is None
    if not is_noisy:
        is_complete = is_complete or mixing.shape[0] == mixing.shape[1]
        root = mixing
    return {
        "kind": "ica findings",
        "is_gaussian": np.isin(range(mixing.shape[1]), gaussians.sources),
        "variances": np.sum(np.abs(root) ** 2, axis=1) * (1 if is_complete else np.nan),
        "root": root if is_complete else None,
        "scales": np.ones(len(mixing)),
        "has_background": False,
    }


def _ica(attributes: Plain) -> Plain:
    state = attributes["_state"]
    tensors = state["tensors"]
    if tensors:
        streams = {name: _accumulators(tensors[name]) for name in ("second", "higher")}
        tensors = {"kind": "tensors", **tensors, **streams}
    settings = state["settings"] | {"seed": 0, "reduction": "variance"}
    return {
        "kind": "ica",
        "options": {"kind": "ica settings", **settings},
        "findings": _findings(attributes) if "mixing_" in attributes else None,
        "is_complex": state["is_complex"],
        "tensors": tensors,
        "levels": state["levels"] and _accumulator(state["levels"]),
    }


def _features(attributes: Plain) -> Plain:
    state = dict(attributes["_state"])
    defaults: dict[str, Any] = {"min_periods": None}
    if "spec" in state:
        state["spec"] = _spec(state["spec"])
    if "extractor" in state:
        state["extractor"] = state["extractor"] | {
            "depth": 1,
            "has_pairs": False,
            "sizes": None,
        }
    if "window" in state:
        is_channel = np.ones(attributes["n_features_in_"], bool)
        defaults |= {
            "group_by": (),
            "is_channel": is_channel,
            "halflife": None,
            "on": (),
        }
    else:
        defaults |= {"is_ragged": False, "modulus": False}
        if names := state.pop("channel_names", None):
            attributes["_column_keys"] = comparable_labels(names)
            attributes["feature_names_in_"] = np.array(names, object)
    return defaults | state


_CONVERTERS = {
    "X": _cumulants,
    "groups": _groups,
    "grid": _spectrum,
    "lags": _lagged,
    "tensors": _ica,
}


def to_format_4(attributes: Plain) -> Plain:
    """Return an estimator's attributes, as format 4 saves them."""
    attributes = dict(attributes)
    known = [_CONVERTERS[key] for key in attributes["_state"] if key in _CONVERTERS]
    (convert,) = known or [_features]
    attributes["_state"] = convert(attributes)
    return attributes
