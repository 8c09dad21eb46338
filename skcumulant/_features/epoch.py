"""Cumulant features of separate epochs."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._data.entry import as_chunks
from .._data.ragged import end_to_end
from .._data.table import Table, require_real
from .._util.arrays import Array
from .._util.parameters import Columns, check_integer
from .._util.threads import Threads
from .base import FeatureTransformer
from .columns import count_features, name_features


class _Epochs(NamedTuple):
    """Epochs of one length or, with ``lengths``, the rows of all of them."""

    source: Chunks
    has_channels: bool
    lengths: Array | None = None

    @classmethod
    def of(cls, X: Any) -> "_Epochs":
        if joined := end_to_end(X):
            rows, lengths = joined
            return cls(as_chunks(rows, allow_vector=True), rows.ndim == 2, lengths)
        source = as_chunks(X, allow_epochs=True)
        return cls(source, len(source.shape) == 3)


class EpochCumulantTransformer(FeatureTransformer):
    """Unbiased cumulants of each epoch, as one row of real features.

    Each feature is what :class:`CumulantEstimator` gives on that epoch alone. Complex
    (I/Q) epochs give the real and imaginary parts of each distinct conjugation pattern.
    For one channel these are C20, C21, C30, C31, C40, C41 and C42, where the second
    digit counts the conjugated slots; C21 and C42 are real, and take one column each.

    Parameters
    ----------
    orders : tuple of int, default=(2, 3, 4)
        From 1 to 6; up to 8 for entries of a single channel.
    n_blocks : int, default=1
        Cut each epoch into this many runs of ``n_times // n_blocks`` samples, and drop
        any left at its end. All features of the first run come first.
    min_periods : int, default=None
        A feature is NaN if it has fewer samples than this, or than its order needs.
    entries : {"diagonal", "all"} or list of tuples, default="diagonal"
        Each channel on its own, each distinct cross-cumulant once, or the listed tuples
        of channel positions, whose lengths must be among ``orders``. The features come
        order by order, with the entries sorted within each.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    standardize : bool, default=False
        Whether to divide orders 3 and up by the run's standard deviations, from k2. A
        flat run then gives 0.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, a feature uses the samples in which all its own channels are
        present, and an epoch that is padded with NaN ends where the padding starts.
        With ``"propagate"``, a NaN spoils the features whose run and channels hold it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Attributes
    ----------
    n_features_in_ : int
        The length of the second axis of X: the channels or, for one channel without
        that axis, the times.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the times, if X was a frame with strings as names.

    See Also
    --------
    BlockCumulantTransformer : The same for one long recording.

    Examples
    --------
    >>> from skcumulant import EpochCumulantTransformer
    >>> epochs = [[0, 1, 2, 4, 8], [8, 7, 6, 4, 0]]
    >>> EpochCumulantTransformer().fit_transform(epochs).round(9)
    array([[ 10. ,  37.5, 105. ],
           [ 10. , -37.5, 105. ]])
    """

    def __init__(
        self,
        orders: Any = (2, 3, 4),
        *,
        n_blocks: int = 1,
        min_periods: int | None = None,
        entries: Any = "diagonal",
        zero_mean: Any = False,
        standardize: bool = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.orders = orders
        self.n_blocks = n_blocks
        self.min_periods = min_periods
        self.entries = entries
        self.zero_mean = zero_mean
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the data and the parameters, and record the channels.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Real or complex epochs. Those in a list may differ in length.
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
        """Fit, and return one row of features for each epoch.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Real or complex epochs. Those in a list may differ in length.
        y : None
            Ignored.

        Returns
        -------
        features : ndarray of shape (n_epochs, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        with self._all_or_nothing(reset=True):
            return self._of_epochs(self._fit(X))

    def transform(self, X: Any) -> Any:
        """Return one row of features for each epoch.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Epochs with the axes of those in ``fit``. With a channel axis, their length
            may differ from those.

        Returns
        -------
        features : ndarray of shape (n_epochs, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        check_is_fitted(self)
        state, (source, has_channels, lengths) = self._state, (epochs := _Epochs.of(X))
        if has_channels or (lengths is None and not state.get("is_ragged")):
            self._match_columns(source.table, reset=False)
        if not state["spec"].is_complex:
            require_real(
                source.table, "EpochCumulantTransformer, fitted to complex epochs"
            )
        if has_channels != state["has_channels"]:
            raise ValueError(
                f"X has {2 + has_channels} dimensions, but the epochs in fit had "
                f"{3 - has_channels}. Give it the same axes."
            )
        return self._of_epochs(epochs)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``c4(x0)``, ``c40(x0).real`` or ``block1_c2(x0)``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The channels' names; by default x0, x1, ... A single channel without an
            axis is always x0.

        Returns
        -------
        names : ndarray of shape (n_features_out,)
            The names, as objects.
        """
        check_is_fitted(self)
        given = list(self._input_names(input_features))
        names = name_features(
            self._windows().plan, given if self._state["has_channels"] else ["x0"]
        )
        if (n_blocks := self._state["n_blocks"]) > 1:
            names = [f"block{run}_{name}" for run in range(n_blocks) for name in names]
        return np.array(names, dtype=object)

    def _fit(self, X: Any) -> _Epochs:
        """Do all that a fit does, but for reading the values."""
        source, has_channels, lengths = epochs = _Epochs.of(X)
        self._match_columns(source.table, reset=True)
        channels = Columns(source.shape[1] if has_channels else 1, None)
        n_blocks = check_integer("n_blocks", self.n_blocks, 1)
        self._state = self._resolve(channels, is_complex=source.table.is_complex) | {
            "n_blocks": n_blocks,
            "has_channels": has_channels,
            "is_ragged": lengths is not None,
        }
        self._check_epochs(epochs, 1)
        if lengths is None:
            self._check_means(source, source.shape[-1] // n_blocks, Table.as_epochs)
        else:
            self._check_means(source, int(lengths.mean()) // n_blocks)
        return epochs

    def _of_epochs(self, epochs: _Epochs) -> Any:
        source, _, lengths = epochs
        self._check_epochs(epochs, source.shape[0] if lengths is None else len(lengths))
        windows, n_blocks = self._windows(), self._state["n_blocks"]
        if lengths is not None:
            return windows.of_ragged(
                n_blocks, lengths, source.table, Threads(self.n_jobs)
            )
        row = np.empty(n_blocks * count_features(windows.plan.spec))
        compute = partial(windows.of_epochs, n_blocks)
        return source.map(compute, row, Threads(self.n_jobs))

    def _check_epochs(self, epochs: _Epochs, n_epochs: float) -> None:
        source, has_channels, lengths = epochs
        n_blocks, n_times = self._state["n_blocks"], source.shape[-1]
        self._check_output(source, n_epochs * n_blocks)
        what = f"With n_blocks={n_blocks}, each run of an epoch"
        if lengths is not None:
            if self._state["spec"].nan_policy == "omit" or self._state.get(
                "min_periods"
            ):
                return
            n_times = int(lengths.min())
            what = f"With n_blocks={n_blocks}, each run of epoch {lengths.argmin()}"
        elif not has_channels:
            what = f"X has {n_times} feature(s), taken as times. {what}"
        self._require_rows(n_times // n_blocks, what)
