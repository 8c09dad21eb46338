"""What ICA keeps of its recordings: their covariances, and tensors in a good basis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._evaluation.job import Job
from .._evaluation.stream import Stream
from .._input.source import Source
from .._memory import check_memory
from .._moments.packed import Array
from .._threads import Threads
from . import statistics
from .statistics import Streams
from .whitening import Axes, precision_of, principal_axes


def check_tensor_memory(
    job: Job, source: Source, threads: Threads, remedy: str
) -> None:
    """Refuse a tensor that cannot fit, with the copies that the separation makes."""
    check_memory(
        3 * job.planned_bytes(threads.n_threads),
        f"The tensor of {job.n_columns} components",
        remedy,
        source.shape,
    )


@dataclass(frozen=True, eq=False)
class TensorState:
    """Streams of order 2 of the channels x, and of order 4 of ``forward @ (x - o)``.

    The origin o is a recording's first mean. A tensor of order 4 loses the fourth power
    of its basis' condition number, so that basis is kept white.
    """

    precision: list[float]
    second: Streams
    higher: Streams
    origins: dict[str, Array]
    forward: Array
    backward: Array

    @classmethod
    def empty(cls, source: Source) -> "TensorState":
        """Return the state of no rows with the columns of a source."""
        table = source.table
        second = statistics.empty_streams(["X"], table.shape[1], 2, table.is_complex)
        no_basis = np.ones((0, 0))
        return cls(precision_of(table.dtypes), second, {}, {}, no_basis, no_basis)

    def to_plain(self) -> dict[str, Any]:
        """Return the state as arrays and built-in types."""
        plain = {name: getattr(self, name) for name in self.__dataclass_fields__}
        for field in ("second", "higher"):
            plain[field] = {
                name: (stream.job.settings(), stream.to_plain())
                for name, stream in plain[field].items()
            }
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "TensorState":
        """Undo ``to_plain``."""
        streams: dict[str, Any] = {
            field: {
                name: Stream.from_plain(Job(**job), stream)
                for name, (job, stream) in plain[field].items()
            }
            for field in ("second", "higher")
        }
        return cls(**(plain | streams))

    @property
    def is_complex(self) -> bool:
        """Whether the channels are complex."""
        return self.second["X"].job.is_complex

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
            name: statistics.cumulants_of(stream, [1])[1]
            for name, stream in self.second.items()
            if self.n_rows[name]
        }

    @cached_property
    def covariances(self) -> dict[str, Array]:
        """The covariance of each recording, over its number of rows as in FastICA."""
        return {
            name: np.nan_to_num(statistics.cumulants_of(self.second[name], [2])[2])
            * (1 - 1 / n)
            for name, n in self.n_rows.items()
            if n
        }

    @cached_property
    def axes(self) -> Axes:
        """The principal axes of the signal as recorded."""
        return principal_axes(self.means["X"], self.covariances["X"], self.precision)

    def with_second_order(
        self, sources: dict[str, Source], threads: Threads
    ) -> "TensorState":
        """Add the sources to the covariances. This pass checks their values."""
        job = self.second["X"].job
        check_tensor_memory(job, sources["X"], threads, "Use fewer channels.")
        streams = dict.fromkeys(sources, Stream.empty(job)) | self.second
        return replace(self, second=statistics.extended(streams, sources, threads))

    def with_higher_orders(
        self,
        sources: dict[str, Source],
        forward: Array,
        backward: Array,
        threads: Threads,
        remedy: str,
    ) -> "TensorState":
        """Move the tensors to a new basis, and add the sources to them."""
        sources = {
            name: source for name, source in sources.items() if name in self.means
        }
        streams = statistics.empty_streams(
            self.second, len(forward), 4, self.is_complex
        )
        check_tensor_memory(
            streams["X"].job, next(iter(sources.values())), threads, remedy
        )
        streams |= {
            name: statistics.in_basis(stream, forward @ self.backward)
            for name, stream in self.higher.items()
        }
        origins = self.means | self.origins
        higher = statistics.extended(
            streams, statistics.through(sources, forward, origins), threads
        )
        return replace(
            self, higher=higher, origins=origins, forward=forward, backward=backward
        )
