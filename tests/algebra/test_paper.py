"""The derivation against the formulas that Schefczik and Hägele print.

Formulas that are wrong in print are given as corrected in docs/paper.md.
"""

import re
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
import sympy

from skcumulant import named_estimator
from skcumulant.algebra import derive

m = sympy.Symbol("m")

A4 = (
    "m**2/((m-1)*(m-2)*(m-3)) * ((m+1)*[xyzw]"
    " - (m+1)*([xyz]*[w] + [xyw]*[z] + [xzw]*[y] + [yzw]*[x])"
    " - (m-1)*([xy]*[zw] + [xz]*[yw] + [xw]*[yz])"
    " + 2*m*([xy]*[z]*[w] + [xz]*[y]*[w] + [xw]*[y]*[z] + [yz]*[x]*[w] + [yw]*[x]*[z]"
    " + [zw]*[x]*[y]) - 6*m*[x]*[y]*[z]*[w])"
)
B3 = "m**2/((m-1)*(m-2)) * ([xxx] - 3*[xx]*[x] + 2*[x]**3)"
ALPHA = "(3*m**2 - 9*m + 6)/(3*m**2 - 3*m + 2)"
# A capital letter is a complex conjugate.
ESTIMATORS = {
    "c2_a": "m/(m-1) * ([xy] - [x]*[y])",
    "c2_b": "m/(m-1) * ([xx] - [x]**2)",
    "c2_c": "[xx]",
    "c2_d": "[xy]",
    "c2_e": "[xy]",
    "c3_a": "m**2/((m-1)*(m-2)) * ([xyz] - [xy]*[z] - [xz]*[y] - [yz]*[x]"
    " + 2*[x]*[y]*[z])",
    "c3_b": B3,
    "c3_c": "[xxx]",
    "c3_c_go": "(m+4)/(m+1)*[xxx] - 3*m/(m+1)*[xx]*[x]",
    "c3_c_s": f"{ALPHA} * {B3} + (1 - {ALPHA})*[xxx]",
    "c3_cd": "m/(m-1) * ([aAb] - [aA]*[b])",
    "c3_d": "[xyz]",
    "c3_e": "((m+1)*[xyz] - m*([xy]*[z] + [xz]*[y]))/(m-1)",
    "c3_f": "m/(m-1) * ([xyz] - [xy]*[z])",
    "c3_h": "[xxz]",
    "c3_h_go": "(m+2)/(m+1)*[xxz] - m/(m+1)*[xx]*[z]",
    "c3_i": "m/(m-2) * ([xyz] - [xz]*[y] - [yz]*[x])"
    " + (m**2*[x]*[y]*[z] - m*[xy]*[z])/((m-1)*(m-2))",
    "c3_j": "[xyz]",
    "c4_a": A4,
    "c4_b": "m**2/((m-1)*(m-2)*(m-3)) * ((m+1)*[xxxx] - 4*(m+1)*[xxx]*[x]"
    " - 3*(m-1)*[xx]**2 + 12*m*[xx]*[x]**2 - 6*m*[x]**4)",
    "c4_c": "((m+2)*[xxxx] - 3*m*[xx]**2)/(m-1)",
    "c4_ca": "m/(m-1) * ([aAbB] - [aA]*[bB])",
    "c4_cb": "((m+1)*[aAbB] - m*([aA]*[bB] + [aB]*[Ab]))/(m-1)",
    "c4_cc": "m**2/((m-1)*(m-2)) * ([aAbB] - [AbB]*[a] - [abB]*[A] - [aA]*[bB]"
    " + 2*[bB]*[a]*[A])",
    "c4_d": "((m+2)*[xyzw] - m*([xy]*[zw] + [xz]*[yw] + [xw]*[yz]))/(m-1)",
    "c4_e": "((m+1)*(m+2)*[xyzw] - m*((m+2)*([xyz]*[w] + [xyw]*[z] + [xwz]*[y])"
    " + m*([xy]*[zw] + [xz]*[yw] + [xw]*[yz])"
    " - 2*m*([xy]*[z]*[w] + [xz]*[y]*[w] + [xw]*[y]*[z])))/((m-1)*(m-2))",
    "c4_f": "((m**2+2*m-4)*[xyzw] - m*(m*([xyz]*[w] + [xyw]*[z]) + m*[xy]*[zw]"
    " + (m-2)*([xz]*[yw] + [xw]*[yz]) - 2*m*[xy]*[z]*[w]))/((m-1)*(m-2))",
    "c4_g": "((m+3)*[xyzw] - m*([xyz]*[w] + [xy]*[zw] + [xz]*[yw] + [xw]*[yz]))/(m-1)",
    "c4_j": "[xyzw]",
}


