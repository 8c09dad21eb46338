"""Random shapes, types, offsets and declarations against exact rational arithmetic."""

from fractions import Fraction
from functools import cache
from itertools import combinations
from math import prod

import exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skcumulant import BlockCumulantTransformer, CumulantEstimator
from skcumulant.algebra import cumulant_in_moments, derive

pytestmark = pytest.mark.filterwarnings("ignore:zero_mean declares")

OFFSETS = {
    "uint8": [100, 200],
    "int16": [0, -30_000],
    "int64": [0, 10**15],
    "float32": [0, 1e6],
    ">f8": [0.1, -1e9, 1e13],
}


@st.composite
def tables(draw, max_rows):
    shape = draw(st.integers(5, max_rows)), draw(st.integers(1, 4))
    dtype = draw(st.sampled_from(list(OFFSETS)))
    offsets = [draw(st.sampled_from(OFFSETS[dtype])) for _ in range(shape[1])]
    X = draw(arrays(int, shape, elements=st.integers(-50, 50), fill=st.nothing()))
    return (X + offsets).astype(dtype, order=draw(st.sampled_from("CF")))


def entries_of(X, max_order):
    return st.lists(st.integers(0, X.shape[1] - 1), min_size=2, max_size=max_order)


def cumulant(law, names):
    moment = cache(lambda factors: law.moment(tuple(map(int, factors))))
    return cumulant_in_moments(list(names)).evaluate(moment)


def usual_size(X, entry):
    return prod(np.ptp(X[:, column].astype(float)) for column in entry)


@given(tables(6), st.data())
def test_the_k_statistic_by_its_definition(X, data):
    entry = tuple(data.draw(entries_of(X, 5)))
    expected = float(exact.k_statistic(exact.as_fractions(X), entry))
    margin, order = 1e-12 * usual_size(X, entry), len(entry)
    stream = CumulantEstimator(order, variance=None)
    for piece in np.split(
        X, sorted(data.draw(st.lists(st.integers(0, 6), max_size=3)))
    ):
        stream.partial_fit(piece)
    trailing = BlockCumulantTransformer(
        (order,), entries=[entry], block_size=len(X), window="trailing"
    )
    for found in (
        stream.cumulant_[entry],
        CumulantEstimator(order, entries=[entry], variance=None).fit(X).cumulant_[0],
        trailing.fit_transform(X)[-1, 0],
    ):
        assert abs(found - expected) <= margin


@given(tables(30), st.data())
def test_any_declaration_with_its_variance(X, data):
    entry = tuple(data.draw(entries_of(X, 4)))
    columns = sorted(set(entry))
    zero_mean = [c for c in columns if data.draw(st.booleans())]
    pairs = [pair for pair in combinations(columns, 2) if data.draw(st.booleans())]
    method = data.draw(
        st.sampled_from(["auto", "reduced", "gauss_optimal", "superposition"])
    )
    declared = {"zero_mean": zero_mean, "uncorrelated": pairs, "method": method}
    fitted = CumulantEstimator(len(entry), **declared).fit(X)

    rows = np.array(exact.as_fractions(X))
    estimator = derive(entry, **declared).coefficients(len(X))

    def mean(names, rows=rows):
        return Fraction(prod(rows[:, int(name)] for name in names).sum(), len(X))

    # Only a mean that the formula depends on may add to the error.
    expected = float(estimator.evaluate(mean))
    assert fitted.cumulant_[entry] == pytest.approx(
        expected, rel=1e-9, abs=1e-12 * usual_size(X, entry)
    )

    # The plug-in variance is the exact one, for rows drawn from the sample itself.
    means = rows.sum(axis=0) / len(X)
    law = exact.Distribution(
        rows - means * np.isin(range(len(means)), zero_mean), [1] * len(X)
    )
    if not pairs:
        variance = derive(entry, **declared).variance(len(X))
        expected = variance.evaluate(cache(lambda names: cumulant(law, names)))
        assert fitted.variance_[entry] == pytest.approx(
            float(expected), rel=1e-8, abs=1e-12 * usual_size(X, entry) ** 2
        )
