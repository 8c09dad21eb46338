"""Cumulant features of separate epochs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.recordings import Recordings
from .._data.table import Table, require_real
from .._engine.formulas.plan import cached_plan
from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.parameters import Columns, check_flag, check_integer
from .._util.threads import Threads
from .columns import Column, count_features, imaginary_columns, list_features
from .epochs import EpochTransformer
from .extract import Extractor
from .multiscale.shapes import without_rounding
from .windowed import WindowTransformer
from .windows.batches import FixedWindows, Source
from .windows.places import equal_blocks, without_padding


@dataclass(frozen=True, eq=False)
class _EpochExtractor:
    """Computes the features of a machine's own epochs."""

    extractor: Extractor
    n_blocks: int
    #: The imaginary parts that go into a modulus with the feature before them.
    merged: Array

    def __call__(self, table: Table, epochs: Cuts, threads: Threads) -> Array:
        """Return a row for each epoch, with the features of its blocks side by side."""
        source = self.extractor.checked(table, threads)
        if source.omit and self.n_blocks > 1:
            epochs = without_padding(epochs, table)
        windows = FixedWindows(equal_blocks(epochs, self.n_blocks))
        features = self.extractor.features(windows, source, threads)
        spec = self.extractor.plan.spec
        if 1 in spec.orders and not spec.is_complex:
            self._clear_rounding(features, windows, source, threads)
        if len(self.merged):
            features[self.merged - 1] = np.hypot(
                features[self.merged - 1], features[self.merged]
            )
            features = np.delete(features, self.merged, axis=0)
        return features.T.reshape(len(epochs.starts), self.n_blocks * len(features))

    def _clear_rounding(
        self, features: Array, windows: FixedWindows, source: Source, threads: Threads
    ) -> None:
        """Make the mean of a centred epoch exactly 0. The means come first."""
        plan = self.extractor.plan
        spreads = replace(
            plan.spec, orders=(2,), entries="diagonal", zero_mean=(), n_marginals=0
        )
        own = source._replace(plan=cached_plan(spreads))
        variances = Extractor(own.plan).features(windows, own, threads)
        channels = plan.variables[1][0] // 2
        means = features[: len(channels)]
        means[:] = without_rounding(means, np.sqrt(variances[channels].clip(min=0)))


class EpochCumulantTransformer(WindowTransformer, EpochTransformer):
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
        Cut each epoch into this many blocks of ``n_times // n_blocks`` samples, and
        drop any left at its end. All features of the first block come first.
    min_periods : int, default=None
        A feature is NaN if it has fewer samples than this, or than its order needs.
    entries : {"diagonal", "all"} or list of tuples, default="diagonal"
        Each channel on its own, each distinct cross-cumulant once, or the listed tuples
        of positions or names, whose lengths must be among ``orders``. The features come
        order by order, with the entries sorted within each.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    standardize : bool, default=False
        Whether to divide orders 3 and up by the block's standard deviations, from k2. A
        flat block then gives 0.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        With ``"omit"``, a feature uses the samples in which all its own channels are
        present, and an epoch that is padded with NaN ends where the padding starts.
        With ``"propagate"``, a NaN spoils the features whose block and channels hold
        it.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    modulus : bool, default=False
        Whether a complex cumulant gives one feature, such as ``|c40(x0)|``, in the
        place of its two parts. No carrier phase changes that. Real ones stay signed.

    Attributes
    ----------
    n_features_in_ : int
        The length of the second axis of X: the channels or, for one channel without
        that axis, the times.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the channels or the times, if X had strings as names.

    See Also
    --------
    MultiscaleCumulantTransformer : Far better features for classifying epochs.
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
        modulus: bool = False,
    ) -> None:
        self.orders = orders
        self.n_blocks = n_blocks
        self.min_periods = min_periods
        self.entries = entries
        self.zero_mean = zero_mean
        self.standardize = standardize
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.modulus = modulus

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
        names = [each.name for each in self._listed(input_features)]
        if (n_blocks := self._state["n_blocks"]) > 1:
            names = [f"block{at}_{name}" for at in range(n_blocks) for name in names]
        return np.array(names, dtype=object)

    def _listed(self, input_features: Any = None) -> list[Column]:
        channels = self._channel_names(input_features)
        return list_features(
            self._extractor().plan, channels, modulus=self._state["modulus"]
        )

    def _descriptions(self) -> list[dict[str, Any]]:
        listed = self._listed()
        blocks = range(self._state["n_blocks"])
        return [each.description(block) for block in blocks for each in listed]

    def _fit(self, X: Any, y: Any = None) -> Recordings:
        epochs = self._open_for_fit(X)
        chunks = epochs.chunks
        n_blocks = check_integer("n_blocks", self.n_blocks, 1)
        channels = Columns(
            epochs.n_channels, self._names() if epochs.has_channel_axis else None
        )
        self._state |= self._resolve(channels, is_complex=chunks.table.is_complex)
        self._state["n_blocks"] = n_blocks
        self._state["modulus"] = check_flag("modulus", self.modulus)
        self._check_output(chunks, n_blocks)
        self._check_lengths(epochs)
        self._check_means(epochs.rows(), int(epochs.each_length.mean()) // n_blocks)
        return epochs

    def _transform(self, opened: Recordings) -> Any:
        if not self._state["spec"].is_complex:
            remedy = "EpochCumulantTransformer, fitted to complex epochs"
            require_real(opened.chunks.table, remedy)
        n_blocks = self._state["n_blocks"]
        self._check_output(opened.chunks, opened.count * n_blocks)
        self._check_lengths(opened)
        extractor = self._extractor()
        merged = np.empty(0, np.intp)
        if self._state["modulus"]:
            merged = imaginary_columns(extractor.plan)
        compute = _EpochExtractor(extractor, n_blocks, merged)
        n_features = n_blocks * (count_features(extractor.plan.spec) - len(merged))
        return opened.map(compute, np.empty(n_features), Threads(self.n_jobs))

    def _check_lengths(self, epochs: Recordings) -> None:
        """Refuse an epoch that is too short, unless it is to give NaN."""
        if self._state["spec"].nan_policy == "omit" or self._state["min_periods"]:
            return
        n_blocks = self._state["n_blocks"]
        shortest = int(epochs.each_length.min())
        which = (
            "an epoch" if epochs.lengths is None else f"epoch {epochs.lengths.argmin()}"
        )
        what = f"With n_blocks={n_blocks}, each block of {which}"
        if epochs.lengths is None and not epochs.has_channel_axis:
            what = f"X has {shortest} feature(s), taken as times. {what}"
        remedy = "Use longer epochs or lower orders, or set min_periods to get NaN."
        self._require_rows(shortest // n_blocks, what, remedy)
