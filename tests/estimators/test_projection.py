"""Weighted sums of columns, and what an interval says of itself."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from signals import any_rows
from sklearn.base import clone

from skcumulant import AssumptionWarning, CumulantSummary


def assert_same_summary(found, expected):
    for order, values in expected.cumulant_.items():
        assert_allclose(found.cumulant_[order], values, 1e-8, 1e-10)
        assert_allclose(found.variance_[order], expected.variance_[order], 1e-7)
    assert_allclose(found.to_frame(), expected.to_frame(), 1e-6, 1e-9)


@any_rows
@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 5), (1, 2)])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"order": 2},
        {"order": 6},
        {"zero_mean": True},
        {"nan_policy": "omit"},
        {"weights": "importance"},
    ],
)
def test_a_projection_is_a_fit_on_the_sums(settings, shape, skewed, rng):
    X, weights = skewed[:, : shape[0]] + 100, rng.normal(size=shape)
    if "nan_policy" in settings:
        X[::9, 0] = np.nan
    more = {"sample_weight": rng.random(203)} if "weights" in settings else {}
    if not settings:
        more = {"background": X[::2] / 9}
    summary = CumulantSummary(entries="all", **settings).fit(X, **more)
    if "background" in more:
        more = {"background": more["background"] @ weights}
    assert_same_summary(
        summary.project(weights), clone(summary).fit(X @ weights, **more)
    )


@any_rows
def test_names_groups_dask_and_going_on(skewed):
    frame = pd.DataFrame(skewed, columns=list("abc")).assign(g=np.arange(203) % 2)
    weights = pd.DataFrame({"p": [3, 2, 1], "q": [0, 1, 0]}, index=list("cba"))
    sums = frame[list("cba")].dot(weights).assign(g=frame.g)
    for key in "g", 3:
        found = CumulantSummary(entries="all", group_by=key).fit(frame).project(weights)
        assert list(found.feature_names_in_) == ["p", "q", "g"]
        expected = clone(found).fit(sums)
        assert_same_summary(pickle.loads(pickle.dumps(found)), expected)
        assert_same_summary(found.partial_fit(sums), expected.partial_fit(sums))
    lazy = CumulantSummary(entries="all").fit(da.from_array(skewed, 70))
    assert_allclose(
        lazy.project([1, 2, 3]).cumulant_[4].ravel(),
        CumulantSummary().fit(sums.p).cumulant_[4],
    )


def test_what_a_projection_refuses(skewed):
    for summary in CumulantSummary(), CumulantSummary(1, entries="all"):
        with pytest.raises(ValueError, match="entries='all' and an order"):
            summary.fit(skewed).project([1, 1, 1])
    summary = CumulantSummary(entries="all").fit(skewed)
    for weights in [1, 1], [1, 1, np.nan], [1, 1, 1j], "abc":
        with pytest.raises(ValueError, match="weights must"):
            summary.project(weights)


def test_a_covariance_beyond_its_rank_is_told(rng):
    summary = CumulantSummary(entries="all").fit(rng.normal(size=(500, 4)))
    assert np.linalg.matrix_rank(summary.estimate(3).covariance) == 20
    with pytest.warns(AssumptionWarning, match="rank is at most 31.*two_sample_test"):
        assert np.linalg.matrix_rank(summary.estimate(4).covariance) == 31


@any_rows
def test_an_interval_holds_its_own_estimate(rng):
    X = np.c_[rng.normal(size=2000), np.arange(2000) // 5]
    frame = CumulantSummary(group_by=1).fit(X).to_frame()
    assert frame["kurtosis"].min() < -2
    for name in "mean", "variance", "skewness", "kurtosis":
        assert frame[name].between(frame[f"{name}_low"], frame[f"{name}_high"]).all()


@pytest.mark.parametrize(
    ("start", "what", "rows"),
    [(1020, "kurtosis", "1000 to 1099"), (1080, 4, "1000 to 1199")],
)
def test_the_rows_that_decide_a_result_are_named(start, what, rows, rng):
    x = rng.normal(size=3200)
    x[start : start + 40] = np.tile([8, -8], 20)
    with pytest.warns(AssumptionWarning, match=f"{what} of column 0: rows {rows}"):
        CumulantSummary().fit(x).estimate(what)


def test_no_rows_are_named_in_many_gaussian_columns(rng):
    found = CumulantSummary(independent_rows=True).fit(rng.normal(size=(1024, 600)))
    assert np.isfinite(found.estimate(4).high).all()


@pytest.mark.parametrize(
    "labels",
    [
        [30, 10, 20],
        [2, 0, 1],
        [0.5, 3.0, 2.0],
        pd.to_datetime(["2024-03-01", "2024-01-01", "2024-02-01"]),
        pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("a", 1)]),
    ],
)
def test_weights_are_matched_by_labels_of_any_type(rng, labels):
    X = pd.DataFrame(rng.uniform(size=(500, 3)) * [1, 10, 3], columns=labels)
    weights = pd.Series([0.0, 1.0, 0.5], X.columns).sort_index()
    found = CumulantSummary(entries="all").fit(X).project(weights)
    assert_allclose(found.cumulant_[2], (X @ weights).var())


@any_rows
@pytest.mark.parametrize("residual", 10.0 ** -np.arange(1, 10))
def test_a_hedge_is_right_or_warned_of(rng, residual):
    common, own = rng.exponential(size=(2, 5000))
    X = np.c_[common, common + residual * own]
    expected = CumulantSummary().fit(X @ [[-1], [1]]).cumulant_[4].item()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        found = (
            CumulantSummary(entries="all").fit(X).project([-1, 1]).cumulant_[4].item()
        )
    is_warned = any("Fit on X @ weights" in str(each.message) for each in caught)
    assert is_warned or found == pytest.approx(expected, rel=1e-3, abs=0)
    assert not (is_warned and residual > 0.005)


@any_rows
def test_shares_project_to_a_constant(rng):
    shares = CumulantSummary(entries="all").fit(rng.dirichlet([1, 2, 3], 1000))
    with pytest.warns(RuntimeWarning, match="given as a constant"):
        total = shares.project(np.ones(3))
    assert_allclose(total.cumulant_[1], 1)
    assert total.cumulant_[2] == total.cumulant_[4] == 0


def test_nan_spoils_only_the_outputs_that_weigh_it(rng):
    X = rng.uniform(size=(500, 3))
    X[7, 2] = np.nan
    weights = pd.DataFrame([[1, 1], [2, 0], [0, 1]], dtype="Int64")
    found = (
        CumulantSummary(entries="all", nan_policy="propagate").fit(X).project(weights)
    )
    assert_allclose(found.cumulant_[2][0, 0], np.var(X[:, :2] @ [1, 2], ddof=1))
    assert np.isnan(found.cumulant_[2][1, 1])
