import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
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


ON_SHORT_ROWS = [
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_estimators_dtypes",
    "check_estimators_fit_returns_self",
    "check_estimators_nan_inf",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_readonly_memmap_input",
    "check_transformer_data_not_an_array",
    "check_transformer_general",
    "check_transformer_preserve_dtypes",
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
    if isinstance(estimator, PolyspectrumTransformer):
        reason = "the check's rows have under 8 samples, and an epoch needs 8 segments"
        failures |= dict.fromkeys(ON_SHORT_ROWS, reason)
    return failures | signals if isinstance(estimator, Polyspectrum) else failures


@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "check",
    [
        "check_estimators_dtypes",
        "check_estimators_pickle",
        "check_fit_idempotent",
        "check_methods_sample_order_invariance",
        "check_methods_subset_invariance",
        "check_transformer_general",
    ],
)
def test_spectra_pass_on_rows_that_are_long_enough(check):
    longer = FunctionTransformer(np.tile, kw_args={"reps": (1, 8)})
    pipeline = make_pipeline(longer, PolyspectrumTransformer(nperseg=2))
    getattr(estimator_checks, check)("Pipeline", pipeline)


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
