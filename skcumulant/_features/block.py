"""Cumulant features of one recording, block by block."""

from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Span
from .._data.containers import is_instance
from .._data.entry import as_chunks
from .._data.table import require_real
from .._util.arrays import Array
from .._util.parameters import check_choice, check_integer
from .._util.threads import Threads
from .base import FeatureTransformer
from .columns import count_features, name_features


class BlockCumulantTransformer(FeatureTransformer):
    """Unbiased cumulants of the blocks or trailing windows of one recording.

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
        the first full window.
    entries : {"diagonal", "all"} or list of tuples, default="diagonal"
        Each channel on its own, each distinct cross-cumulant once, or the listed tuples
        of positions or names, whose lengths must be among ``orders``. The features
        come order by order, with the entries sorted within each.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    standardize : bool, default=False
        Whether to divide orders 3 and up by the window's standard deviations, from k2.
        A flat window then gives 0.
    nan_policy : {"raise", "propagate"}, default="raise"
        With ``"propagate"``, a NaN spoils the features whose window and channels hold
        it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Attributes
    ----------
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of shape (n_features,)
        The channels' names, if X had strings as names.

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
        entries: Any = "diagonal",
        zero_mean: Any = False,
        standardize: bool = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.orders = orders
        self.block_size = block_size
        self.window = window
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
            One real recording.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with self._all_or_nothing(reset=True):
            source = as_chunks(X)
            require_real(source.table, "EpochCumulantTransformer")
            channels = self._match_columns(source.table, reset=True)
            self._state = self._resolve(channels, is_complex=False) | {
                "block_size": check_integer("block_size", self.block_size, 1),
                "window": check_choice("window", self.window, ("block", "trailing")),
            }
            self._check_output(source, 1)
            self._require_rows(self._state["block_size"], "A block of block_size")
            self._check_data(source, self._state["block_size"])
        return self

    def transform(self, X: Any) -> Any:
        """Give each row the features of its block or trailing window.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            One recording. With ``window="block"``, one that is shorter than a block
            counts as a single block.

        Returns
        -------
        features : ndarray of shape (n_times, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        source = self._source_to_transform(X)
        windows, size = self._windows(), self._state["block_size"]
        threads, is_trailing = Threads(self.n_jobs), self._state["window"] == "trailing"
        self._check_output(
            source,
            source.shape[0],
            " transform_blocks gives only one row for each block.",
            4 + is_trailing * 8 * min(size, source.shape[0]) * threads.n_threads,
        )
        edges = source.edges()
        n_rows, spans = edges[-1], []
        if not is_trailing:
            self._require_rows(n_rows, "X")
        for first, stop in pairwise(edges):
            if is_trailing:
                compute, start, end = (
                    windows.of_trailing,
                    max(0, first - size + 1),
                    stop,
                )
            else:
                # Whole blocks, and one full block before a partial one at the end.
                start = size * max(0, min(first // size, n_rows // size - 1))
                compute, end = windows.of_rows, min(n_rows, stop + -stop % size)
            kept = slice(first - start, stop - start)
            spans.append(Span(start, end, partial(compute, size, kept), stop - first))
        return source.map_spans(
            spans, np.empty(count_features(windows.plan.spec)), threads
        )

    def transform_blocks(self, X: Any, step: int | None = None) -> Any:
        """Return one row of features for each full block.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            One recording.
        step : int, default=None
            The rows from one block's start to the next; ``block_size`` by default.
            With fewer, the blocks overlap.

        Returns
        -------
        features : ndarray or DataFrame of shape (n_blocks, n_features_out)
            A DataFrame if X is one, indexed by the label of each block's first row. A
            lazy Dask array if X is a Dask collection.
        """
        source = self._source_to_transform(X)
        windows, size = self._windows(), self._state["block_size"]
        step = size if step is None else check_integer("step", step, 1)
        self._check_output(source, source.shape[0] / step, " A larger step helps too.")
        edges = source.edges()
        n_blocks = max(0, (edges[-1] - size) // step + 1)
        compute = partial(windows.of_blocks, size, step)
        spans = [
            Span(first * step, (stop - 1) * step + size, compute, stop - first)
            for first, stop in pairwise(
                min(n_blocks, -(-edge // step)) for edge in edges
            )
        ]
        row = np.empty(count_features(windows.plan.spec))
        features = source.map_spans(spans, row, Threads(self.n_jobs))
        if is_instance(X, "pandas", "DataFrame"):
            import pandas as pd

            index = X.index[: n_blocks * step : step]
            return pd.DataFrame(features, index, self.get_feature_names_out())
        if is_instance(X, "polars", "DataFrame"):
            return type(X)(features, list(self.get_feature_names_out()), orient="row")
        return features

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``c4(Fz)`` and ``c4(Fz Fz Cz Cz)``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The channels' names. By default those seen in ``fit``, or x0, x1, ...

        Returns
        -------
        names : ndarray of shape (n_features_out,)
            The names, as objects.
        """
        check_is_fitted(self)
        channels = list(self._input_names(input_features))
        return np.array(name_features(self._windows().plan, channels), dtype=object)
