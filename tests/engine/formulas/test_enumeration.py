"""Expectations and variances, as sums over every possible sample."""

from fractions import Fraction
from math import prod

import exact
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant import ComplexCumulantEstimator, CumulantEstimator
from skcumulant.algebra import derive

# A sample of a few equal rows does look as if its mean were not zero.
pytestmark = pytest.mark.filterwarnings("ignore:zero_mean declares")

METHODS = ["auto", "reduced", "gauss_optimal", "superposition"]
CASES = {
    "nothing": (exact.ANY, "", []),
    "x": (exact.X_ZERO_MEAN, "x", []),
    "all means": (exact.ZERO_MEAN, "xyzw", []),
    "pair": (exact.XY_UNCORRELATED, "", ["xy"]),
    "pair and means": (exact.XY_ZERO_MEAN_UNCORRELATED, "xy", ["xy"]),
}
ENTRIES = [
    "x",
    "xx",
    "xy",
    "xxx",
    "xxy",
    "xyz",
    "xxxx",
    "xxyy",
    "xyzw",
    "xxxxx",
    "xxxyy",
]


def positions(letters):
    return tuple(map("xyzw".index, letters))


def on_sample(expression, rows):
    return expression.evaluate(
        lambda names: Fraction(
            sum(prod(row[c] for c in positions(names)) for row in rows), len(rows)
        )
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_formulas_are_exactly_unbiased_with_exactly_the_stated_variance(case, method):
    law, zero_mean, pairs = CASES[case]
    for entry in ENTRIES:
        formula = derive(
            entry,
            zero_mean=[name for name in zero_mean if name in entry],
            uncorrelated=[pair for pair in pairs if set(pair) <= set(entry)],
            method=method,
        )
        truth = law.cumulant(positions(entry))
        for m in {formula.min_rows, len(entry) + 1}:
            estimator = formula.coefficients(m)
            estimates = [(p, on_sample(estimator, rows)) for p, rows in law.samples(m)]
            assert sum(p * value for p, value in estimates) == truth
            if len(entry) <= 3 or entry == "xxxx":
                stated = formula.variance(m).evaluate(
                    lambda v: law.cumulant(positions(v))
                )
                assert sum(p * (value - truth) ** 2 for p, value in estimates) == stated


def enumerate_fits(estimator, law, m):
    """Return the mean and variance of cumulant_, and the mean of variance_."""
    weights, cumulants, variances = [], [], []
    for probability, rows in law.samples(m):
        estimator.fit(np.array(rows))
        weights.append(float(probability))
        cumulants.append(estimator.cumulant_)
        variances.append(estimator.variance_)
    mean = np.average(cumulants, axis=0, weights=weights)
    scatter = np.average(np.abs(cumulants - mean) ** 2, axis=0, weights=weights)
    return mean, scatter, np.average(variances, axis=0, weights=weights)


def declared(case, **parameters):
    _, zero_mean, pairs = CASES[case]
    return CumulantEstimator(
        zero_mean=positions(zero_mean),
        uncorrelated=list(map(positions, pairs)),
        **parameters,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("order", [2, 3, 4])
def test_fit_and_its_unbiased_variance_are_unbiased(order, case, method):
    law = CASES[case][0]
    entries = [positions(entry) for entry in ENTRIES if len(entry) == order]
    estimator = declared(
        case, order=order, entries=entries, method=method, variance="unbiased"
    )
    mean, scatter, stated = enumerate_fits(estimator, law, 2 * order)
    assert_allclose(mean, [float(law.cumulant(e)) for e in entries], atol=1e-11)
    assert_allclose(stated, scatter, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_plugin_variance_is_the_variance_over_all_resamples(case, method):
    X = np.array([(3, 2, -2, 1), (-1, 7, 5, 0), (0, -3, 1, -6), (4, 1, 1, 2)], float)
    estimator = declared(case, order=4, method=method)
    stated = estimator.fit(X).variance_
    zero_mean = list(positions(CASES[case][1]))
    X[:, zero_mean] -= X[:, zero_mean].mean(axis=0)
    _, scatter, _ = enumerate_fits(estimator, exact.Distribution(X, [1] * 4), 4)
    assert_allclose(stated, scatter, rtol=1e-10, atol=1e-9)


def test_unbiased_variance_of_a_block_average_is_unbiased():
    estimator = CumulantEstimator(
        3, entries=[(0, 0, 1)], block_size=3, variance="unbiased"
    )
    one_block = (
        derive("xxy").variance(3).evaluate(lambda v: exact.ANY.cumulant(positions(v)))
    )
    _, _, stated = enumerate_fits(estimator, exact.ANY, 6)
    assert_allclose(stated, float(one_block) / 2, rtol=1e-11)


THIRD = np.exp(2j * np.pi / 3)
COMPLEX_CASES = {
    "nothing": ([(1 + 2j, 0), (-1j, 3 - 1j), (2, 1 + 1j)], [3, 2, 1], {}),
    "improper": (
        [(-1 - 1j, 1j), (1j, 1 - 1j), (3 + 1j, -2 - 1j)],
        [3, 2, 1],
        {"zero_mean": True},
    ),
    "proper": (
        [(THIRD**k, (2 - 1j) * THIRD**k) for k in range(3)],
        [1, 1, 1],
        {"zero_mean": True, "proper": True},
    ),
    "proper, unknown means": (
        [(1 + THIRD**k, 2j + (2 - 1j) * THIRD**k) for k in range(3)],
        [1, 1, 1],
        {"proper": True},
    ),
    "uncorrelated": (
        [(THIRD**k, 1 + THIRD**-k) for k in range(3)],
        [1, 1, 1],
        {"zero_mean": [0], "uncorrelated": True},
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", COMPLEX_CASES)
@pytest.mark.parametrize("conjugate", [(0, 1), (0, 1, 0), (0, 1, 0, 1), (1, 0, 0, 0)])
def test_complex_fit_and_its_unbiased_variance_are_unbiased(conjugate, case, method):
    rows, counts, declarations = COMPLEX_CASES[case]
    order = len(conjugate)
    estimator = ComplexCumulantEstimator(
        order,
        conjugate=list(map(bool, conjugate)),
        method=method,
        variance="unbiased",
        **declarations,
    )
    law = exact.Distribution(rows, counts)
    mean, scatter, stated = enumerate_fits(estimator, law, 2 * order)
    with_conjugates = exact.Distribution(np.hstack([rows, np.conj(rows)]), counts)
    for entry in np.ndindex(mean.shape):
        truth = with_conjugates.cumulant(np.add(entry, 2 * np.array(conjugate)))
        assert mean[entry] == pytest.approx(truth, abs=1e-11)
    assert_allclose(stated, scatter, rtol=1e-10, atol=1e-10)
