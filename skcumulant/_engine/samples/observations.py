"""A table's weights and missing values, resolved once into named cases."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..._data.finite import find_extremes
from ..._data.table import Table
from ..._util.arrays import Array
from ..spec import Omission, Spec


class Weighting(Enum):
    """What the weights of the rows mean."""

    #: Every row counts once.
    NONE = auto()
    #: Counts of 0 and 1, which select rows and keep their order.
    SELECTION = auto()
    #: Other counts of independent observations.
    HISTOGRAM = auto()
    #: Each row is one observation, whatever its weight.
    IMPORTANCE = auto()


def is_no_selection(weights: Array) -> Array:
    """Tell which counts do more than select their row."""
    return (weights != 0) & (weights != 1)


def has_gaps(table: Table) -> bool:
    """Tell whether any value is missing."""
    return any(find_extremes(table.read(rows)).has_nan for rows in table.slabs())


def _weighting(spec: Spec, weights: Array | None) -> Weighting:
    if weights is None:
        return Weighting.NONE
    if spec.has_importance_weights:
        return Weighting.IMPORTANCE
    if is_no_selection(weights).any():
        return Weighting.HISTOGRAM
    return Weighting.SELECTION


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows, group after group, and how each of them counts."""

    table: Table
    #: The first row of each group, and then their end.
    group_edges: Array
    weighting: Weighting
    #: ``NONE`` also if nothing is missing.
    omission: Omission
    #: The columns that some entry names.
    used_columns: tuple[int, ...]
    #: What each group's importance weights were divided by, so that none exceeds 1.
    units: Array | None

    @classmethod
    def from_table(
        cls, spec: Spec, table: Table, group_edges: Array | None = None
    ) -> "Observations":
        """Find the case that a table is. By default its rows are one group."""
        if group_edges is None:
            group_edges = np.array([0, table.shape[0]])
        weighting = _weighting(spec, table.weights)
        omission = spec.omission
        if omission is not Omission.NONE and not has_gaps(table):
            omission = Omission.NONE
        units = np.ones(len(group_edges) - 1) if spec.has_importance_weights else None
        if weighting is Weighting.IMPORTANCE and table.shape[0]:
            assert table.weights is not None
            sizes = np.abs(table.weights, dtype=float)
            units = np.maximum.reduceat(sizes, group_edges[:-1])
            divisors = np.where(units > 0, units, 1).repeat(np.diff(group_edges))
            table = replace(table, weights=table.weights / divisors)
        return cls(table, group_edges, weighting, omission, spec.used_columns, units)

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.group_edges) - 1

    @property
    def is_plain(self) -> bool:
        """Whether every value counts exactly once."""
        return self.weighting is Weighting.NONE and self.omission is Omission.NONE

    def row_weights(self, rows: slice, data: Array) -> Array | None:
        """Return the weights (rows,) of some data. A row that is left out has zero."""
        given = self.table.weights
        weights = None if given is None else given[rows].astype(float, copy=False)
        if self.omission is not Omission.BY_ROW:
            return weights
        is_complete = ~np.isnan(data[self._used]).any(axis=0)
        return np.where(is_complete, 1.0 if weights is None else weights, 0.0)

    def value_weights(self, data: Array, row_weights: Array | None) -> Array | None:
        """Return the weights (1 or columns, rows), with zero for each missing value."""
        has_unused = len(self.used_columns) < len(data)
        is_by_column = self.omission is Omission.BY_COLUMN
        if is_by_column or (self.omission is Omission.BY_ROW and has_unused):
            weights = 1.0 if row_weights is None else row_weights
            return np.where(np.isnan(data), 0.0, weights)
        return None if row_weights is None else row_weights[None]

    def of_used_columns(self, value_weights: Array) -> Array:
        """Return the weights that count the observations, (1 or columns, rows)."""
        if self.omission is Omission.BY_COLUMN or len(value_weights) == 1:
            return value_weights
        return value_weights[self.used_columns[0], None]

    def kept(self, rows: slice) -> tuple[Array, Array | None]:
        """Return the data of the rows that count, and their ``value_weights``."""
        data = self.table.read(rows)
        weights = self.row_weights(rows, data)
        if weights is not None and not (is_kept := weights != 0).all():
            data = data[:, is_kept]
            weights = weights[is_kept]
        if self.weighting is Weighting.NONE:
            weights = None
        return data, self.value_weights(data, weights)

    def is_observed(self, rows: slice) -> Array:
        """Tell which of some rows count, (1 or columns, rows)."""
        weights = self.table.weights
        is_weighted = True if weights is None else weights[rows] != 0
        if self.omission is Omission.NONE:
            return np.broadcast_to(is_weighted, (1, rows.stop - rows.start))
        is_missing = np.isnan(self.table.read(rows)[self._used], order="C")
        if self.omission is Omission.BY_ROW:
            is_missing = np.logical_or.reduce(is_missing, keepdims=True)
        return ~is_missing if weights is None else ~is_missing & is_weighted

    @cached_property
    def _used(self) -> slice | list[int]:
        are_all = len(self.used_columns) == self.table.shape[1]
        return slice(None) if are_all else list(self.used_columns)
