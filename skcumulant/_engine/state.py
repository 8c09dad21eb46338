"""The state of the estimators of plain samples: that of X, and of any background."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._util.arrays import Array
from .._util.memory import Need
from .._util.threads import Threads
from .formulas.plan import planned_bytes
from .samples.background import spec_for
from .samples.blocks import BlockedSample
from .samples.monitored import MonitoredSample
from .samples.projection import projected
from .samples.sample import Sample
from .spec import Spec


class Rows(NamedTuple):
    """More rows of X and of any background, by those names."""

    data: dict[str, Chunks]
    is_weighted: bool


def stream_settings(spec: Spec, group_by: Any = ()) -> dict[str, Any]:
    """Return what must not change in a stream, under the names of the parameters."""
    fields = dict(vars(spec))
    return {"group_by": group_by, "order": fields.pop("orders"), **fields}


def sample_need(spec: Spec, n_threads: int, n_rows: float = np.inf) -> Need:
    """Estimate the memory that it takes to add rows to one sample."""
    remedy = (
        "Use entries='diagonal' or fewer columns. CumulantEstimator also takes a "
        "list of entries, and variance=None; any block_size should be small."
    )
    what = f"Order {max(spec.orders)} on {spec.n_columns} columns"
    return Need(planned_bytes(spec, n_threads, n_rows), what, remedy)


@dataclass(frozen=True, eq=False)
class CumulantState:
    """A sample for each of the inputs that has come so far."""

    spec: Spec
    #: Under the names "X" and "background".
    inputs: dict[str, MonitoredSample]

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return stream_settings(self.spec)

    @property
    def samples(self) -> dict[str, Sample | BlockedSample]:
        """The samples, without the sums for their checks."""
        return {name: each.sample for name, each in self.inputs.items()}

    @property
    def all_samples(self) -> list[Sample]:
        """The samples that have runs: that of X, and that of any background."""
        return [each for each in self.samples.values() if isinstance(each, Sample)]

    @property
    def has_enough(self) -> bool:
        """Whether every column has enough rows for a result."""
        return all(sample.is_usable.all() for sample in self.samples.values())

    def need(self, rows: Rows | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add some rows."""
        if rows is None:
            return sample_need(self.spec, n_threads)
        need = sample_need(self.spec, n_threads, self._n_rows_to_hold(rows))
        n_bytes = len(rows.data) * need.n_bytes
        return need._replace(n_bytes=n_bytes, shape=rows.data["X"].shape)

    def update(self, rows: Rows, threads: Threads) -> "CumulantState":
        """Return the state after some rows, or refuse their values."""
        inputs = dict(self.inputs)
        for name in rows.data.keys() - inputs.keys():
            inputs[name] = self._empty_input(name)
        for name, chunks in rows.data.items():
            inputs[name] = inputs[name].update(chunks, threads)
        state = CumulantState(self.spec, dict(sorted(inputs.items())))
        if not state.has_enough:
            for sample in state.samples.values():
                sample.refuse_large_values()
        return state

    def merge(self, other: "CumulantState", threads: Threads) -> "CumulantState":
        """Return the state of two shards."""
        shared = self.inputs.keys() & other.inputs.keys()
        both = {name: self.inputs[name].merge(other.inputs[name]) for name in shared}
        return CumulantState(self.spec, self.inputs | other.inputs | both)

    def projected(self, matrix: Array, spec: Spec) -> "CumulantState":
        """Return the state of ``matrix @ x``, given the whole tensors of x."""
        inputs = {}
        for name, each in self.inputs.items():
            assert isinstance(each.sample, Sample)
            sample = projected(each.sample, matrix, spec_for(name, spec))
            inputs[name] = MonitoredSample(sample, None, each.weight_sums)
        return CumulantState(spec, inputs)

    def _empty_input(self, name: str) -> MonitoredSample:
        empty = MonitoredSample.empty(spec_for(name, self.spec))
        size = self.spec.block_size
        if size and size < (needed := empty.sample.plan.min_block_size):
            raise ValueError(
                f"block_size={size} is too small: the estimator for {name} needs at "
                f"least {needed} rows."
            )
        return empty

    def _n_rows_to_hold(self, rows: Rows) -> float:
        """Return the rows that a block could be made of."""
        chunks = rows.data["X"]
        if chunks.is_lazy or not self.spec.block_size:
            return np.inf
        weights = chunks.table.weights
        n_new = chunks.shape[0] if weights is None else weights.sum(dtype=float)
        before = self.samples.get("X")
        return n_new + (
            before.remainder.shape[1] if isinstance(before, BlockedSample) else 0
        )
