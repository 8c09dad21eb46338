"""Each p-value answers its own question: for any orders, recordings and sizes."""

import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from signals import any_rows, chain, messages

from skcumulant import (
    CumulantSummary,
    gaussianity_test,
    independence_test,
    two_sample_test,
)

WITHOUT_A_LOWER_ORDER = [(3,), (4,), (3, 4), (2, 4)]


def visits(rng, n_subjects, n_visits=10):
    own_levels = rng.normal(size=(n_subjects, 1))
    return own_levels + 0.5 * rng.normal(size=(n_subjects, n_visits))


def subjects(rng, n_subjects, *, are_ragged):
    counts = rng.integers(3, 15, n_subjects) if are_ragged else [10] * n_subjects
    return [visits(rng, 1, count) for count in counts]


def panel(values, *, by_visit):
    index = pd.MultiIndex.from_product(map(range, values.shape), names=["id", "visit"])
    frame = pd.DataFrame({"x": values.ravel()}, index)
    return frame.swaplevel().sort_index() if by_visit else frame


@pytest.mark.parametrize("orders", WITHOUT_A_LOWER_ORDER)
def test_higher_orders_alone_agree_with_their_table(rng, orders):
    x, y = rng.exponential(size=(2, 4000))
    near = x + 0.1 * rng.normal(size=len(x))
    for result in (
        two_sample_test(x, 2 * y, orders=orders),
        independence_test(x, near, orders=orders),
    ):
        assert result.pvalue == result.to_frame()["pvalue"].min()
        assert result.pvalue < 0.05


@pytest.mark.parametrize("orders", [*combinations((2, 3, 4), 1), (3, 4)])
@pytest.mark.parametrize("test", [two_sample_test, independence_test])
def test_any_orders_keep_the_level(rng, test, orders):
    options = {"orders": orders, "n_resamples": 19, "independent_rows": True}
    pvalues = [
        test(*rng.exponential(size=(2, 40)), random_state=seed, **options).pvalue
        for seed in range(100)
    ]
    assert np.mean(np.less_equal(pvalues, 0.05)) <= 0.12


@pytest.mark.parametrize("are_ragged", [False, True])
@pytest.mark.parametrize("test", [two_sample_test, independence_test, gaussianity_test])
def test_subjects_keep_the_level(rng, test, are_ragged):
    pvalues = []
    for seed in range(100):
        X = subjects(rng, 20, are_ragged=are_ragged)
        Y = [visits(rng, 1, each.shape[1]) for each in X]
        data = [X] if test is gaussianity_test else [X, Y]
        pvalues.append(test(*data, n_resamples=19, random_state=seed).pvalue)
    assert np.mean(np.less_equal(pvalues, 0.05)) <= 0.12
    assert 0.4 < np.mean(pvalues) < 0.65


def test_subjects_show_what_is_there(rng):
    X = visits(rng, 60)[:, None]
    assert two_sample_test(X, 1 + visits(rng, 60)[:, None]).pvalue < 0.01
    assert independence_test(X, X**2 + visits(rng, 60)[:, None]).pvalue < 0.01
    assert gaussianity_test(np.exp(X)).pvalue < 0.01


def test_a_list_and_an_array_of_recordings_give_the_same(rng):
    X, Y = rng.normal(size=(2, 200, 2, 5))
    for test in two_sample_test, independence_test:
        assert tuple(test(list(X), list(Y))) == tuple(test(X, Y))
    assert not messages(CumulantSummary(order=2).fit, list(X))


def test_paired_recordings_must_have_the_same_lengths(rng):
    X = [rng.normal(size=(1, n)) for n in (30, 50)]
    with pytest.raises(ValueError, match="Each recording of X belongs to one of Y"):
        independence_test(X, X[::-1])


@pytest.mark.parametrize("by_visit", [False, True])
@pytest.mark.parametrize("test", [two_sample_test, independence_test, gaussianity_test])
def test_a_panel_is_tested_as_its_subjects(test, by_visit, rng):
    panels = [panel(visits(rng, 100), by_visit=by_visit) for _ in range(2)]
    panels = panels[:1] if test is gaussianity_test else panels
    lists = [[rows for _, rows in each.groupby(level="id")] for each in panels]
    assert tuple(test(*panels, n_resamples=99)) == pytest.approx(
        tuple(test(*lists, n_resamples=99))
    )


def test_labels_without_resemblance_and_years_are_no_panel(rng):
    unrelated = panel(rng.normal(size=(100, 10)), by_visit=True)
    by_year = panel(chain(rng, (5000, 1), 0.98).reshape(20, -1), by_visit=False)
    for X in unrelated, by_year:
        found, plain = (
            CumulantSummary(order=2).fit(each) for each in (X, X.to_numpy())
        )
        assert found.variance_[1] == pytest.approx(plain.variance_[1])


@any_rows
@pytest.mark.parametrize("independent_rows", [False, True])
def test_a_small_batch_needs_no_more_memory_than_equal_halves(rng, independent_rows):
    rows = rng.normal(size=(40_000, 6))

    def peak(cut):
        tracemalloc.start()
        two_sample_test(
            rows[:cut], rows[cut:], n_resamples=99, independent_rows=independent_rows
        )
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.5 * peak(20_000)
    shifted = rows[:50] + 1
    assert two_sample_test(shifted, rows[50:]).pvalue < 0.01


DAYS = pd.date_range("2024-01-01", periods=200)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (DAYS.as_unit("us"), DAYS.as_unit("ns")),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC").tz_convert("Europe/Berlin")),
        (np.arange(5, 205, dtype=np.int32), np.arange(5, 205)),
        (np.arange(5.0, 205), pd.array(range(5, 205), "Int64")),
    ],
)
def test_indexes_are_compared_by_value(rng, first, second):
    x, y = rng.normal(size=(2, 200))
    X, Y = pd.Series(x, first), pd.Series(y, second)
    expected = independence_test(X, Y, n_resamples=19).statistic
    for other in Y[::-1], Y.sample(frac=1, random_state=0):
        assert independence_test(X, other, n_resamples=19).statistic == expected
    assert independence_test(X, pd.Series(y), n_resamples=19).statistic == expected
    with pytest.raises(ValueError, match="indexes of X and Y differ"):
        independence_test(X.iloc[:-1], Y.iloc[1:], n_resamples=19)


def test_an_index_that_only_counts_is_no_label(rng):
    x, y = rng.normal(size=(2, 200))
    expected = independence_test(x, y, n_resamples=19).statistic
    Y = pd.Series(y, rng.permutation(200))
    with pytest.warns(UserWarning, match="paired by position"):
        assert independence_test(pd.Series(x), Y, n_resamples=19).statistic == expected


def test_columns_of_one_name_get_distinct_entries(rng):
    X, Y = (pd.DataFrame(rng.normal(size=(99, 2)), columns=["a", b]) for b in "bc")
    names = independence_test(X, Y, n_resamples=19).to_frame().index
    assert names.is_unique
    assert {"c2(a_x a_y)", "c2(b c)"} <= set(names)
