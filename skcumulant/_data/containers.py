"""Make a table of an array or a data frame, without converting it whole."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._util.arrays import Array
from .._util.messages import Labels, warn
from .columns import (
    as_numbers,
    check_integer_columns,
    check_integers,
    looks_numeric,
    refuse,
)
from .row_labels import labels_of_rows
from .stored import StoredRows
from .table import Reader, Table, describe_column


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Check for a class of an optional package, without importing it."""
    loaded = sys.modules.get(module)
    if loaded is None or type(value) is np.ndarray:
        return False
    return any(isinstance(value, getattr(loaded, name, ())) for name in classes)


def is_dask(X: Any) -> bool:
    """Tell whether this is a Dask array, frame or series."""
    return is_instance(X, "dask.array", "Array") or is_instance(
        X, "dask.dataframe", "DataFrame", "Series"
    )


def is_stored(X: Any) -> bool:
    """Tell whether this is an array of numbers in an HDF5 file or a Zarr store."""
    is_dataset = is_instance(X, "h5py", "Dataset") or is_instance(X, "zarr", "Array")
    return is_dataset and bool(X.shape) and X.dtype.kind in "biufc"


def unwrapped(X: Any) -> Any:
    """Return the array inside an xarray, which may be lazy, and anything else as is."""
    return X.data if is_instance(X, "xarray", "DataArray") else X


def coordinates(X: Any) -> list[Any] | None:
    """Return the labels along the columns of an xarray, if it has any."""
    if not is_instance(X, "xarray", "DataArray") or X.ndim < 2:
        return None
    return list(X.indexes[X.dims[1]]) if X.dims[1] in X.indexes else None


def is_arrow(X: Any) -> bool:
    """Tell whether this is a table of Arrow's."""
    return is_instance(X, "pyarrow", "Table", "RecordBatch")


def index_columns(table: Any) -> list[str]:
    """Return the columns of Arrow's table that were the index of a pandas frame."""
    noted = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return [name for name in noted if name in table.column_names]


def _as_pandas(table: Any) -> Any:
    import pandas as pd

    is_integer = sys.modules["pyarrow"].types.is_integer
    # Integers with nulls stay integers. The noted types may be those of old columns.
    return table.replace_schema_metadata().to_pandas(
        types_mapper=lambda kind: pd.ArrowDtype(kind) if is_integer(kind) else None
    )


def arrow_index(table: Any) -> Any:
    """Return the index that those columns make, if there are any."""
    names = index_columns(table)
    return _as_pandas(table.select(names)).set_index(names).index if names else None


def from_arrow(table: Any, used: Sequence[Any] = ()) -> Any:
    """Return a pandas frame. ``used`` are the columns that parameters have named."""
    frame = _as_pandas(table)
    names = index_columns(table)
    for name in names:
        is_unnamed = name.startswith("__index_level_")
        if frame[name].dtype.kind in "iuf" and not is_unnamed and name not in used:
            warn(
                f"The column {name!r} was the index of a pandas frame, so it is read "
                "as the rows' labels. If it is a channel, call "
                "replace_schema_metadata() on the table; if not, to_pandas()."
            )
    return frame.set_index(names) if names else frame


