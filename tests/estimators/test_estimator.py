import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from signals import any_rows
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from skcumulant import CumulantEstimator, named_estimator

VARIANCES = ["plugin", "unbiased", "gaussian", "jackknife"]


def test_fitted_attributes(skewed):
    fitted = CumulantEstimator(3).fit(skewed)
    for values in (fitted.cumulant_, fitted.variance_):
        assert (type(values), values.shape, values.dtype) == (
            np.ndarray,
            (3, 3, 3),
            float,
        )
    assert_allclose(fitted.mean_, skewed.mean(axis=0))
    assert (fitted.n_samples_seen_, fitted.n_features_in_) == (203, 3)
    assert CumulantEstimator(variance=None).fit(skewed).variance_ is None


def test_gaussian_variance_is_taken_at_the_unbiased_covariance(skewed):
    m, k2 = len(skewed), skewed.var(axis=0, ddof=1)
    fitted = CumulantEstimator(entries="diagonal", variance="gaussian").fit(skewed)
    expected = 24 * m * (m + 1) / ((m - 1) * (m - 2) * (m - 3)) * k2**4
    assert_allclose(fitted.variance_, expected, rtol=1e-12)


@pytest.mark.parametrize(("n_rows", "run"), [(12, 1), (192, 6)])
def test_jackknife_leaves_out_runs(n_rows, run, skewed):
    X = skewed[:n_rows] + np.array([0, 0, 100])
    plain = CumulantEstimator(zero_mean=[0], variance=None)
    left_out = [
        plain.fit(np.delete(X, slice(start, start + run), axis=0)).cumulant_
        for start in range(0, n_rows, run)
    ]
    fitted = clone(plain).set_params(variance="jackknife").fit(X)
    assert_allclose(fitted.variance_, (len(left_out) - 1) * np.var(left_out, axis=0))
    assert_allclose(fitted.cumulant_, plain.fit(X).cumulant_)


@any_rows
def test_jackknife_suits_a_time_series_where_the_formula_does_not(rng):
    X = signal.lfilter([1], [1, -0.9], rng.normal(size=(5100, 400)), axis=0)[100:]
    jackknife, plugin = (
        CumulantEstimator(entries="diagonal", variance=variance).fit(X)
        for variance in ("jackknife", "plugin")
    )
    scatter = jackknife.cumulant_.var()
    assert jackknife.variance_.mean() / scatter == pytest.approx(1, abs=0.2)
    assert plugin.variance_.mean() / scatter < 0.3


def test_block_size_averages_the_blocks(skewed):
    blocks = stats.kstat(skewed[:200].reshape(10, 20, 3), 4, axis=1)
    estimator = CumulantEstimator(
        entries="diagonal", block_size=20, variance="jackknife"
    )
    fitted = estimator.fit(skewed)
    assert_allclose(fitted.cumulant_, blocks.mean(axis=0))
    assert_allclose(fitted.variance_, blocks.var(axis=0, ddof=1) / 10)
    assert_allclose(fitted.mean_, skewed.mean(axis=0))
    assert fitted.n_samples_seen_ == 203


def test_block_size_takes_the_formula_at_the_block_size(skewed):
    u = skewed[:200] - skewed[:200].mean(axis=0)
    c2 = (u**2).mean(axis=0)
    c4 = (u**4).mean(axis=0) - 3 * c2**2
    fitted = CumulantEstimator(2, entries="diagonal", block_size=20).fit(skewed)
    assert_allclose(fitted.variance_, (c4 / 20 + 2 * c2**2 / 19) / 10)


@pytest.fixture
def with_gaps(skewed, rng):
    X = skewed + np.array([0, 1e6, 3])
    X[rng.random(203) < 0.3, 1] = np.nan
    X[:5, 2] = np.nan
    return X


