"""Judging and removing components, on arrays and against MNE's own ICA."""

import pickle

import dask.array as da
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from frames import pl
from mixtures import correlations, mix
from numpy.testing import assert_allclose, assert_array_equal
from signals import any_rows
from sklearn.preprocessing import StandardScaler

from skcumulant import CumulantICA, ICADisplay

TYPES = ["eeg"] * 6 + ["mag"] * 4 + ["ref_meg", "stim"]


@pytest.fixture
def sources(rng):
    blinks = 8 * np.exp(-(((np.arange(8000) / 100 % 4 - 2) / 0.1) ** 2))
    return np.c_[blinks, rng.laplace(size=(8000, 9))]


@pytest.fixture
def raw(sources, rng):
    """Electrodes, magnetometers, a reference and a trigger."""
    mne.set_log_level("error")
    units = np.array([1e-5] * 6 + [1e-13] * 5)[:, None]
    mixing = np.eye(11, 10) + 0.3 * rng.normal(size=(11, 10))
    trigger = 5.0 * (np.arange(8000) % 200 == 50)
    data = np.vstack([units * (mixing @ sources.T + 3), trigger])
    return mne.io.RawArray(data, mne.create_info(12, 100, TYPES))


def assert_same_data(found, expected):
    size = np.abs(expected).max(axis=-1, keepdims=True) + 1e-300
    assert_allclose(found / size, expected / size, atol=1e-7)


def assert_mne_agrees(ours, recording, ica=None):
    ica = ica or ours.to_mne()
    found = ica.get_sources(recording).get_data()
    expected = ours.transform(recording)
    expected = expected.T if expected.ndim == 2 else expected
    assert_allclose(found[..., : ours.n_components_, :], expected, atol=1e-6)
    cleaned = ica.apply(recording.copy(), exclude=[0])
    assert_same_data(ours.remove(recording, [0]).get_data(), cleaned.get_data())
    assert_array_equal(cleaned.get_data("stim"), recording.get_data("stim"))


@any_rows
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_components": 4},
        {"n_components": 3, "reduction": "cumulants", "noise": None},
    ],
)
@pytest.mark.parametrize("case", ["plain", "projected", "annotated", "epochs"])
def test_mne_gets_our_sources(case, settings, raw):
    if case == "projected":
        raw.set_eeg_reference(projection=True).apply_proj()
    raw.info["bads"] = ["2"]
    if case == "annotated":
        raw[:10, 1000:1200] = 1e3 * raw.get_data()[:10, 1000:1200]
        raw.set_annotations(mne.Annotations(10, 2, "BAD_movement"))
    if case == "epochs":
        raw = mne.make_fixed_length_epochs(raw, 2, preload=True)
    before = raw.get_data().copy()
    ours = pickle.loads(pickle.dumps(CumulantICA(**settings).fit(raw)))
    assert_mne_agrees(ours, raw)
    assert_array_equal(raw.get_data(), before)

    theirs = mne.preprocessing.ICA(4, method="infomax", max_iter=1).fit(raw)
    found = ours.to_mne()
    assert found.ch_names == theirs.ch_names
    assert found.n_samples_ == theirs.n_samples_
    assert_allclose(found.pre_whitener_, theirs.pre_whitener_, 1e-6)
    if settings == {"n_components": 4}:
        overlaps = found.pca_components_[:8] @ theirs.pca_components_[:8].T
        assert_allclose(np.linalg.svd(overlaps[:4, :4]).S, 1, 1e-6)
        assert_allclose(np.abs(overlaps.diagonal()[4:]), 1, 1e-6)
        variances = found.pca_explained_variance_, theirs.pca_explained_variance_
        assert_allclose(*(each[4:8] for each in variances), 1e-3)
        # Ours count the sources as uncorrelated, which they are up to sampling error.
        assert_allclose(*(each[:4] for each in variances), found.n_samples_**-0.5)


def test_a_projector_that_the_numbers_lacked_is_not_applied(raw):
    raw.set_eeg_reference(projection=True).apply_proj()
    raw.info["bads"] = ["2"]
    X = raw.get_data(["0", "1", "3", "4", "5"]).T
    ours = CumulantICA().fit(X)
    ica = ours.to_mne(mne.pick_info(raw.info, range(6)))
    assert_allclose(ica.get_sources(raw).get_data().T, ours.transform(X), atol=1e-6)


@any_rows
@pytest.mark.parametrize("from_numbers", [False, True])
def test_under_noise_every_type_of_channel_counts(from_numbers, raw, sources):
    ours = CumulantICA(10, noise="gaussian").fit(
        raw.get_data()[:10].T if from_numbers else raw
    )
    ica = ours.to_mne(raw.info) if from_numbers else ours.to_mne()
    assert np.ptp(np.log10(ica.pre_whitener_)) > 7
    assert correlations(sources, ica.get_sources(raw).get_data().T).min() > 0.9


