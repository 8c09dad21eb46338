"""Every class takes the same forms of several recordings, with their names."""

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from frames import pl
from numpy.testing import assert_allclose
from sklearn.base import clone

from skcumulant import (
    AssumptionWarning,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    MultiscaleCumulantTransformer,
    Polyspectrum,
)

NAMES = ["a", "b", "c"]
TAKERS = [
    CumulantSummary(),
    Polyspectrum(nperseg=16),
    LaggedCumulantEstimator(max_lag=2),
    CumulantICA(lags=1),
    EpochCumulantTransformer(),
    MultiscaleCumulantTransformer(),
]


def as_xarray(epochs):
    return xr.DataArray(epochs, {"channel": NAMES}, ["epoch", "channel", "time"])


FORMS = {
    "pandas": lambda epochs: [pd.DataFrame(each.T, columns=NAMES) for each in epochs],
    "polars": lambda epochs: [pl.DataFrame(each.T, NAMES) for each in epochs],
    "xarray": as_xarray,
    "turned xarray": lambda epochs: as_xarray(epochs).transpose("time", ...),
    "xarrays": lambda epochs: [each.T for each in as_xarray(epochs)],
    "dataset": lambda epochs: as_xarray(epochs).to_dataset("channel"),
    "mne": lambda epochs: mne.EpochsArray(
        epochs, mne.create_info(NAMES, 1, "eeg"), verbose=False
    ),
}


@pytest.fixture
def epochs(rng):
    return rng.exponential(size=(6, 3, 400))


def result(estimator, X):
    fitted = clone(estimator).fit(X)
    if hasattr(fitted, "transform"):
        return fitted, np.asarray(fitted.transform(X))
    found = fitted.cumulant_
    return fitted, found[4] if isinstance(found, dict) else found


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("estimator", TAKERS, ids=repr)
def test_every_form_gives_the_arrays_result(estimator, form, epochs):
    fitted, found = result(estimator, FORMS[form](epochs))
    assert_allclose(found, result(estimator, epochs)[1], 1e-6, 1e-8)
    assert list(fitted.feature_names_in_) == NAMES


@pytest.mark.parametrize("estimator", TAKERS[:3], ids=repr)
def test_unequal_lengths_are_recordings_in_a_stream(estimator, epochs):
    ragged = [each[:, : 400 - 37 * at] for at, each in enumerate(epochs)]
    stream = clone(estimator)
    for each in ragged:
        stream.partial_fit(each[None])
    fitted, found = result(estimator, ragged)
    expected = stream.cumulant_
    assert_allclose(found, expected[4] if isinstance(expected, dict) else expected)
    assert fitted.n_samples_seen_ == sum(each.shape[1] for each in ragged)


def test_unequal_chains_that_disagree_are_told(rng):
    chains = [rng.normal(at, size=(1, 2000 + 300 * at)) for at in range(4)]
    with pytest.warns(AssumptionWarning, match="chains"):
        CumulantSummary(2).fit(chains)


def test_a_frame_with_a_time_index_has_its_channels_in_its_columns(epochs):
    times = pd.date_range("2020", periods=400)
    frames = [pd.DataFrame(each.T, times) for each in epochs]
    assert EpochCumulantTransformer().fit(frames).n_features_in_ == 3


@pytest.mark.parametrize(
    ("shape", "advice"),
    [((2000, 32, 3), r"\(1, 2, 0\)"), ((4, 2000, 3), r"\(0, 2, 1\)")],
)
def test_implausible_axes_name_their_transpose(shape, advice, rng):
    with pytest.warns(AssumptionWarning, match=advice):
        CumulantSummary(1).fit(rng.normal(size=shape))


def test_the_containers_of_samplers(rng):
    values = rng.normal(size=(4, 500, 2, 2))
    posterior = xr.Dataset(
        {
            "u": (("chain", "draw", "i", "j"), values),
            "v": (("draw", "chain", "j", "i"), values.transpose(1, 0, 3, 2)),
        },
        {"chain": range(4), "draw": range(500)},
    )
    means = values.mean(axis=(0, 1))
    tree = xr.DataTree.from_dict({"posterior": posterior})
    for X in posterior, tree, posterior.stack(sample=("chain", "draw")):
        fitted = CumulantSummary(2).fit(X)
        assert_allclose(fitted.mean_, np.r_[means.ravel(), means.T.ravel()])
        assert fitted.feature_names_in_[1] == "u[0, 1]"
    stacked = posterior["u"][..., 0].stack(sample=("chain", "draw"))
    assert_allclose(CumulantSummary(2).fit(stacked).mean_, means[:, 0])


def test_a_long_frame_is_told_how_to_become_epochs(rng):
    index = pd.MultiIndex.from_product([range(5), range(50)], names=["case", "time"])
    frame = pd.DataFrame(rng.normal(size=(250, 6)), index)
    with pytest.warns(AssumptionWarning, match="groupby"):
        EpochCumulantTransformer().fit(frame)
    cases = [case for _, case in frame.groupby(level=[0], sort=False)]
    assert EpochCumulantTransformer().fit_transform(cases).shape == (5, 18)
