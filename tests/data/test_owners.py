"""Containers are read as the libraries that own them mean them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pyarrow import parquet

from skcumulant import (
    AssumptionWarning,
    BlockCumulantTransformer,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    ICADisplay,
    LaggedCumulantEstimator,
    kstat,
)


@pytest.mark.parametrize(
    ("sizes", "recordings", "n_channels"),
    [
        ({"station": 5, "time": 365}, None, 5),
        ({"site": 5, "time": 365}, None, 5),
        ({"time": 400, "lat": 3, "lon": 2}, None, 6),
        ({"lon": 2, "time": 400, "level": 2, "lat": 2}, None, 8),
        ({"time": 300, "channel": 3, "subject": 4}, "subject", 3),
        ({"run": 4, "channel": 3, "time": 300}, "run", 3),
    ],
)
def test_time_is_the_time_in_an_array_and_its_dataset(
    sizes, recordings, n_channels, rng
):
    array = xr.DataArray(rng.laplace(size=[*sizes.values()]), dims=[*sizes], name="v")
    leading = [recordings] if recordings else []
    values = array.transpose(*leading, ..., "time").values
    values = values.reshape(-1, n_channels, sizes["time"])
    bare = values if recordings else values[0].T
    for X in array, array.to_dataset():
        lagged = LaggedCumulantEstimator(2, max_lag=1)
        assert_allclose(lagged.fit(X).cumulant_, lagged.fit(bare).cumulant_)
        expected = np.hstack(values).var(axis=1, ddof=1)
        assert_allclose(CumulantSummary(2).fit(X).cumulant_[2], expected)
        ica = CumulantICA().fit(X)
        assert ica.n_features_in_ == n_channels
        xr.testing.assert_allclose(ica.remove(X, []), X)
    features = EpochCumulantTransformer().fit_transform
    assert_allclose(features(array).ravel(), features(array.to_dataset()).ravel())
    assert_allclose(np.sort(features(array), None), np.sort(features(values), None))


@pytest.mark.parametrize(
    ("dims", "reading"),
    [(("a", "b", "time"), "recordings"), (("time", "a", "b"), "channels")],
)
def test_names_that_leave_it_open(dims, reading, rng):
    array = xr.DataArray(rng.laplace(size=(3, 2, 500)), dims=["a", "b", "time"])
    array = array.transpose(*dims)
    for X in array, array.to_dataset(name="v"):
        with pytest.warns(AssumptionWarning, match=f"It is read as {reading}"):
            n_channels = CumulantSummary().fit(X).n_features_in_
        assert n_channels == (2 if reading == "recordings" else 6)


@pytest.fixture
def frame(rng):
    days = pd.date_range("2020", periods=900, name="day", tz="Europe/Berlin")
    return pd.DataFrame(rng.laplace(size=(900, 3)), days, list("abc"))


def test_parquet_files_of_indexed_frames(frame, tmp_path):
    frame.to_parquet(tmp_path / "x")
    table = parquet.read_table(tmp_path / "x")
    ica = CumulantICA().fit(table)
    cleaned = ica.remove(table, [0])
    assert cleaned.column_names == table.column_names
    pd.testing.assert_frame_equal(
        cleaned.to_pandas(), ica.remove(frame, [0]), check_freq=False
    )
    blocks = BlockCumulantTransformer(block_size="30D")
    assert_allclose(blocks.fit_transform(table), blocks.fit_transform(frame))


def test_a_column_of_arrow_that_was_replaced(frame):
    table = pa.Table.from_pandas(frame.assign(a=pd.array(range(900), "Int64")))
    table = table.set_column(0, "a", pa.array(frame.a.to_numpy()))
    assert_allclose(kstat(table, axis=0), frame.var())


def test_a_numeric_index_of_arrow_is_told_of(frame):
    with pytest.warns(UserWarning, match="'a' was the index"):
        fitted = CumulantEstimator(2).fit(pa.Table.from_pandas(frame.set_index("a")))
    assert list(fitted.feature_names_in_) == ["b", "c"]
    picked = frame.reset_index(drop=True).query("a > 0")
    assert CumulantEstimator(2).fit(pa.Table.from_pandas(picked)).n_features_in_ == 3


def test_names_in_a_plot_of_components_stay_text(frame):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    frame = frame.rename(columns={"a": "US$ % of A$"})
    display = ICADisplay.from_estimator(CumulantICA().fit(frame), frame)
    display.figure_.canvas.draw()
    labels = display.axes_[-1, 1].get_xticklabels()
    assert labels[0].get_text() == "US$ % of A$"
    pyplot.close(display.figure_)


def test_zarr_with_chunks_of_unequal_size(frame):
    zarr = pytest.importorskip("zarr", "3.2", "Those came with Zarr 3.2")
    with zarr.config.set({"array.rectilinear_chunks": True}):
        stored = zarr.create_array({}, data=frame.values, chunks=[[100, 800], [3]])
        assert_allclose(CumulantEstimator(2).fit(stored).cumulant_, frame.cov())


@pytest.mark.parametrize("weeks", [1, 2])
def test_weeks_without_a_weekday(weeks, frame):
    offset = pd.offsets.Week(weeks)
    frame = frame.tz_localize(None)
    windows = BlockCumulantTransformer((1,), block_size=offset).fit(frame)
    assert_allclose(windows.transform_blocks(frame), frame.resample(offset).mean())
    found = windows.set_params(window="trailing").fit_transform(frame)
    assert_allclose(found, frame.rolling(pd.Timedelta(weeks=weeks)).mean())
