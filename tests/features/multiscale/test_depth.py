"""The deeper features, those between channels, and what holds at both depths."""

import io
import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.ndimage import uniform_filter1d
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import (
    BlockCumulantTransformer,
    CumulantEstimator,
    EpochCumulantTransformer,
    MultiscaleCumulantTransformer,
)
from skcumulant._moments.layout import Scratch
from skcumulant._native import available_targets

Multiscale = MultiscaleCumulantTransformer
both_depths = pytest.mark.parametrize("depth", [1, 2])


def ridge(features):
    return make_pipeline(
        features, StandardScaler(), RidgeClassifierCV(np.logspace(-3, 3, 10))
    )


def derived(x, difference, scale):
    margin = 2 * scale
    level = uniform_filter1d(np.pad(x, margin, "edge"), scale)
    before, now, after = (level[margin + k * scale :][: len(x)] for k in (-1, 0, 1))
    return [now, after - now, after - 2 * now + before][difference]


def signal_named(name, epoch):
    """Compute a signal from its name, if the epoch alone was fitted."""
    if found := re.fullmatch(r"x(\d)", name):
        return epoch[int(found[1])]
    kind, inner, scale = re.fullmatch(r"(\w+)\((.*)\) scale=(\d+)", name).groups()
    difference = ["level", "diff1", "diff2"].index(kind)
    if inner.startswith("|"):
        return derived(abs(signal_named(inner[1:-1], epoch)), difference, int(scale))
    values = derived(signal_named(inner, epoch), difference, int(scale))
    if not difference:
        return values
    size = np.sort(abs(values))[len(values) // 2] + 1e-3 * abs(values).mean()
    return np.arcsinh(values / size)


def feature_named(name, epoch):
    pattern = r"c([\d,]+)\((.*?)(?: lag=(\d+))?\) block=(\d)/(\d)"
    powers, inside, lag, block, count = re.fullmatch(pattern, name).groups()
    signals = [signal_named(each, epoch) for each in inside.split(", ")]
    if lag:
        signals = [signals[0][: -int(lag)], signals[1][int(lag) :]]
    edges = len(signals[0]) * np.array([int(block) - 1, int(block)]) // int(count)
    X = np.transpose(signals)[slice(*edges)]
    entry = np.repeat(range(len(signals)), [int(each) for each in powers.split(",")])
    if powers in ("1", "2"):
        return X.mean() if powers == "1" else X.std(ddof=1) ** 0.25
    fitted = CumulantEstimator(len(entry), entries=[tuple(entry)], variance=None).fit(X)
    value = fitted.cumulant_[0] / X.std(axis=0, ddof=1)[entry].prod()
    return value if powers == "1,1" else np.arcsinh(value)


@pytest.mark.parametrize("target", available_targets())
def test_each_feature_is_what_its_name_says(target, rng, monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    X = rng.exponential(size=(1, 2, 1101))
    transformer = Multiscale(scales=(1, 3, 400), depth=2, entries="pairs")
    found = transformer.set_output(transform="pandas").fit_transform(X).iloc[0]
    expected = [feature_named(name, X[0]) for name in found.index]
    # What lies below the rounding of 7 digits is 0.
    is_kept = found.to_numpy() != 0
    assert_allclose(found[is_kept], np.compress(is_kept, expected), 1e-7, 1e-9)
    assert np.abs(np.compress(~is_kept, expected)).max(initial=0) < 1e-3
    assert found.index.is_unique


@both_depths
@pytest.mark.parametrize("target", available_targets())
def test_an_epoch_does_not_depend_on_its_company(depth, target, rng, monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    epochs = [rng.exponential(size=(3, n)) for n in (50, 37, 61, 50)]
    epochs[2][1, [0, 7, 8]] = np.nan
    transformer = Multiscale(depth=depth, entries="pairs", nan_policy="omit")
    expected = transformer.fit_transform(epochs)
    assert np.isfinite(expected).all()
    for epoch, row in zip(epochs, expected, strict=True):
        assert_allclose(transformer.transform([epoch])[0], row, 1e-7, 1e-9)
    padded = np.full((4, 3, 70), np.nan)
    for place, epoch in zip(padded, epochs, strict=True):
        place[:, : epoch.shape[1]] = epoch
    for X in padded, da.from_array(padded, (3, 3, 70)):
        assert_allclose(transformer.fit_transform(X), expected, 1e-7, 1e-9)


@both_depths
def test_the_sign_of_a_correlation(depth, rng):
    y = np.arange(800) % 2
    X = rng.normal(size=(800, 3, 128))
    X[:, 1] += np.where(y, 0.4, -0.4)[:, None] * X[:, 0]
    model = ridge(Multiscale(depth=depth, entries="pairs")).fit(X[:200], y[:200])
    assert model.score(X[200:], y[200:]) > 0.95
    with pytest.raises(ValueError, match="features between them"):
        model[0].fit(np.zeros((2, 300, 128)))


@pytest.mark.parametrize(
    "transformer",
    [Multiscale(), Multiscale(depth=2), EpochCumulantTransformer((1, 3, 4))],
    ids=repr,
)
@pytest.mark.parametrize("ddof", [0, 1])
def test_rounding_decides_no_feature(transformer, ddof, rng):
    X = stats.zscore(rng.normal(size=(30, 100)).cumsum(axis=1), axis=1, ddof=ddof)
    text = io.StringIO()
    np.savetxt(text, X, "%.7g")
    forms = X, X.astype(np.float32), np.loadtxt(io.StringIO(text.getvalue()))
    for fitted_on in forms:
        model = make_pipeline(transformer, StandardScaler()).fit(fitted_on)
        for form in forms:
            assert not transformer.transform(form)[:, 0].any()
            assert_allclose(
                model.transform(form), model.transform(fitted_on), atol=0.05
            )


@both_depths
@pytest.mark.parametrize(
    ("shape", "most"), [((2, 64, 20_000), 3), ((2, 1, 600_000), 12)]
)
@pytest.mark.parametrize("target", sorted({"numpy", available_targets()[-1]}))
def test_only_a_few_signals_are_held(depth, shape, most, target, rng, monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    # Buffers that earlier calls have left would hide the work space.
    Scratch._spare.clear()
    X = rng.normal(size=shape)
    transformer = Multiscale(depth=depth, scales=(1, 16, 4096), n_jobs=2)
    tracemalloc.start()
    transformer.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < most * X[0].nbytes


def test_the_table_describes_every_feature(rng):
    X = rng.normal(size=(5, 2, 500))
    deep = Multiscale(depth=2, entries="pairs").fit(X)
    table = deep.feature_table()
    assert (table["channel"] == "x0").sum() <= 2000
    row = table.loc["c3(diff2(|diff1(x1) scale=2|) scale=8) block=1/1"]
    assert row[["order", "channel", "scale", "second_scale"]].tolist() == [
        3,
        "x1",
        2,
        8,
    ]
    for fitted in (
        deep,
        EpochCumulantTransformer(n_blocks=2, entries="all").fit(X + 1j * X**2),
        BlockCumulantTransformer(entries="all").fit(X[0].T),
    ):
        table = fitted.feature_table()
        assert list(table.index) == list(fitted.get_feature_names_out())
        assert list(table.columns[:4]) == ["order", "channel", "scale", "block"]
        assert set(table["channel"]) == {"x0", "x1", "x0 x1"}


def test_the_modulus_ignores_the_carrier_phase(rng):
    y = np.arange(200) % 2
    symbols = np.exp(
        2j * np.pi * rng.integers(8, size=(200, 256)) * (1 + y[:, None]) / 8
    )
    X = symbols * np.exp(2j * np.pi * rng.random((200, 1))) + rng.normal(
        0, 0.2, (200, 256)
    )
    parts = EpochCumulantTransformer().set_output(transform="pandas").fit_transform(X)
    transformer = EpochCumulantTransformer(modulus=True).set_output(transform="pandas")
    found = transformer.fit_transform(X)
    assert_allclose(
        found["|c40(x0)|"], np.hypot(parts["c40(x0).real"], parts["c40(x0).imag"])
    )
    assert_allclose(found["c42(x0)"], parts["c42(x0)"])
    assert cross_val_score(LinearDiscriminantAnalysis(), found, y).mean() > 0.98


def test_bonn_eeg_with_ridge(data_folder):
    data = np.load(data_folder / "bonn_eeg.npz")
    features = Multiscale(depth=2).fit_transform(data["X"])
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert cross_val_score(ridge(None), features, data["y"], cv=folds).mean() > 0.89
