"""The polyspectrum estimator."""

from bisect import bisect_left
from collections.abc import Callable
from math import isnan
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.recordings import Recordings, require_long_epochs
from .._diagnostics.acquisition import check_rate, sampling_rate
from .._diagnostics.drift import check_drift
from .._engine.ranges import OutOfRange, check_underflow
from .._spectra.grid import Grid, checked_taper
from .._spectra.spectrum import fitted_arrays, mark_cells_without_estimator
from .._spectra.state import BYTES_EACH, SpectrumState, spectrum_settings
from .._util.arrays import Array, ceil_divide, is_finite
from .._util.memory import Need
from .._util.messages import column_name, warn
from .._util.parameters import (
    MAX_ROWS,
    Columns,
    check_choice,
    check_integer,
    check_positive,
    is_flag,
    refuse_changes,
)
from .._util.threads import Threads
from .base import SeriesEstimator, by_channel, remedy_for_short
from .spectrum_table import spectrum_table

if TYPE_CHECKING:
    import pandas as pd

# A short signal gets no shorter segments than this: they would hold no spectrum.
_SHORTEST_SEGMENT = 4
# Shorter segments leave too much of any signal's variance between them to tell a drift.
_SHORTEST_FOR_DRIFT = 8
_DEFAULT_NPERSEG = 256


