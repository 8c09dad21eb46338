import pickle
from itertools import product

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from frames import pl
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from seeds import seeded
from signals import any_rows
from sklearn.base import clone

from skcumulant import (
    AssumptionWarning,
    CumulantDisplay,
    CumulantEstimator,
    LaggedCumulantEstimator,
    Polyspectrum,
)

TAPS = np.array([1, 0.8, -0.5])


def moving_average(rng, n):
    return signal.lfilter(TAPS, 1, rng.exponential(size=n))


def closed_form(order, lags):
    taps = np.pad(TAPS, 20)
    shifted = np.array([np.roll(taps, -lag) for lag in lags])
    sums = np.einsum(
        ",".join(["t", "it", "jt", "kt"][:order]) + "->" + "ijk"[: order - 1],
        taps,
        *[shifted] * (order - 1),
    )
    return [1, 2, 6][order - 2] * sums


@any_rows
@given(
    st.integers(2, 4),
    st.integers(0, 2),
    st.booleans(),
    st.booleans(),
    st.integers(0, 99),
)
def test_each_cell_is_the_estimator_on_its_own_samples(
    order, max_lag, is_epochs, has_gaps, seed
):
    rng = seeded(seed)
    channels, zero_mean = rng.integers(0, 2, order), [0] * (seed % 3 == 0)
    X = rng.exponential(size=(3 if is_epochs else 1, 2, 40)) + np.array([[-1], [1e7]])
    X[rng.random(X.shape) < 0.05 * has_gaps] = np.nan
    fitted = LaggedCumulantEstimator(
        order,
        max_lag=max_lag,
        channels=channels,
        zero_mean=zero_mean,
        nan_policy="omit" if has_gaps else "raise",
    ).fit(X if is_epochs else X[0].T)
    padded = np.pad(X, ((0, 0), (0, 0), (2, 2)), constant_values=np.nan)
    plain = CumulantEstimator(
        order, entries=[range(order)], variance=None, nan_policy="omit"
    )
    plain.set_params(zero_mean=list(np.isin(channels, zero_mean)))
    for _ in range(3):
        cell = rng.integers(len(fitted.lags_), size=order - 1)
        lags = [0, *fitted.lags_[cell]]
        rows = [
            padded[:, c, 2 + lag :][:, :40].ravel()
            for c, lag in zip(channels, lags, strict=True)
        ]
        expected = plain.fit(np.transpose(rows)).cumulant_[0]
        assert fitted.cumulant_[tuple(cell)] == pytest.approx(
            expected, rel=1e-8, abs=1e-10
        )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_closed_form_lies_within_the_error_bars(order, rng):
    estimator = LaggedCumulantEstimator(order, max_lag=4)
    scores = [
        (
            estimator.fit(moving_average(rng, 20_000)).cumulant_
            - closed_form(order, range(-4, 5))
        )
        / np.sqrt(estimator.variance_)
        for _ in range(40)
    ]
    assert 0.90 < np.mean(np.abs(scores) < 1.96) < 0.98


def test_symmetries(rng):
    X = np.column_stack([moving_average(rng, 2000) for _ in range(3)])
    auto = LaggedCumulantEstimator(max_lag=4).fit(X[:, 0]).cumulant_
    abc, bac = (
        LaggedCumulantEstimator(max_lag=4, channels=c).fit(X).cumulant_
        for c in ((0, 1, 2), (1, 0, 2))
    )
    assert_array_equal(auto, auto.T)
    for i, j in product(range(-2, 3), repeat=2):
        assert auto[4 + i, 4 + j] == auto[4 - i, 4 + j - i]
        assert abc[4 + i, 4 + j] == pytest.approx(bac[4 - i, 4 + j - i])


def test_the_fourier_transform_is_the_bispectrum(rng):
    x = moving_average(rng, 1_000_000)
    lagged, spectrum = (
        LaggedCumulantEstimator(max_lag=3).fit(x),
        Polyspectrum(nperseg=256).fit(x),
    )
    waves = np.exp(-2j * np.pi * np.outer(spectrum.frequencies_, lagged.lags_))
    scores = (
        np.abs(waves @ lagged.cumulant_ @ waves.T - spectrum.cumulant_) ** 2
        / spectrum.variance_
    )
    assert np.nanmean(scores) < 1.3
    assert np.nanmean(np.abs(spectrum.cumulant_) ** 2 / spectrum.variance_) > 20


@pytest.mark.parametrize("order", [2, 3, 4])
def test_lags_reach_across_pieces(order, rng):
    x = moving_average(rng, 3000) + 1e6
    whole = LaggedCumulantEstimator(order, max_lag=5).fit(x)
    stream = clone(whole).partial_fit(x[:3])
    assert not hasattr(stream, "cumulant_")
    for piece in np.split(x[3:], [0, 1, 4, 20, 1000, 1001]):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(piece)))
    for found in (stream, clone(whole).fit(da.from_array(x, ((2, 0, 998, 2000),)))):
        assert_allclose(found.cumulant_, whole.cumulant_, 1e-8, 1e-10)
        assert found.variance_.mean() == pytest.approx(whole.variance_.mean(), rel=0.3)
    with pytest.raises(ValueError, match="mid-stream: max_lag"):
        stream.set_params(max_lag=4).partial_fit(x)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_plot(order, rng):
    fitted = LaggedCumulantEstimator(order, max_lag=3).fit(moving_average(rng, 50_000))
    display = CumulantDisplay.from_estimator(fitted)
    drawn = (
        display.errorbars_[0][0].get_ydata()[4]
        if order == 2
        else display.image_.get_array()[3, 4]
    )
    assert drawn == fitted.cumulant_[(4, 3, 3)[: order - 1]]


def test_refusals_and_warnings(rng):
    x = rng.normal(size=20_000)
    for estimator, X, message in [
        (LaggedCumulantEstimator(4, max_lag=2000), x, "MiB.*Lower max_lag"),
        (LaggedCumulantEstimator(max_lag=10**30), x, "Lower max_lag"),
        (LaggedCumulantEstimator(), x.reshape(-1, 1, 40), "Each epoch"),
        (LaggedCumulantEstimator(), x * 1j, "Complex data"),
        (LaggedCumulantEstimator(), x * 1e60, "column 0 overflow"),
        (LaggedCumulantEstimator(), np.r_[x, np.nan], "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            estimator.fit(X)
    with pytest.warns(AssumptionWarning, match="zero_mean declares"):
        LaggedCumulantEstimator(zero_mean=True).fit(x + 0.3)
    with pytest.warns(AssumptionWarning, match="outlasts"):
        LaggedCumulantEstimator().fit((0.1 + rng.normal(size=20_000)).cumsum())


@pytest.mark.parametrize(
    "named",
    [
        lambda x: pl.Series("x", x),
        lambda x: pd.Series(x, name="x"),
        lambda x: dd.from_pandas(pd.Series(x, name="x"), 2),
    ],
)
@pytest.mark.parametrize(
    "estimator", [LaggedCumulantEstimator(max_lag=2), Polyspectrum(nperseg=8)]
)
def test_a_stream_of_named_series(estimator, named, rng):
    x = rng.exponential(size=600)
    stream = clone(estimator)
    for piece in (named(x[:200]), named(x[200:400]), x[400:]):
        stream.partial_fit(piece)
    assert_allclose(stream.cumulant_, clone(estimator).fit(x).cumulant_, atol=1e-10)
