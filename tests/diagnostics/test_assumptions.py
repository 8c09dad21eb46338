import re
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from signals import chain, messages, returns
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine

from skcumulant import (
    AssumptionWarning,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantSummary,
    kstat,
    kstatvar,
)

JACKKNIFE = CumulantEstimator(variance="jackknife")
PLUGIN = CumulantEstimator(variance="plugin")


def in_pieces(estimator):
    def fit(X):
        stream = clone(estimator)
        for piece in np.array_split(X, 20):
            stream.partial_fit(piece)

    return fit


def every_way(estimator):
    def merged(X):
        with warnings.catch_warnings(action="ignore"):
            first, second = (
                clone(estimator).fit(part) for part in np.array_split(X, 2)
            )
        first.merge(second)

    def on_dask(X):
        clone(estimator).fit(da.from_array(X, (len(X) // 7, -1)))

    return [clone(estimator).fit, in_pieces(estimator), merged, on_dask]


@pytest.mark.parametrize(
    "fit",
    [
        *every_way(CumulantEstimator(zero_mean=True)),
        CumulantEstimator(zero_mean=True, variance=None).fit,
        CumulantEstimator(3, zero_mean=True, variance="jackknife", block_size=50).fit,
        ComplexCumulantEstimator(zero_mean=True).fit,
        CumulantSummary(zero_mean=True).fit,
        lambda X: kstat(X, 4, zero_mean=True),
    ],
)
def test_a_mean_that_moves_the_result(fit, rng):
    X = rng.exponential(size=(200_000, 1))
    assert re.search(
        r"mean is 0\.[23].* times its standard error", messages(fit, X - 0.7)
    )
    assert not messages(fit, X - 1)


def test_a_mean_is_judged_by_the_memory_and_by_its_harm(rng):
    estimator = CumulantEstimator(zero_mean=True, variance=None, entries="diagonal")
    for link, n_rows in (0.9, 3000), (0.99, 3000), (0.999, 20_000), (0.99, 200_000):
        assert not messages(estimator.fit, chain(rng, (n_rows, 10), link))
    assert messages(estimator.fit, chain(rng, (200_000, 1)) + 0.7)
    # Ten standard errors, which change k4 of a Gaussian by next to nothing.
    assert not messages(estimator.fit, rng.normal(0.03, 1, (100_000, 1)))


@pytest.mark.parametrize(
    "fit",
    [
        *every_way(PLUGIN),
        CumulantEstimator(2, variance="gaussian", nan_policy="omit").fit,
        CumulantEstimator(3, variance="plugin", block_size=500).fit,
        lambda X: ComplexCumulantEstimator(variance="plugin").fit(X * 1j),
        lambda X: clone(PLUGIN).fit(X, sample_weight=np.arange(len(X)) % 50 > 0),
        lambda X: kstatvar(X, 4, axis=0),
    ],
)
@pytest.mark.parametrize("draw", [chain, returns])
def test_dependent_rows_under_a_formula(draw, fit, rng):
    X = np.hstack([rng.normal(size=(8000, 1)), 1e6 + draw(rng, (8000, 1))])
    assert re.search(r"in column 1\..*factor of.*CumulantSummary", messages(fit, X))
    assert not messages(fit, rng.permutation(X))


def test_the_stated_harm_is_about_the_true_one(rng):
    told = [messages(PLUGIN.fit, chain(rng, (50_000, 1))) for _ in range(25)]
    stated = [float(re.search(r"up to (\d+\.\d)", each)[1]) for each in told]
    # 32 runs fix each figure to a quarter, and the median of 25 to 6.3 %.
    assert np.median(stated) == pytest.approx((1 + 0.9) / (1 - 0.9), rel=4 * 0.063)


def test_an_eeg(data_folder):
    X = np.load(data_folder / "eeg32.npy")
    estimator = CumulantEstimator(entries="diagonal", variance="plugin")
    assert "Neighbouring rows" in messages(estimator.fit, X)


@pytest.mark.parametrize("n_rows", [200, 10_000])
def test_sorted_rows_and_histograms_harm_only_blocks(n_rows, rng):
    counts = rng.poisson(3, (n_rows, 1))
    bins, weights = np.unique(counts, return_counts=True)
    blocked = CumulantEstimator(block_size=50)
    for X in np.sort(counts, axis=0), -np.sort(rng.normal(size=(n_rows, 1)), 0):
        assert "sorted" in messages(blocked.fit, X)
        for harmless in (CumulantEstimator(), CumulantSummary(), JACKKNIFE, PLUGIN):
            assert not messages(harmless.fit, X)
            assert not messages(harmless.fit, bins[:, None], sample_weight=weights)
    assert "histogram" in messages(blocked.fit, bins[:, None], sample_weight=weights)


@pytest.mark.parametrize("variance", ["auto", "jackknife", None])
def test_blocks_that_bias_a_series(variance, rng):
    X = signal.lfilter([1], [1, -0.95], rng.exponential(size=(400_000, 1)), axis=0)[
        500:
    ]
    estimator = CumulantEstimator(block_size=1000, variance=variance)
    assert "too long for block_size=1000" in messages(estimator.fit, X)
    assert not messages(estimator.fit, rng.permutation(X))
    assert not messages(estimator.set_params(block_size=50_000).fit, X)


@pytest.mark.parametrize(
    "fit", [*every_way(CumulantEstimator()), CumulantSummary().fit]
)
def test_a_recording_that_is_shorter_than_its_memory(fit, rng):
    swing = 5 * np.cos(np.linspace(0, np.pi, 20_000))[:, None]
    assert "outlasts" in messages(fit, swing + chain(rng, (20_000, 1)))
    assert not messages(fit, chain(rng, (20_000, 1), 0.995))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(size=shape),
        lambda rng, shape: rng.lognormal(size=shape) - np.exp(0.5),
        lambda rng, shape: rng.standard_t(1.5, shape),
        lambda rng, shape: rng.poisson(0.5, shape) - 0.5,
        lambda rng, shape: rng.choice([-1, 1], shape),
    ],
)
def test_clean_data_stays_quiet(draw, rng):
    estimators = [
        CumulantEstimator(entries="diagonal", zero_mean=True),
        CumulantEstimator(entries="diagonal", block_size=5),
        CumulantSummary(zero_mean=True),
    ]
    shapes = [(30, 1), (64, 3), (100, 80), (1000, 2)] * 25
    alarms = [bool(messages(e.fit, draw(rng, s))) for e in estimators for s in shapes]
    assert sum(alarms) < 0.01 * len(alarms)


def test_a_warning_changes_no_value_and_as_an_error_no_estimator(rng):
    X = chain(rng, (5000, 2))
    clean = clone(PLUGIN).fit(rng.permutation(X))
    with pytest.warns(AssumptionWarning) as caught:
        assert_allclose(clone(PLUGIN).fit(X).variance_, clean.variance_)
    assert caught[0].filename == __file__
    with pytest.raises(AssumptionWarning):
        clean.fit(X[:, :1])
    assert clean.n_features_in_ == 2


@pytest.mark.parametrize(
    "load", [load_breast_cancer, load_digits, load_iris, load_wine]
)
@pytest.mark.parametrize(
    "estimator", [CumulantEstimator(entries="diagonal"), CumulantSummary()]
)
def test_shuffled_real_tables_stay_quiet(estimator, load, rng):
    assert not messages(estimator.fit, rng.permutation(load().data))
