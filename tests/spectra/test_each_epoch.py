"""Spectra as features and as tables, and the kurtosis of Gaussian noise."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skcumulant import Polyspectrum, PolyspectrumDisplay, PolyspectrumTransformer


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize(
    "settings", [{}, {"window": ("kaiser", 3), "fs": 8, "f_max": 3}]
)
@pytest.mark.parametrize("is_complex", [False, True])
def test_each_row_is_the_spectrum_of_its_epoch(order, settings, is_complex, rng):
    parts = [1, 1j] if is_complex else [1, 1]
    epochs = [rng.exponential(size=(2, n, 2)) @ parts + 1e4 for n in (300, 171, 420)]
    epochs[2][0, 40] = np.nan
    settings = settings | {"nperseg": 16, "nan_policy": "omit"}
    transformer = pickle.loads(
        pickle.dumps(PolyspectrumTransformer(order, **settings).fit(epochs))
    )
    found = transformer.transform(epochs)
    entries, column = (
        ("all", "bicoherence") if order == 3 else ("diagonal", "spectral_kurtosis")
    )
    for row, epoch in zip(found, epochs, strict=True):
        frame = Polyspectrum(order, entries=entries, **settings).fit(epoch.T).to_frame()
        assert_allclose(row, frame[column], 1e-7, 1e-9)
    table = transformer.feature_table()
    assert table.index.is_unique
    assert table.set_index(frame.index.names).index.equals(frame.index)
    assert np.isnan(transformer.transform([epochs[0][:, :100]])).all()


def test_dask_units_and_short_epochs(rng):
    X = rng.normal(size=(6, 1000))
    transformer = PolyspectrumTransformer().fit(X)
    assert transformer.nperseg_ == 32
    for other in da.from_array(X, 4), 1e-200 * X, 1e200 * X:
        assert_allclose(transformer.transform(other), transformer.transform(X), 1e-9)
    with pytest.raises(ValueError, match="lower nperseg"):
        PolyspectrumTransformer(nperseg=256).fit(X)


def test_a_phase_coupling_tells_classes_apart(rng):
    y = np.arange(60) % 2
    first, second, third = rng.uniform(0, 2 * np.pi, (3, 60, 16, 1))
    third = np.where(y[:, None, None], first + second, third)
    t = 2 * np.pi * np.arange(32) / 32
    X = np.cos(4 * t + first) + np.cos(7 * t + second) + np.cos(11 * t + third)
    X = X.reshape(60, -1) + rng.normal(size=(60, 512))
    model = make_pipeline(PolyspectrumTransformer(3), RidgeClassifierCV())
    assert cross_val_score(model, X, y).mean() > 0.95


@pytest.mark.parametrize(("order", "n_cells"), [(2, 9), (3, 25), (4, 45)])
def test_the_table_has_each_distinct_cell(order, n_cells, rng):
    fitted = Polyspectrum(order, fs=16, nperseg=16).fit(rng.exponential(size=5000))
    frame = fitted.to_frame()
    assert len(frame) == n_cells
    cell = (5, 2) if order > 2 else 5
    assert frame["cumulant"].loc[cell] == fitted.cumulant_[cell]
    assert_allclose(
        frame["pvalue_adjusted"], stats.false_discovery_control(frame["pvalue"])
    )


@pytest.mark.parametrize(("n_segments", "noverlap"), [(30, 0), (30, 32), (120, 48)])
def test_the_kurtosis_of_gaussian_noise_has_the_stated_tails(n_segments, noverlap, rng):
    X = rng.normal(size=(noverlap + n_segments * (64 - noverlap), 300))
    fitted = Polyspectrum(4, nperseg=64, noverlap=noverlap, entries="diagonal").fit(X)
    # Of 9900 cells, 99 are expected, give or take some 12.
    assert 50 < np.sum(fitted.spectral_kurtosis_pvalue_ < 0.01) < 170


def test_a_single_burst_is_significant(rng):
    x = rng.normal(size=2000 * 32)
    x[3200:3232] += 10 * np.cos(np.pi / 2 * np.arange(32))
    fitted = Polyspectrum(4, nperseg=32, entries="diagonal").fit(x)
    assert fitted.spectral_kurtosis_pvalue_[8] < 1e-12 < 0.1 < fitted.pvalue_[8]
    assert PolyspectrumDisplay.from_estimator(fitted).significant_[8]
