"""
What cumulants measure
======================

The first three samples have the same mean and variance, and differ in the third and
fourth cumulant. In the last, x and y are uncorrelated but not independent, which a
joint cumulant shows.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skcumulant import CumulantEstimator, kstat

rng = np.random.default_rng(0)
n = 1_000_000
samples = {
    "Gaussian": rng.normal(size=n),
    "Lopsided": (rng.gamma(4, size=n) - 4) / 2,
    "Heavy tails": rng.laplace(scale=0.5**0.5, size=n),
}
_, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
edges = np.linspace(-4, 4, 65)
for ax, (name, sample) in zip(axes, samples.items(), strict=False):
    ax.hist(sample, edges, density=True, alpha=0.7)
    ax.plot(edges, stats.norm.pdf(edges), color="0.2", linewidth=1)
    k3, k4 = (round(kstat(sample, order), 1) + 0 for order in (3, 4))
    ax.set(title=f"{name}\nC3 = {k3}, C4 = {k4}", ylim=(0, 0.72), yticks=[], xlabel="x")

x = samples["Gaussian"]
y = 0.5 * (x**2 - 1) + 0.5**0.5 * rng.normal(size=n)
joint = CumulantEstimator(3, entries=[(0, 0, 1)]).fit(np.c_[x, y]).cumulant_[0]
axes[3].plot(x[:1500], y[:1500], ".", markersize=2)
axes[3].set(title=f"No correlation\nC3(x, x, y) = {joint:.1f}", xlabel="x", ylabel="y")
plt.show()
