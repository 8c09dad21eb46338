"""Each compiled kernel against its NumPy twin, on every kind of array."""

import os
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from seeds import seeded

from skcumulant import BlockCumulantTransformer, CumulantSummary
from skcumulant._data.finite import find_extremes
from skcumulant._features.windows.exponential_moments import (
    ExponentialRows,
    ExponentialState,
    exponential_moments,
)
from skcumulant._features.windows.sliding_moments import sliding_moments
from skcumulant._ica.likelihood.splines import Lookup, spline_counts, spline_values
from skcumulant._moments.kernels import add_sums, add_window_sums
from skcumulant._moments.labelled import LabelledSums, Labelling
from skcumulant._moments.layout import Part, Scratch
from skcumulant._moments.power_sums import PowerSums
from skcumulant._moments.tensor import Tensor
from skcumulant._moments.windows import cut_moments
from skcumulant._native import available_targets, compiled
from skcumulant._util.cuts import Cuts

pytestmark = pytest.mark.parametrize("target", available_targets()[1:])

# Around the widths of vectors, of tiles and of blocks of columns.
ROWS = [0, 1, 2, 3, 4, 5, 7, 8, 9, 63, 255, 256, 257, 513, 1023, 1025, 2047, 2049, 4100]
COLUMNS = [1, 2, 3, 4, 5, 7, 8, 9]
TYPES = [*"ddddddddfff?bhiqBHIQ", ">f8", ">i2", "e"]


def unaligned(values):
    memory = np.zeros(values.nbytes + 1, np.uint8)
    moved = memory[1:].view(values.dtype).reshape(values.shape)
    moved[...] = values
    return moved


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    unaligned,
    lambda X: unaligned(X.T).T,
    lambda X: X[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
    lambda X: np.asfortranarray(X[::-1])[::-1],
    lambda X: X.repeat(2, axis=2)[..., ::2],
    lambda X: np.asfortranarray(X.repeat(2, axis=0))[::2],
    lambda X: np.asfortranarray(np.vstack([X, X]))[: len(X)],
]


@st.composite
def arrays(draw, columns=COLUMNS, rows=ROWS, series=(1, 3), faults=(np.nan, np.inf)):
    """Draw read-only (columns, series, rows), and a generator for whatever else."""
    rng = seeded(draw(st.integers(0, 10**6)))
    shape = [rng.choice(sizes) for sizes in (columns, series, rows)]
    values = (rng.exponential(size=shape) * 2).astype(rng.choice(TYPES))
    if values.dtype.kind in "fi":
        values -= 3
    if values.dtype.kind == "f":
        share = rng.choice([0, 0, 0.002, 0.1, 0.9])
        values[rng.random(shape) < share] = rng.choice(faults)
    values = LAYOUTS[rng.integers(len(LAYOUTS))](values)
    values.flags.writeable = False
    return values, rng


def both(target, compute):
    """Return the result of the compiled kernels, and that of NumPy's."""
    results = []
    for name in (target, "numpy"):
        with patch.dict(os.environ, SKCUMULANT_KERNELS=name), np.errstate(all="ignore"):
            results.append(np.array(compute(), float))
    return results


def assert_twins(target, compute, loss=1):
    found, expected = both(target, compute)
    is_finite = np.isfinite(expected)
    assert_array_equal(np.isfinite(found), is_finite)
    # Sums of odd powers cancel, so each row is judged against the size of its values.
    others = tuple(range(1, expected.ndim))
    scale = 1 + np.abs(expected).max(others, keepdims=True, initial=0, where=is_finite)
    assert_allclose(
        (found / scale)[is_finite], (expected / scale)[is_finite], 0, loss * 1e-9
    )


def powers(data, rng, highest=8):
    degree = int(rng.integers(1, highest + 1))
    return Part(PowerSums((degree, 0), False), np.arange(len(data))[None])


def some_weights(data, rng, n_columns):
    if rng.random() < 0.5:
        return None
    return rng.choice([0, 0, 0.5, 3, -1], (n_columns, *data.shape[1:]))


