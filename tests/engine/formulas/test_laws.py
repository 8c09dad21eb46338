from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from signals import any_rows

from skcumulant import ComplexCumulantEstimator, CumulantEstimator
from skcumulant.algebra import derive

VARIANCES = ["plugin", "unbiased", "gaussian", "jackknife"]


def assert_same_fit(first, second, rtol=1e-10):
    assert_allclose(first.cumulant_, second.cumulant_, rtol=rtol, atol=1e-13)
    assert_allclose(first.variance_, second.variance_, rtol=rtol, atol=1e-13)


def test_symmetry(skewed):
    fitted = CumulantEstimator(4, zero_mean=[1], uncorrelated=[(0, 2)]).fit(skewed)
    for axes in permutations(range(4)):
        assert_array_equal(fitted.cumulant_, fitted.cumulant_.transpose(axes))
        assert_array_equal(fitted.variance_, fitted.variance_.transpose(axes))


@pytest.mark.parametrize("zero_mean", [False, True])
@pytest.mark.parametrize("order", range(1, 7))
def test_multilinearity(order, zero_mean, skewed, rng):
    mixing = rng.normal(size=(3, 2))
    estimator = CumulantEstimator(order, zero_mean=zero_mean, variance=None)
    expected = estimator.fit(skewed).cumulant_
    for _ in range(order):
        expected = np.tensordot(expected, mixing, axes=(0, 0))
    assert_allclose(estimator.fit(skewed @ mixing).cumulant_, expected, rtol=1e-9)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("declared", [{}, {"zero_mean": [0], "uncorrelated": True}])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_auto_does_not_depend_on_unknown_means(order, declared, variance, skewed):
    X = np.round(skewed * 1024) / 1024
    near, far = (
        CumulantEstimator(order, variance=variance, **declared).fit(X + offset)
        for offset in (0, np.array([0, 1e9, -3e11]))
    )
    assert_same_fit(near, far)


@pytest.mark.parametrize("variance", VARIANCES[:3])
def test_row_order(variance, skewed, rng):
    first, second = (
        CumulantEstimator(zero_mean=[0], variance=variance).fit(X)
        for X in (skewed, rng.permutation(skewed))
    )
    assert_same_fit(first, second)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("block_size", [None, 20])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("kind", [CumulantEstimator, ComplexCumulantEstimator])
@any_rows
def test_all_diagonal_and_listed_entries_agree(
    kind, order, block_size, variance, skewed
):
    X = skewed + np.array([0, 5, 0])
    if kind is ComplexCumulantEstimator:
        X = X + 1j * np.roll(skewed, 1, axis=0)
    if order == 5:
        X = X[:, :2]
    settings = {"zero_mean": [0], "uncorrelated": [(0, 1)], "variance": variance}
    tensor, diagonal, listed = (
        kind(order, entries=entries, block_size=block_size, **settings).fit(X)
        for entries in (
            "all",
            "diagonal",
            list(product(range(X.shape[1]), repeat=order)),
        )
    )
    on_diagonal = (np.arange(X.shape[1]),) * order
    for name in ("cumulant_", "variance_"):
        whole = getattr(tensor, name)
        assert_allclose(
            getattr(diagonal, name), whole[on_diagonal], rtol=1e-9, atol=1e-13
        )
        assert_allclose(getattr(listed, name), whole.ravel(), rtol=1e-9, atol=1e-13)


def test_a_wide_tensor_agrees_with_the_textbook_formula(rng):
    X = rng.exponential(size=(3000, 21))
    u, m = X - X.mean(axis=0), len(X)
    pairs = np.einsum("ri,rj->rij", u, u)
    second, fourth = pairs.mean(axis=0), np.tensordot(pairs, pairs, axes=(0, 0)) / m
    products = sum(
        np.einsum(f"{s}->ijkl", second, second) for s in ("ij,kl", "ik,jl", "il,jk")
    )
    expected = (
        m**2 * ((m + 1) * fourth - (m - 1) * products) / ((m - 1) * (m - 2) * (m - 3))
    )
    for variance, n_jobs in [(None, 2), ("plugin", None)]:
        fitted = CumulantEstimator(variance=variance, n_jobs=n_jobs).fit(X)
        assert_allclose(fitted.cumulant_, expected, atol=1e-12)


def gaussian_variance(formula, m, cumulants):
    return complex(formula.gaussian_variance(m).evaluate(cumulants)).real


@pytest.mark.parametrize(
    "entry", ["xx", "xy", "xxx", "xxy", "xyz", "xxxx", "xxxy", "xxyy", "xxyz", "xyzw"]
)
def test_auto_is_never_worse_than_the_k_statistic_on_gaussians(entry, rng):
    names = list(dict.fromkeys(entry))
    for zero_mean, uncorrelated, m in product(
        [names[:count] for count in range(1, len(names) + 1)],
        [False, True],
        [4, 7, 500],
    ):
        auto = derive(entry, zero_mean=zero_mean, uncorrelated=uncorrelated)
        for _ in range(4):
            root = rng.normal(size=(4, 4)) + 2 * rng.normal(size=4)
            covariance = (
                np.diag(np.diag(root @ root.T)) if uncorrelated else root @ root.T
            )

            def cumulants(block, covariance=covariance):
                return covariance[tuple(map(names.index, block))] if block[1:] else 30.0

            plain = gaussian_variance(derive(entry), m, cumulants)
            assert gaussian_variance(auto, m, cumulants) <= plain * (1 + 1e-12)


@pytest.mark.parametrize("proper", [False, True])
@pytest.mark.parametrize(
    "entry", ["aa*", "ab", "aa*a", "aa*b", "abc", "aa*aa*", "aa*bb*", "ab*cd*", "aaab*"]
)
def test_auto_keeps_its_promise_on_complex_gaussians(entry, proper, rng):
    for zero_mean, m in product([False, True], [4, 7, 500]):
        auto = derive(entry, zero_mean=zero_mean, proper=proper, is_complex=True)
        for _ in range(6):
            # Each variable is a complex mixture of real standard Gaussians.
            root = (rng.normal(size=(4, 3, 2)) * [1, rng.random()]) @ [1, 1j]
            root = np.hstack([root, 1j * root]) if proper else root
            rows = dict(zip("abcd", root, strict=True))
            rows |= {f"{name}*": row.conj() for name, row in rows.items()}

            def cumulants(block, rows=rows):
                return rows[block[0]] @ rows[block[1]] if block[1:] else 30.0

            plain = gaussian_variance(derive(entry, is_complex=True), m, cumulants)
            assert gaussian_variance(auto, m, cumulants) <= plain * (1 + 1e-12)
