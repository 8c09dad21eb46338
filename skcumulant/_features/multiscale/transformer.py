"""Cumulant features of epochs at many scales, for classifiers."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._data.recordings import Recordings
from ..._data.table import require_real
from ..._util.arrays import Array
from ..._util.parameters import (
    NAN_POLICIES,
    check_choice,
    check_counts,
    check_integer,
    check_orders,
)
from ..._util.threads import Threads
from ..epochs import EpochTransformer, epoch_lengths
from .scales import MultiscaleExtractor, longest_scale

# Longer scales than this lie beyond any epoch.
_LONGEST_SCALE = 1 << 24
_MOST_PAIR_FEATURES = 500_000
_FEWER = "Use fewer scales, blocks or channels, or transform fewer epochs at a time."
_IF_COMPLEX = "its real and imaginary parts as separate channels"


def _doubling_scales(n_times: int) -> tuple[int, ...]:
    longest = int(longest_scale(n_times))
    return tuple(2**power for power in range(longest.bit_length()))


class MultiscaleCumulantTransformer(EpochTransformer):
    """Cumulants of each epoch's slopes and curvatures at doubling scales.

    These are features for classifying time series. Cumulants of the values alone ignore
    the order of the samples; those of differences see it. At the scale s, a channel is
    smoothed by a mean of s samples. Its first difference over s samples is a slope, and
    its second a curvature. The channel and each of those are described as a whole and
    in blocks, by their cumulants.

    So that a linear model can use them, order 1 is the mean, order 2 the fourth root of
    the standard deviation, and each higher order the ``arcsinh`` of the standardised
    cumulant: of the skewness at order 3, and of the excess kurtosis at order 4. A block
    that is flat, or too short for an order, gives 0. So does a feature that is no more
    than the rounding of values with 7 digits.

    Parameters
    ----------
    orders : tuple of int, default=(1, 2, 3, 4)
        From 1 to 8.
    scales : "auto" or tuple of int, default="auto"
        In samples. ``"auto"`` is 1, 2, 4, ... up to nearly half the median epoch in
        ``fit``. An epoch that is too short for one gets that scale's median features.
    n_blocks : tuple of int, default=(1, 2, 4)
        Each signal is cut into this many blocks of equal length, for each number.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, means and features use the samples that are present, and an
        epoch that is padded with NaN ends where the padding starts. A block without any
        is NaN. With ``"propagate"``, a NaN spoils the features that depend on it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    depth : {1, 2}, default=1
        Take 2 for classification. Each difference is then compressed by ``arcsinh``, at
        its typical size in ``fit``. It gets joint cumulants, up to order 4, with the
        smoothed channel, with the next finer scale and with itself at a few lags. Its
        modulus is differenced again at each coarser scale. The shorter blocks keep only
        order 2, and the channel's mean.
    entries : {"diagonal", "pairs"}, default="diagonal"
        With ``"pairs"``, each two channels also get the correlation of each signal in
        each block, and its joint cumulants of orders 3 and 4 in the longest blocks.

    Attributes
    ----------
    scales_ : ndarray of shape (n_scales,)
        The scales in use.
    n_features_in_ : int
        The length of the second axis of X: the channels or, for one channel without
        that axis, the times.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the channels or the times, if X had strings as names.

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
    _counts_samples = True

    def __init__(
        self,
        orders: Any = (1, 2, 3, 4),
        *,
        scales: Any = "auto",
        n_blocks: Any = (1, 2, 4),
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        depth: int = 1,
        entries: str = "diagonal",
    ) -> None:
        self.orders = orders
        self.scales = scales
        self.n_blocks = n_blocks
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.depth = depth
        self.entries = entries

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``c3(diff2(x0) scale=8) block=1/4``.

        That is order 3 of the second difference of the channel x0 at the scale 8, in
        the first of four blocks. They come by channel, scale, difference, block and
        order; each channel's deeper features follow its own, and pairs come last.
        ``c2,1(a, b)`` is the joint cumulant of a, a and b, and ``|a|`` is a's modulus.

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
        listed = self._extractor().listed(self._channel_names(input_features))
        return np.array(
            [feature.name(channels) for feature, channels in listed], object
        )

    def _descriptions(self) -> list[dict[str, Any]]:
        listed = self._extractor().listed(self._channel_names(None))
        return [feature.description(channels) for feature, channels in listed]

    def _extractor(self) -> MultiscaleExtractor:
        return MultiscaleExtractor(**self._state["extractor"])

    def _fit(self, X: Any, y: Any = None) -> Recordings:
        epochs = self._open_for_fit(X)
        table = epochs.chunks.table
        require_real(table, _IF_COMPLEX)
        if epochs.count == 0:
            raise ValueError("X has 0 sample(s). Give at least one epoch.")
        policy = check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
        depth = check_integer("depth", self.depth, 1, 2)
        entries = check_choice("entries", self.entries, ("diagonal", "pairs"))
        threads = Threads(self.n_jobs)
        settings = self._state["extractor"] = {
            "orders": check_orders(self.orders),
            "scales": self._resolved_scales(epochs, policy),
            "n_blocks": check_counts("n_blocks", self.n_blocks),
            "nan_policy": policy,
            "depth": depth,
            "has_pairs": entries == "pairs",
            "sizes": None,
        }
        self._check_size(epochs)
        if depth > 1:
            settings["sizes"] = self._learnt_sizes(epochs, threads)
        if isinstance(self.scales, str):
            settings["ordinary"] = self._ordinary_features(epochs, threads)
        self.scales_ = np.array(self._extractor().scales)
        return epochs

    def _transform(self, opened: Recordings) -> Any:
        require_real(opened.chunks.table, _IF_COMPLEX)
        extractor = self._extractor()
        n_features = extractor.count_features(opened.n_channels)
        self._check_features(n_features, opened.count, opened.chunks, _FEWER)
        return opened.map(
            extractor.features, np.empty(n_features), Threads(self.n_jobs)
        )

    def _learnt_sizes(self, epochs: Recordings, threads: Threads) -> Array:
        """Return the median, over the epochs that vary, of each difference's size."""
        extractor = self._extractor()
        row = np.empty(epochs.n_channels * 2 * len(extractor.scales))
        sizes = np.asarray(epochs.map(extractor.typical_sizes, row, threads))
        varying = [each[each > 0] for each in sizes.T]
        medians = [np.median(each) if each.size else 1.0 for each in varying]
        return np.reshape(medians, (epochs.n_channels, -1))

    def _ordinary_features(self, epochs: Recordings, threads: Threads) -> Array:
        """Return the median features of a few epochs; of Dask, in its first chunk."""
        extractor = self._extractor()
        row = np.empty(extractor.count_features(epochs.n_channels))
        found = epochs.map(extractor.of_a_few_long_epochs, row, threads)
        rising = np.sort(
            np.asarray(found.blocks[0] if epochs.chunks.is_lazy else found), axis=0
        )
        middle = np.isfinite(rising).sum(axis=0, keepdims=True) // 2
        padded = np.vstack([rising, np.zeros_like(row)])
        return np.nan_to_num(np.take_along_axis(padded, middle, axis=0)[0])

    def _resolved_scales(self, epochs: Recordings, policy: str) -> tuple[int, ...]:
        if not isinstance(self.scales, str):
            return check_counts("scales", self.scales, _LONGEST_SCALE)
        check_choice("scales", self.scales, ("auto",))
        lengths = epoch_lengths(epochs, omits=policy == "omit")
        return _doubling_scales(int(np.median(lengths)))

    def _check_size(self, epochs: Recordings) -> None:
        """Refuse more features than can be listed, or than any model could use."""
        extractor = self._extractor()
        n_channels = epochs.n_channels
        self._check_features(
            extractor.most_features(n_channels), 1, epochs.chunks, _FEWER
        )
        if (count := extractor.count_pair_features(n_channels)) > _MOST_PAIR_FEATURES:
            raise ValueError(
                f"entries='pairs' on {n_channels} channels gives {count:,} features "
                f"between them, above the limit of {_MOST_PAIR_FEATURES:,}. Use fewer "
                "channels, such as those of CumulantICA, or fewer scales or blocks."
            )
