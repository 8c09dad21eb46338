"""
Directions through noise, and three sources from two sensors
============================================================

Two sensors pick up the strength of the edges in photographs, and Gaussian noise.
FastICA whitens the data, and so takes the noise for signal. Cumulants of orders 3 and 4
do not see it, and can tell apart more directions than there are sensors. The
photographs are those that PyWavelets ships.
"""

import matplotlib.pyplot as plt
import numpy as np
from pywt import data
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

rng = np.random.default_rng(0)
# Turning two pictures removes a chance correlation between the layouts.
pictures = [data.camera(), data.ascent()[::-1], data.aero().T]
edges = np.abs([np.diff(each.astype(float)).ravel() for each in pictures]).T
edges = (edges - edges.mean(axis=0)) / edges.std(axis=0)


def draw_directions(ax, mixing, label, **style):
    for at, column in enumerate(mixing.T):
        ax.axline((0, 0), column, label=None if at else label, **style)


def degrees(mixing):
    return np.sort(np.degrees(np.arctan2(*mixing[::-1])) % 180).round(1)


_, axes = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
for ax, angles in zip(axes, ([20, 70], [15, 75, 130]), strict=True):
    count = len(angles)
    mixing = np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    noise = rng.normal(size=(len(edges), 2)) @ [[0.9, -0.6], [0, 0.5]]
    X = edges[:, :count] @ mixing.T + noise
    ours = CumulantICA(count).fit(X).mixing_
    theirs = FastICA(random_state=0).fit(X).mixing_
    print(f"truth {angles}, ours {degrees(ours)}, FastICA {degrees(theirs)}")

    ax.plot(*X[::4].T, ".", color="0.45", markersize=1, alpha=0.5, rasterized=True)
    draw_directions(ax, mixing, "truth", color="gold", linewidth=6, alpha=0.6)
    draw_directions(ax, ours, "CumulantICA", color="C0")
    draw_directions(ax, theirs, "FastICA", color="C3", linestyle="--")
    ax.set(
        xlim=(-7, 11),
        ylim=(-7, 11),
        aspect="equal",
        xlabel="sensor 1",
        ylabel="sensor 2",
    )
    ax.set_title(f"{count} sources, 2 noisy sensors")
axes[0].legend(loc="lower right", framealpha=1)
plt.show()
