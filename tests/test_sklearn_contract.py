import pytest
from sklearn.utils import estimator_checks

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
def test_common_checks(estimator, check):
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
