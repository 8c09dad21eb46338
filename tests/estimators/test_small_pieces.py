"""After a small piece, a stream's results wait until they are read."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from signals import messages
from sklearn.base import clone

from skcumulant import (
    AssumptionWarning,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantSummary,
)

each_kind = pytest.mark.parametrize(
    "estimator",
    [CumulantEstimator(), ComplexCumulantEstimator(), CumulantSummary()],
    ids=repr,
)


def fed(estimator, pieces):
    stream = clone(estimator)
    for piece in pieces:
        stream.partial_fit(piece)
    return stream


@pytest.fixture
def pieces(rng):
    return [rng.exponential(size=(n_rows, 2)) - 1 for n_rows in (1000, 5, 5, 5)]


@each_kind
@pytest.mark.parametrize(
    "copied", [lambda x: x, deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_results_do_not_depend_on_when_they_are_read(estimator, copied, pieces):
    watched = clone(estimator)
    for at, piece in enumerate(pieces):
        assert watched.partial_fit(piece).n_samples_seen_ == 1000 + 5 * at
    stream = copied(fed(estimator, pieces))
    assert_allclose(stream.mean_, np.vstack(pieces).mean(axis=0))
    assert vars(stream).keys() == vars(watched).keys()
    assert_equal(stream.cumulant_, watched.cumulant_)
    assert_equal(stream.variance_, watched.variance_)


@each_kind
def test_a_new_fit_forgets_results_that_wait(estimator, pieces):
    stream = fed(estimator, pieces)
    assert not hasattr(stream, "other_")
    assert stream.fit(pieces[0]).n_samples_seen_ == 1000


@each_kind
@pytest.mark.parametrize("size", [1e41, 1e80, 1e200])
def test_a_small_piece_that_would_overflow_is_refused_at_once(estimator, size, pieces):
    stream = fed(estimator, pieces)
    with pytest.raises(ValueError, match="overflow"):
        stream.partial_fit([[size, 0]])
    assert_equal(stream.variance_, fed(estimator, pieces).variance_)


def test_a_small_piece_that_would_underflow_is_refused_at_once():
    stream = CumulantEstimator().partial_fit(np.zeros((1000, 1)))
    with pytest.raises(ValueError, match="underflow"):
        stream.partial_fit([[1e-60]])


def test_a_result_is_checked_before_it_is_read_and_as_the_stream_grows(rng):
    X = rng.normal(3, size=(1400, 1))
    stream = CumulantEstimator(2, zero_mean=True)
    assert "zero_mean" in messages(stream.partial_fit, X[:1020])
    assert not messages(stream.partial_fit, X[1020:1021])
    with pytest.warns(AssumptionWarning, match="zero_mean"):
        assert stream.n_samples_seen_ == 1021
    assert any(
        "zero_mean" in messages(stream.partial_fit, row) for row in X[1021:, None]
    )


def test_a_stream_of_new_groups_equals_one_fit(rng):
    labels = np.r_[np.arange(1500).repeat(8), rng.integers(1500, size=2000)]
    X = np.c_[rng.exponential(size=len(labels)), -labels]
    summary = CumulantSummary(group_by=1)
    stream, whole = fed(summary, np.split(X, 140)), summary.fit(X)
    assert_equal(stream.groups_, whole.groups_)
    assert_allclose(stream.cumulant_[4], whole.cumulant_[4], atol=1e-9)
