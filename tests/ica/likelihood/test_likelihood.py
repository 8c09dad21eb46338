"""The likelihood of held-out rows."""

import pickle

import dask.array as da
import numpy as np
import pytest
from mixtures import noisy_mixture
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_rows
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import CumulantICA


@pytest.mark.parametrize(
    "ica", [CumulantICA(), CumulantICA(1), CumulantICA(lags=2)], ids=repr
)
def test_it_integrates_to_one(ica, rng):
    S = np.c_[rng.laplace(size=9000), rng.uniform(-2, 2, 9000)]
    ica.fit(S @ [[2, 1], [0, 0.5]] + 100)
    axis = np.linspace(-25, 25, 1001)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2) + 100
    assert np.exp(ica.score_samples(grid)).sum() * 0.05**2 == pytest.approx(1, abs=1e-3)


def test_it_is_near_the_true_density(rng):
    laws = stats.laplace(), stats.gamma(4), stats.norm()
    S = np.transpose([law.rvs(40_000, random_state=rng) for law in laws])
    mixing = rng.normal(size=(3, 3)) * [1e-6, 1, 1e3]
    X = S @ mixing
    true = sum(law.logpdf(each) for law, each in zip(laws, S.T, strict=True))
    true -= np.linalg.slogdet(mixing).logabsdet
    for ica in (CumulantICA(), CumulantICA(2, reduction="cumulants")):
        found = ica.fit(X[:30_000]).score_samples(X[30_000:])
        assert -0.02 < np.mean(found - true[30_000:]) < 0.003


@any_rows
@pytest.mark.parametrize("reduction", ["variance", "cumulants"])
def test_a_search_rises_to_the_true_number_and_is_level_from_there(reduction, rng):
    X, _ = noisy_mixture(rng, 9000, 6, 3, 0.05)
    search = GridSearchCV(
        make_pipeline(StandardScaler(), CumulantICA(reduction=reduction)),
        {"cumulantica__n_components": [1, 2, 3, 5]},
        scoring=lambda model, X: model.score_samples(X).mean(),
        cv=2,
        error_score="raise",
    )
    gains = np.diff(search.fit(X).cv_results_["mean_test_score"])
    assert gains[:2].min() > 0.03
    assert abs(gains[2]) < 0.03


def test_every_form_of_x(rng):
    X = rng.laplace(size=(6000, 3)) @ rng.normal(size=(3, 3))
    ica = pickle.loads(pickle.dumps(CumulantICA(nan_policy="omit").fit(X)))
    X[5, 0] = np.nan
    expected = ica.score_samples(X)
    assert np.flatnonzero(np.isnan(expected)).tolist() == [5]
    epochs = X.reshape(20, 300, 3).swapaxes(1, 2)
    assert_allclose(ica.score_samples(epochs), expected.reshape(20, 300))
    assert_allclose(np.hstack(ica.score_samples([X[:9].T, X[9:].T])), expected)
    assert_allclose(ica.score_samples(da.from_array(X, (999, 3))).compute(), expected)


@any_rows
def test_every_real_fit_in_memory_has_densities(rng):
    X, _ = noisy_mixture(rng, 30_000, 3, 3, 0.1)
    train, test = X[:20_000], X[20_000:]
    expected = CumulantICA(noise=None).fit(train).score_samples(test).mean()
    for ica in [
        CumulantICA(algorithm="jade").fit(train),
        CumulantICA(algorithm="weighted").fit(train),
        CumulantICA(noise="gaussian").fit(train),
        CumulantICA(noise=None, lags=2).fit(train),
        CumulantICA().fit(train),
        CumulantICA().fit(train, background=0.01 * rng.normal(size=X.shape)),
    ]:
        assert ica.score_samples(test).mean() == pytest.approx(expected, abs=0.05)
    stream = CumulantICA().partial_fit(X)
    assert not hasattr(stream, "score_samples")
    with pytest.raises(ValueError, match="needs the densities"):
        stream.score_samples(X)


@pytest.mark.parametrize("scales", [[1e-9, 1, 1e9], [1e12, 1e-6, 1], [1e-20] * 3])
def test_the_likelihood_follows_the_units(scales, rng):
    X = rng.laplace(size=(5000, 3)) @ rng.normal(size=(3, 3))
    expected = CumulantICA().fit(X).score_samples(X) - np.log(scales).sum()
    found = CumulantICA().fit(X * scales).score_samples(X * scales)
    assert found.mean() == pytest.approx(expected.mean(), abs=1e-3)


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
def test_a_plain_grid_search_finds_the_number_of_sources():
    n_right = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        count = 1 + seed % 4
        X = rng.laplace(size=(3000, count)) @ rng.normal(size=(count, 5))
        X += 0.1 * rng.normal(size=X.shape)
        search = GridSearchCV(CumulantICA(), {"n_components": [1, 2, 3, 4, 5]}, cv=3)
        n_right += search.fit(X).best_params_["n_components"] == count
    assert n_right >= 9