def summed(part, data, centre, weights):
    sums = np.ones((*part.shape, data.shape[1]))
    add_sums(sums, part, data, centre, weights, Scratch())
    return sums


@given(arrays(columns=[*COLUMNS, 127, 130, 133]))
def test_power_sums(target, drawn):
    data, rng = drawn
    part = powers(data, rng)
    centre = rng.normal(size=data.shape[:2])
    weights = some_weights(data, rng, rng.choice([1, len(data)]))
    assert_twins(target, lambda: summed(part, data, centre, weights))


@given(arrays(rows=ROWS[:15]), st.integers(2, 6), st.booleans())
def test_tensor_sums(target, drawn, order, squares):
    data, rng = drawn
    data = data[:3] if order > 4 else data
    part = Part(Tensor(len(data), order, False, squares), np.arange(len(data))[:, None])
    centre = rng.normal(size=data.shape[:2])
    weights = some_weights(data, rng, 1)
    assert_twins(target, lambda: summed(part, data, centre, weights))


@pytest.mark.parametrize("n_factors", [1, 2, 3])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_heads_take_any_number_of_tails(target, n_factors, is_weighted):
    # A tail is written when a head first needs it, which here is seldom the first head.
    rng = seeded(0)
    data = rng.normal(size=(5, 1, 300))
    weights = rng.uniform(size=(1, 1, 300)) if is_weighted else None
    atoms = np.vstack([np.ones(300), data[:, 0]])
    heads = rng.integers(len(atoms), size=(131, n_factors))
    tails = rng.integers(len(atoms), size=(130, n_factors))
    left = atoms[heads].prod(axis=1) * (weights[0] if is_weighted else 1)
    products = left @ atoms[tails].prod(axis=1).T
    for counts in np.arange(131), rng.permutation(131):
        sums = np.zeros((counts.sum(), 1))
        tables = heads, tails, counts.cumsum() - counts, counts
        compiled.tensor_sums(
            target,
            sums,
            data,
            np.zeros((5, 1)),
            *Cuts.end_to_end(1, 300),
            *tables,
            False,
            weights=weights,
        )
        is_taken = np.arange(130) < counts[:, None]
        assert_allclose(sums[:, 0], products[is_taken], rtol=1e-10, atol=1e-10)


@given(arrays(columns=[1, 2, 3], rows=[127, 128, 257, 1025]), st.integers(2, 4))
def test_complex_sums_from_real_parts(target, drawn, order):
    real, rng = drawn
    data = real + 1j * rng.normal(size=real.shape)
    columns = np.arange(len(data))
    parts = [
        Part(Tensor(len(data), order, True, rng.random() < 0.5), columns[:, None]),
        Part(PowerSums((order, int(rng.integers(order + 2))), True), columns[None]),
    ]
    centre = rng.normal(size=(*data.shape[:2], 2)) @ [1, 1j]
    weights = some_weights(data, rng, 1)

    def compute(part):
        sums = np.ones((*part.shape, data.shape[1]), complex)
        add_sums(sums, part, data, centre, weights, Scratch())
        # An infinite value spoils a sum, but in no fixed one of its two parts.
        sums[..., ~np.isfinite(sums).all(axis=(0, 1))] = np.nan
        return np.hstack([sums.real, sums.imag])

    for part in parts:
        assert_twins(target, lambda part=part: compute(part))


@given(arrays(series=[1], faults=[np.nan]), st.booleans())
def test_labelled_sums(target, drawn, omit):
    data, rng = drawn
    data = data[:, 0]
    layout = powers(data, rng).layout
    labels = rng.integers(-1, 3, data.shape[1])
    counted = ~np.isnan(data) if omit else np.ones((1, len(labels)))
    counts = counted @ (labels[:, None] == np.arange(3)).astype(int)
    # Each label has three windows, of which any may be empty.
    edges = counts[..., None] * np.r_[0, np.sort(rng.random(2)), 1] // 1
    lengths = np.diff(edges).reshape(len(counts), -1)
    labelling = Labelling(labels, np.array([0, 3, 6]), lengths)
    cut = rng.integers(len(labels) + 1)

    def compute():
        sums = LabelledSums(layout, len(data), labelling, omit=omit)
        for rows in slice(cut), slice(cut, None):
            sums.add(data[:, rows], rows)
        assert (sums.moments.counts == lengths).all()
        return sums.moments.central().values

    assert_twins(target, compute)


