"""Several orders at once, with intervals for any function of them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.chains import as_chains_or_rows
from .._data.chunks import Chunks
from .._data.containers import is_dask
from .._data.entry import as_chunks
from .._data.groups import check_keys, split, without_rows
from .._diagnostics.cumulants import LONGER_RECORDING
from .._diagnostics.declarations import check_means
from .._diagnostics.dependence import Dependence
from .._diagnostics.error_bars import (
    disagreeing_columns,
    slow_columns,
    warn_of_chains,
    warn_of_slow_runs,
)
from .._diagnostics.intervals import IntervalFaults
from .._engine.accumulator import Cumulants
from .._engine.intervals import Interval
from .._engine.jackknife import signal_variances
from .._engine.plan import Key, planned_bytes
from .._engine.ranges import explained_range
from .._engine.recordings import Recordings
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.messages import column_names
from .._util.parameters import (
    MAX_ORDER,
    NAN_POLICIES,
    Channels,
    Columns,
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    check_share,
    refuse_changes,
)
from .._util.threads import Threads
from .base import RECORDED
from .estimate import (
    NAMED,
    Estimate,
    Sample,
    as_estimate,
    flat_interval,
    named_intervals,
)
from .grouped import ByLabel, GroupResults, gather_by_label, joined
from .streaming import StreamingEstimator, as_counts, settings_from

if TYPE_CHECKING:
    import pandas as pd


class CumulantSummary(StreamingEstimator):
    """The cumulants up to some order, with confidence intervals for their functions.

    The rows are cut into ``n_runs`` runs of consecutive ones, and the errors come from
    how the runs differ. So they hold for time series and Markov chains too, as long as
    a run is longer than the signal's memory. Several chains are pooled; if they disagree,
    the errors come from how whole chains differ.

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
        for survey or Monte Carlo weights, whose scale does not matter. They may be
        negative, if their sum is positive. The estimates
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
    independent_rows : bool, default=False
        Declares that the order of the rows means nothing, as in a table that was sorted
        or stacked class by class. They are then dealt into the runs at random.
    group_by : str, int or list of them, default=None
        A column or an index level of X whose labels tell groups apart. Every result then
        has a leading axis for the groups, and is that of a fit on the group alone. A
        group with too few rows gets NaN.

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

    _checks: dict[str, bool]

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
            With the fields ``value``, ``standard_error``, ``low`` and ``high``, in the
            statistic's shape, and the ``covariance`` (size, size) of the flattened
            values, which is computed when it is asked for.

        Warns
        -----
        AssumptionWarning
            If the statistic is NaN, divides by a cumulant that may be zero, or changes
            too slowly for its error to hold; or if a column is constant.
        """
        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        faults = IntervalFaults()
        with explained_range(self._names):
            if "groups" in self._state:
                is_slow = self._checks["has_slow_runs"]
                found = self._group_results().estimate(
                    statistic, level, faults, has_slow_runs=is_slow
                )
            else:
                found = as_estimate(
                    *flat_interval(self._sample(), statistic, level, faults)
                )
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
            A row for each column of X, or for each group and column. Its ``mean``, ``variance``, ``skewness`` and
            (excess) ``kurtosis``, as far as ``order`` goes, are each followed by the
            ends of their interval, as in ``kurtosis_low`` and ``kurtosis_high``.
        """
        import pandas as pd

        check_is_fitted(self)
        level = check_share("confidence_level", confidence_level)
        names = {name: n for name, n in NAMED.items() if n in self.cumulant_}
        faults = IntervalFaults()
        with explained_range(self._names):
            if "groups" in self._state:
                found = self._group_intervals(names, level, faults)
            else:
                sample = self._sample()
                own = {
                    name: each.own_columns(len(names))
                    for name, each in sample.recordings.items()
                }
                found = named_intervals(
                    sample._replace(recordings=own), names, level, faults
                )
        faults.warn()
        columns = {}
        for name, interval in found.items():
            columns |= {
                name: interval.value,
                f"{name}_low": interval.low,
                f"{name}_high": interval.high,
            }
        return pd.DataFrame(columns, index=self._frame_index())

    def _frame_index(self) -> Any:
        import pandas as pd

        if "groups" not in self._state:
            return self._input_names()
        keys = self._state["group_by"]
        labels = (
            self._state["labels"]
            if keys[1:]
            else [(each,) for each in self._state["labels"]]
        )
        names = [
            key if isinstance(key, str) else self._input_names()[key] for key in keys
        ]
        rows = [(*label, name) for label in labels for name in self._channel_names()]
        return pd.MultiIndex.from_tuples(rows, names=[*names, "column"])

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
            independent_rows=check_flag("independent_rows", self.independent_rows),
        )

    def _open(self, X: Any, name: str, sample_weight: Any = None) -> Chunks:
        X = as_chains_or_rows(X)
        if sample_weight is not None and len(getattr(X, "shape", ())) == 3:
            raise ValueError(
                "Chains take no sample_weight. Lay them end to end, as rows, with a "
                "weight for each."
            )
        return as_chunks(
            X,
            name,
            allow_epochs=True,
            allow_vector=True,
            sample_weight=sample_weight,
            signed_weights=self.weights == "importance",
        )

    def _store_results(self, cumulants: Cumulants, variances: Cumulants | None) -> None:
        self.variance_ = variances
        self.cumulant_ = cumulants

    def _store_estimates(self, recordings: Recordings) -> bool:
        signal = recordings["X"]
        disagree = np.empty(0, int)
        if signal.chains and 1 < signal.chains.n_runs < signal.n_runs:
            by_chain = signal.chains.own_columns(2)
            disagree = np.flatnonzero(
                disagreeing_columns(signal.own_columns(2), by_chain)
            )
        self._checks = {"by_chains": bool(disagree.size), "has_slow_runs": False}
        recordings = self._sample().recordings
        self.effective_size_ = Dependence(recordings["X"].own_columns(2)).effective_size
        is_slow = super()._store_estimates(recordings)
        if disagree.size:
            warn_of_chains(disagree, recordings["X"].n_runs, self._names())
        self._checks["has_slow_runs"] = is_slow or bool(disagree.size)
        return is_slow

    def _sample(self) -> Sample:
        """Return the recordings, in the runs that their errors come from."""
        recordings = self._state
        if self._checks["by_chains"]:
            recordings = recordings | {"X": recordings["X"].chains}
        return Sample(recordings, self._names(), self._checks["has_slow_runs"])

    # With groups, the state holds an accumulator for each label.

    def _settings(self, columns: Columns) -> dict[str, Any]:
        keys = check_keys(self.group_by)
        positions = [
            columns.position("group_by", key)
            for key in keys
            if not isinstance(key, str) or key in (columns.names or ())
        ]
        channels = Channels(
            columns, [at not in positions for at in range(columns.count)]
        )
        return {"group_by": keys, **settings_from(self._spec(channels))}

    def _kept_settings(self) -> dict[str, Any]:
        state = self._state
        spec = state["spec"] if "groups" in state else state["X"].spec
        return {"group_by": state.get("group_by", ()), **settings_from(spec)}

    def _add(
        self, X: Any, sample_weight: Any, background: Any, *, is_whole: bool
    ) -> None:
        keys = check_keys(self.group_by)
        before = getattr(self, "_state", {})
        if before:
            refuse_changes({"group_by": before.get("group_by", ())}, {"group_by": keys})
        if not keys:
            super()._add(X, sample_weight, background, is_whole=is_whole)
            return
        if background is not None:
            raise ValueError("group_by takes no background. Fit each group on its own.")
        # Only the header of a Dask collection is needed here, not its labels.
        parts = split(without_rows(X) if is_dask(X) else X, keys)
        columns = self._match_header(
            len(parts.is_channel), parts.header, parts.coordinates, reset=not before
        )
        spec = self._spec(Channels(columns, parts.is_channel.tolist()))
        if before:
            refuse_changes(settings_from(before["spec"]), settings_from(spec))
        threads = Threads(self.n_jobs)
        limit = check_positive("max_memory", self.max_memory, allow_infinity=True)
        what = f"Order {self.order} on {spec.n_columns} columns"
        check_memory(
            planned_bytes(spec, threads.n_threads),
            what,
            "Use entries='diagonal'.",
            limit_mib=limit,
        )
        by_label = joined(
            _by_label(before), gather_by_label(spec, keys, X, sample_weight, threads)
        )
        if is_whole and not by_label:
            raise ValueError("X has 0 sample(s). Give at least one row.")
        self._store_groups(
            {"spec": spec, "group_by": keys, "is_channel": parts.is_channel}, by_label
        )

    def _store_merged(self, states: list[dict[str, Any]]) -> None:
        if "groups" not in states[0]:
            super()._store_merged(states)
            return
        by_label = _by_label(states[0])
        for state in states[1:]:
            by_label = joined(by_label, _by_label(state))
        self._store_groups(states[0], by_label)

    def _store_groups(self, state: dict[str, Any], by_label: ByLabel) -> None:
        try:
            labels = sorted(by_label)
        except TypeError as error:
            raise ValueError(
                f"The labels of group_by cannot be sorted: {error}. Give them one type."
            ) from None
        self._forget(keep=RECORDED)
        self._state = state | {
            "labels": labels,
            "groups": [by_label[each] for each in labels],
        }
        if not labels:
            return
        results = self._group_results()
        self.groups_ = _label_array(labels)
        seen = np.empty((len(labels), results.spec.n_columns))
        for row, each in zip(seen, results.accumulators, strict=True):
            row[:] = each.n_seen
        self.n_samples_seen_ = as_counts(
            seen[:, 0] if (seen == seen[:, :1]).all() else seen
        )
        self.mean_ = results.means()
        self.effective_size_ = results.effective_sizes()
        cumulants = [each.cumulants() for _, each in results.stacks]
        variances = [signal_variances({"X": each}) for _, each in results.stacks]
        orders = results.spec.orders
        self._store_results(
            {
                n: results.arranged(n, [each[n][:, 0] for each in cumulants])
                for n in orders
            },
            {
                n: results.arranged(n, [each[n][:, 0] for each in variances])
                for n in orders
            },
        )
        self._checks = {"by_chains": False, "has_slow_runs": _check_groups(results)}

    def _channel_names(self) -> list[str]:
        return list(self._input_names()[self._state["is_channel"]])

    def _group_results(self) -> GroupResults:
        state = self._state
        return GroupResults(
            state["spec"], state["labels"], state["groups"], self._channel_names()
        )

    def _group_intervals(
        self, names: dict[str, int], level: float, faults: IntervalFaults
    ) -> dict[Key, Interval]:
        results = self._group_results().own_columns(len(names))
        samples = results.samples(has_slow_runs=self._checks["has_slow_runs"])
        found = [named_intervals(sample, names, level, faults) for sample in samples]
        return {
            name: results.joined_intervals(
                [each[name] for each in found], results.spec.n_columns
            )
            for name in names
        }


def _by_label(state: dict[str, Any]) -> ByLabel:
    return dict(zip(state["labels"], state["groups"], strict=True)) if state else {}


def _label_array(labels: list[Any]) -> Array:
    """Return numbers as numbers, and anything else as objects."""
    if all(isinstance(label, int | float) for label in labels):
        return np.array(labels)
    return np.fromiter(labels, object, len(labels))


def _check_groups(results: GroupResults) -> bool:
    """Issue each warning once for all groups. Tell whether the runs got one."""
    slow = []
    for stack in results.stacks:
        runs = stack.accumulator.column_runs()
        assert runs
        n_tests = len(results.labels) * results.spec.n_columns
        is_slow = slow_columns(
            runs, results.spec.orders, any_statistic=True, n_columns=n_tests
        )
        if is_slow.any():
            slow += np.compress(is_slow, results.column_labels(stack)).tolist()
    if results.spec.zero_mean and results.stacks:
        largest = max(results.stacks, key=lambda stack: len(stack.members))
        check_means(largest.accumulator, results.column_labels(largest))
    if slow:
        what = column_names(range(len(slow)), slow)
        warn_of_slow_runs(what, results.spec.n_runs, if_recording=LONGER_RECORDING)
    return bool(slow)
