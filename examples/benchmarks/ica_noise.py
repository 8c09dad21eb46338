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
from sklearn.model_selection import GridSearchCV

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
        "`noise=None`": CumulantICA(count, noise=None),
        "by cumulants": CumulantICA(count, noise="gaussian"),
        "by spectra": CumulantICA(count, noise="gaussian", lags=8),
        "default": CumulantICA(count),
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
            if count <= n_channels or method in ("by cumulants", "default"):
                angles[method].append(angle(ica.fit(X).mixing_, mixing))
        counted = CumulantICA("auto", noise="gaussian").fit(X)
        counts.append(np.sign(counted.n_components_ - count))
    cells = [f"{np.median(each):.1f}" if each else "cannot" for each in angles.values()]
    print_row(name, *cells, " / ".join(str(counts.count(s)) for s in (-1, 0, 1)))


def recordings(folder):
    sounds = np.load(folder / "cocktail.npz")["S"][:, :3].astype(float)
    bonn = np.load(folder / "bonn_eeg.npz")["X"].astype(float)
    pictures = pywt.data.ascent(), pywt.data.aero(), pywt.data.camera()
    photographs = np.transpose([each[::2, ::2].ravel() for each in pictures]) * 1.0
    return sounds, bonn, photographs


def print_real_cases(folder, n_mixtures):
    sounds, bonn, photographs = recordings(folder)
    sources = {
        "3 sounds": lambda rng: sounds,
        "3 photographs": lambda rng: photographs,
        "4 EEGs": lambda rng: rng.choice(bonn, 4, replace=False).T,
    }
    for name, n_channels, noise, link in REAL_CASES:
        title = f"{name}, {n_channels}, {noise}" + ", filtered" * bool(link)
        print_case(title, sources[name], n_channels, noise, n_mixtures, link)


def any_noise(kind, shape, rng):
    noise = rng.laplace(size=shape) if kind == "Laplace" else rng.normal(size=shape)
    if kind == "coloured":
        noise = signal.lfilter([1], [1, -0.8], noise, axis=0)
    amplitude = rng.choice([0.1, 0.3, 0.6]) * (kind != "none")
    colour = unit(rng.normal(size=(shape[1],) * 2))
    return amplitude * noise / noise.std(axis=0) @ colour.T


def print_choice(folder, n_mixtures):
    """Compare the default with the plain fit and FastICA, on all kinds of mixtures."""
    sounds, bonn, photographs = recordings(folder)
    series = [
        np.load(path)["X"].ravel()[:12_000] for path in sorted(folder.glob("ucr/*"))
    ]
    series = [x for x in series if len(x) == 12_000 and np.isfinite(x).all()]

    def shifted(S, rng):
        return np.transpose([np.roll(s, rng.integers(len(s)))[:30_000] for s in S.T])

    kinds = [
        lambda count, rng: draw_sources(rng.choice([2000, 10_000, 30_000]), count, rng),
        lambda count, rng: shifted(sounds, rng),
        lambda count, rng: shifted(photographs, rng),
        lambda count, rng: rng.choice(bonn, count, replace=False).T,
        lambda count, rng: rng.choice(series, count, replace=False).T,
    ]
    print_header(
        "noise", "over `noise=None`", "over FastICA", "% over twice `noise=None`"
    )
    rng = np.random.default_rng(1)
    for noise in "none", "white", "coloured", "Laplace":
        ratios = []
        for at in range(n_mixtures):
            S = kinds[at % len(kinds)](rng.integers(2, 7), rng) * 1.0
            X, mixing = mixture(S, S.shape[1], 0, rng)
            X += any_noise(noise, X.shape, rng)
            fits = CumulantICA(), CumulantICA(noise=None), FastICA(random_state=0)
            ours, *others = (angle(ica.fit(X).mixing_, mixing) for ica in fits)
            ratios.append(ours / np.array(others))
        means = (f"{each:.2f}" for each in np.exp(np.log(ratios).mean(axis=0)))
        print_row(noise, *means, f"{100 * np.mean(np.array(ratios)[:, 0] > 2):.1f}")


def print_searches(n_mixtures):
    print_header("noise", "% of grid searches that find the number")
    for name in "independent", "correlated":
        outcomes = []
        for rng in map(np.random.default_rng, range(2 * n_mixtures)):
            count = rng.integers(2, 7)
            laws = rng.laplace, rng.uniform, rng.exponential
            S = np.transpose([laws[at % 3](size=10_000) for at in range(count)])
            X, mixing = mixture(S, 8, 0.05, rng)
            if name == "independent":
                X = with_noise(S, mixing, 0.05, np.eye(8), rng)
            search = GridSearchCV(CumulantICA(), {"n_components": range(1, 9)})
            outcomes.append(search.fit(X).best_params_["n_components"] == count)
        print_row(name, f"{100 * np.mean(outcomes):.0f}")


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


def print_angles(folder, n_mixtures):
    counts = "count too low / right / too high"
    print_header("rows, channels, sources, noise", *methods(1), counts)
    for n_rows, n_channels, n_sources, noise in CASES:
        name = f"{n_rows:,}, {n_channels}, {n_sources}, {noise}"
        sources = partial(draw_sources, n_rows, n_sources)
        print_case(name, sources, n_channels, noise, n_mixtures)
    if folder:
        print_real_cases(folder, n_mixtures)


if __name__ == "__main__":
    tables = ["angles", "choice", "searches", "errors"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mixtures", type=int, default=15)
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if "angles" in options.only:
        print_angles(options.data, options.mixtures)
    if "choice" in options.only and options.data:
        print_choice(options.data, 20 * options.mixtures)
    if "searches" in options.only:
        print_searches(options.mixtures)
    if "errors" in options.only:
        print_errors()