@given(arrays(rows=ROWS[1:12]))
def test_shifts_agree_to_the_last_bit(target, drawn):
    data, rng = drawn
    layout = powers(data, rng).layout
    sums = LAYOUTS[rng.integers(2)](rng.normal(size=(layout.size, *data.shape[::2])))
    offset = data[None, :, 0, : rng.choice([1, data.shape[2]])].astype(float)

    def compute():
        shifted = sums.copy("K")
        layout.shift(shifted, offset)
        return shifted

    assert_array_equal(*both(target, compute))


@pytest.mark.parametrize("squares", [False, True])
@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_shifts_of_tensors(target, order, squares, rng):
    layout = Tensor(3, order, False, squares)
    sums = rng.normal(size=(layout.size, 2, 5))
    offset = rng.normal(size=(3, 2, 1 + 4 * squares))

    def compute():
        shifted = sums.copy()
        layout.shift(shifted, offset)
        return shifted

    assert_allclose(*both(target, compute), atol=1e-9)


@pytest.mark.filterwarnings("ignore::skcumulant.AssumptionWarning")
@pytest.mark.parametrize(
    ("n_rows", "settings"),
    [
        (5, {}),
        (8, {"order": 2}),
        (70, {"order": 1}),
        (70, {"independent_rows": True}),
        (300, {"nan_policy": "omit"}),
        (300, {"nan_policy": "propagate"}),
        (300, {"weights": "counts"}),
        (300, {"weights": "importance"}),
        (300, {"order": 8, "n_runs": 9}),
    ],
)
def test_the_errors_and_intervals_of_columns(target, n_rows, settings, rng):
    X = rng.exponential(size=(n_rows, 9)) + np.arange(9)
    X[:, 0] = 0.1
    if "nan_policy" in settings:
        X[:, 3:][rng.random((n_rows, 6)) < 0.2] = np.nan
    weights = rng.uniform(0.5, 3, n_rows) if "weights" in settings else None

    def compute():
        summary = CumulantSummary(**settings).fit(X, sample_weight=weights)
        highest = summary.estimate(summary.order, 0.99)
        table = summary.to_frame().to_numpy().T
        return [*summary.variance_.values(), highest.low, highest.high, *table]

    assert_allclose(*both(target, compute), rtol=1e-7)


@given(arrays(series=[1]), st.booleans())
def test_power_sums_of_runs(target, drawn, omit):
    data, rng = drawn
    part = powers(data, rng)
    cuts = Cuts.between(np.sort(rng.integers(0, data.shape[2] + 1, 5)))
    centre = rng.normal(size=(len(data), 4))

    def compute():
        sums = np.zeros((*part.shape, 4))
        add_window_sums(sums, part, data, centre, cuts, Scratch(), omit=omit)
        return sums

    assert_twins(target, compute)


@given(arrays(rows=ROWS[1:]), st.booleans(), st.booleans())
def test_windows_with_centres_of_their_own(target, drawn, omit, are_equal):
    data, rng = drawn
    # About an infinite centre, nothing tells a gap from a value. Such data is refused.
    omit = omit and not np.isinf(data).any()
    part = powers(data, rng)
    _, n_series, n_rows = data.shape
    lengths = rng.integers(1, n_rows + 1, 1 if are_equal else 6) * np.ones(6, int)
    starts = rng.integers(n_rows - lengths + 1) + n_rows * rng.integers(
        n_series, size=6
    )

    def state():
        cuts = Cuts(starts, lengths)
        return cut_moments([part], data, cuts, Scratch(), omit=omit)[0]

    assert_twins(target, lambda: state().central().values[1:])
    assert_twins(target, lambda: state().counts)
    if are_equal:
        assert_twins(target, lambda: state().centre)


