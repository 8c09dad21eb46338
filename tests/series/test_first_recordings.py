"""Recordings as people have them: with several channels, short, or with gaps."""

import re
from contextlib import nullcontext

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.base import clone

from skcumulant import (
    CumulantDisplay,
    LaggedCumulantEstimator,
    Polyspectrum,
    PolyspectrumDisplay,
)

OMIT = {"nan_policy": "omit"}


@pytest.mark.parametrize("shape", [(3000, 3), (30, 3, 100)])
@pytest.mark.parametrize(
    "estimator",
    [
        Polyspectrum(2, nperseg=16, **OMIT),
        Polyspectrum(3, nperseg=16, noverlap=8, **OMIT),
        Polyspectrum(4, nperseg=8, random_phase=False, **OMIT),
        LaggedCumulantEstimator(2, max_lag=3, zero_mean=[1], **OMIT),
        LaggedCumulantEstimator(3, max_lag=2, **OMIT),
    ],
    ids=repr,
)
def test_each_channel_gets_its_own_result(estimator, shape, rng):
    X = rng.exponential(size=shape) - 1
    X[5:9, 2] = np.nan
    whole = clone(estimator).fit(X)
    stream = clone(estimator).partial_fit(X[:20]).partial_fit(X[20:])
    lazy = clone(estimator).fit(da.from_array(X, len(X) // 3))
    assert_allclose(stream.cumulant_, whole.cumulant_, atol=1e-12)
    assert_allclose(lazy.cumulant_, whole.cumulant_, atol=1e-12)
    names = {"cumulant_", "variance_", "pvalue_", "bicoherence_", "spectral_kurtosis_"}
    for channel in range(3):
        own = clone(estimator).set_params(channels=(channel,) * estimator.order).fit(X)
        for name in names & vars(own).keys():
            assert_allclose(
                getattr(whole, name)[channel], getattr(own, name), strict=True
            )
    with pytest.raises(ValueError, match="mid-stream: channels"):
        stream.set_params(channels=(0,) * estimator.order).partial_fit(X)


def test_frames_and_displays_name_the_channel(rng):
    X = pd.DataFrame(rng.exponential(size=(3000, 2)), columns=["a", "b"])
    lagged = LaggedCumulantEstimator(2, max_lag=2).fit(X)
    assert lagged.to_frame().cumulant["b", -1] == lagged.cumulant_[1, 1]
    display = CumulantDisplay.from_estimator(lagged, channel="b")
    assert_allclose(display.errorbars_[0][0].get_ydata(), lagged.cumulant_[1])
    spectrum = Polyspectrum(2, nperseg=16).fit(X)
    for channel, at in ("b", 1), (0, 0):
        display = PolyspectrumDisplay.from_estimator(spectrum, channel=channel)
        assert_allclose(display.line_.get_ydata(), spectrum.cumulant_[at])
        assert display.ax_.get_title() == f"channel {X.columns[at]}"


@pytest.mark.parametrize(
    ("shape", "settings", "length"),
    [
        ((309,), {}, 38),
        ((2047, 2), {"order": 4}, 255),
        ((1000,), {"noverlap": 128}, 222),
        ((50, 1, 100), {}, 100),
        ((2, 1, 100), {}, 25),
        ((100,), {"nperseg": 10**9}, 12),
    ],
)
@pytest.mark.parametrize("is_lazy", [False, True])
def test_a_short_signal_gets_shorter_segments(is_lazy, shape, settings, length, rng):
    X = rng.exponential(size=shape)
    data = X
    if is_lazy:
        data = da.from_array(X, 40)[da.ones(len(X), dtype=bool, chunks=40)]
        settings = settings | {"nperseg": 256}
    is_set = settings.get("nperseg", 256) != 256
    warns = pytest.warns(UserWarning, match=f"segments of {length}")
    with warns if is_set else nullcontext():
        found = Polyspectrum(**settings).fit(data)
    assert found.nperseg_ == length
    assert found.nperseg >= 256
    noverlap = settings.get("noverlap", 0) * length // 256
    expected = Polyspectrum(found.order, nperseg=length, noverlap=noverlap).fit(X)
    assert_allclose(found.cumulant_, expected.cumulant_, atol=1e-12)
    assert_allclose(
        found.partial_fit(X).cumulant_, expected.partial_fit(X).cumulant_, atol=1e-12
    )


def test_segments_are_shortened_to_fit_between_gaps(rng):
    x = rng.normal(size=5000)
    x[::150] = np.nan
    found = Polyspectrum(2, **OMIT).fit(x)
    assert found.nperseg_ == 64
    assert np.isfinite(found.cumulant_).all()
    with pytest.raises(ValueError, match=r"Channel 1 of X.*without gaps"):
        Polyspectrum(2, **OMIT).fit(np.c_[x, x * np.nan])


@pytest.mark.parametrize(
    "settings",
    [{}, {"order": 4, "noverlap": 128}, {"window": np.ones(256)}, {"block_size": 2}],
)
@pytest.mark.filterwarnings("ignore:X holds too few segments")
def test_a_refusal_states_the_true_need(settings, rng):
    spectrum = Polyspectrum(**settings)
    with pytest.raises(ValueError, match="at least") as caught:
        spectrum.fit(rng.normal(size=10))
    need = int(re.search(r"at least (\d+) samples", str(caught.value))[1])
    assert spectrum.fit(rng.normal(size=need)).n_samples_seen_ == need
    with pytest.raises(ValueError, match=f"at least {need} samples"):
        spectrum.fit(rng.normal(size=need - 1))


@pytest.mark.parametrize("estimator", [Polyspectrum(), LaggedCumulantEstimator()])
def test_a_transposed_recording_is_named(estimator, rng):
    with pytest.raises(ValueError, match="may be transposed"):
        estimator.fit(rng.normal(size=(3, 500)))


def test_the_sign_of_a_delay(rng):
    x = rng.normal(size=64_003)
    X = np.c_[x[3:], x[:-3]]
    found = Polyspectrum(2, nperseg=64, channels=(0, 1)).fit(X)
    assert_allclose(
        np.angle(found.cumulant_[:8]), 2 * np.pi * 3 * found.frequencies_[:8], atol=0.03
    )
    _, csd = signal.csd(
        *X.T, nperseg=64, noverlap=0, detrend=False, return_onesided=False
    )
    assert_allclose(found.cumulant_[2:32], csd[2:32].conj())
