import pytest
from sklearn.utils import estimator_checks

from skcumulant import ComplexCumulantEstimator, CumulantEstimator

# The checks fit data of mean 100.
pytestmark = pytest.mark.filterwarnings("ignore:zero_mean declares")

ESTIMATORS = [
    CumulantEstimator(),
    CumulantEstimator(3, zero_mean=True, variance="jackknife"),
    CumulantEstimator(2, entries="diagonal", nan_policy="omit"),
    ComplexCumulantEstimator(3),
]


def expected_failures(estimator):
    if isinstance(estimator, ComplexCumulantEstimator):
        return {"check_complex_data": "complex data is supported"}
    return {}


@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures
)
def test_common_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_column_names(estimator):
    name = type(estimator).__name__
    estimator_checks.check_dataframe_column_names_consistency(name, estimator)
