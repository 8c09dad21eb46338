"""
A time delay in correlated Gaussian noise
=========================================

A skewed signal reaches the second sensor 7 samples after the first. Louder Gaussian
noise reaches it 4 samples *before* the first, and the cross-correlation finds that.
Gaussian noise has no third cumulant, so order 3 sees the signal alone.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

from skcumulant import LaggedCumulantEstimator

rng = np.random.default_rng(0)
signal = rng.exponential(size=200_000)
noise = lfilter([1.3], [1, -0.6], rng.normal(size=200_000))
X = np.column_stack([signal + noise, np.roll(signal, 7) + np.roll(noise, -4)])

second = LaggedCumulantEstimator(2, max_lag=12, channels=(0, 1)).fit(X)
third = LaggedCumulantEstimator(3, max_lag=12, channels=(0, 0, 1)).fit(X)
lags = third.lags_
# The middle row has no first lag: C3(x(t), x(t), y(t + lag)).
curves = {
    "Cross-correlation": (second.cumulant_, second.variance_),
    "Third cumulant": (third.cumulant_[12], third.variance_[12]),
}

_, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, (name, (values, variances)) in zip(axes, curves.items(), strict=True):
    ax.errorbar(lags, values, 1.96 * np.sqrt(variances), fmt=".-")
    ax.axvline(7, color="C3", linestyle=":", label="true delay")
    ax.set(title=f"{name}: peak at {lags[values.argmax()]}", xlabel="lag (samples)")
axes[1].legend()
plt.show()
