"""Cumulant features of one recording, block by block."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._data.containers import is_instance
from .._data.entry import as_chunks
from .._data.groups import Groups, check_keys, require_known_order, split
from .._data.table import require_real
from .._diagnostics.row_order import check_row_order
from .._diagnostics.window_lengths import check_lengths
from .._moments.fading import MAX_FADING_ORDER
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.parameters import (
    MAX_ROWS,
    Channels,
    check_choice,
    check_integer,
    check_positive,
)
from .._util.threads import Threads
from .base import FeatureTransformer
from .columns import name_features
from .places import full_blocks
from .recording import RecordingFeatures

_WINDOWS = ("block", "trailing", "exponential")


class _Recording(NamedTuple):
    """X as it was given, its channels, and its series if ``group_by`` names any."""

    given: Any
    chunks: Chunks
    groups: Groups | None
    is_channel: Array

    def series(self) -> Groups:
        return self.groups or Groups(np.array([0, self.chunks.edges()[-1]]))


class BlockCumulantTransformer(FeatureTransformer):
    """Unbiased cumulants of the blocks or moving windows of a recording.

    Each feature is what :class:`CumulantEstimator` gives on that window alone. The rows
    of X must be in the order of time: shuffling them destroys the blocks.

    Parameters
    ----------
    orders : tuple of int, default=(2, 3, 4)
        From 1 to 6; up to 8 for entries of a single channel.
    block_size : int, default=256
        The rows in a window.
    window : {"block", "trailing", "exponential"}, default="block"
        With ``"block"``, each row gets the features of its block, and the rows after
        the last full block those of the last ``block_size`` rows. With ``"trailing"``,
        each row gets those of the ``block_size`` rows that end at it, and NaN before
        the first full window, unless ``min_periods`` is given. With ``"exponential"``,
        each row gets those of all rows up to it, with weights that halve every
        ``halflife`` rows. They go to order 4, and are unbiased for those weights.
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
    halflife : float, default=None
        For ``window="exponential"``, in rows, as in ``pandas.DataFrame.ewm``.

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
        halflife: float | None = None,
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
        self.halflife = halflife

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
            self._check_values(self._fit(X).chunks)
        return self

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and give each row the features of its block or moving window.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A real recording.
        y : None
            Ignored.
        **fit_params : dict
            Passed to the ``fit`` of a subclass.

        Returns
        -------
        features : ndarray of shape (n_times, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        return self._fit_transform(BlockCumulantTransformer, X, y, fit_params)

    def transform(self, X: Any) -> Any:
        """Give each row the features of its block or moving window.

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
        return self._transform(self._open(X, self._state["group_by"]))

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
        chunks, groups, step = self._blocks(X, step)
        self._check_output(chunks, chunks.shape[0] / step, " A larger step helps too.")
        cuts = full_blocks(groups.edges, self._state["block_size"], step)
        features = self._features(chunks, groups).listed(cuts)
        firsts = groups.rows(cuts.starts)
        if groups.order is not None:
            features = features[firsts.argsort()]
            firsts = np.sort(firsts)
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
        size = self._state["block_size"]
        n_rows = groups.edges[-1]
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
        channels = list(names[self._state["is_channel"]])
        return np.array(name_features(self._extractor().plan, channels), dtype=object)

    def _open(
        self, X: Any, keys: tuple[str | int, ...], *, reset: bool = False
    ) -> _Recording:
        """Check the columns of X, and find its series."""
        if keys:
            require_known_order(X, keys)
            parts = split(X, keys)
            n_columns = len(parts.is_channel)
            self._match_header(n_columns, parts.header, parts.coordinates, reset=reset)
            groups, _ = parts.groups(self.nan_policy)
            found = _Recording(X, as_chunks(parts.data), groups, parts.is_channel)
        else:
            chunks = as_chunks(X)
            self._match_columns(chunks.table, reset=reset)
            found = _Recording(X, chunks, None, np.ones(chunks.shape[1], bool))
        require_real(found.chunks.table, "EpochCumulantTransformer")
        if found.chunks.is_lazy and found.groups and found.groups.order is not None:
            raise ValueError(
                "In a Dask collection, the rows of each group must be next to each "
                "other. Sort it by group and then by time, or pass X.compute()."
            )
        return found

    def _fit(self, X: Any) -> _Recording:
        keys = check_keys(self.group_by)
        size = check_integer("block_size", self.block_size, 1, MAX_ROWS)
        window = check_choice("window", self.window, _WINDOWS)
        is_exponential = window == "exponential"
        recording = self._open(X, keys, reset=True)
        channels = Channels(self._columns(), recording.is_channel.tolist())
        longest = None if is_exponential else size
        self._state = self._resolve(channels, is_complex=False, size=longest) | {
            "block_size": size,
            "window": window,
            "group_by": keys,
            "is_channel": recording.is_channel,
            "halflife": None,
        }
        self._check_output(recording.chunks, 1)
        if is_exponential:
            self._state["halflife"] = self._checked_halflife()
        elif self.halflife is not None:
            raise ValueError(
                f"halflife is only for window='exponential'; got window={window!r}. "
                "Set that, or halflife=None."
            )
        self._require_rows(size, "A block of block_size")
        self._check_means(recording.chunks, size)
        return recording

    def _checked_halflife(self) -> float:
        """Return the half-life, if exponential windows can give what is asked."""
        spec = self._state["spec"]
        if max(spec.orders) > MAX_FADING_ORDER:
            raise ValueError(
                f"window='exponential' goes to order {MAX_FADING_ORDER}; got orders="
                f"{self.orders!r}. Use window='trailing' for higher ones."
            )
        if spec.zero_mean:
            raise ValueError(
                "window='exponential' takes no declared means. Set zero_mean=False, or "
                "use window='trailing'."
            )
        return check_positive("With window='exponential', halflife", self.halflife)

    def _features(self, chunks: Chunks, groups: Groups) -> RecordingFeatures:
        return RecordingFeatures(
            self._extractor(), chunks, groups, Threads(self.n_jobs)
        )

    def _transform(self, opened: _Recording) -> Any:
        chunks = opened.chunks
        groups = opened.series()
        window = self._state["window"]
        size = self._state["block_size"]
        harm = None if window == "block" else "each row's window holds its future"
        check_row_order(opened.given, groups, if_reversed=harm)
        remedy = " transform_blocks gives only one row for each block."
        self._check_output(chunks, chunks.shape[0], remedy)
        features = self._features(chunks, groups)
        if window == "exponential":
            return features.exponential(self._state["halflife"])
        if window == "block" and not features.extractor.min_periods:
            if not opened.groups:
                self._require_rows(groups.edges[-1], "X")
            needed = features.extractor.plan.min_block_size
            is_grouped = opened.groups is not None
            check_lengths(np.diff(groups.edges), size, needed, is_grouped=is_grouped)
        return features.by_row(size, is_trailing=window == "trailing")

    def _blocks(self, X: Any, step: int | None) -> tuple[Chunks, Groups, int]:
        """Return the channels of X, its series, and the checked step."""
        check_is_fitted(self)
        recording = self._open(X, self._state["group_by"])
        groups = recording.series()
        check_row_order(X, groups)
        if step is None:
            return recording.chunks, groups, self._state["block_size"]
        return recording.chunks, groups, min(check_integer("step", step, 1), MAX_ROWS)
