"""ICA under Gaussian noise: the directions, the count of sources, and their errors."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import print_header, print_row
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import FastICA

from skcumulant import CumulantICA

#: Rows, channels, sources, and the noise's amplitude beside a source's.
CASES = [
    (20_000, 4, 4, 0),
    (20_000, 4, 4, 0.3),
    (20_000, 4, 4, 0.7),
    (200_000, 4, 4, 0.7),
    (100_000, 8, 8, 0.5),
    (100_000, 8, 4, 1.0),
    (100_000, 3, 4, 0.1),
    (100_000, 4, 6, 0.1),
    (200_000, 6, 10, 0.1),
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


def print_case(name, sources, n_channels, noise, n_mixtures):
    angles = []
    counts = []
    for rng in map(np.random.default_rng, range(n_mixtures)):
        X, mixing = mixture(sources(rng), n_channels, noise, rng)
        count = mixing.shape[1]
        methods = [CumulantICA(count, noise="gaussian")]
        if count <= n_channels:
            methods += [CumulantICA(count), FastICA(count, random_state=0)]
        angles.append([angle(ica.fit(X).mixing_, mixing) for ica in methods])
        counts.append(CumulantICA("auto").fit(X).n_components_ - count)
    cells = [f"{each:.1f}" for each in np.median(angles, axis=0)]
    cells += ["cannot"] * (3 - len(cells))
    signs = np.sign(counts)
    print_row(
        name, *cells[::-1], " / ".join(str(np.sum(signs == s)) for s in (-1, 0, 1))
    )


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
        "FastICA",
        "default",
        '`noise="gaussian"`',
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
        sounds = np.load(options.data / "cocktail.npz")["S"][:, :3].astype(float)
        for n_channels, noise in (3, 0.3), (3, 0.7), (2, 0.1):
            name = f"three sounds, {n_channels} microphones, {noise}"
            print_case(name, lambda rng: sounds, n_channels, noise, options.mixtures)
    print_errors()
