"""What the transformers of plain cumulants share: their parameters and checks."""

from typing import Any

from .._data.chunks import Chunks
from .._diagnostics.cells import Reported
from .._diagnostics.declarations import check_means
from .._engine.formulas.plan import cached_plan
from .._engine.results import Results
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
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
from .base import FeatureTransformer
from .columns import count_features
from .extract import Extractor


class WindowTransformer(FeatureTransformer):
    """Resolves the features in ``fit``, and learns nothing from the values."""

    orders: Any
    entries: Any
    zero_mean: Any
    standardize: bool
    min_periods: int | None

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
                reads_order=True,
            )
            found = Results({"X": Sample.empty(means).update(source, threads)})
            check_means([Reported(found)], source.table.labels, n_rows=n_rows)

    def _check_output(self, source: Chunks, n_rows: float, remedy: str = "") -> None:
        """Refuse an output of so many windows if it cannot fit in memory."""
        spec = self._state["spec"]
        remedy = (
            f"Use entries='diagonal' or a list of entries, or fewer channels.{remedy}"
        )
        n_spare = 4 * max(spec.orders) + 12
        self._check_features(count_features(spec), n_rows, source, remedy, n_spare)

    def _require_rows(
        self,
        n_rows: int,
        what: str,
        remedy: str = "Use longer blocks, or lower orders.",
    ) -> None:
        needed = self._extractor().plan.min_block_size
        require_rows(n_rows, needed, what, remedy)
