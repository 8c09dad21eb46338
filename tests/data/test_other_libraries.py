"""Inputs from Dask, PyArrow, polars, xarray, h5py and Zarr that are easy to misread."""

import pickle
from copy import deepcopy

import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from exact import B
from frames import OUTPUTS, pl
from numpy.testing import assert_allclose
from signals import any_outliers, any_rows
from sklearn import clone, config_context
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skcumulant import (
    AssumptionWarning,
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantDisplay,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    Polyspectrum,
    PolyspectrumDisplay,
    kstat,
    kstatvar,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")

ALL = [
    CumulantEstimator(),
    ComplexCumulantEstimator(3),
    CumulantSummary(),
    CumulantICA(algorithm="jade"),
    Polyspectrum(nperseg=8, block_size=3, channels=(0, 1, 2)),
    LaggedCumulantEstimator(max_lag=2, channels=(0, 1, 2)),
    BlockCumulantTransformer(block_size=20),
    BlockCumulantTransformer(block_size=20, window="trailing"),
]
every_class = pytest.mark.parametrize("estimator", ALL, ids=repr)


def result(estimator, X):
    if hasattr(estimator, "transform"):
        return np.asarray(clone(estimator).fit_transform(X))
    found = clone(estimator).fit(X).cumulant_
    return found[4] if isinstance(found, dict) else found


@pytest.fixture
def frame(rng):
    a, b, c = rng.exponential(size=(3, 600))
    return pd.DataFrame(
        {"a": a, "b": b, "c": c, "w": np.ceil(3 * a), "g": np.arange(600) % 20}
    )


@any_rows
@pytest.mark.parametrize(
    "shuffle",
    [
        lambda D: D.set_index("g"),
        lambda D: D.shuffle("g"),
        lambda D: D.sort_values("g"),
        lambda D: D.merge(D[["g"]].drop_duplicates(split_out=4), broadcast=False),
    ],
)
def test_weights_stay_with_their_rows_in_a_shuffle(shuffle, frame):
    S = shuffle(dd.from_pandas(frame, 6))
    fitted = CumulantEstimator(1).fit(S[["a"]], sample_weight=S.w)
    assert_allclose(fitted.cumulant_, np.average(frame.a, weights=frame.w))
    expected = CumulantEstimator(1).fit(frame[["a"]]).score(frame[["a"]], None, frame.w)
    assert_allclose(fitted.fit(S[["a"]]).score(S[["a"]], sample_weight=S.w), expected)


def test_weights_from_another_run_of_a_shuffle_are_refused(frame):
    S = dd.from_pandas(frame, 6).set_index("g")
    for weights in (S.w.to_dask_array(), S.w.compute()):
        with pytest.raises(ValueError, match="same run of a Dask shuffle"):
            CumulantEstimator(1, variance=None).fit(S[["a"]], sample_weight=weights)
    S = S.persist()
    fitted = CumulantEstimator(1, variance=None)
    fitted.fit(S[["a"]].to_dask_array(), sample_weight=S.w.to_dask_array())
    assert_allclose(fitted.cumulant_, np.average(frame.a, weights=frame.w))


def test_the_passes_of_ica_need_no_order(frame):
    X = dd.from_pandas(frame, 6).shuffle("g")[["a", "b"]]
    expected = CumulantICA().fit(frame[["a", "b"]]).components_
    assert_allclose(CumulantICA().fit(X).components_, expected, atol=0.02)


def test_fused_parquet_partitions(frame, tmp_path):
    dd.from_pandas(frame, 12).to_parquet(tmp_path)
    P, names = dd.read_parquet(tmp_path), ["a", "b", "c"]
    for estimator in ALL[3], ALL[5], ALL[7]:
        expected = result(estimator, frame[names])
        assert_allclose(result(estimator, P[names].dropna()), expected, atol=1e-8)
    for weights in (
        P.w,
        dd.from_pandas(frame.w, 7),
        da.from_array(frame.w.array.to_numpy(), 99),
    ):
        fitted = CumulantEstimator(1).fit(P[names], sample_weight=weights)
        assert_allclose(fitted.cumulant_, np.average(frame[names], 0, frame.w))


def test_lazy_masks():
    lazy = da.ma.masked_equal(da.from_array(np.array([1.0, 2, 4, 8, -999]), 2), -999)
    assert kstat(lazy) == kstat([lazy]) == pytest.approx(115 / 12)
    assert np.isnan(kstat(da.concatenate([lazy, [np.nan]])))
    with pytest.raises(ValueError, match="missing values"):
        kstat(da.concatenate([lazy, [np.nan]]), nan_policy="raise")
    for X in (B[:, None], da.from_array(B[:, None], 3)):
        with pytest.raises(ValueError, match="must be present"):
            CumulantEstimator().fit(X, sample_weight=abs(lazy))


@pytest.fixture(params=["h5py", "zarr"])
def store(request, tmp_path, monkeypatch):
    """Puts an array on disk, from where it cannot be loaded whole."""
    for kind in (h5py.Dataset, zarr.Array):
        monkeypatch.setattr(kind, "__array__", None)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        if request.param == "h5py":
            yield lambda X: file.create_dataset(str(len(file)), data=X)
        else:
            yield lambda X: zarr.array(X, chunks=(64, *X.shape[1:]))


@pytest.mark.parametrize("axis", [None, 0, 1, (0, 2), (1, 2)])
def test_kstat_reads_in_pieces(axis, store, monkeypatch, rng):
    X = rng.exponential(size=(20, 9, 4))
    monkeypatch.setattr("skcumulant._estimators.kstat.SLAB", 100)
    monkeypatch.setattr(da.Array, "__array__", None)
    for data in (store(X), da.from_array(X, (7, 4, 3))):
        assert_allclose(kstatvar(data, 3, axis=axis), kstatvar(X, 3, axis=axis))


def test_datasets_on_disk(store, skewed):
    for estimator in ALL:
        assert_allclose(result(estimator, store(skewed)), result(estimator, skewed))
    for estimator, X in [
        (EpochCumulantTransformer(), skewed[:200].reshape(10, 3, 20)),
        (LaggedCumulantEstimator(max_lag=2), skewed[:, 0]),
    ]:
        assert_allclose(result(estimator, store(X)), result(estimator, X))


@pytest.mark.parametrize("block_size", [None, 50])
@pytest.mark.parametrize("variance", ["plugin", "jackknife"])
def test_columns_that_no_entry_names_play_no_part(variance, block_size, frame):
    X = frame[["a"]].assign(b=frame.b.where(frame.a < 1.5))
    estimator = CumulantEstimator(
        3,
        entries=[("a",) * 3],
        nan_policy="omit",
        variance=variance,
        block_size=block_size,
    )
    found, expected = clone(estimator).fit(X), estimator.fit(X[["a"]])
    assert_allclose(found.to_frame(), expected.to_frame())


def test_a_background_in_a_pipeline(rng):
    noise = rng.normal(0, 10, (2, 5000, 1))
    X = noise[0] + rng.exponential(10, (5000, 1))
    steps = make_pipeline(StandardScaler(), CumulantEstimator(2))
    with pytest.warns(AssumptionWarning, match="louder than X.*transform_input"):
        steps.fit(X, cumulantestimator__background=noise[1])
    with config_context(enable_metadata_routing=True):
        steps[-1].set_fit_request(background=True)
        model = Pipeline(steps.steps, transform_input=["background"])
        model.fit(X, background=noise[1])
    assert_allclose(model[-1].cumulant_, 0.5, atol=0.05)


def with_levels(X, order):
    columns = pd.MultiIndex.from_tuples([("eeg", 1), ("eeg", 2), ("eog", 1)])
    return pd.DataFrame(X, columns=columns).iloc[:, order]


@every_class
@pytest.mark.parametrize(
    "label",
    [
        with_levels,
        lambda X, order: pd.DataFrame(X)[order],
        lambda X, order: xr.DataArray(X, {"c": list("abc")}, ["t", "c"])[:, order],
    ],
)
def test_reordered_columns_are_aligned_or_refused(label, estimator, skewed):
    same, other = label(skewed, [0, 1, 2]), label(skewed, [2, 1, 0])
    fitted = pickle.loads(pickle.dumps(clone(estimator).fit(same)))
    use = getattr(fitted, "partial_fit", None) or fitted.transform
    use(same)
    if isinstance(other, xr.DataArray):
        with pytest.raises(ValueError, match="Rename them"):
            use(other.assign_coords(c=list("abd")))
        results = []
        for X in same, other:
            again = deepcopy(fitted)
            is_stream = hasattr(again, "cumulant_")
            results.append(
                again.partial_fit(X).cumulant_ if is_stream else again.transform(X)
            )
        np.testing.assert_equal(*results)
    else:
        with pytest.raises(ValueError, match="same order"):
            use(other)
    if hasattr(fitted, "independent_rows"):
        with pytest.raises(ValueError, match="same order"):
            fitted.merge(clone(estimator).fit(other))
        with pytest.raises(ValueError, match="same order"):
            fitted.fit(same, background=other)
    assert fitted.fit(other).n_features_in_ == 3


def test_huge_integers_beside_a_null():
    values = [*(B + 2**60).tolist(), None]
    for X in (
        pa.table({"a": values}),
        pa.array(values),
        values,
        np.ma.masked_equal([*values[:-1], 0], 0),
    ):
        with pytest.raises(ValueError, match=r"beyond 2\*\*53"):
            kstat(X, nan_policy="omit")


@pytest.mark.parametrize("estimator", [ALL[3], ALL[6], EpochCumulantTransformer((2,))])
@pytest.mark.parametrize("output", OUTPUTS)
def test_frames_out_of_dask(output, estimator, skewed):
    lazy, expected = da.from_array(skewed, (60, 3)), result(estimator, skewed)
    found = clone(clone(estimator).set_output(transform=output)).fit_transform(lazy)
    with config_context(transform_output=output):
        again = clone(estimator).fit(lazy).transform(lazy)
    for frame in (found, again):
        assert type(frame).__module__.startswith(output)
        assert_allclose(frame, expected, atol=1e-8)


@pytest.mark.parametrize("column", [np.ones((9, 2)), [[1.0]] * 9, [{"x": 1.0}] * 9])
def test_nested_columns(column):
    X = pl.DataFrame({"a": range(9), "b": column})
    with pytest.raises(ValueError, match="'b' of X holds several values in each cell"):
        CumulantEstimator().fit(X)


@pytest.mark.parametrize("estimator", ALL[:6], ids=repr)
def test_empty_polars_frames(estimator, skewed):
    X = pl.DataFrame(skewed, list("abc"))
    fitted = clone(estimator).partial_fit(pl.DataFrame(schema=list("abc")))
    fitted.partial_fit(X).partial_fit(X[:0])
    if hasattr(fitted, "transform"):
        found = fitted.transform(X)
    else:
        found = fitted.cumulant_[4] if estimator is ALL[2] else fitted.cumulant_
    assert_allclose(found, result(estimator, X), rtol=1e-9, atol=1e-12)


@any_outliers
def test_frozen_estimators_are_drawn(skewed):
    for display, estimator in (
        (CumulantDisplay, ALL[0]),
        (CumulantDisplay, ALL[2]),
        (PolyspectrumDisplay, ALL[4]),
    ):
        frozen = FrozenEstimator(clone(estimator).fit(skewed))
        assert display.from_estimator(frozen).ax_.has_data()


def test_huge_numbers_as_parameters(skewed):
    for estimator in ALL[0], ALL[4], ALL[6]:
        with pytest.raises(ValueError, match="block_size must be"):
            clone(estimator).set_params(block_size=10**30).fit(skewed)
    for estimator in ALL[:3]:
        for weight in (1e18, 10**18):
            fitted = clone(estimator).fit(skewed, sample_weight=weight)
            assert fitted.n_samples_seen_ == pytest.approx(203e18)


def test_equal_settings_merge_however_they_are_written(skewed):
    first, second = (CumulantEstimator(zero_mean=z) for z in ([0], (0,)))
    assert first.merge(second).zero_mean == [0]
    assert first.fit(skewed).merge(second.fit(skewed)).n_samples_seen_ == 406


@any_rows
@pytest.mark.parametrize("entries", ["all", "diagonal", [(0, 0, 1)]])
@pytest.mark.parametrize("variance", ["plugin", "jackknife"])
def test_blocks_within_one_rows_repeats(variance, entries, skewed, rng):
    X, counts = skewed[:30], rng.integers(0, 40, 30)
    X[[3, 7], [0, 2]] = np.nan
    estimator = CumulantEstimator(
        3, entries=entries, variance=variance, block_size=6, nan_policy="omit"
    )
    found = clone(estimator).fit(X, sample_weight=counts)
    assert_allclose(found.to_frame(), estimator.fit(X.repeat(counts, 0)).to_frame())
