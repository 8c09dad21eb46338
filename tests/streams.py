"""Estimators and data for the tests of streams, shards and clusters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant import ComplexCumulantEstimator, CumulantEstimator

ESTIMATORS = [
    CumulantEstimator(),
    CumulantEstimator(3, zero_mean=[0], variance="unbiased"),
    CumulantEstimator(entries=[(0, 0, 1, 2), (1, 1, 1, 1)], variance="gaussian"),
    CumulantEstimator(block_size=10),
    CumulantEstimator(block_size=10, variance="jackknife", nan_policy="omit"),
    CumulantEstimator(entries="diagonal", nan_policy="omit"),
    CumulantEstimator(entries="diagonal", nan_policy="omit", block_size=10),
    ComplexCumulantEstimator(3),
    ComplexCumulantEstimator(entries="diagonal", block_size=10, variance="jackknife"),
]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)


def data_for(estimator, skewed):
    X = skewed + np.array([0, 1e9, -5])
    if estimator.nan_policy == "omit":
        X[:3, 1] = X[50:70:3, 2] = np.nan
    if isinstance(estimator, ComplexCumulantEstimator):
        return X + 1j * np.roll(X, 1, axis=0)
    return X


def assert_same_fit(found, expected):
    for name in ("cumulant_", "variance_", "mean_", "n_samples_seen_"):
        assert_allclose(
            getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-13
        )
