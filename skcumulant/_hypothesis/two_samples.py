"""A permutation test of whether two samples have the same cumulants."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._data.time_order import check_not_shuffled
from .._engine.formulas.plan import cached_plan
from .._engine.spec import Spec
from .._moments import packed
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._moments.windows import cut_moments
from .._util.arrays import SLAB, Array
from .._util.cuts import Cuts
from .._util.memory import check_memory
from .._util.parameters import check_flag, check_integer, check_orders
from .._util.threads import Threads
from .arguments import Argument, Observed, is_unordered
from .comparison import (
    Comparison,
    can_pool,
    comparison,
    overall_scores,
    require_few_entries,
)
from .products import Basis, standardised, whitened
from .resampling import Resampling, as_seed_bytes
from .swapping import MOST_SWAPPED, SwappedRuns, cut_independent_rows, cut_recordings

# Below this share of the runs, picking them is faster than multiplying by all.
_FEW_TAKEN = 0.05


def _require_same_columns(first: Observed, second: Observed) -> None:
    have_labels = first.labels is not None and second.labels is not None
    if len(first.series) != len(second.series) or (
        have_labels and first.labels != second.labels
    ):
        found = [each.labels or len(each.series) for each in (first, second)]
        raise ValueError(
            f"X and Y must have the same columns, in the same order: X has {found[0]}, "
            f"and Y has {found[1]}."
        )


def _as_recordings(given: Any, sample: Observed, seed: bytes) -> Observed:
    """Give a sample an order in which runs of rows are like independent draws."""
    if sample.subjects is not None:
        return sample.by_subject(sample.subjects)
    if is_unordered(sample.series, sample.lengths):
        shuffled = np.random.default_rng([*seed]).permutation(sample.series, axis=1)
        return sample._replace(series=shuffled)
    check_not_shuffled(given)
    return sample


def _totals(sums: Array, is_taken: Array) -> Array:
    """Add up sums (runs, functions) for samples that take some (runs, samples)."""
    taken = is_taken.T
    if np.count_nonzero(taken) < _FEW_TAKEN * taken.size:
        taken = sparse.csr_array(taken)
    return np.asarray(taken @ sums)


def _basis_sums(white: Array, sizes: Array, orders: tuple[int, ...]) -> list[Array]:
    """Return the centred sums (runs, functions) of each order's basis."""
    basis = Basis(white, max(orders))
    run_of_row = np.arange(len(sizes)).repeat(sizes)
    by_order: dict[int, Array] = {}
    for slab in basis.slabs:
        runs, starts = np.unique(run_of_row[slab], return_index=True)
        by_degree = basis.values(slab)
        for order in orders:
            values = by_degree[order]
            if order not in by_order:
                by_order[order] = np.zeros((len(sizes), len(values)))
            by_order[order][runs] += np.add.reduceat(values, starts, axis=1).T
    for sums in by_order.values():
        sums -= np.outer(sizes / sizes.sum(), sums.sum(axis=0))
    return list(by_order.values())


class _Swaps:
    """Measures how two samples differ, if they were made of other runs."""

    def __init__(
        self, runs: SwappedRuns, orders: tuple[int, ...], precision: float
    ) -> None:
        first, second, self._are_recordings = runs
        own_sizes = [np.r_[each.sizes, each.n_staying] for each in (first, second)]
        sizes = np.concatenate(own_sizes)
        is_first = np.arange(len(sizes)) < len(own_sizes[0])
        is_swapped = np.ones(len(sizes), bool)
        is_swapped[[len(first.sizes), -1]] = False
        self._sizes = sizes[sizes > 0]
        self._is_swapped = is_swapped[sizes > 0]
        #: Which runs X has, (runs, 1).
        self.is_first = is_first[sizes > 0, None].astype(float)
        self._first_is_smaller = first.series.size <= second.series.size

        series = np.hstack([first.series, second.series])
        white = whitened(series, None, precision, "X and Y")
        #: For the test, if it pools the entries of each order.
        self.sums = []
        if can_pool(orders, lowest=1):
            self.sums = _basis_sums(white, self._sizes, orders)

        self.plan = cached_plan(Spec(len(series), orders, n_marginals=0))
        self._zero = np.zeros((len(series), 1, 1))
        #: For the entries: the sums (runs, monomials) about zero, and those of all.
        self._moments = self._run_moments(standardised(series))
        self._total = self._moments.sum(axis=0)

    def draw(self, numbers: range, rng: np.random.Generator) -> Array:
        """Measure some random swaps."""
        is_first = self.is_first.repeat(len(numbers), axis=1)
        is_first[self._is_swapped] = rng.permuted(is_first[self._is_swapped], axis=0)
        return self.measure(is_first)

    def cumulants(self, is_first: Array) -> tuple[Array, Array]:
        """Return the (entries, samples) of X and of Y, given X's (runs, samples)."""
        sums = _totals(self._moments, self._in_smaller(is_first))
        smaller = self._evaluate(sums)
        larger = self._evaluate(self._total - sums)
        return (smaller, larger) if self._first_is_smaller else (larger, smaller)

    def measure(self, is_first: Array) -> Array:
        """Return any pooled sizes, and then the differences of all cumulants."""
        sizes = [self._size(sums, self._in_smaller(is_first)) for sums in self.sums]
        in_first, in_second = self.cumulants(is_first)
        return np.vstack([*sizes, in_second - in_first])

    def _run_moments(self, series: Array) -> Array:
        (part,) = self.plan.parts
        runs = Cuts.between(np.r_[0, self._sizes.cumsum()])
        sums = np.empty((len(self._sizes), part.layout.size))
        for which in runs.batches(SLAB):
            (state,) = cut_moments(
                [part], series[:, None], runs.take(which), Scratch(), omit=False
            )
            sums[which] = state.about(self._zero).sums[:, 0].T
        return sums

    def _in_smaller(self, is_first: Array) -> Array:
        return is_first if self._first_is_smaller else 1 - is_first

    def _evaluate(self, sums: Array) -> Array:
        (part,) = self.plan.parts
        moments = [Moments(part.layout, self._zero, sums.T[:, None]).central()]
        orders = self.plan.spec.orders
        return np.vstack([self.plan.evaluate(order, moments) for order in orders])

    def _size(self, sums: Array, is_taken: Array) -> Array:
        """Return the squared difference of two samples' means, over its variance."""
        shares = self._sizes @ is_taken / self._sizes.sum()
        squares = np.sum(_totals(sums, is_taken) ** 2, axis=1)
        if not self._are_recordings:
            return squares / (shares * (1 - shares))
        # Each recording brings its own variance, which keeps the level if one sample
        # has the longer ones (Chung and Romano, Ann. Statist. 41, 2013).
        variances = np.vecdot(sums, sums) * self._is_swapped
        return squares / (variances @ (is_taken - shares) ** 2 + 1e-300)


