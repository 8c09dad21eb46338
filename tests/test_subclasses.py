"""A subclass's own ``fit`` and ``transform`` are those that run."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant import (
    BlockCumulantTransformer,
    CumulantICA,
    EpochCumulantTransformer,
    MultiscaleCumulantTransformer,
)

BASES = [
    BlockCumulantTransformer,
    EpochCumulantTransformer,
    MultiscaleCumulantTransformer,
    CumulantICA,
]


@pytest.fixture
def X(rng):
    return rng.exponential(size=(2560, 4))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("base", BASES)
def test_its_own_transform(base, output, X):
    class Compressed(base):
        def transform(self, X):
            return np.arcsinh(super().transform(X))

    found = Compressed().set_output(transform=output).fit_transform(X)
    assert_allclose(found, np.arcsinh(base().fit_transform(X)))


@pytest.mark.parametrize("base", BASES)
def test_its_own_fit(base, X):
    class Noting(base):
        def fit(self, X, y=None, note=None):
            super().fit(X, y)
            self.seen_ = y, note
            return self

    fitted = Noting()
    fitted.fit_transform(X)
    assert fitted.seen_ == (None, None)
    fitted.fit_transform(X, 1, note=2)
    assert fitted.seen_ == (1, 2)
