"""
Which variable causes which?
============================

In a linear model without feedback, each variable is a weighted sum of its causes, plus
a disturbance of its own. If the disturbances are not Gaussian, ICA finds them, and its
unmixing matrix shows the order of the causes. This is LiNGAM (Shimizu, Hoyer, Hyvärinen
and Kerminen, J. Mach. Learn. Res. 7, 2006).

Each model here has six variables, all linked, and 1000 rows. Gamma(8) disturbances are
skewed but have light tails, which FastICA hardly sees. With logistic ones its contrast
is the best possible, and learning the densities gains nothing.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

N_MODELS = 20


def causal_order(unmixing):
    """Return the variables from the first cause to the last effect."""
    # Each variable has the weight 1 in its own disturbance, so none may be near zero.
    _, variables = linear_sum_assignment(1 / np.abs(unmixing))
    own_first = unmixing[variables.argsort()]
    effects = np.eye(len(unmixing)) - own_first / own_first.diagonal()[:, None]
    # The next variable is the one on which those that are left act least.
    order = []
    left = list(range(len(effects)))
    while left:
        strengths = np.sum(effects[np.ix_(left, left)] ** 2, axis=1)
        order.append(left.pop(strengths.argmin()))
    return order


def simulate(draw, rng):
    """Return rows with their columns shuffled, and the true order of those."""
    effects = rng.uniform(0.5, 1.5, (6, 6)) * rng.choice([-1, 1], (6, 6))
    disturbances = draw(rng, (1000, 6))
    X = disturbances @ np.linalg.inv(np.eye(6) - np.tril(effects, -1)).T
    shuffle = rng.permutation(6)
    return X[:, shuffle], shuffle.argsort().tolist()


laws = {
    "Gamma(8)": lambda rng, shape: rng.gamma(8, size=shape),
    "uniform": lambda rng, shape: rng.uniform(size=shape),
    "Laplace": lambda rng, shape: rng.laplace(size=shape),
    "logistic": lambda rng, shape: rng.logistic(size=shape),
}
methods = {"CumulantICA": CumulantICA(), "FastICA": FastICA(random_state=0)}
n_right = {name: [] for name in methods}
for law, draw in laws.items():
    models = [simulate(draw, np.random.default_rng(seed)) for seed in range(N_MODELS)]
    for name, ica in methods.items():
        # Both doubt the weakly non-Gaussian disturbances, and say so.
        with warnings.catch_warnings(action="ignore"):
            found = [causal_order(ica.fit(X).components_) == true for X, true in models]
        n_right[name].append(sum(found))
        print(f"{law}, {name}: {sum(found)} of {N_MODELS}")

_, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
places = np.arange(len(laws))
for shift, (name, counts) in zip((-0.2, 0.2), n_right.items(), strict=True):
    ax.bar_label(ax.bar(places + shift, counts, 0.4, label=name))
ax.set_xticks(places, laws)
ax.set(xlabel="disturbances", ylabel=f"right orders, of {N_MODELS}", ylim=(0, 26))
ax.legend(ncols=2, loc="upper right")
plt.show()
