"""Wide data, offsets, gaps, recordings of unequal length, and MNE."""

import tracemalloc

import dask.array as da
import mne
import numpy as np
import pandas as pd
import pytest
from mixtures import amari, correlations, mix
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from signals import chain
from sklearn.decomposition import PCA

from skcumulant import CumulantICA

may_look_gaussian = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")


@may_look_gaussian
@pytest.mark.parametrize("algorithm", ["auto", "jade"])
@pytest.mark.parametrize("n_components", [4, 0.9])
def test_more_channels_than_rows(n_components, algorithm, rng):
    S = rng.exponential(size=(200, 4))
    X = S @ rng.normal(size=(4, 4096)) + 0.1 * rng.normal(size=(200, 4096)) + 1e4
    ica = CumulantICA(n_components, algorithm=algorithm)
    ica.fit(X[:, :300])
    tracemalloc.start()
    ica.fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * X.nbytes
    found = ica.transform(X)
    # Each of three other sources leaks in by some 1.5 / sqrt(200), and all together
    # seldom by five times their mean square.
    assert correlations(S, found).min() > (1 - 5 * 3 * 1.5**2 / 200) ** 0.5
    assert_allclose(found.std(axis=0), 1)
    pca = PCA(n_components, svd_solver="full").fit(X)
    assert_allclose(
        ica.inverse_transform(found), pca.inverse_transform(pca.transform(X))
    )


@may_look_gaussian
def test_wide_data_of_low_rank(rng):
    X = rng.exponential(size=(150, 3)) @ rng.normal(size=(3, 500))
    with pytest.warns(UserWarning, match="rank 3"):
        assert CumulantICA(5).fit(X).n_components_ == 3


@pytest.fixture
def shifted(rng):
    X, mixing = mix(rng.laplace(size=(30_000, 4)), rng)
    epochs = X.reshape(60, 500, 4).swapaxes(1, 2)
    return epochs + 3 * rng.normal(size=(60, 4, 1)), mixing


@pytest.mark.parametrize(
    "form",
    [np.asarray, lambda X: da.from_array(X, 13), lambda X: [*X[1:], X[0, :, :50]]],
)
def test_epochs_with_offsets_of_their_own(form, shifted):
    epochs, mixing = shifted
    ica = CumulantICA().fit(form(epochs))
    forced = CumulantICA(center="epoch").fit(form(epochs))
    assert_allclose(ica.components_, forced.components_)
    assert amari(ica, mixing) < 15
    assert_allclose(ica.mean_, np.hstack(list(form(epochs))).mean(axis=1))
    expected = ica.components_ @ (epochs[1] - ica.mean_[:, None])
    assert_allclose(ica.transform(epochs)[1], expected)
    assert ica.score(form(epochs)) == pytest.approx(forced.score(form(epochs)))


def test_centred_epochs_in_a_stream(shifted):
    epochs, _ = shifted
    whole = CumulantICA(algorithm="jade", center="epoch").fit(epochs)
    stream = CumulantICA(algorithm="jade", center="epoch")
    stream.partial_fit(epochs[:20]).partial_fit(epochs[20:])
    assert_allclose(stream.transform(epochs), whole.transform(epochs), atol=1e-5)
    with pytest.raises(ValueError, match="needs epochs"):
        whole.fit(epochs[0].T)


@pytest.mark.parametrize(
    "settings",
    [{}, {"algorithm": "weighted"}, {"algorithm": "jade"}, {"noise": "gaussian"}],
)
def test_rows_with_a_gap_are_left_out(settings, rng):
    X, _ = mix(rng.exponential(size=(12_000, 3)), rng)
    X[rng.random(X.shape) < 0.03] = np.nan
    is_complete = ~np.isnan(X).any(axis=1)
    expected = CumulantICA(**settings).fit(X[is_complete])
    for data in (X, da.from_array(X, 2700)):
        ica = CumulantICA(nan_policy="omit", **settings).fit(data)
        found = np.asarray(ica.transform(data))
        assert ica.n_samples_seen_ == is_complete.sum()
        assert np.isnan(found[~is_complete]).all()
        # The model of noise weighs its tensors by runs, which chunks cut differently.
        assert_allclose(
            found[is_complete],
            expected.transform(X[is_complete]),
            atol=1e-2 if "noise" in settings else 1e-4,
        )
        assert ica.score(data) == pytest.approx(
            expected.score(X[is_complete]), rel=1e-2
        )
        assert np.isnan(ica.inverse_transform(found)[~is_complete]).all()
        with pytest.raises(ValueError, match=r"nan_policy='omit'\.$"):
            expected.score(data)


def test_no_lag_bridges_a_gap_or_an_edge(rng):
    X, mixing = mix(
        np.hstack([chain(rng, (6000, 1), link) for link in (0.2, 0.9)]), rng
    )
    recordings = np.split(X.T, np.sort(rng.choice(6000, 150, replace=False)), axis=1)
    fitted = CumulantICA(lags=2).fit(recordings)
    assert amari(fitted, mixing) < 20
    gap = np.full((2, 1), np.nan)
    joined = np.hstack([piece for each in recordings[::-1] for piece in (each, gap)]).T
    gapped = CumulantICA(lags=2, nan_policy="omit").fit(joined)
    assert_allclose(gapped.components_, fitted.components_, atol=1e-5)


