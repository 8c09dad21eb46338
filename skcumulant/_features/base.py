"""What the transformers share: their parameters, checks and names."""

from math import isnan
from typing import Any

from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._diagnostics.declarations import check_means
from .._engine.adding import accumulate
from .._engine.plan import cached_plan
from .._engine.spec import Spec
from .._estimators.base import Estimator
from .._estimators.output import Transformer
from .._util.memory import check_memory
from .._util.parameters import (
    NAN_POLICIES,
    Columns,
    check_choice,
    check_flag,
    check_integer,
    check_orders,
    require_rows,
)
from .._util.threads import Threads
from .columns import count_features
from .extract import Extractor


class FeatureTransformer(Transformer, Estimator):
    """Resolves the features in ``fit``, and learns nothing from the values."""

    orders: Any
    entries: Any
    zero_mean: Any
    standardize: bool
    nan_policy: str
    min_periods: int | None
    n_jobs: int | None

    _fitted_by = "_state"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def _fit_transform(
        self, own_class: type, X: Any, y: Any, fit_params: dict[str, Any]
    ) -> Any:
        """Do as ``fit`` and ``transform`` do, but open and check X only once.

        A subclass that has either of its own gets them called instead.
        """
        is_overridden = any(
            getattr(type(self), name) is not getattr(own_class, name)
            for name in ("fit", "transform")
        )
        if is_overridden or fit_params:
            arguments = (X,) if y is None else (X, y)
            return self.fit(*arguments, **fit_params).transform(X)
        with self._all_or_nothing(reset=True):
            return self._transform(self._fit(X))

    def _fit(self, X: Any) -> Any:
        """Do all that a fit does but for reading the values, and return X as opened."""
        raise NotImplementedError

    def _transform(self, opened: Any) -> Any:
        """Return the features of an opened X."""
        raise NotImplementedError

    def _resolve(
        self, channels: Columns, *, is_complex: bool, size: int | None = None
    ) -> dict[str, Any]:
        """Check the shared parameters, and return them as a state."""
        orders = check_orders(self.orders)
        least = self.min_periods
        entries = channels.entries(self.entries, orders)
        if not isinstance(entries, str):
            orders = tuple(sorted(set(map(len, entries))))
        policy = check_choice("nan_policy", self.nan_policy, NAN_POLICIES)
        is_standard = check_flag("standardize", self.standardize) and max(orders) > 2
        spec = Spec(
            channels.count,
            orders,
            entries,
            is_complex,
            zero_mean=channels.zero_mean(self.zero_mean),
            nan_policy=policy,
            n_marginals=2 if is_standard else 0,
            as_features=True,
        )
        least = None if least is None else check_integer("min_periods", least, 1, size)
        return {"spec": spec, "min_periods": least}

    def _extractor(self) -> Extractor:
        return Extractor(cached_plan(self._state["spec"]), self._state["min_periods"])

    def _check_means(self, source: Chunks, n_rows: int) -> None:
        """Check that the data that is fitted has rows, and its declared means."""
        threads = Threads(self.n_jobs)
        spec = self._state["spec"]
        if source.shape[0] == 0:
            raise ValueError("X has 0 sample(s). Give at least one row.")
        if spec.zero_mean and not source.is_lazy:
            means = Spec(
                spec.n_columns,
                (1,),
                "diagonal",
                spec.is_complex,
                zero_mean=spec.zero_mean,
                nan_policy="omit",
            )
            found = accumulate(means, source, threads)
            check_means(found, source.table.labels, n_rows=n_rows)

    def _check_values(self, source: Chunks) -> None:
        # Lazy data is checked as it is transformed.
        self._extractor().checked(source.table, Threads(self.n_jobs))

    def _check_output(self, source: Chunks, n_rows: float, remedy: str = "") -> None:
        """Refuse an output of so many windows if it cannot fit in memory."""
        spec = self._state["spec"]
        count = count_features(spec)
        n_held = 1 if source.is_lazy or isnan(n_rows) else int(n_rows)
        check_memory(
            8 * count * (4 * max(spec.orders) + 12 + n_held),
            f"{count:,} features for each of {n_held:,} window(s)",
            f"Use entries='diagonal' or a list of entries, or fewer channels.{remedy}",
            source.shape,
        )

    def _require_rows(
        self,
        n_rows: int,
        what: str,
        remedy: str = "Use longer blocks, or lower orders.",
    ) -> None:
        needed = self._extractor().plan.min_block_size
        require_rows(n_rows, needed, what, remedy)
