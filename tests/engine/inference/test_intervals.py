import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_outliers, any_rows, chain, messages

from skcumulant import AssumptionWarning, CumulantSummary


@any_rows
@pytest.mark.parametrize(
    ("law", "n_rows", "least"),
    [
        (stats.expon(), 100, 0.88),
        (stats.laplace(), 100, 0.9),
        (stats.poisson(1), 100, 0.88),
        (stats.t(8), 1000, 0.86),
        (stats.uniform(), 100, 0.9),
    ],
)
def test_small_samples_are_covered(law, n_rows, least, rng):
    summary = CumulantSummary().fit(law.rvs((n_rows, 400), random_state=rng))
    variance, skewness, kurtosis = law.stats("vsk")
    truths = {3: skewness * variance**1.5, 4: kurtosis * variance**2}
    for name, truth in (truths | {"skewness": skewness, "kurtosis": kurtosis}).items():
        found = summary.estimate(name)
        assert np.mean((found.low < truth) & (truth < found.high)) > least, name


@any_outliers
def test_a_named_statistic_has_the_interval_of_its_function(skewed):
    summary = CumulantSummary().fit(skewed)
    named = summary.estimate("kurtosis")
    written = summary.estimate(lambda k: k[4] / k[2] ** 2)
    assert_allclose([named.low, named.high], [written.low, written.high], 1e-6)


@pytest.fixture
def prices(rng):
    days = pd.bdate_range("2001-01-01", periods=256)
    frame = pd.DataFrame(rng.normal(size=(256, 40)), days).add_prefix("stock ")
    frame.loc["2001-05-15", "stock 7"] = -14
    return frame


def test_a_crash_gets_a_finite_interval_and_its_dates(prices):
    with pytest.warns(AssumptionWarning, match="'stock 7': rows 2001-05-15 to") as told:
        found = CumulantSummary().fit(prices).estimate("kurtosis")
    assert len(told) == 1
    assert 0 < found.low[7] < found.value[7] < found.high[7] < 256
    assert found.run_share.shape == found.value.shape
    assert found.run_share.argmax() == 7
    assert found.run_share[7] > 0.9


def test_no_other_column_or_group_decides_the_warning(prices):
    alone = messages(CumulantSummary().fit(prices[["stock 7"]]).estimate, "kurtosis")
    assert alone == messages(CumulantSummary().fit(prices).estimate, "kurtosis")
    long = prices.melt(ignore_index=False)
    grouped = CumulantSummary(group_by="variable").fit(long)
    assert alone.partition(":")[2] in messages(grouped.estimate, "kurtosis")


@pytest.mark.parametrize("n_rows", [30, 250])
def test_tame_laws_stay_silent(n_rows, rng):
    X = np.c_[rng.normal(size=(n_rows, 300)), rng.uniform(size=(n_rows, 300))]
    assert not messages(CumulantSummary().fit(X).to_frame)
    slow = messages(lambda: CumulantSummary().fit(chain(rng, X.shape, 0.5)).to_frame())
    assert "One stretch" not in slow


def test_the_share_of_a_run_is_that_of_the_jackknife(rng):
    x = rng.exponential(size=320)
    deviations = x.reshape(32, 10).mean(axis=1) - x.mean()
    share = CumulantSummary(1).fit(x).estimate(1).run_share
    assert_allclose(share, np.max(deviations**2) / np.sum(deviations**2))


@pytest.mark.parametrize("n_rows", [640, 6400])
def test_gaps_never_decide_where_runs_end(n_rows, rng):
    x = rng.exponential(size=n_rows)
    x[rng.random(n_rows) < np.linspace(0, 0.8, n_rows)] = np.nan
    omitted = CumulantSummary(nan_policy="omit").fit(x)
    dropped = CumulantSummary().fit(x[~np.isnan(x)])
    assert_allclose(omitted.variance_[4], dropped.variance_[4])
