"""
Separation under sensor noise, beside FastICA
=============================================

Noise that is correlated between the sensors distorts the whitening, and with it every
mixing direction. Cumulants add, so a recording of the noise alone can be subtracted.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA


def angle(found, mixing):
    """Return the mean angle, in degrees, from each true direction to the nearest."""
    found, mixing = (
        matrix / np.linalg.norm(matrix, axis=0) for matrix in (found, mixing)
    )
    return np.degrees(np.arccos(np.abs(found.T @ mixing).max(axis=0))).mean()


def errors(level, seed, n=50_000):
    rng = np.random.default_rng(seed)
    mixing = np.eye(4) + 0.25 * rng.uniform(-1, 1, (4, 4))
    noise, background = rng.normal(size=(2, n, 4)) @ rng.normal(0, level / 2, (4, 4))
    X = rng.exponential(size=(n, 4)) @ mixing.T + noise
    fits = (
        FastICA(random_state=0).fit(X),
        CumulantICA(noise=None).fit(X),
        CumulantICA().fit(X, background=background),
    )
    return [angle(fit.mixing_, mixing) for fit in fits]


levels = np.linspace(0, 1, 6)
medians = [
    np.median([errors(level, seed) for seed in range(5)], axis=0) for level in levels
]
print(f"At the most noise: {np.round(medians[-1], 2)} degrees")

_, ax = plt.subplots(layout="constrained")
labels = ["FastICA", "CumulantICA(noise=None)", "CumulantICA with background"]
ax.plot(levels, medians, "o-", label=labels)
ax.set(
    xlabel="noise / source amplitude", ylabel="error of the mixing directions (degrees)"
)
ax.legend()
plt.show()
