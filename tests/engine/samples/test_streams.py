import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from exact import B, as_fractions, k_statistic
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_rows
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted
from streams import ESTIMATORS, assert_same_fit, data_for, each_estimator

from skcumulant import ComplexCumulantEstimator, CumulantEstimator, CumulantSummary


@each_estimator
@any_rows
def test_pieces_of_any_size_give_the_whole(estimator, skewed):
    X, stream = data_for(estimator, skewed), clone(estimator)
    for piece in np.split(X, [0, *range(1, 24), 23, 60, 61, 190]):
        stream.partial_fit(piece)
    assert_same_fit(stream, clone(estimator).fit(X))


def test_the_jackknife_of_a_stream_keeps_few_runs_of_like_length(rng):
    X = rng.normal(size=(1500, 200))
    estimator = CumulantEstimator(1, entries="diagonal", variance="jackknife")
    for sizes in ([1] * 100 + [70] * 20, [1400] + [1] * 100):
        stream = clone(estimator)
        for piece in np.split(X, np.cumsum(sizes)):
            stream.partial_fit(piece)
        assert 30 <= stream._state.samples["X"].runs.count <= 60
        assert_allclose(stream.cumulant_, X.mean(axis=0), atol=1e-14)
        assert stream.variance_.mean() == pytest.approx(1 / 1500, rel=0.06)


@pytest.mark.parametrize("settings", [{}, {"block_size": 7}, {"variance": "jackknife"}])
def test_the_state_does_not_grow(settings, skewed):
    stream, sizes = CumulantEstimator(**settings), []
    for _ in range(40):
        sizes.append(len(pickle.dumps(stream.partial_fit(skewed))))
    assert sizes[-1] < 2 * sizes[0]


def test_a_column_that_lies_in_one_run_has_no_jackknife(rng):
    stream = CumulantEstimator(
        entries="diagonal", variance="jackknife", nan_policy="omit"
    )
    stream.partial_fit(rng.normal(size=(1000, 2)) + np.array([0, np.nan]))
    stream.partial_fit(np.column_stack([B, B]))
    assert stream.cumulant_[1] == pytest.approx(105)
    assert np.isnan(stream.variance_).tolist() == [False, True]


def test_a_stream_is_unfitted_until_it_has_enough_rows():
    stream = CumulantEstimator()
    for value in B[:3]:
        stream.partial_fit([[value]])
        with pytest.raises(NotFittedError):
            check_is_fitted(stream)
    assert stream.partial_fit([[4], [8]]).cumulant_.item() == pytest.approx(105)


