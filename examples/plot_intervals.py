"""
How many rows a kurtosis needs
==============================

Each bar is the 95 % interval from one sample. With light tails, a few hundred rows fix
the kurtosis. With heavy tails, a small sample often lacks the values that decide it.
"""

import matplotlib.pyplot as plt
import numpy as np

from skcumulant import CumulantSummary

rng = np.random.default_rng(0)
sizes = np.geomspace(100, 100_000, 19).astype(int)
laws = {"uniform": (rng.uniform, -1.2), "exponential": (rng.exponential, 6)}

_, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, (name, (draw, truth)) in zip(axes, laws.items(), strict=True):
    for n_rows in sizes:
        found = CumulantSummary().fit(draw(size=n_rows)).estimate("kurtosis")
        ax.vlines(n_rows, found.low, found.high)
        ax.plot(n_rows, found.value, "o", color="C0", markersize=4)
    ax.axhline(truth, color="black", linewidth=1)
    ax.set(xscale="log", xlabel="rows", ylabel="kurtosis", title=name)
axes[1].set_ylim(-2, 20)
plt.show()
