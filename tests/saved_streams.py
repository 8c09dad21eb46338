"""Estimators in mid-stream. Run this file to save them in a new format's file."""

import pickle
from pathlib import Path

import numpy as np

from skcumulant import (
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    EpochCumulantTransformer,
    Polyspectrum,
    named_estimator,
)
from skcumulant._base import FORMAT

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


def started(first):
    """Fit each estimator to the first rows, and the first one with a background."""
    fitted = [estimator.fit(first) for estimator in estimators()]
    fitted[0].fit(first, background=first / 2)
    return fitted


if __name__ == "__main__":
    X = (np.random.default_rng(0).exponential(size=(300, 2)) - 1) @ [[1, 2], [1, -1]]
    with (FOLDER / f"format_{FORMAT}.pickle").open("xb") as file:
        pickle.dump((X[:200], X[200:], started(X[:200])), file, protocol=4)
