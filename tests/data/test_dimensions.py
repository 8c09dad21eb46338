"""The names of xarray's dimensions mean the same to every class."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcumulant import (
    BlockCumulantTransformer,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
)

xr = pytest.importorskip("xarray")


@pytest.fixture
def posterior(rng):
    draws = rng.laplace(size=(4, 500, 4))
    return xr.Dataset(
        {
            "mu": (("chain", "draw"), draws[..., 0]),
            "path": (("chain", "draw", "time"), draws[..., 1:]),
        },
        {"chain": range(4), "draw": range(500), "time": [10, 20, 30]},
    )


def forms(posterior):
    stacked = posterior.stack(sample=("chain", "draw"))
    picked = stacked.isel(sample=np.arange(2000)[::-1])
    return [posterior, stacked, picked, picked.reset_index("sample")]


@pytest.mark.parametrize("name", [["mu", "path"], ["path"], "path", "mu"], ids=str)
def test_the_draws_are_the_rows(posterior, name):
    columns = [posterior[each].values.reshape(2000, -1) for each in np.atleast_1d(name)]
    expected = np.hstack(columns).var(axis=0, ddof=1)
    for X in forms(posterior):
        assert_allclose(CumulantSummary(2).fit(X[name]).cumulant_[2], expected)
        if len(expected) > 1 or X is posterior:
            found = CumulantEstimator(2, entries="diagonal").fit(X[name])
            assert_allclose(found.cumulant_, expected)


def test_remove_keeps_the_container(posterior):
    for X in [*forms(posterior), *(each["path"] for each in forms(posterior))]:
        ica = CumulantICA().fit(X)
        xr.testing.assert_allclose(ica.remove(X, []), X)
        cleaned = ica.remove(X, [0])
        assert_allclose(ica.transform(cleaned)[:, 0], 0, atol=1e-9)


def test_remove_keeps_a_tree(posterior):
    if not hasattr(xr, "DataTree"):
        pytest.skip("This xarray has no trees.")
    tree = xr.DataTree.from_dict({"posterior": posterior, "prior": posterior})
    ica = CumulantICA().fit(tree)
    cleaned = ica.remove(tree, [0])
    xr.testing.assert_allclose(
        cleaned["posterior"].to_dataset(), ica.remove(posterior, [0])
    )
    xr.testing.assert_identical(tree["posterior"].to_dataset(), posterior)
    xr.testing.assert_identical(cleaned["prior"].to_dataset(), posterior)


def test_durations_find_the_times_in_any_layout(rng):
    index = pd.date_range("2020", periods=90, name="time")
    frame = pd.DataFrame(rng.normal(size=(90, 2)), index, ["a", "b"])
    dataset = frame.to_xarray()
    blocks = BlockCumulantTransformer(block_size="MS")
    expected = blocks.fit_transform(frame)
    for X in (dataset, dataset.to_array("channel"), dataset.to_array("channel").T):
        assert_allclose(blocks.fit_transform(X), expected)
