"""The state of ICA, which can take more rows wherever it holds the tensors."""

from dataclasses import dataclass, replace
from typing import Any

from .._data.chunks import Chunks
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._saving.plain import saved_as
from .._util.arrays import Array
from .._util.memory import Need
from .._util.threads import Threads
from .inputs.recordings import IcaInput, Mixtures, between_epochs, centred
from .inputs.sensors import Sensors
from .likelihood.row_density import RowDensity
from .settings import Settings
from .whitening.tensors import FEWER_CHANNELS, TensorState, separation_need


@saved_as("ica findings")
@dataclass(frozen=True, eq=False)
class Findings:
    """What a separation has shown, beside the public attributes."""

    #: For each source, whether the algorithm could not tell it from Gaussian.
    is_gaussian: Array
    #: These three are the whitening's.
    variances: Array
    root: Array | None
    scales: Array
    has_background: bool
    #: "cumulants" or "spectra", if the mixing rests on a model of noise.
    noise_model: str | None = None
    #: None for complex data, for streams, and for more channels than rows.
    density: RowDensity | None = None
    #: Those that the fit has used.
    lags: int = 0


@saved_as("ica")
@dataclass(frozen=True, eq=False)
class IcaState:
    """What a fit keeps beside its results."""

    options: Settings
    is_complex: bool
    #: None if no more rows can be added.
    tensors: TensorState | None = None
    #: If each epoch was centred, the mean of the epochs as they came.
    levels: Sample | None = None
    sensors: Sensors | None = None
    findings: Findings | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """What decides the result."""
        return self.options.saved() | {
            "complex data": self.is_complex,
            "centred epochs": self.centres_epochs,
        }

    @property
    def centres_epochs(self) -> bool:
        """Whether each epoch's own mean is removed: as asked, or as the fit chose."""
        return self.options.center == "epoch" or self.levels is not None

    def need(self, piece: IcaInput | None, n_threads: int) -> Need:
        """Estimate the memory that it takes to add a piece."""
        remedy = "partial_fit keeps all channels: use fit with a smaller n_components."
        need = separation_need(
            len(self._kept_tensors().precision),
            self.options,
            n_threads,
            FEWER_CHANNELS if self.options.is_noisy else remedy,
            is_complex=self.is_complex,
        )
        return need._replace(shape=piece.mixtures["X"].chunks.shape) if piece else need

    def with_levels(
        self, piece: Mixtures, threads: Threads
    ) -> tuple["IcaState", Mixtures]:
        """Take each epoch's own mean from a piece, and keep their mean."""
        signal = piece["X"]
        if not signal.are_several:
            raise ValueError(
                "center='epoch' needs epochs (n_epochs, n_features, T), or a list of "
                "recordings. For a single recording, set center='all'."
            )
        spec = self._level_spec(signal.n_channels)
        levels = (self.levels or Sample.empty(spec)).update(signal.rows(), threads)
        mixtures = {name: centred(each) for name, each in piece.items()}
        return replace(self, levels=levels), mixtures

    def update(self, piece: IcaInput, threads: Threads) -> "IcaState":
        """Add a piece to the tensors of all channels, which are whitened afterwards."""
        options = self.options
        options.algorithm_for(
            is_complex=self.is_complex, has_background=len(piece.mixtures) > 1
        )
        state, mixtures = self, piece.mixtures
        if self.centres_epochs:
            state, mixtures = self.with_levels(mixtures, threads)
        sources: dict[str, Chunks] = {n: each.rows() for n, each in mixtures.items()}
        tensors = self._kept_tensors().with_second_order(sources, threads)
        signal = mixtures["X"]
        is_first = "X" in tensors.means.keys() - self._kept_tensors().means.keys()
        is_open = options.center == "auto" and not self.centres_epochs
        if is_first and is_open and signal.are_several:
            white = tensors.axes.forward[: tensors.axes.rank]
            between = between_epochs(signal, white, tensors.means["X"], threads)
            if between.are_offsets(tensors.n_rows["X"]):
                blank = Sample.empty(self._level_spec(signal.n_channels))
                return replace(self, levels=blank).update(piece, threads)
        for each in tensors.second.values():
            each.refuse_large_values()
        if tensors.means.keys() & sources.keys():
            basis = tensors.all_axes()
            tensors = tensors.with_higher_orders(
                sources, tensors.means, basis, options, threads
            )
        return replace(state, tensors=tensors)

    def merge(self, other: "IcaState", threads: Threads) -> "IcaState":
        """Return the state of two shards."""
        tensors = self._kept_tensors().merge(other._kept_tensors())
        levels = self.levels and other.levels and self.levels.merge(other.levels)
        return replace(self, tensors=tensors, levels=levels)

    def _level_spec(self, n_channels: int) -> Spec:
        policy = self.options.nan_policy
        return Spec(n_channels, (1,), "all", self.is_complex, nan_policy=policy)

    def _kept_tensors(self) -> TensorState:
        if self.tensors is None:
            raise ValueError(
                "fit did not keep the tensors of all channels, so it cannot "
                "be continued. Give all rows to partial_fit, on a clone."
            )
        return self.tensors
