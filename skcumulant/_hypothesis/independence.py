"""A permutation test of whether two blocks of columns are independent."""

from functools import partial
from typing import Any

import numpy as np

from .._data.alignment import partner_rows
from .._data.time_order import check_not_shuffled
from .._diagnostics.memory import memory_length, warn_of_memory
from .._moments import packed
from .._util.arrays import Array, segment_sums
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
from .products import Basis, standardised, whitened, wick_products
from .resampling import Resampling, as_seed_bytes
from .strata import find_strata

# A rotation joins the end of a series to its start, which is harmless only if the
# series is so many times as long as the memory of its levels, and of their sizes.
_LONG_ENOUGH = 25, 8


class _Side:
    """The functions (functions, rows) of one block, by degree, that are multiplied."""

    def __init__(
        self, series: Array, precision: float, orders: tuple[int, ...], name: str
    ) -> None:
        highest = max(orders) - 1
        white = whitened(series, None, precision, name)
        #: For the pooled sizes, which no mixing of the block's columns changes.
        self.basis = []
        if can_pool(orders, lowest=2):
            self.basis = Basis(white, highest).values(slice(None))
        self.standard = standardised(series)
        covariance = self.standard @ self.standard.T / white.shape[1]
        #: For the entries: the mean product of two blocks' is their joint cumulant.
        self.products = wick_products(self.standard, covariance, highest)
        for each in (*self.basis, *self.products):
            each -= each.mean(axis=1, keepdims=True)


class _Pairing:
    """Measures how some rows of X go with those of Y in some order."""

    def __init__(
        self,
        first: Observed,
        second: Observed,
        rows: Array | slice,
        orders: tuple[int, ...],
    ) -> None:
        self.sides = (
            _Side(first.series[:, rows], first.precision, orders, "X"),
            _Side(second.series[:, rows], second.precision, orders, "Y"),
        )
        #: The slots that X and Y have in each group of entries.
        self.degrees = [(i, order - i) for order in orders for i in range(1, order)]
        #: The groups whose entries are pooled into a size: all or none.
        self.pooled = self.degrees if self.sides[0].basis else []

    def slots(self, degrees: tuple[int, int]) -> list[Array]:
        """Return the columns (slots, tuples) of X, and those of Y."""
        pairs = zip(self.sides, degrees, strict=True)
        return [packed.multisets(len(side.standard), degree) for side, degree in pairs]

    def measure(self, rows: Array | int) -> Array:
        """Return any pooled sizes, and then all standardised joint cumulants.

        ``rows`` are Y's, or the number that Y is rotated by.
        """
        first, second = self.sides
        tested = _mean_products(first.basis, second.basis, self.pooled, rows)
        cumulants = _mean_products(
            first.products, second.products, [(1, 1), *self.degrees], rows
        )
        if (2, 2) in cumulants:
            (a, b), (c, d) = self.slots((2, 2))
            linked = cumulants[1, 1]
            cumulants[2, 2] -= (
                linked[a][:, c] * linked[b][:, d] + linked[a][:, d] * linked[b][:, c]
            )
        sizes = [np.sum(tested[each] ** 2) for each in self.pooled]
        return np.concatenate(
            [sizes, *(cumulants[each].ravel() for each in self.degrees)]
        )


def _mean_products(
    first: list[Array],
    second: list[Array],
    degrees: list[tuple[int, int]],
    rows: Array | int,
) -> dict[tuple[int, int], Array]:
    if not degrees:
        return {}
    n_rows = first[0].shape[1]
    if isinstance(rows, int):
        cut = n_rows - rows
        return {
            (i, j): (
                first[i][:, :cut] @ second[j][:, rows:].T
                + first[i][:, cut:] @ second[j][:, :rows].T
            )
            / n_rows
            for i, j in degrees
        }
    moved = {j: second[j].take(rows, axis=1) for j in {j for _, j in degrees}}
    return {(i, j): first[i] @ moved[j].T / n_rows for i, j in degrees}


