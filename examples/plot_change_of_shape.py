"""
When a signal turns non-Gaussian at the same variance
=====================================================

Gaussian noise turns heavy-tailed, while its true variance stays 1. The variance in a
trailing window only scatters a little more. The kurtosis in the same window leaves zero
for good, and finds the moment without looking ahead.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcumulant import BlockCumulantTransformer
from skcumulant.algebra import derive

rng = np.random.default_rng(0)
change = 40_000
size = 4000
X = pd.DataFrame(
    {"x": np.r_[rng.normal(size=change), rng.laplace(0, 0.5**0.5, 30_000)]}
)

transformer = BlockCumulantTransformer(
    (2, 4), block_size=size, window="trailing", standardize=True
)
features = transformer.set_output(transform="pandas").fit_transform(X)
limit = 5 * derive("xxxx").gaussian_variance(size).evaluate({"xx": 1}) ** 0.5
alarm = (features["c4(x)"] > limit).idxmax()
print(f"The change is at row {change}, and the alarm at row {alarm}.")

_, axes = plt.subplots(3, sharex=True, layout="constrained")
curves = {
    "signal": X["x"],
    "variance": features["c2(x)"],
    "kurtosis": features["c4(x)"],
}
for ax, (label, curve) in zip(axes, curves.items(), strict=True):
    ax.plot(curve, linewidth=0.6)
    ax.axvline(change, color="black", linestyle=":")
    ax.set_ylabel(label)
axes[1].set_ylim(0, 2)
axes[1].axhline(1, color="0.5", linewidth=0.6)
axes[2].axhline(limit, color="C3", label="alarm: 5 Gaussian standard errors")
axes[2].set_xlabel("row")
axes[2].legend(loc="upper left")
plt.show()
