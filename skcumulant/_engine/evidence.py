"""What the rows say of the assumptions, gathered from an excerpt while they are there.

Rows become bounded scores, of their level and of their size, and each score is
multiplied with earlier ones. For independent rows the sum of those products, over the
root of the sum of their squares, has tails no heavier than a Gaussian's under any law.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.polynomial.hermite_e import hermeval

from .._data.table import Table
from .._util.arrays import Array
from .plan import Plan

#: Arrays that add up over the pieces of a sample.
Evidence = dict[str, Array]

_MIN_ROWS, _MAX_COLUMNS = 24, 64
# An excerpt is made of stretches of consecutive rows. It has at least so many values,
# and more as long as the fit forms a great many products for each of them.
_STRETCH, _VALUES, _PRODUCTS_FOR_EACH = 128, 1 << 14, 1 << 17
# Volatility fades slowly, and shows best against the sum of so many earlier sizes.
_PAST = 16
# From this score on, it is worth measuring how far the dependence reaches.
_SUSPICIOUS = 3


def checked_columns(plan: Plan) -> Array:
    """Return the columns that are looked at: all in use, or some, evenly spread."""
    return np.array(
        plan.spec.used_columns[:: -(-len(plan.spec.used_columns) // _MAX_COLUMNS)]
    )


def _real(values: Array) -> Array:
    return values.real + values.imag if np.iscomplexobj(values) else values


def _dots(first: Array, second: Array) -> Array:
    # A long vecdot wakes BLAS's threads, whose spinning then slows the next piece.
    return np.asarray(np.einsum("...i,...i", first, second))


def scores(series: Array, present: Array | None = None) -> tuple[Array, Array]:
    """Return (series, rows) in units of its mean deviation, and its bounded scores.

    The scores (2, series, rows) are of the level and the size, and have mean zero.
    """

    def centred(values: Array) -> Array:
        if present is None:
            return values - values.sum(-1, keepdims=True) / values.shape[-1]
        values = np.where(present, values, 0)
        return (values - values.sum(-1, keepdims=True) / count) * present

    count = series.shape[-1] if present is None else present.sum(-1, keepdims=True)
    deviations = centred(series)
    both = np.empty((2, *series.shape))
    size = np.abs(deviations, out=both[1])
    unit = count / size.sum(-1, keepdims=True)
    deviations = _real(deviations) * unit
    size *= unit
    np.maximum(deviations, -3, out=both[0])
    both = centred(np.minimum(both, 3, out=both))
    if not np.isfinite(unit).all():
        both, deviations = np.nan_to_num(both), np.nan_to_num(deviations)
    return deviations, both


def product_sums(products: Array) -> Array:
    """Sum (..., series, rows) and its squares, for each series and for their sum."""
    products = np.concatenate([products, products.sum(-2, keepdims=True)], axis=-2)
    return np.array([products.sum(axis=-1), _dots(products, products)])


def z_scores(sums: Array) -> Array:
    """Return the self-normalised sums, from ``product_sums``."""
    return sums[0] / np.sqrt(sums[1] + 1e-300)


def is_sorted(series: Array) -> Array:
    """Tell which of (series, values) only rise, or only fall."""
    steps = np.diff(_real(series))
    return np.asarray((steps > 0).any(axis=-1) != (steps < 0).any(axis=-1))


def _excerpt(plan: Plan, table: Table, n_columns: int) -> slice | Array:
    n_rows = table.shape[0]
    budget = max(_VALUES, min(n_rows * plan.n_sums // _PRODUCTS_FOR_EACH, 1 << 19))
    n_stretches = max(2, budget // (_STRETCH * n_columns))
    if n_stretches * _STRETCH >= n_rows:
        return slice(None)
    starts = np.arange(n_stretches) * (n_rows - _STRETCH) // (n_stretches - 1)
    return (starts[:, None] + np.arange(_STRETCH)).ravel()


def _inflations(deviations: Array, both: Array, order: int, share: float) -> Array:
    """Compare the scatter of the means of batches with that of independent rows.

    Returns the ratio for the level, the size, and what drives a cumulant of this order.
    The rows are this share of all.
    """
    n_series, n_rows = deviations.shape
    length = _STRETCH if share < 1 else min(_STRETCH, 2 * isqrt(n_rows), n_rows // 4)
    standard = (deviations / deviations.std(axis=-1, keepdims=True)).clip(-4, 4)
    series = np.array([*both, hermeval(standard, [0] * order + [1])])
    means = (
        series[..., : n_rows - n_rows % length]
        .reshape(3, n_series, -1, length)
        .mean(-1)
    )
    means -= means.mean(axis=-1, keepdims=True)
    squares = _dots(means, means)
    ratios = length * squares / (means.shape[-1] - 1) / series.var(axis=-1)
    # A memory as long as a batch goes on into the next, and into the rows between.
    link = (_dots(means[..., 1:], means[..., :-1]) / squares).clip(0, 0.95)
    ratios *= np.where(3 * ratios > length, (1 + link) / (1 - link), 1)
    ratios[0] /= np.where(3 * ratios[0] > length, share, 1)
    return np.nan_to_num(ratios, nan=1, posinf=1)


def collect(plan: Plan, table: Table) -> Evidence:
    """Return what a table says of the assumptions that its spec makes."""
    spec, found = plan.spec, {}
    if table.weights is not None and spec.variance and spec.weights != "importance":
        weights = table.weights.astype(float, copy=False)
        n_fractions = np.count_nonzero(weights != np.rint(weights))
        found["weights"] = np.array([weights.sum(), weights @ weights, n_fractions])
    # The rows of a histogram are bins, which are not neighbours in time.
    is_wanted = (spec.zero_mean or spec.variance_formula) and not table.is_histogram
    if not is_wanted or table.shape[0] < 2:
        return found
    columns = checked_columns(plan)
    rows = _excerpt(plan, table, len(columns))
    data, counts = table.sample(rows)
    present = None if counts is None or len(counts) == 1 else counts[columns] > 0
    series = np.ascontiguousarray(data[columns], np.result_type(data, float))
    if (n_rows := series.shape[1]) < 2:
        return found
    deviations, both = scores(series, present)
    if spec.zero_mean:
        squares = deviations * deviations
        found["skewness"] = np.array([squares.sum(-1), _dots(squares, deviations)])
        found["n_skewed"] = np.array(n_rows)
    if n_rows < _MIN_ROWS:
        return found
    products = np.empty((3, len(columns), n_rows - 1))
    np.multiply(both[..., 1:], both[..., :-1], out=products[:2])
    past = both[1, :, :-1].cumsum(axis=-1)
    past[:, _PAST:] -= past[:, :-_PAST]
    np.multiply(both[1, :, 1:], past, out=products[2])
    sums, inflation = product_sums(products), np.ones((3, len(columns)))
    if z_scores(sums).max() > _SUSPICIOUS:
        # Sorting independent rows harms no formula.
        is_free = ~is_sorted(series)[:, None]
        sums = product_sums(products * is_free)
        share = 1 if isinstance(rows, slice) else len(rows) / table.shape[0]
        measured = _inflations(deviations, both, max(spec.orders), share)
        inflation = np.where(is_free.T, measured, 1)
    return found | {
        "products": sums,
        "squares": _dots(both, both),
        "inflation": table.shape[0] * inflation,
        "n_rows": np.array(table.shape[0]),
    }


@dataclass(frozen=True)
class Dependence:
    """How the rows of the checked columns depend on their neighbours."""

    #: (columns + 1,): the largest score of each column, and of all together.
    z: Array
    #: (3, columns): by how much that inflates the variance of the mean, of the mean
    #: size, and of the cumulant.
    inflation: Array

    @classmethod
    def of(cls, evidence: Evidence) -> "Dependence | None":
        """Read the evidence, if it has any of this."""
        if "products" not in evidence:
            return None
        sums, inflation = (
            evidence["products"],
            evidence["inflation"] / evidence["n_rows"],
        )
        # Short pieces show no more than the link of each row to the next.
        link = np.minimum(sums[0, :2, :-1] / (evidence["squares"] + 1e-300), 0.99)
        np.maximum(inflation[:2], (1 + link) / (1 - link), out=inflation[:2])
        return cls(z_scores(sums).max(axis=0), inflation)