@pytest.mark.parametrize("block_size", [None, 10])
@pytest.mark.parametrize("variance", VARIANCES)
class TestMissingValues:
    def test_omit_drops_incomplete_rows(self, variance, block_size, with_gaps):
        settings = {"variance": variance, "block_size": block_size}
        complete = with_gaps[~np.isnan(with_gaps).any(axis=1)]
        expected = CumulantEstimator(**settings).fit(complete)
        fitted = CumulantEstimator(nan_policy="omit", **settings).fit(with_gaps)
        for name in ("cumulant_", "variance_", "mean_", "n_samples_seen_"):
            assert_allclose(getattr(fitted, name), getattr(expected, name), rtol=1e-9)

    def test_omit_is_by_column_on_the_diagonal(self, variance, block_size, with_gaps):
        settings = {
            "variance": variance,
            "block_size": block_size,
            "entries": "diagonal",
        }
        fitted = CumulantEstimator(nan_policy="omit", **settings).fit(with_gaps)
        for at, column in enumerate(with_gaps.T):
            alone = CumulantEstimator(**settings).fit(column[~np.isnan(column), None])
            for name in ("cumulant_", "variance_", "mean_", "n_samples_seen_"):
                assert_allclose(
                    getattr(fitted, name)[at], getattr(alone, name), rtol=1e-9
                )

    def test_propagate_spoils_only_that_column(self, variance, block_size, skewed):
        estimator = CumulantEstimator(
            variance=variance, block_size=block_size, nan_policy="propagate"
        )
        clean = clone(estimator).fit(skewed)
        skewed[17, 1] = np.nan
        estimator.fit(skewed)
        is_spoilt = (np.indices((3,) * 4) == 1).any(axis=0)
        for name in ("cumulant_", "variance_"):
            expected = np.where(is_spoilt, np.nan, getattr(clean, name))
            assert_allclose(getattr(estimator, name), expected, rtol=1e-9)


def test_to_frame(skewed):
    fitted = CumulantEstimator(3).fit(pd.DataFrame(skewed, columns=["u", "v", "a"]))
    frame = fitted.to_frame()
    assert list(frame.columns) == ["cumulant", "variance", "standard_error", "z_score"]
    assert len(frame) == 10
    assert list(frame.index[:4]) == [tuple(s) for s in ("uuu", "uuv", "uua", "uvv")]
    value, variance = fitted.cumulant_[0, 1, 2], fitted.variance_[0, 1, 2]
    expected = [value, variance, variance**0.5, value / variance**0.5]
    assert_allclose(frame[frame.index.isin([("u", "v", "a")])].iloc[0], expected)


def test_to_frame_without_names_or_variance(skewed):
    frame = CumulantEstimator(2, entries=[(2, 0)], variance=None).fit(skewed).to_frame()
    assert list(frame.index) == [("x2", "x0")]
    assert frame.isna().iloc[0].tolist() == [False, True, True, True]


def test_score_compares_with_the_held_out_k_statistic(skewed):
    fitted = CumulantEstimator(3, zero_mean=True, block_size=10).fit(skewed[:100])
    held_out = CumulantEstimator(3).fit(skewed[100:]).cumulant_
    expected = -np.mean((fitted.cumulant_ - held_out) ** 2)
    assert fitted.score(skewed[100:]) == pytest.approx(expected)


def test_grid_search_favours_the_smaller_error(rng):
    X = rng.normal(size=(60, 3000))
    estimator = CumulantEstimator(3, entries="diagonal", zero_mean=True, variance=None)
    search = GridSearchCV(estimator, {"method": ["reduced", "auto"]}, cv=3).fit(X)
    assert search.best_params_ == {"method": "auto"}
    search = GridSearchCV(estimator, {"zero_mean": [True, False]}, cv=3).fit(X + 0.3)
    assert search.best_params_ == {"zero_mean": False}


