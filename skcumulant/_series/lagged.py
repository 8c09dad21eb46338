"""The estimator of lagged cumulants."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.recordings import Recordings
from .._diagnostics.cells import Reported
from .._diagnostics.declarations import check_means
from .._diagnostics.error_bars import check_drift
from .._engine.inference.jackknife import jackknife, sum_of_squares
from .._engine.ranges import OutOfRange, check_underflow
from .._engine.results import Results
from .._estimators.single_order import results_frame
from .._util.arrays import Array
from .._util.parameters import Columns, check_integer, require_rows
from .._util.threads import Threads
from .base import SeriesEstimator, by_channel, remedy_for_short
from .lagged_state import LaggedState, lag_need, lag_settings, used_channels
from .lagged_sums import Lags

if TYPE_CHECKING:
    import pandas as pd


class LaggedCumulantEstimator(SeriesEstimator):
    """Cumulants of a signal with its own or other channels at earlier and later times.

    Order 2 is the auto- or cross-covariance. At order 3, with ``channels=(a, b, c)``,
    element [i, j] is the joint cumulant of ``a(t)``, ``b(t + lags_[i])`` and
    ``c(t + lags_[j])``. Order 4 has a third lag. Gaussian noise of any colour adds
    nothing at orders 3 and 4.

    Each element is the k-statistic over all the times t at which its samples exist.
    Those overlap and depend on each other, so it has a bias, of the order of the
    signal's memory over its length.

    Parameters
    ----------
    order : {2, 3, 4}, default=3
        The order of the cumulants.
    max_lag : int, default=20
        The largest shift, in samples, either way.
    channels : sequence of int or str, default=None
        The channel in each of the ``order`` slots. By default each channel gets its
        own cumulants; if there are several, the results have a leading axis for them.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, each element skips the times at which it lacks a sample.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=None
        A fit that is planned to need more MiB than this is refused at once. By default
        the limit is the machine's memory.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    lags_ : ndarray of shape (2 * max_lag + 1,)
        The lags along each axis, from ``-max_lag`` to ``max_lag``.
    cumulant_ : ndarray of shape (2 * max_lag + 1,) * (order - 1)
        The estimate. It is NaN where gaps leave too few times.
    variance_ : ndarray of the same shape
        Its variance, from leaving out each of 32 runs of consecutive times.
    n_samples_seen_ : int
        The samples seen of each channel; with gaps, of the most complete one in use.
    n_features_in_ : int
        The number of channels.
    feature_names_in_ : ndarray of shape (n_features,)
        The channels' names, if X had strings as names.

    See Also
    --------
    Polyspectrum : The Fourier transform of these cumulants.
    CumulantDisplay : Draws the result.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import LaggedCumulantEstimator
    >>> noise = np.random.default_rng(0).exponential(size=1_000_000)  # C3 is 2
    >>> fitted = LaggedCumulantEstimator(max_lag=1).fit(noise[1:] + noise[:-1])
    >>> np.abs(fitted.cumulant_).round()
    array([[2., 2., 0.],
           [2., 4., 2.],
           [0., 2., 2.]])
    """

    _state: LaggedState

    def __init__(
        self,
        order: int = 3,
        *,
        max_lag: int = 20,
        channels: Any = None,
        zero_mean: Any = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        max_memory: float | None = None,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.max_lag = max_lag
        self.channels = channels
        self.zero_mean = zero_mean
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.verbose = verbose

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each combination of lags.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_cells, 4)
            The index has the levels ``lag_1``, ..., after ``channel`` if the results
            have that axis. The columns are ``cumulant``, ``variance``,
            ``standard_error`` and ``z_score``.
        """
        import pandas as pd

        check_is_fitted(self)
        n_slots = self._state.order
        levels = {f"lag_{slot}": self.lags_ for slot in range(1, n_slots)}
        if len(self._state.lags) > 1:
            levels = {"channel": self._input_names(), **levels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return results_frame(self.cumulant_.ravel(), self.variance_.ravel(), index)

    def _sees_direction(self) -> bool:
        return self.order != 2 or self._is_cross()

    def _lags(self, columns: Columns) -> list[Lags]:
        order = check_integer("order", self.order, 2, 4)
        max_lag = check_integer("max_lag", self.max_lag, 0)
        zero_mean = columns.zero_mean(self.zero_mean)
        return [
            Lags(slots, max_lag, zero_mean, self._omits())
            for slots in self._slots(columns, order)
        ]

    def _empty(self, piece: Recordings) -> LaggedState:
        lags = self._lags(self._columns())
        self._check_memory(lag_need(lags))
        return LaggedState.empty(lags, self.n_features_in_)

    def _asked(self, columns: Columns, state: LaggedState) -> dict[str, Any]:
        return lag_settings(self._lags(columns))

    def _require_enough(self, state: LaggedState, piece: Recordings) -> None:
        if not piece.are_several:
            remedy = remedy_for_short(piece.chunks, "Lower max_lag.")
            require_rows(piece.chunks.shape[0], state.n_needed, "X", remedy)
        require_rows(state.n_seen.min(), state.n_needed, "X, without missing values,")

    def _store_results(self, threads: Threads) -> None:
        state = self._state
        order = state.order
        self.n_samples_seen_ = int(state.n_seen.max())
        if state.n_seen.min() < state.n_needed:
            return
        places = state.lags[0].cells().places
        cumulants: list[Array] = []
        variances: list[Array] = []
        own = Results({"X": state.channels})
        for lags, sums in zip(state.lags, state.ended(threads), strict=True):
            used = used_channels([lags])
            is_slow = own.dependence["X"].is_slow[used]
            try:
                values, errors, _ = jackknife(
                    {"X": sums.sample}, is_by_column=False, is_slow={"X": is_slow}
                )
            except OutOfRange:
                raise OutOfRange(used) from None
            cumulants.append(values[order][places, 0])
            variances.append(sum_of_squares(errors[order])[places, 0])
            if np.isinf(variances[-1]).any():
                raise OutOfRange(used)
        max_lag = state.lags[0].max_lag
        self.lags_ = np.arange(-max_lag, max_lag + 1)
        self.variance_ = by_channel(variances)
        self.cumulant_ = by_channel(cumulants)
        self._check(own, used_channels(state.lags), order)

    def _check(self, own: Results, used: list[int], order: int) -> None:
        """Issue the warnings that the channels' own sums call for."""
        is_used = np.isin(range(self.n_features_in_), used)[:, None]
        check_means([Reported(own)], self._names(), n_rows=self.n_samples_seen_)
        check_drift([Reported(own, is_used)], "X", self._names())
        means = np.where(is_used, own.signal.mean, 0)
        variances = np.where(is_used, own.signal.sample_variance, 0)
        check_underflow(means, variances, 2 * order)
