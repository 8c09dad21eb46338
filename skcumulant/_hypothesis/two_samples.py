"""A test of whether two samples have the same cumulants."""

from math import comb
from typing import Any

import numpy as np

from .._diagnostics.memory import memory_length, warn_of_memory
from .._engine.formulas.plan import cached_plan
from .._engine.samples.assignment import even_edges
from .._engine.spec import Spec
from .._moments import packed
from .._moments.layout import Scratch
from .._moments.state import Moments
from .._moments.windows import cut_moments
from .._util.arrays import SLAB, Array
from .._util.cuts import Cuts
from .._util.memory import check_memory
from .._util.messages import AssumptionWarning, warn
from .._util.parameters import check_flag, check_integer, check_orders
from .._util.threads import Threads
from .comparison import (
    Argument,
    Comparison,
    Sample,
    comparison,
    require_few_entries,
    size_scores,
)
from .products import Basis, standardised, whitened
from .resampling import Resampling, as_seed_bytes

# A recording is cut into so many runs, or fewer if its memory calls for longer ones.
_MOST_RUNS = 32
_FEWEST_RUNS = 16
# The shorter sample gets so many, if its memory allows.
_RUNS_IN_SHORTER = 8
# Runs are so many times as long as the memory if they can be, and must be the second.
_LONG_RUN = 20
_SHORT_RUN = 6
# More independent rows than this are swapped in small random sets, to save time.
_MOST_SETS = 1000
# With fewer ways to swap the runs, the least p-value is worth a warning.
_FEW_WAYS = 100


def _require_same_columns(first: Sample, second: Sample) -> None:
    have_labels = first.labels is not None and second.labels is not None
    if len(first.series) != len(second.series) or (
        have_labels and first.labels != second.labels
    ):
        found = [each.labels or len(each.series) for each in (first, second)]
        raise ValueError(
            f"X and Y must have the same columns, in the same order: X has {found[0]}, "
            f"and Y has {found[1]}."
        )


def _run_length(samples: tuple[Sample, Sample]) -> float:
    """Return the rows of a run, and warn if those cannot outlast the memory."""
    lengths = [each.series.shape[1] for each in samples]
    levels = [standardised(each.series) for each in samples]
    memory = max(memory_length(each) for each in (*levels, *map(np.abs, levels)))
    usual = min(sum(lengths) / _MOST_RUNS, min(lengths) / _RUNS_IN_SHORTER)
    longest = min(sum(lengths) / _FEWEST_RUNS, min(lengths) / 2)
    length = max(1, usual, min(_LONG_RUN * memory, longest))
    if length < _SHORT_RUN * memory:
        warn_of_memory(memory, f"runs of {length:.0f} rows")
    return length


