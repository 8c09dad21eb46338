"""Polyspectra of separate epochs, as features."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.recordings import Recordings
from .._data.table import Table, require_real
from .._diagnostics.acquisition import check_rate, sampling_rate
from .._moments.kernels import padded_windows
from .._spectra.grid import Grid, checked_taper
from .._spectra.separate import separate_ratios
from .._spectra.state import BYTES_EACH, spectrum_need
from .._util.arrays import Array, spans
from .._util.cuts import Cuts, Which
from .._util.memory import check_memory
from .._util.parameters import check_choice, check_integer, check_positive, require_rows
from .._util.threads import Threads
from .epochs import EpochTransformer, epoch_lengths
from .windows.batches import near_one_factors

# By default an epoch gets at least so many segments, of at most so many samples.
_SEGMENTS = 16
_LONGEST_SEGMENT = 256
# The samples, or the cells, of the series that are computed at once.
_BATCH = 1 << 17
_FEWER = "Lower nperseg or f_max, or transform fewer epochs at a time."


def _spectra(grid: Grid, table: Table, epochs: Cuts, threads: Threads) -> Array:
    """Return a row for each epoch, with the cells of its channels side by side."""
    table.check_policy("omit" if grid.omits else "raise", threads)
    n_channels = table.shape[1]
    n_cells = grid.cells.shape[1]
    out = np.full((len(epochs.starts), n_channels, n_cells), np.nan)
    dtype = np.complex128 if grid.is_complex else np.float64

    def fill(task: tuple[Which, slice]) -> None:
        which, channels = task
        cuts = epochs.take(which)
        data, inside = table.read_cuts(cuts)
        series = padded_windows(data[channels], inside).astype(dtype)
        # The ratios have no unit, and on a scale near 1 no power can overflow.
        half = near_one_factors(series)
        series *= half
        series *= half
        lengths = np.tile(cuts.lengths, len(series))
        found = separate_ratios(grid, series.reshape(len(lengths), -1), lengths)
        out[which, channels] = found.reshape(n_cells, len(series), -1).T

    tasks = []
    for which in epochs.batches(_BATCH // n_channels, _BATCH // n_cells // n_channels):
        if (longest := int(epochs.lengths[which].max())) >= grid.nperseg:
            step = _BATCH // max(longest, n_cells)
            tasks += [(which, channels) for channels in spans(n_channels, step)]
    threads.map(fill, tasks)
    return out.reshape(len(out), n_channels * n_cells)


class PolyspectrumTransformer(EpochTransformer):
    """The spectral kurtosis or the bicoherence of each epoch, as one row of features.

    Each row is what :class:`Polyspectrum` gives on that epoch alone, for each channel.
    On consecutive stretches of one recording, the rows show when and at which frequency
    the signal was not Gaussian noise.

    Parameters
    ----------
    order : {3, 4}, default=4
        Order 4 gives the spectral kurtosis at each frequency, which is NaN where there
        is no power. Order 3 gives the bicoherence of each distinct pair of frequencies.
    fs : float, default=1.0
        The sampling frequency. At the default, MNE's ``Epochs`` give their own.
    nperseg : int, default=None
        The samples in a segment, of which an epoch must hold 8. By default the largest
        power of two, up to 256, that gives the shortest epoch in ``fit`` 16 segments.
    window : str, tuple or array-like of shape (nperseg,), default="hann"
        The taper: its values, or a name for ``scipy.signal.get_window``.
    f_max : float, default=None
        The highest frequency; by default the Nyquist frequency.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, a segment that lacks a sample is skipped, and a channel that is
        left with fewer than 8 gives NaN.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_frequencies,)
        In rising order: from 0 for real epochs, and two-sided for complex ones.
    nperseg_ : int
        The length of the segments.
    n_features_in_ : int
        The length of the second axis of X: the channels or, for one channel without
        that axis, the times.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the channels or the times, if X had strings as names.

    See Also
    --------
    Polyspectrum : One spectrum of all epochs together, with error bars.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import PolyspectrumTransformer
    >>> epochs = np.random.default_rng(0).normal(size=(2, 4000))
    >>> epochs[1] += 9 * np.cos(np.pi / 2 * np.arange(4000))  # a steady tone
    >>> spectra = PolyspectrumTransformer(fs=8, nperseg=8)
    >>> np.abs(spectra.fit_transform(epochs)[:, 2]).round()
    array([0., 1.])
    >>> print(spectra.get_feature_names_out()[2])
    spectral_kurtosis(x0) f=2
    """

    _counts_samples = True

    def __init__(
        self,
        order: int = 4,
        *,
        fs: float = 1.0,
        nperseg: int | None = None,
        window: Any = "hann",
        f_max: float | None = None,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.fs = fs
        self.nperseg = nperseg
        self.window = window
        self.f_max = f_max
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``bicoherence(x0) f1=33 f2=20``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The channels' names; by default x0, x1, ... A single channel without an
            axis is always x0.

        Returns
        -------
        names : ndarray of shape (n_features_out,)
            The names, as objects. They come channel by channel.
        """
        check_is_fitted(self)
        grid = self._state["spectrum"]
        kind, form = "spectral_kurtosis", "f={:.7g}"
        if grid.order == 3:
            kind, form = "bicoherence", "f1={:.7g} f2={:.7g}"
        cells = [
            form.format(*cell)
            for cell in zip(*grid.cell_frequencies.values(), strict=True)
        ]
        channels = self._channel_names(input_features)
        return np.array(
            [f"{kind}({name}) {cell}" for name in channels for cell in cells], object
        )

    def _descriptions(self) -> list[dict[str, Any]]:
        grid = self._state["spectrum"]
        axes = grid.cell_frequencies
        return [
            {"order": grid.order, "channel": name, "scale": 0, "block": 0}
            | dict(zip(axes, cell, strict=True))
            for name in self._channel_names(None)
            for cell in zip(*axes.values(), strict=True)
        ]

    def _fit(self, X: Any, y: Any = None) -> Recordings:
        epochs = self._open_for_fit(X)
        if epochs.count == 0:
            raise ValueError("X has 0 sample(s). Give at least one epoch.")
        order = check_integer("order", self.order, 3, 4)
        omits = check_choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"
        length = self._segment_length(epochs, omits=omits)
        check_memory(BYTES_EACH * length, f"nperseg={length}", "Lower nperseg.")
        grid = Grid(
            order=order,
            fs=sampling_rate(self.fs, self._fitted_acquisitions()),
            window=tuple(checked_taper(self.window, length, order).tolist()),
            block_size=_SEGMENTS,
            channels=(0,) * order,
            f_max=None if self.f_max is None else check_positive("f_max", self.f_max),
            random_phase="auto",
            is_complex=epochs.chunks.table.is_complex,
            omits=omits,
            entries="all" if order == 3 else "diagonal",
            pools_segments=True,
        )
        need = spectrum_need(grid, 1)
        check_memory(need.n_bytes, need.what, _FEWER)
        self._state["spectrum"] = grid
        self._check_lengths(epochs)
        self.nperseg_ = length
        self.frequencies_ = grid.frequencies
        return epochs

    def _segment_length(self, epochs: Recordings, *, omits: bool) -> int:
        if self.nperseg is not None:
            return check_integer("nperseg", self.nperseg, 1)
        if not isinstance(self.window, str | tuple):
            return max(1, np.size(self.window))
        shortest_epoch = int(epoch_lengths(epochs, omits=omits).min())
        longest = min(_LONGEST_SEGMENT, shortest_epoch // _SEGMENTS)
        return 1 << max(1, longest.bit_length() - 1)

    def _check_lengths(self, epochs: Recordings) -> None:
        grid = self._state["spectrum"]
        lengths = epochs.each_length
        what = "Each epoch of X" if len(lengths) == 1 else "An epoch of X"
        if epochs.lengths is None and not epochs.has_channel_axis:
            what = f"X has {lengths[0]} feature(s), taken as times. {what}"
        require_rows(
            lengths.max() if grid.omits else lengths.min(),
            grid.min_segments * grid.nperseg,
            what,
            f"That is {grid.min_segments} segments: lower nperseg, or give longer "
            "epochs.",
        )

    def _transform(self, opened: Recordings) -> Any:
        grid = self._state["spectrum"]
        check_rate(grid.fs, opened.chunks.table.acquisitions)
        if not grid.is_complex:
            require_real(opened.chunks.table, "a transformer fitted to complex epochs")
        if not grid.omits:
            self._check_lengths(opened)
        n_features = opened.n_channels * grid.cells.shape[1]
        self._check_features(n_features, opened.count, opened.chunks, _FEWER)
        return opened.map(
            partial(_spectra, grid), np.empty(n_features), Threads(self.n_jobs)
        )
