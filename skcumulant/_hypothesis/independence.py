"""A test of whether two blocks of columns are independent."""

from typing import Any

import numpy as np

from .._data.containers import is_instance
from .._diagnostics.memory import memory_length, warn_of_memory
from .._moments import packed
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.messages import warn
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
from .products import Basis, standardised, whitened, wick_products
from .resampling import Resampling, as_seed_bytes

# A rotation joins the end of a series to its start, which is harmless only if the
# series is so many times as long as the memory of its levels, and of their sizes.
_LONG_ENOUGH = 25, 8


class _Side:
    """The functions (functions, rows) of one block, by degree, that are multiplied."""

    def __init__(self, sample: Sample, highest: int, name: str) -> None:
        white = whitened(sample.series, None, sample.precision, name)
        #: For the test, which no mixing of the block's columns changes.
        self.basis = Basis(white, highest).values(slice(None))
        self.standard = standardised(sample.series)
        covariance = self.standard @ self.standard.T / white.shape[1]
        #: For the entries: the mean product of two blocks' is their joint cumulant.
        self.products = wick_products(self.standard, covariance, highest)
        for each in (*self.basis, *self.products):
            each -= each.mean(axis=1, keepdims=True)


class _Pairing:
    """Measures how X goes with the rows of Y in some order."""

    def __init__(self, first: _Side, second: _Side, orders: tuple[int, ...]) -> None:
        self._sides = first, second
        #: The slots that X and Y have in each group of entries.
        self.degrees = [(i, order - i) for order in orders for i in range(1, order)]

    def slots(self, degrees: tuple[int, int]) -> list[Array]:
        """Return the columns (slots, tuples) of X, and those of Y."""
        pairs = zip(self._sides, degrees, strict=True)
        return [packed.multisets(len(side.standard), degree) for side, degree in pairs]

    def measure(self, rows: Array | int) -> Array:
        """Return each group's size, and then all standardised joint cumulants.

        ``rows`` are Y's, or the number that Y is rotated by.
        """
        first, second = self._sides
        tested = _mean_products(first.basis, second.basis, self.degrees, rows)
        cumulants = _mean_products(
            first.products, second.products, [(1, 1), *self.degrees], rows
        )
        if (2, 2) in cumulants:
            (a, b), (c, d) = self.slots((2, 2))
            linked = cumulants[1, 1]
            cumulants[2, 2] -= (
                linked[a][:, c] * linked[b][:, d] + linked[a][:, d] * linked[b][:, c]
            )
        sizes = [np.sum(tested[each] ** 2) for each in self.degrees]
        return np.concatenate(
            [sizes, *(cumulants[each].ravel() for each in self.degrees)]
        )


def _mean_products(
    first: list[Array],
    second: list[Array],
    degrees: list[tuple[int, int]],
    rows: Array | int,
) -> dict[tuple[int, int], Array]:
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


def _check_pairing(X: Any, Y: Any, first: Sample, second: Sample) -> None:
    n_first, n_second = first.series.shape[1], second.series.shape[1]
    if n_first != n_second:
        raise ValueError(
            f"X has {n_first} rows and Y has {n_second}, but each row of X belongs to "
            "one of Y. To compare their distributions, use two_sample_test."
        )
    have_indexes = all(
        is_instance(each, "pandas", "DataFrame", "Series") for each in (X, Y)
    )
    if have_indexes and X.index.dtype == Y.index.dtype and not X.index.equals(Y.index):
        warn(
            "The indexes of X and Y differ, and their rows are paired by position. Use "
            "X.align(Y, join='inner', axis=0), or pass Y.to_numpy() if that is meant."
        )


def _check_length(levels: list[Array]) -> None:
    n_rows = levels[0].shape[1]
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

    Parameters
    ----------
    X, Y : array-like of shape (n_samples, n_features) or (n_samples,)
        Real and complete, with the same rows. They are held in memory. Up to 50,000
        joint cumulants are compared: 16 columns against 16 at order 4.
    orders : tuple of int, default=(2, 3, 4)
        From 2 to 4. Order 2 sees correlation, order 3 a curved relation or an
        interaction, and order 4 a shared size.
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
    arguments = Argument(X, "X", is_series=is_series), Argument(Y, "Y", is_series=False)
    n_first, n_second = (each.n_columns for each in arguments)
    n_entries = sum(
        packed.n_multisets(n_first, i) * packed.n_multisets(n_second, order - i)
        for order in orders
        for i in range(1, order)
    )
    what = f"{n_first} and {n_second} columns"
    require_few_entries(n_entries, what)
    first, second = (each.read(threads) for each in arguments)
    _check_pairing(X, Y, first, second)
    n_rows = first.series.shape[1]
    highest = max(orders) - 1
    n_products = sum(packed.n_multisets(n + 1, highest) for n in (n_first, n_second))
    check_memory(
        8 * ((3 + threads.n_threads) * n_products * n_rows + 3 * n_entries * count),
        f"The test on {what}",
        "Test fewer columns or rows, or lower orders.",
    )
    sides = _Side(first, highest, "X"), _Side(second, highest, "Y")
    pairing = _Pairing(*sides, orders)
    if is_series:
        _check_length([side.standard for side in sides])
        count = min(count, n_rows)
    shifts = np.r_[0, 1 + np.random.default_rng([*seed]).permutation(n_rows - 1)]

    def draw(numbers: range, rng: np.random.Generator) -> Array:
        arrangements = (
            int(shifts[at]) if is_series else rng.permutation(n_rows) for at in numbers
        )
        return np.column_stack([pairing.measure(rows) for rows in arrangements])

    n_groups = len(pairing.degrees)
    own = pairing.measure(0)
    found = Resampling(count, seed, threads).run(
        own[:, None],
        draw,
        lambda measures: size_scores(measures[:n_groups]),
        batch_size=25,
    )
    names = np.array(first.names("x")), np.array(second.names("y"))
    entries = []
    for degrees in pairing.degrees:
        of_x, of_y = (
            each[slots.T].tolist()
            for each, slots in zip(names, pairing.slots(degrees), strict=True)
        )
        entries += [early + late for early in of_x for late in of_y]
    return comparison(found, n_groups, entries, {"cumulant": own[n_groups:]})
