"""White data whose rows can be read again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._data.chunks import Chunks
from ..._data.recordings import Recordings
from ..._engine.background import Samples, signal_tensors
from ..._util.arrays import Array
from ..._util.memory import Need
from ..assessment import mixing_errors
from ..assessment.shape import Shape, measure_shape
from ..inputs.affine import through
from ..inputs.recordings import between_epochs, separated_rows, with_gaps
from ..inputs.subsample import Rows
from ..likelihood.row_density import RowDensity, marginal_density
from ..noisy import counting
from ..noisy.bands import BANDS_PER_LAG, DEFAULT_LAGS, Bands, measure_bands
from .tensors import FEWER_CHANNELS, TensorState, separation_need
from .white_data import WhiteData

_FEW_CHANNELS = 8


@dataclass(frozen=True, eq=False)
class WhiteRows(WhiteData):
    """Recordings that may be read as often as a solver needs to."""

    signal: Recordings
    #: The rows of X and of any background, by those names.
    sources: dict[str, Chunks]
    check_memory: Callable[[Need], None]
    #: By recording and lags. Copies in other white channels share them.
    known_runs: dict[tuple[str, int], mixing_errors.SubsampleRuns] = field(
        default_factory=dict
    )

    @property
    def origins(self) -> dict[str, Array]:
        """The mean of each recording, in the channels of X."""
        return self.state.means | {"X": self.whitening.mean}

    def rows(self, name: str = "X", *, in_time: bool = False) -> Rows:
        """Return a recording's rows. If their order matters, with its epochs' edges."""
        in_time = in_time or (self.settings.lags > 0 and not self.settings.is_noisy)
        has_edges = name == "X" and in_time and self.signal.are_several
        chunks = separated_rows(self.signal) if has_edges else self.sources[name]
        return Rows(chunks, self.state.n_rows[name], has_edges or self.settings.omits)

    def white_rows(self, *, in_time: bool = False) -> Rows:
        """Return the same for the white channels of X."""
        rows = self.rows(in_time=in_time)
        white = through({"X": rows.chunks}, self.whitening.forward, self.origins)
        return rows._replace(chunks=white["X"])

    def runs(self, name: str = "X") -> mixing_errors.SubsampleRuns:
        """Return the runs that the errors of the mixing come from."""
        key = name, self.settings.lags
        if key not in self.known_runs:
            rows, origin = self.rows(name), self.origins[name]
            self.known_runs[key] = mixing_errors.take_runs(rows, origin, self.threads)
        return self.known_runs[key]

    def unmixed(self, matrix: Array) -> dict[str, Chunks]:
        """Return combinations of the white channels, for X and any background."""
        return through(self.sources, matrix @ self.whitening.forward, self.origins)

    def without(self, is_lost: Callable[[Array], Array]) -> Self | None:
        """Leave out some rows and whiten anew, unless a direction holds only those."""
        signal = with_gaps(self.signal, is_lost)
        sources = {"X": signal.rows()}
        settings = replace(self.settings, nan_policy="omit")
        state = TensorState.empty(sources["X"], settings)
        state = state.with_second_order(sources, self.threads)
        if state.axes.rank < self.state.axes.rank:
            return None
        old = self.whitening
        # The covariance of the other rows in these white channels is ``root @ root.T``.
        spread = old.forward @ state.axes.backward[:, : state.axes.rank]
        root = np.linalg.qr(spread.T).R.T
        whitening = old._replace(
            mean=state.means["X"],
            forward=np.linalg.solve(root, old.forward),
            backward=old.backward @ root,
        )
        return replace(
            self,
            settings=settings,
            state=state,
            whitening=whitening,
            signal=signal,
            sources=sources,
            known_runs={},
        )

    @property
    def samples(self) -> Samples:
        return self._with_tensors.higher

    @cached_property
    def tensors(self) -> dict[int, Array]:
        return signal_tensors(self.samples)

    def tensors_to_continue(self) -> TensorState | None:
        """Return what ``partial_fit`` can go on from, if a solver has made it."""
        has_all = self.n_channels == len(self.state.precision)
        # Unless a model needed them, they are made only where they cost little.
        is_cheap = self.settings.noise != "auto" or self.n_channels <= _FEW_CHANNELS
        is_at_hand = is_cheap or "_with_tensors" in vars(self)
        can_continue = self.settings.can_stream and has_all and is_at_hand
        return self._with_tensors if can_continue else None

    @property
    def lacks_spectra(self) -> bool:
        return self.is_complex or self.has_background

    @cached_property
    def bands(self) -> Bands | None:
        if self.lacks_spectra:
            return None
        n_bands = BANDS_PER_LAG * (self.settings.lags or DEFAULT_LAGS)
        return measure_bands(
            self.white_rows(in_time=True),
            n_bands,
            self.threads,
            skips_means=self.settings.center == "epoch",
        )

    def shape(self, unmixing: Array) -> Shape:
        if not len(unmixing):
            return Shape.empty()
        return measure_shape(
            self.unmixed(unmixing), self.settings.nan_policy, self.threads
        )

    def count_sources(self) -> counting.Count:
        if self.is_complex or self.has_background:
            return counting.count_in_tensors(self.samples, self.settings)
        return counting.count_in_rows(self.white_rows(), self.settings, self.threads)

    def least_gaussian(self, count: int) -> Array:
        rows = self.white_rows()
        return counting.least_gaussian_in_rows(rows, count, self.settings, self.threads)

    def density(self, unmixing: Array) -> RowDensity | None:
        if self.is_complex:
            return None
        return marginal_density(
            self.white_rows(), self.whitening, unmixing, self.threads
        )

    def has_offsets(self) -> bool:
        """Tell whether epochs have offsets that would pass for sources."""
        if not self.signal.are_several or self.settings.center != "auto":
            return False
        whitening = self.whitening
        between = between_epochs(
            self.signal, whitening.forward, whitening.mean, self.threads
        )
        return between.are_offsets(self.n_rows)

    def axis_influences(self) -> Array:
        whitening = self.whitening
        if self.is_complex:
            return np.empty(0)
        if whitening.is_reduced:
            return mixing_errors.subspace_influences(whitening, self.runs())
        if self.settings.reduction == "cumulants":
            orders = self.settings.orders
            return mixing_errors.pursuit_influences(whitening, self.runs(), orders)
        return np.empty(0)

    @cached_property
    def _with_tensors(self) -> TensorState:
        """The state after a pass for the tensors of the white channels."""
        settings = self.settings
        need = separation_need(
            self.n_channels,
            settings,
            self.threads.n_threads,
            FEWER_CHANNELS if settings.is_noisy else "Set a smaller n_components.",
            is_complex=self.is_complex,
        )
        self.check_memory(need._replace(shape=self.sources["X"].shape))
        return self.state.with_higher_orders(
            self.sources, self.origins, self.whitening, settings, self.threads
        )
