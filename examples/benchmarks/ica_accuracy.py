"""The accuracy of CumulantICA beside FastICA and Picard, on the same mixtures."""

import argparse
import warnings

import numpy as np
from picard import Picard
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

N_ROWS, N_SOURCES = 5000, 6
SHAPE = (N_ROWS, N_SOURCES)
SOURCES = {
    "uniform": lambda rng: rng.uniform(size=SHAPE),
    "sine": lambda rng: np.sin(rng.uniform(0, 2 * np.pi, SHAPE)),
    "bimodal": lambda rng: rng.choice([-1, 1], SHAPE) + rng.normal(0, 0.5, SHAPE),
    "exponential": lambda rng: rng.exponential(size=SHAPE),
    "gamma(8)": lambda rng: rng.gamma(8, size=SHAPE),
    "beta(2, 5)": lambda rng: rng.beta(2, 5, SHAPE),
    "Poisson(4)": lambda rng: rng.poisson(4, SHAPE),
    "Laplace": lambda rng: rng.laplace(size=SHAPE),
    "Student t(5)": lambda rng: rng.standard_t(5, SHAPE),
}
METHODS = {
    "FastICA": FastICA(random_state=0),
    "Picard": Picard(random_state=0),
    "JADE": CumulantICA(orders=(4,), algorithm="jade"),
    "JADE (3, 4)": CumulantICA(algorithm="jade"),
    "weighted": CumulantICA(),
}


def amari_distance(product):
    """Return how far a matrix is from a scaled permutation, between 0 and 1."""
    size, n = np.abs(product), len(product)
    excess = sum((size.sum(axis) / size.max(axis) - 1).sum() for axis in (0, 1))
    return excess / (2 * n * (n - 1))


def distances(draw, seed):
    rng = np.random.default_rng(seed)
    S, mixing = draw(rng), rng.normal(size=(N_SOURCES, N_SOURCES))
    X = (S - S.mean(axis=0)) / S.std(axis=0) @ mixing.T
    return [amari_distance(ica.fit(X).components_ @ mixing) for ica in METHODS.values()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=100)
    seeds = range(parser.parse_args().mixtures)
    # The peers often fail to converge on the weakly non-Gaussian sources.
    warnings.simplefilter("ignore")
    print(f"| sources | {' | '.join(METHODS)} |\n|{'---|' * (len(METHODS) + 1)}")
    for name, draw in SOURCES.items():
        medians = 1000 * np.median([distances(draw, seed) for seed in seeds], axis=0)
        print(f"| {name} | {' | '.join(f'{value:.1f}' for value in medians)} |")
