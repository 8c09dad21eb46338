"""The part of a summary that keeps an accumulator for each group of rows."""

from typing import Any

import numpy as np

from .._data.containers import is_dask
from .._data.groups import check_keys, split, without_rows
from .._diagnostics.cumulants import LONGER_RECORDING
from .._diagnostics.declarations import check_means
from .._diagnostics.error_bars import (
    slow_columns,
    warn_of_slow_runs,
)
from .._diagnostics.intervals import IntervalFaults
from .._engine.intervals import Interval
from .._engine.jackknife import signal_variances
from .._engine.plan import Key, planned_bytes
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.messages import column_names
from .._util.parameters import (
    Channels,
    Columns,
    check_positive,
    refuse_changes,
)
from .._util.threads import Threads
from .base import RECORDED
from .estimate import (
    named_intervals,
)
from .grouped import ByLabel, GroupResults, gather_by_label, joined
from .streaming import StreamingEstimator, as_counts, settings_from


class GroupingEstimator(StreamingEstimator):
    """Without ``group_by``, a plain stream.

    With it, the state lists the sorted ``labels`` and the accumulators of the
    ``groups``.
    """

    group_by: Any
    #: What the checks of the last fit found, which the intervals must know.
    _checks: dict[str, bool]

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
        for at, each in enumerate(results.accumulators):
            seen[at] = each.n_seen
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
            state["spec"],
            state["labels"],
            state["groups"],
            self._channel_names(),
            self.n_jobs,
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
