"""Put the named dimensions of xarray's objects in the order that ours have."""

import sys
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .containers import is_instance

# Names that tell what a dimension is, the surest first.
_TIMES = ("draw", "time", "times")
_RECORDINGS = ("chain", "walker", "epoch", "epochs", "trial", "trials", "case")
_CHANNELS = ("channel", "channels", "ch_name", "sensor", "parameter", "variable")
_COLUMN = "skcumulant column"


def is_labelled(X: Any) -> bool:
    """Tell whether this is any container of xarray's, or ArviZ's own."""
    is_xarray = is_instance(X, "xarray", "DataArray", "Dataset", "DataTree")
    return is_xarray or is_instance(X, "arviz", "InferenceData")


def _first_of(names: tuple[str, ...], dims: Any) -> str | None:
    return next((name for name in names if name in dims), None)


def _as_dataset(X: Any, name: str) -> Any:
    """Return the posterior of a sampler's tree, or the tree's own variables."""
    is_tree = is_instance(X, "xarray", "DataTree")
    if not (is_tree or is_instance(X, "arviz", "InferenceData")):
        return X
    groups = list(X.children if is_tree else X.groups())
    if is_tree and X.data_vars:
        return X.to_dataset()
    if "posterior" not in groups:
        raise ValueError(
            f"{name} is a tree with the groups {groups}, and none is 'posterior'. Pass "
            f"one of them, as in {name}[{(groups or ['group'])[0]!r}]."
        )
    return _as_dataset(X["posterior"], name)


def _has_stacked_chains(X: Any) -> bool:
    """Tell whether the dimension ``sample`` holds a sampler's draws, as in ArviZ."""
    if "sample" not in X.dims:
        return False
    if getattr(X.indexes.get("sample"), "nlevels", 1) > 1:
        return True
    return "draw" in X.coords and X["draw"].dims == ("sample",)


def _row_dims(X: Any) -> list[Any]:
    """Return the dimensions that count samples: recordings, if any, and then times."""
    if {"chain", "draw"} <= set(X.dims):
        return ["chain", "draw"]
    time = _first_of((*_TIMES, "sample"), X.dims)
    lacks_time = any(time not in each.dims for each in X.data_vars.values())
    if _has_stacked_chains(X) or ("sample" in X.dims and lacks_time):
        return ["sample"]
    if time is None:
        return list(next(iter(X.data_vars.values())).dims)
    recording = _first_of(_RECORDINGS, X.dims)
    return [recording, time] if recording else [time]


def _as_columns(variable: Any, row_dims: list[Any]) -> Any:
    """Give each element of a variable a column, named as in ``theta[a, b]``."""
    others = [dim for dim in variable.dims if dim not in row_dims]
    places = product(*(variable[dim].values for dim in others))
    cells = [", ".join(map(str, place)) for place in places]
    if variable.name is None:
        names = cells if others else [0]
    else:
        names = [f"{variable.name}[{cell}]" for cell in cells]
        names = names if others else [str(variable.name)]
    data = variable.transpose(*row_dims, *others).data
    data = data.reshape(*data.shape[: len(row_dims)], len(names))
    has_labels = any(dim in variable.indexes for dim in others)
    is_named = variable.name is not None or has_labels
    return sys.modules["xarray"].DataArray(
        data, {_COLUMN: names} if is_named else {}, [*row_dims, _COLUMN]
    )


def _from_dataset(dataset: Any, name: str) -> Any:
    """Return the variables side by side, as (rows, columns) or as recordings."""
    if not dataset.data_vars:
        raise ValueError(f"{name} is a Dataset without variables. Give it one.")
    row_dims = _row_dims(dataset)
    for key, variable in dataset.data_vars.items():
        if not set(row_dims) <= set(variable.dims):
            raise ValueError(
                f"The variable {key!r} of {name} lacks some of the dimensions "
                f"{row_dims}. Drop it, with {name}.drop_vars({key!r})."
            )
    columns = [_as_columns(each, row_dims) for each in dataset.data_vars.values()]
    joined = sys.modules["xarray"].concat(columns, _COLUMN)
    return joined.transpose(..., _COLUMN, row_dims[-1]) if row_dims[1:] else joined


def _stacked_dim(array: Any) -> Any:
    """Return the dimension of samples, if it is not the first as a matter of course."""
    if array.ndim < 2:
        return None
    if _has_stacked_chains(array):
        return "sample"
    first, last = array.dims[0], array.dims[-1]
    is_matrix = array.ndim == 2 and first not in _TIMES
    return last if is_matrix and last in ("sample", "draw") else None


def _whole_chains(X: Any) -> Any:
    """Undo the stacking of chains, unless their draws were picked or shuffled."""
    index = X.indexes.get("sample")
    if index is None or list(index.names) != ["chain", "draw"]:
        return X
    is_complete = len(index) == np.prod(index.remove_unused_levels().levshape)
    if not (is_complete and index.is_monotonic_increasing and index.is_unique):
        return X
    return X.unstack("sample")


