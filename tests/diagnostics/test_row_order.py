"""Indexes that show the rows to be out of the order of time."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

from skcumulant import (
    AssumptionWarning,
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
    X = pd.DataFrame(skewed, INDEXES[index][::-1])
    with pytest.warns(
        AssumptionWarning, match=r"newest to the oldest.*sort_index"
    ) as caught:
        call(X)
    assert len(caught) == 1
    call(X.sort_index())


@pytest.mark.parametrize("index", INDEXES)
def test_a_shuffle_is_seen_in_every_kind_of_date(index, skewed):
    X = pd.DataFrame(skewed, INDEXES[index]).sample(frac=1, random_state=0)
    with pytest.warns(AssumptionWarning, match="look shuffled"):
        BlockCumulantTransformer(block_size=9).fit_transform(X)


def test_a_series_and_an_xarray(skewed):
    series = pd.Series(skewed[:, 0], DAYS[::-1])
    for X in (series, xr.DataArray(series)):
        with pytest.warns(AssumptionWarning, match="lag has the wrong sign"):
            LaggedCumulantEstimator(max_lag=2).fit(X)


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
        with pytest.warns(AssumptionWarning, match="in 1 of its 3 groups"):
            transformer.fit_transform(table)
        transformer.fit_transform(table.sort_index())