def _rotated(lengths: Array, rng: np.random.Generator) -> Array:
    """Return an order of the rows in which each recording is rotated on its own."""
    starts = lengths.cumsum() - lengths
    return np.concatenate(
        [
            start + np.roll(np.arange(length), rng.integers(length))
            for start, length in zip(starts, lengths, strict=True)
        ]
    )


def _shared_lengths(first: Observed, second: Observed) -> Array:
    """Return the lengths of the recordings. One table is cut as the other is."""
    n_first, n_second = first.series.shape[1], second.series.shape[1]
    if n_first != n_second:
        raise ValueError(
            f"X has {n_first} rows and Y has {n_second}, but each row of X belongs to "
            "one of Y. To compare their distributions, use two_sample_test."
        )
    fewer, more = sorted([first.lengths, second.lengths], key=len)
    if len(fewer) > 1 and not np.array_equal(fewer, more):
        raise ValueError(
            f"The recordings of X have the lengths {first.lengths.tolist()!s:.80}, and "
            f"those of Y {second.lengths.tolist()!s:.80}. Each recording of X belongs "
            "to one of Y: give both in the same order."
        )
    return more


def _check_length(levels: list[Array], lengths: Array) -> None:
    n_rows = levels[0].shape[1]
    if len(lengths) > 1:
        # No rotation changes a recording's own mean, which so counts as no memory.
        edges = np.r_[0, lengths.cumsum()]
        means = [segment_sums(each, edges) / lengths for each in levels]
        pairs = zip(levels, means, strict=True)
        levels = [each - mean.repeat(lengths, axis=1) for each, mean in pairs]
        n_rows = int(lengths.max())
    sizes = [np.abs(each) for each in levels]
    for blocks, factor in zip((levels, sizes), _LONG_ENOUGH, strict=True):
        # Beside a block without memory, that of the other does no harm.
        memory = min(map(memory_length, blocks))
        if n_rows < factor * memory:
            warn_of_memory(memory, f"a series of {n_rows} rows")
            return


