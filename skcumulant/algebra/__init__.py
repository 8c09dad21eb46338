"""Exact derivation of unbiased cumulant estimators and their variances."""

from ._conversions import (
    cumulant_in_moments,
    cumulants_to_moments,
    expected_product,
    moment_in_cumulants,
    moments_to_cumulants,
    polykay,
)
from ._expression import Expression
from ._formula import Formula, derive

__all__ = [
    "Expression",
    "Formula",
    "cumulant_in_moments",
    "cumulants_to_moments",
    "derive",
    "expected_product",
    "moment_in_cumulants",
    "moments_to_cumulants",
    "polykay",
]
