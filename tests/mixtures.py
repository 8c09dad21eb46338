"""Mixtures with known answers, and the distances from those."""

import numpy as np
from scipy.linalg import hadamard
from scipy.optimize import linear_sum_assignment

LAWS = {
    "Laplace": lambda rng, n: rng.laplace(size=n),
    "uniform": lambda rng, n: rng.uniform(size=n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "Poisson": lambda rng, n: rng.poisson(1, n),
    "counts": lambda rng, n: rng.poisson(rng.choice([20, 60, 200]) / n, n),
    "spikes": lambda rng, n: rng.normal(size=n) * (rng.random(n) < 0.03),
    "bursts": lambda rng, n: (
        rng.normal(size=n) * np.repeat(rng.random(n // 10) < 0.15, 10)
    ),
    "binary": lambda rng, n: rng.random(n) < rng.uniform(0.05, 0.5),
    "sine": lambda rng, n: np.sin(rng.uniform(0, 7, n)),
    "bimodal": lambda rng, n: rng.choice([-1, 1], n) + rng.normal(0, 0.4, n),
    "Student": lambda rng, n: rng.standard_t(rng.choice([2, 3, 5]), n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
}
#: A mixing in which a fault of one channel resembles no single source.
SPREAD_EVENLY = hadamard(4) * np.array([3, 1, 1, 1]) + 0.1


def amari(ica, mixing):
    """Return 1000 times the Amari distance, for sources of unit variance."""
    size = np.abs(ica.components_ @ mixing)
    size /= size.max(axis=1, keepdims=True)
    excess = sum((size.sum(axis) / size.max(axis) - 1).sum() for axis in (0, 1))
    return 1000 * excess / (2 * len(size) * (len(size) - 1))


def mix(S, rng):
    mixing = rng.normal(size=(S.shape[1],) * 2)
    return S / S.std(axis=0) @ mixing.T, mixing


def correlations(S, found):
    """Return how well each true source is matched by a found one."""
    return np.abs(np.corrcoef(S.T, found.T)[: S.shape[1], S.shape[1] :]).max(axis=1)


def unit(matrix):
    return matrix / np.linalg.norm(matrix, axis=0)


def matched(found, true):
    """Return the order and the signs that line found columns up with the true ones."""
    cosines = unit(true).T @ unit(found)
    rows, order = linear_sum_assignment(-np.abs(cosines))
    return order, np.sign(cosines[rows, order])


def angle(found, true):
    """Return the mean angle in degrees between matched columns."""
    order, signs = matched(found, true)
    cosines = np.sum(unit(found)[:, order] * signs * unit(true), axis=0)
    return np.degrees(np.arccos(np.minimum(cosines, 1))).mean()


def noisy_mixture(rng, n_rows, n_channels, n_sources, noise):
    """Return X and its mixing. The Gaussian noise is correlated between channels."""
    laws = list(LAWS.values())
    S = np.transpose([laws[at % 4](rng, n_rows) for at in range(n_sources)])
    mixing = unit(rng.standard_normal((n_channels, n_sources)))
    colour = unit(rng.standard_normal((n_channels, n_channels)))
    X = S / S.std(axis=0) @ mixing.T
    return X + noise * rng.standard_normal(X.shape) @ colour.T, mixing
