"""Markov chains in the forms that samplers give them."""

from typing import Any

from .containers import is_instance


def as_chains_or_rows(X: Any) -> Any:
    """Turn an xarray with a chain and a draw dimension into (chains, columns, draws).

    A named series becomes a frame, and keeps its name. Anything else stays as it is.
    """
    if is_instance(X, "pandas", "Series") and isinstance(X.name, str):
        return X.to_frame()
    is_labelled = is_instance(X, "xarray", "DataArray", "Dataset")
    if not (is_labelled and {"chain", "draw"} <= set(X.dims)):
        return X
    if is_instance(X, "xarray", "Dataset"):
        X = X.to_stacked_array("column", ["chain", "draw"])
    others = [name for name in X.dims if name not in ("chain", "draw")]
    if not others:
        X = X.expand_dims("column")
    elif len(others) > 1:
        X = X.stack(column=others)
    return X.transpose("chain", ..., "draw")
