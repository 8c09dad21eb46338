"""Several orders at once, with intervals for any function of them."""

from typing import TYPE_CHECKING, Any

from sklearn.utils.validation import check_is_fitted

from .._engine.accumulator import Cumulants
from .._engine.ranges import explained_range
from .._engine.spec import Spec
from .._util.parameters import (
    MAX_ORDER,
    NAN_POLICIES,
    Columns,
    check_choice,
    check_integer,
    check_share,
)
from .estimate import NAMED, Estimate, built_in, checked_intervals, estimate
from .streaming import StreamingEstimator

if TYPE_CHECKING:
    import pandas as pd


class CumulantSummary(StreamingEstimator):
    """The cumulants up to some order, with confidence intervals for their functions.

    The rows are cut into ``n_runs`` runs of consecutive ones, and the errors come from
    how the runs differ. So they hold for time series and Markov chains too, as long as
    a run is longer than the signal's memory.

    Parameters
    ----------
    order : int, default=4
        The highest order: up to 8, or 6 with ``entries="all"``.
    entries : {"diagonal", "all"}, default="diagonal"
        The cumulants of each column alone, or the whole joint tensors.
    zero_mean : bool or list, default=False
        The columns whose *population* mean is known to be zero, as in
        :class:`CumulantEstimator`.
    weights : {"counts", "importance"}, default="counts"
        What ``sample_weight`` means. A count stands for that many independent
        observations, so a histogram gets the errors of its shuffled raw data. Counts
        of only 0 and 1 just select rows, which keep their order. ``"importance"`` is
        for survey or Monte Carlo weights, whose scale does not matter. The estimates
        are then the cumulants of the weighted sample, and not exactly unbiased.
    n_runs : int, default=32
        At least 4. Fewer runs allow for a longer memory, and give noisier errors.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        ``"omit"`` works column by column for ``entries="diagonal"``, and otherwise
        drops incomplete rows.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=8192
        A fit that is planned to need more MiB than this is refused at once.
    verbose : bool, default=False
        Whether to show progress.

    Attributes
    ----------
    cumulant_ : dict
        From each order n, 1 to ``order``, to an array of shape (n_features,), or
        (n_features,) * n for ``entries="all"``.
    variance_ : dict
        Their sampling variances, in the same shapes.
    mean_ : ndarray of shape (n_features,)
        The sample mean of X.
    n_samples_seen_ : int, float or ndarray of shape (n_features,)
        The rows seen and not omitted, or the sum of their counts.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had strings as names.

    See Also
    --------
    CumulantEstimator : One order, with exact variance formulas.
    gaussianity_test : Whether the data is Gaussian.

    Examples
    --------
    The variance of Poisson counts equals their mean.

    >>> import numpy as np
    >>> from skcumulant import CumulantSummary
    >>> counts = np.random.default_rng(0).poisson(3, size=(10_000, 1))
    >>> summary = CumulantSummary().fit(counts)
    >>> ratio = summary.estimate(lambda k: k[2][0] / k[1][0])
    >>> print(ratio.low < 1 < ratio.high)
    True
    """

    def __init__(
        self,
        order: int = 4,
        *,
        entries: str = "diagonal",
        zero_mean: Any = False,
        weights: str = "counts",
        n_runs: int = 32,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        max_memory: float = 8192,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.entries = entries
        self.zero_mean = zero_mean
        self.weights = weights
        self.n_runs = n_runs
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.max_memory = max_memory
        self.verbose = verbose

    def estimate(self, statistic: Any, confidence_level: float = 0.95) -> Estimate:
        """Return a cumulant or a function of the cumulants, with its interval.

        Parameters
        ----------
        statistic : int, {"skewness", "kurtosis"} or callable
            An order, a standardised cumulant (the kurtosis is the excess one; both are
            tensors for ``entries="all"``), or a function of a dict like ``cumulant_``,
            such as ``lambda k: k[4] / k[2]``. The function is called for thousands of
            resamples, one at a time, and may return any shape.
        confidence_level : float, default=0.95
            How often the interval should hold the true value.

        Returns
        -------
        estimate : Estimate
            With the fields ``value``, ``standard_error``, ``low`` and ``high``, in the
            statistic's shape, and the ``covariance`` (size, size) of the flattened
            values, which is computed when it is asked for.

        Warns
        -----
        AssumptionWarning
            If the statistic is NaN, or divides by a cumulant that may be zero.
        """
        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        with explained_range(self._names):
            return estimate(self._state, statistic, level)

    def to_frame(self, confidence_level: float = 0.95) -> "pd.DataFrame":
        """Return the shape of each column, with intervals.

        Parameters
        ----------
        confidence_level : float, default=0.95
            How often an interval should hold the true value.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_features, 3 * min(order, 4))
            A row for each column of X. Its ``mean``, ``variance``, ``skewness`` and
            (excess) ``kurtosis``, as far as ``order`` goes, are each followed by the
            ends of their interval, as in ``kurtosis_low`` and ``kurtosis_high``.
        """
        import pandas as pd

        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        order = min(4, max(self._state["X"].spec.orders))
        with explained_range(self._names):
            own = {name: each.of_columns(order) for name, each in self._state.items()}
            names = {name: n for name, n in NAMED.items() if n <= order}
            found = checked_intervals(own, built_in(own["X"].plan, names), level)
        return pd.DataFrame(
            {
                f"{name}{suffix}": values
                for name, interval in found.items()
                for suffix, values in zip(("", "_low", "_high"), interval, strict=False)
            },
            index=self._input_names(),
        )

    def _spec(self, columns: Columns) -> Spec:
        orders = tuple(range(1, 1 + check_integer("order", self.order, 1, MAX_ORDER)))
        entries = check_choice("entries", self.entries, ("diagonal", "all"))
        return Spec(
            n_columns=columns.count,
            orders=orders,
            entries=columns.entries(entries, orders),
            zero_mean=columns.zero_mean(self.zero_mean),
            variance="jackknife",
            nan_policy=check_choice("nan_policy", self.nan_policy, NAN_POLICIES),
            n_runs=check_integer("n_runs", self.n_runs, 4, 1024),
            weights=check_choice("weights", self.weights, ("counts", "importance")),
        )

    def _store_results(self, cumulants: Cumulants, variances: Cumulants | None) -> None:
        self.variance_, self.cumulant_ = variances, cumulants
