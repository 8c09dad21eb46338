"""Cumulant features of one recording, block by block."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks, Span
from .._data.containers import is_instance
from .._data.entry import as_chunks
from .._data.groups import Groups, check_keys, split
from .._data.table import require_real
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.parameters import MAX_ROWS, Channels, check_choice, check_integer
from .._util.threads import Threads
from .base import FeatureTransformer
from .columns import count_features, name_features
from .cuts import Cuts, between, full_blocks, reach
from .traps import check_lengths, check_order


class _Recording(NamedTuple):
    """The channels of X, and its series if it has several or is in memory."""

    source: Chunks
    groups: Groups | None
    is_channel: Array

    def series(self) -> Groups:
        return self.groups or Groups(np.array([0, self.source.edges()[-1]]))


class BlockCumulantTransformer(FeatureTransformer):
    """Unbiased cumulants of the blocks or trailing windows of a recording.

    Each feature is what :class:`CumulantEstimator` gives on that window alone. The rows
    of X must be in the order of time: shuffling them destroys the blocks.

    Parameters
    ----------
    orders : tuple of int, default=(2, 3, 4)
        From 1 to 6; up to 8 for entries of a single channel.
    block_size : int, default=256
        The rows in a window.
    window : {"block", "trailing"}, default="block"
        With ``"block"``, each row gets the features of its block, and the rows after
        the last full block those of the last ``block_size`` rows. With ``"trailing"``,
        each row gets those of the ``block_size`` rows that end at it, and NaN before
        the first full window, unless ``min_periods`` is given.
    group_by : str, int or list of them, default=None
        A column or an index level of X whose labels tell several series apart, such as
        subjects or tickers. No window crosses from one to another, even if their rows
        are interleaved. The column yields no features.
    min_periods : int, default=None
        A feature is NaN if it has fewer rows than this, or fewer than its order needs.
        Trailing windows then start as soon as they have so many.
    entries : {"diagonal", "all"} or list of tuples, default="diagonal"
        Each channel on its own, each distinct cross-cumulant once, or the listed tuples
        of positions or names, whose lengths must be among ``orders``. The features
        come order by order, with the entries sorted within each.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    standardize : bool, default=False
        Whether to divide orders 3 and up by the window's standard deviations, from k2.
        A flat window then gives 0.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, a feature uses the rows of its window in which all its own
        channels are present. With ``"propagate"``, a NaN spoils the features whose
        window and channels hold it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns, with those of ``group_by``.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had strings as names.

    See Also
    --------
    EpochCumulantTransformer : The same for separate epochs.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcumulant import BlockCumulantTransformer
    >>> X = pd.DataFrame({"Fz": [0, 1, 2, 4, 8, 0, 2, 4, 8, 16]})
    >>> BlockCumulantTransformer(block_size=5).fit(X).transform_blocks(X)
       c2(Fz)  c3(Fz)  c4(Fz)
    0    10.0    37.5   105.0
    5    40.0   300.0  1680.0
    """

    def __init__(
        self,
        orders: Any = (2, 3, 4),
        *,
        block_size: int = 256,
        window: str = "block",
        group_by: Any = None,
        min_periods: int | None = None,
        entries: Any = "diagonal",
        zero_mean: Any = False,
        standardize: bool = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.orders = orders
        self.block_size = block_size
        self.window = window
        self.group_by = group_by
        self.min_periods = min_periods
        self.entries = entries
        self.zero_mean = zero_mean
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the data and the parameters, and record the channels.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A real recording.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with self._all_or_nothing(reset=True):
            self._check_values(self._fit(X).source)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and give each row the features of its block or trailing window.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A real recording.
        y : None
            Ignored.

        Returns
        -------
        features : ndarray of shape (n_times, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        with self._all_or_nothing(reset=True):
            return self._of_rows(self._fit(X))

    def transform(self, X: Any) -> Any:
        """Give each row the features of its block or trailing window.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A recording. With ``window="block"``, a series that is shorter than a block
            counts as a single block, with a warning.

        Returns
        -------
        features : ndarray of shape (n_times, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        check_is_fitted(self)
        return self._of_rows(self._open(X, self._state.get("group_by", ())))

    def transform_blocks(self, X: Any, step: int | None = None) -> Any:
        """Return one row of features for each full block.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A recording.
        step : int, default=None
            The rows from one block's start to the next; ``block_size`` by default.
            With fewer, the blocks overlap.

        Returns
        -------
        features : ndarray or DataFrame of shape (n_blocks, n_features_out)
            A DataFrame if X is one, indexed by the label of each block's first row. A
            lazy Dask array if X is a Dask collection.

        See Also
        --------
        block_rows : The rows of X behind each row of features.
        """
        source, groups, step = self._blocks(X, step)
        windows, size, spans = self._windows(), self._state["block_size"], []
        self._check_output(source, source.shape[0] / step, " A larger step helps too.")
        cuts = full_blocks(groups.edges, size, step)
        if not source.is_lazy:
            compute = partial(windows.of_cuts, cuts, groups.order)
            spans = [Span(0, source.shape[0], compute, len(cuts.starts))]
        else:
            for first, stop in pairwise(
                np.unique(cuts.starts.searchsorted(source.edges()))
            ):
                starts, lengths = cuts.take(slice(first, stop))
                inside = Cuts(starts - starts[0], lengths)
                compute = partial(windows.of_cuts, inside, None)
                spans.append(Span(starts[0], starts[-1] + size, compute, stop - first))
        row = np.empty(count_features(windows.plan.spec))
        features = source.map_spans(spans, row, Threads(self.n_jobs))
        firsts = groups.rows(cuts.starts)
        if groups.order is not None:
            features, firsts = features[firsts.argsort()], np.sort(firsts)
        if is_instance(X, "pandas", "DataFrame"):
            import pandas as pd

            return pd.DataFrame(features, X.index[firsts], self.get_feature_names_out())
        if is_instance(X, "polars", "DataFrame"):
            return type(X)(features, list(self.get_feature_names_out()), orient="row")
        return features

    def block_rows(self, X: Any, step: int | None = None) -> Array:
        """Return which rows of X make up each block of :meth:`transform_blocks`.

        Use them to line labels or timestamps up with the features.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A recording.
        step : int, default=None
            As in :meth:`transform_blocks`.

        Returns
        -------
        rows : ndarray of shape (n_blocks, block_size)
            Positions in X, in the order of time. It may be read-only.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import BlockCumulantTransformer
        >>> X, y = np.arange(10.0)[:, None], np.array(list("aaaaabbbbb"))
        >>> rows = BlockCumulantTransformer(block_size=4).fit(X).block_rows(X, step=3)
        >>> print(y[rows[:, -1]])  # the label at each block's end
        ['a' 'b' 'b']
        """
        _, groups, step = self._blocks(X, step)
        size, n_rows = self._state["block_size"], groups.edges[-1]
        starts = full_blocks(groups.edges, size, step).starts
        if not len(starts):
            return np.empty((0, min(size, MAX_ROWS // 8)), np.intp)
        rows = sliding_window_view(groups.rows(np.arange(n_rows)), size)
        if len(groups.edges) == 2:
            return rows[:: min(step, n_rows)]
        what = f"The rows of {len(starts):,} blocks"
        check_memory(8 * len(starts) * size, what, "Use a larger step.")
        return rows[starts[groups.rows(starts).argsort()]]

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``c4(Fz)`` and ``c4(Fz Fz Cz Cz)``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The columns' names. By default those seen in ``fit``, or x0, x1, ...

        Returns
        -------
        names : ndarray of shape (n_features_out,)
            The names, as objects.
        """
        check_is_fitted(self)
        names = self._input_names(input_features)
        channels = list(names[self._state.get("is_channel", slice(None))])
        return np.array(name_features(self._windows().plan, channels), dtype=object)

    def _open(
        self, X: Any, keys: tuple[str | int, ...], *, reset: bool = False
    ) -> _Recording:
        """Check the columns of X, and find its series."""
        if keys:
            parts = split(X, keys)
            self._match_header(len(parts.is_channel), parts.header, reset=reset)
            groups = Groups.of(parts.labels)
            found = _Recording(as_chunks(parts.data), groups, parts.is_channel)
        else:
            source = as_chunks(X)
            self._match_columns(source.table, reset=reset)
            found = _Recording(source, None, np.ones(source.shape[1], bool))
        require_real(found.source.table, "EpochCumulantTransformer")
        if not found.source.is_lazy:
            check_order(X, found.series())
        elif found.groups and found.groups.order is not None:
            raise ValueError(
                "In a Dask collection, the rows of each group must be next to each "
                "other. Sort it by group and then by time, or pass X.compute()."
            )
        return found

    def _fit(self, X: Any) -> _Recording:
        """Do all that a fit does, but for reading the values."""
        keys, size = check_keys(self.group_by), self.block_size
        size = check_integer("block_size", size, 1, MAX_ROWS)
        source, _, is_channel = recording = self._open(X, keys, reset=True)
        channels = Channels(self._columns(), is_channel.tolist())
        self._state = self._resolve(channels, is_complex=False, size=size) | {
            "block_size": size,
            "window": check_choice("window", self.window, ("block", "trailing")),
            "group_by": keys,
            "is_channel": is_channel,
        }
        self._check_output(source, 1)
        self._require_rows(size, "A block of block_size")
        self._check_means(source, size)
        return recording

    def _of_rows(self, recording: _Recording) -> Any:
        source, groups = recording.source, recording.series()
        windows, size = self._windows(), self._state["block_size"]
        is_trailing = self._state["window"] == "trailing"
        remedy = " transform_blocks gives only one row for each block."
        self._check_output(source, source.shape[0], remedy)
        if not is_trailing and not windows.min_periods:
            if not recording.groups:
                self._require_rows(groups.edges[-1], "X")
            lengths, needed = np.diff(groups.edges), windows.plan.min_block_size
            check_lengths(lengths, size, needed, is_grouped=bool(recording.groups))
        method, spans = windows.of_trailing if is_trailing else windows.of_rows, []
        for first, stop in pairwise(source.edges()):
            start, end = reach(groups.edges, first, stop, size, is_trailing=is_trailing)
            inside = Groups(between(groups.edges, start, end), groups.order)
            compute = partial(method, size, inside, slice(first - start, stop - start))
            spans.append(Span(start, end, compute, stop - first))
        row = np.empty(count_features(windows.plan.spec))
        return source.map_spans(spans, row, Threads(self.n_jobs))

    def _blocks(self, X: Any, step: int | None) -> tuple[Chunks, Groups, int]:
        check_is_fitted(self)
        recording = self._open(X, self._state.get("group_by", ()))
        groups, size = recording.series(), self._state["block_size"]
        step = size if step is None else min(check_integer("step", step, 1), MAX_ROWS)
        return recording.source, groups, step
