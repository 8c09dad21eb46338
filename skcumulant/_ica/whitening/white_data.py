"""White data, as the driver and the solvers see it."""

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._engine.background import Samples
from ..._util.arrays import Array
from ..._util.threads import Threads
from ..assessment.shape import Shape
from ..inputs.sensors import Sensors
from ..likelihood.row_density import RowDensity
from ..noisy.bands import Bands
from ..noisy.counting import Count
from ..noisy.rank_one import Freedoms
from ..settings import Settings
from .principal_axes import Whitening
from .tensors import TensorState


@dataclass(frozen=True, eq=False)
class WhiteData(ABC):
    """The channels after ``whitening``: rows to read, or the tensors of a stream."""

    settings: Settings
    threads: Threads
    state: TensorState
    whitening: Whitening
    sensors: Sensors | None
    #: Directions (white channels, count) that are known to hold sources.
    known_sources: Array = field(default_factory=lambda: np.empty((0, 0)), kw_only=True)

    @property
    def n_rows(self) -> float:
        """The rows of X."""
        return self.state.n_rows["X"]

    @property
    def n_channels(self) -> int:
        """The white channels."""
        return len(self.whitening.forward)

    @property
    def is_complex(self) -> bool:
        """Whether the channels are complex."""
        return self.state.is_complex

    @property
    def has_background(self) -> bool:
        """Whether there is a background beside X."""
        return self.state.has_background

    @property
    def algorithm(self) -> str:
        """The algorithm that the settings ask for, or that suits the data."""
        return self.settings.algorithm_for(
            is_complex=self.is_complex, has_background=self.has_background
        )

    @property
    def has_too_few_channels(self) -> bool:
        """Whether more sources are asked for, and cumulants can tell so many apart."""
        count = self.settings.n_components
        freedoms = Freedoms.from_size(
            self.n_channels, self.settings.orders, is_complex=self.is_complex
        )
        return (
            isinstance(count, int)
            and len(self.whitening.mean) < count <= freedoms.most_sources
        )

    def along(self, directions: Array) -> Self:
        """Return the data in some orthonormal directions (white channels, count)."""
        return replace(self, whitening=self.whitening.along(directions))

    def as_plain(self, n_sources: float | None) -> Self:
        """Return the data as a fit of so many sources takes it, without noise."""
        settings = self.settings.for_model(None, n_sources)
        whitening = self.whitening
        if settings.reduction == "variance":
            whitening = self.state.whitening(settings, self.sensors)
        return replace(self, settings=settings, whitening=whitening)

    def knowing(self, sources: Array) -> Self:
        """Return the same data with ``known_sources``, and all that it has computed."""
        new = copy(self)
        vars(new)["known_sources"] = sources
        return new

    @property
    @abstractmethod
    def samples(self) -> Samples:
        """Orders 2 to 4 of the white channels, for X and any background."""

    @property
    @abstractmethod
    def tensors(self) -> dict[int, Array]:
        """Their cumulant tensors, less any background's."""

    @property
    @abstractmethod
    def lacks_spectra(self) -> bool:
        """Whether the data cannot be fitted by spectra."""

    @property
    @abstractmethod
    def bands(self) -> Bands | None:
        """The covariances by frequency, unless the data lacks spectra."""

    @abstractmethod
    def shape(self, unmixing: Array) -> Shape:
        """Return the skewness and kurtosis of some sources."""

    @abstractmethod
    def count_sources(self) -> Count:
        """Find the directions that hold sources, at most one for each channel."""

    @abstractmethod
    def least_gaussian(self, count: int) -> Array:
        """Return so many orthonormal directions, (white channels, count)."""

    @abstractmethod
    def density(self, unmixing: Array) -> RowDensity | None:
        """Fit the densities of some sources, if there are real rows to fit them to."""

    @abstractmethod
    def axis_influences(self) -> Array:
        """Return what each run does to the directions that a reduction has kept."""
