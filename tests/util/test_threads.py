import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from skcumulant import BlockCumulantTransformer, CumulantEstimator, CumulantSummary
from skcumulant._util.threads import Threads


def blas_threads(_=None):
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_threads_do_not_oversubscribe_blas():
    with threadpool_limits(3):
        assert blas_threads() == {3}
        assert Threads(2).map(blas_threads, range(2)) == [{1}, {1}]
        assert blas_threads() == {3}


@pytest.mark.parametrize("limit", [1, 3])
def test_the_default_follows_blas(limit):
    with threadpool_limits(limit):
        assert Threads(None).n_threads == limit


def test_small_fits_start_no_pool(monkeypatch, skewed):
    monkeypatch.setattr("skcumulant._util.threads.ThreadPoolExecutor", None)
    with threadpool_limits(4):
        assert CumulantEstimator().fit(skewed).n_samples_seen_ == 203
        assert CumulantSummary().fit(skewed).n_samples_seen_ == 203
        assert len(BlockCumulantTransformer(block_size=50).fit_transform(skewed)) == 203


@pytest.mark.parametrize("variance", ["plugin", "jackknife"])
def test_results_do_not_depend_on_the_threads(variance, rng):
    X = rng.exponential(size=(100_001, 5))
    one, three = (CumulantEstimator(variance=variance, n_jobs=n).fit(X) for n in (1, 3))
    assert_allclose(np.array(three.to_frame()), one.to_frame(), rtol=1e-8)
