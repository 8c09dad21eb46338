"""How far the error bars of k4 can be trusted. Each column is one trial."""

import numpy as np
from measure import print_header, print_row
from scipy import signal

from skcumulant import CumulantEstimator

rng = np.random.default_rng(0)
LAWS = {"Gaussian": (rng.normal, 0), "exponential": (rng.exponential, 6)}
SIZES = (100, 1000, 10_000)

print_header("coverage of ± 1.96 standard errors", *(f"m = {m}" for m in SIZES))
for name, (draw, truth) in LAWS.items():
    fits = [
        CumulantEstimator(entries="diagonal").fit(draw(size=(m, 4000))) for m in SIZES
    ]
    covered = [
        np.abs(fit.cumulant_ - truth) < 1.96 * fit.variance_**0.5 for fit in fits
    ]
    print_row(name, *(f"{is_covered.mean():.0%}" for is_covered in covered))

X = signal.lfilter([1], [1, -0.9], rng.normal(size=(20_200, 2000)), axis=0)[200:]
print_header("AR(1) signal", "stated / true variance", "bias in standard errors")
for name, settings in {
    '`"plugin"`': {},
    '`"jackknife"`': {"variance": "jackknife"},
    '`"jackknife"`, `block_size=1000`': {"variance": "jackknife", "block_size": 1000},
}.items():
    fit = CumulantEstimator(entries="diagonal", **settings).fit(X)
    scatter = fit.cumulant_.var()
    bias = fit.cumulant_.mean() / scatter**0.5
    print_row(name, f"{fit.variance_.mean() / scatter:.2f}", f"{bias:.2f}")
