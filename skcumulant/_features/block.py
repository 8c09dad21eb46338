"""Cumulant features of one recording, block by block."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._data.containers import is_instance
from .._data.groups import GroupKeys, Groups, check_keys
from .._data.mne_objects import is_mne
from .._data.table import require_real
from .._diagnostics.window_lengths import (
    check_batch,
    check_lengths,
    warn_of_short_duration,
)
from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.parameters import (
    MAX_ROWS,
    Channels,
    check_choice,
    check_integer,
    check_positive,
)
from .._util.threads import Threads
from .columns import Column, list_features
from .windowed import WindowTransformer
from .windows.durations import Duration, is_duration
from .windows.exponential_moments import MAX_EXPONENTIAL_ORDER
from .windows.recording import RecordingFeatures
from .windows.series import Recording, check_time_column

_WINDOWS = ("auto", "block", "trailing", "exponential")


class BlockCumulantTransformer(WindowTransformer):
    """Unbiased cumulants of the blocks or moving windows of a recording.

    Each feature is what :class:`CumulantEstimator` gives on that window alone. The rows
    of X are in the order of time, or of their index of dates if that falls. Of MNE's
    ``Raw``, each good stretch is a series of its own, and the bad samples get NaN.

    Parameters
    ----------
    orders : tuple of int, default=(2, 3, 4)
        From 1 to 6; up to 8 for entries of a single channel.
    block_size : int, str, timedelta or pandas offset, default=256
        The rows in a window, or its duration, such as ``"90D"``. A trailing window then
        holds what pandas' ``rolling`` gives it, and a block what ``resample`` does,
        calendar rules such as ``"MS"`` included. With too few rows it gives NaN.
    window : {"auto", "block", "trailing", "exponential"}, default="auto"
        ``"auto"`` gives blocks without a y, or if each value of y typically lasts half
        a block or more. A block would give any other y away, so that gets trailing
        windows, which start at once: with 0 where an order needs more rows.

        With ``"block"``, each row gets the features of its block, and the rows after
        the last full block those of the last ``block_size`` rows. With ``"trailing"``,
        each row gets those of the ``block_size`` rows that end at it, and NaN before
        the first full window, unless ``min_periods`` is given. With ``"exponential"``,
        each row gets those of all rows up to it, with weights that halve every
        ``halflife`` rows. They go to order 4, and are unbiased for those weights.
        Orders 3 and 4 are NaN while the weights amount to too few rows, as after a gap.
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
        A flat window then gives 0. The names stay ``c3`` and ``c4``.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, a feature uses the rows of its window in which all its own
        channels are present. With ``"propagate"``, a NaN spoils the features whose
        window and channels hold it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    halflife : float, str or timedelta, default=None
        For ``window="exponential"``: in rows, or a duration, as in pandas' ``ewm``.
    on : str or int, default=None
        The column or index level of times that a duration is measured on; by default
        the index. The column yields no features.

    Attributes
    ----------
    window_ : str
        The kind of window in use.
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
        block_size: Any = 256,
        window: str = "auto",
        group_by: Any = None,
        min_periods: int | None = None,
        entries: Any = "diagonal",
        zero_mean: Any = False,
        standardize: bool = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        halflife: Any = None,
        on: str | int | None = None,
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
        self.on = on

    def transform_blocks(self, X: Any, step: int | None = None) -> Any:
        """Return one row of features for each full block.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A recording.
        step : int, default=None
            The rows from one block's start to the next; ``block_size`` by default.
            With fewer, the blocks overlap. Blocks of a duration take no step, and each
            that holds any row counts as full.

        Returns
        -------
        features : ndarray or DataFrame of shape (n_blocks, n_features_out)
            A DataFrame if X is one, indexed by the label of each block's first row. A
            lazy Dask array if X is a Dask collection.

        See Also
        --------
        block_rows : The rows of X behind each row of features.
        """
        recording, cuts = self._blocks(X, step)
        groups = recording.for_blocks(self._state["block_size"])
        self._check_output(
            recording.chunks, len(cuts.starts), " A larger step helps too."
        )
        features = self._features(recording.chunks, groups).listed(cuts)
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

    def block_rows(self, X: Any, step: int | None = None) -> Any:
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
            Positions in X, in the order of time. It may be read-only. For a duration,
            a list with an array for each block.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import BlockCumulantTransformer
        >>> X, y = np.arange(10.0)[:, None], np.array(list("aaaaabbbbb"))
        >>> rows = BlockCumulantTransformer(block_size=4).fit(X).block_rows(X, step=3)
        >>> print(y[rows[:, -1]])  # the label at each block's end
        ['a' 'b' 'b']
        """
        recording, cuts = self._blocks(X, step)
        return recording.rows_of(cuts, self._state["block_size"])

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
        return np.array([each.name for each in self._listed(input_features)], object)

    def _listed(self, input_features: Any = None) -> list[Column]:
        channels = self._input_names(input_features)[self._state["is_channel"]]
        return list_features(self._extractor().plan, list(channels))

    def _descriptions(self) -> list[dict[str, Any]]:
        return [each.description() for each in self._listed()]

    def _validate(
        self, X: Any, keys: GroupKeys, on: GroupKeys, *, reset: bool
    ) -> Recording:
        """Check the columns of X, and find its series."""
        if is_mne(X) and not (keys or on):
            recording = Recording.from_mne(X, self._fitted_names())
        else:
            recording = Recording.from_input(X, keys, on, self.nan_policy)
        self._match_header(len(recording.is_channel), *recording.labels, reset=reset)
        self._match_acquisitions(recording.chunks.table.acquisitions, reset=reset)
        require_real(recording.chunks.table, "EpochCumulantTransformer")
        return recording

    def _open_like_fit(self, X: Any) -> Recording:
        state = self._state
        return self._validate(X, state["group_by"], state["on"], reset=False)

    def _fit(self, X: Any, y: Any = None) -> Recording:
        keys = check_keys(self.group_by)
        on = check_time_column(self.on)
        window = check_choice("window", self.window, _WINDOWS)
        size = None if window == "exponential" else self._checked_size(window)
        n_rows = size if isinstance(size, int) else None
        recording = self._validate(X, keys, on, reset=True)
        channels = Channels(self._columns(), recording.is_channel.tolist())
        self._state = self._resolve(channels, is_complex=False, size=n_rows) | {
            "block_size": size,
            "window": window,
            "chosen_size": None,
            "group_by": keys,
            "on": on,
            "is_channel": recording.is_channel,
        }
        halflife = self._state["halflife"] = self._checked_halflife(window)
        self._check_output(recording.chunks, 1)
        span = halflife if size is None else size
        if isinstance(span, Duration):
            timeline = recording.timeline
            # Only the check of declared means needs to know.
            n_rows = timeline.rows_in(span) if self._state["spec"].zero_mean else 1
        elif n_rows:
            self._require_rows(n_rows, "A block of block_size")
        self._check_means(recording.chunks, n_rows or 1)
        if window == "auto":
            assert size
            is_block = y is None or recording.has_lasting_states(y, size)
            window = self._state["window"] = "block" if is_block else "trailing"
            # Blocks may follow the calendar, and trailing windows have one length.
            self._state["chosen_size"] = (
                None if is_block else self._checked_size(window)
            )
        self.window_ = window
        return recording

    def _checked_size(self, window: str) -> int | Duration:
        if is_duration(self.block_size):
            return Duration.from_parameter(
                "block_size", self.block_size, allow_calendar=window != "trailing"
            )
        return check_integer("block_size", self.block_size, 1, MAX_ROWS)

    def _checked_halflife(self, window: str) -> float | Duration | None:
        """Return the half-life, if exponential windows can give what is asked."""
        if window != "exponential":
            if self.halflife is not None:
                raise ValueError(
                    "halflife is only for window='exponential'; got "
                    f"window={window!r}. Set that, or halflife=None."
                )
            return None
        spec = self._state["spec"]
        if max(spec.orders) > MAX_EXPONENTIAL_ORDER:
            raise ValueError(
                f"window='exponential' goes to order {MAX_EXPONENTIAL_ORDER}; got "
                f"orders={self.orders!r}. Use window='trailing' for higher ones."
            )
        if spec.zero_mean:
            raise ValueError(
                "window='exponential' takes no declared means. Set zero_mean=False, or "
                "use window='trailing'."
            )
        if is_duration(self.halflife):
            return Duration.from_parameter("halflife", self.halflife)
        return check_positive("With window='exponential', halflife", self.halflife)

    def _features(self, chunks: Chunks, groups: Groups) -> RecordingFeatures:
        is_filled = bool(self._state["chosen_size"]) and not self._state["min_periods"]
        threads = Threads(self.n_jobs)
        return RecordingFeatures(self._extractor(), chunks, groups, threads, is_filled)

    def _transform(self, opened: Recording) -> Any:
        chunks = opened.chunks
        window = self._state["window"]
        size = self._state["chosen_size"] or self._state["block_size"]
        groups = opened.for_blocks(size) if window == "block" else opened.by_time
        halflife = self._state["halflife"]
        remedy = " transform_blocks gives only one row for each block."
        self._check_output(chunks, chunks.shape[0], remedy)
        features = self._features(chunks, groups)
        if isinstance(halflife, Duration):
            found = features.exponential(opened.timeline.halflives(halflife))
            if self._lacks_highest_order(found):
                self._warn_of_short("halflife", groups)
            return found
        if isinstance(size, Duration) and window == "trailing":
            starts = opened.timeline.trailing_starts(size)
            self._check_windows(np.arange(1, len(starts) + 1) - starts, groups)
            return features.trailing(starts)
        if isinstance(size, Duration):
            return features.by_blocks(self._blocks_of(opened, None))
        if window == "exponential":
            return features.exponential(1 / halflife)
        lengths = np.diff(groups.edges)
        least = features.extractor.min_periods
        if window == "trailing" and not features.is_filled:
            check_batch(lengths, least or size)
        elif not least:
            if window == "block" and not opened.groups:
                self._require_rows(groups.edges[-1], "X")
            needed = features.extractor.plan.min_block_size * (window == "block")
            check_lengths(lengths, size, needed, is_grouped=opened.groups is not None)
        return features.by_row(size, is_trailing=window == "trailing")

    def _blocks(self, X: Any, step: int | None) -> tuple[Recording, Cuts]:
        """Return X as opened, and its blocks."""
        check_is_fitted(self)
        recording = self._open_like_fit(self._aligned(X))
        if self._state["window"] == "exponential":
            raise ValueError(
                "window='exponential' has no blocks. Take some rows of transform, or "
                "set window='block'."
            )
        return recording, self._blocks_of(recording, step)

    def _blocks_of(self, recording: Recording, step: int | None) -> Cuts:
        size = self._state["block_size"]
        blocks = recording.blocks(size, step)
        if isinstance(size, Duration):
            self._check_windows(blocks.lengths, recording.series())
        return blocks

    def _check_windows(self, lengths: Array, groups: Groups) -> None:
        """Warn if no window of a duration has the rows that the features need."""
        if lengths.max(initial=0) < self._extractor().rows_needed:
            self._warn_of_short("block_size", groups)

    def _lacks_highest_order(self, features: Array) -> bool:
        """Tell whether all features of the highest order, which come last, are NaN."""
        if not np.isnan(features[:, -1]).all():
            return False
        orders = np.array([each["order"] for each in self._descriptions()])
        return bool(np.isnan(features[:, orders == orders[-1]]).all())

    def _warn_of_short(self, name: str, groups: Groups) -> None:
        needed = self._extractor().rows_needed
        if np.diff(groups.edges).max(initial=0) >= needed:
            warn_of_short_duration(name, getattr(self, name), needed)
