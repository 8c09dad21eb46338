"""Durations mean what they mean in pandas, in any zone and for any kind of index."""

import numpy as np
import pandas as pd
import pytest
from frames import pl
from numpy.testing import assert_allclose

from skcumulant import AssumptionWarning, BlockCumulantTransformer

RULES = ["7h", "1500ms", "D", "3D", "W", "2W-WED", "MS", "2MS", "2ME", "QE", "B", "3B"]
OFFSETS = [pd.offsets.Day(2), pd.offsets.MonthBegin(3), pd.Timedelta(hours=36)]


def block_sizes(X, rule, **options):
    blocks = BlockCumulantTransformer((1,), block_size=rule, **options).fit(X)
    return [len(rows) for rows in blocks.block_rows(X)]


def resampled_sizes(X, rule):
    sizes = X.resample(rule).size()
    return sizes[sizes > 0].tolist()


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("rule", [*RULES, *OFFSETS, "SMS", "YE"], ids=str)
def test_each_series_gets_the_bins_of_resample(rng, rule, zone):
    longest = 600 if rule == "1500ms" else 400 * 86_400
    series = []
    for label in range(5):
        seconds = rng.integers(0, 4e7) + np.sort(rng.integers(0, longest, 300))
        index = pd.to_datetime(1.6e9 + seconds, unit="s", utc=True).as_unit("s")
        series.append(pd.DataFrame({"x": 0.0, "id": label}, index.tz_convert(zone)))
    expected = [
        size
        for each in series
        for size in resampled_sizes(each.set_axis(each.index.as_unit("ns")), rule)
    ]
    assert block_sizes(pd.concat(series), rule, group_by="id") == expected


@pytest.mark.filterwarnings("error:.* is deprecated and will be removed:FutureWarning")
@pytest.mark.filterwarnings("ignore:Resampling with a PeriodIndex")
@pytest.mark.parametrize("rule", ["M", "2M", "2W", "Q", "Y", "5D"])
def test_periods_get_the_bins_of_resample(rule):
    X = pd.DataFrame({"x": 0.0}, pd.period_range("2021-02-11", periods=500, freq="D"))
    assert block_sizes(X, rule) == resampled_sizes(X, rule)


@pytest.mark.parametrize("rule", ["7h", "2D"])
def test_durations_as_an_index_get_the_bins_of_resample(rule):
    X = pd.DataFrame({"x": 0.0}, pd.timedelta_range("5h", periods=200, freq="50min"))
    assert block_sizes(X, rule) == resampled_sizes(X, rule)


@pytest.mark.parametrize("size", ["D", "3D", pd.offsets.Day(2), pd.offsets.Hour(9)])
def test_trailing_windows_take_what_rolling_takes(rng, size):
    X = pd.DataFrame(rng.normal(size=99), pd.date_range("2020", periods=99, freq="4h"))
    windows = BlockCumulantTransformer((2,), block_size=size, window="trailing")
    assert_allclose(windows.fit_transform(X), X.rolling(size).var())


@pytest.mark.parametrize("name", ["block_size", "halflife"])
def test_months_are_no_milliseconds(name):
    X = pd.DataFrame(np.arange(99.0), pd.date_range("2020", periods=99))
    window = "trailing" if name == "block_size" else "exponential"
    with pytest.raises(ValueError, match="Only blocks take calendar months"):
        BlockCumulantTransformer(window=window, **{name: "3MS"}).fit(X)


@pytest.mark.parametrize(
    "options",
    [
        {"block_size": "3m"},
        {"block_size": "3m", "window": "trailing"},
        {"halflife": "3m", "window": "exponential"},
    ],
)
def test_a_duration_that_gives_no_result_is_named(rng, options):
    X = pd.DataFrame(rng.normal(size=99), pd.date_range("2020", periods=99))
    with pytest.warns(AssumptionWarning, match="too short.*'m' means minutes"):
        BlockCumulantTransformer(**options).fit_transform(X)


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Santiago", "2023-09-03"),
        ("Africa/Cairo", "2023-04-28"),
        ("America/Havana", "2023-03-12"),
        ("America/Havana", "2023-11-05"),
    ],
)
@pytest.mark.parametrize(("rule", "every"), [("D", "1d"), ("W", "1w")])
@pytest.mark.parametrize(("first", "count"), [(8, 400), (-300, 290), (-300, 700)])
def test_clocks_that_change_at_midnight(zone, day, rule, every, first, count):
    hours = pd.to_timedelta(first + np.arange(count), unit="h")
    index = (pd.Timestamp(day, tz="UTC") + hours).tz_convert(zone)
    days = pl.Series(index.tz_localize(None).to_numpy()).dt.truncate(every)
    X = pd.DataFrame({"x": 0.0}, index)
    assert block_sizes(X, rule) == days.rle().struct.unnest()["len"].to_list()
    assert sum(block_sizes(X, "6h")) == count


@pytest.mark.parametrize("window", ["trailing", "block", "exponential"])
def test_nanoseconds_over_five_centuries(rng, window):
    index = pd.date_range("1700", "2200", freq="YS", unit="s")
    X = pd.DataFrame(rng.normal(size=len(index)), index)
    size = {"halflife" if window == "exponential" else "block_size": "90000h"}
    windows = BlockCumulantTransformer((2,), window=window, **size)
    expected = windows.fit_transform(X)
    assert_allclose(windows.fit_transform(X.set_axis(index.as_unit("ns"))), expected)
