"""The life of a stream: in one fit, in pieces, or in shards that are merged."""

from math import inf
from typing import Any, Protocol, Self

from sklearn.base import clone

from .._engine.ranges import explained_range
from .._util.memory import Need, check_memory
from .._util.parameters import Columns, check_positive, refuse_changes
from .._util.threads import Threads
from .base import RECORDED, Estimator

# These say how a result is computed, and not which, so they may change at any time.
_RESOURCES = ("n_jobs", "max_memory", "verbose")


class State(Protocol):
    """All that is kept of the rows so far. No method changes it.

    A *piece* is whatever the estimator's ``_validate`` makes of some more data.
    """

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result, under the names of the parameters."""

    def need(self, piece: Any, n_threads: int) -> Need:
        """Estimate the memory that it takes to add a piece, or with None to merge."""

    def update(self, piece: Any, threads: Threads) -> Self:
        """Return the state after a piece, or refuse its values."""

    def merge(self, other: Self, threads: Threads) -> Self:
        """Return the state of two shards, each of which was started on its own."""


class StreamingEstimator(Estimator):
    """Checks the settings and the memory, adds to a state, and stores its results.

    A subclass says how data is validated, what the state of no rows is, and which
    results follow from a state.
    """

    n_jobs: int | None
    max_memory: float | None
    verbose: bool

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit to all of the data at once.

        Parameters
        ----------
        X : array-like
            One signal, (n_times,) or (n_times, n_channels), or several recordings:
            (n_epochs, n_channels, n_times), or a list whose lengths may differ. Nothing
            reaches across the edge of a recording.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add to the data seen so far, with the result of one fit on all of it.

        Until enough has come, the estimator counts as unfitted. A piece that is refused
        changes nothing.

        Parameters
        ----------
        X : array-like
            The next samples of the signal, any number of them, or more recordings.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The updated estimator.
        """
        return self._partial_fit(X)

    def merge(self, other: Self) -> Self:
        """Pool the data that two estimators have seen, and change neither.

        Parameters
        ----------
        other : estimator
            One with the same settings and columns. Either may have seen no rows. Its
            rows count as coming after this one's, as a recording of their own: no
            segment or lag reaches from one into the other. What waits for a block in
            both is joined.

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
        columns = _shared_columns(shards[0]._columns(), shards[-1]._columns())
        state: State = shards[0]._state
        # Each one's parameters are resolved for the columns of the first.
        resolved = (pooled, clone(other))
        for each in resolved:
            for name in vars(shards[0]).keys() & RECORDED:
                setattr(each, name, getattr(shards[0], name))
        pooled._match_acquisitions(shards[-1]._fitted_acquisitions(), reset=False)
        asked = [each._asked(columns, state) for each in resolved]
        for settings in (*asked, shards[-1]._state.settings):
            refuse_changes(state.settings, settings, in_merge=True)
        threads = Threads(self.n_jobs, self.verbose)
        with explained_range(pooled._names):
            if shards[1:]:
                pooled._check_memory(state.need(None, threads.n_threads))
                state = state.merge(other._state, threads)
            pooled._keep(state, threads)
        return pooled

    def _fit(self, X: Any, **more: Any) -> Self:
        with self._all_or_nothing(reset=True):
            threads = Threads(self.n_jobs, self.verbose)
            piece = self._validate(X, **more)
            state = self._empty(piece)
            self._check_memory(state.need(piece, threads.n_threads))
            state = state.update(piece, threads)
            self._require_enough(state, piece)
            self._keep(state, threads)
        return self

    def _partial_fit(self, X: Any, **more: Any) -> Self:
        with self._all_or_nothing(reset=False):
            threads = Threads(self.n_jobs, self.verbose)
            piece = self._validate(self._aligned(X), **more)
            if hasattr(self, "_state"):
                state = self._state
                refuse_changes(state.settings, self._asked(self._columns(), state))
            else:
                state = self._empty(piece)
            self._check_memory(state.need(piece, threads.n_threads))
            self._keep(state.update(piece, threads), threads)
        return self

    def _keep(self, state: State, threads: Threads) -> None:
        self._forget(keep=RECORDED)
        self._state = state
        self._store_results(threads)

    def _check_memory(self, need: Need) -> None:
        limit = self.max_memory
        if limit is not None:
            limit = check_positive("max_memory", limit, allow_infinity=True)
        remedy = need.remedy
        if limit is not None and limit * 2**20 < need.n_bytes < inf:
            remedy += " Or raise max_memory."
        check_memory(need.n_bytes, need.what, remedy, need.shape, limit)

    def _validate(self, X: Any, **more: Any) -> Any:
        """Return a piece. Its columns are checked, or recorded if it is the first."""
        raise NotImplementedError

    def _empty(self, piece: Any) -> State:
        """Check the parameters, and return the state of no rows like a piece's."""
        raise NotImplementedError

    def _asked(self, columns: Columns, state: Any) -> dict[str, Any]:
        """Return the settings that the parameters now give a state like this one."""
        raise NotImplementedError

    def _require_enough(self, state: Any, piece: Any) -> None:
        """Refuse the state of a whole fit, if its only piece was too short."""
        raise NotImplementedError

    def _store_results(self, threads: Threads) -> None:
        """Set the fitted attributes, as far as the state has rows for them."""
        raise NotImplementedError


def _shared_columns(first: Columns, second: Columns) -> Columns:
    if first != second:
        found = " and ".join(str(each.names or each.count) for each in (first, second))
        raise ValueError(
            f"Only shards with the same columns can be merged, but these have {found}. "
            "Fit both on the same columns, in the same order."
        )
    first.require_same_keys(second, "the other shard")
    return first
