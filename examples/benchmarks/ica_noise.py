"""ICA under Gaussian noise: the directions, the count of sources, and their errors."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pywt.data
from measure import print_header, print_row
from scipy import signal
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

#: Rows, channels, sources, and the noise's amplitude beside a source's.
CASES = [
    (20_000, 4, 4, 0),
    (20_000, 4, 4, 0.3),
    (20_000, 4, 4, 0.7),
    (100_000, 8, 8, 0.5),
    (100_000, 8, 4, 1.0),
    (100_000, 3, 4, 0.1),
    (200_000, 6, 10, 0.1),
]
#: The sources, the channels, the noise, and the link of a filter.
REAL_CASES = [
    *(("3 sounds", 3, noise, 0) for noise in (0, 0.1, 0.3, 0.7)),
    ("3 sounds", 3, 0.3, 0.8),
    ("3 sounds", 2, 0.1, 0),
    ("3 photographs", 3, 0, 0),
    ("3 photographs", 3, 0.3, 0),
    ("4 EEGs", 4, 0, 0),
    ("4 EEGs", 4, 0.3, 0),
]


def unit(matrix):
    return matrix / np.linalg.norm(matrix, axis=0)


def draw_sources(n_rows, n_sources, rng):
    laws = rng.laplace, rng.uniform, rng.exponential, rng.poisson
    return np.transpose([laws[at % 4](size=n_rows) for at in range(n_sources)])


def with_noise(S, mixing, noise, colour, rng):
    X = S / S.std(axis=0) @ mixing.T
    return X + noise * rng.normal(size=X.shape) @ colour.T


def mixture(S, n_channels, noise, rng):
    """Return X and its mixing. The noise is correlated between the channels."""
    mixing = unit(rng.normal(size=(n_channels, S.shape[1])))
    colour = unit(rng.normal(size=(n_channels, n_channels)))
    return with_noise(S, mixing, noise, colour, rng), mixing


def aligned(found, true):
    """Return the order and the signs that line found columns up with the true ones."""
    cosines = true.T @ unit(found)
    rows, order = linear_sum_assignment(-np.abs(cosines))
    return order, np.sign(cosines[rows, order])


def angle(found, true):
    order, signs = aligned(found, true)
    cosines = np.sum(unit(found)[:, order] * signs * true, axis=0)
    return np.degrees(np.arccos(cosines.clip(max=1))).mean()


def methods(count):
    """Return each estimator, under its name."""
    return {
        "FastICA": FastICA(count, random_state=0),
        "default": CumulantICA(count),
        "`lags=8`": CumulantICA(count, lags=8),
        "by cumulants": CumulantICA(count, noise="gaussian"),
        "by spectra": CumulantICA(count, noise="gaussian", lags=8),
        '`noise="auto"`': CumulantICA(count, noise="auto"),
    }


def print_case(name, sources, n_channels, noise, n_mixtures, link=0):
    """With a ``link``, the noisy channels pass through a filter of AR(1)."""
    angles = {name: [] for name in methods(1)}
    counts = []
    for rng in map(np.random.default_rng, range(n_mixtures)):
        X, mixing = mixture(sources(rng), n_channels, noise, rng)
        X = signal.lfilter([1], [1, -link], X, axis=0)
        count = mixing.shape[1]
        for method, ica in methods(count).items():
            if count <= n_channels or method in ("by cumulants", '`noise="auto"`'):
                angles[method].append(angle(ica.fit(X).mixing_, mixing))
        counted = CumulantICA("auto", noise="gaussian").fit(X)
        counts.append(np.sign(counted.n_components_ - count))
    cells = [f"{np.median(each):.1f}" if each else "cannot" for each in angles.values()]
    print_row(name, *cells, " / ".join(str(counts.count(s)) for s in (-1, 0, 1)))


def print_real_cases(folder, n_mixtures):
    sounds = np.load(folder / "cocktail.npz")["S"][:, :3].astype(float)
    bonn = np.load(folder / "bonn_eeg.npz")["X"].astype(float)
    pictures = pywt.data.ascent(), pywt.data.aero(), pywt.data.camera()
    photographs = np.transpose([each[::2, ::2].ravel() for each in pictures]) * 1.0
    sources = {
        "3 sounds": lambda rng: sounds,
        "3 photographs": lambda rng: photographs,
        "4 EEGs": lambda rng: rng.choice(bonn, 4, replace=False).T,
    }
    for name, n_channels, noise, link in REAL_CASES:
        title = f"{name}, {n_channels}, {noise}" + ", filtered" * bool(link)
        print_case(title, sources[name], n_channels, noise, n_mixtures, link)


def is_level_from_true_number(X, count, reduction):
    """Tell whether the held-out likelihood rises up to the count, and no further."""
    fits = [CumulantICA(n, reduction=reduction).fit(X[:7000]) for n in range(1, 9)]
    scores = np.array([ica.score_samples(X[7000:]).mean() for ica in fits])
    is_level = np.abs(scores[count:] - scores[count - 1]).max(initial=0) < 0.03
    return is_level and (np.diff(scores[:count]) > 0).all()


def print_searches(n_mixtures):
    reductions = "variance", "cumulants"
    print_header("% that rise to the true number, and then are level", *reductions)
    for name in "independent noise", "correlated noise":
        outcomes = []
        for rng in map(np.random.default_rng, range(2 * n_mixtures)):
            count = rng.integers(2, 7)
            laws = rng.laplace, rng.uniform, rng.exponential
            S = np.transpose([laws[at % 3](size=10_000) for at in range(count)])
            X, mixing = mixture(S, 8, 0.05, rng)
            if name == "independent noise":
                X = with_noise(S, mixing, 0.05, np.eye(8), rng)
            outcomes.append(
                [is_level_from_true_number(X, count, r) for r in reductions]
            )
        print_row(name, *(f"{100 * each:.0f}" for each in np.mean(outcomes, axis=0)))


def print_errors(n_samples=60):
    print_header(
        "stated error of `mixing_` over its scatter", "median", "least", "most"
    )
    rng = np.random.default_rng(0)
    mixing = unit(np.eye(4) + 0.4 * rng.normal(size=(4, 4)))
    for name, ica, noise in [
        ("default", CumulantICA(), 0),
        ('`"weighted"`', CumulantICA(algorithm="weighted"), 0),
        ('`"jade"`', CumulantICA(algorithm="jade"), 0),
        ('`noise="gaussian"`', CumulantICA(noise="gaussian"), 0.3),
    ]:
        for repeats, rows in (1, "independent rows"), (4, "dependent rows"):
            found = []
            stated = []
            for _ in range(n_samples):
                X = with_noise(
                    draw_sources(10_000, 4, rng), mixing, noise, np.eye(4), rng
                )
                ica.fit(X.repeat(repeats, axis=0))
                order, signs = aligned(ica.mixing_, mixing)
                lengths = np.linalg.norm(ica.mixing_, axis=0)
                found.append((ica.mixing_ / lengths)[:, order] * signs)
                stated.append((ica.mixing_error_ / lengths)[:, order])
            ratios = np.sqrt(np.mean(np.square(stated), axis=0)) / np.std(found, axis=0)
            print_row(
                f"{name}, {rows}",
                *(f"{q:.2f}" for q in np.quantile(ratios, [0.5, 0, 1])),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=15)
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print_header(
        "rows, channels, sources, noise",
        *methods(1),
        "count too low / right / too high",
    )
    for n_rows, n_channels, n_sources, noise in CASES:
        name = f"{n_rows:,}, {n_channels}, {n_sources}, {noise}"
        print_case(
            name,
            partial(draw_sources, n_rows, n_sources),
            n_channels,
            noise,
            options.mixtures,
        )
    if options.data:
        print_real_cases(options.data, options.mixtures)
    print_searches(options.mixtures)
    print_errors()