@pytest.mark.parametrize("block_size", [None, 10])
def test_a_refused_piece_changes_nothing(block_size, skewed):
    stream = CumulantEstimator(block_size=block_size).partial_fit(skewed[:101])
    for piece, message in [
        ([[1, np.nan, 2]], "NaN"),
        ([[1, 2, np.inf]], "infinity"),
        (skewed * 1e100, "overflow"),
        (skewed[:, :2], "2 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.partial_fit(piece)
    with pytest.raises(ValueError, match="mid-stream: order"):
        stream.set_params(order=3).partial_fit(skewed)
    stream.set_params(order=4, n_jobs=2).partial_fit(skewed[101:])
    assert_same_fit(stream, clone(stream).fit(skewed))


@each_estimator
@any_rows
def test_merge_pools_and_changes_neither(estimator, skewed):
    X = data_for(estimator, skewed)
    first, second = (clone(estimator).partial_fit(part) for part in np.split(X, [200]))
    if estimator.block_size and estimator.nan_policy == "omit":
        # Each column must end its first shard at the edge of a block.
        X[100:113, 1] = np.nan
        X[:100][np.isnan(X[:100]).any(axis=1)] = np.nan
        X[np.flatnonzero(~np.isnan(X[:100, 0]))[80:]] = np.nan
        first, second = (clone(estimator).fit(part) for part in np.split(X, [100]))
    saved = pickle.dumps((first, second))
    merged = clone(estimator).merge(first).merge(second).merge(clone(estimator))
    assert_same_fit(merged, clone(estimator).fit(X))
    assert pickle.dumps((first, second)) == saved


def test_shards_far_apart(skewed):
    shards = skewed[:4], skewed[4:10] + np.array([0, 1e9, 0])
    first, second = (CumulantEstimator().fit(shard) for shard in shards)
    merged, X = first.merge(second), np.vstack(shards)
    assert_same_fit(merged, clone(first).fit(X))
    for entry in [(1, 1, 1, 1), (0, 1, 1, 2), (0, 0, 2, 2)]:
        expected = float(k_statistic(as_fractions(X), entry))
        assert merged.cumulant_[entry] == pytest.approx(expected, rel=1e-12)


def test_the_jackknife_runs_of_shards_join_up(skewed):
    estimator = CumulantEstimator(variance="jackknife")
    first, second = (clone(estimator).fit(s) for s in (skewed[:96], skewed[96:192]))
    assert_same_fit(first.merge(second), estimator.fit(skewed[:192]))


def test_waiting_rows_of_two_shards_fill_a_block(skewed):
    first, second = (
        CumulantEstimator(block_size=10).fit(s) for s in (skewed[:16], skewed[16:30])
    )
    order = np.r_[:10, 16:26, 10:16, 26:30]
    assert_same_fit(first.merge(second), clone(first).fit(skewed[order]))


def test_merge_refuses_other_settings_or_columns(skewed):
    frame = pd.DataFrame(skewed, columns=list("abc"))
    fitted = CumulantEstimator().fit(frame)
    for other, message in [
        (CumulantEstimator(zero_mean=True).fit(frame), "differ in zero_mean"),
        (CumulantEstimator(3), "differ in order"),
        (CumulantEstimator(3).fit(frame).set_params(order=4), "differ in order"),
        (CumulantEstimator().fit(frame[list("cba")]), "same columns"),
        (CumulantEstimator().fit(skewed[:, :2]), "same columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.merge(other)
    with pytest.raises(TypeError, match="another CumulantEstimator"):
        fitted.merge(ComplexCumulantEstimator())
    assert list(fitted.merge(fitted).feature_names_in_) == list("abc")


@pytest.mark.parametrize(
    "estimator",
    [
        *ESTIMATORS,
        CumulantEstimator(variance="jackknife"),
        CumulantEstimator(variance="jackknife", entries="diagonal", nan_policy="omit"),
    ],
    ids=repr,
)
@any_rows
def test_weights_are_counts(estimator, skewed, rng):
    X, counts = data_for(estimator, skewed), rng.integers(0, 5, 203)
    weighted = clone(estimator).fit(X, sample_weight=counts)
    # Repeats that follow each other would be a series.
    repeated = clone(estimator).set_params(independent_rows=not estimator.block_size)
    repeated.fit(X.repeat(counts, axis=0))
    if estimator.variance == "jackknife" and not estimator.block_size:
        # Counts are dealt into the runs, where repeated rows would stay together.
        assert_allclose(weighted.cumulant_, repeated.cumulant_, rtol=1e-9)
    else:
        assert_same_fit(weighted, repeated)


def test_a_histogram_gets_the_same_runs_from_every_class(rng):
    counts = np.bincount(rng.poisson(3, 10_000))
    bins = np.arange(len(counts))[:, None]
    single = CumulantEstimator(variance="jackknife").fit(bins, sample_weight=counts)
    summary = CumulantSummary().fit(bins, sample_weight=counts)
    assert_allclose(single.variance_.ravel(), summary.variance_[4], rtol=1e-9)
    formula = CumulantEstimator().fit(bins, sample_weight=counts).variance_
    # A variance from 32 runs has a relative error of about a quarter.
    assert 0.3 < single.variance_.item() / formula.item() < 2.5


def test_a_histogram_gives_what_its_samples_give(rng):
    samples = rng.poisson(3, 10_000)
    counts = np.bincount(samples, minlength=30)
    histogram = CumulantEstimator().fit(np.arange(30)[:, None], sample_weight=counts)
    assert_same_fit(histogram, CumulantEstimator().fit(samples[:, None]))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.full(5, 0.2), "Weights are counts"),
        ([1, 1, 1, 9, -1], "not negative"),
        ([1, 1, 1, 9, np.nan], "finite"),
        ([1, 1], "one count for each of the 5 rows"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        CumulantEstimator(weights="counts").fit(B[:, None], sample_weight=weights)


@pytest.mark.parametrize("kind", [CumulantEstimator, ComplexCumulantEstimator])
def test_a_background_is_subtracted_without_declarations(kind, skewed, rng):
    background = rng.exponential(size=(90, 3)) + 50
    fitted = kind(zero_mean=True).fit(skewed, background=background)
    signal, noise = kind(zero_mean=True).fit(skewed), kind().fit(background)
    assert_allclose(fitted.cumulant_, signal.cumulant_ - noise.cumulant_)
    assert_allclose(fitted.variance_, signal.variance_ + noise.variance_)
    assert fitted.score(skewed) == pytest.approx(signal.score(skewed))
    first = clone(fitted).partial_fit(skewed[:100], background=background[:2])
    assert not hasattr(first, "cumulant_")
    second = clone(fitted).partial_fit(skewed[100:150])
    merged = first.merge(second).partial_fit(skewed[150:], background=background[2:])
    assert_same_fit(merged, fitted)


def test_a_background_needs_the_same_columns_and_enough_rows(skewed):
    frame = pd.DataFrame(skewed, columns=list("abc"))
    for background in (skewed[:, :2], frame[list("cba")]):
        with pytest.raises(ValueError, match="background must have the columns of X"):
            CumulantEstimator().fit(frame, background=background)
    with pytest.raises(ValueError, match="background has 3 sample"):
        CumulantEstimator(zero_mean=True).fit(skewed, background=skewed[:3])


@pytest.mark.parametrize("settings", [{}, {"nan_policy": "omit"}, {"block_size": 1000}])
@any_rows
def test_a_memory_mapped_file_is_never_converted_whole(settings, tmp_path):
    X = np.memmap(tmp_path / "signal", np.int16, "w+", shape=(2_000_000, 8))
    X[:] = 100 * np.tile(B, 400_000).astype(np.int16)[:, None]
    tracemalloc.start()
    fitted = CumulantEstimator(2, n_jobs=1, **settings).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    m = settings.get("block_size", len(X))
    assert_allclose(fitted.cumulant_, 8e4 * m / (m - 1), rtol=1e-12)
    assert peak < X.nbytes


@pytest.mark.parametrize(
    "settings",
    [
        {"variance": "jackknife"},
        {"block_size": 999},
        {"variance": "jackknife", "nan_policy": "omit"},
    ],
)
@any_rows
def test_threads_and_slabs_change_no_result(settings, rng):
    X = rng.exponential(size=(400_000, 3)) + np.linspace(0, 3, 400_000)[:, None]
    threaded = CumulantEstimator(3, n_jobs=2, **settings).fit(X)
    assert_same_fit(
        threaded, CumulantEstimator(3, **settings).set_params(nan_policy="raise").fit(X)
    )
    if "block_size" not in settings:
        assert threaded.cumulant_[0, 0, 0] == pytest.approx(stats.kstat(X[:, 0], 3))


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(has_tqdm, skewed, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    CumulantEstimator().fit(skewed)
    assert capsys.readouterr().err == ""
    CumulantEstimator(verbose=True).fit(skewed)
    assert "203/203" in capsys.readouterr().err
