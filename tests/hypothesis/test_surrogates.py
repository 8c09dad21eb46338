"""The sizes of cumulants that the test of Gaussianity compares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant._hypothesis.surrogates import ByInnerProducts


# 700 rows take more than one tile of inner products.
@pytest.mark.parametrize("n_rows", [30, 700])
def test_inner_products_give_the_norms_of_the_moment_tensors(n_rows, rng):
    X = rng.exponential(size=(n_rows, 3)) - 1
    third = np.einsum("ti,tj,tk->ijk", X, X, X) / n_rows
    fourth = np.einsum("ti,tj,tk,tl->ijkl", X, X, X, X) / n_rows
    expected = [np.sum(third**2), np.sum(fourth**2), np.einsum("iijj", fourth)]
    found = ByInnerProducts(3, (3, 4)).measure(X.T[:, None])
    assert_allclose(found[:, 0], expected, rtol=1e-12)
