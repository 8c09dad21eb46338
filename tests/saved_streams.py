"""Estimators in mid-stream. Run this file with a name, to save them under it."""

import pickle
import sys
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd

from skcumulant import (
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    MultiscaleCumulantTransformer,
    Polyspectrum,
    PolyspectrumTransformer,
    named_estimator,
)

FOLDER = Path(__file__).parent / "reference"


def estimators():
    return [
        CumulantEstimator(zero_mean=[0]),
        CumulantEstimator(3, variance="jackknife"),
        CumulantEstimator(entries=[(0, 0, 1, 1), (1, 1, 1, 0)], block_size=30),
        CumulantEstimator(entries="diagonal", nan_policy="omit"),
        ComplexCumulantEstimator(3),
        named_estimator("c4_cc").set_params(zero_mean=[0]),
        CumulantICA(algorithm="jade"),
        Polyspectrum(nperseg=8, block_size=4, channels=(0, 1, 1)),
        CumulantICA(),
        BlockCumulantTransformer(block_size=20, entries="all"),
        EpochCumulantTransformer((2,)),
    ]


def started(first, unfitted=None):
    """Fit each estimator to the first rows, and the first one with a background."""
    fitted = [estimator.fit(first) for estimator in unfitted or estimators()]
    fitted[0].fit(first, background=first / 2)
    return fitted


def cases():
    """Yield estimators, each with the arguments of a fit on 407 rows."""
    rng = np.random.default_rng(0)
    mixing = np.array([[1, 2, 0.5], [1, -1, 0], [0, 0.3, 1]])
    X = (rng.exponential(size=(407, 3)) - 1) @ mixing
    Z = (rng.exponential(size=(407, 3, 2)) - 1) @ [1, 1j] @ (mixing + 1j * mixing.T)
    gaps = np.where(rng.random(X.shape) < 0.1, np.nan, X + 1e6)
    counts, noise = rng.integers(0, 4, 407), rng.exponential(0.05, X.shape)
    real, listed = CumulantEstimator, [(0, 0, 1, 2), (2, 2, 2, 2), (1, 0, 0, 1)]
    omit, jackknife = {"nan_policy": "omit"}, {"variance": "jackknife"}
    yield real(zero_mean=True), {"X": X, "sample_weight": counts, "background": noise}
    yield (
        real(5, variance="gaussian", weights="counts"),
        {"X": X, "sample_weight": counts + 0.5},
    )
    yield real(1), {"X": X}
    yield real(2, variance="unbiased", uncorrelated=[(1, 2)]), {"X": X}
    yield real(**omit), {"X": gaps}
    yield real(3, nan_policy="propagate"), {"X": np.c_[X[:, :2], gaps[:, 0]]}
    yield real(entries="diagonal", **omit, **jackknife), {"X": gaps}
    yield real(entries="diagonal", block_size=23, **omit), {"X": gaps}
    yield real(entries=listed, **omit), {"X": gaps}
    yield real(entries=listed, **jackknife), {"X": X, "sample_weight": counts}
    yield real(block_size=23, **jackknife), {"X": X, "background": noise}
    yield real(block_size=23), {"X": X, "sample_weight": counts}
    yield real(block_size=350), {"X": X}
    yield ComplexCumulantEstimator(zero_mean=True), {"X": Z, "background": noise}
    yield ComplexCumulantEstimator(3, **jackknife), {"X": Z, "sample_weight": counts}
    yield ComplexCumulantEstimator(entries="diagonal", block_size=23), {"X": Z}
    yield ComplexCumulantEstimator(entries=listed, proper=True), {"X": Z}
    yield CumulantICA(), {"X": X}
    yield CumulantICA(2), {"X": X, "background": noise}
    yield CumulantICA(algorithm="jade"), {"X": X, "background": noise}
    yield CumulantICA(algorithm="jade"), {"X": Z}
    yield Polyspectrum(4, nperseg=8, block_size=4), {"X": X[:, :1]}
    yield Polyspectrum(4, nperseg=8, block_size=4, channels=(0, 1, 2, 2)), {"X": Z}
    yield Polyspectrum(3, nperseg=8, block_size=3, random_phase=True), {"X": Z[:, :1]}
    yield Polyspectrum(2, nperseg=16, channels=(0, 2)), {"X": X}
    yield BlockCumulantTransformer(block_size=9, window="trailing"), {"X": X}
    yield EpochCumulantTransformer(), {"X": np.stack([Z, Z.conj() ** 2, X, -Z], 2)}
    yield CumulantSummary(zero_mean=[0]), {"X": X, "background": noise}
    yield CumulantSummary(3, entries="all"), {"X": X, "sample_weight": counts}
    yield CumulantSummary(**omit), {"X": gaps}
    yield CumulantSummary(weights="importance"), {"X": X, "sample_weight": noise[:, 0]}
    yield CumulantICA(lags=2), {"X": X}
    yield Polyspectrum(nperseg=8, noverlap=4, detrend="linear"), {"X": X[:, 0]}
    yield Polyspectrum(2, nperseg=8, random_phase=False, **omit), {"X": gaps[:, :1]}
    yield LaggedCumulantEstimator(max_lag=2, **omit), {"X": gaps[:, 0]}
    yield LaggedCumulantEstimator(4, max_lag=1, channels=(0, 1, 2, 2)), {"X": X}
    grouped = {"X": np.c_[gaps, np.arange(407) % 2]}
    yield BlockCumulantTransformer(block_size=9, group_by=3, **omit), grouped
    yield (
        EpochCumulantTransformer(min_periods=5, **omit),
        {"X": np.dstack([gaps] * 3 + [X] * 3)},
    )
    yield CumulantSummary(group_by=3, **omit), grouped
    yield CumulantSummary(independent_rows=True), {"X": X[:, 0]}
    signed = {"X": X, "sample_weight": noise[:, 0] - 0.005}
    yield CumulantSummary(2, weights="importance"), signed
    yield CumulantSummary(2), {"X": X[..., None] + noise[:, None]}
    yield Polyspectrum(4, nperseg=4, block_size=2), {"X": X}
    yield (
        Polyspectrum(
            4, nperseg=8, block_size=4, entries="diagonal", random_phase=False
        ),
        {"X": X},
    )
    yield LaggedCumulantEstimator(2, max_lag=2), {"X": X}
    yield CumulantICA(noise="gaussian"), {"X": X}
    yield (
        CumulantICA(algorithm="jade", center="epoch"),
        {"X": np.dstack([X, X**2, noise])},
    )
    yield BlockCumulantTransformer(window="exponential", halflife=5), {"X": X}
    yield (
        MultiscaleCumulantTransformer(),
        {"X": np.tile(X, 6) + np.tile(noise, 6) ** np.arange(18)},
    )
    series = rng.exponential(size=(407, 2, 32))
    yield MultiscaleCumulantTransformer(depth=2), {"X": series[:, 0, :16]}
    yield MultiscaleCumulantTransformer(entries="pairs"), {"X": series[..., :8]}
    yield PolyspectrumTransformer(nperseg=4), {"X": series}
    yield PolyspectrumTransformer(3, nperseg=4), {"X": series[:, 0]}
    yield (
        EpochCumulantTransformer(modulus=True),
        {"X": series[:, 0] + 1j * series[:, 1]},
    )
    yield CumulantICA(2, reduction="cumulants"), {"X": X}
    timed = {"X": pd.DataFrame(X, pd.to_datetime(counts.cumsum(), unit="D"))}
    yield BlockCumulantTransformer(block_size="MS"), timed
    yield BlockCumulantTransformer(block_size="30D", window="trailing"), timed
    yield BlockCumulantTransformer(window="exponential", halflife="9D"), timed
    yield CumulantICA(2, noise="gaussian", lags=2), {"X": X.cumsum(axis=0) + noise}
    series = X + np.roll(X, 1, axis=0) + np.roll(X, 2, axis=0)
    yield real(), {"X": series}
    yield real(2, block_size=50), {"X": series}
    yield real(), {"X": X, "sample_weight": noise[:, 0]}
    yield CumulantSummary(), {"X": series, "sample_weight": counts}
    yield CumulantSummary(), {"X": X[X[:, 0].argsort()]}


