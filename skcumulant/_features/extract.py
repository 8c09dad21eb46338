"""The one path from windows to features: gather their moments, and evaluate."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.table import Table
from .._engine.formulas.plan import Plan, cached_plan
from .._engine.ranges import explained_range
from .._moments.layout import Scratch
from .._util.arrays import Array
from .._util.threads import Threads
from .columns import count_features, count_unscaled, write_features
from .windows.batches import Source, Task, WindowMoments, Windows


@dataclass(frozen=True)
class Extractor:
    """Computes features on a machine's own rows."""

    plan: Plan
    min_periods: int | None = None

    @property
    def rows_needed(self) -> int:
        """The fewest rows of a window that has all its features."""
        return max(self.plan.min_block_size, self.min_periods or 0)

    def checked(self, table: Table, threads: Threads) -> Source:
        """Refuse values that no feature can be computed from."""
        has_nan = table.check_policy(self.plan.spec.nan_policy, threads)
        return self.source(table, has_nan=has_nan)

    def source(self, table: Table, *, has_nan: bool) -> Source:
        """Choose the sums for a table: with gaps, each entry needs its own."""
        spec = self.plan.spec
        omit = has_nan and spec.nan_policy == "omit"
        if omit and spec.entries != "diagonal":
            return Source(table, cached_plan(replace(spec, by_entry=True)), omit)
        return Source(table, self.plan, omit)

    def features(self, windows: Windows, source: Source, threads: Threads) -> Array:
        """Return (features, windows)."""
        out = np.empty((count_features(source.plan.spec), windows.count))
        is_tiny = np.zeros(windows.count, bool)

        def run(task: Task) -> None:
            with Scratch() as scratch:
                for batch in task(scratch):
                    is_tiny[batch.windows] = self._write(source.plan, batch, out)
                    threads.advance(0)

        with explained_range(lambda: source.table.labels):
            threads.map(run, windows.tasks(source))
            windows.settle(source.plan, out)
            blank = windows.blank()
            out[:, blank] = np.nan
            is_tiny[blank] = False

            # Windows whose powers underflow are standardised anew, on another scale.
            tiny = np.flatnonzero(is_tiny)
            if len(tiny) and (rescaled := windows.rescaled(tiny, source)):
                first = count_unscaled(source.plan)
                out[first:, tiny] = self.features(rescaled, source, threads)[first:]
        return out

    def _write(self, plan: Plan, batch: WindowMoments, out: Array) -> Array:
        """Write a batch's features, and return which of its windows are tiny."""
        moments = batch.moments
        if least := self.min_periods:
            moments = [
                each._replace(counts=np.where(each.counts >= least, each.counts, 0))
                for each in moments
            ]
        target = out[:, batch.windows]
        is_tiny = write_features(plan, moments, target)
        if not isinstance(batch.windows, slice):
            out[:, batch.windows] = target
        return is_tiny
