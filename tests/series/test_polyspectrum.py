import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.base import clone

from skcumulant import ComplexCumulantEstimator, Polyspectrum, named_estimator


def z_scores(spectrum, truth=0):
    scores = np.abs(spectrum.cumulant_ - truth) / np.sqrt(spectrum.variance_)
    return scores[~np.isnan(scores)]


def assert_scatters_about(spectrum, truth):
    scores = z_scores(spectrum, truth)
    assert scores.max() < 4.5
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.25)


def coefficients(X, nperseg, block_size):
    """Return (blocks, segments, bins, channels), at fs = 1 and with a Hann taper."""
    segments = X.reshape(-1, block_size, nperseg, X.shape[1])
    return np.fft.fft(segments * signal.get_window("hann", nperseg)[:, None], axis=2)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("nperseg", [8, 7])
@pytest.mark.parametrize(
    "channels",
    [(0, 0), (0, 1), (1, 1, 1), (0, 1, 2), (0, 0, 0, 0), (0, 0, 1, 1), (2, 1, 2, 1)],
)
def test_each_cell_is_the_cumulant_of_its_coefficients(
    channels, nperseg, is_complex, rng
):
    X = rng.exponential(size=(nperseg * 15, 3, 2)) @ [1, 1j if is_complex else 0]
    X, order, fs = np.real_if_close(X), len(channels), 4
    spectrum = Polyspectrum(
        order,
        fs=fs,
        nperseg=nperseg,
        block_size=5,
        channels=channels,
        random_phase=False,
    ).fit(X)
    bins = np.rint(spectrum.frequencies_ * nperseg / fs).astype(int)
    frequencies = np.fft.fftfreq if is_complex else np.fft.rfftfreq
    assert_allclose(spectrum.frequencies_, np.sort(frequencies(nperseg, 1 / fs)))
    a = coefficients(X, nperseg, 5).reshape(15, nperseg, 3) / fs
    norm = np.sum(signal.get_window("hann", nperseg) ** order) / fs
    estimator = ComplexCumulantEstimator(
        order,
        conjugate=[False, False, True] if order == 3 else None,
        entries=[range(order)],
        block_size=5,
        variance="jackknife",
    )
    for cell in np.ndindex(spectrum.cumulant_.shape):
        k, j = bins[cell[0]], bins[cell[-1]]
        slots = {2: [k, k], 3: [k, j, k + j], 4: [k, k, j, j]}[order]
        if slots[-1] not in bins:
            assert np.isnan(spectrum.cumulant_[cell])
            continue
        estimator.fit(a[:, slots, channels])
        assert spectrum.cumulant_[cell] == pytest.approx(estimator.cumulant_[0] / norm)
        assert spectrum.variance_[cell] == pytest.approx(
            estimator.variance_[0] / norm**2
        )


@pytest.mark.parametrize("random_phase", [False, True, "auto"])
def test_order_two_agrees_with_welch(random_phase, rng):
    x = signal.lfilter([1], [1, -0.6], rng.normal(size=64_000))
    spectrum = Polyspectrum(2, fs=50, nperseg=64, random_phase=random_phase).fit(
        x[:, None]
    )
    _, density = signal.welch(
        x, 50, nperseg=64, noverlap=0, detrend=False, return_onesided=False
    )
    assert spectrum.cumulant_.dtype == float
    assert z_scores(spectrum, density[:33]).max() < 1.2


@pytest.mark.parametrize("random_phase", [False, True, "auto"])
@pytest.mark.parametrize(("order", "cumulant"), [(2, 0.09), (3, 0.072), (4, 0.0414)])
def test_white_noise_is_flat(order, cumulant, random_phase, rng):
    # Bounded values, so that each cell's score follows Student's law.
    X = rng.random((640_000, 1)) < 0.1
    spectrum = Polyspectrum(order, fs=10, nperseg=16, random_phase=random_phase).fit(X)
    level = cumulant * 0.1 ** (order - 1)
    scores = z_scores(spectrum, level)
    assert scores.max() < stats.t.isf(0.001 / len(scores), spectrum.n_blocks_ - 1)
    assert np.nanmean(spectrum.cumulant_) == pytest.approx(level, rel=0.05)