class Polyspectrum(SeriesEstimator):
    """Power spectrum, bispectrum or trispectrum, with error bars and p-values.

    The signal is cut into segments of ``nperseg`` samples. With the taper g and
    ``dt = 1 / fs``, a segment has the coefficients ``a = dt * FFT(g * segment)``.
    The spectrum is their cumulant over the segments:

    - order 2: ``C2(a[k], a[k]*) / (dt * sum(g**2))``
    - order 3: ``C3(a[k], a[l], a[k + l]*) / (dt * sum(g**3))``
    - order 4: ``C4(a[k], a[k]*, a[l], a[l]*) / (dt * sum(g**4))``

    White noise of cumulant c so has the flat, two-sided spectrum
    ``c * dt**(order - 1)``. An offset does not show. With ``channels=(x, y)``, the
    cross-spectrum is ``C2(x[k], y[k]*)``: the complex conjugate of
    ``scipy.signal.csd(x, y)``. If y lags x by d, its phase is ``+2 pi f d``.

    Parameters
    ----------
    order : {2, 3, 4}, default=3
        The order of the spectrum.
    fs : float, default=1.0
        The sampling frequency. At the default, one of MNE's objects gives its own.
    nperseg : int, default=256
        The samples in a segment. In ``fit``, a signal that is too short for eight
        such segments gets shorter ones, with a warning.
    window : str, tuple or array-like of shape (nperseg,), default="hann"
        The taper: its values, or a name for ``scipy.signal.get_window``.
    block_size : int, default=10
        The length of a block, in segments that do not overlap. The errors come from
        the scatter of blocks, or of runs of them. A short signal gets shorter ones.
    channels : sequence of int or str, default=None
        The channel in each of the ``order`` slots. By default each channel gets its
        own spectrum; if there are several, every result has a leading axis for
        them.
    f_max : float, default=None
        The highest frequency on the axes; by default the Nyquist frequency.
    random_phase : "auto" or bool, default="auto"
        What is assumed of the coefficients. ``"auto"`` takes the signal to be
        stationary, and estimates from all segments together. That keeps steady
        tones, and bursts of any length. With either flag, each block gives an
        estimate, and those are averaged: what changes only from block to block,
        such as a long burst, is then lost at order 4, and segments that fill no
        block are not used. False assumes nothing, and removes whatever is the same
        in the segments of a block: an evoked response, but also most of a tone near
        a bin's frequency. True keeps those, except in the bins that an offset can
        reach.
    noverlap : int, default=0
        The samples that neighbouring segments share. Half of ``nperseg`` lowers the
        variance, as in Welch's method.
    detrend : {False, "constant", "linear"}, default=False
        What is fitted to each segment and removed, as in ``scipy.signal.welch``.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, a segment that lacks a sample of a channel in use is
        skipped.
    entries : {"all", "diagonal"}, default="all"
        ``"diagonal"`` gives only the cells with k = l, as a vector. That is all
        that the spectral kurtosis needs, at about the cost of a power spectrum.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=None
        A fit that is planned to need more MiB than this is refused at once. By
        default the limit is the machine's memory.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_frequencies,)
        In rising order: from 0 for a real signal, and two-sided for a complex one.
    cumulant_ : ndarray of shape (n_frequencies,) or (n_frequencies, n_frequencies)
        The spectrum, with k along the first axis. It is complex at order 3 and for
        cross-spectra. At order 3 it is NaN where k + l is past the Nyquist
        frequency.
    variance_ : ndarray of the same shape
        The expected squared modulus of the error, from how blocks or runs differ.
    pvalue_ : ndarray of the same shape
        For each cell on its own, the chance of a value so far from zero if the cell
        is zero. At order 4 it needs some 200 segments to be accurate.
    bicoherence_ : ndarray of the same shape
        Only at order 3: ``|sum(a b c*)|^2 / (sum(|a b|^2) * sum(|c|^2))``, between
        0 and 1. The sums run over all segments, and a, b and c are the coefficients
        at k, l and k + l, after the signal's level has been removed.
    spectral_kurtosis_ : ndarray of shape (n_frequencies,)
        Only at order 4: ``C4(a, a*, a, a*) / C2(a, a*)**2``. It is 0 for Gaussian
        noise, -1 for a steady tone, and ``1 / d - 2`` for a strong tone that is on
        for a share d of the time. It is NaN where there is no power.
    spectral_kurtosis_error_ : ndarray of shape (n_frequencies,)
        Its standard error.
    spectral_kurtosis_pvalue_ : ndarray of shape (n_frequencies,)
        The chance that stationary Gaussian noise shows a kurtosis so far out, on
        either side. Unlike ``pvalue_``, it finds a single burst. It is accurate
        from 30 segments on, and NaN for cross-spectra and unless
        ``random_phase="auto"``.
    nperseg_ : int
        The length of the segments that were used.
    n_blocks_ : int or ndarray of shape (n_features,)
        The blocks that the errors come from. With ``"auto"``, more than 48 are
        joined into runs, which are counted. An array if gaps make the channels
        differ.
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

    cumulant_: Array
    variance_: Array
    pvalue_: Array
    n_samples_seen_: int
    _state: SpectrumState

    def __init__(
        self,
        order: int = 3,
        *,
        fs: float = 1.0,
        nperseg: int = _DEFAULT_NPERSEG,
        window: Any = "hann",
        block_size: int = 10,
        channels: Any = None,
        f_max: float | None = None,
        random_phase: bool | str = "auto",
        noverlap: int = 0,
        detrend: bool | str = False,
        nan_policy: str = "raise",
        entries: str = "all",
        n_jobs: int | None = None,
        max_memory: float | None = None,
        verbose: bool = False,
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
        self.entries = entries
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.verbose = verbose

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each distinct cell.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_cells, n_results)
            The index is ``frequency``, or ``frequency_1`` and ``frequency_2``, after
            ``channel`` if the results have that axis. The columns are ``cumulant``,
            ``standard_error``, any ``bicoherence``, the ``phase`` of a complex
            spectrum, ``pvalue``, and at order 4 ``spectral_kurtosis`` with its error
            and p-value. Each p-value is followed by one that is ``_adjusted`` for the
            false discovery rate over all rows.
        """
        check_is_fitted(self)
        channels = self._all_names() if len(self._state.streams) > 1 else None
        return spectrum_table(self, self._state.grid, channels)

    def _validate(self, X: Any, **more: Any) -> Recordings:
        recordings = super()._validate(X, **more)
        if hasattr(self, "_state"):
            check_rate(self._state.grid.fs, recordings.chunks.table.acquisitions)
        return recordings

    def _sees_direction(self) -> bool:
        return self.order == 3 or self._is_cross()

    def _grid(
        self, columns: Columns, length: int, *, is_complex: bool, pools: bool = True
    ) -> Grid:
        """Check the parameters, and resolve them for the channels and a length."""
        order = check_integer("order", self.order, 2, 4)
        if is_flag(self.random_phase):
            random_phase: bool | str = bool(self.random_phase)
            # The fewest segments that the estimators of a block need.
            shortest_block = order // 2 if random_phase else order
        else:
            random_phase = check_choice(
                "random_phase", self.random_phase, ("auto", False, True)
            )
            shortest_block = 2
        detrend: bool | str = False
        if not is_flag(self.detrend) or self.detrend:
            detrend = check_choice(
                "detrend", self.detrend, (False, "constant", "linear")
            )
        slots = self._slots(columns, order)
        self._check_memory(
            Need(BYTES_EACH * length, f"nperseg={length}", "Lower nperseg.")
        )
        return Grid(
            order=order,
            fs=sampling_rate(self.fs, self._fitted_acquisitions()),
            window=tuple(checked_taper(self.window, length, order).tolist()),
            block_size=check_integer(
                "block_size", self.block_size, shortest_block, MAX_ROWS
            ),
            channels=slots[0],
            f_max=None if self.f_max is None else check_positive("f_max", self.f_max),
            random_phase=random_phase,
            is_complex=is_complex,
            noverlap=self._overlap(length),
            detrend=detrend,
            omits=self._omits(),
            entries=check_choice("entries", self.entries, ("all", "diagonal")),
            pools_segments=pools and random_phase == "auto",
        )

    def _overlap(self, length: int) -> int:
        """Return ``noverlap``. Shortened segments overlap by the same share."""
        nperseg = check_integer("nperseg", self.nperseg, 1)
        return (
            check_integer("noverlap", self.noverlap, 0, nperseg - 1) * length // nperseg
        )

    def _empty(self, piece: Recordings, length: int | None = None) -> SpectrumState:
        nperseg = check_integer("nperseg", self.nperseg, 1)
        columns = self._columns()
        is_complex = piece.chunks.table.is_complex
        grid = self._grid(columns, length or nperseg, is_complex=is_complex)
        return SpectrumState.empty(grid, nperseg, len(self._slots(columns, grid.order)))

    def _asked(self, columns: Columns, state: SpectrumState) -> dict[str, Any]:
        nperseg = check_integer("nperseg", self.nperseg, 1)
        refuse_changes({"nperseg": state.nperseg}, {"nperseg": nperseg})
        grid = self._grid(
            columns,
            state.grid.nperseg,
            is_complex=state.grid.is_complex,
            pools=state.grid.pools_segments,
        )
        return spectrum_settings(grid, nperseg, len(self._slots(columns, grid.order)))

    def _fit(self, X: Any, **more: Any) -> Self:
        with self._all_or_nothing(reset=True):
            threads = Threads(self.n_jobs, self.verbose)
            self._keep(self._with_longest_segments(self._validate(X), threads), threads)
        return self

    def _with_longest_segments(
        self, piece: Recordings, threads: Threads
    ) -> SpectrumState:
        """Fit with the longest segments, up to ``nperseg``, of which X holds enough."""
        nperseg = check_integer("nperseg", self.nperseg, 1)
        # A window that is given by its values has only that length.
        can_shorten = isinstance(self.window, str | tuple)
        shortest = min(nperseg, _SHORTEST_SEGMENT) if can_shorten else nperseg
        require_long_epochs(piece, shortest, "Give longer epochs.")

        def grid_for(length: int) -> Grid:
            return self._empty(piece, length).grid

        # Of a lazy collection, either may be known only after a pass.
        lengths = piece.each_length
        n_each = piece.count / len(lengths)
        length = min(nperseg, int(lengths.max())) if piece.are_several else nperseg
        while True:
            is_known = not isnan(n_each * lengths[0])
            if is_known:
                choices = range(shortest, length + 1)
                length = _longest_segment(lengths, n_each, choices, grid_for)
            state = self._empty(piece, length)
            self._check_memory(state.need(piece, threads.n_threads))
            state = state.update(piece, threads)
            if all(state.have_enough):
                break
            if length == shortest:
                raise self._too_short(state, piece)
            if is_known:
                # Gaps have spoilt too many segments, and shorter ones fit between them.
                length = max(shortest, length // 2)
            elif piece.are_several:
                n_each = state.n_samples / lengths[0]
            else:
                lengths = np.array([state.n_samples])
        if length < nperseg != _DEFAULT_NPERSEG:
            warn(
                f"X holds too few segments of nperseg={nperseg} samples for a spectrum "
                f"with error bars, so it gets segments of {length}. Set "
                f"nperseg={length} or less."
            )
        return state

    def _too_short(self, state: SpectrumState, piece: Recordings) -> ValueError:
        """Say what a signal lacks even with the shortest segments."""
        grid = state.grid
        at = state.have_enough.index(False)
        what = "X"
        if grid.omits and len(state.streams) > 1:
            what = f"Channel {column_name(at, self._names())} of X"
        if piece.are_several:
            n_in_each = grid.count_segments(int(piece.each_length.max()))
            need = f"{ceil_divide(grid.min_segments, n_in_each)} such epochs"
        else:
            need = f"{grid.noverlap + grid.min_segments * grid.step} samples"
        return ValueError(
            f"{what} has {state.n_samples} sample(s), which give "
            f"{state.streams[at].segments.count} complete segment(s) of "
            f"{grid.nperseg}. A spectrum with error bars needs at least {need}"
            f"{' without gaps' if grid.omits else ''}, for {grid.min_segments} "
            f"segments. {remedy_for_short(piece.chunks, 'Give a longer signal.')}"
        )

    def _store_results(self, threads: Threads) -> None:
        state = self._state
        grid = state.grid
        self.n_samples_seen_ = state.n_samples
        if not all(state.have_enough):
            return
        streams = [each.completed(grid) for each in state.streams]
        channels = list(range(len(streams))) if len(streams) > 1 else grid.used_channels
        peaks = np.zeros(self.n_features_in_)
        peaks[channels] = np.hstack([each.levels.peak for each in streams])
        check_underflow(peaks, peaks**2, 2 * grid.order)
        spectra = [each.spectrum(grid) for each in streams]
        for at, each in enumerate(spectra):
            if not is_finite(each.variance):
                raise OutOfRange(state.channels_of(at))
        if not grid.pools_segments:
            mark_cells_without_estimator(grid, spectra)
        attributes = [
            fitted_arrays(grid, each, stream.segments)
            for each, stream in zip(spectra, streams, strict=True)
        ]
        self.frequencies_ = grid.frequencies
        self.nperseg_ = grid.nperseg
        # A longer last block counts for more than one.
        n_blocks = [int(each.n_blocks + 1e-9) for each in spectra]
        self.n_blocks_ = n_blocks[0] if len(set(n_blocks)) == 1 else np.array(n_blocks)
        for name in attributes[0]:
            setattr(self, name, by_channel([each[name] for each in attributes]))
        levels = [each.levels.average for each in streams if each.levels.average]
        if levels and not grid.detrend and grid.nperseg >= _SHORTEST_FOR_DRIFT:
            check_drift(levels, channels, self._names())


def _longest_segment(
    lengths: Array, n_each: float, choices: range, grid_for: Callable[[int], Grid]
) -> int:
    """Return the longest choice that gives enough segments, or else the shortest.

    There are ``n_each`` recordings of each of the lengths.
    """

    def is_too_long(length: int) -> bool:
        if length > lengths.max():
            return True
        grid = grid_for(length)
        n_segments = n_each * sum(map(grid.count_segments, lengths.tolist()))
        return n_segments < grid.min_segments

    if not is_too_long(choices[-1]):
        return choices[-1]
    return choices[max(0, bisect_left(choices, True, key=is_too_long) - 1)]
