from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from streams import ESTIMATORS, data_for

from skcumulant import (
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    kstat,
)
from skcumulant._engine.formulas.coefficients import exact_coefficients
from skcumulant._engine.formulas.evaluator import evaluator
from skcumulant._moments.state import Central
from skcumulant.algebra._derivation import METHODS, derivation
from skcumulant.algebra._pattern import Pattern

each_fault = pytest.mark.parametrize(
    ("outlier", "offset"), [(1e3, 0), (1e6, 0), (1e12, 0), (-1e12, 1e9), (0, -1e12)]
)


def by_refitting(statistic, X, n_runs=32):
    runs = np.split(np.arange(len(X)), n_runs)
    return (n_runs - 1) * np.var([statistic(np.delete(X, r, 0)) for r in runs], axis=0)


@each_fault
@pytest.mark.parametrize("row", [0, 5, 255])
def test_the_errors_of_ica_beside_an_outlier(row, outlier, offset, rng):
    x = rng.laplace(size=(256, 1)) + offset
    x[row] += outlier
    fitted = CumulantICA(algorithm="jade").fit(x)
    for found, shape in [
        (fitted.skewness_error_, stats.skew),
        (fitted.kurtosis_error_, stats.kurtosis),
    ]:
        expected = by_refitting(lambda x, f=shape: f(x, bias=False), x - offset)
        assert_allclose(found**2, expected, rtol=1e-6)


@each_fault
@pytest.mark.parametrize("way", ["fit", "stream", "weights", "omit"])
@pytest.mark.parametrize("entries", ["all", "diagonal", [(0, 0, 1, 1)]])
def test_no_run_keeps_a_trace_of_an_outlier(entries, way, outlier, offset, rng):
    X = rng.laplace(size=(256, 2)) + offset
    X[0, 0] += outlier
    plain = CumulantEstimator(entries=entries, variance=None)
    fitted = clone(plain).set_params(variance="jackknife")
    if way == "stream":
        fitted.partial_fit(X[:128]).partial_fit(X[128:])
    else:
        fitted.set_params(nan_policy="omit" if way == "omit" else "raise")
        fitted.fit(X, sample_weight=np.ones(256) if way == "weights" else None)
    expected = by_refitting(lambda X: plain.fit(X).cumulant_, X)
    assert_allclose(fitted.variance_, expected, rtol=1e-7)
    signal = fitted._state.samples["X"]
    others = signal.cumulants(signal.leave_one_out())[4][:, 0, 0]
    assert_allclose(
        others, plain.fit(X[8:])._state.samples["X"].cumulants()[4][:, 0], 1e-9
    )


def test_an_outlier_in_a_run_that_holds_most_of_a_column(rng):
    X = rng.laplace(size=(1000, 2))
    X[0, 1], X[25:990, 1] = 1e12, np.nan
    fitted = CumulantEstimator(
        entries="diagonal", variance="jackknife", nan_policy="omit"
    )
    signal = fitted.partial_fit(X[:990]).partial_fit(X[990:])._state.samples["X"]
    runs = signal.moments[0].pooled_between(np.array([0, 32, signal.runs.count]))
    found = signal.cumulants([runs.leave_one_out().central()])[4]
    assert found[1, 0, 0] == pytest.approx(kstat(X[990:, 1], 4), rel=1e-9)


@pytest.mark.parametrize("zero_mean", [frozenset(), frozenset({0})])
@pytest.mark.parametrize("quantity", ["cumulant", "plugin"])
@pytest.mark.parametrize("order", [1, 2, 4, 8])
def test_an_array_of_counts_gives_what_each_count_gives(
    order, quantity, zero_mean, rng
):
    pattern = Pattern((0,) * order, zero_mean)
    moments = rng.uniform(1, 2, 17)

    def value(m):
        terms = evaluator(pattern, "auto", quantity, m)
        return terms([np.full(m.shape, moments[len(b)]) for b in terms.subsets])

    for counts in (np.arange(12.0), np.array([2, 8.5, 9, 1e3, 1e12])):
        expected = [np.ravel(value(np.array([[m]])))[0] for m in counts]
        assert_allclose(value(counts[None])[0], expected, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "pattern",
    [
        Pattern((0,), frozenset({0})),
        Pattern((0,) * 6, frozenset({0})),
        Pattern((0, 0, 2), frozenset({1})),
        Pattern((0, 0, 2, 4), frozenset({0, 1, 2}), frozenset({(0, 1)})),
        Pattern((0, 0, 1, 1), frozenset({0}), is_complex=True, proper=True),
        Pattern((0, 2, 4, 6)),
    ],
)
def test_tabulated_coefficients_are_the_algebras_rounded_once(pattern, method):
    derived = derivation(pattern, method)
    for rows in [*range(derived.min_rows, 9), 8.5, 100, 10**9 + 7, 2.0**80]:
        m = Fraction(rows)
        for quantity, exact in [
            ("cumulant", derived.estimator(m)),
            ("plugin", derived.variance(m)),
        ]:
            terms, values = exact_coefficients(pattern, method, quantity, rows, None)
            expected = {term: float(value) for term, value in exact.items()}
            assert dict(zip(terms, values[:, 0], strict=True)) == (expected or {(): 0})


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@pytest.mark.parametrize("outlier", [0, 1e3, 1e12])
def test_the_intervals_of_many_columns_are_those_of_each_as_a_function(outlier, rng):
    X = rng.exponential(size=(200, 100))
    X[7] += outlier
    summary = CumulantSummary(3).fit(X)
    named = summary.estimate("skewness")
    by_function = summary.estimate(lambda k: k[3] / k[2] ** 1.5)
    assert_allclose([named.low, named.high], [by_function.low, by_function.high], 1e-5)


@pytest.mark.parametrize("n_rows", [100, 1000, 12_345])
def test_a_constant_column_has_all_its_rows_as_its_effective_size(n_rows, rng):
    X = np.tile([0.1, 1 / 3, 1e9 + 0.1, *rng.normal(size=20)], (n_rows, 1))
    assert (CumulantSummary().fit(X).effective_size_ == n_rows).all()


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_one_window_gives_what_it_gives_among_others(estimator, skewed):
    """The first is evaluated by NumPy, and the second by any compiled kernel."""
    runs = clone(estimator).fit(data_for(estimator, skewed))._state.samples["X"]
    plan = runs.plan
    twice = [
        Central(each.values.repeat(20, -1), each.counts.repeat(20, -1))
        for each in runs.whole
    ]
    for key in plan.variables:
        is_formula = isinstance(key, int) and plan.spec.variance_formula
        for quantity in {"cumulant", is_formula or "cumulant"}:
            expected = plan.evaluate(key, twice, quantity)[:, :1]
            assert_allclose(plan.evaluate(key, runs.whole, quantity), expected, 1e-11)
