import warnings
from functools import partial

import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks
from sklearn.utils.validation import validate_data

from skcumulant import (
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    CumulantSummary,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    MultiscaleCumulantTransformer,
    Polyspectrum,
    PolyspectrumTransformer,
)
from skcumulant._spectra.grid import Grid

# The checks fit a few Gaussian rows, some of mean 100, and mix frames with arrays.
pytestmark = pytest.mark.filterwarnings(
    "ignore::skcumulant.AssumptionWarning",
    "ignore:.*cannot be told from Gaussian",
    "ignore:X has rank",
    "ignore:X (has|does not have valid) feature names",
)

TRANSFORMERS = [
    BlockCumulantTransformer(block_size=5),
    BlockCumulantTransformer(block_size=5, window="trailing", entries="all"),
    EpochCumulantTransformer(orders=(2,)),
    BlockCumulantTransformer(window="exponential", halflife=5),
    MultiscaleCumulantTransformer(),
    MultiscaleCumulantTransformer(depth=2, entries="pairs"),
    CumulantICA(),
    CumulantICA(algorithm="jade"),
]
ESTIMATORS = [
    CumulantEstimator(),
    CumulantEstimator(3, zero_mean=True, variance="jackknife"),
    CumulantEstimator(2, entries="diagonal", nan_policy="omit"),
    CumulantSummary(),
    CumulantSummary(3, entries="all", weights="importance"),
    ComplexCumulantEstimator(3),
    Polyspectrum(2, nperseg=2, block_size=2, window="boxcar", channels=(0, 0)),
    LaggedCumulantEstimator(2, max_lag=1),
    PolyspectrumTransformer(nperseg=1, window="boxcar"),
    *TRANSFORMERS,
]


def expected_failures(estimator):
    if isinstance(estimator, BlockCumulantTransformer):
        return dict.fromkeys(
            [
                "check_methods_sample_order_invariance",
                "check_methods_subset_invariance",
            ],
            "a row's features depend on its neighbours",
        )
    if isinstance(estimator, CumulantEstimator | MultiscaleCumulantTransformer):
        return {}
    signals = {"check_fit1d": "a signal may be a vector"}
    if isinstance(estimator, CumulantSummary | LaggedCumulantEstimator):
        return signals
    failures = {"check_complex_data": "complex data is supported"}
    return failures | signals if isinstance(estimator, Polyspectrum) else failures


@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check, monkeypatch):
    if isinstance(estimator, PolyspectrumTransformer):
        # The checks' rows have two to five samples, and a real epoch needs 8 segments.
        monkeypatch.setattr(Grid, "min_segments", 2)
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)


@pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_set_output_transform_polars",
    ],
)
def test_output_names_and_containers(check, transformer):
    getattr(estimator_checks, check)(type(transformer).__name__, transformer)


HEADERS = [
    None,
    [0, 1],
    [1, 2],
    ["a", "b"],
    ["a", "c"],
    ["a", 0],
    ["a"],
    [0],
    [0.5, 1.5],
]


@pytest.mark.parametrize("first", HEADERS, ids=str)
def test_headers_are_recorded_and_checked_as_scikit_learn_does(first, rng):
    def outcome(estimator, check, header):
        X = rng.normal(size=(9, len(header or "xy")))
        X = X if header is None else pd.DataFrame(X, columns=header)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                check(X)
            except (TypeError, ValueError) as error:
                return str(error)
        names = list(getattr(estimator, "feature_names_in_", []))
        return [str(each.message) for each in caught], names, estimator.n_features_in_

    for second in HEADERS:
        ours = CumulantEstimator(2, variance=None)
        theirs = clone(ours)
        for header, reset in (first, True), (second, False):
            check = partial(validate_data, theirs, reset=reset)
            expected = outcome(theirs, check, header)
            assert outcome(ours, ours.partial_fit, header) == expected
            if isinstance(expected, str):
                break
