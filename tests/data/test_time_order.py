"""Indexes that show the rows to be out of the order of time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skcumulant import (
    BlockCumulantTransformer,
    LaggedCumulantEstimator,
    Polyspectrum,
)

DAYS = pd.date_range("2020", periods=203)
INDEXES = {
    "dates": DAYS,
    "zoned": DAYS.tz_localize("UTC"),
    "periods": DAYS.to_period(),
    "durations": DAYS - DAYS[0],
    "date objects": pd.Index(DAYS.date),
    "text": DAYS.strftime("%Y-%m-%d"),
    "arrow": pd.Index(DAYS.date, dtype=pd.ArrowDtype(pa.date32())),
}
CALLS = [
    BlockCumulantTransformer(block_size=9, window="trailing").fit_transform,
    BlockCumulantTransformer(window="exponential", halflife=9).fit_transform,
    LaggedCumulantEstimator(max_lag=2, channels=(0, 0, 1)).fit,
    LaggedCumulantEstimator(2, max_lag=2, channels=(0, 1)).fit,
    Polyspectrum(nperseg=8, channels=(0, 0, 0)).fit,
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("index", INDEXES)
def test_dates_from_the_newest_to_the_oldest(index, call, skewed):
    X = pd.DataFrame(skewed, INDEXES[index])
    expected = call(X)
    if isinstance(expected, np.ndarray):
        for rows in np.r_[202:-1:-1], np.r_[99:-1:-1, 202:99:-1], np.r_[150:203, :150]:
            assert_array_equal(call(X.iloc[rows]), expected[rows])
    else:
        expected = expected.cumulant_
        assert_allclose(call(X[::-1]).cumulant_, expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"block_size": "9D", "window": "trailing"},
        {"block_size": "MS"},
        {"halflife": "9D", "window": "exponential"},
        {"block_size": 9, "window": "trailing"},
    ],
)
def test_durations_and_a_column_of_times_run_backwards_too(settings, skewed):
    X = pd.DataFrame(skewed, DAYS.rename("day"), list("abc"))
    expected = BlockCumulantTransformer(**settings).fit_transform(X)[::-1]
    for table, on in [
        (X[::-1], None),
        (X[::-1].reset_index(), "day"),
        (pa.Table.from_pandas(X[::-1]), None),
        (X[::-1].rename_axis("time").to_xarray(), None),
    ]:
        found = BlockCumulantTransformer(on=on, **settings).fit_transform(table)
        assert_allclose(found, expected)


@pytest.mark.parametrize("index", INDEXES)
def test_a_shuffle_is_seen_in_every_kind_of_date(index, skewed):
    X = pd.DataFrame(skewed, INDEXES[index]).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="look shuffled"):
        BlockCumulantTransformer(block_size=9).fit_transform(X)


def test_a_series_and_an_xarray(skewed):
    series = pd.Series(skewed[:, 0], DAYS[::-1])
    for X in (series, xr.DataArray(series)):
        found = LaggedCumulantEstimator(max_lag=2).fit(X)
        expected = LaggedCumulantEstimator(max_lag=2).fit(skewed[::-1, 0])
        assert_allclose(found.cumulant_, expected.cumulant_)
        with pytest.raises(ValueError, match="cannot continue"):
            found.partial_fit(X)


def test_the_direction_is_no_fault_where_it_does_no_harm(skewed):
    X = pd.DataFrame(skewed[:, :1], DAYS[::-1])
    blocks = BlockCumulantTransformer(block_size=9).fit_transform(X)
    assert np.isfinite(blocks).all()
    LaggedCumulantEstimator(2, max_lag=2).fit(X)
    Polyspectrum(2, nperseg=8).fit(X)
    CALLS[0](X.reset_index(drop=True)[::-1])


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_one_group_that_runs_backwards(is_interleaved, skewed):
    times = np.r_[DAYS[:50], DAYS[:50][::-1], DAYS[:50]]
    X = pd.DataFrame({"x": skewed[:150, 0], "id": np.arange(150) // 50}, times)
    X = X.iloc[np.arange(150).reshape(3, 50).T.ravel()] if is_interleaved else X
    transformer = BlockCumulantTransformer(
        block_size=9, window="trailing", group_by="id"
    )
    for table in (X, X.set_index("id", append=True).swaplevel()):
        transformer.set_output(transform="pandas")
        found = transformer.fit_transform(table).assign(id=X.id.to_numpy())
        for label in range(3):
            own = found[found.id == label].sort_index()
            alone = X[X.id == label].sort_index()
            assert_allclose(own.iloc[:, :-1], transformer.fit_transform(alone))
