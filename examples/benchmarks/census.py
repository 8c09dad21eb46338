"""The warnings that real tables and series get at the default settings.

The data is all that scikit-learn, statsmodels and matplotlib ship.
"""

import argparse
import re
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.datasets
from matplotlib.cbook import get_sample_data
from measure import print_header, print_row
from sklearn import datasets

import skcumulant as sk

SERIES = [
    "co2",
    "copper",
    "danish_data",
    "elnino",
    "interest_inflation",
    "longley",
    "macrodata",
    "nile",
    "sunspots",
]
TABLES = [
    "anes96",
    "cancer",
    "ccard",
    "committee",
    "cpunish",
    "engel",
    "fair",
    "grunfeld",
    "heart",
    "modechoice",
    "randhie",
    "scotland",
    "spector",
    "stackloss",
    "star98",
    "statecrime",
    "strikes",
]
# Wider tables give their first columns, so that the census takes a minute.
MOST_COLUMNS = 12


def numbers(frame):
    frame = pd.DataFrame(frame).select_dtypes("number").iloc[:, :MOST_COLUMNS]
    # Years and quarters are labels of the rows.
    measured = frame.loc[
        :, ~frame.columns.astype(str).str.fullmatch("(?i)year|quarter")
    ]
    return measured.dropna().to_numpy(float)


def from_statsmodels(names):
    return {
        name: numbers(getattr(statsmodels.datasets, name).load_pandas().data)
        for name in names
    }


def tables():
    names = ["breast_cancer", "diabetes", "digits", "iris", "linnerud", "wine"]
    found = {name: numbers(getattr(datasets, f"load_{name}")().data) for name in names}
    return found | from_statsmodels(TABLES)


def series():
    path = partial(get_sample_data, asfileobj=False)
    return from_statsmodels(SERIES) | {
        "eeg": np.fromfile(path("eeg.dat")).reshape(-1, 4),
        "membrane": np.fromfile(path("membrane.dat"), np.float32)[:, None],
        "goog": np.diff(np.log(get_sample_data("goog.npz")["price_data"]["close"]))[
            :, None
        ],
        "stocks": numbers(
            np.log(
                pd.read_csv(path("Stocks.csv"), comment="#", index_col=0).dropna()
            ).diff()
        ),
    }


def public_recordings(folder):
    sounds = np.load(folder / "cocktail.npz")["X"]
    return {
        "sounds": sounds,
        "eeg32": np.load(folder / "eeg32.npy"),
        "foetal": np.loadtxt(folder / "foetal_ecg.dat")[:, 1:],
        "bonn": np.load(folder / "bonn_eeg.npz")["X"][::100].T,
        "motions": np.hstack(np.load(folder / "basicmotions.npz")["X_train"]).T,
    }


CALLS = {
    "CumulantEstimator": sk.CumulantEstimator().fit,
    "CumulantSummary": lambda X: sk.CumulantSummary().fit(X).to_frame(),
    "gaussianity_test": lambda X: sk.gaussianity_test(X[:, :MOST_COLUMNS]),
    "CumulantICA": sk.CumulantICA().fit,
}
IN_TIME = {
    "BlockCumulantTransformer": sk.BlockCumulantTransformer().fit_transform,
    "Polyspectrum": sk.Polyspectrum().fit,
    "LaggedCumulantEstimator": sk.LaggedCumulantEstimator().fit,
    **{
        kind.__name__: lambda X, kind=kind: kind().fit_transform(X.T)
        for kind in (
            sk.MultiscaleCumulantTransformer,
            sk.EpochCumulantTransformer,
            sk.PolyspectrumTransformer,
        )
    },
}


def messages(call, X):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            call(X)
        except ValueError as error:
            return [f"Refused: {error}"]
    return [str(each.message) for each in caught]


def census(title, data, calls):
    print_header(f"{len(data)} {title}", "times", "it begins")
    for name, call in calls.items():
        said = [each for X in data.values() for each in messages(call, X)]
        kinds = Counter(re.sub(r"\d[\d., ]*", "N ", each)[:45] for each in said)
        for start, count in kinds.items():
            print_row(f"`{name}`", count, start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of public recordings")
    options = parser.parse_args()
    census("tables", tables(), CALLS)
    census("series", series(), CALLS | IN_TIME)
    if options.data:
        census("recordings", public_recordings(options.data), CALLS | IN_TIME)
