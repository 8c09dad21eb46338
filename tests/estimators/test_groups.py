import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from frames import pl
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from seeds import seeded
from signals import any_outliers, chain, messages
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
@any_outliers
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


def assert_as_if_alone(frame, rtol, **settings):
    found = CumulantSummary(group_by="g", **settings).fit(frame)
    for at, label in enumerate(found.groups_):
        rows = frame[frame.g == label].drop(columns="g")
        alone = CumulantSummary(**settings).partial_fit(rows)
        assert (found.n_samples_seen_[at] == alone.n_samples_seen_).all()
        for order, values in getattr(alone, "cumulant_", {}).items():
            scale = (rows - rows.mean()).abs().pow(order).mean().to_numpy()
            error = np.abs(found.cumulant_[order][at] - values)
            assert (error <= rtol * (scale + np.abs(values))).all()
            variances = found.variance_[order][at], alone.variance_[order]
            assert_allclose(*variances, rtol=100 * rtol, atol=1e-20)


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_any_groups_are_cut_into_runs_as_if_alone(seed, is_sorted, has_gaps, is_dealt):
    rng = seeded(seed)
    labels = np.arange(4).repeat(rng.choice([1, 6, 13, 32, 33, 300], 4))
    frame = pd.DataFrame(rng.exponential(size=(len(labels), 3))).add_prefix("x")
    frame["g"] = labels if is_sorted else rng.permutation(labels)
    if has_gaps:
        frame = frame.mask(rng.random(frame.shape) < [0, 0.1, 0.5, 0.05])
    assert_as_if_alone(
        frame,
        1e-10,
        n_runs=int(rng.choice([4, 32])),
        nan_policy="omit" if has_gaps else "raise",
        independent_rows=is_dealt,
    )


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@pytest.mark.parametrize(
    "settings", [{}, {"nan_policy": "omit"}, {"independent_rows": True}]
)
def test_long_groups_that_reach_over_slabs_and_threads(settings, rng):
    frame = pd.DataFrame(rng.exponential(size=(140_000, 8))).add_prefix("x")
    if "nan_policy" in settings:
        frame = frame.mask(rng.random(frame.shape) < 0.1)
    frame["g"] = rng.choice(3, len(frame), p=[0.9, 0.09, 0.01])
    assert_as_if_alone(frame, 1e-10, n_jobs=2, **settings)


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@pytest.mark.parametrize("n_rows", [64, 2000, 20_000])
def test_interleaved_groups_lose_no_digits_to_their_first_rows(n_rows, rng):
    z = rng.normal(size=n_rows)
    time = np.arange(n_rows)
    columns = {
        "outliers": np.where(time < 2, 1e8, z),
        "step": z + 1e6 * (time > 20),
        "trend": z + time**2,
        "offset": z + 1e3,
        "constant": 0.125,
    }
    assert_as_if_alone(
        pd.DataFrame(columns | {"g": time % 2}), 1e-10, order=8, n_runs=4
    )


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(("value", "fault"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_a_bad_value_is_named_by_its_row_of_x(value, fault, is_sorted, frame):
    frame = frame.sort_values("g", ignore_index=True) if is_sorted else frame
    frame.loc[123, "y"] = value
    with pytest.raises(ValueError, match=f"'y' of X contains .*{fault}.*row 123"):
        CumulantSummary(group_by="g").fit(frame)


def test_later_labels_find_their_places_and_the_caller_owns_groups(frame):
    found = CumulantSummary(group_by="g").fit(frame[frame.g > "a"])
    found.groups_[:] = "spoilt"
    assert list(found.partial_fit(frame[frame.g == "b"]).groups_) == ["b", "c", "tiny"]
    found.partial_fit(frame[frame.g == "a"])
    assert list(found.groups_) == ["a", "b", "c", "tiny"]
    assert list(found.n_samples_seen_) == [200, 600, 20, 2]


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


@any_outliers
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
    x = np.r_[
        rng.normal(size=5000), np.linspace(0, 30, 5000) + chain(rng, (5000, 1))[:, 0]
    ]
    frame = pd.DataFrame({"x": x, "g": np.repeat(["quick", "slow"], 5000)})
    found = messages(CumulantSummary(group_by="g").fit, frame)
    assert found.count("outlasts") == 1
    assert "x in slow" in found
    assert "quick" not in found


def kinds_of_warning(estimator, X, **weights):
    """Return what a fit and its table warn of, without the names and figures."""
    told = messages(lambda: estimator.fit(X, **weights).to_frame())
    signs = "zero_mean", "One stretch", "constant", "outlasts"
    return {sign for sign in signs if sign in told}


@pytest.mark.parametrize("entries", ["diagonal", "all"])
@pytest.mark.parametrize("faulty", [0, 1])
@pytest.mark.parametrize("fault", ["offset", "crash", "constant", "walk"])
def test_a_group_gets_the_warnings_of_a_fit_on_it(fault, faulty, entries, rng):
    labels = np.repeat([0, 1], [1000, 3000])
    X, weights = rng.normal(size=(4000, 2)), np.ones(4000)
    rows = np.flatnonzero(labels == faulty)
    if fault == "offset":
        X[rows] += 5
    elif fault == "crash":
        X[rows[500], 0] = 40
    elif fault == "constant":
        X[rows, 1] = 0
    else:
        X[rows] = (X[rows] + 0.5).cumsum(axis=0)
    settings = {"entries": entries, "zero_mean": fault == "offset"}
    alone = kinds_of_warning(
        CumulantSummary(**settings), X[rows], sample_weight=weights[rows]
    )
    grouped = CumulantSummary(group_by=2, **settings)
    assert alone
    assert kinds_of_warning(grouped, np.c_[X, labels], sample_weight=weights) == alone
