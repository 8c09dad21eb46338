"""The polyspectrum estimator."""

from typing import Any, Self

import numpy as np

from .._data.entry import as_chunks
from .._data.table import require_real
from .._estimators.base import Estimator
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.parameters import (
    Columns,
    check_flag,
    check_integer,
    check_positive,
    is_collection,
    refuse_changes,
)
from .._util.threads import Threads
from .average import Running
from .grid import Grid


def _listed(table: Any, threads: Threads, before: None) -> list[Any]:
    return [table]


class Polyspectrum(Estimator):
    """Power spectrum, bispectrum or trispectrum from unbiased cumulants.

    The signal is cut into segments of ``nperseg`` samples. With the taper g and
    ``dt = 1 / fs``, a segment has the coefficients ``a = dt * FFT(g * segment)``. The
    spectrum is estimated on each block of ``block_size`` segments, and averaged:

    - order 2: ``C2(a[k], a[k]*) / (dt * sum(g**2))``
    - order 3: ``C3(a[k], a[l], a[k + l]*) / (dt * sum(g**3))``
    - order 4: ``C4(a[k], a[k]*, a[l], a[l]*) / (dt * sum(g**4))``

    White noise of cumulant c so has the flat, two-sided spectrum
    ``c * dt**(order - 1)``. Whatever is the same in every segment, such as an offset,
    does not show.

    Parameters
    ----------
    order : {2, 3, 4}, default=3
        The order of the spectrum.
    fs : float, default=1.0
        The sampling frequency.
    nperseg : int, default=256
        The samples in a segment. Segments do not overlap.
    window : str, tuple or array-like of shape (nperseg,), default="hann"
        The taper: its values, or a name for ``scipy.signal.get_window``.
    block_size : int, default=10
        The segments in a block. Samples that fill no block wait for the next
        ``partial_fit``.
    channels : sequence of int or str, default=None
        The channel in each of the ``order`` slots. It may be left out for one channel.
    f_max : float, default=None
        The highest frequency on the axes; by default the Nyquist frequency.
    random_phase : bool, default=False
        Declares that the coefficients have random phases, as those of a stationary
        signal do. Each cell then gets the reduced estimator whose conditions hold there
        under the taper; it has less variance at small ``block_size``. The default is
        the k-statistic, which assumes nothing.

    Attributes
    ----------
    frequencies_ : ndarray of shape (n_frequencies,)
        In rising order: from 0 for a real signal, and two-sided for a complex one.
    cumulant_ : ndarray of shape (n_frequencies,) or (n_frequencies, n_frequencies)
        The spectrum, with k along the first axis. It is complex at order 3 and for
        cross-spectra. At order 3 it is NaN where k + l is past the Nyquist frequency.
    variance_ : ndarray of the same shape
        The expected squared modulus of the error, from the scatter of the blocks.
    bicoherence_ : ndarray of the same shape
        Only at order 3: ``|sum(a b c*)|^2 / (sum(|a b|^2) * sum(|c|^2))``, between 0
        and 1. The sums run over all segments, and a, b and c are the coefficients at k,
        l and k + l, after each block's mean level has been taken from the signal.
    n_blocks_ : int
        The blocks that were averaged.
    n_samples_seen_ : int
        The samples seen, with those that wait for a block.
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

    _fitted_by = "cumulant_"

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
        random_phase: bool = False,
    ) -> None:
        self.order = order
        self.fs = fs
        self.nperseg = nperseg
        self.window = window
        self.block_size = block_size
        self.channels = channels
        self.f_max = f_max
        self.random_phase = random_phase

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the spectrum and its variance.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            A real or complex signal, at least two blocks long.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(reset=True):
            grid = self._add(X)
            if not self.__sklearn_is_fitted__():
                raise ValueError(
                    f"X has {self.n_samples_seen_} sample(s), but a spectrum with "
                    f"error bars needs at least {2 * grid.block_length}: two blocks of "
                    f"nperseg * block_size = {grid.block_length}. Give a longer "
                    "signal, or lower those."
                )
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Continue the signal, with the result of one fit on all of it.

        Until two blocks have come, the estimator counts as unfitted.

        Parameters
        ----------
        X : array-like of shape (n_times, n_channels)
            The next samples, any number of them.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with self._all_or_nothing(reset=False):
            self._add(X)
        return self

    def _taper(self) -> Array:
        from scipy.signal import get_window

        length = check_integer("nperseg", self.nperseg, 1)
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

    def _grid(self, columns: Columns, *, is_complex: bool) -> Grid:
        """Check the parameters, and resolve them for the channels."""
        order = check_integer("order", self.order, 2, 4)
        random_phase = check_flag("random_phase", self.random_phase)
        channels = self.channels
        if channels is None and columns.count == 1:
            channels = (0,) * order
        if not is_collection(channels) or len(channels) != order:
            raise ValueError(
                f"X has {columns.count} channel(s), so channels must name the channel "
                f"in each of the {order} slots, as in {(0,) * order}; got {channels!r}."
            )
        least = 1 + (order == 4) if random_phase else order
        return Grid(
            order=order,
            fs=check_positive("fs", self.fs),
            window=tuple(self._taper().tolist()),
            block_size=check_integer("block_size", self.block_size, least),
            channels=columns.positions("channels", channels),
            f_max=None if self.f_max is None else check_positive("f_max", self.f_max),
            random_phase=random_phase,
            is_complex=is_complex,
        )

    def _add(self, X: Any) -> Grid:
        source, state = as_chunks(X), getattr(self, "_state", None)
        columns = self._match_columns(source.table, reset=state is None)
        is_complex = state["grid"]["is_complex"] if state else source.table.is_complex
        if not is_complex:
            require_real(source.table, "a stream that is complex from its first piece")
        grid = self._grid(columns, is_complex=is_complex)
        if state:
            refuse_changes(state["grid"], grid.settings())
        check_memory(
            1000 * len(grid.axis) ** min(2, grid.order - 1),
            f"A spectrum on {len(grid.axis)} frequencies",
            "Lower nperseg or f_max.",
        )
        n_seen = getattr(self, "n_samples_seen_", 0)
        average = Running(grid, state)
        for table in source.reduce(_listed, list.__add__, Threads(), title=""):
            average.add(table)
            n_seen += table.shape[0]
        self._state = {"grid": grid.settings(), **average.to_plain()}
        self.n_samples_seen_ = n_seen
        if average.n_blocks >= 2:
            self.frequencies_, self.n_blocks_ = grid.frequencies, average.n_blocks
            if grid.order == 3:
                self.bicoherence_ = average.bicoherence()
            self.cumulant_, self.variance_ = average.spectrum()
        return grid
