import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from signals import chain
from sklearn.base import clone

from skcumulant import AssumptionWarning, Polyspectrum, PolyspectrumDisplay

T = np.arange(51_200) / 256
HANN = signal.get_window("hann", 256)


def tone(frequency, phase=0.3, is_complex=False):
    turns = np.exp(1j * (2 * np.pi * frequency * T + phase))
    return turns if is_complex else turns.real


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("frequency", [50, 50.01, 50.05, 50.5, 3.002, 127.9])
@pytest.mark.parametrize("settings", [{}, {"noverlap": 100, "window": ("kaiser", 8)}])
def test_a_tone_has_welchs_power(settings, frequency, is_complex, rng):
    x = (tone(frequency, is_complex=is_complex) + rng.normal(0, 0.1, len(T)))[:50_000]
    found = Polyspectrum(2, fs=256, **settings).fit(x + 1e6)
    _, power = signal.welch(
        x, 256, **{"noverlap": 0} | settings, detrend=False, return_onesided=False
    )
    expected = power[np.rint(found.frequencies_).astype(int)]
    away = np.abs(found.frequencies_) > 2
    assert_allclose(found.cumulant_[away], expected[away], rtol=0.01)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("detuning", [0, 0.02, 0.07])
def test_tones_at_orders_three_and_four(detuning, is_complex, rng):
    f = np.array([20, 33]) + detuning
    tones = [tone(*each, is_complex) for each in ((f[0], 1), (f[1], 2), (f.sum(), 3))]
    x = sum(tones) + rng.normal(500, 0.1, len(T))
    size = [
        abs(np.fft.fft(HANN * t[:256])[k]) / 256
        for t, k in zip(tones, (20, 33, 53), strict=True)
    ]
    third, fourth = (Polyspectrum(n, fs=256, f_max=40).fit(x) for n in (3, 4))
    low, high = np.searchsorted(third.frequencies_, [20, 33])
    assert third.cumulant_[low, high] == pytest.approx(
        np.prod(size) / np.mean(HANN**3), rel=0.01
    )
    # A tone of random phase has C4(a, a*, a, a*) = -|a|^4, and two are independent.
    own = -(size[0] ** 4) / np.mean(HANN**4)
    assert fourth.cumulant_[low, low] == pytest.approx(own, rel=0.01)
    assert abs(fourth.cumulant_[low, high]) < 0.01 * abs(own)


def test_false_removes_what_is_locked_to_the_segments(rng):
    epochs = rng.normal(size=(200, 1, 64))
    evoked = 5 * np.sin(np.arange(64.0))
    spectrum = Polyspectrum(2, nperseg=64, random_phase=False)
    assert_allclose(
        clone(spectrum).fit(epochs + evoked).cumulant_, spectrum.fit(epochs).cumulant_
    )


@pytest.mark.parametrize("detrend", ["constant", "linear"])
@pytest.mark.parametrize("n_times", [32, 77])
def test_epochs_and_trends_against_welch(n_times, detrend, rng):
    epochs = rng.normal(size=(131, 2, n_times)) + rng.normal(0, 50, (131, 2, 1))
    settings = {"nperseg": 32, "noverlap": 12, "detrend": detrend}
    found = Polyspectrum(2, channels=(0, 1), **settings).fit(epochs)
    _, cross = signal.csd(epochs[:, 1], epochs[:, 0], return_onesided=False, **settings)
    assert_allclose(found.cumulant_, cross.mean(axis=0)[:17], atol=1e-12)


def test_a_drift_gets_a_warning_and_detrend_removes_it(rng):
    x = rng.normal(size=len(T)) + 0.01 * np.arange(len(T))
    with pytest.warns(AssumptionWarning, match="drifts.*detrend='linear'"):
        Polyspectrum(2, fs=256).fit(x)
    assert Polyspectrum(2, fs=256, detrend="linear").fit(x).cumulant_[1] < 0.005


@pytest.mark.parametrize("random_phase", ["auto", False])
def test_gaps_skip_their_segments(random_phase, rng):
    x = rng.exponential(size=(300, 16))
    x[rng.random(x.shape) < 0.01] = np.nan
    spectrum = Polyspectrum(nperseg=16, random_phase=random_phase)
    expected = clone(spectrum).fit(x[~np.isnan(x).any(axis=1)].ravel())
    assert_allclose(
        spectrum.set_params(nan_policy="omit").fit(x.ravel()).cumulant_,
        expected.cumulant_,
    )


