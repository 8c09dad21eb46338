"""Exponential windows."""

from itertools import combinations_with_replacement, product

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcumulant import BlockCumulantTransformer
from skcumulant._native import available_targets


def fading(halflife, orders=(2, 3, 4), **settings):
    return BlockCumulantTransformer(
        orders, window="exponential", halflife=halflife, **settings
    )


def cumulant(points, chances, entry):
    """Return a joint cumulant of a discrete law, by its textbook formula."""
    centred = points - chances @ points

    def moment(*slots):
        return chances @ centred[:, [entry[slot] for slot in slots]].prod(axis=1)

    if len(entry) == 1:
        return chances @ points[:, entry[0]]
    if len(entry) < 4:
        return moment(*range(len(entry)))
    pairings = [(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)]
    pairs = sum(moment(a, b) * moment(c, d) for a, b, c, d in pairings)
    return moment(0, 1, 2, 3) - pairs


@pytest.mark.parametrize("halflife", [0.7, 3, 1000])
@pytest.mark.parametrize("entries", ["diagonal", "all"])
@pytest.mark.parametrize("gap", [None, 2])
def test_the_mean_over_all_samples_is_the_cumulant(halflife, entries, gap):
    points = np.array([[0.0, 1], [1, -2], [5, 3]])
    chances = np.array([0.5, 0.3, 0.2])
    samples = np.array(list(product(range(3), repeat=5)))
    rows = points[samples]
    if gap:
        rows = np.insert(rows, gap, np.nan, axis=1)
    labels = np.arange(len(rows)).repeat(rows.shape[1])
    transformer = fading(
        halflife, (1, 2, 3, 4), entries=entries, group_by=2, nan_policy="omit"
    )
    features = transformer.fit_transform(np.c_[rows.reshape(-1, 2), labels])
    features = features.reshape(len(rows), rows.shape[1], -1)
    expected = [
        cumulant(points, chances, entry)
        for order in (1, 2, 3, 4)
        for entry in combinations_with_replacement(range(2), order)
        if entries == "all" or len(set(entry)) == 1
    ]
    for row in (-2, -1):
        assert_allclose(
            chances[samples].prod(axis=1) @ features[:, row], expected, 1e-9
        )
    assert np.isnan(features[:, -3, -1]).all()


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("min_periods", [None, 300])
def test_order_two_equals_pandas(share, min_periods, rng):
    values = rng.exponential(size=(3000, 2))
    values[rng.random(values.shape) < share] = np.nan
    X = pd.DataFrame(values, columns=["a", "b"]).assign(id=rng.integers(3, size=3000))
    transformer = fading(
        7.5, (1, 2), group_by="id", nan_policy="omit", min_periods=min_periods
    )
    ewm = X.groupby("id").ewm(halflife=7.5, min_periods=min_periods or 0)
    expected = pd.concat([ewm.mean(), ewm.var()], axis=1).droplevel(0).sort_index()
    assert_allclose(
        transformer.fit_transform(X), expected[["a", "b"]].iloc[:, [0, 2, 1, 3]], 1e-9
    )


def test_cross_cumulants_equal_pandas_and_can_be_standardised(skewed):
    frame = pd.DataFrame(skewed)
    covariance = frame[0].ewm(halflife=9).cov(frame[1])
    entries = [(0, 0), (0, 1), (1, 1), (0, 0, 1)]
    plain = fading(9, entries=entries).fit_transform(skewed)
    assert_allclose(plain[:, 1], covariance, 1e-9)
    skewed[0, 2] = np.nan
    for policy in ("omit", "propagate"):
        scaled = fading(9, entries=entries, standardize=True, nan_policy=policy)
        expected = plain[:, 3] / plain[:, 0] / np.sqrt(plain[:, 2])
        assert_allclose(scaled.fit_transform(skewed)[:, 3], expected, 1e-9)


@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_an_outlier_or_an_offset_leaves_no_trace(entries, rng):
    # On this grid, adding 1e9 rounds nothing.
    X = np.round(rng.exponential(size=(3000, 2)) * 2**20) / 2**20
    transformer = fading(10, entries=entries)
    clean = transformer.fit_transform(X)
    assert_allclose(transformer.transform(X + 1e9), clean, 1e-11, 1e-12)
    for rows in (slice(100, 101), slice(100, None), slice(100)):
        faulty = X.copy()
        faulty[rows] += 1e9
        assert_allclose(
            transformer.transform(faulty)[2000:], clean[2000:], 1e-11, 1e-12
        )