def two_sample_test(
    X: Any,
    Y: Any,
    *,
    orders: Any = (1, 2, 3, 4),
    n_resamples: int = 999,
    random_state: Any = 0,
    n_jobs: int | None = None,
    independent_rows: bool = False,
    verbose: bool = False,
) -> Comparison:
    """Test whether two samples have the same cumulants, also in a time series.

    Both are cut into runs of consecutive rows. How they differ is compared with how two
    samples differ that are made of the same runs, swapped at random. If each has
    several recordings, about seven or more, whole ones are swapped. Nothing beyond the
    highest order is seen.

    Parameters
    ----------
    X, Y : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the same columns and any numbers of rows. Or several
        recordings each, such as subjects: (n_recordings, n_features, n_times), or a
        list whose lengths may differ. They are held in memory. Up to 50,000 cumulants
        are compared: 30 columns at order 4.
    orders : tuple of int, default=(1, 2, 3, 4)
        From 1 to 4: the means, the covariances, asymmetry, and tails. The null
        hypothesis is one distribution, so a large change of a lower order may show in
        the higher ones too. If a lower order is left out, the p-value is the least in
        the table of entries.
    n_resamples : int, default=999
        At least 19. The least p-value is 1 over one more. Fewer are drawn if the
        p-value is plainly large.
    random_state : int, RandomState, Generator or None, default=0
        The source of the resamples.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing. Single rows are then
        rearranged, which has more power. A sorted table needs no such declaration.
    verbose : bool, default=False
        Whether to show progress.

    Returns
    -------
    result : object
        With ``statistic``, ``pvalue`` and ``to_frame()``. That lists the cumulants, the
        most striking first: their values in ``X`` and in ``Y``, once both are
        standardised together, the ``z_score`` of Y's less X's among the resamples, and
        a ``pvalue`` that is adjusted for the number of entries.

    See Also
    --------
    independence_test : Whether two blocks of columns are independent.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import two_sample_test
    >>> X, Y = np.random.default_rng(0).normal(size=(2, 1000, 3))
    >>> result = two_sample_test(X, Y * [1, 1.5, 1])
    >>> result.pvalue, result.to_frame().index[0]
    (0.001, 'c2(x1 x1)')
    """
    orders = check_orders(orders, 1, 4)
    count = 1 + check_integer("n_resamples", n_resamples, 19)
    is_series = not check_flag("independent_rows", independent_rows)
    threads = Threads(n_jobs, verbose)
    seed = as_seed_bytes(random_state)
    arguments = Argument(X, "X"), Argument(Y, "Y")
    n_columns = arguments[0].n_columns
    n_sums = packed.n_multisets(n_columns + 1, max(orders))
    require_few_entries(n_sums - 1, f"{n_columns} columns")
    check_memory(
        8 * n_sums * 3 * (count + MOST_SWAPPED), "The test", "Lower n_resamples."
    )
    first, second = (each.read(threads) for each in arguments)
    _require_same_columns(first, second)
    if is_series:
        runs = cut_recordings(
            _as_recordings(X, first, seed), _as_recordings(Y, second, seed)
        )
    else:
        runs = cut_independent_rows(first, second, seed)
    swaps = _Swaps(runs, orders, max(first.precision, second.precision))
    n_sizes = len(swaps.sums)
    found = Resampling(count, seed, threads).run(
        swaps.measure(swaps.is_first),
        swaps.draw,
        partial(overall_scores, n_sizes),
        batch_size=min(100, max(10, SLAB // max(n_sums, len(swaps.is_first) + 1))),
    )
    names = np.array((first if first.labels else second).names("x"))
    entries = [
        slots
        for n in orders
        for slots in names[swaps.plan.variables[n].T // 2].tolist()
    ]
    in_first, in_second = swaps.cumulants(swaps.is_first)
    values = {"X": in_first[:, 0], "Y": in_second[:, 0]}
    return comparison(found, n_sizes, entries, values)
