"""White data of which only the tensors are left, as after ``partial_fit``."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._engine.background import Samples, signal_tensors
from ..._moments.linear_map import map_slots
from ..._util.arrays import Array
from ..assessment.shape import Shape, shape_from_tensors
from ..noisy.counting import Count, count_in_tensors, least_gaussian_in_tensors
from .white_data import WhiteData


@dataclass(frozen=True, eq=False)
class WhiteTensors(WhiteData):
    """All that a stream has kept."""

    @property
    def _change(self) -> Array:
        """The map from the basis of the sums to the white channels."""
        return self.whitening.forward @ self.state.backward

    @cached_property
    def samples(self) -> Samples:
        return {
            name: sample.mapped(
                self._change, replace(sample.spec, n_columns=self.n_channels)
            )
            for name, sample in self.state.higher.items()
        }

    @cached_property
    def tensors(self) -> dict[int, Array]:
        tensors = signal_tensors(self.state.higher)
        return {order: map_slots(each, self._change) for order, each in tensors.items()}

    @property
    def lacks_spectra(self) -> bool:
        return True

    @property
    def bands(self) -> None:
        return None

    def shape(self, unmixing: Array) -> Shape:
        recorded = signal_tensors({"X": self.state.higher["X"]})[2]
        return shape_from_tensors(
            self.tensors, map_slots(recorded, self._change), unmixing
        )

    def count_sources(self) -> Count:
        return count_in_tensors(self.samples, self.settings)

    def least_gaussian(self, count: int) -> Array:
        return least_gaussian_in_tensors(self.tensors, count, self.settings)

    def density(self, unmixing: Array) -> None:
        return None

    def axis_influences(self) -> Array:
        return np.empty(0)