@any_rows
def test_numbers_that_mne_would_misread_are_refused(raw):
    data = raw.get_data().T
    for X, message in [
        (data, "stim"),
        (data[:, :11], "ref_meg"),
        (StandardScaler().fit_transform(data[:, :10]), "standardised"),
        (raw.to_data_frame(picks="eeg", index="time"), "MNE's units"),
    ]:
        with pytest.raises(ValueError, match=message):
            CumulantICA(3, algorithm="jade", reduction="cumulants").fit(X).to_mne(
                raw.info
            )
    with pytest.raises(TypeError, match="Fit on the Raw"):
        CumulantICA().fit(data[:, :10]).to_mne()


def test_remove_keeps_the_container_and_the_rest(rng):
    X, _ = mix(rng.laplace(size=(3000, 4)), rng)
    names = list("abcd")
    ica = CumulantICA(4).fit(X)
    expected = X - np.outer(ica.transform(X)[:, 1], ica.mixing_[:, 1])
    assert_allclose(ica.remove(X, 1), expected, atol=1e-12)
    assert_allclose(
        ica.remove(da.from_array(X, 700), "cumulantica1").compute(),
        expected,
        atol=1e-12,
    )
    assert_allclose(
        np.hstack(ica.remove([X[:700].T, X[700:].T], [1])).T, expected, atol=1e-12
    )
    for table in (
        pd.DataFrame(X, np.arange(3000) + 7, names),
        pl.DataFrame(X, names),
        xr.DataArray(X, {"channel": names}, ["time", "channel"]),
    ):
        cleaned = CumulantICA(4).fit(table).remove(table, np.arange(4) == 1)
        assert type(cleaned) is type(table)
        assert_allclose(cleaned.to_numpy(), expected, atol=1e-6)
    assert_allclose(CumulantICA(1).fit(X).remove(X, []), X, atol=1e-12)
    with pytest.raises(ValueError, match="some of the 4 components"):
        ica.remove(X, [4])


@pytest.mark.parametrize("lags", [0, 2])
def test_the_glitches_are_where_they_were_put(lags, rng):
    X, _ = mix(rng.laplace(size=(8000, 4)), rng)
    X[[1500, 6100], [0, 2]] += 300
    raw = mne.io.RawArray(1e-6 * X.T, mne.create_info(4, 100, "eeg"), verbose=False)
    raw.set_annotations(mne.Annotations(10, 2, "bad"))
    for data in X, X.reshape(8, 1000, 4).swapaxes(1, 2), [X[:900].T, X[900:].T], raw:
        ica = CumulantICA(lags=lags).fit(data)
        assert len(ica.glitch_rows_) == ica.n_glitches_
        # A glitch spoils the predictions that rest on it, too.
        spoilt = np.add.outer([1500, 6100], np.arange(lags + 1))
        assert {1500, 6100} <= set(ica.glitch_rows_) <= set(spoilt.flat)


@any_rows
def test_true_sources_are_stable_and_gaussian_ones_are_not(rng):
    X, _ = mix(np.c_[rng.laplace(size=(6000, 2)), rng.normal(size=(6000, 5))], rng)
    ica = CumulantICA().fit(X)
    stability = ica.stability(X)
    assert stability[:2].min() > 0.98
    assert stability[2:].mean() < 0.92
    frame = ica.to_frame()
    assert frame["variance_share"].sum() == pytest.approx(1, abs=0.05)
    assert (
        frame["direction_error"].iloc[:2].max()
        < frame["direction_error"].iloc[2:].min()
    )
    display = ICADisplay.from_estimator(ica, X, components=frame["kurtosis"] > 1)
    assert display.axes_.shape == (2, 3)
    assert_allclose(
        [bar.get_height() for bar in display.axes_[1, 1].patches], ica.mixing_[:, 1]
    )


@any_rows
def test_the_blink_of_a_real_eeg_is_stable(data_folder):
    X = np.load(data_folder / "eeg32.npy")
    ica = CumulantICA().fit(X)
    stability = ica.stability(X, n_resamples=3)
    assert stability[ica.kurtosis_.argmax()] > 0.95
    assert np.sum(stability < 0.9) >= 8


def test_no_attribute_shares_memory_with_the_state(rng):
    X = rng.laplace(size=(4000, 3)) @ rng.normal(size=(3, 3)) + 5
    ica = CumulantICA(algorithm="jade").partial_fit(X[:2000])
    for name, value in vars(ica).items():
        if name.endswith("_") and isinstance(value, np.ndarray):
            value[...] = 0
    whole = CumulantICA(algorithm="jade").fit(X)
    np.testing.assert_allclose(ica.partial_fit(X[2000:]).mixing_, whole.mixing_, 1e-5)


def test_stability_centres_the_epochs_of_a_background_too(rng):
    X = rng.normal(size=(3, 3)) @ rng.laplace(size=(20, 3, 500))
    noise = 0.01 * rng.normal(size=X.shape) + 50 * rng.normal(size=(20, 3, 1))
    ica = CumulantICA(center="epoch").fit(X, background=noise)
    assert ica.stability(X, n_resamples=2, background=noise).min() > 0.95
