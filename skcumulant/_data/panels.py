"""Find repeated measures that come as one table, if its index shows them.

In a *panel*, the labels of a level recur: a subject for each of its visits. Whether
rows of one label resemble each other is told by a one-way analysis of variance on
ranks (Kruskal and Wallis, J. Am. Stat. Assoc. 47, 1952).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import fdtrc

from .._util.arrays import Array, ceil_divide
from .containers import is_instance
from .groups import Groups
from .table import Table

# Fewer labels are classes or conditions, and too few to be rearranged as subjects.
_FEWEST_LABELS = 8
# The chance that rows without any resemblance are taken for a panel.
_FALSE_ALARMS = 1e-4
# Errors are too small by the root of the variance inflation, so less does no harm.
_HARMFUL_INFLATION = 1.3
# So many rows and columns show any resemblance that matters.
_MOST_ROWS = 1 << 14
_MOST_COLUMNS = 16


def _ranks(values: Array) -> Array:
    """Return the ranks of (columns, rows). Ties share theirs, and NaN comes last."""
    return np.array(
        [
            rising.searchsorted(column) + rising.searchsorted(column, side="right")
            for column, rising in zip(values, np.sort(values), strict=True)
        ],
        float,
    )


def _less_means(values: Array, codes: Array) -> Array:
    """Take from (columns, rows) the mean of the rows that have the same code."""
    sums = np.array([np.bincount(codes, column) for column in values])
    return values - (sums / np.bincount(codes))[:, codes]


def _is_one_recording(ranks: Array, labels: Array) -> Array:
    """Tell which columns run on smoothly where the label changes, as years do."""
    is_edge = labels[1:] != labels[:-1]
    if is_edge.sum() > labels.max():
        return np.zeros(len(ranks), bool)
    steps = np.diff(ranks) ** 2
    within = steps[:, ~is_edge].mean(axis=1)
    across = steps[:, is_edge].mean(axis=1)
    # Between subjects a step is as large as between any two rows.
    return across < (within + 2 * ranks.var(axis=1)) / 2


def _resemble(values: Array, labels: Array, groups: Array, chance: float) -> bool:
    """Tell whether rows of a label are alike, beyond sharing their group."""
    n_rows = len(labels)
    free_between = labels.max() - groups.max()
    free_within = n_rows - 1 - labels.max()
    if free_between < _FEWEST_LABELS - 1 or free_within < _FEWEST_LABELS:
        return False
    ranks = _less_means(_ranks(values), groups)
    total = np.sum(ranks**2, axis=1)
    within = np.sum(_less_means(ranks, labels) ** 2, axis=1)
    between = (total - within) / free_between
    ratios = between / (within / free_within + 1e-9)
    inflation = between / (total / (free_between + free_within) + 1e-9)
    is_clear = fdtrc(free_between, free_within, ratios) < chance / len(values)
    is_harmful = inflation > _HARMFUL_INFLATION
    return bool(np.any(is_clear & is_harmful & ~_is_one_recording(ranks, labels)))


def _numbered(codes: Array) -> Array:
    return np.unique(codes, return_inverse=True)[1]


def _level_resembles(
    codes: Array, table: Table, groups: Groups | None, chance: float
) -> bool:
    """Look at all rows of some of a level's labels."""
    n_rows, n_columns = table.shape
    n_labels = int(codes.max()) + 1
    if n_labels < _FEWEST_LABELS:
        return False
    n_taken = max(4 * _FEWEST_LABELS, n_labels * _MOST_ROWS // n_rows)
    rows = np.flatnonzero((codes >= 0) & (codes < n_taken))
    own_groups = np.zeros(len(rows), np.intp)
    if groups is not None:
        own_groups = groups.row_codes()[rows]
    is_kept = own_groups >= 0
    thinned = slice(None, None, max(1, len(rows) // _MOST_ROWS))
    rows = rows[is_kept][thinned]
    if not len(rows):
        return False
    own_groups = _numbered(own_groups[is_kept][thinned])
    labels = _numbered(own_groups * n_labels + codes[rows])
    values = table.read(rows)[:: ceil_divide(n_columns, _MOST_COLUMNS)].real
    return _resemble(values, labels, own_groups, chance)


def find_subjects(X: Any, table: Table, groups: Groups | None = None) -> Array | None:
    """Return each row's subject, if labels recur in the index of X with like rows."""
    if not is_instance(X, "pandas", "DataFrame", "Series") or not len(X):
        return None
    index = X.index
    if index.nlevels == 1 and index.is_unique:
        return None
    levels = [index.factorize()[0]] if index.nlevels == 1 else index.codes
    # Visits may differ too, but there are fewer of them than of subjects.
    for codes in sorted(levels, key=np.max, reverse=True):
        if _level_resembles(codes, table, groups, _FALSE_ALARMS / len(levels)):
            return np.asarray(codes)
    return None


def by_subject(table: Table, subjects: Array) -> tuple[Table, Array]:
    """Return the table with each subject's rows together, and their order."""
    order = subjects.argsort(kind="stable")
    return replace(table, subjects=subjects).reordered(order), order
