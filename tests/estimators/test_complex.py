import exact
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcumulant import ComplexCumulantEstimator, CumulantEstimator


@pytest.fixture
def Z(rng):
    return rng.exponential(size=(7, 3, 2)) @ [1, 1j]


def test_order_two_is_the_covariance_matrix(Z):
    fitted = ComplexCumulantEstimator(2).fit(Z)
    assert_allclose(fitted.cumulant_, np.cov(Z.T))
    assert (fitted.cumulant_.dtype, fitted.variance_.dtype) == (complex, float)
    assert_allclose(fitted.mean_, Z.mean(axis=0))


@pytest.mark.parametrize(
    "conjugate", [None, (True, True, False, True), (False,) * 4, (True,) * 4]
)
def test_each_slot_is_conjugated_as_asked(conjugate, Z):
    fitted = ComplexCumulantEstimator(conjugate=conjugate).fit(Z + 1e3j)
    stars = 3 * np.array(conjugate or (0, 1, 0, 1))
    for entry in [(0, 0, 1, 1), (2, 1, 0, 1), (1, 1, 1, 1)]:
        expected = exact.k_statistic(np.hstack([Z, Z.conj()]), entry + stars)
        assert fitted.cumulant_[entry] == pytest.approx(expected, rel=1e-9)


def test_real_data_gives_the_real_result(skewed):
    real, as_complex = (
        kind(zero_mean=True).fit(skewed)
        for kind in (CumulantEstimator, ComplexCumulantEstimator)
    )
    assert_allclose(as_complex.cumulant_, real.cumulant_)
    assert_allclose(as_complex.variance_, real.variance_)


@pytest.mark.parametrize(
    ("levels", "expected"), [([-1, 1], -1), ([-3, -1, 1, 3], -0.68)]
)
def test_constellations(levels, expected):
    symbols = np.add.outer(levels, 1j * np.array(levels)).reshape(-1, 1)
    symbols /= np.sqrt(np.mean(np.abs(symbols) ** 2))
    estimator = ComplexCumulantEstimator(zero_mean=True, proper=True)
    fitted = estimator.fit(symbols, sample_weight=10**9)
    assert fitted.cumulant_.item() == pytest.approx(expected, abs=1e-9)


def test_to_frame_marks_the_conjugated_slots(Z):
    frame = ComplexCumulantEstimator(3).fit(Z).to_frame()
    assert frame.index.names == ["slot_1", "slot_2*", "slot_3"]
    assert len(frame) == 18
    assert_allclose(frame.z_score, frame.cumulant.abs() / frame.standard_error)


def test_errors(Z):
    with pytest.raises(ValueError, match="Use ComplexCumulantEstimator"):
        CumulantEstimator().fit(Z)
    with pytest.raises(ValueError, match="conjugate must hold 4 bools"):
        ComplexCumulantEstimator(conjugate=[True, False]).fit(Z)
    with pytest.raises(ValueError, match="proper must be True or False"):
        ComplexCumulantEstimator(proper="yes").fit(Z)
