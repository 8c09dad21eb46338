"""Signals that are on for a while, and the estimates from all segments together."""

import pickle
from itertools import combinations

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from signals import any_rows
from sklearn.base import clone

from skcumulant import LaggedCumulantEstimator, Polyspectrum, PolyspectrumDisplay

T = np.arange(256 * 3000)
IS_ON = T % 77_777 < 7_777
TONE = np.cos(2 * np.pi * 80.3 / 256 * T)
HANN = signal.get_window("hann", 256)


def coefficients(x, taper=HANN):
    return np.fft.fft((x - x.mean()).reshape(-1, len(taper)) * taper)


def test_a_burst_of_a_tone_has_the_cumulant_over_all_segments(rng):
    x = rng.normal(size=len(T)) + IS_ON * TONE
    power = abs(coefficients(x)[:, 80]) ** 2
    expected = (np.mean(power**2) - 2 * np.mean(power) ** 2) / np.sum(HANN**4)
    found = Polyspectrum(4, entries="diagonal").fit(x)
    assert found.cumulant_[80] == pytest.approx(expected, rel=1e-3)
    # Without noise it is known. Noise moves the amplitude A of each of the 300 segments
    # with a tone by 1 / 8.7 of itself, and so the mean of A^4 by 2.7 %.
    quiet = Polyspectrum(4, entries="diagonal").fit(IS_ON * TONE)
    assert found.cumulant_[80] == pytest.approx(quiet.cumulant_[80], rel=4 * 0.027)
    assert found.pvalue_[80] < 1e-4


def test_bursts_of_noise(rng):
    variance = 1 + 8 * IS_ON
    found = Polyspectrum(4, nperseg=32).fit(rng.normal(size=len(T)) * variance**0.5)
    taper = signal.get_window("hann", 32)
    covariance = variance.var() * np.sum(taper**2) ** 2 / np.sum(taper**4)
    assert found.cumulant_[4, 11] == pytest.approx(covariance, rel=0.15)
    assert found.cumulant_[7, 7] == pytest.approx(2 * covariance, rel=0.15)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("window", ["hann", ("kaiser", 6)])
@pytest.mark.parametrize(
    "channels", [(0, 1), (0, 0, 0), (1, 0, 1), (0,) * 4, (0, 1, 1, 0)]
)
@any_rows
def test_each_cell_of_a_blinking_emitter(channels, window, is_complex, rng):
    """Level and variance rise together, which shows at frequency zero."""
    rate = 1 + 5 * (np.arange(8 * 4000) % 9000 < 2000)
    X = rng.poisson(rate[:, None], (len(rate), 2)) + 1e6
    X = X * (1 + 0.5j) + 1j * rng.normal(size=X.shape) if is_complex else X
    order, taper = len(channels), signal.get_window(window, 8)
    found = Polyspectrum(order, nperseg=8, window=window, channels=channels).fit(X)
    a = [coefficients(X[:, channel], taper) for channel in channels]
    bins = np.rint(found.frequencies_ * 8).astype(int)
    for cell in np.argwhere(~np.isnan(found.cumulant_)):
        k, j = bins[cell[0]], bins[cell[-1]]
        signed = {2: [k, -k], 3: [k, j, -k - j], 4: [k, -k, j, -j]}[order]
        slots = [each[:, at] for each, at in zip(a, signed, strict=True)]
        for slot in {2: [1], 3: [2], 4: [1, 3]}[order]:
            slots[slot] = a[slot][:, -signed[slot]].conj()
        expected = np.prod(slots, axis=0).mean()
        for pair in list(combinations(range(4), 2))[: 3 if order == 4 else 0]:
            # Under this taper, only bins that lie close can be correlated.
            if abs(
                np.fft.fft(taper**2)[(signed[0] + signed[pair[1]]) % 8]
            ) > 1e-3 * np.sum(taper**2):
                rest = [slots[at] for at in range(4) if at not in pair]
                expected -= (
                    np.mean(slots[0] * slots[pair[1]]) * np.prod(rest, axis=0).mean()
                )
        error = abs(found.cumulant_[*cell] - expected / np.sum(taper**order))
        assert error < 0.05 * found.variance_[*cell] ** 0.5


@pytest.mark.parametrize(("order", "truth"), [(2, 1), (3, 2)])
def test_the_level_of_few_segments_costs_no_bias(order, truth, rng):
    X = rng.exponential(size=(8 * 8, 1500))
    found = Polyspectrum(order, nperseg=8, window="boxcar", f_max=0.01, block_size=4)
    values = found.fit(X).cumulant_.real.ravel()
    assert abs(values.mean() - truth) < 3 * stats.sem(values) < 0.5 * truth


