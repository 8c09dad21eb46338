import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from exact import B
from scipy import stats
from signals import any_rows

from skcumulant import CumulantEstimator, kstat, named_estimator

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "reference/table1.json").read_text()
)
DATA = pd.DataFrame(
    {k: np.dot(v, [1, 1j]) if k in "ab" else v for k, v in REFERENCE["data"].items()}
)


@pytest.mark.parametrize("name", REFERENCE["table"])
def test_table_one(name):
    case = REFERENCE["table"][name]
    fitted = named_estimator(name).fit(DATA[case["columns"]])
    expected = complex(*np.atleast_1d(case["cumulant"]))
    assert fitted.cumulant_[0] == pytest.approx(expected, rel=1e-12)
    assert fitted.variance_[0] == pytest.approx(case["variance"], rel=1e-12)


@pytest.mark.parametrize("is_listed", [False, True])
@pytest.mark.parametrize("case", REFERENCE["methods"])
def test_methods(case, is_listed):
    estimator = CumulantEstimator(
        len(case["entry"]),
        entries=[case["entry"]] if is_listed else "all",
        **{name: case[name] for name in ("zero_mean", "uncorrelated", "method")},
    )
    entry = estimator.fit(DATA[case["columns"]]).to_frame().loc[tuple(case["entry"])]
    assert entry.cumulant == pytest.approx(case["cumulant"], rel=1e-12)
    assert entry.variance == pytest.approx(case["variance"], rel=1e-12)


def test_published_k_statistics(data_folder):
    published = json.loads((data_folder / "kstat_published.json").read_text())
    assert len(published["cases"]) == 38
    for case in published["cases"]:
        X = np.array(published["datasets"][case["data"]])
        entry = np.repeat(np.arange(len(case["powers"])), case["powers"])
        estimator = CumulantEstimator(len(entry), entries=[entry], variance=None)
        (value,) = estimator.fit(X.reshape(len(X), -1)).cumulant_
        assert value == pytest.approx(case["recomputed"], rel=1e-11)
        assert value == pytest.approx(float(case["published"]), rel=1e-7)


@any_rows
def test_certified_values_of_nist(data_folder):
    # These two lose that much already when their text is read as float64.
    tolerances = {"NumAcc3": 4e-10, "NumAcc4": 6e-9}
    sets = json.loads((data_folder / "nist/certified.json").read_text())
    assert len(sets) == 9
    for name, case in sets.items():
        X = np.loadtxt(data_folder / "nist" / case["file"], skiprows=case["skiprows"])
        fitted = CumulantEstimator(2).fit(X[:, None])
        assert fitted.n_samples_seen_ == case["n"]
        assert fitted.mean_[0] == pytest.approx(float(case["mean"]), rel=1e-14)
        deviation = np.sqrt(fitted.cumulant_.item())
        assert deviation == pytest.approx(
            float(case["sd"]), rel=tolerances.get(name, 1e-13)
        )


@pytest.mark.parametrize("offset", [0, 1e9, -1e15])
@pytest.mark.parametrize(("order", "expected"), [(2, 10), (3, 37.5), (4, 105)])
def test_an_offset_costs_no_digits(order, expected, offset):
    X = np.column_stack([B, B]) + offset
    for entries in ("all", "diagonal", [(0, 1, 1, 0)[:order]]):
        fitted = CumulantEstimator(order, entries=entries).fit(X)
        np.testing.assert_allclose(fitted.cumulant_, expected, rtol=1e-13)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_with_an_offset_we_give_what_scipy_gives_without(order, rng):
    x = rng.poisson(3, 500)
    assert kstat(x + 1e9, order) == pytest.approx(stats.kstat(x, order), rel=1e-9)
