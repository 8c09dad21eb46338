"""The accuracy of CumulantICA beside FastICA and Picard, on the same mixtures."""

import argparse
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
from measure import print_header, print_row
from picard import Picard
from scipy import signal, stats
from sklearn.base import BaseEstimator, clone
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

SHAPE = (5000, 6)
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
    "logistic": lambda rng: rng.logistic(size=SHAPE),
    "sparse": lambda rng: rng.normal(0, np.where(rng.random(SHAPE) < 0.1, 10, 1)),
    "three levels": lambda rng: rng.normal(
        rng.choice([-1, 0, 0, 0, 0, 1], SHAPE), 0.25
    ),
}
METHODS = {
    "FastICA": FastICA(random_state=0),
    "Picard": Picard(random_state=0),
    '`"jade"`': CumulantICA(algorithm="jade"),
    '`"weighted"`': CumulantICA(algorithm="weighted"),
    "default": CumulantICA(),
    "`lags=8`": CumulantICA(lags=8),
}


class Amica(BaseEstimator):
    """AMICA, from the package jamica, in 500 iterations."""

    def fit(self, X):
        """Find the unmixing matrix."""
        from jamica import amica

        whitening, unmixing, _ = amica(X.T, whiten=True, max_iter=500, random_state=0)
        self.components_ = unmixing @ whitening
        return self


def amari_distance(product):
    """Return how far a matrix is from a scaled permutation, between 0 and 1."""
    size = np.abs(product)
    n = len(product)
    excess = sum((size.sum(axis) / size.max(axis) - 1).sum() for axis in (0, 1))
    return excess / (2 * n * (n - 1))


def mixed(draw, n_glitches=0, size=0):
    """Mix sources, and move some cells by so many standard deviations."""

    def case(rng):
        S = draw(rng)
        mixing = rng.normal(size=(S.shape[1],) * 2)
        X = (S - S.mean(axis=0)) / S.std(axis=0) @ mixing.T
        rows, columns = (rng.integers(n, size=n_glitches) for n in X.shape)
        X[rows, columns] += size * X.std(axis=0)[columns]
        return X, mixing

    return case


def four_laws(rng, n=20_000):
    draws = rng.laplace, rng.uniform, rng.exponential, rng.laplace
    return np.column_stack([draw(size=n) for draw in draws])


def gaussian_chains(rng):
    links = (-0.5, 0.2, 0.6, 0.9)
    return np.transpose(
        [signal.lfilter([1], [1, -a], rng.normal(size=10_000)) for a in links]
    )


def cases(folder):
    found = {name: mixed(draw) for name, draw in SOURCES.items()} | {
        "four laws": mixed(four_laws),
        "the same, one cell off by 10": mixed(four_laws, 1, 10),
        "one cell off by 300": mixed(four_laws, 1, 300),
        "twenty cells off by 10": mixed(four_laws, 20, 10),
        "four Gaussian AR(1) sources": mixed(gaussian_chains),
    }
    if folder:
        bonn = np.load(folder / "bonn_eeg.npz")["X"]
        sounds = np.load(folder / "cocktail.npz")
        found["six single-channel EEGs"] = mixed(
            lambda rng: rng.choice(bonn, 6, replace=False).T
        )
        found["three sounds and noise"] = lambda rng: (sounds["X"], sounds["A"])
    return found


def information_removed(folder, methods):
    """Return the bits of mutual information that each method removes, and its time."""
    high_pass = signal.butter(4, 1, "highpass", fs=128, output="sos")
    X = signal.sosfiltfilt(high_pass, np.load(folder / "eeg32.npy").astype(float), 0)
    training = X[:20_000]
    held_out = X[20_000:]
    for ica in methods:
        start = perf_counter()
        unmixing = clone(ica).fit(training).components_
        seconds = perf_counter() - start
        before, after = (
            stats.differential_entropy(Y).sum()
            for Y in (held_out, held_out @ unmixing.T)
        )
        yield (before - after + np.linalg.slogdet(unmixing)[1]) / np.log(2), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=50)
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    parser.add_argument("--last", type=int, default=0, help="run only the last methods")
    options = parser.parse_args()
    methods = dict(list(METHODS.items())[-options.last :])
    # The peers often fail to converge on the weakly non-Gaussian sources.
    warnings.simplefilter("ignore")
    print_header("sources", *methods)
    for name, case in cases(options.data).items():
        seeds = range(1 if "sounds" in name else options.mixtures)
        distances = [
            [
                amari_distance(clone(ica).fit(X).components_ @ mixing)
                for ica in methods.values()
            ]
            for X, mixing in map(case, map(np.random.default_rng, seeds))
        ]
        print_row(name, *(f"{1000 * d:.1f}" for d in np.median(distances, axis=0)))
    if options.data:
        methods["AMICA"] = Amica()
        bits, times = zip(
            *information_removed(options.data, methods.values()), strict=True
        )
        print_header("a 32-channel EEG", *methods)
        print_row("bits removed", *(f"{each:.2f}" for each in bits))
        print_row("seconds", *(f"{each:.1f}" for each in times))
