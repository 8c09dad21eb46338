"""The rule of ``noise="auto"``: when a model of noise is taken over the plain fit.

The plain fit is the more precise, and noise biases it. A model of noise has no such
bias, but takes any dependence between the sources for noise. So it must differ from
the plain fit by more than its sampling error (Hausman, Econometrica 46, 1978), and by
no more than noise can explain. All angles are those in the white channels, in radians.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from .rank_one import unit_columns

# So many standard errors are more than chance.
_BEYOND_CHANCE = 2.0


class Directions(NamedTuple):
    """The unit columns of a mixing, and the mean square of their standard errors."""

    columns: Array
    variance: float

    @classmethod
    def from_mixing(cls, mixing: Array, influences: Array | None) -> "Directions":
        """Scale the columns. ``influences`` are (runs, channels, sources), if known."""
        columns = unit_columns(mixing)
        if influences is None:
            return cls(columns, 0.0)
        turns = influences / np.linalg.norm(mixing, axis=0)
        turns -= columns * (columns.conj() * turns).sum(axis=1, keepdims=True)
        return cls(columns, float(np.sum(np.abs(turns) ** 2)) / mixing.shape[1])

    def angles(self, other: "Directions") -> Array:
        """Return the angle from each column to its partner among the other's."""
        from scipy.optimize import linear_sum_assignment

        cosines = np.abs(self.columns.conj().T @ other.columns)
        return np.arccos(cosines[linear_sum_assignment(-cosines)].clip(max=1))

    def distance(self, other: "Directions") -> float:
        """Return the root mean square of those angles."""
        return float(np.sqrt(np.mean(self.angles(other) ** 2)))


def is_possible(model: Directions, plain: Directions, noise_ceiling: float) -> bool:
    """Tell whether noise can have turned the plain fit so far.

    Noise turns a direction by about its share of the power, at most.
    """
    by_chance = _BEYOND_CHANCE * np.sqrt(plain.variance)
    return bool(model.distance(plain) < noise_ceiling + by_chance)


def prefers_spectra(spectra: Directions, plain: Directions) -> bool:
    """Tell whether the plain fit has the larger mean squared error.

    The squared distance is its squared bias, plus the variance that the model adds.
    """
    added_variance = spectra.variance - plain.variance
    squared_bias = spectra.distance(plain) ** 2 - added_variance
    return squared_bias > added_variance


def prefers_cumulants(cumulants: Directions, plain: Directions) -> bool:
    """Tell whether they differ beyond chance. These errors tend to be too small."""
    return bool(
        cumulants.distance(plain) > _BEYOND_CHANCE * np.sqrt(cumulants.variance)
    )


def sides_with_plain(
    spectra: Directions, is_distinct: Array, plain: Directions, cumulants: Directions
) -> bool:
    """Let those sources decide whose spectra are distinct, if there are any."""
    to_plain = spectra.angles(plain)[is_distinct]
    to_cumulants = spectra.angles(cumulants)[is_distinct]
    return bool(np.sum(to_plain**2) < np.sum(to_cumulants**2))
