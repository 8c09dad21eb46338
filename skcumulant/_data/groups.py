"""Tables that hold several series: which rows belong to which, and in what order."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .._util.parameters import Columns, is_collection, is_integer
from .containers import (
    as_array,
    check_shape,
    coordinates,
    from_arrow,
    is_dask,
    is_frame,
    is_instance,
    unwrapped,
)

# Without a hint, pandas makes a hash table as long as the column, which misses the
# cache.
_FEW_GROUPS = 1024


class _Factors(NamedTuple):
    #: For each row, the number of its group.
    codes: Array
    #: For each group, its label; a tuple if there are several columns of labels.
    labels: list[Any]


def _factorised(columns: list[Any]) -> _Factors:
    import pandas as pd

    codes = np.zeros(0, np.intp)
    labels: list[tuple[Any, ...]] = []
    for at, column in enumerate(columns):
        # Only plain arrays take the hint.
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
        own_codes, distinct = pd.factorize(
            np.asarray(column) if is_plain else column, size_hint=_FEW_GROUPS
        )
        if own_codes.min(initial=0) < 0:
            raise ValueError(
                "The label that group_by names is missing in row "
                f"{own_codes.argmin()}. Drop such rows, or give them a label."
            )
        own = list(distinct) if distinct.dtype.kind in "mM" else distinct.tolist()
        if at == 0:
            codes = own_codes
            labels = [(label,) for label in own]
        else:
            codes, pairs = pd.factorize(codes * len(own) + own_codes)
            labels = [
                (*labels[pair // len(own)], own[pair % len(own)]) for pair in pairs
            ]
    return _Factors(codes, labels if columns[1:] else [label for (label,) in labels])


@dataclass(frozen=True, eq=False)
class Groups:
    """The rows of each series."""

    #: Where each series starts, once they are laid end to end, and then their end.
    edges: Array
    #: The rows in that arrangement, unless they are in it already.
    order: Array | None = None

    @classmethod
    def from_labels(cls, labels: list[Any]) -> "Groups":
        """Group rows that agree in all of some columns of labels."""
        return cls.from_codes(_factorised(labels).codes)

    @classmethod
    def from_codes(cls, codes: Array) -> "Groups":
        """Group rows by their numbers, which leave none out."""
        if (codes[1:] >= codes[:-1]).all():
            return cls(np.r_[0, np.bincount(codes).cumsum()])
        # Transposing a sparse matrix is a counting sort: stable, and several times as
        # fast as argsort.
        marks = np.ones(len(codes), bool)
        membership = sparse.csr_array((marks, codes, np.arange(len(codes) + 1))).tocsc()
        return cls(
            membership.indptr.astype(np.intp),
            membership.indices.astype(np.intp, copy=False),
        )

    def rows(self, places: Array) -> Array:
        """Return the rows of the input that stand at some places of the arrangement."""
        return places if self.order is None else self.order[places]


@dataclass(frozen=True, eq=False)
class Split:
    """An input, taken apart into its channels and the labels of its series."""

    data: Any
    #: The labels of all columns, if they have any.
    header: list[Any] | None
    #: For each column, whether it is a channel.
    is_channel: Array
    labels: list[Any]
    #: The labels along the columns of an xarray.
    coordinates: list[Any] | None = None


def labelled_groups(columns: list[Any]) -> tuple[Groups, list[Any]]:
    """Return the groups of some columns of labels, and the label of each."""
    codes, labels = _factorised(columns)
    return Groups.from_codes(codes), labels


def check_keys(group_by: Any) -> tuple[str | int, ...]:
    """Return the names or positions that ``group_by`` gives."""
    if group_by is None:
        return ()
    keys = list(group_by) if is_collection(group_by) else [group_by]
    if not 0 < len(keys) <= 32 or not all(
        isinstance(key, str) or is_integer(key) for key in keys
    ):
        raise ValueError(
            "group_by must name a column or an index level of X, or list a few of them;"
            f" got {group_by!r:.60}. Put an array of labels into X, as a column."
        )
    return tuple(str(key) if isinstance(key, str) else int(key) for key in keys)


def _index_levels(X: Any) -> list[Any]:
    if is_instance(X, "pandas", "DataFrame"):
        return list(X.index.names)
    return [X.index.name] if is_instance(X, "dask.dataframe", "DataFrame") else []


def require_known_order(X: Any, keys: tuple[str | int, ...]) -> None:
    """Refuse a Dask frame whose shuffle leaves the order within groups to chance."""
    if not is_instance(X, "dask.dataframe", "DataFrame"):
        return
    from .dask_order import sort_keys_after_shuffle

    sorted_by = sort_keys_after_shuffle(X)
    names = {key if isinstance(key, str) else X.columns[key] for key in keys}
    if sorted_by is not None and not set(sorted_by) - names:
        raise ValueError(
            "X comes from a Dask shuffle (set_index, sort_values, merge), which leaves "
            "the rows of each group in another order every time it runs. Sort by the "
            "group and then by time, as in sort_values(['subject', 'time']), or pass "
            "X.compute() in the order of time."
        )


def without_rows(X: Any) -> Any:
    """Return an empty frame or array with the columns of a Dask collection."""
    if is_instance(X, "dask.array", "Array"):
        check_shape(X.shape, "X")
        return np.empty((0, X.shape[1]), X.dtype)
    return X._meta


def split(X: Any, keys: tuple[str | int, ...]) -> Split:
    """Take the columns or index levels of these names out of X."""
    column_labels = coordinates(X)
    X = unwrapped(X)
    if is_instance(X, "pyarrow", "Table", "RecordBatch"):
        X = from_arrow(X)
    has_header = is_frame(X) or is_instance(X, "dask.dataframe", "DataFrame")
    if not (has_header or is_dask(X)):
        # As objects, numbers stay numbers beside labels of text.
        X = np.array(X, object) if isinstance(X, list | tuple) else as_array(X, "X")
    check_shape(X.shape, "X")
    header = list(X.columns) if has_header else None
    columns = Columns(X.shape[1], header or column_labels)
    cells = getattr(X, "iloc", X)
    is_channel = np.ones(columns.count, bool)
    labels = []
    for key in keys:
        if key in _index_levels(X) and key not in (header or ()):
            index = X.index.compute() if is_dask(X) else X.index
            labels.append(index.get_level_values(key))
            continue
        at = columns.position("group_by", key)
        is_channel[at] = False
        column = cells[:, [at]] if is_dask(X) else cells[:, at]
        if is_dask(X):
            column = np.asarray(column.compute())[:, 0]
        labels.append(
            column.to_numpy() if is_instance(X, "polars", "DataFrame") else column
        )
    if not is_channel.any():
        raise ValueError(
            "X has no column but those that group_by names. Add a channel."
        )
    data = X if is_channel.all() else cells[:, np.flatnonzero(is_channel).tolist()]
    return Split(data, header, is_channel, labels, column_labels)
