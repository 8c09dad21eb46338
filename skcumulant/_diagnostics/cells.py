"""Which column of which group a check speaks of."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .._engine.results import Results
from .._util.arrays import Array
from .._util.messages import Labels, column_names


class Reported(NamedTuple):
    """Some results, as a part of a fit."""

    results: Results
    #: Where its results count, (1 or columns, groups).
    is_usable: Array = np.ones((1, 1), bool)
    #: Gives the label of each of its groups, if the fit has groups.
    group_label: Callable[[int], Any] | None = None

    def cells(self, is_found: Array) -> list["Cell"]:
        """List the places of an array (columns, groups) that are true, and count."""
        groups, columns = (is_found & self.is_usable).T.nonzero()
        return [
            Cell(self, *at)
            for at in zip(columns.tolist(), groups.tolist(), strict=True)
        ]


class Cell(NamedTuple):
    """One column of one group."""

    part: Reported
    column: int
    group: int


def cell_labels(cells: Iterable[Cell], labels: Labels) -> tuple[list[int], Labels]:
    """Return numbers for some cells, and the labels that messages look them up in."""
    columns = []
    names = []
    for part, column, group in cells:
        columns.append(column)
        if part.group_label and labels is not None:
            names.append(f"{labels[column]} in {part.group_label(group)}")
    return (list(range(len(names))), names) if names else (columns, labels)


def cell_names(cells: Iterable[Cell], labels: Labels) -> str:
    """Refer to the first few of some columns, each with any group that it is in."""
    return column_names(*cell_labels(cells, labels))