@pytest.mark.filterwarnings("ignore:zero_mean declares")
@pytest.mark.parametrize(
    ("settings", "needed"),
    [
        ({}, 4),
        ({"zero_mean": True}, 2),
        ({"zero_mean": [0], "entries": [(0, 1, 2, 2)], "method": "reduced"}, 3),
        ({"order": 3, "zero_mean": True}, 1),
        ({"variance": "unbiased"}, 8),
        ({"variance": "jackknife"}, 5),
        ({"block_size": 10}, 10),
        ({"block_size": 10, "variance": "jackknife"}, 20),
    ],
)
def test_too_few_rows(settings, needed, skewed):
    estimator = CumulantEstimator(**settings)
    with pytest.raises(ValueError, match=f"needs at least {needed} rows"):
        estimator.fit(skewed[: needed - 1])
    assert np.isfinite(estimator.fit(skewed[:needed]).variance_).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"order": 0}, "order must be an integer from 1 to 8"),
        ({"order": 4.0}, "order must be an integer"),
        ({"order": True}, "order must be an integer"),
        ({"order": 7}, "entries='diagonal'"),
        ({"order": 7, "entries": [(0,) * 6 + (1,)]}, "single column"),
        ({"method": "best"}, "method must be one of 'auto'"),
        ({"variance": True}, "variance must be one of"),
        ({"nan_policy": "drop"}, "nan_policy must be one of"),
        ({"block_size": 3}, "at least 4 rows"),
        ({"block_size": 0}, "block_size must be an integer"),
        ({"zero_mean": ["q"]}, "unknown column 'q'. X has 'u', 'v', 'w'"),
        ({"zero_mean": [3]}, "positions, from 0 to 2"),
        ({"zero_mean": [True, False]}, "mask of length 2"),
        ({"zero_mean": [1, 0, 1]}, "write a mask with True and False"),
        ({"zero_mean": 1}, "zero_mean must be a bool"),
        ({"uncorrelated": [(0, 0)]}, "pairs of different columns"),
        ({"uncorrelated": (0, 1)}, "list of tuples"),
        ({"entries": [(0, 1)]}, "2 slot.*order is 4"),
        ({"entries": (0, 0, 1, 1)}, "list of tuples"),
        ({"entries": []}, "entries must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"max_memory": 0}, "max_memory must be a positive"),
        ({"max_memory": 0.001}, "raise max_memory"),
    ],
)
def test_a_bad_parameter_is_explained_and_changes_nothing(settings, message, skewed):
    fitted = CumulantEstimator().fit(skewed[:, :2])
    before = fitted.cumulant_.copy()
    with pytest.raises(ValueError, match=message):
        fitted.set_params(**settings).fit(pd.DataFrame(skewed, columns=list("uvw")))
    assert_array_equal(fitted.cumulant_, before)
    assert fitted.n_features_in_ == 2
    assert not hasattr(fitted, "feature_names_in_")


def test_a_failed_first_fit_leaves_the_estimator_unfitted(skewed):
    estimator = CumulantEstimator()
    with pytest.raises(ValueError, match="at least 4 rows"):
        estimator.fit(pd.DataFrame(skewed[:2], columns=list("uvw")))
    with pytest.raises(NotFittedError):
        estimator.to_frame()


def test_a_thousand_columns(rng):
    X = rng.normal(size=(300, 1000))
    with pytest.raises(ValueError, match=r"MiB.*entries='diagonal'"):
        CumulantEstimator().fit(X)
    diagonal = CumulantEstimator(entries="diagonal", max_memory=4).fit(X)
    assert_allclose(diagonal.cumulant_, stats.kstat(X, 4, axis=0), atol=1e-12)
    listed = CumulantEstimator(entries=[(999, 5, 5, 70)], max_memory=2).fit(X)
    narrow = CumulantEstimator().fit(X[:, [999, 5, 70]])
    assert listed.cumulant_[0] == pytest.approx(narrow.cumulant_[0, 1, 1, 2])
    assert listed.variance_[0] == pytest.approx(narrow.variance_[0, 1, 1, 2])


def test_named_estimator_explains_its_names_and_columns(skewed):
    with pytest.raises(ValueError, match=r"c2_a, c2_b.*c4_j"):
        named_estimator("c5")
    with pytest.raises(ValueError, match=r"2 column\(s\), \(x, z\) in that order"):
        clone(named_estimator("c3_h")).fit(skewed)