def with_permutations(term):
    """The paper's "+ o.p.": the distinct terms under permutations of x, y and z."""
    variants = {
        transcribed(term.translate(str.maketrans("xyz", "".join(order))))
        for order in permutations("xyz")
    }
    return sum(variants)


def factor(letters):
    return sympy.Symbol("_" + "".join(sorted(letters)))


def transcribed(text):
    named = re.sub(r"\[(\w+)\]", lambda match: factor(match[1]).name, text)
    return sympy.sympify(named, locals={"m": m})


def letters_of(names):
    return [name[0].upper() if name.endswith("*") else name for name in names]


def derived(expression):
    return expression.evaluate(lambda names: factor(letters_of(names)))


def assert_same(first, second):
    assert sympy.cancel(sympy.together(first - second)) == 0


def variables_of(name):
    letters = set("".join(re.findall(r"\[(\w+)\]", ESTIMATORS[name])))
    return [letter for letter in "xyzwab" if letter in letters]


def formula_of(name):
    """Derive with the parameters that the named estimator has."""
    p, variables = named_estimator(name).get_params(), variables_of(name)
    is_complex = "proper" in p
    pairs = p["uncorrelated"]
    return derive(
        [
            variables[c] + "*" * (is_complex and s % 2)
            for s, c in enumerate(p["entries"][0])
        ],
        zero_mean=[variables[column] for column in p["zero_mean"] or []],
        uncorrelated=pairs if isinstance(pairs, bool) else np.take(variables, pairs),
        proper=is_complex,
        method=p["method"],
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_table_one_for_every_m(name):
    assert_same(
        derived(formula_of(name).coefficients(m)), transcribed(ESTIMATORS[name])
    )


@pytest.mark.parametrize("name", ESTIMATORS)
def test_named_estimators_evaluate_the_printed_formulas(name, rng):
    variables = variables_of(name)
    X = rng.normal(size=(7, len(variables), 2)) @ [1, 1j if "a" in variables else 0]
    columns = dict(zip(variables, np.real_if_close(X).T, strict=True))
    columns |= {letter.upper(): values.conj() for letter, values in columns.items()}
    printed = transcribed(ESTIMATORS[name]).subs(m, 7)
    means = {
        symbol: np.prod([columns[letter] for letter in symbol.name[1:]], axis=0).mean()
        for symbol in printed.free_symbols
    }
    fitted = named_estimator(name).fit(np.real_if_close(X))
    assert fitted.cumulant_.shape == fitted.variance_.shape == (1,)
    assert fitted.cumulant_[0] == pytest.approx(complex(printed.subs(means)), abs=1e-13)


# Brackets are cumulants here. The terms in a list come with their permutations.
VARIANCES = {
    "c2_a": ("[xxyy]/m + [xy]**2/(m-1) + [xx]*[yy]/(m-1)", []),
    "c2_d": ("([xxyy] + [xy]**2 + [xx]*[yy])/m", []),
    "c3_a": (
        "[xxyyzz]/m + 3*[xyz]**2/(m-1)"
        " + m*(2*[xy]*[yz]*[zx] + [xx]*[yy]*[zz])/((m-1)*(m-2))",
        [
            "[xxyy]*[zz]/(m-1)",
            "2*[xxyz]*[yz]/(m-1)",
            "2*[xxy]*[yzz]/(m-1)",
            "m*[xx]*[yz]**2/((m-1)*(m-2))",
        ],
    ),
    "c3_b": (
        "[xxxxxx]/m + 9*([xxxx]*[xx] + [xxx]**2)/(m-1) + 6*m*[xx]**3/((m-1)*(m-2))",
        [],
    ),
    "c3_c": ("([xxxxxx] + 15*[xxxx]*[xx] + 9*[xxx]**2 + 15*[xx]**3)/m", []),
    "c3_d": (
        "([xxyyzz] + 3*[xyz]**2 + 8*[xy]*[yz]*[zx] + [xx]*[yy]*[zz])/m",
        ["[xxyy]*[zz]/m", "4*[xxyz]*[yz]/m", "2*[xxy]*[yzz]/m", "2*[xx]*[yz]**2/m"],
    ),
    "c4_b": (
        "[xxxxxxxx]/m + (16*[xxxxxx]*[xx] + 48*[xxxxx]*[xxx] + 34*[xxxx]**2)/(m-1)"
        " + m*(72*[xxxx]*[xx]**2 + 144*[xxx]**2*[xx])/((m-1)*(m-2))"
        " + 24*m*(m+1)*[xx]**4/((m-1)*(m-2)*(m-3))",
        [],
    ),
    "c4_c": (
        "([xxxxxxxx] + 16*[xxxxxx]*[xx] + 56*[xxxxx]*[xxx] + 160*[xxx]**2*[xx])/m"
        " + (34*m-16)*[xxxx]**2/(m*(m-1)) + 72*[xxxx]*[xx]**2/(m-1)"
        " + 24*(m+2)*[xx]**4/(m*(m-1))",
        [],
    ),
}


@pytest.mark.parametrize("name", VARIANCES)
def test_variances_of_the_appendix(name):
    plain, permuted = VARIANCES[name]
    printed = transcribed(plain) + sum(map(with_permutations, permuted))
    assert_same(derived(formula_of(name).variance(m)), printed)


def independent_phases(expression):
    """Drop the cumulants that vanish if each variable has a random phase of its own."""

    def value(names):
        letters = letters_of(names)
        is_kept = all(letters.count(c) == letters.count(c.swapcase()) for c in letters)
        return factor(letters) if is_kept else 0

    return expression.evaluate(value)


def test_variance_of_ca_holds_for_independent_random_phases():
    printed = (
        "([aAaAbBbB] + 2*[aAbBbB]*[aA] + 2*[aAaAbB]*[bB] + 4*[aAbB]*[aA]*[bB])/m"
        " + (7*m-6)*[aAbB]**2/(m*(m-1))"
        " + ([aAaA]*[bBbB] + [aAaA]*[bB]**2 + [bBbB]*[aA]**2 + [aA]**2*[bB]**2)/(m-1)"
    )
    assert_same(
        independent_phases(formula_of("c4_ca").variance(m)), transcribed(printed)
    )


def test_gaussian_variance_of_cb():
    printed = "(m+1)/(m*(m-1)) * ([aA]*[bB] + [aB]*[bA])**2"
    ours = derived(formula_of("c4_cb").gaussian_variance(m))
    assert_same(ours, transcribed(printed))


SCALED_GAUSSIAN_VARIANCES = {
    "c3_c_s": "6*(3*m**2 + 6*m - 4)/(3*m**2 - 3*m + 2)",
    "c3_c_go": "6*(m+4)/(m+1)",
    "c3_h": "3",
    "c3_h_go": "2*(m+2)/(m+1)",
    "c3_d": "1",
    "c3_a": "m**2/((m-1)*(m-2))",
    "c3_e": "(m+1)/(m-1)",
    "c3_f": "m/(m-1)",
    "c3_cd": "m/(m-1)",
}


def scaled_variance(formula):
    """Return m V for independent standard Gaussians."""
    return m * formula.gaussian_variance(m).evaluate(
        lambda names: int(len(names) == 2 and names[0][0] == names[1][0])
    )


@pytest.mark.parametrize("name", SCALED_GAUSSIAN_VARIANCES)
def test_gaussian_variances_of_the_text(name):
    assert_same(
        scaled_variance(formula_of(name)), transcribed(SCALED_GAUSSIAN_VARIANCES[name])
    )


@pytest.mark.parametrize(
    "name", ["c2_c", "c3_d", "c3_e", "c3_f", "c3_cd", "c4_c", "c4_g"]
)
def test_these_reduced_estimators_are_gauss_optimal(name, rng):
    X = rng.normal(size=(9, len(variables_of(name))))
    optimal = named_estimator(name).set_params(method="gauss_optimal").fit(X)
    assert optimal.cumulant_ == pytest.approx(named_estimator(name).fit(X).cumulant_)


def test_a_reduced_estimator_of_order_four_need_not_be_gauss_optimal():
    reduced = derive("xxxy", zero_mean="x", method="reduced")
    optimal = derive("xxxy", zero_mean="x", method="gauss_optimal")
    assert_same(scaled_variance(reduced), 3 * (2 * m + 9) / (m - 1))
    assert_same(scaled_variance(optimal), 6 * (m**2 + 4 * m + 6) / (m**2 - 1))


def test_auto_is_the_papers_choice_where_that_is_safe():
    for name, entry, declared in [
        ("c2_c", "xx", {}),
        ("c2_d", "xy", {}),
        ("c3_c_go", "xxx", {}),
        ("c4_c", "xxxx", {}),
        ("c4_d", "xyzw", {}),
        ("c4_j", "xyzw", {"uncorrelated": True}),
        ("c4_cb", "aa*bb*", {"proper": True}),
        ("c4_ca", "aa*bb*", {"proper": True, "uncorrelated": True}),
    ]:
        auto = derive(entry, zero_mean=True, **declared).coefficients(m)
        assert_same(derived(auto), transcribed(ESTIMATORS[name]))
    one_column = derive("aa*aa*", zero_mean=True, proper=True).coefficients(9)
    assert dict(one_column) == {
        (("a", "a", "a*", "a*"),): Fraction(10, 8),
        (("a", "a*"), ("a", "a*")): Fraction(-18, 8),
    }