def independence_test(
    X: Any,
    Y: Any,
    *,
    orders: Any = (2, 3, 4),
    n_resamples: int = 999,
    random_state: Any = 0,
    n_jobs: int | None = None,
    independent_rows: bool = False,
    verbose: bool = False,
) -> Comparison:
    """Test whether two blocks of columns are independent, also in a time series.

    Independent blocks have no joint cumulants. Those of X and Y are compared with those
    that are left when Y is rotated in time, which keeps each block's own memory. Only
    rows of the same time are compared, and nothing beyond the highest order is seen.

    Of eight or more recordings, whole ones of Y trade places with others of a like
    length, so a course in time that all share is no dependence. Fewer are each rotated.

    Parameters
    ----------
    X, Y : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the same rows, which meet by any labels they have. Or
        the same recordings, such as subjects: (n_recordings, n_features, n_times), or a
        list whose lengths may differ. They are held in memory. Up to 50,000 joint
        cumulants are compared: 16 columns against 16 at order 4.
    orders : tuple of int, default=(2, 3, 4)
        From 2 to 4. Order 2 sees correlation, order 3 a curved relation or an
        interaction, and order 4 a shared size. If a lower order is left out, the
        p-value is the least in the table of entries.
    n_resamples : int, default=999
        At least 19. The least p-value is 1 over one more. Fewer are drawn if the
        p-value is plainly large.
    random_state : int, RandomState, Generator or None, default=0
        The source of the resamples.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing. Single rows are then
        rearranged, which has more power. A sorted table shows that by itself.
    verbose : bool, default=False
        Whether to show progress.

    Returns
    -------
    result : object
        With ``statistic``, ``pvalue`` and ``to_frame()``. That lists the joint
        cumulants, the most striking first: each ``cumulant`` of the standardised
        columns, its ``z_score`` among the resamples, and a ``pvalue`` that is adjusted
        for the number of entries.

    See Also
    --------
    two_sample_test : Whether two samples have the same distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import independence_test
    >>> X, noise = np.split(np.random.default_rng(0).normal(size=(2000, 3)), [2], 1)
    >>> result = independence_test(X, X[:, :1] * X[:, 1:] + noise)
    >>> result.pvalue, result.to_frame().index[0]
    (0.001, 'c3(x0 x1 y0)')
    """
    orders = check_orders(orders, 2, 4)
    count = 1 + check_integer("n_resamples", n_resamples, 19)
    is_series = not check_flag("independent_rows", independent_rows)
    threads = Threads(n_jobs, verbose)
    seed = as_seed_bytes(random_state)
    arguments = Argument(X, "X"), Argument(Y, "Y")
    n_first, n_second = (each.n_columns for each in arguments)
    n_entries = sum(
        packed.n_multisets(n_first, i) * packed.n_multisets(n_second, order - i)
        for order in orders
        for i in range(1, order)
    )
    what = f"{n_first} and {n_second} columns"
    require_few_entries(n_entries, what)
    first, second = (each.read(threads) for each in arguments)
    lengths = _shared_lengths(first, second)
    if len(lengths) == 1 and (rows := partner_rows(X, Y)) is not None:
        subjects = None if second.subjects is None else second.subjects[rows]
        second = second._replace(series=second.series[:, rows], subjects=subjects)
    subjects = second.subjects if first.subjects is None else first.subjects
    if subjects is not None and len(lengths) == 1:
        first, second = first.by_subject(subjects), second.by_subject(subjects)
        lengths = first.lengths
    elif is_series and is_unordered(np.vstack([first.series, second.series]), lengths):
        is_series = False
    elif is_series:
        check_not_shuffled(X)
    n_rows = first.series.shape[1]
    highest = max(orders) - 1
    n_products = sum(packed.n_multisets(n + 1, highest) for n in (n_first, n_second))
    check_memory(
        8 * ((3 + threads.n_threads) * n_products * n_rows + 3 * n_entries * count),
        f"The test on {what}",
        "Test fewer columns or rows, or lower orders.",
    )
    pairing = _Pairing(first, second, slice(None), orders)
    own = pairing.measure(0)
    strata = find_strata(lengths) if is_series else None
    if strata:
        pairing = _Pairing(first, second, strata.rows, orders)
    elif is_series:
        _check_length([side.standard for side in pairing.sides], lengths)
    is_one_series = is_series and len(lengths) == 1
    if is_one_series:
        count = min(count, n_rows)
    shifts = np.r_[0, 1 + np.random.default_rng([*seed]).permutation(n_rows - 1)]

    def arrangement(number: int, rng: np.random.Generator) -> Array | int:
        if strata:
            return strata.shuffled(rng)
        if is_one_series:
            return int(shifts[number])
        return _rotated(lengths, rng) if is_series else rng.permutation(n_rows)

    def draw(numbers: range, rng: np.random.Generator) -> Array:
        return np.column_stack([pairing.measure(arrangement(n, rng)) for n in numbers])

    n_sizes = len(pairing.pooled)
    found = Resampling(count, seed, threads).run(
        pairing.measure(0)[:, None],
        draw,
        partial(overall_scores, n_sizes),
        batch_size=25,
    )
    shared = set(first.names("x")) & set(second.names("y"))
    names = [
        np.array([name + f"_{side}" * (name in shared) for name in each.names(side)])
        for each, side in ((first, "x"), (second, "y"))
    ]
    entries = []
    for degrees in pairing.degrees:
        of_x, of_y = (
            each[slots.T].tolist()
            for each, slots in zip(names, pairing.slots(degrees), strict=True)
        )
        entries += [early + late for early in of_x for late in of_y]
    return comparison(found, n_sizes, entries, {"cumulant": own[n_sizes:]})
