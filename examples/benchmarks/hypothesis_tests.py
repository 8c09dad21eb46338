"""The level, power and cost of the tests, beside distance correlation and energy.

The peers need ``pip install dcor``.
"""

import argparse
import time
import warnings

import dcor
import numpy as np
from measure import print_header, print_row
from scipy.signal import lfilter

from skcumulant import Polyspectrum, independence_test, two_sample_test

N_RESAMPLES = 199


def autoregressive(rng, shape, link=0.9):
    return lfilter([1], [1, -link], rng.normal(size=(shape[0] + 200, shape[1])), 0)[
        200:
    ]


def garch(rng, shape):
    X = rng.normal(size=(shape[0] + 200, shape[1]))
    variance = np.ones(shape[1])
    for row in X:
        row *= variance**0.5
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return X[200:]


#: For each law, its rows and whether those are independent.
NULLS = {
    "Gaussian": (lambda rng, shape: rng.normal(size=shape), 100, True),
    "exponential": (lambda rng, shape: rng.exponential(size=shape), 100, True),
    "Student t(3)": (lambda rng, shape: rng.standard_t(3, shape), 100, True),
    "Poisson(1)": (lambda rng, shape: rng.poisson(1, shape), 100, True),
    "AR(0.9)": (autoregressive, 2000, False),
    "GARCH(1, 1)": (garch, 2000, False),
}


def with_noise(n_columns, relation):
    def draw(rng):
        X = rng.normal(size=(100, n_columns))
        return X, relation(X)[:, None] + rng.normal(size=(100, 1))

    return draw


def turned(rng):
    first, second = rng.uniform(-1, 1, (2, 100, 1))
    return first + second, first - second


def changed(n_columns, change):
    def draw(rng):
        X, Y = rng.normal(size=(2, 100, n_columns))
        return X, change(Y, rng)

    return draw


DEPENDENT = {
    "y = 0.3 x² + noise": with_noise(1, lambda X: 0.3 * X[:, 0] ** 2),
    "y = 0.6 x₁ x₂ + noise, 3 columns": with_noise(
        3, lambda X: 0.6 * X[:, 0] * X[:, 1]
    ),
    "two uniform sources turned by 45°": turned,
    "y = 0.3 x + noise": with_noise(1, lambda X: 0.3 * X[:, 0]),
}
DIFFERENT = {
    "3 columns, scaled by 1.25": changed(3, lambda Y, rng: 1.25 * Y),
    "correlation 0 against 0.45": changed(
        2, lambda Y, rng: Y @ [[1, 0.45], [0, 0.893]]
    ),
    "2 columns, Gaussian against exponential": changed(
        2, lambda Y, rng: rng.exponential(size=Y.shape) - 1
    ),
    "3 columns, shifted by 0.25": changed(3, lambda Y, rng: Y + 0.25),
}
PEERS = {
    independence_test: dcor.independence.distance_covariance_test,
    two_sample_test: dcor.homogeneity.energy_test,
}


def per_cent(pvalues, level=0.05):
    return [f"{100 * each:.1f}" for each in np.mean(np.less_equal(pvalues, level), 0)]


def print_levels(n_samples):
    print_header(
        "% rejected",
        "independence",
        "any of its entries",
        "two samples",
        "any of its entries",
    )
    for name, (draw, n_rows, is_independent) in NULLS.items():
        pvalues = []
        for seed in range(n_samples):
            rng = np.random.default_rng(seed)
            X, Y = draw(rng, (n_rows, 2)), draw(rng, (n_rows, 2))
            options = {"independent_rows": is_independent, "random_state": seed}
            results = [test(X, Y, n_resamples=N_RESAMPLES, **options) for test in PEERS]
            pvalues.append(
                [
                    p
                    for each in results
                    for p in (each.pvalue, each.to_frame()["pvalue"].min())
                ]
            )
        print_row(f"{name}, {n_rows} rows", *per_cent(pvalues))


def print_power(test, cases, n_samples):
    print_header("% rejected", f"`{test.__name__}`", "peer")
    for name, draw in cases.items():
        pvalues = []
        for seed in range(n_samples):
            X, Y = draw(np.random.default_rng(seed))
            ours = test(
                X, Y, n_resamples=N_RESAMPLES, independent_rows=True, random_state=seed
            )
            peer = PEERS[test](X, Y, num_resamples=N_RESAMPLES, random_state=seed)
            pvalues.append([ours.pvalue, peer.pvalue])
        print_row(name, *per_cent(pvalues))


def print_cost(n_rows=20_000):
    """Time the peer on the rows that it can hold. Its time grows as their square."""
    X, noise = np.random.default_rng(0).normal(size=(2, n_rows, 3))
    start = time.perf_counter()
    independence_test(X, X + noise, n_resamples=N_RESAMPLES, independent_rows=True)
    ours = time.perf_counter() - start
    start = time.perf_counter()
    PEERS[independence_test](X[:4000], noise[:4000], num_resamples=N_RESAMPLES)
    peer = (time.perf_counter() - start) * (n_rows / 4000) ** 2
    print(
        f"\n{n_rows} rows of 3 + 3 columns: {ours:.2f} s, {peer / ours:.0f} times the "
        "peer's speed"
    )


def print_kurtosis_levels(n_cells=400_000, nperseg=64):
    print_header("segments", "overlap", "cells with p < 0.001, in thousandths")
    rng = np.random.default_rng(0)
    for n_segments in 30, 100, 1000:
        for noverlap in 0, 32, 48:
            n_times = noverlap + n_segments * (nperseg - noverlap)
            spectrum = Polyspectrum(
                4, nperseg=nperseg, noverlap=noverlap, entries="diagonal"
            )
            count = n_cells // (nperseg // 2) // (1 + n_segments // 300)
            pvalues = [
                spectrum.fit(rng.normal(size=(n_times, 50))).spectral_kurtosis_pvalue_
                for _ in range(count // 50)
            ]
            print_row(
                n_segments,
                noverlap / nperseg,
                f"{1000 * np.mean(np.less(pvalues, 1e-3)):.2f}",
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print_levels(2 * options.samples)
    print_power(independence_test, DEPENDENT, options.samples)
    print_power(two_sample_test, DIFFERENT, options.samples)
    print_cost()
    print_kurtosis_levels()
