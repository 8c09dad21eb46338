"""
What is still dependent, before and after ICA
=============================================

Four sources are mixed. Two of them share a loudness, so no unmixing can make them
independent. The heat map of the joint cumulants shows that ICA frees all pairs but that
one, whose dependence the mixing had hidden among the others. A z-score is a cumulant
over its standard error: up to about 3 in size, it may be chance.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skcumulant import CumulantDisplay, CumulantEstimator, CumulantICA

rng = np.random.default_rng(0)
n = 20_000
loudness = rng.uniform(0.3, 1.7, n)
S = np.column_stack(
    [
        rng.exponential(size=n),
        loudness * rng.choice([-1, 1], n) * rng.exponential(size=n),
        loudness * rng.uniform(-2, 2, n),
        rng.uniform(-2, 2, n),
    ]
)
X = pd.DataFrame(S @ rng.normal(size=(4, 4)), columns=["Fz", "Cz", "Pz", "Oz"])
sources = pd.DataFrame(CumulantICA().fit_transform(X), columns=["s1", "s2", "s3", "s4"])

before, after = (CumulantEstimator(order=4).fit(data) for data in (X, sources))
figure, axes = plt.subplots(1, 3, figsize=(12.6, 3.4), layout="constrained")
CumulantDisplay.from_estimator(before, kind="heatmap", ax=axes[0])
CumulantDisplay.from_estimator(after, kind="heatmap", ax=axes[1])
CumulantDisplay.from_estimator(after, max_entries=8, ax=axes[2])
titles = (
    "Mixed: most pairs are dependent",
    "After ICA: only the pair of one loudness",
    "After ICA: the clearest cumulants",
)
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title)
plt.show()
