"""Every class that streams does so with one meaning."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skcumulant import (
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    LaggedCumulantEstimator,
    Polyspectrum,
)

STREAMS = [
    CumulantEstimator(3),
    CumulantEstimator(block_size=50),
    ComplexCumulantEstimator(3),
    CumulantSummary(),
    CumulantSummary(group_by=3),
    CumulantSummary(3, entries="all", group_by=3),
    Polyspectrum(2, nperseg=16, channels=(0, 1), noverlap=8),
    Polyspectrum(3, nperseg=8),
    Polyspectrum(3, nperseg=8, window="hamming", channels=(0, 1, 2)),
    Polyspectrum(4, nperseg=8, window=("kaiser", 4)),
    Polyspectrum(4, nperseg=8, random_phase=False),
    LaggedCumulantEstimator(max_lag=3),
    LaggedCumulantEstimator(4, max_lag=1, channels=(0, 1, 2, 2)),
    CumulantICA(algorithm="jade"),
    CumulantICA(noise="gaussian"),
]
pytestmark = pytest.mark.parametrize("estimator", STREAMS, ids=repr)
# Whole blocks of every estimator above, so that shards cut them where one fit does.
HALF = 4000


@pytest.fixture
def X(estimator, rng):
    mixing = np.array([[1, 0.5, 0.2], [0, 2, -0.7], [0.3, 0, 0.5]])
    rows = rng.exponential(size=(2 * HALF, 3)) @ mixing + 10
    if getattr(estimator, "group_by", None):
        return np.c_[rows, rng.integers(3, size=len(rows))]
    return rows


def estimates(fitted):
    found = fitted.mixing_ if isinstance(fitted, CumulantICA) else fitted.cumulant_
    return found[fitted.order] if isinstance(found, dict) else found


def assert_same_estimates(found, expected):
    # The model of noise weighs its tensors by runs, which fall elsewhere in a stream.
    tolerance = 2e-2 if getattr(found, "noise", None) else 1e-7
    assert_allclose(estimates(found), estimates(expected), tolerance, tolerance)
    assert_allclose(found.n_samples_seen_, expected.n_samples_seen_)


@pytest.mark.filterwarnings("ignore:.*rest on a few rows")  # the first pieces are a few
def test_pieces(estimator, X):
    stream = clone(estimator)
    for piece in np.split(X, [1, 3, 3, 700, 701, 5000]):
        stream.partial_fit(piece)
    assert_same_estimates(stream, clone(estimator).fit(X))


def test_shards(estimator, X):
    first, second = (clone(estimator).fit(half) for half in np.split(X, 2))
    before = pickle.dumps((first, second))
    merged = first.merge(second)
    assert pickle.dumps((first, second)) == before
    is_series = isinstance(estimator, Polyspectrum | LaggedCumulantEstimator)
    whole = [half.T for half in np.split(X, 2)] if is_series else X
    assert_same_estimates(merged, clone(estimator).fit(whole))
    assert_same_estimates(clone(estimator).merge(first), first)
    assert_same_estimates(first.merge(clone(estimator)), first)


def test_shards_with_other_settings_are_refused(estimator, X):
    other = clone(estimator).set_params(nan_policy="omit").fit(X)
    with pytest.raises(ValueError, match="same settings"):
        clone(estimator).fit(X).merge(other)


@pytest.mark.parametrize("n_before", [0, 2, 1001])
@pytest.mark.parametrize("value", [1e200, np.inf, np.nan])
def test_a_refused_chunk_changes_nothing(estimator, X, value, n_before):
    stream = clone(estimator).partial_fit(X[:n_before])
    before = pickle.dumps(stream)
    bad = X[:1].copy()
    bad[-1, 1] = value
    with pytest.raises(ValueError, match=r"olumns? (0, )?1\b"):
        stream.partial_fit(bad)
    assert pickle.dumps(stream) == before
    assert_same_estimates(stream.partial_fit(X[n_before:]), clone(estimator).fit(X))


@pytest.mark.parametrize("n_before", [2, 1001])
def test_a_pickle_in_mid_stream(estimator, X, n_before):
    saved = pickle.dumps(clone(estimator).partial_fit(X[:n_before]))
    assert b"skcumulant." not in saved
    resumed = pickle.loads(saved).partial_fit(X[n_before:])
    assert_same_estimates(resumed, clone(estimator).fit(X))


def test_resources_may_change_in_mid_stream(estimator, X, capsys):
    stream = clone(estimator).set_params(n_jobs=1).partial_fit(X[:HALF])
    assert not capsys.readouterr().err
    with pytest.raises(ValueError, match="raise max_memory"):
        stream.set_params(max_memory=1e-4).partial_fit(X[HALF:])
    stream.set_params(n_jobs=2, max_memory=1000, verbose=True).partial_fit(X[HALF:])
    assert "rows" in capsys.readouterr().err
    assert_same_estimates(stream, clone(estimator).fit(X))