@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_a_long_gap_holds_the_last_value_and_is_then_forgotten(entries, rng):
    X = rng.exponential(size=(5000, 2))
    X[100:4000] = np.nan
    transformer = fading(2, entries=entries, nan_policy="omit", standardize=True)
    features = transformer.fit_transform(X)
    assert_allclose(features[3999], features[99])
    assert_allclose(features[4000:], transformer.transform(X[4000:]), 1e-9)


def test_silence_gives_finite_features(rng):
    X = np.r_[rng.normal(size=100), np.zeros(20_000)][:, None]
    assert np.isfinite(fading(5, standardize=True).fit_transform(X)[3:]).all()


@pytest.mark.parametrize("unit", [1e-120, 1e-200])
def test_a_unit_too_small_to_standardise_is_refused(unit, skewed):
    transformer = fading(5, (3, 4), standardize=True).fit(skewed)
    assert_allclose(
        transformer.transform(1e-60 * skewed), transformer.transform(skewed)
    )
    with pytest.raises(ValueError, match=r"underflow.*Rescale"):
        transformer.transform(unit * skewed)


@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_dask_and_batches_carry_the_state(entries, rng):
    X = rng.exponential(size=(60_000, 2))
    X[50_000, 1] = np.nan
    transformer = fading(3000, entries=entries, nan_policy="omit")
    expected = transformer.fit_transform(X)
    lazy = transformer.transform(da.from_array(X, ((7000, 0, 3, 52_997), 2)))
    assert_allclose(lazy.compute(), expected, 1e-8, 1e-11)
    frame = pd.DataFrame(X[:900]).rename(columns=str).assign(id=np.arange(900) // 200)
    transformer.set_params(group_by="id").fit(frame)
    found = transformer.transform(dd.from_pandas(frame, 9))
    assert_allclose(found, transformer.transform(frame), 1e-8, 1e-11)


def test_no_window_sees_its_future_and_nan_ends_with_its_group(skewed):
    transformer = fading(4, nan_policy="propagate", group_by=3)
    X = np.c_[skewed, np.arange(203) // 100]
    whole = transformer.fit_transform(X)
    assert_array_equal(transformer.transform(X[:50]), whole[:50])
    X[50, 0] = np.nan
    whole[50:100, ::3] = np.nan
    assert_array_equal(transformer.transform(X), whole)


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        (fading(None), "halflife must be a positive number"),
        (fading(-1), "halflife must be a positive number"),
        (fading(3, (5,)), "goes to order 4"),
        (fading(3, zero_mean=True), "no declared means"),
        (BlockCumulantTransformer(halflife=3), "only for window='exponential'"),
    ],
)
def test_errors(transformer, message, skewed):
    with pytest.raises(ValueError, match=message):
        transformer.fit(skewed)


@pytest.mark.parametrize("entries", ["diagonal", "all"])
@pytest.mark.parametrize("gap", [40, 70, 100])
def test_weights_that_amount_to_too_few_rows_give_nan(gap, entries, rng):
    X = rng.normal(size=(600, 2))
    X[200 : 200 + gap] = np.nan
    transformer = fading(5, entries=entries, standardize=True, nan_policy="omit")
    found = transformer.fit_transform(X)[200 + gap :]
    assert np.isnan(found[:2, -1]).all()
    assert np.isfinite(found[3:]).all()
    assert_allclose(
        found[:, 0], pd.Series(X[:, 0]).ewm(halflife=5).var()[200 + gap :], 1e-6
    )


@pytest.mark.parametrize("level", [0, 5, 1e6])
@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_a_flat_window_gives_zero(level, entries, rng):
    X = rng.normal(size=(1200, 2))
    X[200:, 1] = 0
    X[900::7, 1] = np.nan
    transformer = fading(5, entries=entries, standardize=True, nan_policy="omit")
    found = transformer.fit_transform(X + level)
    assert not found[310:, -1].any()
    assert np.nanmax(np.abs(found)) < 1e8
    lazy = transformer.transform(da.from_array(X + level, (70, 2))).compute()
    assert_allclose(lazy[:, -1], found[:, -1], 1e-6)


@pytest.mark.parametrize("entries", ["diagonal", "all"])
@pytest.mark.parametrize("target", available_targets())
def test_a_nan_stays_though_its_weight_underflows(target, entries, rng, monkeypatch):
    monkeypatch.setenv("SKCUMULANT_KERNELS", target)
    X = rng.normal(size=(20_000, 2))
    X[50, 1] = np.nan
    found = fading(5, entries=entries, nan_policy="propagate").fit_transform(X)
    assert np.isnan(found[50:, -1]).all()
    assert np.isfinite(found[50:, 0]).all()


def test_there_are_no_blocks(skewed):
    transformer = fading(5, block_size=0).fit(skewed)
    for method in transformer.transform_blocks, transformer.block_rows:
        with pytest.raises(ValueError, match="no blocks"):
            method(skewed)
