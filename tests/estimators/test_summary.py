import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from seeds import seeded
from signals import any_outliers, chain
from sklearn.base import clone

from skcumulant import (
    AssumptionWarning,
    CumulantDisplay,
    CumulantEstimator,
    CumulantSummary,
    gaussianity_test,
)


def fields(estimate):
    return estimate.value, estimate.standard_error, estimate.low, estimate.high


@pytest.mark.parametrize("settings", [{}, {"zero_mean": [0]}, {"nan_policy": "omit"}])
@pytest.mark.parametrize("entries", ["diagonal", "all"])
@any_outliers
def test_each_order_is_the_estimator_with_its_jackknife(entries, settings, skewed, rng):
    if "nan_policy" in settings:
        skewed[rng.random(skewed.shape) < 0.1] = np.nan
    data = {"X": skewed, "background": rng.exponential(0.1, (90, 3))}
    summary = CumulantSummary(entries=entries, **settings).fit(**data)
    assert list(summary.cumulant_) == list(summary.variance_) == [1, 2, 3, 4]
    for order in summary.cumulant_:
        one = CumulantEstimator(
            order, entries=entries, variance="jackknife", **settings
        )
        one.fit(**data)
        assert_allclose(summary.cumulant_[order], one.cumulant_, strict=True)
        assert_allclose(summary.variance_[order], one.variance_, strict=True)
    assert_allclose(summary.estimate(4).standard_error ** 2, one.variance_)


@any_outliers
def test_names_and_functions_agree_with_scipy_and_refitting(skewed):
    X = skewed[:192]
    summary = CumulantSummary().fit(X)
    for name, n, shape in ("skewness", 3, stats.skew), ("kurtosis", 4, stats.kurtosis):
        found = summary.estimate(name)
        assert_allclose(found.value, shape(X, bias=False))
        left = [
            shape(np.delete(X, range(at, at + 6), 0), bias=False)
            for at in range(0, 192, 6)
        ]
        assert_allclose(found.covariance, 31 * np.cov(left, rowvar=False, ddof=0))
        by_hand = summary.estimate(lambda k, n=n: k[n] / k[2] ** (n / 2))
        assert_allclose(by_hand.high, found.high)
        assert_allclose(by_hand.standard_error, found.standard_error)
        # Only the kurtosis that is asked for by name is known to have a bound.
        is_far = by_hand.low > (found.value / 2 - 1 if n == 4 else -np.inf)
        assert_allclose(by_hand.low[is_far], found.low[is_far])


@any_outliers
def test_tensors_frames_and_the_display(skewed):
    X = pd.DataFrame(skewed, columns=list("abc"))
    whole, own = (CumulantSummary(entries=e).fit(X) for e in ("all", "diagonal"))
    found, deviation = whole.estimate("skewness"), skewed.std(axis=0, ddof=1)
    assert_allclose(
        found.value, whole.cumulant_[3] / np.einsum("i,j,k", *[deviation] * 3)
    )
    assert_allclose(found.covariance.diagonal(), found.standard_error.ravel() ** 2)
    assert whole.estimate(lambda k: k[2][:2]).low.shape == (2, 3)
    assert isinstance(whole.estimate(lambda k: k[2][0, 1]).high, float)
    frame = whole.to_frame()
    pd.testing.assert_frame_equal(frame, own.to_frame())
    assert list(frame.index) == list("abc")
    assert_allclose(frame.kurtosis_high, own.estimate("kurtosis").high)
    assert_allclose(frame[["mean", "variance"]].T, [X.mean(), X.var()])
    _, _, (bars,) = CumulantDisplay.from_estimator(whole).errorbars_[1]
    ends = [segment[:, 0] for segment in bars.get_segments()]
    assert_allclose(ends, frame[["kurtosis_low", "kurtosis_high"]])


@pytest.mark.parametrize("weights", ["counts", "importance"])
def test_streams_shards_clusters_and_pickles(weights, rng):
    X = rng.uniform(size=(1920, 3)) + 1e6
    summary = CumulantSummary(weights=weights)
    w = np.exp(rng.normal(0, 0.3, 1920) + np.linspace(0, 1, 1920))
    w = w if weights == "importance" else np.ones(1920)
    expected = fields(clone(summary).fit(X, sample_weight=w).estimate("kurtosis"))
    first, second = (
        clone(summary).fit(X[s], sample_weight=w[s]) for s in np.s_[:960, 960:]
    )
    for found in (
        first.merge(second),
        pickle.loads(pickle.dumps(first)).partial_fit(X[960:], sample_weight=w[960:]),
        clone(summary).fit(da.from_array(X, (240, 3)), sample_weight=w),
    ):
        assert found.n_samples_seen_ == 1920
        assert_allclose(fields(found.estimate("kurtosis"))[0], expected[0])
        assert_allclose(found.estimate("kurtosis").standard_error, expected[1], 0.3)
    # Uneven weights decide where the runs end, so those of shards end elsewhere.
    if weights == "counts":
        assert_allclose(
            fields(first.merge(second).estimate("kurtosis")), expected, 1e-6
        )


