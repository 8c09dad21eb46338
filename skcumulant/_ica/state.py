"""What ICA keeps of its recordings: their covariances, and tensors in a good basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.chunks import Chunks
from .._engine.plan import planned_bytes
from .._engine.recordings import Recordings, empty_recordings, extended
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.memory import check_memory
from .._util.threads import Threads
from . import statistics
from .rounding import rounding_steps
from .whitening import Axes, principal_axes


def check_tensor_memory(
    spec: Spec, source: Chunks, threads: Threads, remedy: str
) -> None:
    """Refuse a tensor that cannot fit, with the copies that the separation makes."""
    check_memory(
        3 * planned_bytes(spec, threads.n_threads),
        f"The tensor of {spec.n_columns} components",
        remedy,
        source.shape,
    )


@dataclass(frozen=True, eq=False)
class TensorState:
    """Order 2 of the channels x, and orders 2 to 4 of ``forward @ (x - o)``.

    The origin o is a recording's first mean. A tensor of order 4 loses the fourth power
    of its basis' condition number, so that basis is kept white.
    """

    precision: list[float]
    second: Recordings
    higher: Recordings
    origins: dict[str, Array]
    forward: Array
    backward: Array
    #: The step to which each channel was rounded, once that has been looked for.
    steps: Array | None = None

    @classmethod
    def empty(cls, source: Chunks) -> "TensorState":
        """Return the state of no rows with the columns of a source."""
        table = source.table
        spec = Spec(table.shape[1], (2,), "all", table.is_complex)
        check_tensor_memory(spec, source, Threads(), "Use fewer channels.")
        second = empty_recordings(spec, ["X"])
        no_basis = np.ones((0, 0))
        return cls(table.precision, second, {}, {}, no_basis, no_basis)

    def fields(self) -> dict[str, Any]:
        """Return what the constructor takes."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def is_complex(self) -> bool:
        """Whether the channels are complex."""
        return self.second["X"].spec.is_complex

    @property
    def has_all_channels(self) -> bool:
        """Whether the basis is invertible, so that more rows can be added."""
        return self.forward.shape[0] == self.forward.shape[1]

    @cached_property
    def n_rows(self) -> dict[str, float]:
        """The rows of each recording."""
        return {name: float(stream.n_seen[0]) for name, stream in self.second.items()}

    @cached_property
    def means(self) -> dict[str, Array]:
        """The mean of each recording that has rows."""
        return {
            name: stream.mean
            for name, stream in self.second.items()
            if self.n_rows[name]
        }

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """The covariance of each recording, over its number of rows as in FastICA."""
        return {
            name: np.nan_to_num(statistics.signal_tensors({"X": self.second[name]})[2])
            * (1 - 1 / n)
            for name, n in self.n_rows.items()
            if n
        }

    @cached_property
    def axes(self) -> Axes:
        """The principal axes of the signal as recorded."""
        return principal_axes(
            self.means["X"], self.covariances["X"], self.precision, self.steps
        )

    def with_second_order(
        self, sources: dict[str, Chunks], threads: Threads
    ) -> "TensorState":
        """Add the sources to the covariances. This pass checks their values."""
        spec = self.second["X"].spec
        streams = empty_recordings(spec, sources) | self.second
        state = replace(self, second=extended(streams, sources, threads))
        # Rounding can decide the rank only if some direction is very weak.
        is_unknown = self.steps is None or not self.steps.any()
        if is_unknown and "X" in state.means and state.axes.weakest < 1e-3:
            return replace(state, steps=rounding_steps(sources["X"], threads))
        return state

    def with_higher_orders(
        self,
        sources: dict[str, Chunks],
        forward: Array,
        backward: Array,
        threads: Threads,
        remedy: str,
    ) -> "TensorState":
        """Move the tensors to a new basis, and add the sources to them."""
        sources = {
            name: source for name, source in sources.items() if name in self.means
        }
        spec = Spec(len(forward), (2, 3, 4), "all", self.is_complex)
        check_tensor_memory(spec, next(iter(sources.values())), threads, remedy)
        streams = empty_recordings(spec, self.second)
        streams |= {
            name: statistics.in_basis(stream, forward @ self.backward)
            for name, stream in self.higher.items()
        }
        origins = self.means | self.origins
        higher = extended(
            streams, statistics.through(sources, forward, origins), threads
        )
        return replace(
            self, higher=higher, origins=origins, forward=forward, backward=backward
        )
