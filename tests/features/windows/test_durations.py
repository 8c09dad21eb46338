"""Windows that are measured in time, against pandas."""

import datetime
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from frames import pl
from numpy.testing import assert_allclose, assert_array_equal

from skcumulant import AssumptionWarning
from skcumulant import BlockCumulantTransformer as Windows
from skcumulant._native import available_targets


@pytest.fixture(params=[None, "Europe/Berlin"])
def frame(request, rng):
    """Irregular times with ties and a long gap, and some missing values."""
    hours = rng.choice([0, 1, 7, 24, 30], 1500)
    hours[700] = 5000
    times = pd.Timestamp("2020-01-01 05:00", tz=request.param) + pd.to_timedelta(
        hours.cumsum(), "h"
    )
    values = np.where(
        rng.random((1500, 2)) < 0.1, np.nan, rng.exponential(size=(1500, 2))
    )
    return pd.DataFrame(values, times.rename("time"), ["a", "b"])


def shapes(windows):
    return np.hstack([windows.var(), windows.skew(), windows.kurt()])


@pytest.mark.parametrize("target", available_targets())
@pytest.mark.parametrize("min_periods", [None, 12])
def test_trailing_windows(min_periods, target, frame, monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    expected = shapes(frame.rolling("9D", min_periods=min_periods))
    for size in (
        "9D",
        pd.Timedelta(days=9),
        datetime.timedelta(9),
        np.timedelta64(216, "h"),
    ):
        windows = Windows(
            block_size=size,
            window="trailing",
            standardize=True,
            nan_policy="omit",
            min_periods=min_periods,
        )
        assert_allclose(windows.fit_transform(frame), expected, 1e-6, 1e-6)


@pytest.mark.parametrize("rule", ["10D", "MS", "QE", "W", "100h"])
def test_blocks(rule, frame):
    bins = frame.resample(rule)
    expected = bins.var()[bins.size() > 0]
    windows = Windows((2,), block_size=rule, nan_policy="omit").fit(frame)
    assert_allclose(windows.transform_blocks(frame), expected)
    assert_allclose(windows.transform(frame), bins.transform("var"))
    assert [len(rows) for rows in windows.block_rows(frame)] == [
        n for n in bins.size() if n
    ]


def test_exponential_windows(frame):
    windows = Windows((1, 2), window="exponential", halflife="5D", nan_policy="omit")
    found = windows.fit_transform(frame)
    assert_allclose(found[:, :2], frame.ewm(halflife="5D", times=frame.index).mean())
    a = frame.a.dropna()
    weights = 0.5 ** ((a.index[-1] - a.index) / pd.Timedelta("5D"))
    assert_allclose(found[-1, 2], np.cov(a, aweights=weights))


@pytest.mark.parametrize(
    "settings",
    [
        {"block_size": "MS"},
        {"block_size": "30D", "window": "trailing"},
        {"halflife": "9D", "window": "exponential"},
    ],
)
@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_groups_columns_and_polars(settings, entries, frame, rng):
    windows = Windows(entries=entries, nan_policy="omit", **settings)
    labels = rng.integers(3, size=len(frame))
    expected = np.empty_like(windows.fit_transform(frame))
    for label in range(3):
        expected[labels == label] = windows.transform(frame[labels == label])
    table = frame.assign(g=labels)
    windows.set_params(group_by="g")
    assert_allclose(
        windows.fit_transform(table.set_index("g", append=True)), expected, 1e-7, 1e-9
    )
    for X in table.reset_index(), pl.from_pandas(table.reset_index()):
        fitted = pickle.loads(pickle.dumps(windows.set_params(on="time").fit(X)))
        assert_allclose(fitted.transform(X), expected, 1e-7, 1e-9)
        assert fitted.get_feature_names_out()[0] == "c2(a)"


def test_what_is_refused(frame):
    frame = frame.dropna()
    for windows, X, message in [
        (Windows(block_size="9D"), pd.concat([frame, frame]), "apart with group_by"),
        (Windows(block_size="9D"), frame.to_numpy(), "index of times"),
        (Windows(block_size="9D"), dd.from_pandas(frame, 2), "Dask"),
        (Windows(block_size="9D", on="a"), frame, "column of dates"),
        (Windows(block_size="MS", window="trailing"), frame, "Only blocks"),
        (Windows(block_size="90"), frame, "no unit"),
        (Windows(block_size=np.timedelta64(-3, "D")), frame, "positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            windows.fit_transform(X)
    with pytest.warns(AssumptionWarning, match="longer block_size"):
        Windows(block_size="1us").fit_transform(frame[~frame.index.duplicated()])


def test_calendar_dates_in_polars():
    days = [datetime.date(2020, 1, 1) + datetime.timedelta(n) for n in range(60)]
    X = pl.DataFrame({"day": days, "x": np.arange(60.0)})
    found = Windows((1,), block_size="MS", on="day").fit(X).transform_blocks(X)
    assert_array_equal(found, [[15], [45]])
