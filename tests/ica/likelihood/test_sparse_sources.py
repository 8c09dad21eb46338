"""Spikes, counts and bursts, which look like glitches until they are separated."""

import warnings

import numpy as np
import pytest
from mixtures import LAWS, SPREAD_EVENLY, amari, correlations, mix
from scipy import integrate, stats
from seeds import seeded
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA
from skcumulant._data.entry import as_chunks
from skcumulant._ica.inputs.subsample import Rows
from skcumulant._ica.likelihood import search as adaptive
from skcumulant._ica.likelihood import start
from skcumulant._ica.likelihood.densities import N_KNOTS, Densities
from skcumulant._ica.likelihood.model import filled_rows
from skcumulant._ica.likelihood.splines import spline_counts, spline_values
from skcumulant._moments.layout import Scratch
from skcumulant._util.threads import Threads

# Well conditioned, so that even the true unmixing does not magnify the noise.
MIXING = 0.7 * np.eye(4) + 0.2 * SPREAD_EVENLY / np.abs(SPREAD_EVENLY).max(axis=0)


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.03])
@pytest.mark.parametrize("n_rows", [20_000, 100_000])
def test_counts_beside_dense_sources_under_noise(n_rows, noise, rng):
    S = np.c_[rng.laplace(size=(n_rows, 2)), 10 * rng.poisson(0.01, (n_rows, 2))]
    X = S @ MIXING + noise * rng.normal(size=S.shape)
    assert correlations(S, CumulantICA().fit_transform(X)).min() > 0.995


@pytest.mark.parametrize("lags", [0, 2])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=(20_000, 3)) * (rng.random((20_000, 3)) < 0.03),
        lambda rng: rng.poisson(0.002, (20_000, 3)),
        # Ten events each. Two in one row would make so few of them dependent.
        lambda rng: 1 * (rng.permutation(200_000)[:, None] // 10 == np.arange(3)),
        lambda rng: np.c_[rng.poisson(0.002, (20_000, 2)), rng.random(20_000)],
    ],
)
def test_sources_that_are_exactly_zero_most_of_the_time(draw, lags, rng):
    X, mixing = mix(draw(rng), rng)
    assert amari(CumulantICA(lags=lags).fit(X), mixing) < 3


def test_a_glitch_goes_while_sparse_sources_stay(rng):
    X, mixing = mix(
        np.c_[rng.poisson(0.01, (20_000, 2)), rng.laplace(size=(20_000, 2))], rng
    )
    X[77, 1] += 300
    fitted = CumulantICA().fit(X)
    assert fitted.n_glitches_ == 1
    assert amari(fitted, mixing) < 10


def test_many_small_glitches(rng):
    X = rng.laplace(size=(40_000, 4)) @ SPREAD_EVENLY.T
    X[rng.choice(40_000, 120), 1] += 10 * X[:, 1].std()
    assert amari(CumulantICA().fit(X), SPREAD_EVENLY) < 10


@pytest.mark.parametrize("seed", range(40))
def test_never_far_worse_than_the_peers_without_a_warning(seed):
    rng = seeded(seed)
    laws = rng.choice(list(LAWS), rng.integers(3, 6))
    X, mixing = mix(np.transpose([LAWS[law](rng, 4000) for law in laws]) * 1.0, rng)
    with warnings.catch_warnings(action="ignore"):
        peers = CumulantICA(algorithm="jade"), FastICA(random_state=0)
        best = min(amari(peer.fit(X), mixing) for peer in peers)
    assert amari(CumulantICA().fit(X), mixing) < 2 * best


def white_rows(X):
    X = X - X.mean(axis=0)
    return np.linalg.solve(np.linalg.cholesky(np.cov(X.T, ddof=0)), X.T)


@pytest.mark.parametrize("lags", [0, 3])
def test_the_search_ends_in_a_minimum_and_the_gradient_is_the_slope(lags, rng):
    laws = ("spikes", "exponential", "uniform")
    white = white_rows(
        mix(np.transpose([LAWS[law](rng, 3000) for law in laws]), rng)[0]
    )
    white[:, 5] += 40
    rows = Rows(as_chunks(white.T), 3000, has_gaps=False)
    found = adaptive.adapt(rows, (3, 4), lags, 100, Threads())

    def sums(model):
        return model.row_sums(
            filled_rows(white, lags, has_gaps=False), Scratch(), counts=False
        )

    least = found.model.objective(sums(found.model))
    for row, column in zip(*np.nonzero(1 - np.eye(3)), strict=True):
        for step in (-0.02, 0.02):
            leak = np.zeros((3, 3))
            leak[row, column] = step
            moved = found.model.moved(leak)
            assert moved.objective(sums(moved)) > least

    model = found.model.moved(0.05 * rng.normal(size=(3, 3)))
    leaks = 1e-6 * rng.normal(size=(3, 3)) * (1 - np.eye(3))
    ahead, behind = (model.moved(sign * leaks) for sign in (-1, 1))
    change = (ahead.objective(sums(ahead)) - behind.objective(sums(behind))) / 2
    assert change == pytest.approx(
        np.sum(model.gradient(sums(model)) * leaks), rel=1e-3
    )


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.laplace(0, 0.5**0.5), stats.skewnorm(4)]
)
def test_a_fitted_density_is_that_of_the_values(law):
    values = law.ppf((np.arange(20_000) + 0.5) / 20_000)[None]
    start = Densities.gaussian(1)
    places = spline_values(start.knots, values, Scratch()).places
    fitted = start.refitted(spline_counts(places, np.ones(20_000), N_KNOTS))
    grid = np.linspace(-12, 12, 4001)
    density = np.exp(-spline_values(fitted.knots, grid[None], Scratch()).totals)
    # The blur takes a little from a density, and never adds to it.
    assert 0.97 < integrate.trapezoid(density, grid) < 1
    assert integrate.trapezoid(np.abs(density - law.pdf(grid)), grid) < 0.07


def test_the_start_leaves_a_saddle(rng):
    """With each pair of values in both orders, power steps alone stay halfway."""
    S = rng.uniform(-1, 1, (2000, 2))
    S = np.vstack([S, S[:, ::-1], -S, -S[:, ::-1]])
    halfway = np.array([S.sum(axis=1), S[:, 0] - S[:, 1]])
    halfway /= halfway.std(axis=1, keepdims=True)
    (found,) = start.starts(halfway, np.ones(len(S), bool), (3, 4), Threads())
    assert correlations(S, (found.unmixing @ halfway).T).min() > 0.999