@pytest.mark.parametrize("window", ["hann", "boxcar", ("kaiser", 8)])
@pytest.mark.parametrize("random_phase", [False, True, "auto"])
@pytest.mark.parametrize("order", [3, 4])
def test_coloured_gaussian_noise_gives_zero_everywhere(
    order, random_phase, window, rng
):
    X = signal.lfilter([1], [1, -0.5], rng.normal(size=(320_000, 1)), axis=0) + 1e6
    spectrum = Polyspectrum(order, nperseg=32, window=window, random_phase=random_phase)
    assert_scatters_about(spectrum.fit(X), 0)


def test_the_bispectrum_of_filtered_skewed_noise(rng):
    taps = [1, 0.8, -0.5]
    X = signal.lfilter(taps, [1], rng.exponential(size=(1_280_000, 1)), axis=0)
    spectrum = Polyspectrum(nperseg=64).fit(X)
    f = spectrum.frequencies_

    def response(frequency):
        return np.polyval(taps[::-1], np.exp(-2j * np.pi * frequency))

    truth = 2 * np.outer(response(f), response(f)) * response(np.add.outer(f, f)).conj()
    # All cells share the error of the sample's own skewness, so that is judged apart.
    cells = ~np.isnan(spectrum.cumulant_)
    found, true = spectrum.cumulant_[cells], truth[cells]
    level = np.vdot(true, found).real / np.vdot(true, true).real
    assert level == pytest.approx(1, abs=0.03)
    assert_scatters_about(spectrum, level * truth)
    assert z_scores(spectrum, truth.conj()).max() > 20


@pytest.mark.parametrize("is_coupled", [True, False])
def test_only_coupled_phases_give_a_peak(is_coupled, rng):
    phases = rng.uniform(0, 2 * np.pi, (3, 500, 1))
    if is_coupled:
        phases[2] = phases[0] + phases[1]
    turns = np.multiply.outer([5, 12, 17], np.arange(64) / 64)[:, None]
    X = np.cos(2 * np.pi * turns + phases).sum(axis=0) + rng.normal(0, 0.3, (500, 64))
    spectrum = Polyspectrum(nperseg=64).fit(X.reshape(-1, 1))
    score = abs(spectrum.cumulant_[5, 12]) / np.sqrt(spectrum.variance_[5, 12])
    assert score > 20 if is_coupled else score < 3
    assert spectrum.bicoherence_[5, 12] == pytest.approx(float(is_coupled), abs=0.04)
    assert (
        0 <= np.nanmin(spectrum.bicoherence_) <= np.nanmax(spectrum.bicoherence_) <= 1
    )


def test_bicoherence_has_the_stated_normalisation(rng):
    X = rng.exponential(size=(16 * 30, 1))
    a = coefficients(X - X.mean(), 16, 10)
    first, second, third = a.reshape(30, 16).T[[1, 5, 6]]
    expected = abs(np.vdot(third, first * second)) ** 2
    expected /= np.sum(abs(first * second) ** 2) * np.sum(abs(third) ** 2)
    assert Polyspectrum(nperseg=16).fit(X).bicoherence_[1, 5] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("c4_ca", (4, 9)),
        ("c4_cb", (6, 6)),
        ("c4_cb", (6, 8)),
        ("c4_cc", (0, 7)),
        ("c3_cd", (7, 0)),
    ],
)
def test_random_phase_uses_each_reduced_estimator_where_it_holds(name, cell, rng):
    X, order = rng.exponential(size=(32 * 12, 1)), int(name[1])
    spectrum = Polyspectrum(order, nperseg=32, block_size=4, random_phase=True).fit(X)
    a = coefficients(X, 32, 4).reshape(12, 32)[:, cell]
    expected = named_estimator(name).set_params(block_size=4).fit(a).cumulant_[0]
    norm = np.sum(signal.get_window("hann", 32) ** order)
    assert spectrum.cumulant_[cell] == pytest.approx(expected / norm)


