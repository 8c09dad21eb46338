"""Cumulants at many scales, against a slow transcription of their definition."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import (
    EpochCumulantTransformer,
    MultiscaleCumulantTransformer,
)

Multiscale = MultiscaleCumulantTransformer


def smoothed(x, scale, t):
    values = x[np.clip(np.arange(scale) + t - scale // 2, 0, len(x) - 1)]
    return np.nanmean(values) if np.isfinite(values).any() else np.nan


def described(values):
    values = values[~np.isnan(values)]
    deviation = values.std(ddof=1)
    shapes = [np.arcsinh(stats.kstat(values, n) / deviation**n) for n in (3, 4)]
    return [values.mean(), deviation**0.25, *shapes]


def by_definition(epoch, scales, n_blocks):
    """Return the features of (channels, times), by their names."""
    found = {}
    for channel, x in enumerate(epoch):
        signals = {f"x{channel}": x}
        for s in scales:
            before, now, after = (
                np.array([smoothed(x, s, t + shift) for t in range(len(x))])
                for shift in (-s, 0, s)
            )
            signals[f"diff1(x{channel}) scale={s}"] = after - now
            signals[f"diff2(x{channel}) scale={s}"] = after - 2 * now + before
        for name, values in signals.items():
            for count in n_blocks:
                edges = len(x) * np.arange(1, count) // count
                for at, block in enumerate(np.split(values, edges), 1):
                    for order, value in enumerate(described(block), 1):
                        found[f"c{order}({name}) block={at}/{count}"] = value
    return pd.Series(found)


@pytest.mark.parametrize("n_epochs", [2, 40])
@pytest.mark.parametrize("share", [0, 0.05])
def test_each_feature_is_what_its_name_says(share, n_epochs, rng):
    X = rng.exponential(size=(n_epochs, 2, 61))
    X[..., :-1][rng.random((n_epochs, 2, 60)) < share] = np.nan
    transformer = Multiscale(scales=(1, 3, 8), n_blocks=(1, 3), nan_policy="omit")
    found = transformer.set_output(transform="pandas").fit_transform(X)
    expected = by_definition(X[1], (1, 3, 8), (1, 3))
    assert list(found.columns) == list(expected.index)
    assert_allclose(found.iloc[1], expected, 1e-8, 1e-10)


def test_lengths_padding_tables_and_dask(rng):
    epochs = [rng.exponential(size=n) for n in (50, 37, 90, 50)]
    fitted = Multiscale().fit(epochs)
    assert_array_equal(fitted.scales_, [1, 2, 4, 8, 16])
    expected = [by_definition(each[None], fitted.scales_, (1, 2, 4)) for each in epochs]
    # The definition lacks the rule that a value within rounding of zero is zero.
    is_rounding = (np.abs(expected) < 1e-5) & (fitted.transform(epochs) == 0)
    expected = np.where(is_rounding, 0, expected)
    assert_allclose(fitted.transform(epochs), expected, 1e-7, 1e-9)
    padded = np.array(
        [np.pad(x, (0, 95 - len(x)), constant_values=np.nan) for x in epochs]
    )
    for X in (padded, pd.DataFrame(padded), da.from_array(padded, 3)):
        assert_allclose(
            Multiscale(nan_policy="omit").fit_transform(X), expected, 1e-7, 1e-9
        )


@pytest.mark.parametrize("unit", [1e-200, 1e-6, 1e200])
def test_shapes_do_not_depend_on_the_unit_or_the_offset(unit, rng):
    X = rng.integers(0, 1000, (3, 2, 80))
    fitted = Multiscale((3, 4, 6)).fit(X)
    expected = fitted.transform(X.astype(np.int16))
    assert_allclose(fitted.transform(unit * X), expected, 1e-7, 1e-9)
    assert_array_equal(fitted.transform(X + 10**12), expected)


@pytest.mark.parametrize("n_times", [1, 2, 3, 5, 40])
def test_flat_and_short_epochs_give_finite_features(n_times, rng):
    X = np.array([np.full(n_times, 0.1), 0.1 * np.arange(n_times), rng.random(n_times)])
    for fitted in (
        Multiscale().fit(X),
        Multiscale(scales=(1, 4, 32)).fit([np.ones(9), np.ones(8)]),
    ):
        features = fitted.transform(list(X))
        assert np.isfinite(features).all()
        assert not features[0].reshape(-1, 4)[:, 1:].any()


def test_the_rounding_of_a_ramp_has_no_shape():
    features = Multiscale(scales=1).set_output(transform="pandas")
    found = features.fit_transform([0.1 * np.arange(100)]).iloc[0]
    assert found["c1(diff1(x0) scale=1) block=2/4"] == pytest.approx(0.1)
    assert found["c4(diff1(x0) scale=1) block=2/4"] == 0


def test_a_nan_spoils_only_what_depends_on_it(rng):
    X = rng.exponential(size=(2, 2, 80))
    fitted = Multiscale(scales=(1, 2), nan_policy="propagate").fit(X)
    clean = fitted.transform(X)
    X[0, 1, 10] = np.nan
    names = fitted.get_feature_names_out()
    clean[0, ["x1" in name and "block=1/" in name for name in names]] = np.nan
    assert_allclose(fitted.transform(X), clean, 1e-8, 1e-10)
    with pytest.raises(ValueError, match="nan_policy"):
        Multiscale().fit(X)


def test_it_sees_the_order_of_the_samples(rng):
    y = np.arange(100) % 2
    X = [
        signal.lfilter([1], [1, -0.3 - 0.3 * label], rng.normal(size=500))
        for label in y
    ]
    X = stats.zscore(X, axis=1)
    plain, multiscale = (
        cross_val_score(
            make_pipeline(each, StandardScaler(), RidgeClassifier()), X, y
        ).mean()
        for each in (EpochCumulantTransformer((3, 4)), Multiscale())
    )
    assert plain < 0.7 < 0.9 < multiscale


def test_bonn_eeg(data_folder):
    data = np.load(data_folder / "bonn_eeg.npz")
    features = Multiscale().fit_transform(data["X"])
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    trees = ExtraTreesClassifier(100, random_state=0)
    assert cross_val_score(trees, features, data["y"], cv=folds).mean() > 0.88


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scales": "all"}, "scales must be one of 'auto'"),
        ({"scales": (0, 1)}, "Each of scales"),
        ({"n_blocks": (2, 2)}, "each number once"),
        ({"n_blocks": 10**12}, "features for each"),
    ],
)
def test_errors(settings, message, skewed):
    with pytest.raises(ValueError, match=message):
        Multiscale(**settings).fit(skewed.T)
    with pytest.raises(ValueError, match="Complex data not supported"):
        Multiscale().fit(skewed.T).transform(1j * skewed.T)


@pytest.mark.parametrize("settings", [{}, {"depth": 2, "entries": "pairs"}])
def test_a_short_epoch_takes_no_scale_from_the_others(settings, rng):
    epochs = [*rng.normal(size=(19, 2, 250)), rng.normal(size=(2, 12))]
    transformer = MultiscaleCumulantTransformer(**settings)
    found = transformer.fit_transform(epochs)
    assert transformer.scales_.max() == 64
    is_long = (transformer.feature_table().scale > 4).to_numpy()
    usual, short = found[:-1, is_long], found[-1, is_long]
    assert ((usual.min(axis=0) <= short) & (short <= usual.max(axis=0))).all()
    assert_allclose(transformer.transform(epochs[-1:])[0], found[-1], atol=1e-9)
