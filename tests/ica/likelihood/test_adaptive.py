import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pytest
import sklearn
from frames import OUTPUTS
from mixtures import SPREAD_EVENLY, amari, mix
from numpy.testing import assert_allclose
from scipy import signal, stats
from signals import chain
from sklearn.decomposition import PCA, FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from skcumulant import AssumptionWarning, CumulantICA, EpochCumulantTransformer

may_look_gaussian = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.laplace(size=shape),
        lambda rng, shape: rng.normal(0, np.where(rng.random(shape) < 0.1, 10, 1)),
        lambda rng, shape: rng.normal(rng.choice([-1, 0, 0, 0, 0, 1], shape), 0.25),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_more_accurate_than_fastica_on_heavy_tails_and_without_kurtosis(draw, rng):
    found = [
        [amari(ica.fit(X), mixing) for ica in (CumulantICA(), FastICA(random_state=0))]
        for X, mixing in (mix(draw(rng, (5000, 5)), rng) for _ in range(15))
    ]
    ours, theirs = np.mean(found, axis=0)
    assert ours < min(theirs, 25)


@pytest.mark.parametrize(("count", "size"), [(1, 10), (1, 300), (1, -1e6), (20, 10)])
@pytest.mark.parametrize("n_rows", [20_000, 100_000])
def test_glitches_are_shrunk_and_counted(n_rows, count, size, rng):
    mixing = SPREAD_EVENLY
    X = rng.laplace(0, 0.5**0.5, (n_rows, 4)) @ mixing.T
    clean = CumulantICA().fit(X)
    faulty = rng.choice(n_rows, count, replace=False)
    X[faulty, 1] += size * X[:, 1].std()
    found = CumulantICA().fit(X)
    assert set(faulty) <= set(found.glitch_rows_)
    # The model expects one glitch in 100,000 rows, and a Poisson(1) count is below 5.
    assert max(clean.n_glitches_, found.n_glitches_ - count) < 5
    assert amari(found, mixing) < 2 * amari(clean, mixing)


def test_lags_separate_gaussian_sources_of_different_spectra(rng):
    S = np.hstack([chain(rng, (10_000, 1), link) for link in (-0.5, 0.2, 0.6, 0.9)])
    X, mixing = mix(S, rng)
    assert amari(CumulantICA(lags=8).fit(X), mixing) < 15
    with pytest.warns(UserWarning, match="4 of the 4 sources cannot be told.*auto"):
        CumulantICA(noise=None).fit(X)
    with pytest.warns(UserWarning, match="2 of the 3 sources.*the same spectrum"):
        CumulantICA(lags=8).fit(mix(np.c_[S[:, 0], chain(rng, (10_000, 2))], rng)[0])


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_equal_spectra_are_noticed_with_few_lags(lags, rng):
    X = mix(chain(rng, (10_000, 3)), rng)[0]
    with pytest.warns(UserWarning, match="3 of the 3 sources.*the same spectrum"):
        CumulantICA(lags=lags).fit(X)


@pytest.mark.parametrize("n_epochs", [200, 2000])
def test_lags_never_cross_the_edge_of_an_epoch(n_epochs, rng):
    S = np.hstack([chain(rng, (40 * n_epochs, 1), link) for link in (0.3, 0.99)])
    epochs = mix(S, rng)[0].reshape(n_epochs, 40, 2).swapaxes(1, 2)
    found, shuffled = (
        CumulantICA(lags=3).fit(X) for X in (epochs, rng.permutation(epochs))
    )
    atol = 1e-9 if n_epochs == 200 else 2e-3 * np.abs(found.components_).max()
    assert_allclose(found.components_, shuffled.components_, atol=atol)
    with pytest.raises(ValueError, match="lower lags"):
        CumulantICA(lags=40).fit(epochs)


@pytest.mark.parametrize("lags", [0, 2])
def test_threads_and_dask_on_more_rows_than_the_subsample(lags, rng, capsys):
    X, mixing = mix(rng.laplace(size=(200_000, 3)), rng)
    plain = CumulantICA(lags=lags, n_jobs=1).fit(X + 1e6)
    assert amari(plain, mixing) < 3
    assert_allclose(
        CumulantICA(lags=lags, n_jobs=2).fit(X + 1e6).components_,
        plain.components_,
        1e-5,
    )
    lazy = CumulantICA(lags=lags, verbose=True).fit(da.from_array(X + 1e6, (30_001, 3)))
    assert_allclose(lazy.components_ @ plain.mixing_, np.eye(3), atol=1e-4)
    assert "Scores of the sources" in capsys.readouterr().err


def test_wide_data_needs_no_tensor(rng):
    X, mixing = mix(
        np.c_[rng.laplace(size=(20_000, 60)), rng.random((20_000, 20))], rng
    )
    tracemalloc.start()
    fitted = CumulantICA().fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert amari(fitted, mixing) < 7
    assert peak < 8 * 80**4 / 2


REFERENCES = {
    "four decimals": lambda X: (X - X.mean(axis=1, keepdims=True)).round(4),
    "integers": lambda X: (
        (300 * (X - X.mean(axis=1, keepdims=True))).round().astype(np.int16)
    ),
    "float32": lambda X: (Y := (X + 1000).astype("f4")) - Y.mean(axis=1, keepdims=True),
    "float32, then float64": lambda X: REFERENCES["float32"](X).astype(float),
    "float32, own offsets": lambda X: REFERENCES["float32"](
        X + np.linspace(-2000, 0, X.shape[1])
    ),
}


