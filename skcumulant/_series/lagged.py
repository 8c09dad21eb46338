"""The estimator of lagged cumulants."""

from dataclasses import replace
from math import factorial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.entry import as_chunks
from .._data.table import require_real
from .._diagnostics.declarations import check_means
from .._diagnostics.error_bars import slow_columns, warn_of_slow_runs
from .._engine.accumulator import Accumulator
from .._engine.adding import with_rows
from .._engine.jackknife import signal_variances
from .._engine.ranges import OutOfRange, check_underflow
from .._engine.spec import Spec
from .._estimators.single_order import results_frame
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.messages import column_names
from .._util.parameters import check_integer, refuse_changes, require_rows
from .._util.threads import Threads
from .base import SeriesEstimator, by_channel, remedy_for_short
from .lagged_sums import Lags, with_samples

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
            The index has the levels ``lag_1``, ..., after ``channel`` if the results
            have that axis. The columns are ``cumulant``, ``variance``,
            ``standard_error`` and ``z_score``.
        """
        import pandas as pd

        check_is_fitted(self)
        n_slots = len(self._state["lags"][0]["channels"])
        levels = {f"lag_{slot}": self.lags_ for slot in range(1, n_slots)}
        if len(self._state["lags"]) > 1:
            levels = {"channel": self._input_names(), **levels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return results_frame(self.cumulant_.ravel(), self.variance_.ravel(), index)

    def _harm_of_reversal(self) -> str | None:
        is_autocovariance = self.order == 2 and not self._is_cross()
        return None if is_autocovariance else "every lag has the wrong sign"

    def _add(self, X: Any, *, is_whole: bool) -> None:
        chunks, columns = self._signal(X)
        require_real(chunks.table, "Polyspectrum for complex signals")
        order = check_integer("order", self.order, 2, 4)
        max_lag = check_integer("max_lag", self.max_lag, 0)
        threads = Threads(self.n_jobs)
        zero_mean = columns.zero_mean(self.zero_mean)
        lags = [
            Lags(slots, max_lag, zero_mean, self._omits())
            for slots in self._slots(columns, order)
        ]
        # The times between the earliest and the latest sample of a cell.
        reach = min(2, order - 1) * max_lag
        n_needed = reach + order + 1
        if len(chunks.shape) == 3:
            require_rows(
                chunks.shape[2], reach + 1, "Each epoch of X", "Lower max_lag."
            )
        elif is_whole:
            require_rows(
                chunks.shape[0],
                n_needed,
                "X",
                remedy_for_short(chunks, "Lower max_lag."),
            )
        state = getattr(self, "_state", None) or _empty_state(lags, columns.count)
        refuse_changes(
            _settings(state["lags"]), _settings([vars(each) for each in lags])
        )
        # This pass checks the values, and serves the checks of the assumptions.
        own = with_rows(state["channels"], chunks, threads)
        sums = with_samples(state["sums"], lags, chunks, threads)
        self._state = state | {"channels": own, "sums": sums}
        counts = np.broadcast_to(own.n_seen, columns.count)[_used_channels(lags)]
        self.n_samples_seen_ = int(counts.max())
        if is_whole:
            require_rows(counts.min(), n_needed, "X, without missing values,")
        if counts.min() >= n_needed:
            self._store(lags, sums, threads)
            self._check(own, _used_channels(lags), order)

    def _store(
        self, lags: list[Lags], sums: list[Accumulator], threads: Threads
    ) -> None:
        order = len(lags[0].channels)
        max_lag = lags[0].max_lag
        # As if the signal ended here, though a stream may go on.
        end = np.full((max_lag, self.n_features_in_), np.nan)
        sums = with_samples(sums, lags, as_chunks(end), threads)
        places = lags[0].cells().places
        cumulants: list[Array] = []
        variances: list[Array] = []
        for own_lags, each in zip(lags, sums, strict=True):
            try:
                cumulants.append(each.cumulants()[order][places, 0])
                variances.append(signal_variances({"X": each})[order][places, 0])
            except OutOfRange:
                raise OutOfRange(_used_channels([own_lags])) from None
        self.lags_ = np.arange(-max_lag, max_lag + 1)
        self.variance_ = by_channel(variances)
        self.cumulant_ = by_channel(cumulants)

    def _check(self, own: Accumulator, used: list[int], order: int) -> None:
        """Issue the warnings that the channels' own sums call for."""
        check_means(own, self._names(), n_rows=self.n_samples_seen_)
        is_used = np.isin(range(len(own.mean)), used)
        is_slow = is_used & slow_columns(own.own_columns(2), (2,), any_statistic=False)
        if is_slow.any():
            warn_of_slow_runs(
                f"{column_names(np.flatnonzero(is_slow), self._names())} of X",
                own.n_runs,
                if_recording="use a longer recording, or differences of the samples",
                may_be_sorted=False,
            )
        means = np.where(is_used, own.mean, 0)
        spreads = np.where(is_used, own.spread, 0)
        check_underflow(means, spreads, 2 * order, self._names(), warns=True)


def _used_channels(lags: list[Lags]) -> list[int]:
    return sorted({channel for each in lags for channel in each.channels})


def _settings(lags: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what must not change in a stream."""
    return lags[0] | {"channels": [each["channels"] for each in lags]}


def _empty_state(lags: list[Lags], n_channels: int) -> dict[str, Any]:
    first = lags[0]
    order = len(first.channels)
    n_cells = first.width ** (order - 1)
    n_distinct = n_cells
    if len(set(first.channels)) == 1:
        n_distinct //= factorial(order - 1)
    # Each distinct cell has 2**order sums in up to 64 runs, and copies of them.
    check_memory(
        8 * 2**order * (200 * n_distinct + 8 * n_cells) * len(lags),
        f"Order {order} with max_lag={first.max_lag}",
        "Lower max_lag or the order, or name the channels.",
    )
    own = Spec(
        n_channels,
        (2,),
        "diagonal",
        zero_mean=tuple(sorted(set(first.zero_mean) & set(_used_channels(lags)))),
        variance="jackknife",
        nan_policy="omit" if first.omits else "raise",
    )
    # Making a plan is slow, and channels with the same declaration share one.
    blanks: dict[bool, Accumulator] = {}
    sums = []
    for each in lags:
        is_declared = each.channels[0] in each.zero_mean
        if is_declared not in blanks:
            blanks[is_declared] = replace(
                Accumulator.empty(each.spec()), waiting=each.gap()
            )
        sums.append(blanks[is_declared])
    return {
        "lags": [dict(vars(each)) for each in lags],
        "channels": Accumulator.empty(own),
        "sums": sums,
    }
