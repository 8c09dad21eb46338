"""
The paper: scaled variances of the estimators
=============================================

Figures 1 and 2 of Schefczik and Hägele (2019), from the exact variance formulas:
the square root of m times the variance, for independent standard Gaussians.
"""

import matplotlib.pyplot as plt

from skcumulant.algebra import derive


def draw(ax, label, entry, method=None, **style):
    formula = derive(entry, zero_mean=method is not None, method=method or "auto")
    sizes = range(max(2, formula.min_rows), 31)
    scaled = [
        (m * formula.gaussian_variance(m).evaluate(lambda v: v[0] == v[1])) ** 0.5
        for m in sizes
    ]
    ax.plot(sizes, scaled, label=label, **style)


# %%
# One variable. Knowing that the mean is zero helps at orders 2 and 4. At order 3 the
# obvious estimator, the mean of the cubes, is worse than the k-statistic from m = 5 on.
_, ax = plt.subplots(layout="constrained")
for order, colour in (2, "C0"), (3, "C1"), (4, "C2"):
    draw(ax, f"c{order}(b)", "x" * order, color=colour)
    draw(ax, f"c{order}(c)", "x" * order, "reduced", color=colour, linestyle="--")
draw(ax, "c3(c,s)", "xxx", "superposition", color="C3", linestyle=":")
draw(ax, "c3(c,Go)", "xxx", "gauss_optimal", color="black")
ax.set(xlabel="m", ylabel=r"$\sqrt{m V}$", ylim=(0, 10))
ax.legend(ncols=2)

# %%
# The three estimators of C3(x, x, z).
_, ax = plt.subplots(layout="constrained")
draw(ax, "c3(a)(x, x, z)", "xxz")
draw(ax, "c3(h)", "xxz", "reduced", linestyle="--")
draw(ax, "c3(h,Go)", "xxz", "gauss_optimal", color="black")
ax.set(xlabel="m", ylabel=r"$\sqrt{m V}$")
ax.legend()
plt.show()
