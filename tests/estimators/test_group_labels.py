"""Groups behave as pandas' do, whatever their labels and gaps."""

from datetime import UTC, datetime

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from frames import pl
from numpy.testing import assert_allclose
from signals import any_outliers

from skcumulant import BlockCumulantTransformer, CumulantSummary

SIZES = ["small", "medium", "large"]


@pytest.fixture
def frame(rng):
    values = rng.exponential(size=(300, 2))
    return pd.DataFrame(values, columns=["a", "b"]).assign(g=np.arange(300) % 3)


@pytest.mark.parametrize("n_present", [0, 3])
@any_outliers
def test_a_short_column_spoils_only_itself(frame, n_present):
    frame.loc[frame.index[frame.g == 1][n_present:], "b"] = np.nan
    fitted = CumulantSummary(group_by="g", nan_policy="omit").fit(frame)
    found = fitted.to_frame()["kurtosis"].unstack()
    expected = frame.groupby("g").apply(pd.DataFrame.kurt, include_groups=False)
    assert_allclose(found, expected)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_lazy_xarray(frame, method):
    lazy = xr.DataArray(
        da.from_array(frame.to_numpy(), (70, 3)), {"c": list(frame)}, ["row", "c"]
    )
    fitted = getattr(CumulantSummary(2, group_by="g"), method)(lazy)
    assert_allclose(fitted.cumulant_[2], frame.groupby("g").var())


def test_labels_keep_their_order_and_type(frame):
    def groups(table):
        return CumulantSummary(1, group_by="g").fit(table).groups_.tolist()

    ordered = pd.Categorical.from_codes(frame.g, SIZES, ordered=True)
    assert groups(frame.assign(g=ordered)) == SIZES
    columns = pl.DataFrame({"a": frame.a.to_numpy()})
    assert (
        groups(columns.with_columns(g=pl.Series(SIZES * 100, dtype=pl.Enum(SIZES))))
        == SIZES
    )
    large = [2**63 + at for at in range(3)]
    assert groups(frame.assign(g=np.array(large * 100, np.uint64))) == large
    days = [datetime(2020, 1, day, tzinfo=UTC) for day in (1, 2, 3)]
    zoned = pl.Series(days * 100).dt.convert_time_zone("Asia/Tokyo")
    found = groups(columns.with_columns(g=zoned))
    assert found == days
    assert str(found[0].tz) == "Asia/Tokyo"
    assert groups(frame.assign(g=frame.g.to_numpy().astype(">i4"))) == [0, 1, 2]


def test_an_integer_is_a_position_and_says_so(frame):
    table = frame[["g", "a"]].set_axis([1, 0], axis=1)
    with pytest.warns(UserWarning, match="position"):
        assert len(CumulantSummary(1, group_by=0).fit(table).groups_) == 3


def test_rows_without_a_label_or_weight_are_omitted(frame):
    frame["g"] = frame.g.where(frame.index % 7 > 0)
    weights = np.where(frame.index % 5 > 0, 1, np.nan)
    fitted = CumulantSummary(2, group_by="g", nan_policy="omit")
    fitted.fit(frame, sample_weight=weights)
    assert_allclose(fitted.cumulant_[2], frame[weights == 1].groupby("g").var())
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        CumulantSummary(group_by="g").fit(frame)
    features = BlockCumulantTransformer(
        (2,), block_size=9, window="trailing", group_by="g", nan_policy="omit"
    )
    expected = frame.groupby("g").rolling(9).var().droplevel(0).reindex(frame.index)
    assert_allclose(features.fit_transform(frame), expected)


def test_the_memory_of_all_groups_counts(rng):
    X = np.c_[rng.normal(size=(20_000, 5)), np.arange(20_000) % 500]
    with pytest.raises(ValueError, match="500 groups"):
        CumulantSummary(entries="all", group_by=5, max_memory=12).fit(X)


def test_a_date_is_one_group_in_any_type(rng):
    pa = pytest.importorskip("pyarrow")
    days = np.datetime64("2024-01-01") + np.arange(200) % 2
    x = rng.normal(size=200)
    pieces = [
        pl.DataFrame({"day": days, "x": x}),
        pa.table({"day": days, "x": x}),
        pd.DataFrame({"day": days.astype("M8[s]"), "x": x}),
        pl.DataFrame({"day": days.astype("M8[ns]"), "x": x}),
    ]
    summary = CumulantSummary(2, group_by="day")
    for piece in pieces:
        summary.partial_fit(piece)
    assert list(summary.n_samples_seen_) == [400, 400]
