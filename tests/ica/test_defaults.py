"""What ``CumulantICA()`` does on its own: the choice of a model, and filled rows."""

import dask.array as da
import numpy as np
import pytest
from mixtures import angle, correlations, mix, noisy_mixture
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from seeds import seeded
from signals import chain
from sklearn.datasets import load_digits, load_iris, load_wine

from skcumulant import CumulantICA

may_warn = pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")


@may_warn
@pytest.mark.parametrize("load", [load_iris, load_wine, load_digits])
def test_tables_that_are_no_mixtures_get_no_model(load):
    assert CumulantICA().fit(load().data).noise_model_ is None


@pytest.mark.parametrize(("count", "size"), [(20, 10), (100, 6), (5, 50)])
def test_glitches_are_not_taken_for_noise(count, size):
    for rng in map(seeded, range(6)):
        X, mixing = noisy_mixture(rng, 20_000, 4, 4, 0)
        X[rng.integers(len(X), size=count), rng.integers(4, size=count)] += size
        assert angle(CumulantICA().fit(X).mixing_, mixing) < 2


@may_warn
@pytest.mark.parametrize("size", [30, 1e4])
def test_noise_is_allowed_for_beside_glitches(size):
    angles = []
    for rng in map(seeded, range(5)):
        X, mixing = noisy_mixture(rng, 30_000, 3, 3, 0.4)
        rows = rng.choice(len(X), 20, replace=False)
        X[rows] += size * rng.normal(size=(20, 3))
        fits = CumulantICA().fit(X), CumulantICA(noise=None).fit(X)
        angles.append([angle(ica.mixing_, mixing) for ica in fits])
        assert_array_equal(fits[0].glitch_rows_, fits[1].glitch_rows_)
        assert_allclose(fits[0].transform(X).std(axis=0), 1, rtol=1e-6)
        assert_allclose(fits[0].inverse_transform(fits[0].transform(X)), X, atol=1e-6)
    default, plain = np.median(angles, axis=0)
    assert default < min(2, plain / 3)


@may_warn
def test_glitches_in_a_dask_array_with_an_empty_chunk(rng):
    X, _ = noisy_mixture(rng, 10_000, 3, 3, 0.3)
    X[::1000] += 50 * rng.normal(size=(10, 3))
    lazy = CumulantICA().fit(da.from_array(X, ((4000, 0, 6000), 3)))
    assert angle(lazy.mixing_, CumulantICA().fit(X).mixing_) < 0.5


@may_warn
@pytest.mark.parametrize("n_channels", [8, 50])
def test_glitches_do_not_decide_which_directions_are_kept(n_channels, rng):
    X, mixing = noisy_mixture(rng, 30_000, n_channels, 3, 0.05)
    rows = np.sort(rng.choice(len(X), 20, replace=False))
    X[rows] += 50 * rng.normal(size=(20, n_channels))
    ica = CumulantICA(3).fit(X)
    assert angle(ica.mixing_, mixing) < 2
    assert set(rows) <= set(ica.glitch_rows_)
    assert ica.n_samples_seen_ == len(X)
    assert np.isfinite(ica.score_samples(X)).all()


@may_warn
def test_sources_that_share_a_slow_part_are_not_turned_by_their_spectra():
    ratios = []
    for rng in map(seeded, range(10)):
        slow = chain(rng, (30_000, 1), 0.999)
        loudness = np.exp(
            0.25 * slow / slow.std() + chain(rng, (30_000, 2), 0.5) * [0.3, 1]
        )
        X, mixing = mix(loudness * rng.exponential(size=(30_000, 2)), rng)
        fits = CumulantICA().fit(X), CumulantICA(noise=None).fit(X)
        ratios.append(np.divide(*(angle(ica.mixing_, mixing) for ica in fits)))
    # Of such mixtures, the spectra alone would harm 80 %, and the default harms 5 %.
    assert np.mean(np.array(ratios) > 2) <= 0.3


@may_warn
def test_edges_of_photographs_in_noise(rng):
    data = pytest.importorskip("pywt.data")
    pictures = data.camera(), data.ascent()[::-1]
    edges = np.abs([np.diff(each.astype(float)).ravel() for each in pictures]).T
    mixing = np.array([[0.94, 0.34], [0.34, 0.94]])
    noise = rng.normal(size=edges.shape) @ [[0.9, -0.6], [0, 0.5]]
    assert (
        angle(
            CumulantICA().fit(edges / edges.std(0) @ mixing.T + noise).mixing_, mixing
        )
        < 4
    )


