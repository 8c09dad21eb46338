"""The features of one window, from the estimator."""

import warnings
from itertools import combinations_with_replacement

import numpy as np

from skcumulant import CumulantEstimator

SETTINGS = [
    {},
    {"entries": "all", "orders": (1, 2, 3, 4)},
    {"entries": "all", "standardize": True, "orders": (3, 5)},
    {"entries": [(2, 0, 0, 1), (1, 1), (0, 0, 0, 0), (1, 0)], "standardize": True},
    {"zero_mean": [0], "entries": "all"},
]


def alone(
    X,
    orders=(2, 3, 4),
    entries="diagonal",
    standardize=False,
    zero_mean=False,
    min_periods=None,
):
    """Each entry gets the rows in which its columns are present."""
    features = []
    for order in orders:
        listed = [(column,) * order for column in range(X.shape[1])]
        if entries == "all":
            listed = list(combinations_with_replacement(range(X.shape[1]), order))
        elif entries != "diagonal":
            listed = sorted(tuple(sorted(e)) for e in entries if len(e) == order)
        batches = [[entry] for entry in listed] if np.isnan(X).any() else [listed]
        for batch in filter(None, batches):
            rows = np.nan_to_num(X[~np.isnan(X[:, batch[0]]).any(axis=1)])
            values = _of_entries(rows, batch, zero_mean, min_periods or 1)
            if standardize and order > 2 and len(rows) > 1:
                values /= (rows - rows[0]).std(axis=0, ddof=1)[batch].prod(axis=1)
            features.extend(values)
    return features


def _of_entries(rows, entries, zero_mean, least):
    if len(rows) >= least:
        estimator = CumulantEstimator(
            len(entries[0]), entries=entries, variance=None, zero_mean=zero_mean
        )
        with warnings.catch_warnings(action="ignore"):
            if hasattr(estimator.partial_fit(rows), "cumulant_"):
                return estimator.cumulant_
        if zero_mean and len(entries) > 1:
            return np.hstack([_of_entries(rows, [e], zero_mean, 1) for e in entries])
    return np.full(len(entries), np.nan)
