"""Signals whose samples depend on their neighbours."""

import warnings

import numpy as np
import pytest
from scipy import signal

from skcumulant import AssumptionWarning


def chain(rng, shape, link=0.9):
    """Return Gaussian AR(1) columns of unit variance."""
    start = link * rng.normal(size=(1, shape[1]))
    gain = (1 - link**2) ** 0.5
    return signal.lfilter([gain], [1, -link], rng.normal(size=shape), 0, start)[0]


def returns(rng, shape):
    """Return GARCH(1, 1) columns: uncorrelated, with spells of high volatility."""
    X, variance = rng.normal(size=shape), np.ones(shape[1])
    for row in X:
        row *= variance**0.5
        variance = 0.05 + 0.1 * row**2 + 0.85 * variance
    return X


def messages(call, *arguments, **options):
    """Return all that a call warns of, as one string."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AssumptionWarning)
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


#: For tests of values alone, on rows that are repeated, drift or follow each other.
any_rows = pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
#: For tests of values alone, on a small sample of a law with a long tail.
any_outliers = pytest.mark.filterwarnings("ignore:One stretch of X decides")