def samples_first(X: Any, name: str = "X") -> Any:
    """Return an xarray of any kind with its samples in the rows; all else as it is."""
    X = _as_dataset(X, name)
    if not is_instance(X, "xarray", "DataArray", "Dataset"):
        return X
    if {"chain", "draw"} <= set(X.dims):
        return _end_to_end(recordings_first(X, name, has_times_in_rows=True))
    if is_instance(X, "xarray", "Dataset"):
        return _from_dataset(X, name)
    if X.ndim == 2 and X.dims[0] in _CHANNELS and X.dims[1] in _TIMES:
        return X.T
    if samples := _stacked_dim(X):
        return _with_columns(X, [samples])
    return X


def _end_to_end(chains: Any) -> Any:
    """Turn (chains, columns, draws) into (all draws, columns)."""
    column = chains.dims[1]
    data = chains.transpose("chain", "draw", column).data
    labels = {column: list(chains.indexes[column])} if column in chains.indexes else {}
    rows = data.reshape(data.shape[0] * data.shape[1], data.shape[2])
    return sys.modules["xarray"].DataArray(rows, labels, ["sample", column])


def row_index(X: Any) -> Any:
    """Return the index along the rows of an xarray of any kind, if it has one."""
    X = _as_dataset(X, "X")
    if not is_instance(X, "xarray", "DataArray", "Dataset"):
        return None
    return X.indexes.get(samples_first(X).dims[0])


def _with_columns(array: Any, row_dims: list[Any]) -> Any:
    """Make one last dimension of all the others."""
    if array.ndim == len(row_dims) + 1:
        return array.transpose(*row_dims, ...)
    return _as_columns(array, row_dims)


def recordings_first(X: Any, name: str, *, has_times_in_rows: bool) -> Any:
    """Return an xarray of any kind as (recordings, channels, times), if it is several.

    Dimensions whose names say nothing keep their order. Anything else stays as it is.
    """
    X = _as_dataset(X, name)
    if not is_instance(X, "xarray", "DataArray", "Dataset"):
        return X
    X = _whole_chains(X)
    if is_instance(X, "xarray", "Dataset"):
        return _from_dataset(X, name)
    if {"chain", "draw"} <= set(X.dims) and (has_times_in_rows or X.ndim > 2):
        return _with_columns(X, ["chain", "draw"]).transpose("chain", ..., "draw")
    if X.ndim != 3 or _stacked_dim(X):
        return samples_first(X, name) if has_times_in_rows else X
    recording = _first_of(_RECORDINGS, X.dims) or X.dims[0]
    others = [dim for dim in X.dims if dim != recording]
    time = _first_of(_TIMES, others)
    if time is None:
        time = others[0] if others[1] in _CHANNELS else others[1]
    return X.transpose(recording, ..., time)


def has_times_first(array: Any) -> bool:
    """Tell whether the names of one recording's dimensions say (times, channels)."""
    first, second = array.dims
    return first in (*_TIMES, "sample") or second in _CHANNELS


def with_values(X: Any, values: Any) -> Any:
    """Return a copy of X with values in the layout that ``recordings_first`` gave."""
    if is_instance(X, "xarray", "DataTree"):
        tree = X.copy()
        node = tree if X.data_vars else tree["posterior"]
        node.dataset = with_values(node.to_dataset(), values)
        return tree
    if is_instance(X, "arviz", "InferenceData"):
        groups = X.copy()
        groups.posterior = with_values(X.posterior, values)
        return groups
    if (whole := _whole_chains(X)) is not X:
        stacked = with_values(whole, values).stack(sample=("chain", "draw"))
        return _holding(X, _variables(stacked))
    ordered = recordings_first(X, "X", has_times_in_rows=True).copy(data=values)
    if _COLUMN not in ordered.dims:
        return _holding(X, [ordered])
    return _holding(X, _as_variables(ordered.transpose(..., _COLUMN), _variables(X)))


def _variables(X: Any) -> list[Any]:
    return [X] if is_instance(X, "xarray", "DataArray") else list(X.data_vars.values())


def _as_variables(columns: Any, originals: list[Any]) -> list[Any]:
    """Undo ``_as_columns`` for some variables that stand side by side."""
    *row_dims, _ = columns.dims
    variables = []
    first = 0
    for original in originals:
        ordered = original.transpose(*row_dims, ...)
        stop = first + prod(ordered.shape[len(row_dims) :])
        own = columns.data[..., first:stop].reshape(ordered.shape)
        variables.append(ordered.copy(data=own))
        first = stop
    return variables


def _holding(X: Any, variables: list[Any]) -> Any:
    """Return a copy of X with new variables, whose dimensions may have any order."""
    pairs = zip(variables, _variables(X), strict=True)
    data = [new.transpose(*old.dims).data for new, old in pairs]
    if is_instance(X, "xarray", "DataArray"):
        return X.copy(data=data[0])
    return X.copy(data=dict(zip(X.data_vars, data, strict=True)))
