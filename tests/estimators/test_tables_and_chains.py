"""Error bars for short tables, rare events, uneven weights, and chains."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_rows, chain, messages
from sklearn.datasets import load_breast_cancer, load_digits, load_iris

from skcumulant import (
    AssumptionWarning,
    CumulantEstimator,
    CumulantSummary,
    Estimate,
    GaussianityResult,
    gaussianity_test,
)

IMPORTANCE = {"weights": "importance"}


def test_intervals_stay_in_the_possible_range(rng):
    cancer = load_breast_cancer().data
    for X in (cancer, rng.standard_t(2, (60, 50)), rng.integers(0, 2, (40, 20))):
        frame = CumulantSummary(independent_rows=True).fit(X).to_frame()
        assert (frame.variance_low > 0).all()
        assert (frame.kurtosis_low >= np.minimum(frame["kurtosis"], -2)).all()
        assert (frame.kurtosis_low <= frame.kurtosis_high).all()
        assert (frame.variance_low <= frame.variance).all()


@pytest.mark.parametrize(
    ("n_ones", "n_rows"), [(3, 1003), (1, 500), (5, 20_000), (2, 200)]
)
@pytest.mark.parametrize("is_flipped", [False, True])
def test_rare_events_get_about_the_binomial_interval(is_flipped, n_ones, n_rows):
    x = np.zeros(n_rows)
    x[np.linspace(7, n_rows - 9, n_ones).astype(int)] = 1
    found = CumulantSummary(1).fit(1 - x if is_flipped else x).estimate(1)
    ends = (
        [1 - found.high[0], 1 - found.low[0]]
        if is_flipped
        else [found.low[0], found.high[0]]
    )
    exact = stats.binomtest(n_ones, n_rows).proportion_ci()
    assert_allclose(ends, exact, atol=0.1 * exact.high)
    assert ends[0] > 0


def test_digits_get_finite_means_and_their_constant_columns_are_named():
    summary = CumulantSummary(independent_rows=True).fit(load_digits().data)
    with pytest.warns(AssumptionWarning, match="constant: 0, 32, 39") as caught:
        found = summary.estimate(1)
    assert len(caught) == 1
    assert np.isfinite([found.low, found.high]).all()


def weights_of_kind(kind, n):
    places = np.arange(n)
    return {
        "decaying": 0.99 ** places[::-1],
        "peaked": np.exp(-(((places - 0.7 * n) / 50) ** 2) / 2),
        "gappy": 1.0 * (places % 3000 < 100),
        "signed": np.where(places % 5, 1.0, -1.0),
    }[kind]


@pytest.mark.parametrize("n_pieces", [1, 7])
@pytest.mark.parametrize("kind", ["decaying", "peaked", "gappy", "signed"])
def test_uneven_weights_get_the_scatter_as_their_error(kind, n_pieces, rng):
    X = rng.normal(size=(8000, 200))
    weights = weights_of_kind(kind, len(X))
    summary = CumulantSummary(2, **IMPORTANCE)
    for rows in np.array_split(np.arange(len(X)), n_pieces):
        summary.partial_fit(X[rows], sample_weight=weights[rows])
    assert_allclose(summary.mean_, weights @ X / weights.sum(), atol=1e-12)
    for order in (1, 2):
        error = np.mean(summary.variance_[order]) ** 0.5
        assert error == pytest.approx(summary.cumulant_[order].std(), rel=0.2)
    assert summary.effective_size_.mean() == pytest.approx(
        weights.sum() ** 2 / (weights @ weights), rel=0.2
    )


def test_negative_weights_need_a_positive_sum_and_to_be_importance_weights(rng):
    x = rng.normal(size=100)
    with pytest.raises(ValueError, match="positive sum"):
        CumulantSummary(**IMPORTANCE).fit(x, sample_weight=np.r_[1, -np.ones(99)])
    with pytest.raises(ValueError, match="weights='importance'"):
        CumulantSummary().fit(x, sample_weight=np.r_[-1, np.ones(99)])


@any_rows
def test_interleaved_chains_are_a_series(rng):
    flat = [chain(rng, (500, 32), 0.95).reshape(-1, 1) for _ in range(40)]
    methods = [CumulantEstimator().fit(X).variance_method_ for X in flat]
    assert methods.count("jackknife") >= 0.95 * len(flat)


def test_rows_that_are_declared_independent(rng):
    iris = load_iris().data
    errors = CumulantSummary(independent_rows=True).fit(iris).variance_[1] ** 0.5
    assert_allclose(errors, stats.sem(iris), rtol=0.3)
    ratios = []
    for n_rows in range(1000, 1300, 10):
        x = np.sort(rng.uniform(size=(n_rows, 1)), axis=0)
        stream = CumulantEstimator(1, variance="jackknife", independent_rows=True)
        for piece in np.array_split(x, 5):
            stream.partial_fit(piece)
        ratios.append(stream.variance_ * 12 * n_rows)
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


def test_a_frequency_table_is_tested_as_its_shuffled_rows(rng):
    values, counts = np.unique(rng.poisson(3, 2000), return_counts=True)
    options = {"n_resamples": 199}
    assert (
        gaussianity_test(values.repeat(counts), independent_rows=True, **options).pvalue
        == 0.005
    )
    assert gaussianity_test(values, sample_weight=counts, **options).pvalue == 0.005
    assert gaussianity_test(values.repeat(counts), **options).pvalue == 0.005


def test_the_test_stops_once_the_pvalue_is_large(rng, capsys):
    found = gaussianity_test(rng.normal(size=200), n_resamples=10**5, verbose=True)
    assert isinstance(found, GaussianityResult)
    assert found.pvalue > 0.01
    assert capsys.readouterr().err
    assert repr(found).startswith("GaussianityResult(statistic=")
    assert "float64" not in repr(found)


def test_a_magnet_that_seldom_flips_gets_no_warning_of_its_even_cumulants(rng):
    def binder(k):
        second = k[2] + k[1] ** 2
        fourth = (
            k[4] + 4 * k[3] * k[1] + 3 * k[2] ** 2 + 6 * k[2] * k[1] ** 2 + k[1] ** 4
        )
        return 1 - fourth / (3 * second**2)

    signs = (-1) ** np.cumsum(rng.random(20_000) < 3e-4)
    summary = CumulantSummary().fit(
        signs * (0.8 + 0.1 * chain(rng, (20_000, 1), 0.7)[:, 0])
    )
    assert summary.estimate(binder).standard_error < 1e-3
    assert summary.estimate(1).standard_error > 0.15


def test_the_effective_size(rng):
    sizes = CumulantSummary(1).fit(chain(rng, (19_000, 100))).effective_size_
    assert sizes.mean() == pytest.approx(1000, rel=0.15)
    assert CumulantSummary(1).fit(
        rng.normal(size=(1000, 100))
    ).effective_size_.mean() == pytest.approx(1000, rel=0.15)


def test_chains_are_pooled(rng):
    chains = chain(rng, (2000, 8), 0.5).T.reshape(4, 2, 2000)
    found = CumulantSummary().fit(chains)
    rows = CumulantSummary().fit(chains.transpose(0, 2, 1).reshape(-1, 2))
    assert_allclose(found.to_frame(), rows.to_frame())
    named = xr.DataArray(chains, dims=("chain", "parameter", "draw"))
    for X in (named.transpose("draw", "chain", "parameter"), named.chunk(chain=1)):
        assert_allclose(CumulantSummary().fit(X).cumulant_[4], found.cumulant_[4])
    assert_allclose(
        CumulantSummary().fit(named[:, 1]).cumulant_[3], found.cumulant_[3][1:]
    )


@any_rows
def test_chains_that_disagree_get_the_errors_of_whole_chains(rng):
    chains = rng.normal(size=(4, 1, 2000)) + np.reshape([0, 0, 0.1, 1], (4, 1, 1))
    summary = CumulantSummary()
    assert "4 chains disagree in column 0" in messages(summary.fit, chains)
    stream = CumulantSummary().partial_fit(chains[:1]).partial_fit(chains[1:])
    for found in (summary, stream):
        assert_allclose(
            found.estimate(1).standard_error, stats.sem(chains.mean(axis=2))
        )
        assert found.effective_size_ < 30


def test_an_estimate_prints_readably():
    found = CumulantSummary(1).fit(np.c_[[1, 2, 3, 4], [0, 2, 4, 7]]).estimate(1)
    assert isinstance(found, Estimate)
    assert repr(found).splitlines()[:2] == ["Estimate(", "    value=[2.5, 3.25],"]


@pytest.mark.parametrize("target", ["independent", "gaussian"])
def test_shrinking_lowers_the_error_whatever_the_units(target, rng):
    truth = np.zeros((6,) * 4)
    truth[(np.arange(6),) * 4] = 3
    X = rng.laplace(scale=0.5**0.5, size=(300, 6))
    fitted = CumulantEstimator().fit(X)
    before = fitted.cumulant_.copy()
    found = fitted.shrink(target)
    assert 0 < found.shrinkage <= 1
    assert_allclose(fitted.cumulant_, before)
    # The gain is promised on average, and not in every sample.
    fits = map(CumulantEstimator().fit, rng.laplace(0, 0.5**0.5, (40, 300, 6)))
    gains = [
        np.sum(
            (fit.cumulant_ - truth) ** 2 - (fit.shrink(target).cumulant - truth) ** 2
        )
        for fit in fits
    ]
    assert np.mean(gains) > 0
    is_shrunk = (truth == 0) | (target == "gaussian")
    assert_allclose(
        found.cumulant, before * np.where(is_shrunk, 1 - found.shrinkage, 1)
    )
    scales = np.einsum("i,j,k,l", *[X.std(axis=0, ddof=1)] * 4)
    noise = np.sum((fitted.variance_ / scales**2)[is_shrunk])
    size = np.sum((before / scales)[is_shrunk] ** 2)
    assert found.shrinkage == pytest.approx(min(1, noise / size))
    with pytest.raises(ValueError, match="needs variance_"):
        CumulantEstimator(variance=None).fit(X).shrink()
