"""The tests of independence and of two samples."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_rows, chain, returns

from skcumulant import (
    AssumptionWarning,
    CumulantEstimator,
    CumulantSummary,
    independence_test,
    two_sample_test,
)

both_tests = pytest.mark.parametrize("test", [independence_test, two_sample_test])
LAWS = {
    "Student": (lambda rng: rng.standard_t(3, (100, 2)), True),
    "binary": (lambda rng: rng.integers(2, size=(100, 2)), True),
    "wide": (lambda rng: rng.exponential(size=(60, 5)), True),
    "chain": (lambda rng: chain(rng, (2000, 1)), False),
    "returns": (lambda rng: returns(rng, (500, 1)), False),
}


@any_rows
@both_tests
@pytest.mark.parametrize("law", LAWS)
def test_the_level_holds_for_the_test_and_over_all_entries(test, law, rng):
    draw, is_independent = LAWS[law]
    results = [
        test(
            draw(rng),
            draw(rng),
            n_resamples=39,
            independent_rows=is_independent,
            random_state=rng,
        )
        for _ in range(100)
    ]
    for pvalues in (
        [r.pvalue for r in results],
        [r.to_frame()["pvalue"].min() for r in results],
    ):
        assert (
            stats.binomtest(int(np.less_equal(pvalues, 0.1).sum()), 100, 0.1).pvalue
            > 1e-4
        )


@pytest.mark.parametrize("independent_rows", [False, True])
def test_the_entries_are_joint_cumulants_by_name(independent_rows, rng):
    X = pd.DataFrame(
        rng.normal(size=(3000, 2)) @ [[1, 1], [0, 1]] + 1e6, columns=["a", "b"]
    )
    Y = pd.Series((X.a - 1e6) * rng.normal(size=3000) + X.b, name="y")
    result = independence_test(X, Y, n_resamples=199, independent_rows=independent_rows)
    statistic, pvalue = result
    assert (statistic, pvalue) == (result.statistic, 0.005)
    frame = result.to_frame()
    assert frame.loc["c4(a a y y)", "pvalue"] < 0.05
    standard = stats.zscore(X.assign(y=Y).to_numpy())
    k = CumulantSummary(entries="all", weights="importance").fit(standard).cumulant_
    for name, value in frame["cumulant"].items():
        slots = tuple("aby".index(each) for each in name[3:-1].split())
        assert value == pytest.approx(k[len(slots)][slots], abs=1e-8)


@pytest.mark.parametrize("independent_rows", [False, True])
def test_what_differs_is_named(independent_rows, rng):
    X = pd.DataFrame(rng.normal(size=(2500, 3)), columns=list("abc"))
    Y = X[1500:].assign(b=rng.exponential(size=1000) - 1)
    result = two_sample_test(X[:1500], Y, independent_rows=independent_rows)
    assert result.pvalue < 0.01
    frame = result.to_frame()
    assert frame.index[0] == "c3(b b b)"
    standard = stats.zscore(np.r_[X[:1500], Y])
    for name, rows in ("X", standard[:1500]), ("Y", standard[1500:]):
        assert_allclose(
            frame.loc["c4(a a b c)", name],
            CumulantEstimator().fit(rows).cumulant_[0, 0, 1, 2],
        )


@both_tests
def test_no_mixing_and_no_thread_changes_the_result(test, rng):
    X, Y = rng.exponential(size=(2, 400, 2))
    expected = test(X, Y, n_jobs=1, independent_rows=True)
    mixing = np.array([[1e3, 2], [0, 1e-3]])
    found = test(X @ mixing + 5, Y @ mixing + 5, n_jobs=2, independent_rows=True)
    assert_allclose(tuple(found), tuple(expected), 1e-5)


@both_tests
def test_too_long_a_memory_is_told(test, rng):
    X, Y = rng.normal(size=(2, 2000, 3)).cumsum(axis=1).cumsum(axis=1)
    with pytest.warns(AssumptionWarning, match="memory"):
        test(X, Y, n_resamples=19)


@both_tests
def test_bad_input(test, rng):
    X = rng.normal(size=(100, 2))
    for first, second, message in [
        (X, np.where(X > 2, np.nan, X) * [1, np.nan], "of Y contains missing"),
        (X * 1j, X, "Complex data"),
        (X[:5], X[:5], "at least 8"),
        (X * 0, X * 0, "constant"),
        (X, X[:50, :1], "same columns|X has 100 rows"),
        (*[np.broadcast_to(np.nan, (10**9, 200))] * 2, "above the limit"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(first, second)
    with pytest.raises(ValueError, match="orders"):
        test(X, X, orders=(5,))
