"""``window="auto"``: blocks for lasting states, and no look ahead for any other y."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import BlockCumulantTransformer as Blocks

ROWS = np.arange(2000)


def test_the_next_value_of_noise_cannot_be_predicted(rng):
    x = rng.normal(size=6001)
    steps = Blocks((1, 2, 3, 4), block_size=5), StandardScaler(), LogisticRegression()
    scores = cross_val_score(
        make_pipeline(*steps),
        x[:-1, None],
        x[1:] > 0,
        cv=TimeSeriesSplit(),
        scoring="roc_auc",
    )
    assert scores.mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("y", "window"),
    [
        (None, "block"),
        (ROWS // 50 % 2, "block"),
        (np.array(["rest", "task", "end"])[(ROWS > 900) + (ROWS > 1997) * 1], "block"),
        (np.where(ROWS % 400 == 7, np.nan, ROWS // 400), "block"),
        (ROWS // 49 % 2, "trailing"),
        (ROWS % 500 == 250, "trailing"),
        (np.sin(ROWS / 300), "trailing"),
        (np.c_[ROWS // 500, ROWS % 2], "trailing"),
    ],
)
def test_the_target_decides(y, window, rng):
    X = pd.DataFrame(rng.normal(size=2000), pd.date_range("2020", periods=2000))
    for size in 100, "100D":
        fitted = Blocks(block_size=size).fit(X, y)
        assert fitted.window_ == window
        expected = Blocks(block_size=size, window=window).fit(X, y)
        assert_array_equal(fitted.transform(X)[99:], expected.transform(X)[99:])
        assert_array_equal(fitted.transform_blocks(X), expected.transform_blocks(X))


def test_a_label_for_each_series_lasts(rng):
    X = pd.DataFrame({"x": rng.normal(size=2000), "id": ROWS % 100})
    blocks = Blocks(block_size=100, group_by="id")
    assert blocks.fit(X, X.id % 2).window_ == "block"
    assert blocks.fit(X, ROWS // 200 % 2).window_ == "trailing"


@pytest.mark.parametrize(
    "settings", [{}, {"standardize": True}, {"entries": "all", "zero_mean": True}]
)
def test_the_first_rows_are_finite_and_hold_no_later_one(settings, rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    blocks = Blocks((1, 2, 3, 4), block_size=20, **settings)
    found = blocks.fit_transform(X, y)
    assert np.isfinite(found).all()
    for stop in 1, 2, 3, 4, 19, 30:
        changed = np.vstack([X[:stop], rng.normal(size=(60 - stop, 2))])
        assert_allclose(blocks.fit_transform(changed, y)[:stop], found[:stop])
    assert_allclose(blocks.transform(da.from_array(X, (7, 2))), found)
