"""Estimators that accumulate rows: in one fit, in a stream, or in shards."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._data.entry import as_chunks, check_background_columns
from .._diagnostics.cumulants import check_cumulants, require_enough
from .._engine.accumulator import Cumulants
from .._engine.adding import merged
from .._engine.jackknife import signal_variances
from .._engine.plan import BYTES_OF_AN_ENTRY, planned_bytes
from .._engine.ranges import explained_range
from .._engine.recordings import (
    Recordings,
    arranged,
    empty_recordings,
    extended,
    signal_cumulants,
)
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.parameters import Columns, check_positive, is_collection, refuse_changes
from .._util.threads import Threads
from .base import RECORDED, Estimator

# These say how a result is computed, and not which, so they may change at any time.
_RESOURCES = ("n_jobs", "max_memory", "verbose")


def settings_from(spec: Spec) -> dict[str, Any]:
    """Return a spec's fields, under the names of the parameters."""
    fields = dict(vars(spec))
    return {"order": fields.pop("orders"), **fields}


class StreamingEstimator(Estimator):
    """Keeps an accumulator of the signal, and one of any background, as its state."""

    order: int
    entries: Any
    nan_policy: str
    n_jobs: int | None
    max_memory: float
    verbose: bool
    independent_rows: bool

    _fitted_by = "cumulant_"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, background: Any = None
    ) -> Self:
        """Estimate the cumulant and its variance.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a data frame or a Dask collection. It is read in pieces, and
            never changed. ``CumulantSummary`` also takes a vector, and several Markov
            chains as (n_chains, n_features, n_draws), or as an xarray with the
            dimensions ``chain`` and ``draw``.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred. These are counts: do not normalise them. Only
            ``CumulantSummary(weights="importance")`` takes weights of another kind.
        background : array-like of shape (n_background, n_features), default=None
            A separate recording of an additive background. Its cumulant is
            subtracted, and its variance added. The declarations apply to X as
            recorded; nothing is assumed of the background, which gets the k-statistic.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        with self._all_or_nothing(reset=True):
            self._add(X, sample_weight, background, is_whole=True)
        return self

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, background: Any = None
    ) -> Self:
        """Add rows to those seen so far, with the result of one fit on them all.

        Until enough rows have come, the estimator counts as unfitted. A piece that is
        refused changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next rows, any number of them; or, for ``CumulantSummary``, more chains.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred.
        background : array-like of shape (n_background, n_features), default=None
            The next rows of the background. They add to its earlier rows, so pass each
            only once.

        Returns
        -------
        self : object
            The updated estimator.
        """
        with self._all_or_nothing(reset=False):
            self._add(X, sample_weight, background, is_whole=False)
        return self

    def merge(self, other: Self) -> Self:
        """Pool the rows that two estimators have seen, and change neither.

        Parameters
        ----------
        other : estimator
            One with the same settings and columns. Either may have seen no rows. Its
            rows count as coming after this one's; with ``block_size``, the rows that
            wait in both are joined.

        Returns
        -------
        merged : estimator
            A new estimator, which has seen the rows and backgrounds of both.
        """
        if type(other) is not type(self):
            raise TypeError(
                f"Only another {type(self).__name__} can be merged; got "
                f"{type(other).__name__}."
            )
        pooled: Self = clone(self)
        shards = [shard for shard in (self, other) if hasattr(shard, "_state")]
        if not shards:
            mine = {k: v for k, v in self.get_params().items() if k not in _RESOURCES}
            refuse_changes(mine, other.get_params(), in_merge=True)
            return pooled
        columns = shards[0]._columns()
        if columns != shards[-1]._columns():
            raise ValueError(
                "Only shards with the same columns can be merged, but these have "
                + " and ".join(
                    str(s._columns().names or s.n_features_in_) for s in shards
                )
                + ". Fit both on the same columns, in the same order."
            )
        columns.require_same_keys(shards[-1]._columns(), "the other shard")
        kept = [shard._kept_settings() for shard in shards]
        for settings in (self._settings(columns), other._settings(columns), kept[-1]):
            refuse_changes(kept[0], settings, in_merge=True)
        for name in vars(shards[0]).keys() & RECORDED:
            setattr(pooled, name, getattr(shards[0], name))
        with explained_range(pooled._names):
            pooled._store_merged([shard._state for shard in shards])
        return pooled

    def _settings(self, columns: Columns) -> dict[str, Any]:
        """Return what the parameters ask for, which must not change in a stream."""
        return settings_from(self._spec(columns))

    def _kept_settings(self) -> dict[str, Any]:
        """Return the same for the rows that have been seen."""
        return settings_from(self._state["X"].spec)

    def _store_merged(self, states: list[dict[str, Any]]) -> None:
        threads = Threads(self.n_jobs)
        recordings: Recordings = {}
        for state in states:
            for name, new in state.items():
                old = recordings.get(name)
                recordings[name] = merged(old, new, threads) if old else new
        self._store(recordings)

    def _open(self, X: Any, name: str, sample_weight: Any = None) -> Chunks:
        """Check the shape and types of a recording."""
        return as_chunks(X, name, sample_weight=sample_weight)

    def _add(
        self, X: Any, sample_weight: Any, background: Any, *, is_whole: bool
    ) -> None:
        """Add rows. If they are the whole sample, refuse too few."""
        recordings = self._extended(X, sample_weight, background)
        if is_whole:
            for name, each in recordings.items():
                weighted = name == "X" and sample_weight is not None
                require_enough(each, name, self._names(), weighted=weighted)
        self._store(recordings)

    def _spec(self, columns: Columns) -> Spec:
        """Check the parameters, and resolve them for the columns."""
        raise NotImplementedError

    def _store_results(self, cumulants: Cumulants, variances: Cumulants | None) -> None:
        """Set ``variance_``, and last ``cumulant_``, from those of each order."""
        raise NotImplementedError

    def _extended(self, X: Any, sample_weight: Any, background: Any) -> Recordings:
        """Return the recordings so far, with the new rows."""
        before = getattr(self, "_state", {})
        data = {"X": self._open(X, "X", sample_weight)}
        columns = self._match_columns(data["X"].table, reset=not before)
        limit = check_positive("max_memory", self.max_memory, allow_infinity=True)

        def check(n_bytes: int) -> None:
            check_memory(
                len(data) * n_bytes,
                f"Order {self.order} on {columns.count} columns",
                "Use entries='diagonal' or fewer columns, or raise max_memory. "
                "CumulantEstimator also takes a list of entries, and variance=None; "
                "any block_size should be small.",
                data["X"].shape,
                limit,
            )

        if is_collection(self.entries):
            check(len(self.entries) * BYTES_OF_AN_ENTRY)
        spec = self._spec(columns)
        threads = Threads(self.n_jobs, self.verbose)
        if background is not None:
            data["background"] = self._open(background, "background")
            check_background_columns(data["background"], columns)
        if before:
            refuse_changes(settings_from(before["X"].spec), settings_from(spec))
        n_rows = np.inf
        if not data["X"].is_lazy:
            weights = data["X"].table.weights if spec.block_size else None
            n_rows = data["X"].shape[0] if weights is None else weights.sum(dtype=float)
            n_rows += before["X"].waiting.shape[1] if before else 0
        check(planned_bytes(spec, threads.n_threads, n_rows))
        recordings = before | empty_recordings(spec, data.keys() - before.keys())
        for name, each in recordings.items():
            if spec.block_size and spec.block_size < each.plan.min_block_size:
                raise ValueError(
                    f"block_size={spec.block_size} is too small: the estimator for "
                    f"{name} needs at least {each.plan.min_block_size} rows."
                )
        return extended(recordings, data, threads)

    def _store(self, recordings: Recordings) -> None:
        """Keep the recordings and, if they have enough rows, their result."""
        signal = recordings["X"]
        self._forget(keep=RECORDED)
        self._state = recordings
        seen = as_counts(signal.n_seen)
        self.n_samples_seen_ = seen[0].item() if seen.min() == seen.max() else seen
        if all(each.has_enough for each in recordings.values()):
            self.mean_ = signal.mean.copy()
            self._store_estimates(recordings)

    def _store_estimates(self, recordings: Recordings) -> bool:
        """Store the results and check them. Tell whether the runs got a warning."""
        spec = recordings["X"].spec
        cumulants = arranged(spec, signal_cumulants(recordings))
        variances = signal_variances(recordings) if spec.variance else None
        self._store_results(cumulants, arranged(spec, variances) if variances else None)
        return check_cumulants(recordings, self._names(), variances)


def as_counts(seen: Array) -> Array:
    """Return numbers of observations as integers, if they are."""
    is_whole = not (seen % 1).any() and seen.max() < 2**63
    return seen.astype(np.int64) if is_whole else seen
