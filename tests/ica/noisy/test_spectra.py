"""ICA in white noise by spectra, and the choice between the models of noise."""

import dask.array as da
import numpy as np
import pytest
from mixtures import angle, correlations, matched, mix, noisy_mixture, unit
from numpy.testing import assert_allclose
from scipy import signal
from seeds import seeded
from signals import chain, messages

from skcumulant import AssumptionWarning, CumulantICA
from skcumulant._ica.noisy.whittle import SpectralModel


def resonances(rng, n_rows, angles=(0.3, 1.2, 2.4), law=None):
    """Return sources of unit variance, each of which rings at a frequency."""
    draw = law or rng.normal
    S = [
        signal.lfilter([1], [1, -1.8 * np.cos(at), 0.81], draw(size=n_rows))
        for at in angles
    ]
    return np.transpose(S) / np.std(S, axis=1)


def in_noise(S, n_channels, noise, rng, mixing=None):
    if mixing is None:
        mixing = unit(rng.normal(size=(n_channels, S.shape[1])))
    colour = unit(np.random.default_rng(1).normal(size=(n_channels, n_channels)))
    X = S / S.std(axis=0) @ mixing.T
    return X + noise * rng.normal(size=X.shape) @ colour.T, mixing


def by_spectra(n_components=None, **options):
    return CumulantICA(n_components, noise="gaussian", lags=8, **options)


@pytest.fixture
def sounds(data_folder):
    return np.load(data_folder / "cocktail.npz")["S"][:, :3].astype(float)


def test_one_step_of_scoring_reaches_covariances_next_to_the_models(rng):
    mixing, powers = unit(rng.normal(size=(3, 2))), rng.uniform(1, 2, (5, 2))
    model = SpectralModel(mixing, powers, np.eye(3), rng.uniform(50, 99, 5))
    small = [1e-5 * rng.normal(size=each.shape) for each in (mixing, powers, np.eye(3))]
    noise = np.eye(3) + small[2] + small[2].T
    target = SpectralModel(mixing + small[0], powers + small[1], noise, model.sizes)
    step = model.step(target.covariances - model.covariances, 1e-9, 1e-12)
    assert_allclose(model.moved(step, 1).covariances, target.covariances, atol=1e-8)


@pytest.mark.parametrize("n_channels", [3, 7])
@pytest.mark.parametrize("ica", [by_spectra(3), CumulantICA(3, noise="auto")], ids=repr)
def test_gaussian_sources_in_noise(ica, n_channels, rng):
    mixing = unit(np.eye(n_channels, 3) + 0.4 * rng.normal(size=(n_channels, 3)))
    X, _ = in_noise(resonances(rng, 20_000), n_channels, 0.5, rng, mixing)
    assert angle(ica.fit(X).mixing_, mixing) < 1.5
    assert ica.noise_model_ == "spectra"
    assert ica.stability(X, n_resamples=2).min() > 0.99


def test_the_errors_match_the_scatter(rng):
    mixing = unit(np.eye(3) + 0.4 * rng.normal(size=(3, 3)))
    found, stated = [], []
    for _ in range(40):
        ica = by_spectra().fit(in_noise(resonances(rng, 6000), 3, 0.3, rng, mixing)[0])
        order, signs = matched(ica.mixing_, mixing)
        lengths = np.linalg.norm(ica.mixing_, axis=0)
        found.append((ica.mixing_ / lengths)[:, order] * signs)
        stated.append((ica.mixing_error_ / lengths)[:, order])
    ratios = np.mean(stated, axis=0) / np.std(found, axis=0)
    assert 0.85 < np.median(ratios) < 1.2


def test_epochs_gaps_and_chunks(rng):
    X, mixing = in_noise(resonances(rng, 20_000), 4, 0.4, rng)
    epochs = X.reshape(100, 200, 4).swapaxes(1, 2)
    whole = by_spectra(3).fit(X).mixing_
    assert_allclose(by_spectra(3).fit(da.from_array(X, (3000, 4))).mixing_, whole, 1e-5)
    in_order = by_spectra(3).fit(epochs).mixing_
    assert_allclose(by_spectra(3).fit(rng.permutation(epochs)).mixing_, in_order, 1e-5)
    offsets = rng.normal(0, 9, (100, 4, 1))
    gaps = np.where(rng.random(X.shape) < 0.005, np.nan, X)
    for ica, given in [
        (by_spectra(3, center="epoch"), epochs + offsets),
        (by_spectra(3, nan_policy="omit"), gaps),
        (by_spectra(3), [X[:7000].T, X[7000:].T]),
    ]:
        assert angle(ica.fit(given).mixing_, mixing) < 1.5


