"""The labels of groups: numbering them, and putting them in their order."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from .._util.arrays import Array

# Without a hint, pandas makes a hash table as long as the column, which misses the
# cache.
_FEW_GROUPS = 1024


@dataclass(frozen=True, eq=False)
class GroupLabels:
    """The label of each group, in the order of their numbers."""

    #: Tuples, if there are several columns of labels.
    values: list[Any]
    #: For each column, its categories if they have an order of their own, or else none.
    categories: list[list[Any]]

    def merge(self, other: "GroupLabels") -> tuple["GroupLabels", Array]:
        """Append the new labels. Also returns the number of each of the other's.

        If nothing is new, these labels stay, with all that has been found out of them.
        """
        categories = list(map(_all_categories, self.categories, other.categories))
        if not self.values and categories == other.categories:
            return other, np.arange(len(other.values))
        keys = _comparable(other.values)
        pairs = zip(keys, other.values, strict=True)
        new = {key: label for key, label in pairs if key not in self._numbers}
        labels = self
        if new or categories != self.categories:
            values = [*self.values, *new.values()]
            types = self._types | set(map(_types_of, new.values()))
            labels = GroupLabels(
                _comparable(values) if len(types) > 1 else values, categories
            )
            # Going through all labels at each piece would take quadratic time.
            numbers = self._numbers | dict(zip(new, count(len(self.values))))
            vars(labels).update(_numbers=numbers, _types=types)
        return labels, np.array([labels._numbers[key] for key in keys], np.intp)

    @cached_property
    def _types(self) -> set[Any]:
        return set(map(_types_of, self.values))

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return dict(zip(_comparable(self.values), count()))

    @cached_property
    def ranks(self) -> Array:
        """The place of each group in ``order``."""
        return self.order.argsort()

    @cached_property
    def in_order(self) -> Array:
        """The labels from the least on."""
        return as_label_array(self.values)[self.order]

    @cached_property
    def order(self) -> Array:
        """The groups' numbers, by their labels from the least on."""
        keys = self.values
        if any(self.categories):
            pairs = zip(self.columns(), self.categories, strict=True)
            keys = list(zip(*(_ranks(*pair) for pair in pairs), strict=True))
        try:
            return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)
        except TypeError as error:
            raise ValueError(
                f"The labels of group_by cannot be sorted: {error}. Give them one type."
            ) from None

    def columns(self) -> list[list[Any]]:
        """Return each column's part of the labels."""
        if len(self.categories) == 1:
            return [self.values]
        places = range(len(self.categories))
        return [[label[at] for label in self.values] for at in places]


def _types_of(label: Any) -> Any:
    return tuple(map(type, label)) if type(label) is tuple else type(label)


def _comparable(labels: list[Any]) -> list[Any]:
    """Give dates and durations pandas' types, whose equal values have equal hashes."""
    import pandas as pd

    def converted(label: Any) -> Any:
        if type(label) is tuple:
            return tuple(map(converted, label))
        if isinstance(label, datetime.date | np.datetime64):
            return pd.Timestamp(label)
        if isinstance(label, datetime.timedelta | np.timedelta64):
            return pd.Timedelta(label)
        return label

    are_plain = set(map(type, labels)) <= {bool, int, float, str}
    return labels if are_plain else list(map(converted, labels))


def _ranks(labels: list[Any], categories: list[Any]) -> list[Any]:
    """Return what sorts labels by their categories, and any others after those."""
    ranks = {category: at for at, category in enumerate(categories)}
    return [(ranks.get(label, len(ranks)), label) for label in labels]


def _all_categories(first: list[Any], second: list[Any]) -> list[Any]:
    if set(first) <= set(second):
        return second
    return list(dict.fromkeys(first + second))


def as_label_array(labels: list[Any]) -> Array:
    """Return numbers as numbers, if that keeps them, and anything else as objects."""
    kinds = set(map(type, labels))
    if kinds == {int}:
        for dtype in (np.int64, np.uint64):
            limits = np.iinfo(dtype)
            if limits.min <= min(labels) and max(labels) <= limits.max:
                return np.array(labels, dtype)
    elif kinds <= {bool, int, float}:
        return np.array(labels)
    return np.fromiter(labels, object, len(labels))


def from_polars(series: Any) -> Any:
    """Return a column of labels for pandas, with all that its type says of them."""
    import pandas as pd

    kind = series.dtype.base_type().__name__
    if kind == "Enum":
        codes = series.to_physical().cast(int).fill_null(-1).to_numpy()
        categories = series.dtype.categories.to_list()
        return pd.Categorical.from_codes(codes, categories, ordered=True)
    if kind == "Datetime" and series.dtype.time_zone:
        instants = pd.DatetimeIndex(series.to_numpy()).tz_localize("UTC")
        return instants.tz_convert(series.dtype.time_zone)
    if series.dtype.is_integer() and series.null_count():
        values = series.fill_null(0).to_numpy()
        return pd.arrays.IntegerArray(values, series.is_null().to_numpy())
    return series.to_numpy()


def _factorised_column(column: Any) -> tuple[Array, list[Any]]:
    import pandas as pd

    if isinstance(column.dtype, np.dtype):
        own_order = column.dtype.newbyteorder("=")
        # Only plain arrays take the hint.
        is_number = column.dtype.kind in "biuf"
        if np.ma.is_masked(column):
            column = np.where(column.mask, None, column.data.astype(object))
        elif is_number or column.dtype != own_order:
            column = np.asarray(column).astype(own_order, copy=False)
    codes, distinct = pd.factorize(column, size_hint=_FEW_GROUPS)
    return codes, list(distinct) if distinct.dtype.kind in "mM" else distinct.tolist()


def factorised(columns: list[Any]) -> tuple[Array, GroupLabels]:
    """Return the number of each row's group, or -1 if it lacks a label, and theirs."""
    import pandas as pd

    categories: list[list[Any]] = [
        column.dtype.categories.tolist() if getattr(column.dtype, "ordered", 0) else []
        for column in columns
    ]
    codes, labels = _factorised_column(columns[0])
    if len(columns) > 1:
        labels = [(label,) for label in labels]
    for column in columns[1:]:
        own_codes, own = _factorised_column(column)
        is_labelled = (codes >= 0) & (own_codes >= 0)
        numbers, pairs = pd.factorize((codes * len(own) + own_codes)[is_labelled])
        labels = [(*labels[pair // len(own)], own[pair % len(own)]) for pair in pairs]
        codes = np.full(len(codes), -1)
        codes[is_labelled] = numbers
    return codes, GroupLabels(labels, categories)
