from fractions import Fraction
from math import prod

import exact
import numpy as np
import pandas as pd
import pytest
from exact import B
from numpy.testing import assert_allclose
from scipy import stats
from signals import chain, messages

from skcumulant import CumulantEstimator, kstat, kstatvar
from skcumulant.algebra._derivation import derivation
from skcumulant.algebra._pattern import Pattern
from skcumulant.algebra._sampling import unbiased

PAIRS = [(kstat, stats.kstat, n) for n in (1, 2, 3, 4)] + [
    (kstatvar, stats.kstatvar, n) for n in (1, 2)
]


@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2), (2, 1, 0)])
@pytest.mark.parametrize(("ours", "theirs", "n"), PAIRS)
def test_agrees_with_scipy(ours, theirs, n, axis, keepdims, rng):
    data = rng.exponential(size=(9, 2, 8))
    with_nan = data.copy()
    with_nan[3, 1, 2] = np.nan
    masked = np.ma.masked_array(with_nan, data > 3.5)
    for values in (data, with_nan, masked):
        for nan_policy in ("propagate", "omit"):
            settings = {"axis": axis, "keepdims": keepdims, "nan_policy": nan_policy}
            result, expected = (
                ours(values, n, **settings),
                theirs(values, n, **settings),
            )
            assert type(result) is type(expected)
            assert_allclose(result, expected, rtol=1e-9, strict=True)


def test_defaults_are_scipys(skewed):
    assert kstat(skewed) == pytest.approx(stats.kstat(skewed))
    assert kstatvar(skewed) == pytest.approx(stats.kstatvar(skewed))
    assert_allclose(kstat(pd.DataFrame(skewed), axis=0), stats.kstat(skewed, axis=0))
    assert kstat(np.ones((5, 0)), axis=0).shape == (0,)


@pytest.mark.parametrize("n", [5, 6])
def test_higher_orders_against_the_definition(n):
    values = [0, 1, 2, 4, 8, -3]
    expected = exact.k_statistic([[value] for value in values], (0,) * n)
    assert kstat(values, n) == pytest.approx(float(expected), rel=1e-12)


@pytest.mark.parametrize("n", [7, 8])
def test_highest_orders_and_their_variances_are_unbiased(n):
    """Exactly so in rational numbers, and in floats up to the terms' rounding."""
    law, m = exact.Distribution([(0,), (1,), (3,)], [3, 2, 1]), Fraction(2 * n)
    derived = derivation(Pattern((0,) * n), "auto")
    formulas = {kstat: derived.estimator(m), kstatvar: unbiased(derived.variance(m), m)}
    weights, samples = zip(*law.samples(2 * n), strict=True)
    samples = np.array(samples, object)[..., 0]
    deviations = samples - samples.sum(axis=1, keepdims=True) / m
    moments = [(deviations**power).sum(axis=1) / m for power in range(2 * n + 1)]
    values = {}
    for function, formula in formulas.items():
        terms = [c * prod(moments[len(b)] for b in term) for term, c in formula.items()]
        values[function] = sum(terms)
        error = function(samples.astype(float), n, axis=1) - values[function]
        assert (abs(error) <= 1e-14 * sum(map(abs, terms))).all()
    truth = law.cumulant((0,) * n)
    assert np.dot(weights, values[kstat]) == truth
    assert np.dot(weights, values[kstatvar] - (values[kstat] - truth) ** 2) == 0


def test_zero_mean(skewed):
    estimator = CumulantEstimator(
        3, entries="diagonal", zero_mean=True, variance="unbiased"
    )
    estimator.fit(skewed)
    assert_allclose(kstat(skewed, 3, axis=0, zero_mean=True), estimator.cumulant_)
    assert_allclose(kstatvar(skewed, 3, axis=0, zero_mean=True), estimator.variance_)


@pytest.mark.parametrize("data", [[], [1.0, 2.0, 4.0], np.ma.masked_all(9)])
def test_too_few_values_give_nan_and_a_warning(data):
    with pytest.warns(RuntimeWarning, match="at least 4 values"):
        assert np.isnan(kstat(data, 4))


def test_a_short_sample_spoils_no_other():
    data = np.column_stack([B, [1, 2, np.nan, np.nan, np.nan]])
    with pytest.warns(RuntimeWarning, match="at least 4 values"):
        assert_allclose(kstat(data, 4, axis=0, nan_policy="omit"), [105, np.nan])


def test_errors():
    with pytest.raises(ValueError, match="n must be an integer from 1 to 8"):
        kstat(B, 9)
    with pytest.raises(ValueError, match="NaN"):
        kstat([1, 2, np.nan], nan_policy="raise")
    with pytest.raises(ValueError, match="NaN"):
        kstat(np.ma.masked_equal([1, 2, 9, np.nan], 9), nan_policy="raise")
    for labels in (pd.Categorical(B), pd.CategoricalIndex(B)):
        with pytest.raises(ValueError, match="categories"):
            kstat(labels)
    with pytest.raises(np.exceptions.AxisError):
        kstat(B, axis=1)


def test_kstatvar_advises_no_argument_that_it_lacks(rng):
    x = chain(rng, (5000, 1))[:, 0]
    said = messages(kstatvar, x, 2)
    assert "CumulantSummary" in said
    assert "=" not in said
