"""Data as people bring it, through every public class and function."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from exact import B
from frames import LACKS_POLARS, pl
from numpy.testing import assert_allclose, assert_array_equal
from seeds import seeded
from sklearn.base import clone

from skcumulant import (
    BlockCumulantTransformer,
    ComplexCumulantEstimator,
    CumulantEstimator,
    CumulantICA,
    EpochCumulantTransformer,
    LaggedCumulantEstimator,
    Polyspectrum,
    kstat,
    kstatvar,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be told from Gaussian")

VALUES = seeded(1).integers(0, 11, (24, 4)) ** 2
NAMES = ["a", "b", "c", "d"]
ESTIMATORS = [
    CumulantEstimator(),
    ComplexCumulantEstimator(3),
    BlockCumulantTransformer(block_size=6),
    BlockCumulantTransformer(block_size=6, window="trailing"),
    EpochCumulantTransformer(),
    CumulantICA(),
    Polyspectrum(nperseg=4, block_size=3, channels=(0, 1, 1)),
    LaggedCumulantEstimator(max_lag=2, channels=(0, 1, 1)),
]


def result_of(estimator):
    def call(X):
        fitted = clone(estimator).fit(X)
        return fitted.transform(X) if hasattr(fitted, "transform") else fitted.cumulant_

    return pytest.param(call, id=repr(estimator))


CLASSES = list(map(result_of, ESTIMATORS))
FUNCTIONS = [
    pytest.param(lambda X, f=f: f(X, 4, axis=0, nan_policy="raise"), id=f.__name__)
    for f in (kstat, kstatvar)
]
everywhere = pytest.mark.parametrize("call", CLASSES + FUNCTIONS)


def read_only(X):
    X = X.astype(float)
    X.flags.writeable = False
    return X


def frame(X=VALUES, **columns):
    return pd.DataFrame(X, columns=NAMES).assign(**columns)


FORMS = {
    "int16": lambda X: X.astype(np.int16),
    "uint8": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "long double": lambda X: X.astype(np.longdouble),
    "big-endian": lambda X: X.astype(">f8"),
    "read-only": read_only,
    "strided": lambda X: X[::-1].repeat(2, axis=1)[::-1, ::2],
    "objects": lambda X: np.vectorize(Decimal)(X.astype(object)),
    "nested lists": lambda X: X.tolist(),
    "nothing masked": lambda X: np.ma.masked_array(X, False),
    "pandas": lambda X: frame(X).astype({"a": "int8", "b": "float32", "c": object}),
    "pandas nullable": lambda X: frame(X).astype({"a": "Int16", "b": "Float64"}),
    "pandas Arrow": lambda X: frame(X).astype(
        {"a": "int16[pyarrow]", "b": "double[pyarrow]"}
    ),
    "pandas sparse": lambda X: frame(X).astype(pd.SparseDtype(float, 0)),
    "integer labels": lambda X: pd.DataFrame(X, columns=[3, 1, 0, 2]),
    "polars": lambda X: pl.DataFrame(X, NAMES).cast(
        {"a": pl.UInt8, "b": pl.Decimal(9, 2)}
    ),
    "Arrow": lambda X: pa.table(frame(X)),
    "xarray": lambda X: xr.DataArray(X, dims=["row", "column"]),
}


@everywhere
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_float64(form, call):
    assert_allclose(
        call(FORMS[form](VALUES)), call(VALUES.astype(float)), 1e-6, 1e-7, strict=True
    )


@everywhere
def test_bools_are_zero_and_one_and_the_input_is_left_alone(call):
    X = (VALUES > 30).astype(float)
    assert_allclose(call(VALUES > 30), call(X), atol=1e-7)
    assert_array_equal(X, VALUES > 30)


K4 = {
    "kstat": lambda x: kstat(x, 4),
    "estimator": lambda x: CumulantEstimator().fit(np.column_stack([x, x])).cumulant_,
    "complex": lambda x: ComplexCumulantEstimator().fit(x[:, None]).cumulant_,
    "block": lambda x: BlockCumulantTransformer((4,), block_size=len(x)).fit_transform(
        x[:, None]
    ),
    "trailing": lambda x: BlockCumulantTransformer(
        (4,), block_size=len(x), window="trailing"
    ).fit_transform(x[:, None])[-1],
    "epoch": lambda x: EpochCumulantTransformer((4,)).fit_transform(x[None, None]),
}


@pytest.mark.parametrize("way", K4)
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ((100 * B).astype(np.int16), 1.05e10),
        ((100 * B).astype(np.int32), 1.05e10),
        ((10 * B).astype(np.uint8), 1.05e6),
        ((B + 1000).astype(np.float32), 105),
        (B * 1e-9, 1.05e-34),
        (np.full(9, 1234.567), 0),
    ],
)
def test_known_values(values, expected, way):
    assert_allclose(K4[way](values), expected, rtol=1e-12)


@pytest.mark.parametrize("variance", ["plugin", "unbiased", "gaussian", "jackknife"])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_constant_gives_exact_zeros(order, variance):
    X = np.full((9, 2), 1234.567)
    fitted = CumulantEstimator(order, variance=variance).fit(X).partial_fit(X[:2])
    assert not fitted.cumulant_.any()
    assert not fitted.variance_.any()
    assert (fitted.to_frame().standard_error == 0).all()


MISSING = {
    "mask": np.ma.masked_equal([*B, 999], 999)[:, None],
    "masked rows in a list": list(np.ma.masked_equal([*B, 999], 999)[:, None]),
    "masked in a list": [*B[:, None].tolist(), [np.ma.masked]],
    "None": [*B[:, None].tolist(), [None]],
    "NA in objects": pd.DataFrame([*B, pd.NA]),
    "NA": pd.DataFrame([*B, pd.NA], dtype="Int64"),
    "Arrow null": pd.DataFrame([*B, None], dtype="int64[pyarrow]"),
}
if not LACKS_POLARS:
    MISSING["polars null"] = pl.DataFrame([*B.tolist(), None])


@pytest.mark.parametrize("form", MISSING)
def test_missing_values_are_never_data(form):
    X = MISSING[form]
    assert CumulantEstimator(nan_policy="omit").fit(
        X
    ).cumulant_.item() == pytest.approx(105)
    assert kstat(X, 4, nan_policy="omit") == pytest.approx(105)
    assert np.isnan(CumulantEstimator(nan_policy="propagate").fit(X).cumulant_).all()
    transformer = BlockCumulantTransformer((4,), block_size=5, nan_policy="propagate")
    assert_allclose(transformer.fit_transform(X).ravel(), [105] * 5 + [np.nan])
    for estimator in (CumulantEstimator(), BlockCumulantTransformer(), CumulantICA()):
        with pytest.raises(ValueError, match=r"missing values \(NaN\), first in row 5"):
            estimator.fit(X)


DAYS = pd.date_range("2020", periods=24)
NOT_NUMBERS = {
    "dates": [
        frame(b=DAYS),
        frame(b=DAYS.tz_localize("UTC")),
        frame(b=DAYS.date),
        frame(b=DAYS.to_period()),
        frame(b=DAYS).astype({"b": "timestamp[s][pyarrow]"}),
    ],
    "durations": [frame(b=DAYS - DAYS[0])],
    "categories": [frame().astype({"b": "category"})],
    "text": [frame(b="u"), frame().astype({"b": str})],
}
if not LACKS_POLARS:
    NOT_NUMBERS["dates"] += [
        pl.from_pandas(frame(b=DAYS)),
        pl.from_pandas(frame()).with_columns(b=datetime.time(1)),
    ]
    NOT_NUMBERS["durations"] += [pl.from_pandas(frame(b=DAYS - DAYS[0]))]
    NOT_NUMBERS["categories"] += [
        pl.from_pandas(frame(b="u")).cast({"b": pl.Categorical})
    ]
    NOT_NUMBERS["text"] += [pl.from_pandas(frame(b="1"))]


@everywhere
@pytest.mark.parametrize("content", NOT_NUMBERS)
def test_a_column_that_is_not_numbers_is_named(content, call):
    for X in NOT_NUMBERS[content]:
        with pytest.raises(ValueError, match=f"Column 'b' of .* holds {content}"):
            call(X)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (
            pd.read_csv(io.StringIO("a;b\n1;2\n3;4,5"), sep=";"),
            "'b'.*'4,5'.*decimal=','",
        ),
        (pd.read_csv(io.StringIO("Run 7,\nV,A\n1,2\n3,4")), "'Run 7'.*'V'.*skiprows"),
        (pd.read_csv(io.StringIO("a,b\n1,2\n3,?")), "'b'.*na_values"),
        ([[1, "x"], [2, "y"]], "Column 1 of X holds text"),
        (DAYS.to_numpy()[:, None], "Column 0 of X holds dates"),
        ([[1.5, np.timedelta64(3, "s")]], "Column 1 of X holds durations"),
        ([[1, 2], [3]], "same length"),
    ],
)
def test_the_message_gives_the_likely_cause(X, message):
    with pytest.raises(ValueError, match=message):
        CumulantEstimator().fit(X)


@everywhere
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.inf, "'b'.*infinity"),
        (np.nan, "'b'.*NaN"),
        (1e300, "'b'.*overflow"),
        (1e200, "overflow"),
    ],
)
def test_values_out_of_range(value, message, call):
    X = frame(VALUES.astype(float))
    X.loc[7, "b"] = value
    with pytest.raises(ValueError, match=message):
        call(X)


@pytest.mark.parametrize("nan_policy", ["omit", "propagate"])
def test_no_policy_hides_infinity_or_overflow(nan_policy):
    X = np.column_stack([[*B, np.nan], [*B, 1.0]])
    for value, message in [
        (np.inf, "Column 1 .* infinity"),
        (1e50, "column 1 overflow"),
    ]:
        X[0, 1] = value
        with pytest.raises(ValueError, match=message):
            CumulantEstimator(entries="diagonal", nan_policy=nan_policy).fit(X)


def test_underflow_is_judged_by_the_highest_power_taken(rng):
    # At this scale, powers of 4 are about 1e-200, and the variance's of 8 underflow.
    X = rng.normal(size=(200, 1))
    tiny = CumulantEstimator(variance=None).fit(X * 1e-50)
    plain = CumulantEstimator(variance=None).fit(X)
    assert tiny.cumulant_.item() * 1e200 == pytest.approx(plain.cumulant_.item())
    with pytest.raises(ValueError, match="underflow"):
        CumulantEstimator().fit(X * 1e-50)


def test_underflow_and_huge_integers_are_not_silent():
    for scale in (1e-90, 1e-200):
        with pytest.raises(ValueError, match="underflow"):
            kstat(B * scale, 4)
        features = EpochCumulantTransformer(standardize=True).fit_transform([B * scale])
        assert features[0, -1] == pytest.approx(1.05)
    for X in (
        B[:, None] + 2**60,
        pd.DataFrame(B + 2**60, dtype="Int64"),
        pl.DataFrame(B + 2**60),
    ):
        with pytest.raises(ValueError, match=r"beyond 2\*\*53"):
            CumulantEstimator().fit(X)


@pytest.mark.parametrize("offset", [2**60, -(2**62), np.uint64(2**63 + 5)])
def test_kstat_of_huge_integers_is_exact(offset):
    x = np.arange(20).reshape(2, 10).astype(np.result_type(offset)) ** 2
    for order in 2, 4:
        assert_allclose(kstat(x + offset, order, axis=1), kstat(x, order, axis=1))
    assert kstat(x + offset, 1) == pytest.approx(float(offset))


def test_huge_integers_whose_last_digits_do_not_matter(rng):
    nanoseconds = 1_700_000_000 * 10**9 + rng.integers(10**14, size=(99, 1))
    expected = np.var(nanoseconds - nanoseconds.min(), ddof=1)
    assert_allclose(CumulantEstimator(2).fit(nanoseconds).cumulant_, expected)


@pytest.mark.parametrize("call", CLASSES[:-2])
def test_one_dimension(call):
    for X in (B, pd.Series(B), pl.Series(B)):
        with pytest.raises(ValueError, match=r"reshape\(-1, 1\).*kstat"):
            call(X)
        assert kstat(X, 4) == pytest.approx(105)


@pytest.mark.parametrize(
    "estimator",
    [CumulantEstimator(), BlockCumulantTransformer(entries="all"), CumulantICA()],
)
def test_a_refusal_suggests_that_x_is_transposed(estimator):
    with pytest.raises(ValueError, match="may be transposed"):
        estimator.fit(np.zeros((8, 200_000), np.int8))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_columns_must_stay_as_they_were(estimator):
    fitted = clone(estimator).fit(frame())
    method = getattr(fitted, "transform", None) or fitted.partial_fit
    reordered, renamed = frame()[NAMES[::-1]], frame().rename(columns={"a": "z"})
    for X in (reordered, renamed, pl.from_pandas(reordered), pa.table(reordered)):
        with pytest.raises(ValueError, match="feature names should match"):
            method(X)


def test_integers_are_positions_and_not_labels(skewed):
    X = pd.DataFrame(skewed + np.array([0, 5, 5]), columns=[2, 1, 0])
    estimator = CumulantEstimator(2, zero_mean=[0], entries=[(0, 0)])
    assert estimator.fit(X).cumulant_[0] == pytest.approx(np.mean(skewed[:, 0] ** 2))


@pytest.mark.parametrize(
    "estimator",
    [CumulantEstimator(), ComplexCumulantEstimator(2), BlockCumulantTransformer()],
)
def test_a_mean_that_is_plainly_not_zero(estimator, rng):
    estimator.set_params(zero_mean=True)
    X = frame(rng.normal(size=(2000, 4)))
    estimator.fit(X.assign(b=X.b + 0.12))  # five standard errors, but harmless
    estimator.fit(X.assign(b=X.b + 0.7)[:20])  # large, but few standard errors
    with pytest.warns(UserWarning, match="zero_mean declares column 'b' to") as caught:
        estimator.fit(X.assign(b=X.b + 0.6))
    assert caught[0].filename == __file__


def test_that_mean_in_epochs_and_kstat(rng):
    epochs = rng.normal(size=(20, 2, 50)) + np.array([[0], [3]])
    with pytest.warns(UserWarning, match="zero_mean declares column 1 to"):
        EpochCumulantTransformer(zero_mean=True).fit(epochs)
    with pytest.warns(UserWarning, match="zero_mean declares"):
        kstat(epochs[:, 1], zero_mean=True)