@pytest.mark.parametrize("random_phase", ["auto", False, True])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_eight_segments_are_enough(order, random_phase, rng):
    for length in (2048, 4096):
        found = Polyspectrum(order, random_phase=random_phase).fit(
            rng.normal(size=length)
        )
        assert np.isfinite(found.pvalue_[..., 0]).all()


@pytest.mark.parametrize("noverlap", [0, 16, 28])
@pytest.mark.parametrize(("order", "truth"), [(2, 1), (3, 0), (4, 0)])
def test_error_bars_hold_with_overlap(order, truth, noverlap, rng):
    spectrum = Polyspectrum(order, nperseg=32, noverlap=noverlap)
    fits = [clone(spectrum).fit(rng.normal(size=6400)) for _ in range(60)]
    errors = np.nanmean([np.abs(fit.cumulant_ - truth)[2:] ** 2 for fit in fits])
    assert np.nanmean([fit.variance_[2:] for fit in fits]) == pytest.approx(
        errors, rel=0.15
    )
    if order == 2:
        assert errors == pytest.approx(
            {0: 1, 16: 0.53, 28: 0.48}[noverlap] / 200, rel=0.25
        )


@pytest.mark.parametrize("link", [0, 0.8])
@pytest.mark.parametrize(
    ("order", "n_segments"), [(3, 20), (3, 57), (3, 200), (4, 200), (4, 600)]
)
def test_pvalues_of_gaussian_noise(order, n_segments, link, rng):
    spectrum = Polyspectrum(order, nperseg=64)
    p = np.array(
        [
            spectrum.fit(chain(rng, (64 * n_segments, 1), link)).pvalue_
            for _ in range(40)
        ]
    )
    p = p[~np.isnan(p)]
    assert 0.03 < np.mean(p < 0.05) < 0.07
    assert np.mean(p < 0.001) < 0.003


@pytest.mark.parametrize("shape", [(6000, 2), (60, 2, 100)])
def test_dask_chunks_are_reduced_where_they_lie(shape, rng):
    X = rng.exponential(size=shape)
    X[30, 1] = np.nan
    spectrum = Polyspectrum(
        nperseg=16, noverlap=5, channels=(0, 1, 1), nan_policy="omit"
    )
    calls = []

    def counting(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=counting):
        found = clone(spectrum).fit(da.from_array(X, len(X) // 7))
    assert len(calls) == 1
    for name in ("cumulant_", "variance_", "bicoherence_", "n_samples_seen_"):
        assert_allclose(
            getattr(found, name), getattr(spectrum.fit(X), name), atol=1e-12
        )


def test_silence_fails_nothing(rng):
    low_pass = signal.butter(4, 0.2, output="sos")
    x = signal.sosfiltfilt(low_pass, np.r_[np.zeros(5000), rng.normal(size=5000)])
    found = Polyspectrum(nperseg=32).fit(x)
    assert_allclose(
        found.cumulant_, clone(found).fit(x * (abs(x) > 1e-30)).cumulant_, 1e-9, 1e-20
    )
    with pytest.raises(ValueError, match="underflow"):
        found.fit(x * 1e-80)


def test_the_display_controls_false_discoveries(rng):
    noise = Polyspectrum(nperseg=128).fit(rng.normal(size=5120))
    assert not PolyspectrumDisplay.from_estimator(noise).significant_.any()
    coupled = Polyspectrum(fs=256, f_max=40).fit(
        tone(20.3) + tone(33.4) + tone(53.7) + rng.normal(size=len(T))
    )
    for scale in ("linear", "log"):
        display = PolyspectrumDisplay.from_estimator(
            coupled, part="bicoherence", scale=scale
        )
        assert display.mesh_.get_array()[33, 20] == coupled.bicoherence_[20, 33] > 0.8
        assert display.significant_.mean() < 0.03
    power = PolyspectrumDisplay.from_estimator(Polyspectrum(2), tone(20.3), scale="log")
    assert power.ax_.get_yscale() == "log"
