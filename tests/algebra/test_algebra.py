from fractions import Fraction

import exact
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcumulant import algebra

m = sympy.Symbol("m")
entries = st.text("xyzw", min_size=1, max_size=5)


def of_law(function):
    return lambda names: function(tuple(map("xyzw".index, names)))


@given(entries)
def test_recursions_agree_with_sums_over_partitions(entry):
    moment, cumulant = of_law(exact.ANY.moment), of_law(exact.ANY.cumulant)
    assert algebra.cumulant_in_moments(entry).evaluate(moment) == cumulant(entry)
    assert algebra.moment_in_cumulants(entry).evaluate(cumulant) == moment(entry)


def mean_over_samples(function, n_rows):
    return sum(
        p * function(of_law(exact.Distribution(rows, [1] * n_rows).moment))
        for p, rows in exact.ANY.samples(n_rows)
    )


@given(st.lists(st.text("xyz", min_size=1, max_size=2), min_size=1, max_size=3))
def test_products_of_means_and_polykays_by_enumeration(factors):
    expected = mean_over_samples(lambda mean: np.prod([mean(f) for f in factors]), 2)
    assert (
        algebra.expected_product(factors, 2).evaluate(of_law(exact.ANY.moment))
        == expected
    )
    n_rows = sum(map(len, factors))
    truth = np.prod([of_law(exact.ANY.cumulant)(factor) for factor in factors])
    assert mean_over_samples(algebra.polykay(factors, n_rows).evaluate, n_rows) == truth


def test_expectation_shows_the_bias_of_a_false_declaration():
    formula = algebra.derive("xx", zero_mean=True)
    assert dict(formula.expectation(m)) == {(("x", "x"),): 1}
    assert str(formula.expectation(7, declared=False)) == "C2(x, x) + C1(x)^2"


def test_symbolic_m_renders_as_latex():
    estimator = algebra.derive("xxx", zero_mean=True).coefficients(m)
    assert estimator["xx", "x"] == -3 * m / (m + 1)
    assert estimator._repr_latex_() == (
        r"$\displaystyle \frac{m + 4}{m + 1} \, \overline{{x}^{3}}"
        r" - \frac{3 m}{m + 1} \, \overline{{x}^{2}} \, \overline{x}$"
    )
    at_ten = algebra.derive("xxx", zero_mean=True).coefficients(10)
    assert sympy.expand(estimator.to_sympy().subs(m, 10) - at_ten.to_sympy()) == 0


def test_long_names():
    estimator = algebra.derive(["Fz", "Cz"], zero_mean=["Fz"], method="reduced")
    assert estimator.variables == ("Fz", "Cz")
    assert dict(estimator.coefficients(3)) == {(("Fz", "Cz"),): Fraction(1)}


def test_tensors_convert_both_ways():
    def tensors(function):
        return [
            np.reshape([float(function(e)) for e in np.ndindex((3,) * n)], (3,) * n)
            for n in range(1, 5)
        ]

    moments, cumulants = tensors(exact.ANY.moment), tensors(exact.ANY.cumulant)
    for found, expected in zip(
        algebra.moments_to_cumulants(moments) + algebra.cumulants_to_moments(cumulants),
        cumulants + moments,
        strict=True,
    ):
        assert_allclose(found, expected, atol=1e-12, strict=True)


def test_small_integers_do_not_wrap_round():
    tensors = [np.array([200], np.int16), np.array([[0]], np.int16)]
    assert algebra.cumulants_to_moments(tensors)[1].item() == 40_000


def test_symbols_convert():
    rate = sympy.Symbol("lambda")
    third = algebra.cumulants_to_moments([rate] * 3)[-1]
    assert sympy.expand(third - (rate**3 + 3 * rate**2 + rate)) == 0


def test_rows_needed():
    # V = (C_xx C_yy + C_xy^2) / (m - 1), and V = |C_aa*|^2 / m.
    assert algebra.derive("xy").rows_needed(0.1, [[2, 1], [1, 3]]) == 701
    assert algebra.derive("aa*", zero_mean=True).rows_needed(0.5, np.eye(1) * 2) == 16
    assert algebra.derive("xxxx").rows_needed(1e6, [[1]]) == 4
    reduced = algebra.derive("xy", zero_mean="x", method="reduced")
    assert reduced.rows_needed(1, np.eye(2), mean=[0, 3]) == 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: algebra.derive("x+y"), "one letter for each"),
        (lambda: algebra.derive("xy", zero_mean="q"), "Unknown variable 'q'"),
        (lambda: algebra.derive("xy", uncorrelated=["xx"]), "different variables"),
        (lambda: algebra.derive("xy", method="best"), "method must be"),
        (lambda: algebra.derive("xyz").coefficients(2), "at least 3 row"),
        (lambda: algebra.derive("xy").coefficients(5).evaluate({"x": 1}), r"\[x y\]"),
        (lambda: algebra.derive("xy").rows_needed(1, [[1]]), "2 by 2"),
        (lambda: algebra.derive("xy").rows_needed(1, [[1, 2], [2, 1]]), "semidefinite"),
        (
            lambda: algebra.derive("xyz", uncorrelated=True).rows_needed(
                1, np.ones((3, 3))
            ),
            "declared to be zero",
        ),
        (lambda: algebra.moments_to_cumulants([np.ones(2), np.ones(2)]), "shapes"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
