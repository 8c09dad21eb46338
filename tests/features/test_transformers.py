import re

import numpy as np
import pandas as pd
import pytest
from exact import B
from frames import pl
from numpy.testing import assert_allclose, assert_array_equal
from one_window import SETTINGS, alone
from sklearn.decomposition import FastICA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcumulant import (
    AssumptionWarning,
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    EpochCumulantTransformer,
)


@pytest.fixture
def drifting(skewed):
    """Levels that drift and jump by a million times the noise."""
    return skewed[:47] + 1e6 * np.outer(np.arange(47) // 20, [0, 1, -3]) + [0, 1e6, 0]


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("settings", SETTINGS)
class TestEachFeatureIsTheEstimatorOnItsWindow:
    def test_blocks(self, settings, drifting):
        transformer = BlockCumulantTransformer(block_size=10, **settings).fit(drifting)
        blocks = [
            alone(drifting[at : at + 10], **settings) for at in (0, 10, 20, 30, 37)
        ]
        assert_close(
            transformer.transform(drifting), np.repeat(blocks, 10, axis=0)[:47]
        )
        assert_close(transformer.transform_blocks(drifting), blocks[:4])
        message = r"9 rows, fewer than block_size=10.* 1\.1 times the variance"
        with pytest.warns(AssumptionWarning, match=message):
            short = transformer.transform(drifting[:9])
        assert_close(short, [alone(drifting[:9], **settings)] * 9)
        assert len(transformer.get_feature_names_out()) == len(blocks[0])

    def test_overlapping_and_trailing_windows(self, settings, drifting):
        transformer = BlockCumulantTransformer(
            block_size=9, window="trailing", **settings
        )
        expected = np.array(
            [alone(drifting[at : at + 9], **settings) for at in range(39)]
        )
        features = transformer.fit_transform(drifting)
        assert np.isnan(features[:8]).all()
        assert_close(features[8:], expected)
        for step in (1, 4, 13):
            assert_close(transformer.transform_blocks(drifting, step), expected[::step])

    def test_epochs(self, settings, drifting):
        epochs = np.stack([drifting[:21].T, drifting[20:41].T])
        features = EpochCumulantTransformer(n_blocks=2, **settings).fit_transform(
            epochs
        )
        runs = [alone(drifting[at : at + 10], **settings) for at in (0, 10, 20, 30)]
        assert_close(features, np.reshape(runs, (2, -1)))


def test_order_eight(drifting):
    transformer = BlockCumulantTransformer(
        (8,), block_size=9, window="trailing", standardize=True
    )
    expected = [
        alone(drifting[at : at + 9], (8,), standardize=True) for at in range(39)
    ]
    # Near a zero of k8 only the error relative to its usual size can be small.
    margin = 1e-11 * np.abs(expected).max()
    assert_allclose(
        transformer.fit(drifting).transform_blocks(drifting, 1), expected, 0, margin
    )
    # A trailing window is centred on one of its rows, which costs up to 2^8 times that.
    assert_allclose(transformer.fit_transform(drifting)[8:], expected, 0, 2**8 * margin)


@pytest.mark.parametrize("window", ["block", "trailing"])
def test_a_long_drifting_recording_in_threads(window, rng):
    X = rng.exponential(size=(150_001, 8)) + np.linspace(0, 1e6, 150_001)[:, None]
    features = BlockCumulantTransformer(window=window, n_jobs=2).fit_transform(X)
    for stop in (256, 256 * 300, 256 * 585, 150_001):
        assert_allclose(features[stop - 1], alone(X[stop - 256 : stop]), rtol=1e-8)


@pytest.mark.parametrize("entries", ["diagonal", "all"])
@pytest.mark.parametrize("fault", [1e9, np.nan])
def test_a_fault_leaves_no_trace_outside_its_windows(fault, entries, skewed):
    transformer = BlockCumulantTransformer(
        block_size=10, window="trailing", nan_policy="propagate", entries=entries
    )
    clean = transformer.fit_transform(skewed)
    skewed[47:51, 1] = fault
    features = transformer.transform(skewed)
    is_touched = np.zeros(features.shape, bool)
    is_touched[47:60] = ["x1" in name for name in transformer.get_feature_names_out()]
    assert_array_equal(features[~is_touched], clean[~is_touched])
    assert (np.isnan(features[is_touched]) == np.isnan(fault)).all()


def test_trailing_windows_never_look_ahead(skewed):
    transformer = BlockCumulantTransformer(block_size=16, window="trailing").fit(skewed)
    whole = transformer.transform(skewed)
    for stop in (16, 17, 100):
        assert_array_equal(transformer.transform(skewed[:stop]), whole[:stop])


def test_a_window_longer_than_the_input_gives_nan(skewed):
    transformer = BlockCumulantTransformer(block_size=10**9, window="trailing")
    with pytest.warns(AssumptionWarning, match="all features are NaN"):
        assert np.isnan(transformer.fit_transform(skewed)).all()


def test_a_repeating_stream_does_not_drift():
    transformer = BlockCumulantTransformer((4,), block_size=5, window="trailing")
    assert_allclose(
        transformer.fit_transform(np.tile(B, 40_000)[:, None])[4:], 105, 1e-12
    )


@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1, 1e30])
@pytest.mark.parametrize("window", ["block", "trailing"])
def test_flatness_does_not_depend_on_the_unit(window, unit):
    X = unit * np.column_stack([B, np.full(5, 1234.567), [0.3, 0.1 + 0.2] * 2 + [0.3]])
    transformer = BlockCumulantTransformer(
        (4,), block_size=5, window=window, standardize=True
    )
    assert_allclose(transformer.fit_transform(X)[-1], [1.05, 0, 0], rtol=1e-12)


