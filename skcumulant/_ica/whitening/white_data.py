"""White data, as a solver sees it: with rows to read, or as the tensors of a stream."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._data.chunks import Chunks
from ..._data.recordings import Recordings
from ..._engine.samples.background import Accumulators
from ..._util.arrays import Array
from ..._util.memory import Need
from ..._util.threads import Threads
from .. import statistics
from ..assessment import mixing_errors
from ..inputs.recordings import separated_rows
from ..inputs.subsample import Rows
from ..settings import Settings
from ..state import FEWER_CHANNELS
from ..statistics import Shape
from .principal_axes import Whitening
from .tensors import TensorState, separation_need


@dataclass(eq=False)
class WhiteData(ABC):
    """The channels after ``whitening``."""

    settings: Settings
    threads: Threads
    state: TensorState
    whitening: Whitening
    #: Orthonormal directions (white channels, count) that are known to hold sources.
    start: Array = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)

    @property
    def n_rows(self) -> float:
        """The rows of X."""
        return self.state.n_rows["X"]

    @property
    def n_channels(self) -> int:
        """The white channels."""
        return len(self.whitening.forward)

    def keep(self, directions: Array) -> None:
        """Go on with some orthonormal directions (white channels, count) alone."""
        self.whitening = self.whitening.along(directions)

    @abstractmethod
    def accumulators(self) -> Accumulators:
        """Return orders 2 to 4 of the white channels, for X and any background."""

    @abstractmethod
    def tensors(self) -> dict[int, Array]:
        """Return their cumulant tensors of orders 2 to 4, less any background's."""

    @abstractmethod
    def shape(self, unmixing: Array) -> Shape:
        """Return the skewness and kurtosis of some sources."""


@dataclass(eq=False)
class WhiteTensors(WhiteData):
    """All that a stream has kept."""

    @property
    def _change(self) -> Array:
        """The map from the basis of the sums to the white channels."""
        return self.whitening.forward @ self.state.backward

    def accumulators(self) -> Accumulators:
        # Rows of zeros make the map square, as the sums need it.
        n_dropped = self._change.shape[1] - self.n_channels
        square = np.pad(self._change, ((0, n_dropped), (0, 0)))
        return {
            name: statistics.first_columns(
                statistics.in_basis(each, square, np.zeros(len(square))),
                self.n_channels,
            )
            for name, each in self.state.higher.items()
        }

    def tensors(self) -> dict[int, Array]:
        return {
            int(order): statistics.transformed(tensor, self._change)
            for order, tensor in statistics.signal_tensors(self.state.higher).items()
        }

    def shape(self, unmixing: Array) -> Shape:
        recorded = statistics.signal_tensors({"X": self.state.higher["X"]})[2]
        return statistics.shape_from_tensors(
            self.tensors(), statistics.transformed(recorded, self._change), unmixing
        )


@dataclass(eq=False)
class WhiteRows(WhiteData):
    """Recordings that may be read as often as a solver needs to."""

    signal: Recordings
    #: The rows of X and of any background, by those names.
    sources: dict[str, Chunks]
    check_memory: Callable[[Need], None]

    @property
    def origins(self) -> dict[str, Array]:
        """The mean of each recording, in the channels of X."""
        return self.state.means | {"X": self.whitening.mean}

    def rows(self, name: str = "X") -> Rows:
        """Return a recording's rows, with the edges of its epochs if lags need them."""
        has_edges = name == "X" and self.settings.lags > 0 and self.signal.are_several
        chunks = separated_rows(self.signal) if has_edges else self.sources[name]
        return Rows(chunks, self.state.n_rows[name], has_edges or self.settings.omits)

    def white_rows(self) -> Rows:
        """Return the same for the white channels of X."""
        rows = self.rows()
        white = statistics.through(
            {"X": rows.chunks}, self.whitening.forward, self.origins
        )
        return rows._replace(chunks=white["X"])

    def runs(self, name: str = "X") -> mixing_errors.Runs:
        """Return the runs that the errors of the mixing come from."""
        if name not in self._runs:
            rows = self.rows(name)
            origin = self.origins[name]
            self._runs[name] = mixing_errors.take_runs(rows, origin, self.threads)
        return self._runs[name]

    @cached_property
    def _runs(self) -> dict[str, mixing_errors.Runs]:
        return {}

    def unmixed(self, matrix: Array) -> dict[str, Chunks]:
        """Return combinations of the white channels, for X and any background."""
        forward = matrix @ self.whitening.forward
        return statistics.through(self.sources, forward, self.origins)

    def keep(self, directions: Array) -> None:
        super().keep(directions)
        # Any tensors so far have the channels that were dropped.
        self.state = replace(self.state, higher={}, origins={})

    def accumulators(self) -> Accumulators:
        if not self.state.higher:
            settings = self.settings
            remedy = (
                FEWER_CHANNELS if settings.is_noisy else "Set a smaller n_components."
            )
            need = separation_need(
                self.n_channels,
                settings,
                self.threads.n_threads,
                remedy,
                is_complex=self.state.is_complex,
            )
            self.check_memory(need._replace(shape=self.sources["X"].shape))
            self.state = self.state.with_higher_orders(
                self.sources, self.origins, self.whitening, settings, self.threads
            )
        return self.state.higher

    def tensors(self) -> dict[int, Array]:
        found = statistics.signal_tensors(self.accumulators())
        return {int(order): tensor for order, tensor in found.items()}

    def shape(self, unmixing: Array) -> Shape:
        if not len(unmixing):
            return Shape.empty()
        policy = self.settings.nan_policy
        return statistics.measure_shape(self.unmixed(unmixing), policy, self.threads)
