"""Counting and finding sources by what Gaussian data would show."""

import warnings

import dask.array as da
import numpy as np
import pytest
from mixtures import correlations, noisy_mixture, unit
from scipy import signal
from scipy.optimize import linear_sum_assignment
from signals import any_rows, chain, messages

from skcumulant import AssumptionWarning, CumulantICA


def counted(X, method="fit", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return getattr(CumulantICA("auto", **settings), method)(X).n_components_


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_bursts_hide_no_source(method, rng):
    counts = []
    for _ in range(5):
        S = rng.laplace(size=(30_000, 4))
        for start in rng.choice(29_000, 10):
            S[start : start + 40, 0] += 100 * np.hanning(40)
        counts.append(counted(S @ rng.normal(size=(4, 4)), method))
    assert min(counts) == np.median(counts) == 4


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("link", [0, 0.95])
def test_gaussian_data_has_none(link, method, rng):
    counts = [counted(chain(rng, (5000, 3), link), method) for _ in range(40)]
    # At a rate of 5 %, more than 6 of 40 have a chance of 0.3 %.
    assert np.count_nonzero(counts) <= 6


def test_real_recordings(data_folder):
    assert counted(np.load(data_folder / "eeg32.npy")[:, ::3]) > 0
    leads = np.loadtxt(data_folder / "foetal_ecg.dat")[:, 1:]
    for X in leads, leads[:, :3]:
        ica = CumulantICA("auto")
        assert "do not explain" in messages(ica.fit, X)
        assert ica.n_components_ <= X.shape[1]


def test_steady_tones_hide_in_their_surrogates_and_that_is_told(rng):
    turns = 2 * np.pi * np.arange(10_000) / 1000
    S = np.c_[
        np.sin(0.7 * turns),
        signal.sawtooth(3.1 * turns, 0.5),
        signal.square(5.3 * turns),
    ]
    X = S @ np.eye(3, 4) + S[:, :1] + 0.1 * rng.normal(size=(10_000, 4))
    ica = CumulantICA("auto")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ica.fit(X)
    said = " ".join(str(each.message) for each in caught)
    assert ica.n_components_ == 3 or "the count would be 3" in said


@pytest.fixture
def weak(rng):
    """Three faint sources among Gaussian ones, and the mixtures."""
    n = 30_000
    S = np.c_[rng.laplace(size=n), rng.uniform(size=n), rng.exponential(size=n)]
    S = 0.3 * S / S.std(axis=0)
    return S, np.c_[S, rng.normal(size=(n, 21))] @ rng.normal(size=(24, 24))


@pytest.mark.parametrize(
    "settings",
    [{}, {"algorithm": "jade"}, {"noise": "gaussian"}, {"n_components": "auto"}],
)
def test_weak_sources_among_many_channels(settings, weak):
    S, X = weak
    ica = CumulantICA(3, reduction="cumulants").set_params(**settings)
    assert correlations(S, ica.fit_transform(X)).min() > 0.98
    assert (
        correlations(S, np.asarray(ica.fit_transform(da.from_array(X, 7000)))).min()
        > 0.98
    )


def test_weak_sources_in_a_stream_and_in_complex_data(weak, rng):
    S, X = weak
    stream = CumulantICA(3, reduction="cumulants", algorithm="jade").partial_fit(X)
    assert correlations(S, stream.transform(X)).min() > 0.98
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=(20_000, 2)))
    Z = np.c_[0.3 * symbols, circular(rng, 20_000, 8)] @ circular(rng, 10, 10)
    found = CumulantICA(2, reduction="cumulants").fit_transform(Z)
    assert np.abs(symbols.conj().T @ found / len(Z)).max(axis=1).min() > 0.98


def test_the_errors_after_a_pursuit_match_its_scatter(rng):
    mixing = np.eye(8) + 0.2 * rng.normal(size=(8, 8))
    found, errors = [], []
    for _ in range(30):
        X = np.c_[rng.exponential(size=4000), rng.normal(size=(4000, 7))] @ mixing.T
        ica = CumulantICA(1, reduction="cumulants").fit(X)
        found.append(unit(ica.mixing_))
        errors.append(ica.mixing_error_ / np.linalg.norm(ica.mixing_))
    assert 0.7 < np.median(np.mean(errors, axis=0) / np.std(found, axis=0)) < 1.4


def test_what_the_reduction_refuses(skewed):
    with pytest.raises(ValueError, match="number of directions"):
        CumulantICA(reduction="cumulants").fit(skewed)
    with pytest.raises(ValueError, match="no background"):
        CumulantICA(2, reduction="cumulants").fit(skewed, background=skewed / 9)


def circular(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@any_rows
@pytest.mark.parametrize(("n_antennas", "noise", "most"), [(4, 0.7, 3.5), (3, 0.3, 3)])
def test_complex_sources_under_noise(n_antennas, noise, most, rng):
    angles, counts = [], []
    for _ in range(7):
        S = np.exp(0.5j * np.pi * rng.integers(4, size=(20_000, 4)))
        mixing = unit(circular(rng, n_antennas, 4))
        colour = unit(circular(rng, n_antennas, n_antennas))
        X = S @ mixing.T + noise * circular(rng, 20_000, n_antennas) @ colour.T
        found = CumulantICA(4, noise="gaussian").fit(X).mixing_
        cosines = np.abs(mixing.conj().T @ unit(found))
        matches = cosines[linear_sum_assignment(cosines, maximize=True)]
        angles.append(np.degrees(np.arccos(matches)).mean())
        counts.append(counted(X))
    assert np.median(angles) < most
    assert np.median(counts) == 4
    assert counted(circular(rng, 20_000, n_antennas)) == 0


@pytest.mark.parametrize(
    ("ica", "factor", "unused"),
    [
        (CumulantICA(tol=1e-3), 1, "tol"),
        (CumulantICA(noise="gaussian", tol=1e-3), 1, "tol"),
        (CumulantICA(algorithm="weighted"), 1j, "algorithm='weighted'"),
        (CumulantICA(1, algorithm="adaptive"), 1, "algorithm='adaptive'"),
        (CumulantICA(1, lags=2), 1, "lags"),
    ],
)
@any_rows
def test_an_argument_that_does_nothing_says_so(ica, factor, unused, rng):
    with pytest.warns(UserWarning, match=f"{unused} does nothing"):
        ica.fit(noisy_mixture(rng, 5000, 3, 3, 0)[0] * factor)


def test_the_gaussian_components_are_named(rng):
    X = np.c_[rng.normal(size=(10_000, 2)), rng.laplace(size=(10_000, 2))]
    with pytest.warns(AssumptionWarning, match="components 2, 3"):
        ica = CumulantICA().fit(X)
    assert ica.to_frame()["is_gaussian"].tolist() == [False, False, True, True]


def test_a_single_row_of_a_short_wide_stream_is_no_source(rng):
    assert not any(counted(rng.normal(size=(60, 16)), "partial_fit") for _ in range(4))


def test_a_source_is_found_where_random_directions_are_lost(rng):
    for _ in range(5):
        X = np.c_[rng.gamma(2, size=12_000), rng.normal(size=(12_000, 299))]
        ica = CumulantICA(1, reduction="cumulants", noise=None)
        assert correlations(X[:, :1], ica.fit_transform(X)).min() > 0.9
