"""The model of Gaussian noise, the count of sources, and the errors of the mixing."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pytest
from mixtures import angle, matched, noisy_mixture, unit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from seeds import seeded
from signals import messages
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from skcumulant import AssumptionWarning, CumulantICA
from skcumulant._ica.noisy.rank_one import Tensors

# A random mixing may have nearly parallel columns, which bury a source in the noise.
any_mixing = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")


def under_noise(n_components=None, **settings):
    return CumulantICA(n_components, noise="gaussian", **settings)


@pytest.mark.parametrize(
    ("case", "most"),
    [
        ((80_000, 4, 4, 0.3), 1.5),
        ((100_000, 8, 4, 1), 2),
        ((100_000, 3, 4, 0.1), 1.5),
        ((400_000, 4, 6, 0.1), 1.5),
    ],
)
@any_mixing
def test_the_mixing_is_found_through_noise_and_beyond_the_channels(case, most):
    mixtures = [noisy_mixture(seeded(seed), *case) for seed in range(5)]
    angles = [angle(under_noise(case[2]).fit(X).mixing_, A) for X, A in mixtures]
    assert np.median(angles) < most
    if case[2] <= case[1]:
        fast = FastICA(case[2], random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            theirs = [angle(fast.fit(X).mixing_, A) for X, A in mixtures]
        assert np.median(theirs) > 2 * np.median(angles)


def test_exact_cumulants_give_the_exact_mixing():
    """All combinations of values are independent, and the noise has no C3 or C4."""
    source, noise = [0, 0, 1, 5], [-1, 0, 0, 0, 0, 1]
    rows = np.reshape(np.meshgrid(*[source] * 4, noise, noise), (6, -1)).T
    mixing = np.array([[2, 0, 1, 1, 1, 0], [1, 2, 0, -1, 1, 1], [0, 1, 2, 1, -1, 1]])
    X = np.tile(rows @ mixing.T, (32, 1))
    with pytest.warns(AssumptionWarning, match="do not explain"):
        # With runs that are all alike, even the bias correction shows as a misfit.
        assert angle(under_noise(4).fit(X).mixing_, mixing[:, :4]) < 0.01


@any_mixing
def test_the_sources_are_the_best_linear_estimates(rng):
    X, _ = noisy_mixture(rng, 50_000, 3, 4, 0.2)
    ica = under_noise(4).fit(X + 100)
    assert_allclose(
        ica.components_, np.linalg.solve(np.cov(X.T, ddof=0), ica.mixing_).T
    )
    found = ica.transform(X + 100)
    assert_allclose(found.std(axis=0), 1)
    assert_allclose(ica.kurtosis_, stats.kurtosis(found, bias=False))
    assert (ica.n_components_, len(ica.get_feature_names_out())) == (4, 4)
    assert_array_equal(under_noise(4).fit(X + 100).mixing_, ica.mixing_)
    assert angle(under_noise(4, random_state=1).fit(X).mixing_, ica.mixing_) < 0.01


@pytest.mark.parametrize("n_components", [3, "auto"])
@pytest.mark.parametrize("is_deficient", [False, True])
def test_streams_dask_epochs_and_a_background(is_deficient, n_components, rng):
    X, mixing = noisy_mixture(rng, 60_000, 4, 3, 0.3)
    hum, background = rng.beta(1, 3, (2, 60_000, 1)) * 5 * [0.5, -0.5, 0.2, 0]
    if is_deficient:
        widen = np.c_[np.eye(4), np.ones(4)]
        X, hum, background, mixing = (
            X @ widen,
            hum @ widen,
            background @ widen,
            widen.T @ mixing,
        )
    whole = under_noise(n_components).fit(X + hum, background=background)
    assert whole.n_components_ == 3
    assert angle(whole.mixing_, mixing) < 3
    stream = under_noise(n_components)
    for rows in np.split(np.arange(60_000), 2):
        stream.partial_fit((X + hum)[rows], background=background[rows])
        stream = pickle.loads(pickle.dumps(stream))
    epochs = (X + hum).reshape(100, 600, -1).swapaxes(1, 2)
    lazy = under_noise(n_components).fit(
        da.from_array(epochs, 30), background=background
    )
    for other in (stream, lazy):
        assert angle(other.mixing_, whole.mixing_) < 0.2
        assert_allclose(other.mixing_error_.sum(), whole.mixing_error_.sum(), rtol=0.3)


@pytest.mark.parametrize(
    "case", [(30_000, 4, 4, 0.3), (50_000, 6, 2, 1), (100_000, 3, 4, 0.1)]
)
def test_the_sources_are_counted(case):
    counts = [
        CumulantICA("auto").fit(noisy_mixture(seeded(seed), *case)[0]).n_components_
        for seed in range(7)
    ]
    assert max(counts) == case[2]
    assert counts.count(case[2]) >= 6


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
def test_the_errors_of_heavy_tails_are_no_further_sources():
    counts = []
    for rng in map(seeded, range(8)):
        X = rng.lognormal(size=(10_000, 3)) / 2 @ unit(rng.normal(size=(5, 3))).T
        X += 0.1 * rng.normal(size=X.shape)
        counts.append(under_noise("auto").fit(X).n_components_)
    assert counts.count(3) >= 7


@pytest.mark.parametrize("link", [0, 0.9])
@pytest.mark.parametrize("n_channels", [1, 2, 6])
def test_pure_noise_has_no_sources(n_channels, link, rng):
    noise = rng.normal(size=(3, 20_000, n_channels))
    samples = signal.lfilter([1], [1, -link], noise, axis=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fits = [CumulantICA("auto").fit(X) for X in samples]
    # One sample in a hundred shows a source by chance, so two of three never do.
    empty = [fit for fit in fits if fit.n_components_ == 0]
    assert len(empty) >= 2
    assert sum("n_components_ is 0" in str(each.message) for each in caught) == len(
        empty
    )
    ica, X = empty[0], samples[0]
    assert ica.mixing_.shape == ica.mixing_error_.shape == (n_channels, 0)
    assert ica.transform(X).shape == (20_000, 0)
    assert_allclose(ica.inverse_transform(ica.transform(X[:3])), [ica.mean_] * 3)
    gaussian = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T))
    assert ica.score(X) == pytest.approx(gaussian.logpdf(X).mean(), abs=1e-3)


def test_what_the_model_does_not_explain_is_told(rng):
    X, _ = noisy_mixture(rng, 20_000, 4, 4, 0.1)
    with pytest.warns(AssumptionWarning, match=r"3 source\(s\).*Raise n_components"):
        under_noise(3).fit(X)
    with pytest.warns(AssumptionWarning, match="not Gaussian"):
        under_noise().fit(X + 0.5 * rng.laplace(size=X.shape))
    with pytest.warns(UserWarning, match="of the 4 sources cannot be told"):
        under_noise().fit(noisy_mixture(rng, 20_000, 4, 2, 0.5)[0])
    X[77, 1] += 50
    with pytest.warns(AssumptionWarning, match="rest on a few rows"):
        under_noise().fit(X)


def test_what_is_refused_at_once(skewed):
    unread = np.broadcast_to(np.nan, (10**9, 3))
    for ica, X, message in [
        (under_noise(7), unread, r"at most 6 source\(s\), not 7"),
        (under_noise(3), np.broadcast_to(np.nan, (10**9, 400)), "400 channels.*limit"),
        (under_noise(0.9), unread, "Give their number"),
        (under_noise(lags=2), skewed * 1j, "neither complex data"),
        (under_noise(4, lags=2), skewed, "at most as many sources"),
        (CumulantICA("auto", algorithm="jade"), unread, "algorithm='auto'"),
        (CumulantICA("all"), unread, "a number, 'auto' or None"),
        (under_noise(orders=(3,)), skewed * 1j, "by order 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            ica.fit(X)


@pytest.mark.parametrize("repeats", [1, 4])
@pytest.mark.parametrize(
    ("ica", "n_channels", "noise"),
    [
        (CumulantICA(), 3, 0),
        (CumulantICA(algorithm="jade"), 3, 0),
        (CumulantICA(algorithm="weighted"), 3, 0),
        (CumulantICA(3, algorithm="jade"), 6, 0.3),
        (under_noise(), 3, 0.2),
    ],
    ids=repr,
)
def test_the_errors_of_the_mixing_match_its_scatter(
    ica, n_channels, noise, repeats, rng
):
    mixing = unit(np.eye(n_channels, 3) + 0.3 * rng.normal(size=(n_channels, 3)))
    found, errors = [], []
    for _ in range(30):
        draws = rng.laplace, rng.uniform, rng.exponential
        S = np.transpose([draw(size=4000) for draw in draws]) / [1.4, 0.29, 1]
        X = S @ mixing.T + noise * rng.normal(size=(4000, n_channels))
        ica.fit(X.repeat(repeats, axis=0))
        order, signs = matched(ica.mixing_, mixing)
        found.append(unit(ica.mixing_)[:, order] * signs)
        errors.append(
            (ica.mixing_error_ / np.linalg.norm(ica.mixing_, axis=0))[:, order]
        )
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / np.std(found, axis=0, ddof=1)
    assert 0.75 < np.median(ratios) < 1.35


@pytest.mark.parametrize(
    "ica", [CumulantICA(), CumulantICA(algorithm="jade")], ids=repr
)
def test_sources_that_cannot_be_told_apart_have_large_errors(ica, rng):
    X = np.c_[rng.laplace(size=30_000), rng.normal(size=(30_000, 2))]
    with pytest.warns(UserWarning, match="2 of the 3 sources"):
        errors = np.linalg.norm(ica.fit(X).mixing_error_, axis=0)
    assert errors[0] < 0.04
    assert errors[1:].min() > 0.1


def test_a_weak_source_whose_direction_is_known_is_not_called_noise(rng):
    for _ in range(6):
        S = np.transpose(
            [law(size=4000) for law in (rng.lognormal, rng.uniform, rng.laplace)]
        )
        mixing = unit(np.eye(3) + 0.1 * rng.normal(size=(3, 3)))
        X = S / S.std(axis=0) @ mixing.T + 0.1 * rng.normal(size=S.shape)
        assert "cannot be told" not in messages(CumulantICA(noise="gaussian").fit, X)


def test_a_kurtosis_near_zero_is_not_put_down_to_a_few_rows(rng):
    for _ in range(4):
        X = rng.normal(size=(8000, 2)) + 3 * (rng.random((8000, 2)) < 0.21)
        assert "few rows" not in messages(CumulantICA(noise="gaussian").fit, X)


def test_sources_of_very_different_strengths_take_few_steps(rng):
    axes = np.linalg.qr(rng.normal(size=(6, 6))).Q
    tensor = np.einsum("s,is,js,ks,ls->ijkl", np.geomspace(1, 100, 6), *[axes] * 4)
    start = axes + 0.05 * rng.normal(size=axes.shape)
    fit = Tensors({4: tensor}, {4: 1.0}).refined(start, 30, 1e-14)
    assert fit.converged
    assert angle(fit.directions, axes) < 0.01