def as_array(X: Any, name: str) -> Array:
    """Return any input as an array of the same shape. A masked array stays one."""
    if type(X) is np.ndarray:
        return X
    if issparse(X):
        raise TypeError(
            f"{name} is sparse, and sparse data is not supported. Use {name}.toarray()."
        )
    if is_instance(X, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a LazyFrame. Pass {name}.collect().")
    if is_instance(X, "mne.io", "BaseRaw") or is_instance(
        X, "mne", "BaseEpochs", "Evoked"
    ):
        raise TypeError(
            f"{name} is one of MNE's objects, and this takes a table. Pass "
            f"{name}.to_data_frame(), with the columns that you want."
        )
    if is_dask(X):
        # NumPy's own conversion would drop the masks.
        X = X.compute()
    if is_instance(X, "pyarrow", "Array", "ChunkedArray"):
        X = from_arrow(sys.modules["pyarrow"].table({"values": X})).iloc[:, 0]
    if is_instance(X, "pandas", "Index") or is_instance(
        X, "pandas.api.extensions", "ExtensionArray"
    ):
        X = sys.modules["pandas"].Series(X)
    if is_instance(X, "pandas", "Series") or is_instance(X, "polars", "Series"):
        return as_table(X.to_frame(), name).read(slice(None))[0]
    if is_instance(X, "polars", "DataFrame") and all(t.is_float() for t in X.dtypes):
        return X.to_numpy()
    if is_instance(X, "pandas", "DataFrame"):
        values = X.to_numpy()
        # Only a frame of one plain array gives the same memory twice.
        if values.dtype.kind == "f" and np.may_share_memory(values, X.to_numpy()):
            return values
    if is_frame(X):
        return as_table(X, name).read(slice(None)).T
    try:
        if isinstance(X, list | tuple) and _holds_masks(X):
            X = np.ma.stack([as_array(item, name) for item in X])
        return X if np.ma.isMaskedArray(X) else np.asarray(X)
    except ValueError as error:
        raise ValueError(
            f"{name} is not a rectangular array. Give all its rows the same length."
        ) from error


def as_column(X: Any, name: str) -> Any:
    """Give a vector an axis of columns, and leave anything else as it is."""
    if not hasattr(X, "shape"):
        X = as_array(X, name)
    if len(X.shape) != 1:
        return X
    if is_stored(X):
        return StoredRows(X, (X.shape[0], 1))
    if is_instance(X, "pandas", "Index"):
        X = X.to_series()
    if hasattr(X, "to_frame"):
        # Its name is no column's name: the same signal may come without it.
        if is_instance(X, "polars", "Series"):
            return as_array(X, name)[:, None]
        return X.to_frame(0)
    X = unwrapped(X)
    return (X if is_dask(X) else as_array(X, name))[:, None]


def _holds_masks(items: Sequence[Any]) -> bool:
    kinds = set(map(type, items))
    if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
        return True
    if any(kind.__module__.startswith("dask.") for kind in kinds):
        return True
    if not kinds & {list, tuple}:
        return False
    return _holds_masks(
        [x for item in items if type(item) in (list, tuple) for x in item]
    )


def is_frame(X: Any) -> bool:
    """Tell whether this is a data frame in memory."""
    return (
        is_instance(X, "pandas", "DataFrame")
        or is_instance(X, "polars", "DataFrame")
        or is_arrow(X)
    )


def _read_rows(values: Array, rows: slice | Array) -> Array:
    """Return (columns, rows, ...), as a view if the rows are a slice."""
    if not isinstance(rows, slice) and values.ndim == 2 and values.flags.f_contiguous:
        # Column by column, as they lie, this is several times as fast as indexing.
        return values.T.take(rows, axis=1)
    if not isinstance(rows, slice) and values.flags.c_contiguous:
        return values.take(rows, axis=0).swapaxes(0, 1)
    return values[rows].swapaxes(0, 1)


def _from_array(array: Array, name: str, labels: Labels = None) -> Table:
    mask = np.ma.getmask(array)
    values = np.asarray(array)
    if values.dtype.kind not in "biufc":
        columns = list(range(values.shape[1]))
        if values.dtype.kind in "SUT":
            # One word turns a whole list of numbers into text: name its column.
            columns.sort(key=lambda at: all(map(looks_numeric, values[:, at].flat)))
        converted = [
            as_numbers(describe_column(at, None, name), values[:, at]) for at in columns
        ]
        values = np.stack(converted, axis=1)
    if mask is np.ma.nomask or not mask.any():
        check_integer_columns(lambda at: describe_column(at, labels, name), values)
        dtypes = [values.dtype] * values.shape[1]
        return Table(partial(_read_rows, values), values.shape, dtypes, name, labels)
    masked = np.asarray(mask)
    if not masked.all() and array.dtype.kind in "iu":
        check_integer_columns(lambda at: describe_column(at, None, name), array)
    return Table(
        lambda rows: np.where(masked[rows], np.nan, values[rows]).swapaxes(0, 1),
        values.shape,
        [np.result_type(values.dtype, np.nan)] * values.shape[1],
        name,
    )


def _from_stored(stored: StoredRows, name: str) -> Table:
    dtypes = [stored.dtype] * stored.shape[1]
    table = Table(lambda rows: stored[rows].swapaxes(0, 1), stored.shape, dtypes, name)
    if stored.dtype.kind in "iu" and stored.dtype.itemsize == 8:
        for rows in table.slabs():
            check_integer_columns(table.describe, stored[rows])
    return table


def _numpy_column(column: str, values: Array) -> tuple[Reader, np.dtype[Any]]:
    values = as_numbers(column, values)
    check_integer_columns(lambda _: column, values[:, None])
    return values.__getitem__, values.dtype


def _pandas_column(column: str, series: Any) -> tuple[Reader, np.dtype[Any]]:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return _numpy_column(column, series.to_numpy())
    if dtype.name == "category" or dtype.name.startswith("dictionary"):
        refuse(column, "categories")
    if dtype.kind == "M" or dtype.name.startswith("period"):
        refuse(column, "dates")
    if dtype.name.startswith(("list<", "large_list<", "fixed_size_list<", "struct<")):
        refuse(column, "several values in each cell")
    if dtype.kind not in "biuf" or not hasattr(dtype, "numpy_dtype"):
        return _numpy_column(column, np.asarray(series.array))
    if dtype.kind in "iu" and series.count():
        check_integers(column, series.min(), series.max())
    values = series.array
    return (
        lambda rows: values[rows].to_numpy(dtype=np.float64, na_value=np.nan),
        np.result_type(dtype.numpy_dtype, np.nan),
    )


def _polars_column(column: str, series: Any) -> tuple[Reader, np.dtype[Any]]:
    kind = series.dtype.base_type().__name__
    if kind in ("Categorical", "Enum"):
        refuse(column, "categories")
    if kind in ("Array", "List", "Struct"):
        refuse(column, "several values in each cell")
    if not (series.dtype.is_numeric() or kind == "Boolean"):
        return _numpy_column(column, series.to_numpy())
    if series.dtype.is_integer() and series.count():
        check_integers(column, series.min(), series.max())
    return (
        lambda rows: series[rows].cast(float).to_numpy(),
        np.dtype(np.float32 if kind == "Float32" else np.float64),
    )


def _from_frame(frame: Any, name: str) -> Table:
    labels = list(frame.columns)
    if (values := _as_one_array(frame)) is not None:
        return _from_array(values, name, labels)
    if is_instance(frame, "pandas", "DataFrame"):
        convert = _pandas_column
        all_series = (series for _, series in frame.items())
    else:
        convert = _polars_column
        all_series = frame.iter_columns()
    columns = [
        convert(describe_column(at, labels, name), series)
        for at, series in enumerate(all_series)
    ]
    dtypes = [dtype for _, dtype in columns]

    def read(rows: slice | Array) -> Array:
        if len(columns) == 1:
            return columns[0][0](rows)[None]
        return np.array([read_column(rows) for read_column, _ in columns])

    return Table(read, frame.shape, dtypes, name, labels)


def _as_one_array(frame: Any) -> Array | None:
    """Return a view of a pandas frame whose numbers lie in one array."""
    if not is_instance(frame, "pandas", "DataFrame") or len(frame) < 2:
        return None
    _, first = next(frame.items())
    if not isinstance(first.dtype, np.dtype) or first.dtype.kind not in "biufc":
        return None
    first_column = first.to_numpy()
    if frame.shape[1] == 1:
        return np.asarray(first_column[:, None])
    # A frame of several arrays copies even its first rows, and so gives itself away.
    first_rows = frame.iloc[:2].to_numpy()
    return frame.to_numpy() if np.may_share_memory(first_rows, first_column) else None


def check_shape(
    shape: tuple[Any, ...], name: str, *, allow_epochs: bool = False
) -> None:
    """Refuse a shape that is not (rows, columns) or, if allowed, that of epochs."""
    if len(shape) < 2:
        raise ValueError(
            f"{name} must have rows and columns, but its shape is {shape}. Reshape "
            f"your data with {name}.reshape(-1, 1), or {name}.to_frame() for a Series. "
            "For the cumulants of a single array there is also skcumulant.kstat."
        )
    if len(shape) > 2 + allow_epochs:
        raise ValueError(
            f"{name} has {len(shape)} dimensions. Reshape your data to (n_samples, "
            "n_features), or give epochs (n_epochs, n_channels, n_times) to "
            "EpochCumulantTransformer."
        )
    if not shape[1]:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )


def as_table(X: Any, name: str = "X", *, allow_epochs: bool = False) -> Table:
    """Check the shape and types of any supported input. Its values are not read."""
    if is_stored(X) or isinstance(X, StoredRows):
        check_shape(X.shape, name, allow_epochs=allow_epochs)
        return _from_stored(StoredRows(X) if is_stored(X) else X, name)
    X = from_arrow(X) if is_arrow(X) else X
    data = X if is_frame(X) else as_array(X, name)
    check_shape(data.shape, name, allow_epochs=allow_epochs)
    if isinstance(data, np.ndarray):
        return _from_array(data, name)
    table = _from_frame(data, name)
    if is_instance(data, "pandas", "DataFrame"):
        return replace(table, row_labels=labels_of_rows(data.index))
    return table