@pytest.mark.parametrize(
    ("draw", "truth", "least", "most"),
    [
        (lambda rng, shape: rng.normal(size=shape), 0, 0.93, 0.98),
        (lambda rng, shape: rng.exponential(size=shape), 6, 0.86, 0.98),
        # Its memory nears a run, and the errors allow for that.
        (chain, 0, 0.97, 0.99),
    ],
)
@pytest.mark.filterwarnings("ignore:One stretch of X decides")
def test_coverage(draw, truth, least, most, rng):
    found = CumulantSummary().fit(draw(rng, (1024, 600))).estimate(4)
    assert least <= np.mean((found.low < truth) & (truth < found.high)) <= most


def test_the_level_sets_the_width(rng):
    summary = CumulantSummary(1).fit(rng.normal(size=(3200, 20)))
    for level in (0.5, 0.999):
        found = summary.estimate(1, level)
        reach = (found.high - found.low) / 2 / found.standard_error
        assert 1 <= reach.mean() / stats.t.ppf((1 + level) / 2, 31) < 1.15


@pytest.mark.parametrize("n_pieces", [1, 5])
@pytest.mark.parametrize("by_bins", [False, True])
def test_a_histogram_gets_the_errors_of_its_raw_data(by_bins, n_pieces, rng):
    bins, found = np.arange(15)[:, None], []
    for _ in range(90):
        summary = CumulantSummary(2)
        for piece in np.array_split(range(15), n_pieces):
            counts = rng.multinomial(10**5, stats.poisson.pmf(range(15), 3))
            rows = piece if by_bins else slice(None)
            summary.partial_fit(bins[rows], sample_weight=counts[rows])
        found.append(np.ravel([*summary.variance_.values()]) * summary.n_samples_seen_)
    assert_allclose(np.mean(found, axis=0), [3, 21], rtol=0.35)


@given(st.floats(-290, 290), st.integers(0, 99))
def test_importance_weights_have_no_scale(exponent, seed):
    x, w = seeded(seed).exponential(size=(2, 64))
    plain, scaled = (
        CumulantSummary(weights="importance").fit(x[:, None], sample_weight=w * scale)
        for scale in (1, 10**exponent)
    )
    m2, m4 = (
        np.average((x - np.average(x, weights=w)) ** n, weights=w) for n in (2, 4)
    )
    assert_allclose(scaled.cumulant_[4], m4 - 3 * m2**2, atol=1e-12)
    assert_allclose(scaled.variance_[4], plain.variance_[4])


def test_a_statistic_that_cannot_be_trusted(rng):
    X = np.column_stack([rng.normal(size=500), rng.exponential(size=500)])
    summary = CumulantSummary().fit(X)
    with pytest.warns(AssumptionWarning, match="1 of its 2 values, divides by"):
        found = summary.estimate(lambda k: k[2] / k[1])
    assert_array_equal(np.isinf(found.low), [True, False])
    with pytest.warns(AssumptionWarning, match="is NaN"):
        assert np.isnan(summary.estimate(lambda k: np.log(-k[2])).high).all()
    with pytest.warns(AssumptionWarning, match="undefined in too many resamples"):
        summary.estimate(lambda k: np.sqrt(k[2][0] - 0.97 * X[:, 0].var()))
    with pytest.warns(
        AssumptionWarning, match="constant: 0.*kurtosis of a constant column"
    ):
        assert CumulantSummary().fit(X * [0, 1]).to_frame().iloc[0].isna().sum() == 6
    for statistic, message in [
        (lambda k: k[5], "raised KeyError.*orders 1 to 4"),
        (lambda k: "text", "must return a real number"),
        (lambda k: 1j * k[1], "must return a real number"),
        (5, "order from 1 to 4"),
        ("median", "order from 1 to 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            summary.estimate(statistic)
    with pytest.raises(ValueError, match="between 0 and 1"):
        summary.estimate(1, 95)


@pytest.mark.parametrize("link", [0, 0.9])
def test_the_level_of_the_test_of_gaussianity(link, rng):
    pvalues = [
        gaussianity_test(
            chain(rng, (256, 2), link), n_resamples=39, random_state=rng
        ).pvalue
        for _ in range(400)
    ]
    low, high = stats.binom.interval(0.999, 400, 0.05)
    assert low <= np.sum(np.array(pvalues) <= 0.05) <= high


def test_the_test_finds_light_tails_and_joint_shapes(rng):
    assert (
        np.median([gaussianity_test(rng.random(150)).pvalue for _ in range(5)]) < 0.01
    )
    x = rng.normal(size=500)
    pair = np.column_stack([x, x * rng.choice([-1, 1], 500)])
    assert gaussianity_test(pair).pvalue == 0.001 < gaussianity_test(x).pvalue


def test_the_test_is_invariant(rng):
    X = rng.standard_t(20, (300, 3))
    expected = gaussianity_test(X)
    mixed = X @ rng.normal(size=(3, 4)) * [1e-9, 1, 1e9, 1] + [0, 1e3, 0, 5]
    for found in (
        gaussianity_test(mixed, n_jobs=2),
        gaussianity_test(da.from_array(X, 70)),
    ):
        assert_allclose(found, expected, rtol=1e-7)
    for bad, message in [(X * np.nan, "NaN"), (X * 0, "constant"), (X[:5], "8 rows")]:
        with pytest.raises(ValueError, match=message):
            gaussianity_test(bad)
