"""What holds of every interval, whatever the data."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from signals import any_rows

from skcumulant import CumulantEstimator, CumulantSummary

pytestmark = any_rows
samples = st.lists(st.integers(0, 9), min_size=6, max_size=80).filter(
    lambda x: len(set(x)) > 3
)
statistics = st.sampled_from([1, 2, 3, 4, "skewness", "kurtosis"])


def ends(x, statistic, level=0.95):
    found = CumulantSummary().fit(x).estimate(statistic, level)
    return np.r_[found.low, found.high]


@given(samples, statistics)
@example(np.random.default_rng(7).exponential(size=8), "kurtosis")
def test_a_higher_level_gives_a_wider_interval(x, statistic):
    levels = 0.1, 0.5, 0.8, 0.95, 0.99, 0.999, 0.99999
    low, high = np.transpose([ends(x, statistic, level) for level in levels])
    assert (low[1:] <= low[:-1]).all()
    assert (high[1:] >= high[:-1]).all()


@given(
    samples, statistics, st.sampled_from([-7, -0.3, 1e-3, 3, 1e5]), st.integers(-99, 99)
)
@example([9, 9, 9, 9, 3, 7, 8, 1], 2, 3, 0)
def test_the_interval_moves_with_the_data(x, statistic, scale, shift):
    factor = {"skewness": np.sign(scale), "kurtosis": 1}.get(
        statistic
    ) or scale**statistic
    moved = ends(scale * (np.array(x) + shift), statistic) / factor
    expected = ends(x, statistic) + shift * (statistic == 1)
    assert_allclose(np.sort(moved), expected, 1e-6, 1e-6)


@given(samples, samples, statistics)
def test_a_group_equals_its_own_fit(first, second, statistic):
    X = np.c_[first + second, np.repeat([0, 1], [len(first), len(second)])]
    grouped = (
        CumulantSummary(group_by=1, independent_rows=True).fit(X).estimate(statistic)
    )
    alone = CumulantSummary(independent_rows=True).fit(second).estimate(statistic)
    assert_allclose(
        [grouped.low[1], grouped.high[1]], [alone.low, alone.high], 1e-6, 1e-6
    )


@given(samples, st.sampled_from([0.95, 0.9999]))
def test_a_variance_stays_positive(x, level):
    assert ends(x, 2, level)[0] > 0


@given(st.integers(0, 2**32), st.integers(0, 99), st.sampled_from([1e4, 1e5, 1e7]))
def test_a_dominant_weight_is_one_observation(seed, row, weight):
    x = np.random.default_rng(seed).normal(size=100)
    weights = np.where(np.arange(100) == row, weight, 1)
    summary = CumulantSummary(weights="importance").fit(x, sample_weight=weights)
    mean = summary.estimate(1)
    assert 0.7 < mean.standard_error < max(1.3, 1.1 * abs(x[row] - x.mean()))
    assert summary.effective_size_ == pytest.approx(1, abs=0.05)
    assert mean.high - mean.low > 4


@pytest.mark.parametrize("n_rows", [5, 6, 8, 12, 30])
def test_tiny_samples_are_covered(n_rows, rng):
    summary = CumulantSummary(2).fit(rng.exponential(size=(n_rows, 2000)))
    for found in map(summary.estimate, (1, 2)):
        assert np.mean((found.low < 1) & (found.high > 1)) >= 0.88


def test_intervals_beyond_the_memory_are_refused(rng):
    summary = CumulantSummary(entries="all").fit(rng.normal(size=(100, 12)))
    with pytest.raises(ValueError, match=r"intervals of 1,365 cumulants.*max_memory"):
        summary.set_params(max_memory=8).estimate(4)


def test_an_estimate_as_a_table(skewed):
    X = pd.DataFrame(skewed, columns=["c", "a", "b"])
    found = CumulantSummary(entries="all").fit(X).estimate(3)
    frame = found.to_frame()
    expected = CumulantEstimator(3).fit(X).to_frame()
    assert list(frame) == ["value", "standard_error", "low", "high"]
    pd.testing.assert_series_equal(frame.value, expected.cumulant, check_names=False)
    assert frame.high["c", "a", "b"] == found.high[0, 1, 2]

    summary = CumulantSummary(group_by="g").fit(X.assign(g=np.arange(203) % 2))
    frame = summary.estimate("kurtosis").to_frame()
    assert frame.index.names == ["g", "slot_1", "slot_2", "slot_3", "slot_4"]
    assert frame.low[1, "a", "a", "a", "a"] == summary.to_frame().kurtosis_low[1, "a"]
    ratios = summary.estimate(lambda k: k[2][0] / k[2][1])
    assert_allclose(ratios.to_frame().value, ratios.value)