@may_warn
def test_the_choice_gains_under_noise_and_costs_nothing_without():
    ratios = {0: [], 0.4: []}
    for seed in range(8):
        for noise, found in ratios.items():
            X, mixing = noisy_mixture(seeded(seed), 20_000, 3, 3, noise)
            fits = CumulantICA().fit(X), CumulantICA(noise=None).fit(X)
            found.append(np.divide(*(angle(ica.mixing_, mixing) for ica in fits)))
    assert_allclose(ratios[0], 1)
    assert np.median(ratios[0.4]) < 0.5
    assert max(ratios[0.4]) < 2


@may_warn
def test_gaussian_sources_of_distinct_spectra(rng):
    S = np.hstack([chain(rng, (20_000, 1), link) for link in (-0.5, 0.2, 0.6, 0.9)])
    X, _ = mix(S, rng)
    assert correlations(S, CumulantICA().fit_transform(X)).min() > 0.99


@pytest.mark.parametrize("algorithm", ["adaptive", "weighted", "jade"])
def test_a_named_algorithm_takes_no_model(algorithm, rng):
    X, _ = noisy_mixture(rng, 20_000, 3, 3, 0.3)
    ica = CumulantICA(algorithm=algorithm).fit(X)
    assert ica.noise_model_ is None
    plain = CumulantICA(algorithm=algorithm, noise=None).fit(X)
    assert_array_equal(ica.components_, plain.components_)


@may_warn
@pytest.mark.parametrize("n_components", [None, "auto"])
@pytest.mark.parametrize("seed", range(4))
def test_the_choice_does_not_depend_on_units(seed, n_components):
    rng = seeded(seed)
    X, _ = noisy_mixture(rng, 10_000, 4, 3 if n_components else 4, 0.3)
    scales = 10 ** rng.uniform(-3, 3, 4)
    ica, scaled = (CumulantICA(n_components).fit(X * each) for each in (1, scales))
    assert scaled.noise_model_ == ica.noise_model_
    assert angle(scaled.mixing_ / scales[:, None], ica.mixing_) < 0.5


@pytest.mark.parametrize(
    "settings", [{}, {"noise": "gaussian"}, {"noise": "gaussian", "lags": 8}]
)
def test_the_round_trip_holds_under_every_model(settings, rng):
    links = -0.7, 0.3, 0.9
    S = [signal.lfilter([1], [1, -at], rng.exponential(size=30_000)) for at in links]
    X = mix(np.transpose(S), rng)[0] + 0.4 * rng.normal(size=(30_000, 3)) + 5
    ica = CumulantICA(**settings).fit(X)
    assert ica.noise_model_
    assert_allclose(ica.inverse_transform(ica.transform(X)), X, atol=1e-8)


@pytest.mark.parametrize("stretch", [1, 40])
@pytest.mark.parametrize("fill", [0, -9999, "held"])
def test_filled_rows_are_set_aside_and_listed(fill, stretch, rng):
    S = np.c_[rng.laplace(size=(20_000, 2)), rng.random((20_000, 2))]
    X = mix(S, rng)[0] + [8, -5, 12, 3]
    starts = rng.choice(np.arange(50, 19_900, 45), 400 // stretch, replace=False)
    rows = np.sort(np.add.outer(starts, np.arange(stretch)), axis=None)
    X[rows] = X[np.sort(starts).repeat(stretch) - 1] if fill == "held" else fill
    ica = CumulantICA().fit(X)
    assert set(rows) <= set(ica.glitch_rows_)
    assert len(ica.glitch_rows_) < len(rows) + 20
    is_sound = ~np.isin(np.arange(len(X)), rows)
    assert correlations(S[is_sound], ica.transform(X[is_sound])).min() > 0.998


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.choice([-1.0, 1.0], (10_000, 4)),
        lambda rng: rng.poisson(1, (10_000, 4)),
        lambda rng: rng.choice(4, (500, 3)).repeat(20, axis=0),
        lambda rng: rng.laplace(size=(10_000, 4)) * (rng.random((10_000, 4)) < 0.2),
        lambda rng: rng.laplace(size=(10_000, 8)) * (rng.random((10_000, 8)) < 0.3),
    ],
)
def test_rows_that_truly_repeat_are_kept(draw, rng):
    S = draw(rng)
    X = mix(S, rng)[0] + 10
    ica = CumulantICA().fit(X)
    assert ica.n_samples_seen_ == len(X)
    assert correlations(S, ica.transform(X)).min() > 0.99
