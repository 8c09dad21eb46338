"""Cumulant features of epochs at many scales, for classifiers."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.recordings import Recordings
from .._data.table import Table, require_real
from .._estimators.output import Transformer
from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.memory import check_memory
from .._util.parameters import (
    NAN_POLICIES,
    check_choice,
    check_counts,
    check_orders,
)
from .._util.threads import Threads
from .epochs import EpochsMixin
from .places import without_padding
from .scales import MultiscaleExtractor, Signal, signals_for

# The longest scale leaves so many samples, those that order 4 needs, whose second
# difference reaches past neither end of the epoch.
_INNER_SAMPLES = 4
# Longer scales than this would only take memory, for the samples beyond the ends.
_LONGEST_SCALE = 1 << 24
_IF_COMPLEX = "its real and imaginary parts as separate channels"


def _doubling_scales(n_times: int) -> tuple[int, ...]:
    longest = max(1, (n_times - _INNER_SAMPLES) // 2)
    return tuple(2**power for power in range(longest.bit_length()))


def _lengths(table: Table, epochs: Cuts, threads: Threads) -> Array:
    return without_padding(epochs, table).lengths[:, None].astype(float)


def _signal_name(signal: Signal, channel: str) -> str:
    if not signal.difference:
        return channel
    return f"diff{signal.difference}({channel}) scale={signal.scale}"


class MultiscaleCumulantTransformer(Transformer, EpochsMixin):
    """Cumulants of each epoch's slopes and curvatures at doubling scales.

    These are features for classifying time series. Cumulants of the values alone ignore
    the order of the samples; those of differences see it. At the scale s, a channel is
    smoothed by a mean of s samples. Its first difference over s samples is a slope, and
    its second a curvature. The channel and each of those are described as a whole and
    in blocks, by their cumulants.

    So that a linear model can use them, order 1 is the mean, order 2 the fourth root of
    the standard deviation, and each higher order the ``arcsinh`` of the standardised
    cumulant: of the skewness at order 3, and of the excess kurtosis at order 4. A block
    that is flat, or too short for an order, gives 0.

    Parameters
    ----------
    orders : tuple of int, default=(1, 2, 3, 4)
        From 1 to 8.
    scales : "auto" or tuple of int, default="auto"
        In samples. ``"auto"`` is 1, 2, 4, ... up to nearly half the shortest epoch in
        ``fit``.
    n_blocks : tuple of int, default=(1, 2, 4)
        Each signal is cut into this many blocks of equal length, for each number.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, means and features use the samples that are present, and an
        epoch that is padded with NaN ends where the padding starts. A block without any
        is NaN. With ``"propagate"``, a NaN spoils the features that depend on it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Attributes
    ----------
    scales_ : ndarray of shape (n_scales,)
        The scales in use.
    n_features_in_ : int
        The length of the second axis of X: the channels or, for one channel without
        that axis, the times.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the times, if X was a frame with strings as names.

    See Also
    --------
    EpochCumulantTransformer : The unbiased cumulants of the values themselves.

    Examples
    --------
    These two epochs hold the same values, in another order.

    >>> from skcumulant import MultiscaleCumulantTransformer
    >>> epochs = [[0, 0, 0, 0, 1, 1, 1, 1], [0, 1, 0, 1, 0, 1, 0, 1]]
    >>> features = MultiscaleCumulantTransformer((2,), scales=(1,), n_blocks=(1,))
    >>> features.fit_transform(epochs).round(2)
    array([[0.86, 0.77, 0.86],
           [0.86, 1.  , 1.18]])
    >>> print(features.get_feature_names_out()[1])
    c2(diff1(x0) scale=1) block=1/1
    """

    _fitted_by = "scales_"

    def __init__(
        self,
        orders: Any = (1, 2, 3, 4),
        *,
        scales: Any = "auto",
        n_blocks: Any = (1, 2, 4),
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.orders = orders
        self.scales = scales
        self.n_blocks = n_blocks
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the data and the parameters, and choose the scales.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Real epochs. Those in a list may differ in length.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with self._all_or_nothing(reset=True):
            epochs = self._open_for_fit(X)
            table = epochs.chunks.table
            require_real(table, _IF_COMPLEX)
            if epochs.count == 0:
                raise ValueError("X has 0 sample(s). Give at least one epoch.")
            policy = check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
            # Lazy data is checked as it is transformed.
            table.check_policy(policy, Threads(self.n_jobs))
            self._state["extractor"] = {
                "orders": check_orders(self.orders),
                "scales": self._resolved_scales(epochs, policy),
                "n_blocks": check_counts("n_blocks", self.n_blocks),
                "nan_policy": policy,
            }
            self._check_output(epochs, 1)
            self.scales_ = np.array(self._extractor().scales)
        return self

    def transform(self, X: Any) -> Any:
        """Return one row of features for each epoch.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Epochs with the axes of those in ``fit``. In a list or with a channel axis,
            their length may differ from those.

        Returns
        -------
        features : ndarray of shape (n_epochs, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        check_is_fitted(self)
        epochs = self._open_like_fit(X)
        require_real(epochs.chunks.table, _IF_COMPLEX)
        self._check_output(epochs, 1 if epochs.chunks.is_lazy else int(epochs.count))
        extractor = self._extractor()
        n_features = extractor.count_features(epochs.n_channels)
        return epochs.map(
            extractor.features, np.empty(n_features), Threads(self.n_jobs)
        )

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return one row of features for each epoch.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or (n_epochs, n_times)
            Real epochs. Those in a list may differ in length.
        y : None
            Ignored.
        **fit_params : dict
            Passed to the ``fit`` of a subclass.

        Returns
        -------
        features : ndarray of shape (n_epochs, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        return self.fit(X, y, **fit_params).transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``c3(diff2(x0) scale=8) block=1/4``.

        That is order 3 of the second difference of the channel x0 at the scale 8, in
        the first of four blocks. They come by channel, scale, difference, block and
        order.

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
        extractor = self._extractor()
        names = [
            f"c{order}({_signal_name(signal, channel)}) block={block + 1}/{count}"
            for channel in self._channel_names(input_features)
            for signal in signals_for(extractor.scales)
            for count in extractor.n_blocks
            for block in range(count)
            for order in extractor.orders
        ]
        return np.array(names, dtype=object)

    def _extractor(self) -> MultiscaleExtractor:
        return MultiscaleExtractor(**self._state["extractor"])

    def _resolved_scales(self, epochs: Recordings, policy: str) -> tuple[int, ...]:
        if not isinstance(self.scales, str):
            return check_counts("scales", self.scales, _LONGEST_SCALE)
        check_choice("scales", self.scales, ("auto",))
        if policy != "omit":
            return _doubling_scales(int(epochs.each_length.min()))
        lengths = np.asarray(epochs.map(_lengths, np.empty(1), Threads()))
        return _doubling_scales(
            int(lengths.min(where=lengths > 0, initial=lengths.max()))
        )

    def _check_output(self, epochs: Recordings, n_held: int) -> None:
        count = self._extractor().count_features(epochs.n_channels)
        check_memory(
            8 * count * (n_held + 8),
            f"{count:,} features for each of {n_held:,} epoch(s)",
            "Use fewer scales, blocks or channels, or transform fewer epochs at a "
            "time.",
        )
