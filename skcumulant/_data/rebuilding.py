"""Put new values of the same channels into the container that the old ones came in."""

import json
import sys
from typing import Any

import numpy as np

from .._util.arrays import Array
from . import mne_objects
from .containers import is_arrow, is_frame, is_instance
from .labelled import has_times_first, is_labelled, with_values
from .recordings import count_axes, has_channels_in_columns, header


def like(X: Any, values: Any, channels: list[str] | None) -> Any:
    """Return a copy of X that holds values in the layout in which X was read.

    ``channels`` are those that were read of MNE's objects.
    """
    if mne_objects.is_mne(X):
        return _like_mne(X, values if mne_objects.is_epochs(X) else values.T, channels)
    if is_labelled(X):
        return with_values(X, values)
    if isinstance(X, list | tuple) and count_axes(X) > 2:
        recordings = iter(values)
        return type(X)(_like_item(each, recordings, channels) for each in X)
    if is_instance(X, "dask.dataframe", "DataFrame"):
        return values.to_dask_dataframe(columns=list(X.columns), index=X.index)
    if is_instance(X, "pandas", "DataFrame"):
        return type(X)(values, X.index, X.columns)
    if not is_frame(X):
        return values
    columns = dict(zip(header(X), values.T, strict=True))
    if not is_arrow(X):
        return type(X)(columns)
    kept = {name: columns.get(name, X[name]) for name in X.column_names}
    # Of pandas' notes, only those on the index still hold.
    notes = X.schema.pandas_metadata
    if notes:
        notes["columns"] = [
            each for each in notes["columns"] if each["field_name"] not in columns
        ]
    return type(X).from_pydict(kept, metadata=notes and {"pandas": json.dumps(notes)})


def _like_item(item: Any, recordings: Any, channels: list[str] | None) -> Any:
    """Rebuild one element of a list, from the next (channels, times)."""
    if mne_objects.is_epochs(item):
        return like(item, np.array([next(recordings) for _ in item]), channels)
    values = next(recordings)
    if is_instance(item, "xarray", "DataArray"):
        return item.copy(data=values.T if has_times_first(item) else values)
    is_by_rows = mne_objects.is_mne(item) or is_instance(item, "xarray", "Dataset")
    is_by_rows = is_by_rows or (is_frame(item) and has_channels_in_columns(item))
    return like(item, values.T if is_by_rows else values, channels)


def _like_mne(X: Any, values: Array, channels: list[str] | None) -> Any:
    names = mne_objects.channels_to_read(X, "X", channels)
    picks = np.array([X.ch_names.index(name) for name in names])
    new = X.copy()
    with sys.modules["mne"].use_log_level("warning"):
        if not new.preload:
            new.load_data()
        if mne_objects.is_epochs(X):
            new.get_data(copy=False)[:, picks] = values
        elif mne_objects.is_raw(X):
            new[picks, :] = values
        else:
            new.data[picks] = values
    return new
