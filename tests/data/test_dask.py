import logging
import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from signals import any_rows
from sklearn.base import clone
from streams import assert_same_fit, data_for, each_estimator

from skcumulant import (
    BlockCumulantTransformer,
    CumulantEstimator,
    CumulantICA,
    EpochCumulantTransformer,
    Polyspectrum,
)

CHUNKS = ((0, 3, 2, 60, 0, 1, 100, 37), (2, 1))


def of_unknown_size(X):
    array = da.from_array(X, CHUNKS)
    return array[da.ones(len(X), chunks=CHUNKS[:1], dtype=bool)]


def as_frame(X):
    frame = pd.DataFrame(X, columns=list("abc"))
    edges = np.cumsum((0, *CHUNKS[0]))
    return dd.from_map(
        lambda a, b: frame.iloc[a:b], edges[:-1], edges[1:], meta=frame[:0]
    )


each_collection = pytest.mark.parametrize(
    "collect", [lambda X: da.from_array(X, CHUNKS), of_unknown_size, as_frame]
)


def never(*arguments, **options):
    raise AssertionError("Something was computed.")


@each_collection
@each_estimator
@any_rows
def test_fit_gives_the_result_in_memory(estimator, collect, skewed):
    X = data_for(estimator, skewed)
    assert_same_fit(clone(estimator).fit(collect(X)), clone(estimator).fit(X))


@pytest.mark.parametrize("block_size", [None, 10])
@any_rows
def test_weights_background_and_streams(block_size, skewed, rng):
    counts, estimator = (
        rng.integers(0, 4, 203),
        CumulantEstimator(block_size=block_size),
    )
    expected = clone(estimator).partial_fit(skewed[:7])
    expected.partial_fit(skewed, sample_weight=counts, background=skewed / 2)
    for weights in (counts, da.from_array(counts, 50)):
        found = clone(estimator).partial_fit(skewed[:7])
        found.partial_fit(
            of_unknown_size(skewed),
            sample_weight=weights,
            background=as_frame(skewed / 2),
        )
        assert_same_fit(found, expected)


def test_the_jackknife_and_the_score(skewed):
    estimator = CumulantEstimator(variance="jackknife")
    fitted = clone(estimator).fit(da.from_array(skewed[:192], (24, 3)))
    assert_same_fit(fitted, estimator.fit(skewed[:192]))
    assert fitted.score(of_unknown_size(skewed)) == pytest.approx(fitted.score(skewed))


def test_bad_data_is_named(skewed):
    with pytest.raises(ValueError, match=r"Column 'd' of .*X holds text"):
        CumulantEstimator().fit(as_frame(skewed).assign(d="word"))
    skewed[100, 1] = np.nan
    with pytest.raises(ValueError, match="Column 'b' of a chunk of X contains missing"):
        CumulantEstimator().fit(as_frame(skewed))


@each_collection
@pytest.mark.parametrize("window", ["block", "trailing"])
@pytest.mark.parametrize("block_size", [10, 70, 300])
@any_rows
def test_block_features(block_size, window, collect, skewed):
    transformer = BlockCumulantTransformer(block_size=block_size, window=window)
    lazy = clone(transformer).fit(collect(skewed))
    transformer.fit(skewed)
    found = lazy.transform(collect(skewed))
    assert_allclose(found.compute(), transformer.transform(skewed), atol=1e-10)
    found = lazy.transform_blocks(collect(skewed), step=7)
    assert_allclose(
        found.compute(), transformer.transform_blocks(skewed, 7), atol=1e-10
    )


def test_transforms_are_lazy(skewed):
    epochs = skewed[:200].reshape(10, 20, 3).swapaxes(1, 2)
    for transformer, X in [
        (BlockCumulantTransformer(block_size=20), skewed),
        (EpochCumulantTransformer(n_blocks=2), epochs),
        (EpochCumulantTransformer(), epochs[:, 0]),
        (CumulantICA(2), skewed),
        (CumulantICA(), epochs),
    ]:
        expected = transformer.fit_transform(X)
        with dask.config.set(scheduler=never):
            lazy = transformer.transform(da.from_array(X, 7))
        assert lazy.shape == expected.shape
        assert_allclose(lazy.compute(), expected, atol=1e-12)


@each_collection
def test_ica_and_spectra(collect, skewed):
    found, expected = (CumulantICA().fit(X) for X in (collect(skewed), skewed))
    assert_allclose(found.components_, expected.components_, atol=1e-6)
    spectrum = Polyspectrum(nperseg=8, block_size=4, channels=(0, 1, 2))
    assert_allclose(
        clone(spectrum).fit(collect(skewed)).cumulant_, spectrum.fit(skewed).cumulant_
    )


def test_a_cluster_of_two_processes_survives_the_loss_of_one(tmp_path, rng):
    X = rng.exponential(size=(4000, 3))
    marker = str(tmp_path / "a worker has died")

    def die_once(chunk, block_id=None):
        if block_id[0] == 13 and not os.path.exists(marker):
            os.mkdir(marker)
            os._exit(1)
        return chunk

    array = da.from_array(X, (200, 3))
    estimator = CumulantEstimator(block_size=30)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster),
    ):
        survivor = clone(estimator).fit(array.map_blocks(die_once, meta=X[:0]))
        ica = CumulantICA().fit(array)
        features = (
            BlockCumulantTransformer().fit_transform(ica.transform(array)).compute()
        )
    assert os.path.exists(marker)
    assert_same_fit(survivor, estimator.fit(X))
    expected = BlockCumulantTransformer().fit_transform(CumulantICA().fit_transform(X))
    assert_allclose(features, expected, atol=1e-5)
