"""The methods that the real and the complex cumulant estimator share."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base import RECORDED, Estimator
from ._evaluation.job import VARIANCES, Job
from ._evaluation.stream import Stream
from ._input.parameters import (
    MAX_ORDER,
    Columns,
    check_choice,
    check_integer,
    check_positive,
)
from ._input.source import Source, as_source
from ._memory import check_memory
from ._moments.packed import Array
from ._sanity import explained_range, require_rows, warn_of_doubts
from ._streams import as_background, refuse_changes, settings_of
from ._threads import Threads
from .algebra._derivation import METHODS

if TYPE_CHECKING:
    import pandas as pd


class CumulantBase(Estimator):
    """Validates, runs a job, and stores its result."""

    order: int
    zero_mean: Any
    uncorrelated: Any
    entries: Any
    method: str
    variance: str | None
    block_size: int | None
    nan_policy: str
    n_jobs: int | None
    max_memory: float
    verbose: bool

    _fitted_by = "cumulant_"
    _state: dict[str, Any]
    #: Set by ``named_estimator``: the variables that the columns stand for.
    _variables: tuple[str, ...] = ()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def __sklearn_clone__(self) -> Self:
        new: Self = super().__sklearn_clone__()
        if self._variables:
            new._variables = self._variables
        return new

    def fit(
        self, X: Any, y: Any = None, sample_weight: Any = None, background: Any = None
    ) -> Self:
        """Estimate the cumulant and its variance.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, a data frame or a Dask collection. It is read in pieces, and
            never changed.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred. These are counts: do not normalise them.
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
            streams = self._extended(X, sample_weight, background)
            for name, stream in streams.items():
                weighted = name == "X" and sample_weight is not None
                require_rows(stream, name, self._columns().names, weighted=weighted)
            self._store(streams)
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
            The next rows, any number of them.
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
            self._store(self._extended(X, sample_weight, background))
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
        merged: Self = clone(self)
        shards = [shard for shard in (self, other) if hasattr(shard, "_state")]
        if not shards:
            refuse_changes(settings_of(self), settings_of(other), in_merge=True)
            return merged
        columns = shards[0]._columns()
        if vars(columns) != vars(shards[-1]._columns()):
            raise ValueError(
                "Only shards with the same columns can be merged, but these have "
                + " and ".join(
                    str(s._columns().names or s.n_features_in_) for s in shards
                )
                + ". Fit both on the same columns, in the same order."
            )
        settings = shards[0]._state["job"]
        for shard in (self, other):
            refuse_changes(settings, shard._job(columns).settings(), in_merge=True)
        refuse_changes(settings, shards[-1]._state["job"], in_merge=True)
        merged.__dict__.update(
            {k: v for k, v in vars(shards[0]).items() if k in RECORDED}
        )
        threads = Threads(self.n_jobs)
        streams: dict[str, Stream] = {}
        with explained_range(merged._names):
            for shard in shards:
                for name, new in shard._streams().items():
                    old = streams.get(name)
                    streams[name] = old.merged(new, threads) if old else new
            merged._store(streams)
        return merged

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the mean squared difference from the k-statistic of X.

        On held-out data, its expectation is minus the estimator's mean squared error,
        less a constant. If a background was subtracted in the fit, it is subtracted
        from the k-statistic too.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Held-out rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred.

        Returns
        -------
        score : float
            The mean runs over the elements of ``cumulant_``. Higher is better.
        """
        check_is_fitted(self)
        source = as_source(X)
        names = self._match_columns(source.table, reset=False).names
        streams = self._streams()
        job = replace(streams["X"].job.undeclared(), variance=None, block_size=None)
        with explained_range(self._names):
            stream = source.added_to(
                Stream.empty(job), Threads(self.n_jobs), sample_weight
            )
            require_rows(stream, "X", names, weighted=sample_weight is not None)
            held_out = stream.result().cumulant
            if "background" in streams:
                held_out = held_out - streams["background"].result().cumulant
        errors = self.cumulant_ - job.selection.arrange(held_out)
        return -float(np.mean(np.abs(errors) ** 2))

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each distinct entry.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_entries, 4)
            The index has a level for each slot, which holds column names. The columns
            are ``cumulant``, ``variance``, ``standard_error`` and ``z_score``. The last
            two are NaN without a variance, or where it is negative. The z-score of a
            complex cumulant is its modulus over the standard error.
        """
        import pandas as pd

        check_is_fitted(self)
        selection = Job(**self._state["job"]).selection
        if selection.entries == "all":
            columns = selection.sorted_columns()
            at = tuple(columns)
        else:
            columns = selection.columns()
            at = (np.arange(selection.count),)
        cumulant = self.cumulant_[at]
        variance = np.nan if self.variance_ is None else self.variance_[at]
        with np.errstate(all="ignore"):
            error = np.sqrt(variance)
            z_score = (
                np.abs(cumulant) if np.iscomplexobj(cumulant) else cumulant
            ) / error
        levels = [
            f"slot_{s + 1}{'*' * star}" for s, star in enumerate(selection.conjugate)
        ]
        return pd.DataFrame(
            {
                "cumulant": cumulant,
                "variance": variance,
                "standard_error": error,
                "z_score": z_score,
            },
            index=pd.MultiIndex.from_arrays(
                list(self._input_names()[columns]), names=levels
            ),
        )

    def _complex_settings(self, order: int) -> dict[str, Any]:
        """Return the fields of the job that tell real from complex."""
        return {"conjugate": (False,) * order}

    def _job(self, columns: Columns) -> Job:
        """Check the parameters, and resolve them for the columns."""
        if self._variables and columns.count != len(self._variables):
            raise ValueError(
                f"This estimator expects {len(self._variables)} column(s), "
                f"({', '.join(self._variables)}) in that order, but X has "
                f"{columns.count}."
            )
        order = check_integer("order", self.order, 1, MAX_ORDER)
        size = self.block_size
        return Job(
            n_columns=columns.count,
            entries=columns.entries(self.entries, [order]),
            zero_mean=columns.zero_mean(self.zero_mean),
            uncorrelated=columns.uncorrelated(self.uncorrelated),
            method=check_choice("method", self.method, METHODS),
            variance=check_choice("variance", self.variance, VARIANCES),
            block_size=None if size is None else check_integer("block_size", size, 1),
            nan_policy=check_choice(
                "nan_policy", self.nan_policy, ("raise", "omit", "propagate")
            ),
            **self._complex_settings(order),
        )

    def _check_cost(
        self, job: Job, source: Source, n_streams: int, threads: Threads
    ) -> None:
        check_memory(
            n_streams * job.planned_bytes(threads.n_threads),
            f"Order {self.order} on {job.n_columns} columns",
            "Use entries='diagonal' or a list of entries, fewer columns, "
            "variance='gaussian' or None, or raise max_memory.",
            source.shape,
            check_positive("max_memory", self.max_memory, allow_infinity=True),
        )

    def _streams(self) -> dict[str, Stream]:
        job = Job(**self._state["job"])
        return {
            name: Stream.from_plain(job if name == "X" else job.undeclared(), plain)
            for name, plain in self._state["streams"].items()
        }

    def _extended(
        self, X: Any, sample_weight: Any, background: Any
    ) -> dict[str, Stream]:
        """Return the streams of the signal and any background, with the new rows."""
        is_first = not hasattr(self, "_state")
        sources = {"X": as_source(X)}
        columns = self._match_columns(sources["X"].table, reset=is_first)
        job, threads = self._job(columns), Threads(self.n_jobs, self.verbose)
        if background is not None:
            sources["background"] = as_background(background, columns)
        if not is_first:
            refuse_changes(self._state["job"], job.settings())
        self._check_cost(job, sources["X"], len(sources), threads)
        streams = {} if is_first else self._streams()
        for name in sources.keys() - streams.keys():
            stream = streams[name] = Stream.empty(
                job if name == "X" else job.undeclared()
            )
            if job.block_size and job.block_size < stream.job.min_block_size:
                raise ValueError(
                    f"block_size={job.block_size} is too small: the estimator for "
                    f"{name} needs at least {stream.job.min_block_size} rows."
                )
        for name, source in sources.items():
            weights = sample_weight if name == "X" else None
            streams[name] = source.added_to(streams[name], threads, weights)
        return dict(sorted(streams.items()))

    def _store(self, streams: dict[str, Stream]) -> None:
        """Keep the streams and, if they have enough rows, their result."""
        signal = streams["X"]
        self._forget(keep=RECORDED)
        self._state = {
            "job": signal.job.settings(),
            "streams": {name: stream.to_plain() for name, stream in streams.items()},
        }
        seen = signal.n_seen
        seen = seen if (seen % 1).any() else seen.astype(np.int64)
        self.n_samples_seen_ = seen[0].item() if seen.min() == seen.max() else seen
        if any(
            stream.n_seen.min() < stream.job.min_rows for stream in streams.values()
        ):
            return
        result = signal.result()
        warn_of_doubts(signal, result, self._columns().names)
        cumulant, variance = result.cumulant, result.variance
        if "background" in streams:
            noise = streams["background"].result()
            cumulant = cumulant - noise.cumulant
            variance = None if variance is None else variance + noise.variance
        arrange = signal.job.selection.arrange
        self.mean_: Array = result.mean
        self.variance_: Array | None = None if variance is None else arrange(variance)
        self.cumulant_: Array = arrange(cumulant)
