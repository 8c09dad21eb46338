"""The estimator of lagged cumulants."""

from dataclasses import replace
from math import factorial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.entry import as_chunks
from .._data.table import require_real
from .._engine.accumulator import Accumulator
from .._engine.assumptions import check_means, check_runs
from .._engine.jackknife import signal_variances
from .._engine.ranges import OutOfRange, check_underflow
from .._engine.spec import Spec
from .._estimators.single_order import frame_of
from .._util.memory import check_memory
from .._util.parameters import check_integer, refuse_changes, require_rows
from .._util.threads import Threads
from .base import SeriesEstimator
from .lagged_sums import Lags, extended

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
        The channel in each of the ``order`` slots. It may be left out for one channel.
    zero_mean : bool or list, default=False
        The channels whose population mean is known to be zero.
    nan_policy : {"raise", "omit"}, default="raise"
        With ``"omit"``, each element skips the times at which it lacks a sample.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.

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

    def __init__(
        self,
        order: int = 3,
        *,
        max_lag: int = 20,
        channels: Any = None,
        zero_mean: Any = False,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
    ) -> None:
        self.order = order
        self.max_lag = max_lag
        self.channels = channels
        self.zero_mean = zero_mean
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the cumulants and their variances.

        Parameters
        ----------
        X : array-like
            A real signal, (n_times,) or (n_times, n_channels), or epochs (n_epochs,
            n_channels, n_times). No lag reaches across the edge of an epoch.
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

        Lags reach across the pieces. Until the longest fits in, the estimator counts as
        unfitted.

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

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each combination of lags.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_cells, 4)
            The index has the levels ``lag_1``, ... The columns are ``cumulant``,
            ``variance``, ``standard_error`` and ``z_score``.
        """
        import pandas as pd

        check_is_fitted(self)
        names = [f"lag_{axis + 1}" for axis in range(self.cumulant_.ndim)]
        index = pd.MultiIndex.from_product([self.lags_] * len(names), names=names)
        return frame_of(self.cumulant_.ravel(), self.variance_.ravel(), index)

    def _harm_of_reversal(self) -> str | None:
        is_autocovariance = self.order == 2 and not self._is_cross()
        return None if is_autocovariance else "every lag has the wrong sign"

    def _add(self, X: Any, *, is_whole: bool) -> None:
        chunks, columns = self._signal(X)
        require_real(chunks.table, "Polyspectrum for complex signals")
        order, threads = check_integer("order", self.order, 2, 4), Threads(self.n_jobs)
        lags = Lags(
            self._slots(columns, order),
            check_integer("max_lag", self.max_lag, 0),
            columns.zero_mean(self.zero_mean),
            self._omits(),
        )
        reach, shorter = min(2, order - 1) * lags.max_lag, "Lower max_lag."
        if len(chunks.shape) == 3:
            require_rows(chunks.shape[2], reach + 1, "Each epoch of X", shorter)
        elif is_whole:
            require_rows(chunks.shape[0], reach + order + 1, "X", shorter)
        state = getattr(self, "_state", None) or _empty_state(lags, columns.count)
        refuse_changes(state["lags"], vars(lags))
        # This pass checks the values, and serves the checks of the assumptions.
        own = state["channels"].extended(chunks, threads)
        sums = extended(state["sums"], lags, chunks, threads)
        self._state = state | {"channels": own, "sums": sums}
        used = sorted(set(lags.channels))
        counts = np.broadcast_to(own.n_seen, columns.count)[used]
        self.n_samples_seen_ = int(counts.max())
        if is_whole:
            require_rows(counts.min(), reach + order + 1, "X, without missing values,")
        if counts.min() > reach + order:
            self._store(lags, own, sums, threads)

    def _store(
        self, lags: Lags, own: Accumulator, sums: Accumulator, threads: Threads
    ) -> None:
        order, used = len(lags.channels), sorted(set(lags.channels))
        # As if the signal ended here, though a stream may go on.
        end = np.full((lags.max_lag, own.spec.n_columns), np.nan)
        sums = extended(sums, lags, as_chunks(end), threads)
        try:
            cumulant, variance = (
                sums.cumulants()[order],
                signal_variances({"X": sums})[order],
            )
        except OutOfRange:
            raise OutOfRange(used) from None
        which = lags.cells()[1]
        self.lags_ = np.arange(-lags.max_lag, lags.max_lag + 1)
        self.variance_, self.cumulant_ = variance[which, 0], cumulant[which, 0]
        check_means(own, self._names(), n_rows=self.n_samples_seen_)
        check_runs(own, "X", self._names(), used)
        is_used = np.isin(range(len(own.mean)), used)
        check_underflow(
            own.mean * is_used,
            own.spread * is_used,
            2 * order,
            self._names(),
            warns=True,
        )


def _empty_state(lags: Lags, n_channels: int) -> dict[str, Any]:
    order = len(lags.channels)
    n_cells = lags.width ** (order - 1)
    n_distinct = n_cells // (
        factorial(order - 1) if len(set(lags.channels)) == 1 else 1
    )
    check_memory(
        8 * 2**order * (200 * n_distinct + 8 * n_cells),
        f"Order {order} with max_lag={lags.max_lag}",
        "Lower max_lag or the order.",
    )
    own = Spec(
        n_channels,
        (2,),
        "diagonal",
        zero_mean=tuple(sorted(set(lags.zero_mean) & set(lags.channels))),
        variance="jackknife",
        nan_policy="omit" if lags.omits else "raise",
    )
    return {
        "lags": dict(vars(lags)),
        "channels": Accumulator.empty(own),
        "sums": replace(Accumulator.empty(lags.spec()), waiting=lags.gap()),
    }