@may_look_gaussian
@pytest.mark.parametrize("algorithm", ["auto", "jade"])
@pytest.mark.parametrize("n_channels", [4, 8, 16])
@pytest.mark.parametrize("reference", REFERENCES)
def test_rounding_is_no_source(reference, n_channels, algorithm, rng):
    S = rng.laplace(size=(5000, n_channels - 1))
    X = REFERENCES[reference](S @ rng.normal(size=(n_channels - 1, n_channels)))
    assert CumulantICA(algorithm=algorithm).fit(X).n_components_ == n_channels - 1


@pytest.mark.parametrize(
    ("strength", "stored"),
    [
        (1e-6, np.asarray),
        (1e-3, lambda X: X.round(4)),
        (2e-3, lambda X: (X + 1000).astype("f4")),
    ],
)
def test_a_weak_source_is_kept(strength, stored, rng):
    S = rng.laplace(size=(5000, 8))
    X = stored(S * [strength, *[1] * 7] @ stats.ortho_group.rvs(8, random_state=0))
    assert (
        np.abs(np.corrcoef(S[:, 0], CumulantICA().fit_transform(X).T)[0, 1:]).max()
        > 0.99
    )


def test_channels_in_different_units(rng):
    S = rng.laplace(size=(5000, 4))
    X = np.hstack(
        [
            1e-5 * S[:, :2] @ rng.normal(size=(2, 4)),
            1e-13 * S[:, 2:] @ rng.normal(size=(2, 4)),
        ]
    )
    X += rng.normal(size=X.shape) * 0.01 * X.std(axis=0)
    found = CumulantICA(4).fit_transform(X)
    assert (np.abs(np.corrcoef(S.T, found.T)[:4, 4:]).max(axis=1) > 0.99).all()


@pytest.mark.parametrize("shape", [(8, 1000), (32, 3000)])
def test_channels_first(shape, rng):
    with pytest.raises(ValueError, match=r"X\.T"):
        CumulantICA().fit(rng.laplace(size=shape))
    with pytest.raises(AssumptionWarning, match=r"X\.T"):
        CumulantICA(4).fit(rng.laplace(size=shape))


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
def test_a_share_of_the_variance_is_that_of_pca(share, rng):
    X = rng.laplace(size=(3000, 5)) * [5, 3, 2, 1, 0.1]
    assert len(CumulantICA(share).fit(X).components_) == PCA(share).fit(X).n_components_


@pytest.mark.parametrize("kind", OUTPUTS)
def test_epochs_pass_through_a_pipeline_of_frames(kind, rng):
    epochs = rng.laplace(size=(20, 2, 100))
    pipeline = make_pipeline(CumulantICA(), EpochCumulantTransformer())
    expected = pipeline.fit_transform(epochs)
    with sklearn.config_context(transform_output=kind):
        assert_allclose(pipeline.fit_transform(epochs).to_numpy(), expected)
    found = pipeline.set_output(transform=kind).fit(epochs).transform(epochs.tolist())
    assert_allclose(found.to_numpy(), expected)
    assert list(found.columns) == list(pipeline.get_feature_names_out())
    assert found.columns[0] == "c2(cumulantica0)"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_warning_follows_the_algorithm(rng):
    X, _ = mix(rng.normal(rng.choice([-1, 0, 0, 0, 0, 1], (5000, 2)), 0.25), rng)
    with pytest.warns(UserWarning, match="cannot be told from Gaussian by cumulants"):
        CumulantICA(algorithm="weighted").fit(X)
    with warnings.catch_warnings(action="error"):
        CumulantICA().fit(X)


def test_settings_that_do_not_go_together(rng):
    X = mix(rng.exponential(size=(5000, 6)), rng)[0]
    for ica, data, message in [
        (CumulantICA(algorithm="adaptive"), {"X": X * 1j}, "neither complex"),
        (CumulantICA(lags=2), {"X": X, "background": X / 9}, "nor a background"),
        (CumulantICA(algorithm="jade", lags=2), {"X": X}, "uses no lags"),
        (CumulantICA(1.5), {"X": X}, "between 0 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            ica.fit(**data)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        CumulantICA(max_iter=1).fit(X)


@may_look_gaussian
def test_real_recordings(data_folder):
    sounds = np.load(data_folder / "cocktail.npz")
    assert amari(CumulantICA().fit(sounds["X"]), sounds["A"]) < 19.7
    assert amari(CumulantICA(lags=8).fit(sounds["X"]), sounds["A"]) < 4
    high_pass = signal.butter(4, 1, "highpass", fs=128, output="sos")
    X = signal.sosfiltfilt(
        high_pass, np.load(data_folder / "eeg32.npy").astype(float), 0
    )
    W = CumulantICA().fit(X[:20_000]).components_
    before, after = (
        stats.differential_entropy(Y).sum() for Y in (X[20_000:], X[20_000:] @ W.T)
    )
    assert (before - after + np.linalg.slogdet(W)[1]) / np.log(2) > 63.18
