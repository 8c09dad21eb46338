"""Features for classifying time series, beside catch22 and MiniRocket.

It needs ``pip install aeon pycatch22``, which also brings four data sets. Those hold
NumPy and pandas at older releases, so use an environment of its own.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pycatch22
from aeon import datasets
from aeon.transformations.collection.convolution_based import MiniRocket
from measure import print_header, print_machine, print_row, timed
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skcumulant import EpochCumulantTransformer, MultiscaleCumulantTransformer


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
    "`EpochCumulantTransformer()`": EpochCumulantTransformer(),
    "catch22": FunctionTransformer(catch22),
    "`MultiscaleCumulantTransformer()`": MultiscaleCumulantTransformer(),
    "MiniRocket": MiniRocket(random_state=0, n_jobs=-1),
}
MODELS = [
    make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 3, 10))),
    ExtraTreesClassifier(200, random_state=0),
]


def data_sets(folder):
    found = {
        "GunPoint": datasets.load_gunpoint(),
        "ArrowHead": datasets.load_arrow_head(),
        "ItalyPowerDemand": datasets.load_italy_power_demand(),
        "BasicMotions": datasets.load_basic_motions(),
    }
    if folder:
        bonn = np.load(folder / "bonn_eeg.npz")
        found["Bonn EEG"] = bonn["X"][:, None].astype(float), bonn["y"]
    return found


def accuracies(transformer, X, y):
    """Return per cent right for each model. No transformer here looks at the labels."""
    features = clone(transformer).fit_transform(X)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return [
        100 * cross_val_score(model, features, y, cv=folds).mean() for model in MODELS
    ]


def speeds(X):
    calls = [
        lambda each=each: clone(each).fit_transform(X) for each in FEATURES.values()
    ]
    _, (_, catch22_time, ours, rocket_time) = timed(*calls, rounds=1)
    return (
        f"{1000 * ours:.3g}",
        f"{catch22_time / ours:.0f}",
        f"{rocket_time / ours:.1f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    parser.add_argument("--ours", action="store_true", help="leave out the peers")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print_machine("numpy", "scikit-learn", "aeon", "pycatch22")
    sets = data_sets(options.data)
    print_header("% right: ridge / extra trees", *sets, "mean of the first four")
    for name, transformer in FEATURES.items():
        if "Multiscale" in name or not options.ours:
            scores = [accuracies(transformer, *each) for each in sets.values()]
            scores.append(np.mean(scores[:4], axis=0))
            print_row(name, *("{:.1f} / {:.1f}".format(*each) for each in scores))
    print_header("data", "our ms", "speed-up over catch22", "over MiniRocket")
    for name, (X, _) in sets.items():
        print_row(name, *speeds(X[:100] if X.shape[-1] > 1000 else X))
