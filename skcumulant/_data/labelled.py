"""Put the named dimensions of xarray's objects in the order that ours have."""

import sys
from itertools import product
from math import prod
from typing import Any

import numpy as np

from .._util.messages import AssumptionWarning, warn
from .containers import is_instance

# Names that tell what a dimension is, the surest first.
_TIMES = ("draw", "time", "times")
_RECORDINGS = (
    *("chain", "walker", "epoch", "epochs", "trial", "trials", "case"),
    *("subject", "participant", "session", "recording"),
)
_CHANNELS = (
    *("channel", "channels", "ch_name", "sensor", "parameter", "variable", "station"),
    *("lat", "latitude", "lon", "longitude", "level", "depth", "x", "y", "z"),
)
_COLUMN = "skcumulant column"


def is_labelled(X: Any) -> bool:
    """Tell whether this is any container of xarray's, or ArviZ's own."""
    is_tree = is_instance(X, "xarray", "DataTree")
    return is_xarray(X) or is_tree or is_instance(X, "arviz", "InferenceData")


def is_xarray(X: Any) -> bool:
    """Tell whether this is a DataArray or a Dataset."""
    return is_instance(X, "xarray", "DataArray", "Dataset")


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


def _dims(X: Any) -> tuple[Any, ...]:
    return tuple(max(_variables(X), key=lambda each: each.ndim).dims)


def _named_time(X: Any) -> Any:
    """Return the dimension whose name says that it counts samples, if there is one."""
    time = _first_of(_TIMES, X.dims)
    if "sample" not in X.dims or {"chain", "draw"} <= set(X.dims):
        return time
    lacks_time = time and any(time not in each.dims for each in _variables(X))
    is_epochs = not time and len(X.dims) > 2 and _dims(X)[0] == "sample"
    if _has_stacked_chains(X) or lacks_time or not (time or is_epochs):
        return "sample"
    return time


def time_dim(X: Any) -> Any:
    """Return the dimension that is read as the time."""
    dims = _dims(X) or (None,)
    return _named_time(X) or dims[-1 if len(dims) > 2 else 0]


def _recording_dim(X: Any, time: Any, name: str, *, is_needed: bool) -> Any:
    """Return the dimension of the recordings, and warn if the names leave it open."""
    dims = _dims(X)
    others = [dim for dim in dims if dim != time]
    if time == "sample" and _has_stacked_chains(X):
        return None
    if known := _first_of((*_RECORDINGS, "sample"), others):
        return known
    unknown = [dim for dim in others if dim not in _CHANNELS]
    if is_needed:
        return next(iter(unknown or others), None)
    if len(others) < 2 or not unknown or time != _first_of(_TIMES[1:], dims):
        return None
    is_in_our_order = len(others) == 2 and dims[-1] == time
    if not is_in_our_order or len(unknown) > 1:
        warn(
            f"The names {dims} do not say whether {unknown[0]!r} counts recordings or "
            f"channels of {name}. It is read as "
            f"{'recordings' if is_in_our_order else 'channels'}. To say which, rename "
            "it to 'trial', or stack it with the other channels.",
            AssumptionWarning,
        )
    return unknown[0] if is_in_our_order else None


def _as_columns(variables: list[Any], row_dims: list[Any]) -> Any:
    """Give each element of some variables a column, named as in ``theta[a, b]``."""
    names: list[Any] = []
    columns = []
    for each in variables:
        others = [dim for dim in each.dims if dim not in row_dims]
        places = product(*(each[dim].values for dim in others))
        cells = [", ".join(map(str, place)) for place in places]
        if each.name is not None:
            cells = [
                f"{each.name}[{cell}]" if others else str(each.name) for cell in cells
            ]
        names += cells
        data = each.variable.transpose(*others, *row_dims).data
        columns.append(data.reshape(len(cells), *data.shape[len(others) :]))
    is_named = each.name is not None or any(dim in each.indexes for dim in others)
    joined = np.concatenate(columns) if columns[1:] else columns[0]
    labels = {_COLUMN: names} if is_named else {}
    array = sys.modules["xarray"].DataArray(joined, labels, [_COLUMN, *row_dims])
    return array.transpose(..., _COLUMN)


def _arranged(X: Any, row_dims: list[Any], name: str) -> Any:
    """Return all else side by side, as (rows, columns) or as recordings."""
    variables = _variables(X)
    for each in variables:
        if not set(row_dims) <= set(each.dims):
            raise ValueError(
                f"The variable {each.name!r} of {name} lacks some of the dimensions "
                f"{row_dims}. Drop it, with {name}.drop_vars({each.name!r})."
            )
    is_plain = variables[0] is X and X.ndim == len(row_dims) + 1
    joined = (
        X.transpose(*row_dims, ...) if is_plain else _as_columns(variables, row_dims)
    )
    return joined.transpose(..., row_dims[-1]) if row_dims[1:] else joined


def _by_order(X: Any, name: str) -> Any:
    """Arrange an xarray in which no name says what the time is."""
    if is_instance(X, "xarray", "Dataset"):
        if len(X.data_vars) > 1 or len(X.dims) < 2:
            return _arranged(X, list(_dims(X)), name)
        (X,) = _variables(X)
    if X.ndim != 3:
        return X
    recording = _first_of(_RECORDINGS, X.dims) or X.dims[0]
    first, second = (dim for dim in X.dims if dim != recording)
    return X.transpose(recording, ..., first if second in _CHANNELS else second)


def _needs_arranging(X: Any, name: str) -> bool:
    if not is_instance(X, "xarray", "Dataset"):
        return is_xarray(X) and X.ndim > 1
    if not X.data_vars:
        raise ValueError(f"{name} is a Dataset without variables. Give it one.")
    return True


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
    if not _needs_arranging(X, name):
        return X
    if not (time := _named_time(X)):
        return _by_order(X, name)
    recording = _first_of((*_RECORDINGS, "sample"), set(X.dims) - {time})
    if not recording or _has_stacked_chains(X):
        return _arranged(X, [time], name)
    # The recordings are laid end to end.
    several = _arranged(X, [recording, time], name)
    column = several.dims[1]
    data = several.transpose(recording, time, column).data
    labels = (
        {column: list(several.indexes[column])} if column in several.indexes else {}
    )
    rows = data.reshape(data.shape[0] * data.shape[1], data.shape[2])
    return sys.modules["xarray"].DataArray(rows, labels, ["sample", column])


def recordings_first(X: Any, name: str, *, has_times_in_rows: bool) -> Any:
    """Return an xarray of any kind as (recordings, channels, times), if it is several.

    Dimensions whose names say nothing keep their order. Anything else stays as it is.
    """
    X = _as_dataset(X, name)
    if not _needs_arranging(X, name):
        return X
    X = _whole_chains(X)
    time = _named_time(X)
    if not time or (
        time == "sample" and not has_times_in_rows and not _has_stacked_chains(X)
    ):
        return _by_order(X, name)
    recording = _recording_dim(X, time, name, is_needed=not has_times_in_rows)
    if not has_times_in_rows and is_instance(X, "xarray", "DataArray") and X.ndim == 2:
        return X.transpose(..., time)
    found = _arranged(X, [recording, time] if recording else [time], name)
    return found if recording or has_times_in_rows else found.T.expand_dims("epoch")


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
