"""Features for classifying time series, beside catch22 and MiniRocket.

It needs ``pip install aeon pycatch22``. Those hold NumPy and pandas at older releases,
so use an environment of its own.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pycatch22
from aeon.transformations.collection.convolution_based import MiniRocket
from measure import print_header, print_machine, print_row
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcumulant import MultiscaleCumulantTransformer


def catch22(X):
    """Return its 22 features, with the mean and the deviation, of each channel."""
    features = [
        [
            pycatch22.catch22_all(series.tolist(), catch24=True)["values"]
            for series in epoch
        ]
        for epoch in X
    ]
    return np.nan_to_num(np.reshape(features, (len(X), -1)))


FEATURES = {
    "catch22": FunctionTransformer(catch22),
    "`depth=1`": MultiscaleCumulantTransformer(),
    "`depth=2`": MultiscaleCumulantTransformer(depth=2),
    "MiniRocket": MiniRocket(random_state=0),
}
MODEL = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 3, 10)))


def from_tsv(training_file):
    """Read one set of the archive. Gaps are bridged, and short cases end in zeros."""
    test_file = str(training_file).replace("_TRAIN.tsv", "_TEST.tsv")
    parts = [
        pd.read_csv(file, sep="\t", header=None) for file in (training_file, test_file)
    ]
    table = pd.concat(parts)
    X = table.iloc[:, 1:].interpolate(axis=1, limit_area="inside").fillna(0)
    return X.to_numpy(), table[0].to_numpy(), len(parts[0])


def archive(folder):
    """Yield the name, cases, labels and split of each set, in the order of names."""
    files = [*folder.glob("*.npz"), *folder.rglob("*_TRAIN.tsv")]
    for file in sorted(files, key=lambda file: file.name):
        if file.suffix == ".tsv":
            X, y, n_train = from_tsv(file)
        else:
            arrays = np.load(file)
            X, y, n_train = arrays["X"], arrays["y"], int(arrays["n_train"])
        split = np.arange(n_train), np.arange(n_train, len(X))
        yield file.stem.removesuffix("_TRAIN"), X[:, None], y, split


def judged(transformer, X, y, split):
    """Return the per cent of test cases that are right, and the transform's seconds."""
    train, test = split
    fitted = clone(transformer).fit(X[train])
    # Any compilation is not timed.
    fitted.transform(X[:2])
    start = time.perf_counter()
    features = fitted.transform(X)
    seconds = time.perf_counter() - start
    model = clone(MODEL).fit(features[train], y[train])
    return 100 * model.score(features[test], y[test]), seconds


def print_means(name, results):
    print_row(name, *(f"{each:.1f}" for each in np.mean(results, axis=0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, help="a folder of the UCR archive's sets")
    parser.add_argument("--bonn", type=Path, help="the file bonn_eeg.npz")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine("numpy", "scikit-learn", "aeon", "pycatch22")
    print_header("% right", *FEATURES)
    results = []
    for name, *problem in archive(options.archive):
        results.append([judged(each, *problem) for each in FEATURES.values()])
        print_means(name, np.array(results)[-1:, :, 0])
    scores, seconds = np.moveaxis(results, -1, 0)
    print_means("the 1st, 3rd, 5th, ... set", scores[::2])
    print_means("the other sets", scores[1::2])
    print_means("all sets", scores)
    if options.bonn:
        bonn = np.load(options.bonn)
        X, y = bonn["X"][:, None].astype(float), bonn["y"]
        folds = StratifiedKFold(5, shuffle=True, random_state=0).split(X, y)
        scores = [
            [judged(each, X, y, fold)[0] for each in FEATURES.values()]
            for fold in folds
        ]
        print_means("Bonn EEG, 5 folds", scores)
    print_header("", *FEATURES)
    print_means(
        "speed over MiniRocket's", [seconds.sum(axis=0)[-1] / seconds.sum(axis=0)]
    )
