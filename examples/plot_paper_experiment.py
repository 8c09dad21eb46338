"""
The paper: the quasi-Poisson experiment
=======================================

Figures 3 and 4 of Schefczik and Hägele (2019). A Poisson count of rate λ, scaled to
mean 0 and variance 1, has the third cumulant 1 / √λ. The Gauss-optimal estimator finds
it with about 2.4 to 2.5 times less variance than the mean of the cubes.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from skcumulant import named_estimator
from skcumulant.algebra import derive

counts = np.arange(5, 50)
x = (counts - 25) / 5
_, ax = plt.subplots(layout="constrained")
ax.bar(x, 5 * stats.poisson.pmf(counts, 25), 0.12, label="quasi-Poisson, λ = 25")
smooth = np.linspace(-4, 5, 300)
ax.plot(smooth, stats.norm.pdf(smooth), color="black", label="Gaussian")
ax.set(xlabel="x", ylabel="probability density")
ax.legend()

# %%
# Each estimate takes m = 100,000 samples, which are drawn at once as a histogram.
rng = np.random.default_rng(0)
m = 100_000
n_trials = 1000
n_shown = 50
ESTIMATORS = {"c3_c": ("reduced", "0.6"), "c3_c_go": ("gauss_optimal", "black")}
_, ax = plt.subplots(layout="constrained")
for panel, rate in enumerate([25, 100, 400]):
    counts = np.arange(3 * rate)
    values = ((counts - rate) / rate**0.5)[:, None]
    histograms = rng.multinomial(m, stats.poisson.pmf(counts, rate), n_trials)
    trials = np.arange(n_shown) + panel * n_shown
    measured = []
    exact = []
    for name, (method, colour) in ESTIMATORS.items():
        estimator = named_estimator(name).set_params(variance=None)
        estimates = [
            estimator.fit(values, sample_weight=h).cumulant_[0] for h in histograms
        ]
        ax.plot(
            trials, estimates[:n_shown], color=colour, label=None if panel else name
        )
        variance = derive("xxx", zero_mean=True, method=method).variance(m)
        exact.append(variance.evaluate(lambda v, rate=rate: rate ** (1 - len(v) / 2)))
        measured.append(np.var(estimates, ddof=1))
    ax.plot(trials, np.full(n_shown, rate**-0.5), "C3:")
    ax.text(trials.mean(), rate**-0.5 + 0.05, f"λ = {rate}", ha="center")
    print(
        f"λ = {rate}: the variance falls from {exact[0]:.3g} to {exact[1]:.3g}, by "
        f"{exact[0] / exact[1]:.2f}; in {n_trials} trials by "
        f"{measured[0] / measured[1]:.2f}"
    )
ax.set(xlabel="trial", ylabel="estimate of C3", ylim=(0, 0.27))
ax.legend()
plt.show()
