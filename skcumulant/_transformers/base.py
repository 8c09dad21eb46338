"""What the two transformers share: their parameters, checks and names."""

from collections.abc import Callable
from math import isnan
from typing import Any

from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base import Estimator
from .._evaluation.features import Features
from .._evaluation.job import Job
from .._evaluation.stream import Stream
from .._input.parameters import Columns, check_choice, check_flag, check_orders
from .._input.source import Source, as_source
from .._input.table import Table, require_real
from .._memory import check_memory
from .._sanity import warn_of_nonzero_means
from .._threads import Threads
from .windows import Windows


class FeatureTransformer(TransformerMixin, Estimator):
    """Resolves the features in ``fit``, and learns nothing from the values."""

    orders: Any
    entries: Any
    zero_mean: Any
    standardize: bool
    nan_policy: str
    n_jobs: int | None

    _fitted_by = "_state"
    _state: dict[str, Any]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "propagate"
        return tags

    def _resolve(self, channels: Columns, *, is_complex: bool) -> dict[str, Any]:
        """Check the shared parameters, and return them as a state."""
        orders = check_orders(self.orders)
        entries = channels.entries(self.entries, orders)
        if not isinstance(entries, str):
            orders = tuple(sorted(set(map(len, entries))))
        policy = check_choice("nan_policy", self.nan_policy, ("raise", "propagate"))
        return {
            "features": {
                "n_columns": channels.count,
                "orders": orders,
                "entries": entries,
                "zero_mean": channels.zero_mean(self.zero_mean),
                "standardize": check_flag("standardize", self.standardize),
                "is_complex": is_complex,
            },
            "allow_nan": policy == "propagate",
        }

    def _windows(self) -> Windows:
        return Windows(Features(**self._state["features"]), self._state["allow_nan"])

    def _check_data(
        self, source: Source, as_channels: Callable[[Table], Table] | None = None
    ) -> None:
        """Check the values of the data that is fitted, and its declared means."""
        threads, windows = Threads(self.n_jobs), self._windows()
        features = windows.features
        if source.shape[0] == 0:
            raise ValueError("X has 0 sample(s). Give at least one row.")
        # Lazy data is checked as it is transformed.
        windows.check(source.table, threads)
        if features.zero_mean and not source.is_lazy:
            job = Job(
                n_columns=features.n_columns,
                conjugate=(False,),
                entries="diagonal",
                is_complex=features.is_complex,
                zero_mean=features.zero_mean,
                nan_policy="omit",
            )
            channels = source.through(as_channels) if as_channels else source
            stream = channels.added_to(Stream.empty(job), threads)
            warn_of_nonzero_means(stream, stream.result(), channels.table.labels)

    def _source_to_transform(self, X: Any, *, allow_epochs: bool = False) -> Source:
        check_is_fitted(self)
        source = as_source(X, allow_epochs=allow_epochs)
        self._match_columns(source.table, reset=False)
        if not self._state["features"]["is_complex"]:
            require_real(
                source.table, "EpochCumulantTransformer, fitted to complex epochs"
            )
        return source

    def _check_output(
        self, source: Source, n_rows: float, remedy: str = "", window_copies: int = 4
    ) -> None:
        """Refuse an output of so many windows if it cannot fit in memory."""
        features = self._windows().features
        n_held = 1 if source.is_lazy or isnan(n_rows) else int(n_rows)
        check_memory(
            features.planned_bytes(n_held + window_copies),
            f"{features.count:,} features for each of {n_held:,} window(s)",
            f"Use entries='diagonal' or a list of entries, or fewer channels.{remedy}",
            source.shape,
        )

    def _require_rows(self, n_rows: int, what: str) -> None:
        if n_rows < (needed := self._windows().features.min_rows):
            raise ValueError(
                f"{what} has {n_rows} sample(s), but these features need at least "
                f"{needed} rows. Use longer blocks, or lower orders."
            )
