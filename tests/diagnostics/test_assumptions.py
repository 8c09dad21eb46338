import re
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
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
        *every_way(CumulantEstimator()),
        CumulantEstimator(2, variance="gaussian", nan_policy="omit").fit,
        CumulantEstimator(3, block_size=500).fit,
        lambda X: ComplexCumulantEstimator().fit(X * 1j),
        lambda X: CumulantEstimator().fit(X, sample_weight=np.arange(len(X)) % 50 > 0),
        lambda X: kstatvar(X, 4, axis=0),
    ],
)
@pytest.mark.parametrize("draw", [chain, returns])
def test_dependent_rows_under_a_formula(draw, fit, rng):
    X = np.hstack([rng.normal(size=(8000, 1)), 1e6 + draw(rng, (8000, 1))])
    assert re.search(r"in column 1\..*factor of.*CumulantSummary", messages(fit, X))
    assert not messages(fit, rng.permutation(X))


def test_the_stated_harm_is_about_the_true_one(rng):
    stated = []
    for _ in range(25):
        found = messages(CumulantEstimator().fit, chain(rng, (50_000, 1)))
        ends = re.search(r"roughly ([\d.]+)(?: to ([\d.]+))?", found)
        stated.append([float(ends[1]), float(ends[2] or ends[1])])
    # In AR(0.9), the influence of order n has the autocorrelation 0.9^n.
    true = [(1 + 0.9**n) / (1 - 0.9**n) for n in (4, 2)]
    # 32 runs fix each figure to a quarter, and the median of 25 to 6.3 %.
    assert np.median(stated, axis=0) == pytest.approx(true, rel=4 * 0.063)


def test_an_eeg(data_folder):
    X = np.load(data_folder / "eeg32.npy")
    assert "Neighbouring rows" in messages(CumulantEstimator(entries="diagonal").fit, X)


@pytest.mark.parametrize("n_rows", [200, 10_000])
@pytest.mark.parametrize("estimator", [JACKKNIFE, CumulantEstimator(block_size=50)])
def test_sorted_rows_and_histograms(estimator, n_rows, rng):
    counts = rng.poisson(3, (n_rows, 1))
    bins, weights = np.unique(counts, return_counts=True)
    assert "sorted" in messages(estimator.fit, np.sort(counts, axis=0))
    assert "sorted" in messages(
        estimator.fit, -np.sort(rng.normal(size=(n_rows, 1)), 0)
    )
    if estimator.block_size:
        assert "histogram" in messages(
            estimator.fit, bins[:, None], sample_weight=weights
        )
    for harmless in (CumulantEstimator(), CumulantSummary(), JACKKNIFE):
        assert not messages(harmless.fit, bins[:, None], sample_weight=weights)
    assert not messages(CumulantEstimator().fit, np.sort(counts, axis=0))


@pytest.mark.parametrize("fit", [*every_way(JACKKNIFE), CumulantSummary().fit])
def test_runs_that_are_shorter_than_the_memory(fit, rng):
    assert "outlasts" in messages(fit, chain(rng, (20_000, 1), 0.999))
    assert not messages(fit, chain(rng, (20_000, 1), 0.5))


@pytest.mark.parametrize("estimator", [CumulantEstimator(), CumulantSummary(2)])
def test_weights_that_are_no_counts(estimator, rng):
    X = rng.normal(size=(20, 1))
    found = messages(estimator.fit, X, sample_weight=rng.exponential(size=20))
    assert re.search(r"variance is 0\.\d+ of.*weights='importance'", found)
    assert not messages(estimator.fit, X, sample_weight=rng.integers(1, 5, 20) * 1.0)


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
    clean = CumulantEstimator().fit(rng.permutation(X))
    with pytest.warns(AssumptionWarning) as caught:
        assert_allclose(CumulantEstimator().fit(X).variance_, clean.variance_)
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
