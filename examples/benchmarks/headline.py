"""The call that users type, beside the NumPy that they would write instead."""

import subprocess
import sys
from itertools import combinations, combinations_with_replacement
from math import comb

import numpy as np
from measure import print_header, print_machine, print_row, timed
from numpy.testing import assert_allclose
from peak import bare_loop

from skcumulant import CumulantEstimator

rng = np.random.default_rng(0)


def in_numpy(X, chunk=2048):
    """Return each distinct fourth cumulant of zero-mean data, and its variance.

    Both hold to first order in 1 / m. The variance is that of one row's influence.
    """
    m, p = X.shape
    sums = np.zeros((3, p * p, p * p))
    for start in range(0, m, chunk):
        rows = X[start : start + chunk]
        Z = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
        squares = Z * Z
        sums[0] += Z.T @ Z
        sums[1] += squares.T @ Z
        sums[2] += squares.T @ squares
    # The means of abcd, with the first 0, 2 or all 4 slots squared.
    fourth, sixth, eighth = sums.reshape(3, p, p, p, p) / m
    second = X.T @ X / m
    slots = np.array([*combinations_with_replacement(range(p), 4)]).T

    def at(tensor, which):
        return tensor[tuple(slots[list(which)])]

    pairs = [*combinations(range(4), 2)]
    rest = dict(zip(pairs, pairs[::-1], strict=True))
    whole = range(4)
    pairings = sum(at(second, s) * at(second, rest[s]) for s in pairs[:3])
    variance = at(eighth, whole) - (at(fourth, whole) - 2 * pairings) ** 2
    for s in pairs:
        others = sum(at(second, rest[t]) * at(fourth, s + t) for t in pairs)
        variance += at(second, rest[s]) * (others - 2 * at(sixth, s + rest[s]))
    return at(fourth, whole) - pairings, variance / m


def fit(X, **settings):
    estimator = CumulantEstimator(order=4, zero_mean=True, **settings)
    return lambda: estimator.fit(X)


def beside_peak(call, multiply_adds, n_runs=3):
    """Return the GFlop/s of both yardsticks, and the call's share of the faster."""
    side = 2000
    square = rng.normal(size=(side, side))
    runs = []
    for _ in range(n_runs):
        # A shared machine's speed drifts, so the yardsticks take turns with the call.
        results, times = timed(call, lambda: square @ square, bare_loop())
        time, of_product, of_loop = times
        rates = side**3 / of_product, results[-1] / of_loop
        runs.append(
            [*np.multiply(2e-9, rates), 100 * multiply_adds / time / max(rates)]
        )
    return [f"{min(each):.0f} to {max(each):.0f}" for each in np.transpose(runs)]


def count_distinct_sums(n_columns):
    """Count the products of four factors, each 1, a column or its square."""
    factors = [(), *((at,) * power for at in range(n_columns) for power in (1, 2))]
    products = combinations_with_replacement(factors, 4)
    return len({tuple(sorted(sum(each, ()))) for each in products})


def headline(shape):
    X = rng.exponential(size=shape)
    # Our variance takes moments about the sample's mean, and NumPy's about zero.
    X -= X.mean(axis=0)
    (ours, theirs), (time, peer) = timed(fit(X), lambda: in_numpy(X), rounds=2)
    frame = ours.to_frame()
    assert_allclose(frame.variance, theirs[1], rtol=100 / len(X))
    assert (np.abs(frame.cumulant - theirs[0]) < 0.1 * frame.standard_error).all()
    multiply_adds = shape[0] * count_distinct_sums(shape[1])
    print_row(
        f"{shape[0]:.0e} × {shape[1]}",
        f"{peer:.2f}",
        f"{peer / time:.1f}",
        *beside_peak(fit(X), multiply_adds),
    )


def value_alone(shape):
    X = rng.exponential(size=shape) - 1
    multiply_adds = shape[0] * comb(shape[1] + 3, 4)
    print_row(
        f"{shape[0]:.0e} × {shape[1]}",
        *beside_peak(fit(X, variance=None), multiply_adds),
    )


def defaults(shape):
    X = rng.exponential(size=shape) - 1
    call = fit(X)

    # A declared mean is always checked, so neither of these declares one.
    _, (checked, bare) = timed(
        lambda: CumulantEstimator().fit(X),
        lambda: CumulantEstimator(independent_rows=True).fit(X),
        rounds=4,
    )
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            _, (default, every) = timed(call, fit(X, n_jobs=-1))
        finally:
            busy.kill()
    print_row(
        f"{shape[0]:.0e} × {shape[1]}",
        f"{checked / bare:.2f}",
        f"{default / every:.2f}",
    )


if __name__ == "__main__":
    print_machine("numpy")
    shapes = [(10**6, 8), (10**5, 16), (30_000, 32)]
    yardstick = "dgemm, GFlop/s", "bare loop, GFlop/s", "% of the faster"
    print_header("rows × columns", "NumPy, s", "speed-up", *yardstick)
    for shape in shapes:
        headline(shape)
    print_header("variance=None", *yardstick)
    for shape in (10**5, 32), (30_000, 64):
        value_alone(shape)
    print_header(
        "rows × columns",
        "time with checks over without",
        "beside a busy process, default over n_jobs=-1",
    )
    for shape in shapes:
        defaults(shape)