def test_names_and_frames(skewed):
    index = pd.date_range("2020", periods=203, freq="s")
    X = pd.DataFrame(skewed[:, :2], index, ["Fz", "Cz"])
    entries = [("Cz", "Fz", "Cz", "Fz"), ("Fz",) * 4, (1, 1)]
    transformer = BlockCumulantTransformer(block_size=50, entries=entries).fit(X)
    names = ["c2(Cz)", "c4(Fz)", "c4(Fz Fz Cz Cz)"]
    blocks = transformer.transform_blocks(X, step=40)
    assert list(blocks.columns) == names
    assert blocks.index.equals(index[[0, 40, 80, 120]])
    assert transformer.transform_blocks(X[:10]).shape == (0, 3)
    assert transformer.set_output(transform="pandas").transform(X).index.equals(index)
    polars = pl.from_pandas(X)
    assert transformer.set_output(transform="polars").transform(polars).columns == names
    assert_array_equal(transformer.transform_blocks(polars, step=40), blocks)


def test_complex_epochs_of_one_channel(rng):
    epochs = rng.exponential(size=(3, 40, 2)) @ [1, 1j]
    transformer = EpochCumulantTransformer((2, 4)).set_output(transform="pandas")
    features = transformer.fit_transform(epochs)
    assert " ".join(features.columns).replace("(x0)", "") == (
        "c20.real c20.imag c21 c40.real c40.imag c41.real c41.imag c42"
    )
    for name, column in features.items():
        order, stars = int(name[1]), int(name[2])
        conjugate = [slot < stars for slot in range(order)]
        estimator = ComplexCumulantEstimator(
            order, conjugate=conjugate, entries="diagonal"
        )
        values = estimator.fit(epochs.T).cumulant_
        assert_close(column, values.imag if name.endswith("imag") else values.real)


@pytest.mark.parametrize("entries", ["all", [(0, 0, 1, 1), (0, 1)]])
def test_complex_cross_features_are_distinct(entries, rng):
    epochs = rng.exponential(size=(90, 2, 12, 2)) @ [1, 1j]
    transformer = EpochCumulantTransformer(entries=entries, standardize=True)
    features = transformer.set_output(transform="pandas").fit_transform(epochs)
    assert np.linalg.matrix_rank(features) == features.shape[1]
    expected = ComplexCumulantEstimator().fit(epochs[5].T).cumulant_[0, 0, 1, 1].real
    expected /= epochs[5].var(axis=1, ddof=1).prod()
    assert features["c42(x0 x0* x1 x1*)"][5] == pytest.approx(expected)


def test_epoch_names(rng):
    transformer = EpochCumulantTransformer((2,), n_blocks=2).fit(
        rng.normal(size=(3, 2, 9))
    )
    assert list(transformer.get_feature_names_out(["a", "b"])) == [
        "block0_c2(a)",
        "block0_c2(b)",
        "block1_c2(a)",
        "block1_c2(b)",
    ]


