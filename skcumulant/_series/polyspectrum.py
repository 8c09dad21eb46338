"""The polyspectrum estimator."""

from math import isnan
from typing import Any, Self

import numpy as np

from .._data.chunks import Chunks
from .._data.table import require_real
from .._engine.ranges import check_underflow
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.messages import AssumptionWarning, column_names, warn
from .._util.parameters import (
    MAX_ROWS,
    Columns,
    check_choice,
    check_integer,
    check_positive,
    is_flag,
    refuse_changes,
    require_rows,
)
from .average import Spectra
from .base import SeriesEstimator
from .grid import Grid
from .segments import Segments
from .significance import pvalues

# A drift dominates if the segments' means vary by so much more than their samples.
_DRIFT = 4


class Polyspectrum(SeriesEstimator):
    """Power spectrum, bispectrum or trispectrum, with error bars and p-values.

    The signal is cut into segments of ``nperseg`` samples. With the taper g and
    ``dt = 1 / fs``, a segment has the coefficients ``a = dt * FFT(g * segment)``. The
    spectrum is estimated on each block of ``block_size`` segments, and averaged:

    - order 2: ``C2(a[k], a[k]*) / (dt * sum(g**2))``
    - order 3: ``C3(a[k], a[l], a[k + l]*) / (dt * sum(g**3))``
    - order 4: ``C4(a[k], a[k]*, a[l], a[l]*) / (dt * sum(g**4))``

    White noise of cumulant c so has the flat, two-sided spectrum
    ``c * dt**(order - 1)``. An offset does not show.

    Parameters
    ----------
    order : {2, 3, 4}, default=3
        The order of the spectrum.
    fs : float, default=1.0
        The sampling frequency.
    nperseg : int, default=256
        The samples in a segment.
    window : str, tuple or array-like of shape (nperseg,), default="hann"
        The taper: its values, or a name for ``scipy.signal.get_window``.
    block_size : int, default=10
        The length of a block, in segments that do not overlap. The errors come from the
        scatter of the blocks. A short signal gets shorter ones.
    channels : sequence of int or str, default=None
        The channel in each of the ``order`` slots. It may be left out for one channel.
    f_max : float, default=None
        The highest frequency on the axes; by default the Nyquist frequency.
    random_phase : "auto" or bool, default="auto"
        What is assumed of the coefficients. ``"auto"`` takes the signal to be
        stationary, and so keeps steady tones. False assumes nothing, and removes
        whatever is the same in the segments of a block: an evoked response, but also
        most of a tone near a bin's frequency. True is like ``"auto"``, but treats the
        bins that an offset can reach as False does. With either flag, segments that
        fill no block are not used.
    noverlap : int, default=0
        The samples that neighbouring segments share. Half of ``nperseg`` lowers the
        variance, as in Welch's method.
    detrend : {False, "constant", "linear"}, default=False
        What is fitted to each segment and removed, as in ``scipy.signal.welch``.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, a segment that lacks a sample of a channel in use is skipped.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_frequencies,)
        In rising order: from 0 for a real signal, and two-sided for a complex one.
    cumulant_ : ndarray of shape (n_frequencies,) or (n_frequencies, n_frequencies)
        The spectrum, with k along the first axis. It is complex at order 3 and for
        cross-spectra. At order 3 it is NaN where k + l is past the Nyquist frequency.
    variance_ : ndarray of the same shape
        The expected squared modulus of the error, from the scatter of the blocks.
    pvalue_ : ndarray of the same shape
        For each cell on its own, the chance of a value so far from zero if the cell is
        zero. At order 4 it needs some 200 segments to be accurate.
    bicoherence_ : ndarray of the same shape
        Only at order 3: ``|sum(a b c*)|^2 / (sum(|a b|^2) * sum(|c|^2))``, between 0
        and 1. The sums run over all segments, and a, b and c are the coefficients at k,
        l and k + l, after the signal's level has been removed.
    n_blocks_ : int
        The blocks that were averaged.
    n_samples_seen_ : int
        The samples seen of each channel, used or not.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of shape (n_features,)
        The channels' names, if X had strings as names.

    See Also
    --------
    PolyspectrumDisplay : Draws the result.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import Polyspectrum
    >>> X = np.random.default_rng(0).exponential(size=(400_000, 1))  # C3 is 2
    >>> spectrum = Polyspectrum(order=3, nperseg=16).fit(X)
    >>> spectrum.cumulant_.shape
    (9, 9)
    >>> round(np.nanmean(spectrum.cumulant_.real))
    2
    """

    def __init__(
        self,
        order: int = 3,
        *,
        fs: float = 1.0,
        nperseg: int = 256,
        window: Any = "hann",
        block_size: int = 10,
        channels: Any = None,
        f_max: float | None = None,
        random_phase: bool | str = "auto",
        noverlap: int = 0,
        detrend: bool | str = False,
        nan_policy: str = "raise",
    ) -> None:
        self.order = order
        self.fs = fs
        self.nperseg = nperseg
        self.window = window
        self.block_size = block_size
        self.channels = channels
        self.f_max = f_max
        self.random_phase = random_phase
        self.noverlap = noverlap
        self.detrend = detrend
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the spectrum and its variance.

        Parameters
        ----------
        X : array-like
            A real or complex signal, (n_times,) or (n_times, n_channels), or epochs
            (n_epochs, n_channels, n_times). No segment reaches across the edge of an
            epoch. Eight segments are enough.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(reset=True):
            self._add(X, is_whole=True)
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Continue the signal, with the result of one fit on all of it.

        Until enough segments have come, the estimator counts as unfitted.

        Parameters
        ----------
        X : array-like
            The next samples, any number of them, or more epochs.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with self._all_or_nothing(reset=False):
            self._add(X, is_whole=False)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if self.__sklearn_is_fitted__() and "pvalue_" not in state:
            self._store_pvalues(Grid(**self._state["grid"]), self.n_blocks_)

    def _harm_of_reversal(self) -> str | None:
        has_phase = self.order == 3 or self._is_cross()
        return "every phase has the wrong sign" if has_phase else None

    def _taper(self, length: int) -> Array:
        from scipy.signal import get_window

        try:
            if isinstance(self.window, str | tuple):
                taper = get_window(self.window, length)
            else:
                taper = np.asarray(self.window).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise ValueError(
                "window must be a name for scipy.signal.get_window, or an array of "
                f"real numbers: {error}"
            ) from None
        if taper.shape != (length,) or not 0 < np.sum(taper**self.order) < np.inf:
            raise ValueError(
                f"window must have nperseg={length} finite values, whose powers have a "
                "positive sum."
            )
        return taper

    def _check_size(self, chunks: Chunks, *, is_whole: bool) -> int:
        """Return ``nperseg``, unless it is too long for X or for the memory."""
        length = check_integer("nperseg", self.nperseg, 1)
        if len(chunks.shape) == 3:
            require_rows(chunks.shape[2], length, "Each epoch of X", "Lower nperseg.")
        elif is_whole and not isnan(chunks.shape[0]):
            require_rows(chunks.shape[0], length, "X", "Lower nperseg.")
        check_memory(1000 * length, f"nperseg={length}", "Lower nperseg.")
        return length

    def _grid(self, columns: Columns, length: int, *, is_complex: bool) -> Grid:
        """Check the parameters, and resolve them for the channels."""
        order = check_integer("order", self.order, 2, 4)
        phase, detrend = self.random_phase, self.detrend
        phase = (
            bool(phase)
            if is_flag(phase)
            else check_choice("random_phase", phase, ("auto", False, True))
        )
        detrend = (
            False
            if is_flag(detrend) and not detrend
            else check_choice("detrend", detrend, (False, "constant", "linear"))
        )
        least = 2 if phase == "auto" else 1 + (order == 4) if phase else order
        grid = Grid(
            order=order,
            fs=check_positive("fs", self.fs),
            window=tuple(self._taper(length).tolist()),
            block_size=check_integer("block_size", self.block_size, least, MAX_ROWS),
            channels=self._slots(columns, order),
            f_max=None if self.f_max is None else check_positive("f_max", self.f_max),
            random_phase=phase,
            is_complex=is_complex,
            noverlap=check_integer("noverlap", self.noverlap, 0, length - 1),
            detrend=detrend,
            omits=self._omits(),
        )
        check_memory(
            1000 * len(grid.axis) ** min(2, order - 1) + 1000 * length * grid.n_phases,
            f"A spectrum on {len(grid.axis)} frequencies",
            "Lower nperseg or f_max, or noverlap.",
        )
        return grid

    def _add(self, X: Any, *, is_whole: bool) -> None:
        (chunks, columns), state = self._signal(X), getattr(self, "_state", None)
        is_complex = state["grid"]["is_complex"] if state else chunks.table.is_complex
        if not is_complex:
            require_real(chunks.table, "a stream that is complex from its first piece")
        grid = self._grid(
            columns, self._check_size(chunks, is_whole=is_whole), is_complex=is_complex
        )
        spectra = Spectra(Segments.empty(grid))
        if state:
            refuse_changes(Grid(**state["grid"]).settings(), grid.settings())
            spectra = Spectra(Segments(**state["segments"]), **state["spectra"])
        spectra = spectra.extended(grid, chunks)
        kept = dict(vars(spectra))
        segments, n_new = vars(kept.pop("segments")), kept.pop("n_samples")
        self._state = {"grid": grid.settings(), "segments": segments, "spectra": kept}
        self.n_samples_seen_: int = getattr(self, "n_samples_seen_", 0) + n_new
        if completed := spectra.completed(grid):
            self._store(grid, completed)
        elif is_whole:
            raise ValueError(
                f"X has {self.n_samples_seen_} sample(s), which give "
                f"{spectra.segments.waiting.shape[1]} complete segment(s), but a "
                f"spectrum with error bars needs at least {grid.min_segments}. Give a "
                "longer signal, or lower nperseg."
            )

    def _store(self, grid: Grid, spectra: Spectra) -> None:
        assert spectra.blocks
        peaks = np.zeros(self.n_features_in_)
        peaks[grid.used_channels] = spectra.peak
        check_underflow(peaks, peaks**2, 2 * grid.order)
        unit = grid.fs ** (1 - grid.order) / np.sum(grid.taper**grid.order)
        mean, variance = spectra.blocks.mean * unit, spectra.blocks.variance * unit**2
        if lacking := [
            cells for terms, cells in grid.formulas(grid.block_size) if not terms
        ]:
            warn(
                "Near frequency zero and the Nyquist frequency no reduced estimator "
                f"holds that needs only block_size={grid.block_size} segments. Those "
                f"cells are NaN; block_size={grid.order} gives them too."
            )
            for cells in lacking:
                mean[cells] = variance[cells] = np.nan
        n_blocks = float(spectra.blocks.n_blocks[0])
        self.frequencies_, self.n_blocks_ = grid.frequencies, int(n_blocks + 1e-9)
        if grid.order == 3:
            triple, pair_power, power = np.abs(spectra.coherence)
            bound = np.sqrt(pair_power) * np.sqrt(power)
            ratio = np.divide(triple, bound, out=np.zeros_like(bound), where=bound > 0)
            self.bicoherence_ = grid.arrange(np.minimum(ratio, 1) ** 2)
        self.cumulant_, self.variance_ = grid.arrange(mean), grid.arrange(variance)
        self._store_pvalues(grid, n_blocks)
        self._check_drift(grid, spectra)

    def _store_pvalues(self, grid: Grid, n_blocks: float) -> None:
        # That of the covariance of two powers, each exponential for Gaussian noise.
        skewness = (
            4 / np.sqrt(grid.block_size) if grid.order == 4 and grid.is_real else 0
        )
        self.pvalue_ = pvalues(self.cumulant_, self.variance_, n_blocks, skewness)

    def _check_drift(self, grid: Grid, spectra: Spectra) -> None:
        if grid.detrend or len(grid.window) < 8 or not (levels := spectra.levels):
            return
        between = np.split(levels.variance * (levels.n_blocks - 1), 2)[0]
        within = np.split(levels.mean.real, 2)[1]
        if (drifts := between > _DRIFT * within).any():
            columns = column_names(
                np.compress(drifts, grid.used_channels), self._names()
            )
            share = (between / (between + within))[drifts].max()
            warn(
                f"X drifts: in {columns}, {share:.1%} of the variance is slower than a "
                "segment. It swamps the lowest frequencies, and leaks into others. Set "
                "detrend='linear', or high-pass the signal first.",
                AssumptionWarning,
            )
