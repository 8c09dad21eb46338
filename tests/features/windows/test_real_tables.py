"""Many series in one table, gaps, epochs of unequal length, and silence."""

import pickle
from functools import partial

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from frames import pl
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from one_window import SETTINGS, alone
from scipy import signal
from seeds import seeded
from signals import any_rows
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GroupKFold,
    LeaveOneOut,
    cross_val_score,
    train_test_split,
)
from sklearn.pipeline import make_pipeline

from skcumulant import (
    AssumptionWarning,
    BlockCumulantTransformer,
    EpochCumulantTransformer,
)
from skcumulant._data.table import Table

Blocks, Epochs = BlockCumulantTransformer, EpochCumulantTransformer


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def with_gaps(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


@pytest.fixture
def panel(rng):
    """Three subjects of unequal length, interleaved, on very different levels."""
    subject = rng.permutation(np.repeat(["ann", "bo", "cy"], [119, 73, 48]))
    level = pd.Series(subject).map({"ann": 0, "bo": 100, "cy": -30}).to_numpy()
    a, b = rng.exponential(size=(2, 240)) + level
    index = pd.date_range("2020", periods=240, freq="s")
    return pd.DataFrame({"a": a, "subject": subject, "b": b}, index)


@any_rows
@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(SETTINGS),
    st.sampled_from(["block", "trailing"]),
    st.sampled_from([0, 0.05, 0.4]),
    st.sampled_from([None, 1, 6]),
    st.booleans(),
)
def test_each_feature_is_the_estimator_on_its_window(
    seed, options, window, share, min_periods, is_interleaved
):
    rng, size = seeded(seed), 7
    group = np.repeat([5, 2, 9], rng.integers(1, 20, 3))
    group = rng.permutation(group) if is_interleaved else group
    X = rng.exponential(size=(len(group), 3)) + 1e6 * np.outer(group, [0, 1, -3])
    X, options = with_gaps(rng, X, share), options | {"min_periods": min_periods}
    transformer = Blocks(
        block_size=size, window=window, group_by=3, nan_policy="omit", **options
    )
    table = np.c_[X, group]
    features = transformer.fit_transform(table)
    for row in rng.choice(len(X), min(4, len(X)), replace=False):
        own = np.flatnonzero(group == group[row])
        at = own.searchsorted(row)
        stop = at + 1 if window == "trailing" else min(len(own), at - at % size + size)
        rows = own[max(0, stop - size) : stop]
        if window == "trailing" and len(rows) < size and not min_periods:
            rows = rows[:0]
        assert_close(features[row], alone(X[rows], **options))
    blocks = transformer.transform_blocks(table, 5)
    for found, rows in list(zip(blocks, transformer.block_rows(table, 5), strict=True))[
        :2
    ]:
        assert_close(found, alone(X[rows], **options))