@pytest.mark.parametrize(("order", "block_size", "saving"), [(3, 3, 4.5), (4, 4, 10)])
def test_random_phase_saves_variance(order, block_size, saving, rng):
    X = rng.normal(size=(200_000, 1))
    plain, reduced = (
        Polyspectrum(order, nperseg=32, block_size=block_size, random_phase=flag).fit(X)
        for flag in (False, True)
    )
    ratios = (plain.variance_ / reduced.variance_)[3:5, 8:11]
    assert ratios.mean() == pytest.approx(saving, rel=0.2)


def test_blocks_too_short_for_some_cells(rng):
    spectrum = Polyspectrum(4, nperseg=32, block_size=2, random_phase=True)
    with pytest.warns(UserWarning, match="cells are NaN"):
        spectrum.fit(rng.normal(size=(100_000, 1)))
    assert np.isnan(spectrum.cumulant_[0]).all()
    assert np.isfinite(spectrum.cumulant_[2:15, 2:15]).all()
    assert_scatters_about(spectrum, 0)


@pytest.mark.parametrize("random_phase", [False, "auto"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_stream_may_be_cut_anywhere(order, random_phase, rng):
    X = rng.exponential(size=(2000, 1))
    whole = Polyspectrum(
        order, nperseg=16, block_size=5, random_phase=random_phase
    ).fit(X)
    stream = clone(whole).partial_fit(X[:127])
    assert not hasattr(stream, "cumulant_")
    for piece in np.split(X[127:], [1, 1, 30, 1000]):
        with pytest.raises(ValueError, match="NaN"):
            stream.partial_fit(np.vstack([piece, [[np.nan]]]))
        stream = pickle.loads(pickle.dumps(stream.partial_fit(piece)))
    assert_allclose(stream.cumulant_, whole.cumulant_, atol=1e-12)
    assert_allclose(stream.variance_, whole.variance_)
    assert (stream.n_blocks_, stream.n_samples_seen_) == (25, 2000)
    with pytest.raises(ValueError, match="mid-stream: fs"):
        stream.set_params(fs=2).partial_fit(X)


def test_f_max_crops_the_axes_but_not_the_sums(rng):
    X = pd.DataFrame(rng.exponential(size=(2000, 2)), columns=["a", "b"])
    whole = Polyspectrum(nperseg=32, fs=32, channels=["a", "b", "a"]).fit(X)
    cropped = clone(whole).set_params(f_max=6).fit(X)
    assert_allclose(cropped.cumulant_, whole.cumulant_[:7, :7])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nperseg": 640, "window": np.ones(640)}, "7 complete.*at least 5120 samples"),
        ({"entries": "some"}, "entries must be one of"),
        ({"noverlap": 256}, "from 0 to 255"),
        ({"detrend": True}, "detrend must be one of"),
        ({"random_phase": "yes"}, "random_phase must be one of"),
        ({"order": 5}, "from 2 to 4"),
        ({"block_size": 2, "random_phase": False}, "at least 3"),
        ({"channels": (0, 0)}, "each of the 3 slots"),
        ({"window": "square-ish"}, "window must be"),
        ({"window": np.ones(3)}, "nperseg=256 finite values"),
        ({"fs": -1}, "fs must be a positive"),
    ],
)
def test_errors(settings, message):
    with pytest.raises(ValueError, match=message):
        Polyspectrum(**settings).fit(np.ones((5119, 1)))


def test_too_many_cells_are_refused():
    with pytest.raises(ValueError, match="Lower nperseg or f_max"):
        Polyspectrum(nperseg=2**18).partial_fit(np.ones(5))