def test_errors(skewed):
    with pytest.raises(ValueError, match="at least 4 rows"):
        BlockCumulantTransformer(block_size=3).fit(skewed)
    with pytest.raises(ValueError, match="at least 4 rows"):
        BlockCumulantTransformer().fit(skewed).transform(skewed[:3])
    with pytest.raises(ValueError, match=r"n_blocks=60.*at least 4 rows"):
        EpochCumulantTransformer(n_blocks=60).fit(skewed.T)
    with pytest.raises(ValueError, match="order is 2 or 3 or 4"):
        BlockCumulantTransformer(entries=[(0,)]).fit(skewed)
    with pytest.raises(ValueError, match="same axes"):
        EpochCumulantTransformer().fit(skewed.T[None]).transform(skewed)
    with pytest.raises(ValueError, match="Complex data not supported"):
        EpochCumulantTransformer().fit(skewed.T).transform(1j * skewed.T)


def test_an_output_too_large_is_refused_at_once():
    X = np.broadcast_to(np.int8(1), (10**8, 64))
    transformer = BlockCumulantTransformer(entries="all").fit(X[:300])
    with pytest.raises(ValueError, match=r"814,320 features.*transform_blocks"):
        transformer.transform(X)
    with pytest.raises(ValueError, match=r"features.*entries='diagonal'"):
        transformer.fit(np.ones((300, 5000)))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_in_a_pipeline_after_fastica(output, rng):
    y = np.tile(np.repeat([0, 1], 400), 6)
    changing = np.where(
        y, rng.laplace(size=4800) / 2**0.5, rng.uniform(-1.73, 1.73, 4800)
    )
    S = np.column_stack([changing, rng.uniform(size=4800)])
    X = pd.DataFrame(S @ [[1, 2], [1, -1]], columns=["a", "b"])
    pipeline = make_pipeline(
        FastICA(random_state=0),
        BlockCumulantTransformer(block_size=200),
        LogisticRegression(),
    ).set_output(transform=output)
    assert cross_val_score(pipeline, X, y, cv=KFold(3)).mean() > 0.9
    grid = {"blockcumulanttransformer__orders": [(2,), (4,)]}
    search = GridSearchCV(pipeline, grid, cv=KFold(3)).fit(X, y)
    assert list(search.best_params_.values()) == [(4,)]


@pytest.mark.parametrize(("orders", "accuracy"), [((2,), 0.44), ((2, 3, 4), 0.62)])
def test_bonn_eeg(orders, accuracy, data_folder):
    data = np.load(data_folder / "bonn_eeg.npz")
    features = EpochCumulantTransformer(orders, standardize=True).fit_transform(
        data["X"]
    )
    forest = RandomForestClassifier(200, random_state=0)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    scores = cross_val_score(forest, features, data["y"], cv=folds)
    assert scores.mean() == pytest.approx(accuracy, abs=0.03)


def test_basic_motions(data_folder):
    def log_variances(features):
        return np.hstack([features[:, :6], np.log(features[:, 6:12]), features[:, 12:]])

    data = np.load(data_folder / "basicmotions.npz")
    pipeline = make_pipeline(
        EpochCumulantTransformer((1, 2, 3, 4), standardize=True),
        FunctionTransformer(log_variances),
        StandardScaler(),
        LogisticRegression(),
    ).fit(data["X_train"], data["y_train"])
    assert pipeline.score(data["X_test"], data["y_test"]) >= 0.97


@pytest.mark.parametrize("is_complex", [False, True])
def test_each_name_says_what_its_column_holds(is_complex, rng):
    X = rng.exponential(size=(1, 2, 60, 2)) @ [1, 1j if is_complex else 0]
    X = np.real_if_close(X)
    transformer = EpochCumulantTransformer((1, 2, 3), entries="all", n_blocks=2).fit(X)
    names = transformer.get_feature_names_out()
    assert len(set(names)) == len(names)
    for name, value in zip(names, transformer.transform(X)[0], strict=True):
        block, order, n_stars, listed, part = re.fullmatch(
            r"block(\d)_c(\d)(\d?)\((.*)\)(\.real|\.imag|)", name
        ).groups()
        slots = listed.split()
        if len(slots) == 1:
            n_stars = int(n_stars or 0)
            slots = [listed] * (int(order) - n_stars) + [f"{listed}*"] * n_stars
        rows = np.split(X[0], 2, axis=1)[int(block)]
        factors = [
            rows[int(s[1])].conj() if "*" in s else rows[int(s[1])] for s in slots
        ]
        expected = np.mean(factors)
        if len(factors) > 1:
            centred = factors - np.mean(factors, axis=1, keepdims=True)
            expected = (
                centred.prod(axis=0).sum() * {2: 1 / 29, 3: 30 / 29 / 28}[len(slots)]
            )
        assert value == pytest.approx(
            expected.imag if part == ".imag" else expected.real
        )