@pytest.mark.parametrize("angles", [(1, 1), (0.5, 0.5, 2), None])
def test_spectra_that_are_alike_are_named(angles, rng):
    S = resonances(rng, 20_000, angles) if angles else rng.laplace(size=(20_000, 3))
    with pytest.warns(AssumptionWarning, match="spectra, which are too alike.*'auto'"):
        by_spectra().fit(in_noise(S, S.shape[1], 0.1, rng)[0])


def test_what_has_no_spectrum_is_refused(rng):
    with pytest.raises(ValueError, match="too few consecutive"):
        by_spectra().fit(rng.normal(size=(60, 2)))
    assert not hasattr(by_spectra(), "partial_fit")


@pytest.mark.parametrize(("noise", "model"), [(0, None), (0.5, "cumulants")])
def test_the_choice_for_independent_rows(noise, model, rng):
    X, mixing = noisy_mixture(rng, 30_000, 4, 4, noise)
    ica = CumulantICA(noise="auto").fit(X)
    assert ica.noise_model_ == model
    assert angle(ica.mixing_, mixing) < 2.5
    if model is None:
        assert_allclose(ica.mixing_, CumulantICA().fit(X).mixing_)


@pytest.mark.parametrize("noise", [0.1, 0.5])
def test_real_sounds_in_noise(sounds, noise):
    X, mixing = in_noise(sounds, 3, noise, np.random.default_rng(3))
    assert angle(CumulantICA(noise="auto").fit(X).mixing_, mixing) < 2
    assert angle(CumulantICA(lags=8).fit(X).mixing_, mixing) < 2
    with pytest.warns(AssumptionWarning, match="followed that noise.*noise='auto'"):
        CumulantICA(lags=8, noise=None).fit(X)
    assert not messages(
        CumulantICA(lags=8).fit, mix(sounds, np.random.default_rng(3))[0]
    )


def test_a_count_is_followed_by_the_choice(data_folder):
    cocktail = np.load(data_folder / "cocktail.npz")
    found = CumulantICA("auto").fit_transform(cocktail["X"])
    assert correlations(cocktail["S"][:, :3], found).min() > 0.995


def test_the_choice_does_without_what_it_cannot_try(rng):
    X, mixing = noisy_mixture(rng, 30_000, 3, 3, 0.5)
    stream = CumulantICA().partial_fit(X)
    assert stream.noise_model_ == "cumulants"
    assert angle(stream.mixing_, mixing) < 3
    Z = rng.laplace(size=(9000, 2)) * np.exp(7j * rng.random((9000, 2)))
    assert not messages(CumulantICA().fit, Z @ rng.normal(size=(2, 2)))
    wide = rng.exponential(size=(6000, 41))
    assert CumulantICA().fit(wide).noise_model_ is None
    wide[:, :2] *= 30
    assert not messages(CumulantICA(2).fit, wide)


def test_spectra_in_many_channels(rng):
    S = resonances(rng, 40_000, np.linspace(0.2, 2.9, 8))
    X, mixing = in_noise(S, 64, 0.1, rng)
    assert angle(by_spectra(8).fit(X).mixing_, mixing) < 2


@pytest.mark.parametrize("seed", range(4))
def test_counts_are_named_as_noise_that_is_not_gaussian(seed):
    rng = seeded(seed)
    rates = 5 * rng.exponential(size=(20_000, 2)) @ rng.uniform(0.2, 1, (2, 6))
    ica = CumulantICA("auto")
    said = messages(ica.fit, rng.poisson(rates))
    assert "likely cause is noise that is not Gaussian" in said
    assert "'auto'" not in said
    assert ica.n_components_ <= 6


def test_few_rows_of_plain_sources_are_seldom_called_gaussian(rng):
    said = [
        messages(CumulantICA().fit, mix(rng.laplace(size=(200, 4)), rng)[0])
        for _ in range(20)
    ]
    assert sum(map(bool, said)) <= 6


def test_a_heartbeat_on_a_slow_drift_is_not_called_gaussian(data_folder):
    X = np.loadtxt(data_folder / "foetal_ecg.dat")[:, 1:]
    ica = CumulantICA()
    messages(ica.fit, X)
    figures = ica.to_frame()
    assert not figures["is_gaussian"][figures["kurtosis"] > 2].any()


def test_rows_that_are_loud_together_are_no_glitches(rng):
    X = rng.laplace(size=(5000, 40)) * rng.lognormal(0, 1.5, (5000, 1))
    assert "too many for glitches" in messages(CumulantICA().fit, X)


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@pytest.mark.parametrize("seed", [0, 10])
def test_mixtures_that_only_the_start_from_the_quietest_band_solves(seed):
    # Most mixtures have no false minimum, so these seeds are not to be shifted.
    rng = np.random.default_rng(seed)
    S = np.hstack([chain(rng, (10_000, 1), at) for at in (0.99, 0.9, 0.7, 0.3, -0.5)])
    X, mixing = in_noise(S, 7, 1, rng)
    assert angle(by_spectra(5).fit(X).mixing_, mixing) < 10
