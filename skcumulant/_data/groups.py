"""Tables that hold several series: which rows belong to which, and in what order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._util.arrays import Array
from .._util.messages import warn
from .._util.parameters import Columns, is_collection, is_integer
from .containers import (
    as_array,
    check_shape,
    coordinates,
    from_arrow,
    is_arrow,
    is_dask,
    is_frame,
    is_instance,
    unwrapped,
)
from .group_labels import GroupLabels, factorised, from_polars
from .labelled import samples_first

#: The names or positions of the columns of labels.
GroupKeys = tuple[str | int, ...]


@dataclass(frozen=True, eq=False)
class Groups:
    """The rows of each series."""

    #: Where each series starts, once they are laid end to end, and then their end.
    edges: Array
    #: The series of each row, or -1 for none; unless the rows are so arranged already.
    codes: Array | None = None
    #: The rows in that arrangement, if some series had to be sorted by time.
    by_time: Array | None = None

    @classmethod
    def from_codes(cls, codes: Array) -> "Groups":
        """Group rows by their numbers, which leave none out. A row of -1 has none."""
        is_complete = codes.min(initial=0) >= 0
        lengths = np.bincount(codes if is_complete else codes[codes >= 0])
        edges = np.r_[0, lengths.cumsum()]
        is_arranged = is_complete and (codes[1:] >= codes[:-1]).all()
        return cls(edges, None if is_arranged else codes)

    @cached_property
    def order(self) -> Array | None:
        """The rows in that arrangement, unless all of them are in it already."""
        if self.codes is None or self.by_time is not None:
            return self.by_time
        n_rows = len(self.codes)
        n_without = n_rows - self.edges[-1]
        codes = self.codes + 1 if n_without else self.codes
        # Transposing a sparse matrix is a counting sort: stable, and several times as
        # fast as argsort.
        marks = np.ones(n_rows, bool)
        membership = sparse.csr_array((marks, codes, np.arange(n_rows + 1))).tocsc()
        return membership.indices[n_without:].astype(np.intp, copy=False)

    def only(self, members: Array) -> "Groups":
        """Return some of the series, numbered anew. The other rows have none."""
        lengths = np.diff(self.edges)
        if len(members) == len(lengths):
            return self
        # A row of -1 finds the spare number at the end.
        numbers = np.full(len(lengths) + 1, -1)
        numbers[members] = np.arange(len(members))
        return Groups(np.r_[0, lengths[members].cumsum()], numbers[self.row_codes()])

    def row_codes(self) -> Array:
        """Return the series of each row, or -1."""
        if self.codes is not None:
            return self.codes
        return np.arange(len(self.edges) - 1).repeat(np.diff(self.edges))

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
    #: A column of labels for each key.
    labels: list[Any]
    #: The keys, with positions in place of the names of columns.
    keys: GroupKeys
    #: The labels along the columns of an xarray.
    coordinates: list[Any] | None = None

    def groups(self, nan_policy: str) -> tuple[Groups, GroupLabels]:
        """Return the series, and the label of each. Rows without one may be omitted."""
        codes, labels = factorised(self.labels)
        if nan_policy != "omit" and codes.min(initial=0) < 0:
            raise ValueError(
                f"The label that group_by names is missing in row {codes.argmin()}. "
                "Give such rows a label, or set nan_policy='omit' to leave them out."
            )
        return Groups.from_codes(codes), labels


def check_keys(group_by: Any) -> GroupKeys:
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


def require_known_order(X: Any, keys: GroupKeys) -> None:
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
    if is_instance(X, "xarray", "DataArray"):
        return X[:0].compute()
    if is_instance(X, "dask.array", "Array"):
        check_shape(X.shape, "X")
        return np.empty((0, X.shape[1]), X.dtype)
    return X._meta


def _check_position(key: str | int, header: list[Any] | None) -> None:
    """Warn of an integer that is a position here, and another column's label too."""
    if isinstance(key, int) and header and key in header and header[key] != key:
        warn(
            f"group_by={key} means the column at that position, whose label is "
            f"{header[key]!r}, and not the one labelled {key}, as it would in pandas. "
            f"For that one, set group_by={header.index(key)}; or give the columns "
            "strings as names."
        )


def _as_index(is_wanted: Array) -> slice | list[int]:
    """Return a slice if that picks the same, since it needs no copy."""
    places = np.flatnonzero(is_wanted).tolist()
    whole = slice(places[0], places[-1] + 1)
    return whole if is_wanted[whole].all() else places


def split(
    X: Any, keys: GroupKeys, *, warns: bool = True, name: str = "group_by"
) -> Split:
    """Take the columns or index levels of these names out of X."""
    X = samples_first(X)
    column_labels = coordinates(X)
    X = unwrapped(X)
    if is_arrow(X):
        X = from_arrow(X, keys)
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
    own_keys: list[str | int] = []
    for key in keys:
        if key in _index_levels(X) and key not in (header or ()):
            index = X.index.compute() if is_dask(X) else X.index
            labels.append(index.get_level_values(key))
            own_keys.append(key)
            continue
        at = columns.position(name, key)
        if warns:
            _check_position(key, header)
        own_keys.append(at)
        is_channel[at] = False
        column = cells[:, [at]] if is_dask(X) else cells[:, at]
        if is_dask(X):
            computed = column.compute()
            column = getattr(computed, "iloc", computed)[:, 0]
        labels.append(
            from_polars(column) if is_instance(X, "polars", "DataFrame") else column
        )
    if not is_channel.any():
        raise ValueError(f"X has no column but those that {name} names. Add a channel.")
    data = X if is_channel.all() else cells[:, _as_index(is_channel)]
    return Split(data, header, is_channel, labels, tuple(own_keys), column_labels)