@given(arrays(rows=ROWS[1:], series=[1], faults=[np.nan]), st.booleans())
def test_sliding_windows(target, drawn, omit):
    data, rng = drawn
    part = powers(data, rng)
    size = min(data.shape[2], int(rng.choice([1, 2, 5, 64, 600])))
    ends = np.arange(size - 1, data.shape[2])
    lengths = rng.integers(1, size + 1, len(ends)) if rng.random() < 0.5 else size
    starts = np.maximum.accumulate(ends + 1 - lengths)

    def compute():
        (found,) = sliding_moments([part], data[:, 0], starts, Scratch(), omit=omit)
        values = np.where(found.counts > 0, found.values, 0)
        values[0] = found.counts
        return values

    # A pivot may be an outlier, and each power above 4 then doubles the rounding.
    assert_twins(target, compute, loss=2 ** max(0, part.layout.size - 5))


@given(arrays(rows=ROWS[2:], series=[1], faults=[np.nan]), st.booleans())
def test_exponential_windows(target, drawn, omit):
    data, rng = drawn
    part = powers(data, rng, highest=4)
    restarts = rng.random(data.shape[2]) < rng.choice([0, 0.01, 0.3])
    decays = rng.choice([0.5, 0.9, 0.999]) ** rng.integers(3, size=data.shape[2])
    middle = rng.integers(1, data.shape[2])

    def compute():
        state = ExponentialState.empty(part)
        pieces = []
        for span in (slice(middle), slice(middle, None)):
            rows = ExponentialRows(data[:, 0, span], restarts[span], decays[span], omit)
            found, state = exponential_moments(part, rows, state, Scratch())
            each = [*found.values[1:], found.counts, *found.shares]
            pieces.append(np.broadcast_arrays(*each))
        return np.concatenate(pieces, axis=-1)

    assert_twins(target, compute)


@given(arrays(faults=[np.nan, np.inf, -np.inf]))
def test_the_survey(target, drawn):
    assert_array_equal(*both(target, lambda: find_extremes(drawn[0])))


@given(
    arrays(columns=[1, 3], rows=[40, 270, 530], series=[1], faults=[np.nan]),
    st.sampled_from(["diagonal", "all", [(0, 0, 0), (-1, 0, 0, 0)]]),
    st.sampled_from([{"block_size": 9}, {"window": "exponential", "halflife": 9}]),
)
def test_polynomials(target, drawn, entries, settings):
    settings = {"window": "trailing", "nan_policy": "omit"} | settings
    transformer = BlockCumulantTransformer(entries=entries, **settings)
    assert_twins(target, lambda: transformer.fit_transform(drawn[0][:, 0].T).T)


@given(arrays(series=[1]), st.sampled_from([3, 4, 258]))
def test_splines(target, drawn, n_knots):
    data, rng = drawn
    knots = rng.normal(size=(len(data), n_knots)).cumsum(axis=1) / n_knots
    weights = rng.random(data.shape[2])

    def lookup():
        return spline_values(knots, data[:, 0], Scratch())

    for field in Lookup._fields:
        assert_twins(target, lambda field=field: [getattr(lookup(), field)])
    assert_twins(target, lambda: spline_counts(lookup().places, weights, n_knots))


@pytest.mark.parametrize("n_values", [1, 3, 8, 511, 513, 4100])
def test_arcsinh_is_exact_to_rounding_at_every_size(target, n_values):
    rng = seeded(n_values)
    edges = [0.0, -0.0, 5e-324, np.sqrt(1 / 8), 1e10, 4e307, np.inf, -np.inf, np.nan]
    values = np.array(
        [
            rng.normal(size=n_values),
            rng.normal(size=n_values) * 10 ** rng.uniform(-300, 300, n_values),
            np.resize(edges, n_values),
        ]
    )
    expected = np.arcsinh(values)
    compiled.take_arcsinh(target, values)
    # The kernel is within 4 units of the last place, and so is NumPy.
    assert_allclose(values, expected, rtol=8 * np.finfo(float).eps)
    assert_array_equal(np.signbit(values[:2]), np.signbit(expected[:2]))