def results_of(estimator, X):
    """Return the fitted attributes, and what a transformer makes of X."""
    found = {name: value for name, value in vars(estimator).items() if name[-1] == "_"}
    if hasattr(estimator, "transform"):
        found["transform"] = estimator.transform(X[:20])
    if hasattr(estimator, "score_samples"):
        found["score_samples"] = estimator.score_samples(X[:20])
    if isinstance(estimator, CumulantSummary):
        for name in "cumulant_", "variance_":
            found |= {f"{name}[{n}]": value for n, value in found.pop(name).items()}
        found["intervals"] = estimator.to_frame().select_dtypes("number").to_numpy()
    return found


def saved_case(estimator, arguments):
    """Return an estimator after 300 rows, the other rows, and the results of both."""
    first = {name: values[:300] for name, values in arguments.items()}
    rest = {name: values[300:] for name, values in arguments.items()}
    can_resume = hasattr(estimator, "partial_fit")
    (estimator.partial_fit if can_resume else estimator.fit)(**first)
    results = [results_of(estimator, rest["X"])]
    if can_resume:
        results.append(results_of(deepcopy(estimator).partial_fit(**rest), rest["X"]))
    return estimator, rest, results


if __name__ == "__main__":
    with (FOLDER / f"{sys.argv[1]}.pickle").open("xb") as file:
        pickle.dump([saved_case(*case) for case in cases()], file, protocol=4)