@any_rows
def test_lagged_cumulants_see_bursts(rng):
    x = rng.normal(size=100_000) * (1 + 2 * IS_ON[:100_000])
    found = LaggedCumulantEstimator(4, max_lag=1).fit(x)
    assert found.cumulant_[1, 1, 1] == pytest.approx(stats.kstat(x, 4))
    assert found.cumulant_[1, 2, 2] == pytest.approx(
        found.cumulant_[1, 1, 1] / 3, rel=0.1
    )


@pytest.mark.parametrize(
    ("envelope", "expected"),
    [(0, 0), (1, -1), (IS_ON, 1 / IS_ON.mean() - 2), (T % 20_480 < 10_240, 0)],
)
def test_the_spectral_kurtosis_of_a_tone(envelope, expected, rng):
    x = rng.normal(size=len(T)) + 30 * envelope * TONE
    found = Polyspectrum(4, entries="diagonal").fit(x)
    assert found.spectral_kurtosis_[80] == pytest.approx(expected, rel=0.03, abs=0.08)


@pytest.mark.parametrize(
    "settings", [{}, {"noverlap": 28}, {"random_phase": False}, {"random_phase": True}]
)
@pytest.mark.parametrize("n_segments", [40, 700])
def test_the_spectral_kurtosis_of_noise_and_its_error(n_segments, settings, rng):
    X = rng.normal(size=(32 * n_segments, 20))
    found = Polyspectrum(4, nperseg=32, entries="diagonal", **settings).fit(X)
    values = found.spectral_kurtosis_[:, 2:-2]
    assert abs(values.mean()) < 0.25 * values.std()
    errors = found.spectral_kurtosis_error_[:, 2:-2]
    assert np.mean(errors**2) ** 0.5 == pytest.approx(values.std(), rel=0.2)


@pytest.mark.parametrize("random_phase", ["auto", False, True])
@pytest.mark.parametrize(
    "channels", [(0, 1), (0, 0, 0), (0, 1, 0), (1,) * 4, (0, 1, 0, 1)]
)
def test_the_diagonal_is_that_of_all_cells(channels, random_phase, rng):
    X = rng.exponential(size=(3000, 2))
    whole = Polyspectrum(
        len(channels), nperseg=16, channels=channels, random_phase=random_phase
    ).fit(X)
    diagonal = clone(whole).set_params(entries="diagonal").fit(X)
    for name, value in vars(whole).items():
        if name.endswith("_"):
            expected = value.diagonal() if np.ndim(value) == 2 else value
            assert_allclose(getattr(diagonal, name), expected, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("random_phase", ["auto", False])
def test_long_streams_get_the_runs_of_one_fit(random_phase, rng):
    x = rng.exponential(size=30_011)
    whole = Polyspectrum(4, nperseg=8, block_size=4, random_phase=random_phase).fit(x)
    stream = clone(whole)
    for piece in np.split(x, [5, 700, 701, 9000, 29_000]):
        stream = pickle.loads(pickle.dumps(stream.partial_fit(piece)))
    for found in (stream, clone(whole).fit(da.from_array(x, 4321))):
        for name in ("cumulant_", "variance_", "spectral_kurtosis_error_", "n_blocks_"):
            assert_allclose(getattr(found, name), getattr(whole, name), atol=1e-12)
    assert whole.n_blocks_ == (30 if random_phase else 937)


def test_the_display_draws_the_spectral_kurtosis(rng):
    x = rng.normal(size=len(T)) + IS_ON * TONE
    found = Polyspectrum(4, entries="diagonal").fit(x)
    display = PolyspectrumDisplay.from_estimator(found)
    assert display.ax_.get_ylabel() == "spectral kurtosis"
    assert display.line_.get_ydata()[80] == found.spectral_kurtosis_[80]
    assert display.significant_.sum() < 8
    whole = Polyspectrum(4, nperseg=16).fit(x[:10_000])
    display = PolyspectrumDisplay.from_estimator(whole, part="spectral_kurtosis")
    assert_allclose(display.line_.get_ydata().data, whole.spectral_kurtosis_)
    with pytest.raises(ValueError, match="order 4"):
        PolyspectrumDisplay.from_estimator(Polyspectrum(2), x, part="spectral_kurtosis")
