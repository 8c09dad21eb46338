import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from signals import chain, messages
from sklearn.base import clone

from skcumulant import CumulantDisplay, CumulantSummary


@pytest.fixture
def frame(rng):
    labels = rng.permutation(np.repeat(["b", "a", "c", "tiny"], [300, 200, 20, 2]))
    values = rng.exponential(size=(len(labels), 2)) + np.array([0, 1e6])
    return pd.DataFrame({"x": values[:, 0], "g": labels, "y": values[:, 1]})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"entries": "all"},
        {"nan_policy": "omit"},
        {"independent_rows": True},
        {"weights": "importance"},
        {"zero_mean": ["x"]},
    ],
)
def test_each_group_equals_a_fit_on_it_alone(settings, frame, rng):
    frame["x"] -= 1
    if "nan_policy" in settings:
        frame.loc[::13, "x"] = np.nan
    weights = rng.uniform(1, 2, len(frame)) if "weights" in settings else None
    found = CumulantSummary(group_by="g", **settings).fit(frame, sample_weight=weights)
    assert list(found.groups_) == ["a", "b", "c", "tiny"]
    table = found.to_frame()
    for at, label in enumerate("abc"):
        rows = (frame.g == label).to_numpy()
        alone = CumulantSummary(**settings).fit(
            frame.loc[rows, ["x", "y"]],
            sample_weight=weights if weights is None else weights[rows],
        )
        for order in alone.cumulant_:
            assert_allclose(found.cumulant_[order][at], alone.cumulant_[order], 1e-6)
            assert_allclose(found.variance_[order][at], alone.variance_[order], 1e-6)
        assert_allclose(found.effective_size_[at], alone.effective_size_, 1e-6)
        assert_allclose(table.loc[label], alone.to_frame(), 1e-5)
        assert_allclose(
            found.estimate("skewness").low[at], alone.estimate("skewness").low, 1e-5
        )
    if "weights" not in settings:
        assert np.isnan(found.cumulant_[4][3]).all()
        assert table.loc["tiny"].kurtosis_high.isna().all()


def test_streams_shards_dask_and_other_frames(frame):
    whole = CumulantSummary(group_by="g").fit(frame)
    first = clone(whole).fit(frame[:100])
    for found in (
        first.merge(clone(whole).fit(frame[100:])),
        pickle.loads(pickle.dumps(first)).partial_fit(frame[100:]),
        clone(whole).fit(dd.from_pandas(frame, npartitions=4)),
        clone(whole).fit(pl.from_pandas(frame)),
        clone(whole).fit(frame.set_index("g")),
    ):
        assert list(found.groups_) == list(whole.groups_)
        assert_allclose(found.n_samples_seen_, [200, 300, 20, 2])
        assert_allclose(found.cumulant_[4], whole.cumulant_[4], 1e-6)
    with pytest.raises(ValueError, match="mid-stream: group_by"):
        first.set_params(group_by=None).partial_fit(frame)


def test_several_keys_functions_and_the_display(frame):
    frame = frame[frame.g < "c"].assign(h=lambda each: each.index % 2)
    found = CumulantSummary(group_by=["g", "h"]).fit(frame)
    expected = frame.groupby(["g", "h"]).var()
    assert list(found.groups_) == list(expected.index)
    assert_allclose(found.to_frame().variance, expected.stack())
    assert found.to_frame().index.names == ["g", "h", "column"]
    ratio = found.estimate(lambda k: k[2][0] / k[2][1])
    assert_allclose(ratio.value, expected.x / expected.y)
    assert_allclose(ratio.covariance, np.diag(ratio.standard_error**2))
    labels = CumulantDisplay.from_estimator(found).ax_.get_yticklabels()
    assert labels[1].get_text() == "a, 0, y"


def test_one_warning_names_the_slow_groups(rng):
    x = np.r_[rng.normal(size=5000), chain(rng, (5000, 1), 0.999)[:, 0]]
    frame = pd.DataFrame({"x": x, "g": np.repeat(["quick", "slow"], 5000)})
    found = messages(CumulantSummary(group_by="g").fit, frame)
    assert found.count("resemble each other") == 1
    assert "x in slow" in found
    assert "quick" not in found
