"""A test of Gaussianity that holds for any spectrum."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._data.weights import as_weights, require_counts
from .._engine.formulas.footprint import planned_bytes
from .._engine.ranges import explained_range
from .._engine.spec import Spec
from .._moments.packed import n_multisets
from .._util.arrays import SLAB, Array
from .._util.memory import check_memory
from .._util.parameters import check_flag, check_integer, check_orders
from .._util.threads import Threads
from .arguments import Argument, is_unordered
from .products import whitened
from .resampling import Resampling, as_seed_bytes
from .strata import find_strata
from .surrogates import (
    ByEntries,
    ByInnerProducts,
    Sizes,
    independent_gaussians,
    with_mixed_recordings,
    with_phases_in_each,
    with_random_phases,
)

# With counts, surrogates have at most so many rows. From there on their cumulants are
# Gaussian, and only shrink with the root of the rows.
_MOST_ROWS = 20_000


class GaussianityResult(NamedTuple):
    """The outcome of :func:`gaussianity_test`.

    Attributes
    ----------
    statistic : float
        How far the data's cumulants lie outside those of Gaussian look-alikes.
    pvalue : float
        The share of those that lie as far out.

    Examples
    --------
    >>> from skcumulant import GaussianityResult
    >>> GaussianityResult(12.345678, 0.001)
    GaussianityResult(statistic=12.35, pvalue=0.001)
    """

    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        fields = f"statistic={self.statistic:.4g}, pvalue={self.pvalue:.3g}"
        return f"GaussianityResult({fields})"


def _standard(values: Array) -> Array:
    """Put values on the scale of their bulk, which one of them cannot move."""
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return (values - middle) / max((high - low) / 2, 1e-12)


def _scores(sizes: Sizes) -> Array:
    """Return how far out each sample lies, as a sum of squared standard scores."""
    # The cube root of a sum of squares is nearly Gaussian.
    scores = [_standard(np.cbrt(norms)).clip(min=0) for norms in sizes.norms]
    if sizes.mardia is not None:
        # Light tails lower the kurtosis far less than chance can raise it. The inverse
        # of Mardia's kurtosis is about as often high as low.
        scores.append(_standard(1 / np.maximum(1 + sizes.mardia, 0.1)))
    return np.sum(np.square(scores), axis=0)


def _counted_rows(series: Array, sample_weight: Any) -> tuple[Array, Array | None]:
    """Return the rows that occurred, and how often, unless each did once."""
    counts = as_weights(sample_weight, series.shape[1])
    if counts is None:
        return series, None
    require_counts(counts)
    if (counts % 1).any():
        raise ValueError(
            "sample_weight must hold whole counts of how often each row occurred. The "
            "test takes no importance weights."
        )
    occurred = counts > 0
    if counts.max(initial=0) <= 1:
        return series[:, occurred], None
    return series[:, occurred], counts[occurred].astype(float)


def _measure_for(
    shape: tuple[int, ...],
    orders: tuple[int, ...],
    count: int,
    threads: Threads,
    *,
    has_counts: bool,
) -> ByEntries | ByInnerProducts:
    """Choose the cheaper way to the sizes of the cumulants, or refuse if none fits."""
    n_columns, n_rows = shape
    n_entries = sum(n_multisets(n_columns, order) for order in orders)
    if max(orders) <= 4 and n_entries > n_rows * n_columns and not has_counts:
        return ByInnerProducts(n_columns, orders)
    check_memory(
        planned_bytes(Spec(n_columns, orders, n_marginals=0), threads.n_threads)
        + 24 * count * n_entries,
        f"The test on {n_columns} columns",
        "Test fewer columns, such as the first principal components.",
    )
    return ByEntries(n_columns, orders)


def gaussianity_test(
    X: Any,
    *,
    orders: Any = (3, 4),
    n_resamples: int = 999,
    random_state: Any = 0,
    n_jobs: int | None = None,
    independent_rows: bool = False,
    sample_weight: Any = None,
    verbose: bool = False,
) -> GaussianityResult:
    """Test whether the columns are jointly Gaussian, also in a time series.

    Gaussian data has no cumulants above order 2. Those of X are compared with those of
    *surrogates*: copies of X in which each frequency is given a random phase, the same
    in all columns. These have the spectra and correlations of X, and are Gaussian
    otherwise. Mixing, scaling or shifting the columns does not change the result.

    Of eight or more recordings, a surrogate mixes whole ones of a like length. Fewer
    each get random phases, and keep their own means.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the rows in their order in time, or in random order.
        Or several recordings, such as subjects: (n_recordings, n_features, n_times), or
        a list whose lengths may differ. It is held in memory.
    orders : tuple of int, default=(3, 4)
        The orders to compare, from 3 to 6. Order 3 sees asymmetry, and order 4 tails.
    n_resamples : int, default=999
        The number of surrogates, at least 19. The least p-value is 1 over one more.
        Fewer are drawn if the p-value is plainly large.
    random_state : int, RandomState, Generator or None, default=0
        The source of the surrogates.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing, which a sorted table shows by
        itself. The surrogates are then independent Gaussian rows.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred: in a frequency table, or in a row, in a series.
    verbose : bool, default=False
        Whether to show progress.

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
    is_independent = check_flag("independent_rows", independent_rows)
    threads = Threads(n_jobs, verbose)
    argument = Argument(X, "X", is_weighted=sample_weight is not None)
    if argument.are_several and sample_weight is not None:
        raise ValueError(
            "Several recordings take no sample_weight. Lay them end to end, as rows, "
            "with a weight for each."
        )
    observed = argument.read(threads)
    observed = observed.by_subject(observed.subjects)
    series, counts = _counted_rows(observed.series, sample_weight)
    is_series = not (is_independent or is_unordered(series, observed.lengths, counts))
    if is_series and counts is not None:
        check_memory(
            8 * len(series) * int(counts.sum()), "The repeated rows", "Thin the chain."
        )
        series, counts = series.repeat(counts.astype(np.intp), axis=1), None
    strata = find_strata(observed.lengths) if is_series else None
    if strata:
        series = series[:, strata.rows]
    n_all = series.shape[1] if counts is None else counts.sum()
    argument.require_rows(n_all, max(8, 2 * len(series) + 2))
    white = whitened(series, counts, observed.precision)
    measure = _measure_for(
        white.shape, orders, count, threads, has_counts=counts is not None
    )
    n_rows = white.shape[1] if counts is None else int(min(n_all, _MOST_ROWS))
    if strata:
        surrogates = partial(with_mixed_recordings, strata.split(white))
    elif not is_series:
        surrogates = partial(independent_gaussians, len(white), n_rows)
    elif len(observed.lengths) > 1:
        recordings = np.split(white, observed.lengths.cumsum()[:-1], axis=1)
        surrogates = partial(with_phases_in_each, recordings)
    else:
        surrogates = partial(with_random_phases, fft.rfft(white), n_rows)

    def draw(numbers: range, rng: np.random.Generator) -> Array:
        return measure.measure(surrogates(len(numbers), rng)) * np.sqrt(n_rows / n_all)

    def score(measures: Array) -> Array:
        return _scores(measure.sizes(measures))

    resampling = Resampling(count, as_seed_bytes(random_state), threads)
    with explained_range():
        weights: Any = None if counts is None else counts[None, None]
        own = measure.measure(white[:, None], weights)
        batch_size = SLAB // 4 // max(len(white) * n_rows, len(own))
        found = resampling.run(own, draw, score, batch_size)
    return GaussianityResult(float(found.scores[0]), found.pvalue)
