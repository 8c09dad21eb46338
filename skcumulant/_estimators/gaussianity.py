"""A test of Gaussianity that holds for any spectrum."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import factorial
from sklearn.utils import check_random_state

from .._data.entry import as_chunks, in_memory
from .._data.table import require_real
from .._engine.plan import Plan, plan_of, planned_bytes
from .._engine.ranges import explained_range
from .._engine.spec import Spec
from .._moments.centre import find_centre
from .._moments.layout import Scratch
from .._moments.state import central_forms
from .._moments.windows import window_moments
from .._util.arrays import SLAB, Array, spans
from .._util.memory import check_memory
from .._util.parameters import check_integer, check_orders, require_rows
from .._util.threads import Threads


class GaussianityResult(NamedTuple):
    """The outcome of :func:`gaussianity_test`."""

    statistic: float
    pvalue: float


def _whitened(series: Array, precision: float) -> Array:
    """Return uncorrelated rows of unit variance that span (columns, rows)."""
    level = np.abs(series).max(axis=1, keepdims=True)
    centred = (series - find_centre(series)[:, None]) / np.where(level, level, 1)
    spread = centred.std(axis=1)
    if not (varies := spread > precision).any():
        raise ValueError("Every column of X is constant, so there is nothing to test.")
    scaled = centred[varies] / spread[varies, None] / np.sqrt(series.shape[1])
    axes, lengths, white = np.linalg.svd(scaled, full_matrices=False)
    # A column that is a combination of others adds nothing but its rounding.
    floor = 2 * precision * np.sqrt(axes.T**2 @ spread[varies] ** -2.0)
    return white[lengths > floor + 1e-13] * np.sqrt(series.shape[1])


def _standard(values: Array) -> Array:
    """Put values on the scale of their bulk, which one of them cannot move."""
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return (values - middle) / max((high - low) / 2, 1e-12)


def _statistics(plan: Plan, tensors: dict[int, Array]) -> Array:
    """Score each sample's tensors (entries, samples), whatever their orientation."""
    total = np.zeros(1)
    for order, values in tensors.items():
        slots = plan.variables[order]
        ties = (slots[:, None] == slots).sum(axis=0)
        copies = factorial(order) / (factorial(ties) ** (1 / ties)).prod(axis=0)
        norms = copies @ (values - values.mean(axis=1, keepdims=True)) ** 2
        total = total + _standard(np.cbrt(norms)).clip(min=0) ** 2
        if order == 4:
            # Light tails lower the kurtosis far less than chance can raise it. The
            # inverse of Mardia's kurtosis is about as often high as low.
            is_paired = (slots[0] == slots[1]) & (slots[2] == slots[3])
            trace = is_paired * np.where(slots[0] == slots[3], 1, 2) @ values
            n_columns = plan.spec.n_columns
            mardia = np.maximum(1 + trace / (n_columns * (n_columns + 2)), 0.1)
            total = total + _standard(1 / mardia) ** 2
    return total


def gaussianity_test(
    X: Any,
    *,
    orders: Any = (3, 4),
    n_resamples: int = 999,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> GaussianityResult:
    """Test whether the columns are jointly Gaussian, also in a time series.

    Gaussian data has no cumulants above order 2. Those of X are compared with those of
    *surrogates*: copies of X in which each frequency is given a random phase, the same
    in all columns. These have the spectra and correlations of X, and are Gaussian
    otherwise. Mixing, scaling or shifting the columns does not change the result.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the rows in their order in time, or in random order.
        It is held in memory.
    orders : tuple of int, default=(3, 4)
        The orders to compare, from 3 to 6. Order 3 sees asymmetry, and order 4 tails.
    n_resamples : int, default=999
        The number of surrogates, at least 19. The least p-value is 1 over one more.
    random_state : int, RandomState, Generator or None, default=0
        The source of the phases.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Returns
    -------
    statistic : float
        How far the cumulants of X lie outside those of the surrogates: a sum of a few
        squared standard scores.
    pvalue : float
        The share of surrogates that lie as far out. A small one speaks against Gaussian
        data; a large one does not prove it.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import gaussianity_test
    >>> rng = np.random.default_rng(0)
    >>> gaussianity_test(rng.laplace(size=(1000, 2))).pvalue
    0.001
    """
    orders = check_orders(orders, 3, 6)
    count = 1 + check_integer("n_resamples", n_resamples, 19)
    chunks, threads = as_chunks(X, allow_vector=True), Threads(n_jobs)
    require_real(chunks.table, "its real and imaginary parts as separate columns")
    spec = Spec(chunks.shape[1], orders, n_marginals=0)
    n_entries = sum(spec.selection(order).count for order in orders)
    check_memory(
        planned_bytes(spec, threads.n_threads) + 24 * count * n_entries,
        f"The test on {spec.n_columns} columns",
        "Test fewer columns, such as the first principal components.",
        chunks.shape,
    )
    series = in_memory(chunks, threads)
    require_rows(series.shape[1], max(8, 2 * len(series) + 2), "X")
    white = _whitened(series, max(chunks.table.precision))
    plan, n_rows = plan_of(Spec(len(white), orders, n_marginals=0)), white.shape[1]
    spectrum = fft.rfft(white)[:, None]
    is_generator = isinstance(random_state, np.random.Generator)
    seed = (random_state if is_generator else check_random_state(random_state)).bytes(8)

    def cumulants(span: slice) -> list[Array]:
        rng = np.random.default_rng([*seed, span.start])
        turns = rng.random((span.stop - span.start, spectrum.shape[-1]))
        if n_rows % 2 == 0:
            turns[:, -1] = turns[:, -1].round() / 2
        if span.start == 0:
            turns[0] = 0  # The data itself.
        samples = fft.irfft(spectrum * np.exp(2j * np.pi * turns), n_rows)
        moments = central_forms(window_moments(plan.parts, samples, Scratch()))
        return [plan.evaluate(order, moments) for order in orders]

    with explained_range():
        batches = spans(count, SLAB // 4 // max(white.size, plan.n_sums))
        found = map(np.hstack, zip(*threads.map(cumulants, batches), strict=True))
        scores = _statistics(plan, dict(zip(orders, found, strict=True)))
    return GaussianityResult(float(scores[0]), float(np.mean(scores >= scores[0])))
