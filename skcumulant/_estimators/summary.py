"""Several orders at once, with intervals for any function of them."""

from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._data.containers import is_instance
from .._data.group_labels import as_label_array
from .._data.groups import GroupKeys, check_keys
from .._data.recordings import Reader
from .._diagnostics.axes import check_chain_axes
from .._diagnostics.cancellation import check_cancellation
from .._diagnostics.intervals import IntervalFaults
from .._engine.inference.statistics import NAMED
from .._engine.ranges import explained_range
from .._engine.spec import WEIGHTS, Spec
from .._engine.state import sample_need
from .._util.parameters import (
    MAX_ORDER,
    NAN_POLICIES,
    Columns,
    check_choice,
    check_flag,
    check_integer,
    check_share,
    is_flag,
)
from .._util.threads import Threads
from .cumulants import SampleEstimator, as_counts
from .estimate import Axes, Estimate
from .projection_weights import as_projection
from .summary_intervals import (
    checked_statistic,
    estimate,
    find_intervals,
    interval_need,
)
from .summary_results import SummaryResults

if TYPE_CHECKING:
    import pandas as pd


class CumulantSummary(SampleEstimator):
    """The cumulants up to some order, with confidence intervals for their functions.

    The rows are cut into ``n_runs`` runs of consecutive ones, and the errors come from
    how the runs differ. So they hold for time series and Markov chains too. The rows of
    a sorted table go into the runs at random, and those of a subject that a frame's
    index shows stay together. Several chains are pooled; if they disagree, the errors
    come from how whole chains differ.

    Parameters
    ----------
    order : int, default=4
        The highest order: up to 8, or 6 with ``entries="all"``.
    entries : {"diagonal", "all"}, default="diagonal"
        The cumulants of each column alone, or the whole joint tensors.
    zero_mean : bool or list, default=False
        The columns whose *population* mean is known to be zero, as in
        :class:`CumulantEstimator`.
    weights : {"auto", "counts", "importance"}, default="auto"
        What ``sample_weight`` means. ``"counts"`` stand for so many independent
        observations, so a histogram gets the errors of its shuffled raw data.
        ``"importance"`` is for survey or Monte Carlo weights, whose scale does not
        matter. They may be negative, if their sum is positive. The estimates are then
        the cumulants of the weighted sample, and not exactly unbiased. Under
        ``"auto"``, any fraction makes them importance weights. Whole numbers are
        counts, and on a series they say how long each value was kept.
    n_runs : int, default=32
        At least 4. More runs give steadier errors, and take more memory.
    nan_policy : {"raise", "omit", "propagate"}, default="raise"
        ``"omit"`` works column by column for ``entries="diagonal"``, and otherwise
        drops incomplete rows. It drops a row without a weight or a group's label too.
    n_jobs : int, default=None
        The number of threads: by default as many as BLAS may use, or -1 for all.
    max_memory : float, default=8192
        A fit that is planned to need more MiB than this is refused at once.
    verbose : bool, default=False
        Whether to show progress.
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing. Otherwise the rows tell.
    group_by : str, int or list of them, default=None
        A column or an index level of X whose labels tell groups apart. Every result
        then has a leading axis for the groups, and is that of a fit on the group alone.
        A group, or a column of one, with too few rows gets NaN. An integer is always a
        position.

    Attributes
    ----------
    cumulant_ : dict
        From each order n, 1 to ``order``, to an array of shape (n_features,), or
        (n_features,) * n for ``entries="all"``.
    variance_ : dict
        Their sampling variances, in the same shapes.
    mean_ : ndarray of shape (n_features,)
        The sample mean of X.
    effective_size_ : ndarray of shape (n_features,)
        The independent rows that would give each column's mean the same error.
    groups_ : ndarray of shape (n_groups,)
        With ``group_by``: the sorted labels, as tuples if it names several columns.
        Ordered categories keep their own order.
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
        weights: str = "auto",
        n_runs: int = 32,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        max_memory: float = 8192,
        verbose: bool = False,
        independent_rows: bool = False,
        group_by: Any = None,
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
        self.independent_rows = independent_rows
        self.group_by = group_by

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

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
            With the fields ``value``, ``standard_error``, ``low``, ``high`` and
            ``run_share``, in the statistic's shape, and the ``covariance`` (size, size)
            of the flattened values, which is computed when it is asked for. Its
            ``to_frame()`` is a labelled table.

        Warns
        -----
        AssumptionWarning
            If the statistic is NaN, or divides by a cumulant that may be zero; if a
            column is constant; or if one stretch of rows decides the result.
        """
        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        faults = IntervalFaults()
        statistic = checked_statistic(statistic, self._state.spec.orders)
        n_threads = Threads(self.n_jobs).n_threads
        self._check_memory(interval_need(self._state, statistic, n_threads))
        with explained_range(self._names):
            found = estimate(self._results(), statistic, level, faults, self._axes())
        faults.warn()
        return found

    def to_frame(self, confidence_level: float = 0.95) -> "pd.DataFrame":
        """Return the shape of each column, with intervals.

        Parameters
        ----------
        confidence_level : float, default=0.95
            How often an interval should hold the true value.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_features, 3 * min(order, 4))
            A row for each column of X, or for each group and column. Its ``mean``,
            ``variance`` (of the data, not of an estimate),
            ``skewness`` and (excess) ``kurtosis``, as far as ``order``
            goes, are each followed by the ends of their interval, as in
            ``kurtosis_low`` and ``kurtosis_high``.
        """
        import pandas as pd

        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        faults = IntervalFaults()
        results = self._results()
        columns = {}
        with explained_range(self._names):
            for name, order in NAMED.items():
                if order in self.cumulant_:
                    found = find_intervals(
                        results, name, level, faults, own_columns=True
                    )
                    columns[name] = found.value.ravel()
                    columns[f"{name}_low"] = found.low.ravel()
                    columns[f"{name}_high"] = found.high.ravel()
        faults.warn()
        axes = self._axes()
        if axes.groups is None:
            return pd.DataFrame(columns, index=axes.columns)
        own = pd.MultiIndex.from_arrays([axes.columns], names=["column"])
        return pd.DataFrame(columns, index=axes.below_groups(own))

    def project(self, weights: Any) -> Self:
        """Return the fitted summary of ``X @ weights``, without reading X again.

        It equals a fit on those weighted sums, to rounding, with its intervals. So it
        serves after a stream, or on data that lies on a cluster.

        Parameters
        ----------
        weights : array-like of shape (n_features,) or (n_features, n_outputs)
            Such as a portfolio's. Those in a Series or DataFrame are matched to the
            columns by their labels. The labels of any ``group_by`` get no weight, and
            come last among the new columns.

        Returns
        -------
        summary : CumulantSummary
            A new estimator, with a column for each output.

        Warns
        -----
        RuntimeWarning
            If the weights cancel so nearly that rounding spoils a cumulant.

        Examples
        --------
        >>> import numpy as np
        >>> from skcumulant import CumulantSummary
        >>> X = np.random.default_rng(0).exponential(size=(1000, 3))
        >>> summary = CumulantSummary(entries="all").fit(X).project([1, 1, -1])
        >>> direct = CumulantSummary().fit(X @ [1, 1, -1])
        >>> print(np.allclose(summary.cumulant_[4], direct.cumulant_[4]))
        True
        """
        check_is_fitted(self)
        state = self._state
        if state.spec.entries != "all" or max(state.spec.orders) < 2:
            raise ValueError(
                "project needs the cumulants between the columns. Fit with "
                "entries='all' and an order of 2 or more, or fit on X @ weights."
            )
        columns = self._all_names()
        grouping = state.grouping
        is_channel = grouping.is_channel if grouping else np.ones(len(columns), bool)
        column_keys = self._columns().keys
        channel_keys = column_keys and list(compress(column_keys, is_channel))
        matrix, names = as_projection(weights, int(is_channel.sum()), channel_keys)
        # A sum has a declared mean if all its terms have.
        n_unknown_terms = np.count_nonzero(matrix[~state.spec.is_declared], axis=0)
        spec = state.spec.for_columns(
            (n_unknown_terms == 0) & bool(state.spec.zero_mean)
        )
        new: Self = clone(self)
        new._check_memory(sample_need(spec, 1))
        new.zero_mean = (
            self.zero_mean if is_flag(self.zero_mean) else list(spec.zero_mean)
        )
        if grouping:
            keys = grouping.after_outputs(spec.n_columns).keys
            new.group_by = self.group_by if keys == grouping.keys else list(keys)
            if any(isinstance(key, str) and key in columns for key in keys):
                names = names or [f"x{at}" for at in range(spec.n_columns)]
        labels = columns[~is_channel]
        with explained_range():
            header = names and [*names, *labels]
            new._match_header(spec.n_columns + len(labels), header, reset=True)
            result = state.projected(matrix.T, spec)
            pairs = zip(state.all_samples, result.all_samples, strict=True)
            check_cancellation(pairs, matrix.T, names)
            new._keep(result, Threads(self.n_jobs))
        return new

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
            weights=check_choice("weights", self.weights, WEIGHTS),
            reads_order=True,
            independent_rows=check_flag("independent_rows", self.independent_rows),
        )

    def _keys(self) -> GroupKeys:
        return check_keys(self.group_by)

    def _read(self, X: Any, name: str, **weights: Any) -> Chunks:
        if is_instance(X, "pandas", "Series") and isinstance(X.name, str):
            X = X.to_frame()
        read = Reader(name, channels=self._fitted_names())
        chains = read(X, **weights)
        check_chain_axes(chains, name)
        return chains.one_by_one()

    def _results(self) -> SummaryResults:
        state = self._state
        names = self._names()
        if state.grouping:
            names = self._all_names()[state.grouping.is_channel]
        return SummaryResults(state, names, self.n_jobs)

    def _store_results(self, threads: Threads) -> None:
        state = self._state
        if state.grouping:
            if not state.stacks:
                return
            self.groups_ = state.grouping.labels.in_order.copy()
        results = self._results()
        self.n_samples_seen_ = as_counts(results.n_seen())
        if not state.has_enough:
            return
        self.mean_ = results.means()
        self.effective_size_ = results.effective_sizes()
        self.variance_ = results.variances()
        self.cumulant_ = results.cumulants()
        results.check()

    def _axes(self) -> Axes:
        import pandas as pd

        columns = self._all_names()
        if not (grouping := self._state.grouping):
            return Axes(columns)
        levels = []
        for labels, categories in zip(
            grouping.labels.columns(), grouping.labels.categories, strict=True
        ):
            level = pd.Index(as_label_array(labels).tolist())
            if categories and set(labels) <= set(categories):
                level = pd.CategoricalIndex(labels, categories, ordered=True)
            levels.append(level[grouping.labels.order])
        names = [key if isinstance(key, str) else columns[key] for key in grouping.keys]
        groups = pd.MultiIndex.from_arrays(levels, names=names)
        return Axes(columns[grouping.is_channel], groups)