@any_rows
@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from(SETTINGS),
    st.sampled_from([0, 0.1]),
    st.integers(1, 2),
)
def test_epochs_of_unequal_length(seed, options, share, n_blocks):
    rng = seeded(seed)
    epochs = [rng.exponential(size=(3, n)) for n in (*rng.integers(1, 40, 2), 41)]
    padded = np.full((3, 3, 45), np.nan)
    for epoch, target in zip(epochs, padded, strict=True):
        epoch[:, :-1] = with_gaps(rng, epoch[:, :-1], share)
        target[:, : epoch.shape[1]] = epoch
    expected = [
        np.hstack(
            [alone(epoch.T[r * n : r * n + n], **options) for r in range(n_blocks)]
        )
        for epoch in epochs
        for n in [epoch.shape[1] // n_blocks]
    ]
    transformer = Epochs(n_blocks=n_blocks, nan_policy="omit", **options)
    for X in (epochs, padded):
        assert_close(transformer.fit_transform(X), expected)


@pytest.mark.parametrize("min_periods", [None, 1, 7])
@pytest.mark.parametrize("share", [0, 0.1])
def test_trailing_windows_equal_pandas(share, min_periods, panel, rng):
    panel[["a", "b"]] = with_gaps(rng, panel[["a", "b"]].to_numpy(), share)
    least = min_periods or 12
    transformer = Blocks(
        (1, 2, 3, 4),
        block_size=12,
        window="trailing",
        standardize=True,
        group_by="subject",
        nan_policy="omit",
        min_periods=least if share else min_periods,
    )
    found = transformer.set_output(transform="pandas").fit_transform(panel)
    assert found.index.equals(panel.index)
    assert list(found.columns[:3]) == ["c1(a)", "c1(b)", "c2(a)"]
    for _, rows in panel.groupby("subject"):
        # pandas loses digits beside an offset.
        rolling = (rows[["a", "b"]] - rows.a.median()).rolling(12, min_periods=least)
        mean = rolling.mean() + rows.a.median()
        expected = np.hstack([mean, rolling.var(), rolling.skew(), rolling.kurt()])
        assert_allclose(found.loc[rows.index], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("window", ["block", "trailing"])
def test_any_container_and_any_kind_of_label(window, panel):
    def features(X, key="subject"):
        return Blocks(block_size=12, window=window, group_by=key).fit_transform(X)

    expected = features(panel)
    for X in (
        panel.set_index("subject"),
        panel.set_index("subject", append=True),
        panel.astype({"subject": "category"}),
        pl.from_pandas(panel),
        pa.Table.from_pandas(panel, preserve_index=False),
    ):
        assert_array_equal(features(X), expected)
    # An array lies in memory row by row, so kernels may add it up in another order.
    assert_allclose(features(panel.to_numpy(), 1), expected, rtol=1e-12)
    two = panel.assign(subject=panel.subject == "ann", day=panel.subject == "bo")
    assert_array_equal(features(two, ["subject", "day"]), expected)


@pytest.mark.parametrize("window", ["block", "trailing"])
def test_groups_in_dask(window, panel):
    transformer = Blocks(
        block_size=12, window=window, group_by="subject", min_periods=5
    )
    with pytest.raises(ValueError, match="next to each other"):
        transformer.fit(dd.from_pandas(panel, 7))
    panel = panel.sort_values("subject", kind="stable").reset_index(drop=True)
    lazy = dd.from_pandas(panel, 23)
    assert_close(transformer.fit_transform(lazy), transformer.transform(panel))
    for method in (transformer.transform_blocks, transformer.block_rows):
        assert_close(method(lazy, 5), method(panel, 5))
    array = panel.assign(subject=panel.subject.factorize()[0]).to_numpy()
    found = transformer.set_params(group_by=1).fit_transform(da.from_array(array, 50))
    assert_close(found, transformer.transform(array))


def test_parameters_refer_to_the_columns_of_x(panel):
    for options in (
        {"entries": [("b", "b")], "zero_mean": ["b"]},
        {"entries": [(2, 2)], "zero_mean": [False, False, True]},
    ):
        fitted = Blocks(block_size=12, group_by="subject", **options)
        with pytest.warns(AssumptionWarning, match="column 'b'"):
            fitted.fit(panel.assign(b=panel.b + 500))
        loaded = pickle.loads(pickle.dumps(fitted))
        assert list(loaded.get_feature_names_out()) == ["c2(b)"]


def test_blocks_line_up_with_their_labels(panel):
    transformer = Blocks((1,), block_size=12, group_by="subject").fit(panel)
    blocks, rows = (
        transformer.transform_blocks(panel, 5),
        transformer.block_rows(panel, 5),
    )
    assert len(rows) == ((panel.subject.value_counts() - 12) // 5 + 1).sum()
    assert blocks.index.equals(panel.index[rows[:, 0]])
    assert blocks.index.is_monotonic_increasing
    assert (
        panel.subject.to_numpy()[rows[:, 0]] == panel.subject.to_numpy()[rows].T
    ).all()
    assert_close(blocks["c1(a)"], panel.a.to_numpy()[rows].mean(axis=1))
    assert transformer.block_rows(panel[:9]).shape == (0, 12)


def test_in_a_column_transformer_with_group_folds(rng):
    subject = np.tile(list("abcdef"), 600)
    y = np.isin(subject, list("ace"))
    x = np.where(y, rng.laplace(size=3600), rng.uniform(-2.45, 2.45, 3600))
    X = pd.DataFrame({"x": x, "who": subject, "unused": 0})
    features = Blocks(block_size=200, group_by="who", standardize=True)
    model = make_pipeline(
        make_column_transformer((features, ["who", "x"])), LogisticRegression()
    )
    assert cross_val_score(model, X, y, groups=subject, cv=GroupKFold(6)).min() == 1


@pytest.mark.parametrize("entries", ["diagonal", "all"])
def test_an_outlier_beside_a_gap_leaves_no_trace(entries, skewed):
    options = {"block_size": 10, "nan_policy": "omit", "entries": entries}
    skewed[47:50], skewed[100, 1] = np.nan, np.nan
    clean = Blocks(window="trailing", **options).fit(skewed)
    expected, blocks = clean.transform(skewed), clean.transform_blocks(skewed)
    skewed[[46, 100], 0] = 1e12
    assert_close(clean.transform(skewed)[56:100], expected[56:100])
    with_1 = ["x1" in name for name in clean.get_feature_names_out()]
    assert_close(clean.transform(skewed)[56:, with_1], expected[56:, with_1])
    assert_close(clean.transform_blocks(skewed)[10, with_1], blocks[10, with_1])


def test_long_tables_with_gaps_in_threads(rng):
    X = with_gaps(rng, rng.exponential(size=(300_001, 4)) + 1e6, 0.05)
    for window in ("block", "trailing"):
        transformer = Blocks(window=window, nan_policy="omit", n_jobs=2)
        features = transformer.fit_transform(X)
        for stop in (256, 256 * 700, 300_001):
            assert_close(features[stop - 1], alone(X[stop - 256 : stop]))


def test_complex_epochs_with_gaps(rng):
    epochs = rng.exponential(size=(2, 2, 30, 2)) @ [1, 1j]
    transformer = Epochs(entries="all", standardize=True, nan_policy="omit")
    expected = transformer.fit_transform(np.delete(epochs, 4, axis=2))
    epochs[..., 4] = np.nan
    assert_close(transformer.transform(epochs), expected)
    assert_close(transformer.transform(1e-100 * epochs)[:, -5:], expected[:, -5:])


def test_lists_of_vectors_in_cross_validation(rng):
    y = np.arange(24) % 2
    draw = rng.uniform, rng.exponential
    X = [draw[label](size=300 + 7 * at) for at, label in enumerate(y)]
    model = make_pipeline(Epochs(standardize=True), LogisticRegression())
    assert cross_val_score(model, X, y, cv=3).min() == 1
    assert model.fit(X, y).predict(X[1:2]) == 1


@pytest.mark.parametrize("orders", [(2, 3, 4), (8,)])
def test_a_filtered_silence(orders, rng):
    x = np.r_[np.zeros(5000), rng.normal(size=1000)]
    x = signal.sosfiltfilt(signal.butter(4, 0.2, output="sos"), x)[:, None]
    options = {"orders": orders, "standardize": True}
    blocks = x.reshape(-1, 100)
    peaks = np.abs(blocks).max(axis=1)
    # A filter may go on cycling through the least floats, which is only rounding.
    least = np.finfo(float).smallest_subnormal
    expected = [
        alone(block[:, None] / peak, **options)[-1] if np.ptp(block) > 2 * least else 0
        for block, peak in zip(blocks, peaks, strict=True)
    ]
    assert (peaks[peaks > 0] < 1e-200).any()
    trailing = Blocks(block_size=100, window="trailing", min_periods=9, **options)
    for found in (
        trailing.fit_transform(x)[99::100],
        trailing.transform_blocks(x),
        Epochs(**options).fit_transform(blocks),
    ):
        assert_allclose(found[:, -1], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(203),
        pd.date_range("2020", periods=203, tz="UTC"),
        pd.period_range("2020", periods=203, freq="D"),
        pd.MultiIndex.from_product([list("abcdefg"), range(29)]),
    ],
)
def test_shuffled_rows_are_told_from_folds(index, skewed):
    X, transformer = pd.DataFrame(skewed, index), Blocks(block_size=10)
    train, test = train_test_split(X, random_state=0)
    expected = partial(pytest.raises, ValueError)
    if index.dtype.kind == "i" or index.nlevels > 1:
        expected = partial(pytest.warns, AssumptionWarning)
    transformer.fit(X)
    with expected(match="look shuffled"):
        transformer.fit_transform(train)
    with expected(match="look shuffled"):
        transformer.transform_blocks(test)
    for quiet in (X[::-1], pd.concat([X[150:], X[:50], X[:20]]), X[::3]):
        transformer.transform(quiet)


def test_short_groups_are_told_of(panel):
    with pytest.warns(AssumptionWarning, match=r"1 of 3 groups.*block_size=65"):
        Blocks(block_size=65, group_by="subject").fit_transform(panel)
    Blocks(block_size=65, group_by="subject", min_periods=30).fit_transform(panel)


def test_values_are_checked_once(monkeypatch, skewed):
    check, calls = Table.check_values, []
    monkeypatch.setattr(
        Table, "check_values", lambda *a, **k: calls.append(1) or check(*a, **k)
    )
    Blocks(block_size=10).fit_transform(skewed)
    Epochs().fit_transform(skewed.T)
    assert len(calls) == 2


def test_errors_leave_the_fit_as_it_was(panel):
    fitted = Blocks(block_size=12, group_by="subject").fit(panel)
    for X, message in [
        (panel.drop(columns="subject"), "unknown column 'subject'"),
        (panel.assign(subject=panel.subject.shift()), "missing in row 0"),
        (panel[["subject"]], "no column but"),
        (panel.assign(c=np.nan), "'c'.*'omit'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.fit_transform(X)
        assert fitted.n_features_in_ == 3
    for options, message in [
        ({"entries": [(1, 1)]}, "labels of group_by"),
        ({"min_periods": 13}, "min_periods"),
        ({"group_by": panel.subject}, "into X, as a column"),
    ]:
        with pytest.raises(ValueError, match=message):
            Blocks(block_size=12, **{"group_by": "subject"} | options).fit(panel)
    with pytest.raises(ValueError, match="only their lengths may differ"):
        Epochs().fit([np.ones((2, 9)), np.ones((3, 8))])
    with pytest.raises(ValueError, match=r"epoch 1 has 3.*at least 4"):
        Epochs().fit([np.ones((2, 9)), np.ones((2, 3))])


@pytest.mark.parametrize("method", ["disk", "tasks"])
def test_groups_after_a_dask_shuffle(method, panel):
    transformer = Blocks(block_size=12, window="trailing", group_by="subject")
    lazy = dd.from_pandas(panel.reset_index(drop=True).assign(t=range(240)), 7)
    labels = dd.from_pandas(pd.DataFrame({"subject": ["ann", "bo", "cy"]}), 3)
    for shuffled in (
        lazy.set_index("subject", shuffle_method=method),
        lazy.set_index("subject", shuffle_method=method)[["a", "b"]] * 2,
        lazy.sort_values("subject", shuffle_method=method),
        lazy.shuffle("subject", shuffle_method=method),
        lazy.merge(labels, on="subject", shuffle_method=method),
    ):
        with pytest.raises(ValueError, match=r"Dask shuffle.*then by time"):
            transformer.fit_transform(shuffled)
    mended = lazy.sort_values(["subject", "t"], shuffle_method=method)
    assert_close(
        transformer.fit_transform(mended), transformer.transform(mended.compute())
    )


@pytest.mark.parametrize("settings", [{}, {"nan_policy": "omit"}, {"min_periods": 2}])
@pytest.mark.parametrize("shape", [(), (2,)])
def test_an_epoch_does_not_depend_on_its_batch(shape, settings, rng):
    lengths = [30, 30, 30, 41] + [3, 3] * bool(settings)
    epochs = [rng.exponential(size=(*shape, n)) for n in lengths]
    expected = Epochs(**settings).fit_transform(epochs)
    for fitted_on in (epochs, epochs[:3], epochs[-1:]):
        fitted = Epochs(**settings).fit(fitted_on)
        assert_close([fitted.transform([each])[0] for each in epochs], expected)


def test_leave_one_out_on_a_ragged_list(rng):
    y = np.arange(8) % 2
    X = [(rng.uniform, rng.exponential)[label](size=400) for label in y]
    X[0] = X[0][:-5]
    model = make_pipeline(Epochs(standardize=True), LogisticRegression())
    assert cross_val_score(model, X, y, cv=LeaveOneOut()).min() == 1


def test_an_xarray_with_groups_has_its_columns_checked(skewed):
    values = np.c_[skewed[:, :2], np.arange(203) // 100]
    X = xr.DataArray(values, dims=["t", "c"], coords={"c": ["a", "b", "id"]})
    for key in (2, "id"):
        fitted = Blocks(block_size=3, orders=(2,), group_by=key).fit(X)
        assert_allclose(fitted.transform(X[:, [1, 0, 2]]), fitted.transform(X))


def test_names_with_spaces_stay_apart(skewed):
    X = pd.DataFrame(skewed, columns=["a", "b", "a b"])
    names = Blocks((2,), block_size=9, entries="all").fit(X).get_feature_names_out()
    assert list(names) == [
        "c2(a)",
        "c2(a b)",
        "c2(a 'a b')",
        "c2(b)",
        "c2(b 'a b')",
        "c2('a b')",
    ]
    assert Blocks((2,), block_size=9).fit(X).get_feature_names_out()[2] == "c2(a b)"
