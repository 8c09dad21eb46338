"""What the estimators of plain samples share: their input, and their state."""

from math import floor, log
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._data.containers import is_dask, unwrapped
from .._data.entry import LocalChunks, as_chunks, check_background_columns
from .._data.groups import GroupKeys, split, without_rows
from .._data.labelled import samples_first
from .._data.mne_objects import is_mne
from .._data.panels import by_subject, find_subjects
from .._data.recordings import Reader
from .._diagnostics.cumulants import require_enough
from .._engine.formulas.plan import BYTES_OF_AN_ENTRY
from .._engine.grouping import (
    GroupedRows,
    Grouping,
    LazyGroupedRows,
    NewRows,
    UngroupedRows,
)
from .._engine.ranges import explained_range
from .._engine.spec import Spec
from .._engine.state import CumulantState, stream_settings
from .._util.arrays import Array
from .._util.memory import Need
from .._util.parameters import Channels, Columns, is_collection, refuse_changes
from .._util.threads import Threads
from .base import RECORDED
from .streaming import StreamingEstimator

# A stream is evaluated, and so checked, unasked whenever it passes a power of this.
_GROWTH = 1.25


class SampleEstimator(StreamingEstimator):
    """Keeps a sample of the signal, and one of any background, for each group."""

    order: int
    entries: Any
    nan_policy: str
    independent_rows: bool
    weights: str

    _state: CumulantState
    _fitted_by = "cumulant_"
    #: The names of any fitted attributes that are computed when one is first read.
    _waiting: set[str]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in vars(self).get("_waiting", ()):
                self._catch_up()
            return self.__getattribute__(name)

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return super().__getstate__()

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, background: Any = None
    ) -> Self:
        """Estimate the cumulant and its variance.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a data frame, a Dask collection, or one of MNE's objects, of which
            the good samples of the good data channels count. It is read in pieces, and
            never changed. ``CumulantSummary`` also takes a vector, and several Markov
            chains as (n_chains, n_features, n_draws), as a list of them whose lengths
            may differ, or as an xarray with the dimensions ``chain`` and ``draw``.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred, or its importance, as ``weights`` says.
        background : array-like of shape (n_background, n_features), default=None
            A separate recording of an additive background. Its cumulant is
            subtracted, and its variance added. The declarations apply to X as
            recorded; nothing is assumed of the background, which gets the k-statistic.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, sample_weight=sample_weight, background=background)

    def partial_fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, background: Any = None
    ) -> Self:
        """Add rows to those seen so far, with the result of one fit on them all.

        Until enough rows have come, the estimator counts as unfitted. A piece that is
        refused changes nothing. After a small piece, the results and their warnings
        wait until one of them is read.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The next rows, any number of them; or, for ``CumulantSummary``, more chains.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred, or its importance.
        background : array-like of shape (n_background, n_features), default=None
            The next rows of the background. They add to its earlier rows, so pass each
            only once.

        Returns
        -------
        self : object
            The updated estimator.
        """
        return self._partial_fit(X, sample_weight=sample_weight, background=background)

    def _spec(self, columns: Columns) -> Spec:
        """Check the parameters, and resolve them for the columns."""
        raise NotImplementedError

    def _keys(self) -> GroupKeys:
        """Return the columns of labels, if the rows come in groups."""
        return ()

    def _read(self, X: Any, name: str, **weights: Any) -> Chunks:
        """Check the shape and types of a recording."""
        if is_mne(X):
            return Reader(name, channels=self._fitted_names())(X, **weights).rows()
        return as_chunks(X, name, **weights)

    def _validate(self, X: Any, **more: Any) -> NewRows:
        is_first = not hasattr(self, "_state")
        sample_weight = more["sample_weight"]
        keys = self._keys()
        if not is_first:
            refuse_changes(
                {"group_by": self._state.settings["group_by"]}, {"group_by": keys}
            )
        if keys:
            return self._validate_groups(X, keys, **more)
        omits = isinstance(self.nan_policy, str) and self.nan_policy == "omit"
        data = {
            "X": self._read_rows(
                X, "X", sample_weight=sample_weight, omits_weights=omits
            )
        }
        columns = self._match_columns(data["X"].table, reset=is_first)
        if more["background"] is not None:
            data["background"] = self._read_rows(more["background"], "background")
            check_background_columns(data["background"], columns)
        return UngroupedRows(data, sample_weight is not None)

    def _read_rows(self, X: Any, name: str, **weights: Any) -> Chunks:
        """Read a recording. In a panel, each subject's rows are brought together."""
        chunks = self._read(X, name, **weights)
        if self.independent_rows is True or getattr(self, "block_size", None):
            return chunks
        subjects = find_subjects(X, chunks.table)
        if subjects is None:
            return chunks
        return LocalChunks(by_subject(chunks.table, subjects)[0])

    def _validate_groups(
        self, X: Any, keys: GroupKeys, sample_weight: Any, background: Any
    ) -> NewRows:
        if background is not None:
            raise ValueError("group_by takes no background. Fit each group on its own.")
        X = samples_first(X)
        is_lazy = is_dask(unwrapped(X))
        if is_lazy and sample_weight is not None:
            raise ValueError(
                "With group_by, a Dask collection takes no sample_weight. Pass "
                "X.compute(), or give its partitions to partial_fit."
            )
        # Only the header of a Dask collection is needed here, not its labels.
        parts = split(without_rows(X) if is_lazy else X, keys)
        columns = self._match_header(
            len(parts.is_channel),
            parts.header,
            parts.coordinates,
            reset=not hasattr(self, "_state"),
        )
        grouping = Grouping.by(keys, parts.is_channel)
        if is_lazy:
            return LazyGroupedRows(unwrapped(X), grouping, parts.keys)
        spec = self._channel_spec(columns, grouping)
        return GroupedRows.from_split(parts, keys, spec, sample_weight)

    def _channel_spec(self, columns: Columns, grouping: Grouping | None) -> Spec:
        if is_collection(self.entries):
            what = f"A list of {len(self.entries):,} entries"
            n_bytes = len(self.entries) * BYTES_OF_AN_ENTRY
            self._check_memory(Need(n_bytes, what, "List fewer, or use 'diagonal'."))
        if grouping:
            columns = Channels(columns, grouping.is_channel.tolist())
        return self._spec(columns)

    def _empty(self, piece: NewRows) -> CumulantState:
        grouping = None
        if not isinstance(piece, UngroupedRows):
            grouping = Grouping.by(piece.grouping.keys, piece.grouping.is_channel)
        return CumulantState(
            self._channel_spec(self._columns(), grouping), [], grouping
        )

    def _asked(self, columns: Columns, state: CumulantState) -> dict[str, Any]:
        return stream_settings(
            self._channel_spec(columns, state.grouping), self._keys()
        )

    def _require_enough(self, state: CumulantState, piece: Any) -> None:
        if not state.grouping:
            for name, sample in state.samples.items():
                weighted = name == "X" and piece.is_weighted
                require_enough(sample, name, self._names(), weighted=weighted)
        elif not state.stacks:
            raise ValueError("X has 0 sample(s) with a label. Give at least one row.")

    def _keep(self, state: Any, threads: Threads) -> None:
        """Let the results wait after a small piece, since they cost more than it."""
        if state.grouping:
            # A lazy piece shows only now how many groups it had.
            self._check_memory(state.need(None, threads.n_threads))
        fitted = {name for name in vars(self) if name.endswith("_")}
        results = vars(self).get("_waiting") or fitted.difference(RECORDED)
        if self._fitted_by in results and _can_wait(self._state, state):
            self._forget(keep=RECORDED)
            self._state, self._waiting = state, results
        else:
            super()._keep(state, threads)

    def _catch_up(self) -> None:
        """Compute and check any results that wait."""
        if "_waiting" in vars(self):
            # Another thread that reads meanwhile must find no half-made result.
            whole = object.__new__(type(self))
            whole.__dict__.update(vars(self))
            whole.__dict__.pop("_waiting", None)
            with explained_range(self._names):
                whole._store_results(Threads(self.n_jobs))
            self.__dict__.update(vars(whole))
            self.__dict__.pop("_waiting", None)


def _can_wait(before: CumulantState, after: CumulantState) -> bool:
    first, second = (floor(log(1 + each.n_seen, _GROWTH)) for each in (before, after))
    return first == second and after.is_in_range


def as_counts(seen: Array) -> Any:
    """Return the observations (..., 1 or columns), without that axis if all agree.

    They are integers if they can be.
    """
    if seen.shape == (1,):
        # The usual case, for which NumPy's calls would slow a small fit.
        count = float(seen.item())
        return int(count) if count.is_integer() and count < 2**63 else count
    is_whole = not (seen % 1).any() and seen.max() < 2**63
    seen = seen.astype(np.int64) if is_whole else seen
    if not (seen == seen[..., :1]).all():
        return seen
    return seen[0].item() if seen.ndim == 1 else seen[:, 0]