class _Swaps:
    """Measures how two samples differ, if they were made of other runs."""

    def __init__(
        self, series: Array, white: Array, edges: Array, orders: tuple[int, ...]
    ) -> None:
        self._sizes = np.diff(edges)
        basis = Basis(white, max(orders))
        run_of_row = np.arange(len(self._sizes)).repeat(self._sizes)
        #: For the test: the sums (functions, runs) of each order's basis, centred.
        self._sums: dict[int, Array] = {}
        for slab in basis.slabs:
            runs, starts = np.unique(run_of_row[slab], return_index=True)
            by_degree = basis.values(slab)
            for order in orders:
                values = by_degree[order]
                sums = self._sums.setdefault(
                    order, np.zeros((len(values), len(self._sizes)))
                )
                sums[:, runs] += np.add.reduceat(values, starts, axis=1)
        for sums in self._sums.values():
            sums -= np.outer(sums.sum(axis=1), self._sizes / self._sizes.sum())
        self.plan = cached_plan(Spec(len(series), orders, n_marginals=0))
        (state,) = cut_moments(
            self.plan.parts,
            standardised(series)[:, None],
            Cuts.between(edges),
            Scratch(),
            omit=False,
        )
        #: For the entries: the moments of each run.
        self._moments = state.about(np.zeros((len(series), 1, 1)))

    def cumulants(self, is_taken: Array) -> Array:
        """Return (entries, samples), for samples that take some (runs, samples)."""
        state = self._moments
        sums = (state.sums[:, 0] @ is_taken)[:, None]
        moments = [Moments(state.layout, state.centre, sums).central()]
        return np.vstack(
            [self.plan.evaluate(n, moments) for n in self.plan.spec.orders]
        )

    def measure(self, is_first: Array) -> Array:
        """Return each order's size, and then the differences of all cumulants."""
        shares = self._sizes @ is_first / self._sizes.sum()
        weights = (is_first - shares) / np.sqrt(shares * (1 - shares))
        sizes = [np.sum((sums @ weights) ** 2, axis=0) for sums in self._sums.values()]
        differences = self.cumulants(1 - is_first) - self.cumulants(is_first)
        return np.vstack([sizes, differences])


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
    samples differ that are made of the same runs, swapped at random. Nothing beyond the
    highest order is seen.

    Parameters
    ----------
    X, Y : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the same columns and any numbers of rows. They are held
        in memory. Up to 50,000 cumulants are compared: 30 columns at order 4.
    orders : tuple of int, default=(1, 2, 3, 4)
        From 1 to 4: the means, the covariances, asymmetry, and tails. The null
        hypothesis is one distribution, so a large change of a lower order may show in
        the higher ones too.
    n_resamples : int, default=999
        At least 19. The least p-value is 1 over one more. Fewer are drawn if the
        p-value is plainly large.
    random_state : int, RandomState, Generator or None, default=0
        The source of the resamples.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing. Single rows are then
        rearranged, which has more power, and holds for a table that was sorted.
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
    arguments = (
        Argument(X, "X", is_series=is_series),
        Argument(Y, "Y", is_series=is_series),
    )
    n_columns = arguments[0].n_columns
    n_sums = packed.n_multisets(n_columns + 1, max(orders))
    require_few_entries(n_sums - 1, f"{n_columns} columns")
    check_memory(
        8 * n_sums * 3 * (count + _MOST_SETS), "The test", "Lower n_resamples."
    )
    first, second = (each.read(threads) for each in arguments)
    _require_same_columns(first, second)
    parts = [first.series, second.series]
    n_first, n_second = (each.shape[1] for each in parts)
    if is_series:
        length = _run_length((first, second))
    else:
        for_few_sets = (n_first + n_second) / _MOST_SETS
        for_shorter_sample = min(n_first, n_second) / _RUNS_IN_SHORTER
        length = np.ceil(min(for_few_sets, for_shorter_sample))
        parts = [
            np.random.default_rng([*seed]).permutation(each, axis=1) for each in parts
        ]
    first_runs, second_runs = (max(1, round(n / length)) for n in (n_first, n_second))
    if (n_ways := comb(first_runs + second_runs, first_runs)) < _FEW_WAYS:
        warn(
            f"X and Y have so few runs that no p-value can be below 1 / {n_ways}. Give "
            "more rows.",
            AssumptionWarning,
        )
    edges = np.r_[
        even_edges(n_first, first_runs), n_first + even_edges(n_second, second_runs)[1:]
    ]
    series = np.hstack(parts)
    white = whitened(series, None, max(first.precision, second.precision), "X and Y")
    swaps = _Swaps(series, white, edges, orders)
    is_first = (edges[:-1, None] < n_first).astype(float)

    def draw(numbers: range, rng: np.random.Generator) -> Array:
        return swaps.measure(
            rng.permuted(is_first.repeat(len(numbers), axis=1), axis=0)
        )

    found = Resampling(count, seed, threads).run(
        swaps.measure(is_first),
        draw,
        lambda measures: size_scores(measures[: len(orders)]),
        batch_size=min(100, max(10, SLAB // max(n_sums, len(edges)))),
    )
    names = np.array((first if first.labels else second).names("x"))
    entries = [
        slots
        for n in orders
        for slots in names[swaps.plan.variables[n].T // 2].tolist()
    ]
    in_first, in_second = swaps.cumulants(np.hstack([is_first, 1 - is_first])).T
    return comparison(found, len(orders), entries, {"X": in_first, "Y": in_second})