def test_recordings_of_unequal_length_come_back_as_such(rng):
    X, _ = mix(rng.exponential(size=(3000, 3)), rng)
    recordings = np.split(X.T, [700, 1200], axis=1)
    ica = CumulantICA().set_output(transform="pandas")
    found = ica.fit_transform(recordings)
    assert [each.shape for each in found] == [(3, 700), (3, 500), (3, 1800)]
    assert_allclose(np.hstack(found).T, CumulantICA().fit_transform(X), atol=1e-9)
    assert_allclose(np.hstack(ica.inverse_transform(found)).T, X)


def test_the_textbook_mixture_gets_no_warning(rng):
    time = np.linspace(0, 8, 2000)
    S = np.c_[
        np.sin(2 * time), np.sign(np.sin(3 * time)), signal.sawtooth(2 * np.pi * time)
    ]
    S += 0.2 * rng.normal(size=S.shape)
    X = S @ np.array([[1, 1, 1], [0.5, 2, 1], [1.5, 1, 2]]).T
    assert correlations(S, CumulantICA().fit_transform(X)).min() > 0.98


@pytest.mark.parametrize(
    "state", [None, 3, np.random.RandomState(0), np.random.default_rng(0)]
)
def test_the_default_does_not_depend_on_the_random_state(state, skewed):
    found = CumulantICA(random_state=state).fit(skewed).components_
    assert_array_equal(found, CumulantICA().fit(skewed).components_)


@pytest.fixture
def raw(rng):
    """Six electrodes, of which one is bad, two magnetometers, and the eyes."""
    mne.set_log_level("error")
    names = ["Fp1", "Fp2", "C3", "C4", "P3", "P4", "m1", "m2", "eye"]
    info = mne.create_info(names, 100, ["eeg"] * 6 + ["mag"] * 2 + ["eog"])
    blinks = 8 * np.exp(-(((np.arange(8000) / 100 % 4 - 2) / 0.1) ** 2))
    S = np.c_[blinks, rng.laplace(size=(8000, 6))]
    data = np.vstack([rng.normal(size=(8, 7)) @ S.T + 3, blinks])
    raw = mne.io.RawArray(
        data * np.array([1e-5] * 6 + [1e-13] * 2 + [1e-4])[:, None], info
    )
    raw.info["bads"] = ["C3"]
    return raw.set_montage("easycap-M1")


@pytest.mark.parametrize("by_name", [False, True])
def test_mne_works_on_our_sources(by_name, raw, tmp_path):
    good = raw.copy().drop_channels(["C3", "eye"])
    X = good.get_data().T
    X = pd.DataFrame(X, columns=good.ch_names).iloc[:, ::-1] if by_name else X
    ours = CumulantICA().fit(X)
    ours.to_mne(raw.info).save(tmp_path / "our-ica.fif")
    for ica in (
        ours.to_mne(raw.info),
        mne.preprocessing.read_ica(tmp_path / "our-ica.fif"),
    ):
        sources = ours.transform(X)
        assert_allclose(ica.get_sources(raw).get_data().T, sources, atol=1e-5)
        blink = ours.kurtosis_.argmax()
        assert ica.find_bads_eog(raw, measure="correlation", threshold=0.9)[0] == [
            blink
        ]
        cleaned = ica.apply(raw.copy(), exclude=[blink])
        sources[:, blink] = 0
        expected = ours.inverse_transform(sources)[:, :: -1 if by_name else 1]
        scale = expected.std(axis=0)
        assert_allclose(
            cleaned.get_data(good.ch_names).T / scale, expected / scale, atol=1e-5
        )
        assert_array_equal(cleaned.get_data("C3"), raw.get_data("C3"))
    assert len(ica.plot_components(ch_type="eeg", show=False).axes) == 7


@pytest.mark.parametrize("n_components", [3, None])
@pytest.mark.filterwarnings("ignore:X has rank")
def test_mne_after_a_reduction_or_an_average_reference(n_components, raw):
    raw = raw.pick("eeg").drop_channels("C3").set_eeg_reference()
    X = raw.get_data().T
    ours = CumulantICA(n_components).fit(X)
    ica = ours.to_mne(raw.info)
    assert_allclose(ica.get_sources(raw).get_data().T, ours.transform(X), atol=1e-8)
    assert_allclose(ica.apply(raw.copy()).get_data().T, X, atol=1e-15)


def test_to_mne_needs_the_info_of_the_fitted_channels(raw):
    fitted = CumulantICA().fit(raw.get_data()[:3].T)
    with pytest.raises(ValueError, match="pick_info"):
        fitted.to_mne(raw.info)
    with pytest.raises(TypeError, match=r"raw\.info"):
        fitted.to_mne(raw)
