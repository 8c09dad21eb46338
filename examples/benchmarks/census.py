"""The warnings on real tables and series, and whether their advice makes them go away.

The data is all that scikit-learn, statsmodels and matplotlib ship.
"""

import re
import warnings
from collections import Counter
from functools import partial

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


CALLS = {
    "CumulantEstimator": lambda X, **given: sk.CumulantEstimator(**given).fit(X),
    "CumulantSummary": lambda X, **given: sk.CumulantSummary(**given).fit(X).to_frame(),
    "gaussianity_test": sk.gaussianity_test,
    "CumulantICA": lambda X, **given: sk.CumulantICA(**given).fit(X),
    "BlockCumulantTransformer": lambda X, **given: sk.BlockCumulantTransformer(
        **given
    ).fit_transform(X),
}
IN_TIME = {
    "Polyspectrum": lambda X, **given: sk.Polyspectrum(**given).fit(X),
    "LaggedCumulantEstimator": lambda X, **given: sk.LaggedCumulantEstimator(
        **given
    ).fit(X),
    "MultiscaleCumulantTransformer": lambda X: (
        sk.MultiscaleCumulantTransformer().fit_transform(X.T)
    ),
    "EpochCumulantTransformer": lambda X: sk.EpochCumulantTransformer().fit_transform(
        X.T
    ),
}


def messages(call, X, settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            call(X, **settings)
        except ValueError as error:
            return [f"Refused: {error}"]
    return [str(each.message) for each in caught]


def follow(message, X, settings, *, is_series):
    """Return the data and settings after doing what a message says, or None."""
    if "independent_rows=True" in message and not is_series:
        return X, settings | {"independent_rows": True}
    if "variance='jackknife'" in message:
        return X, settings | {"variance": "jackknife"}
    if "detrend='linear'" in message:
        return X, settings | {"detrend": "linear"}
    if re.search(
        "remove slow drifts|remove the trend|differences of the samples", message
    ):
        return np.diff(X, axis=0), settings
    if "are constant" in message and "Drop them" in message:
        return X[:, X.std(axis=0) > 0], settings
    if "min_periods" in message:
        return X, settings | {"min_periods": 4}
    if "Lower max_lag" in message:
        return X, settings | {"max_lag": len(X) // 4}
    if found := re.search(r"[Ss]et (nperseg|n_components)=(\d+)", message):
        return X, settings | {found[1]: int(found[2])}
    return None


def remaining(call, X, *, is_series):
    """Return the messages at the defaults, and those left after their advice."""
    settings = {}
    first = messages(call, X, settings)
    left = first
    for _ in range(4):
        steps = [follow(each, X, settings, is_series=is_series) for each in left]
        if not any(steps):
            break
        X, settings = next(filter(None, steps))
        left = messages(call, X, settings)
    return first, left


def census(title, data, calls, *, is_series):
    print_header(f"{len(data)} {title}", "warn or refuse", "still, after the advice")
    unsolved = Counter()
    for name, call in calls.items():
        found = [remaining(call, X, is_series=is_series) for X in data.values()]
        print_row(
            f"`{name}`", *(sum(map(bool, each)) for each in zip(*found, strict=True))
        )
        unsolved.update(
            f"{name}: {re.sub(r'[0-9]+', 'N', each)[:90]}"
            for _, left in found
            for each in left
        )
    for message, count in unsolved.items():
        print(f"{count} × {message}")


if __name__ == "__main__":
    census(
        "tables",
        tables(),
        {name: call for name, call in CALLS.items() if "Block" not in name},
        is_series=False,
    )
    census("series", series(), CALLS | IN_TIME, is_series=True)
    rng = np.random.default_rng(0)
    of_order = [
        "independent_rows" in " ".join(messages(call, rng.permutation(X), {}))
        for X in tables().values()
        for call in (CALLS["CumulantEstimator"], CALLS["CumulantSummary"])
        for _ in range(10)
    ]
    print(
        f"\nShuffled tables: {sum(of_order)} of {len(of_order)} fits warn of the rows' "
        "order."
    )
