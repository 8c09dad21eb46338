"""The rows that a fit takes, and how they fall into groups."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.entry import as_chunks
from .._data.group_labels import GroupLabels
from .._data.groups import GroupKeys, Groups, Split
from .._data.panels import by_subject, find_subjects
from .._data.table import Table
from .._util.arrays import Array
from .spec import Spec


@dataclass(frozen=True, eq=False)
class Grouping:
    """How the rows of X fall into groups."""

    keys: GroupKeys
    #: For each column of X, whether it is a channel, and not one of labels.
    is_channel: Array
    labels: GroupLabels

    @classmethod
    def by(cls, keys: GroupKeys, is_channel: Array) -> "Grouping":
        """Return that of no rows."""
        return cls(keys, is_channel, GroupLabels([], [[] for _ in keys]))

    @property
    def channels(self) -> Array:
        """The column of X that each column of a sample comes from."""
        return np.flatnonzero(self.is_channel)

    def after_outputs(self, n_outputs: int) -> "Grouping":
        """Return the same groups, with their labels after so many other channels."""
        labels = np.flatnonzero(~self.is_channel).tolist()
        keys = tuple(
            key
            if isinstance(key, str)
            else n_outputs + labels.index(key % len(self.is_channel))
            for key in self.keys
        )
        return Grouping(
            keys, np.arange(n_outputs + len(labels)) < n_outputs, self.labels
        )


class UngroupedRows(NamedTuple):
    """More rows of X and of any background, by those names."""

    data: dict[str, Chunks]
    is_weighted: bool


class GroupedRows(NamedTuple):
    """Rows with groups, in memory."""

    table: Table
    groups: Groups
    grouping: Grouping

    @classmethod
    def from_split(
        cls, parts: Split, keys: GroupKeys, spec: Spec, sample_weight: Any = None
    ) -> "GroupedRows":
        """Find the groups of an input that has been taken apart."""
        chunks = as_chunks(
            parts.data,
            sample_weight=sample_weight,
            omits_weights=spec.nan_policy == "omit",
        )
        groups, labels = parts.groups(spec.nan_policy)
        table = chunks.table
        subjects = (
            None if spec.independent_rows else find_subjects(parts.data, table, groups)
        )
        if subjects is not None:
            table, order = by_subject(table, subjects)
            groups = Groups.from_codes(groups.row_codes()[order])
        return cls(table, groups, Grouping(keys, parts.is_channel, labels))


class LazyGroupedRows(NamedTuple):
    """Rows with groups, whose labels are read where their partitions lie."""

    collection: Any
    #: Of no rows.
    grouping: Grouping
    #: The keys, as a partition without the header of X knows them.
    own_keys: GroupKeys


NewRows = UngroupedRows | GroupedRows | LazyGroupedRows
