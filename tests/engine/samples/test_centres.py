"""Weights and gaps may hide from a few rows where the mean of all lies."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from signals import any_rows

from skcumulant import CumulantEstimator, CumulantSummary

N_ROWS = 100_000


def few_rows(rng):
    """Return rows that lie far from the others, and which they are."""
    x = rng.normal(size=N_ROWS)
    rows = np.sort(rng.choice(N_ROWS, 40, replace=False))
    x[rows] += 1e6
    return x, rows


@any_rows
@pytest.mark.parametrize("independent_rows", [False, True])
def test_a_few_far_rows_with_all_the_weight(independent_rows, rng):
    x, rows = few_rows(rng)
    weights = np.full(N_ROWS, 1e-60)
    weights[rows] = 0.5
    expected = stats.moment(x[rows], 4) - 3 * x[rows].var() ** 2
    for kind in CumulantEstimator, CumulantSummary:
        fitted = kind(independent_rows=independent_rows).fit(
            x[:, None], sample_weight=weights
        )
        found = fitted.cumulant_[4] if kind is CumulantSummary else fitted.cumulant_
        assert_allclose(found.item(), expected, rtol=1e-7)


@any_rows
def test_a_few_far_rows_among_gaps(rng):
    x, rows = few_rows(rng)
    X = np.full((N_ROWS, 1), np.nan)
    X[rows, 0] = x[rows]
    fitted = CumulantEstimator(nan_policy="omit").fit(X)
    assert_allclose(fitted.cumulant_.item(), stats.kstat(x[rows] - 1e6, 4), rtol=1e-7)


def test_a_constant_among_other_rows_of_no_weight(rng):
    x, rows = few_rows(rng)
    x[rows] = 0.1
    weights = np.bincount(rows, minlength=N_ROWS)
    fitted = CumulantEstimator().fit(x[:, None], sample_weight=weights)
    assert fitted.cumulant_.item() == fitted.variance_.item() == 0
