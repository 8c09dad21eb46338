"""
The paper: two things that it misses
====================================

The headline estimator is biased as printed, and c3(d) is Gauss-optimal only for
independent variables.
"""

from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np

from skcumulant.algebra import derive, expected_product

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

sizes = range(2, 41)
moments = {"xxx": 1, "xx": 1, "x": 0}
printed = [
    1
    - Fraction(3 * (m - 1), m + 1) * expected_product(["xx", "x"], m).evaluate(moments)
    for m in sizes
]
corrected = [derive("xxx", zero_mean=True).expectation(m)["xxx"] for m in sizes]
left.plot(sizes, printed, label="as printed")
left.plot(sizes, corrected, label="as derived", color="black")
left.set(title="The expectation of c3(c,Go)", xlabel="m", ylabel="expectation / C3")
left.legend()


def variance(formula, correlation):
    terms = formula.gaussian_variance(1000)
    return terms.evaluate(lambda v: 1 if v[0] == v[1] else correlation)


correlations = np.linspace(0, 1, 51)
for label, method, colour in (
    ("c3(d)", "reduced", "C0"),
    ('method="auto"', "auto", "black"),
):
    formula = derive("xyz", zero_mean=True, method=method)
    ratios = [variance(formula, r) / variance(derive("xyz"), r) for r in correlations]
    right.plot(correlations, ratios, label=label, color=colour)
right.set(
    title="C3(x, y, z) of correlated Gaussians, m = 1000",
    xlabel="correlation of each pair",
    ylabel="variance / that of the k-statistic",
)
right.legend()
plt.show()
