"""The default variance follows the order of the rows, and what their weights are."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from signals import any_rows, chain, messages, returns
from sklearn.datasets import load_iris

from skcumulant import (
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantSummary,
    gaussianity_test,
    independence_test,
    kstat,
    two_sample_test,
)


def filtered(*links):
    def draw(rng, shape):
        noise = rng.normal(size=(shape[0] + 1000, shape[1]))
        return signal.lfilter([1], [1, *np.negative(links)], noise, axis=0)[1000:]

    return draw


def diagonal(order, **settings):
    return CumulantEstimator(order, entries="diagonal", **settings)


def in_pieces(estimator, X, size, weights=None):
    for start in range(0, len(X), size):
        rows = slice(start, start + size)
        estimator.partial_fit(
            X[rows], sample_weight=None if weights is None else weights[rows]
        )
    return estimator


def merged(order, X):
    first, second = (diagonal(order).fit(half) for half in np.array_split(X, 2))
    return first.merge(second)


WAYS = {
    "fit": lambda order, X: diagonal(order).fit(X),
    "stream": lambda order, X: in_pieces(diagonal(order), X, len(X) // 50),
    "merge": merged,
    "dask": lambda order, X: diagonal(order).fit(da.from_array(X, (len(X) // 9, -1))),
    "blocks": lambda order, X: diagonal(order, block_size=len(X) // 4).fit(X),
}


@any_rows
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("draw", "n_rows"),
    [(filtered(0.9), 1500), (filtered(-0.7), 500), (filtered(1.5, -0.95), 2000)],
)
def test_the_variance_of_a_series_is_its_scatter(draw, n_rows, way, rng):
    X = draw(rng, (n_rows, 1500))
    for order in 2, 4:
        fitted = WAYS[way](order, X)
        assert fitted.variance_method_ == "jackknife"
        assert 0.7 < fitted.cumulant_.var() / fitted.variance_.mean() < 1.4


@any_rows
def test_a_memory_as_long_as_a_run(rng):
    X = chain(rng, (3200, 1000), 0.99)
    mean = CumulantSummary(1).fit(X).estimate(1)
    assert 0.7 < mean.value.var() / np.mean(mean.standard_error**2) < 1.4
    assert np.mean((mean.low < 0) & (mean.high > 0)) > 0.9


def test_each_recording_gets_its_own_method(rng):
    X, noise = rng.normal(size=(3000, 2)), chain(rng, (3000, 2)) / 2
    both = CumulantEstimator().fit(X, background=noise)
    alone = [CumulantEstimator().fit(each) for each in (X, noise)]
    assert [each.variance_method_ for each in (*alone, both)] == [
        "plugin",
        "jackknife",
        "jackknife",
    ]
    assert_allclose(both.variance_, alone[0].variance_ + alone[1].variance_)


@pytest.mark.parametrize("kind", [CumulantEstimator, ComplexCumulantEstimator])
@pytest.mark.parametrize("entries", ["all", "diagonal", [(0, 0, 1, 1), (2, 1, 0, 0)]])
@pytest.mark.parametrize("n_rows", [2000, 40_000])
@any_rows
def test_a_series_gets_the_larger_variance(n_rows, entries, kind, rng):
    X = chain(rng, (n_rows, 3), 0.5) ** 2
    X = X if kind is CumulantEstimator else X * np.exp(1j * X[::-1])
    found = {
        variance: kind(entries=entries, variance=variance).fit(X).variance_
        for variance in ("auto", "plugin", "jackknife")
    }
    assert_allclose(
        found["auto"], np.maximum(found["plugin"], found["jackknife"]), 1e-7
    )


@pytest.mark.parametrize("size", [5, 3000])
def test_sizes_that_cluster_are_a_series(size, rng):
    fitted = in_pieces(CumulantEstimator(2), returns(rng, (3000, 2)), size)
    assert fitted.variance_method_ == "jackknife"


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.cauchy(), stats.bernoulli(0.02), stats.poisson(1)]
)
def test_independent_rows_keep_the_formula(law, rng):
    shapes = [(20, 2), (100, 10), (1000, 1), (3000, 2)] * 100
    samples = [law.rvs(shape, random_state=rng) for shape in shapes]
    fits = [diagonal(2).fit(X) for X in samples]
    is_kept = [each.variance_method_ == "plugin" for each in fits]
    assert np.mean(is_kept) >= 0.97
    at = is_kept.index(True)
    exact = diagonal(2, variance="plugin").fit(samples[at])
    assert_allclose(fits[at].variance_, exact.variance_, 1e-13)


def sorted_tables(rng):
    X = rng.exponential(size=(5000, 3)) @ [[1, 0.8, 0], [0, 1, 0], [0, 0, 1]]
    classes = rng.normal(size=(900, 2)) + np.repeat([[0, 3], [4, 0], [1, 1]], 300, 0)
    by_rank = np.c_[np.arange(300), rng.normal(size=300)]
    by_count = X[X[:, 0].round().argsort(kind="stable")].round()
    return [
        X[X[:, 0].argsort()],
        -np.sort(X[:200, :1], 0),
        by_count,
        classes,
        by_rank,
        load_iris().data,
    ]


def test_a_sorted_table_counts_as_independent_in_silence(rng):
    for X in sorted_tables(rng):
        assert CumulantEstimator().fit(X).variance_method_ == "plugin"
        errors = CumulantSummary().fit(X).variance_[1] ** 0.5
        assert_allclose(errors, stats.sem(X), rtol=0.45)
        for labels in np.repeat([0, 1], len(X)), np.tile([0, 1], len(X)):
            twice = np.empty((2 * len(X), X.shape[1]))
            twice[labels == 0], twice[labels == 1] = rng.permutation(X), X
            grouped = CumulantSummary(group_by=-1).fit(np.c_[twice, labels])
            assert_allclose(grouped.variance_[1][1] ** 0.5, errors)


def test_a_sorted_table_in_chunks(rng):
    X = sorted_tables(rng)[0]
    lazy = da.from_array(X, (700, -1))
    assert CumulantEstimator().fit(lazy).variance_method_ == "plugin"
    assert_allclose(CumulantSummary().fit(lazy).variance_[1] ** 0.5, stats.sem(X), 0.45)


def test_the_tests_take_a_sorted_table_as_independent(rng):
    X = sorted_tables(rng)[0][::10]
    assert gaussianity_test(X[:, 0], n_resamples=99).pvalue == 0.01
    assert independence_test(X[:, 0], X[:, 1], n_resamples=99).pvalue == 0.01
    assert two_sample_test(X, X + np.array([0.4, 0, 0]), n_resamples=99).pvalue <= 0.02


@pytest.mark.parametrize("kind", [CumulantEstimator, CumulantSummary])
def test_a_table_sorted_by_a_hidden_key_gets_the_larger_error(kind, rng):
    X = np.sort(rng.normal(size=(2000, 1)), axis=0) + rng.normal(size=(2000, 1))
    fitted = kind(1)
    assert messages(fitted.fit, X).count("independent_rows=True") == 1
    assert (fitted.variance_[1] if kind is CumulantSummary else fitted.variance_) > 0.05
    if kind is CumulantSummary:
        assert not messages(fitted.estimate, 1)


@any_rows
def test_smooth_pieces_and_jumps_of_a_stream_are_no_tables(rng):
    wave = np.sin(np.arange(4000) / 150)[:, None]
    switches = np.repeat(rng.integers(2, size=25), 170)[:, None] * 4
    for X in wave, switches + rng.normal(size=switches.shape):
        assert in_pieces(CumulantEstimator(1), X, 100).variance_method_ == "jackknife"


@pytest.mark.parametrize("n_subjects", [12, 100])
def test_a_panel_keeps_each_subject_in_one_run(n_subjects, rng):
    values = rng.normal(size=(1, n_subjects, 200)) + 0.3 * rng.normal(
        size=(10, n_subjects, 200)
    )
    index = pd.MultiIndex.from_product(
        [range(10), range(n_subjects)], names=["visit", "id"]
    )
    X = pd.DataFrame(values.reshape(-1, 200), index).add_prefix("x")
    expected = stats.sem(values.mean(axis=0)) ** 2
    for found in (
        CumulantSummary().fit(X).variance_[1],
        diagonal(1).fit(X).variance_,
        CumulantSummary(group_by="g").fit(X.assign(g=0)).variance_[1],
    ):
        assert np.mean(found / expected) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("scale", [1, 1 / 200_000])
def test_fractions_are_importance_weights(scale, rng):
    X, weights = rng.normal(size=(2000, 300)), scale * rng.uniform(50, 150, 2000)
    declared = CumulantSummary(2, weights="importance").fit(X, sample_weight=weights)
    summary = CumulantSummary(2).fit(X, sample_weight=weights)
    single = diagonal(2).fit(X, sample_weight=weights)
    assert_allclose(
        [summary.variance_[2], single.variance_], [declared.variance_[2]] * 2
    )
    assert single.variance_.mean() == pytest.approx(single.cumulant_.var(), rel=0.25)
    assert single.n_samples_seen_ == 2000


@pytest.mark.parametrize("are_first", [False, True])
def test_one_fraction_anywhere_in_a_stream(are_first, rng):
    X, weights = rng.normal(size=(1000, 400)), rng.integers(50, 150, 1000) * 1.0
    weights[0 if are_first else 250] += 0.5
    whole = CumulantSummary(1).fit(X, sample_weight=weights)
    stream = in_pieces(CumulantSummary(1), X, 100, weights)
    assert stream.n_samples_seen_ == 1000
    assert_allclose(stream.mean_, whole.mean_)
    assert stream.variance_[1].mean() == pytest.approx(
        whole.variance_[1].mean(), rel=0.15
    )


def metropolis(rng, n_steps):
    values, counts = [0.0], [1]
    for step, chance in zip(rng.normal(size=n_steps), rng.random(n_steps), strict=True):
        new = values[-1] + step
        if chance < np.exp((values[-1] ** 2 - new**2) / 2):
            values.append(new)
            counts.append(0)
        counts[-1] += 1
    return np.array(values)[:, None], np.array(counts)


@pytest.mark.parametrize("size", [40, 10_000])
def test_counts_on_a_series_keep_its_order(size, rng):
    X, counts = metropolis(rng, 8000)
    one_two = np.where(np.arange(len(X)) == 77, 2, 1)
    for weights in counts, one_two:
        expected = CumulantSummary(1).fit(X.repeat(weights, axis=0)).variance_[1]
        found = in_pieces(CumulantSummary(1), X, size, weights).variance_[1]
        single = in_pieces(CumulantEstimator(1), X, size, weights).variance_
        assert_allclose([found, single], [expected] * 2, rtol=0.4)


def test_histograms_in_any_order_are_counts_of_independent_rows(rng):
    samples = pd.Series(rng.poisson(60, 50_000))
    pairs = pd.DataFrame(rng.poisson(4, (50_000, 2))).value_counts().sort_index()
    for counts in (
        samples.value_counts(),
        samples.value_counts(sort=False),
        samples.value_counts().sort_index(),
        pairs,
    ):
        X = counts.index.to_frame().to_numpy()
        for kind in CumulantEstimator, CumulantSummary:
            found, declared = (
                kind(2, weights=w).fit(X, sample_weight=counts)
                for w in ("auto", "counts")
            )
            np.testing.assert_equal(found.variance_, declared.variance_)


def test_real_recordings(data_folder):
    eeg = np.load(data_folder / "eeg32.npy")[:, :6]
    for X in eeg, np.load(data_folder / "cocktail.npz")["X"]:
        fitted = diagonal(4).fit(X)
        runs = np.array_split(np.arange(len(X)), 32)
        left_out = [kstat(np.delete(X, rows, 0), 4, axis=0) for rows in runs]
        assert fitted.variance_method_ == "jackknife"
        assert (fitted.variance_ > 0.9 * 31 * np.var(left_out, axis=0)).all()


def test_many_small_counts_have_the_errors_of_repeated_rows(rng):
    x, counts = rng.exponential(size=(20_000, 40)), rng.integers(0, 4, 20_000)
    found = CumulantSummary(2).fit(x, sample_weight=counts)
    expected = CumulantEstimator(2, entries="diagonal", variance="plugin")
    expected.fit(rng.permutation(x.repeat(counts, axis=0)))
    assert_allclose(found.cumulant_[2], expected.cumulant_)
    assert np.mean(found.variance_[2] / expected.variance_) == pytest.approx(1, 0.15)
