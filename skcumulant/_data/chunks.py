"""What data offers, whether it lies in memory or on a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from .._util.arrays import Array
from .._util.threads import Threads
from .table import Table

State = TypeVar("State")
#: Computes an array, with a row for each of some rows of a table.
Compute = Callable[[Table, Threads], Array]
#: The same, given what the chunk before has left; also returns what this one leaves.
Step = Callable[[Table, Threads, Any], tuple[Array, Any]]


class Span(NamedTuple):
    """``compute``, on the rows from ``start`` to ``stop``, gives ``n_out`` rows."""

    start: int
    stop: int
    compute: Compute
    n_out: int


class Chunks(ABC):
    """Tables of consecutive rows, to be reduced to a state or mapped to other rows."""

    #: A table with the data's columns and types. It may lack the rows.
    table: Table
    #: The data's shape. An unknown number of rows is NaN.
    shape: tuple[Any, ...]
    #: Whether results are computed only when asked for.
    is_lazy: bool

    @abstractmethod
    def through(self, prepare: Callable[[Table], Table]) -> "Chunks":
        """Return the chunks, each of which has gone through ``prepare``."""

    @abstractmethod
    def reduce(
        self,
        step: Callable[[Table, Threads, Any], State],
        merge: Callable[[State, State], State],
        threads: Threads,
        *,
        title: str,
        start: Any = None,
        carry: Callable[[Table, Any], Any] | None = None,
    ) -> State:
        """Take ``step`` on each chunk where it lies, and merge the results in order.

        A step's last argument is ``start``, after the earlier chunks have passed it
        through ``carry``. Only those calls form a chain, so they should be cheap.
        """

    @abstractmethod
    def edges(self) -> list[int]:
        """Return the first row of each chunk, and then the number of rows."""

    @abstractmethod
    def map(self, compute: Compute, row: Array, threads: Threads) -> Any:
        """Map each row on its own to one that is like ``row`` in shape and type."""

    @abstractmethod
    def map_spans(self, spans: Sequence[Span], row: Array, threads: Threads) -> Any:
        """Join the results of some spans, whose rows are like ``row``."""

    @abstractmethod
    def scan(self, steps: Sequence[Step], row: Array, threads: Threads) -> Any:
        """Map each row to one like ``row``, with a step for each chunk in turn."""
