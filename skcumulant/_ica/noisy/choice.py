"""The rule of ``noise="auto"``: when a model of noise is taken over the plain fit.

The plain fit is the more precise, and noise biases it. A model of noise has no such
bias, but takes any dependence between the sources for noise. So it must differ from
the plain fit by more than its sampling error (Hausman, Econometrica 46, 1978), and by
no more than noise can explain. All angles are those in the white channels, in radians.
``ica_noise.py --only choice`` measures the rule, whose constants such mixtures chose.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from .rank_one import unit_columns

#: The ``Turns.evidence`` from which a model is worth fitting.
EVIDENCE_FOR_SPECTRA = 2.5
EVIDENCE_FOR_CUMULANTS = 3.0
#: One step of the spectra measures so small a turn well.
SMALL_TURN = 0.05
_USELESS_ERROR = 0.2


class Directions(NamedTuple):
    """The unit columns of a mixing, and the typical standard error of one."""

    columns: Array
    error: float

    @classmethod
    def from_mixing(cls, mixing: Array, influences: Array | None) -> "Directions":
        """Scale the columns. ``influences`` are (runs, channels, sources), if known."""
        columns = unit_columns(mixing)
        if influences is None:
            return cls(columns, 0.0)
        turns = influences / np.linalg.norm(mixing, axis=0)
        turns -= columns * (columns.conj() * turns).sum(axis=1, keepdims=True)
        return cls(columns, float(np.linalg.norm(turns)) / mixing.shape[1] ** 0.5)

    def distance(self, other: "Directions") -> float:
        """Return the root mean square angle from a column to its partner."""
        from scipy.optimize import linear_sum_assignment

        cosines = np.abs(self.columns.conj().T @ other.columns)
        angles = np.arccos(cosines[linear_sum_assignment(-cosines)].clip(max=1))
        return float(np.sqrt(np.mean(angles**2)))


def furthest_turn(plain: Directions, noise_ceiling: float) -> float:
    """Return how far noise can have turned the plain fit.

    It turns a direction by about its share of the power, at most.
    """
    return 1.25 * noise_ceiling + 3 * plain.error


def prefers_spectra(spectra: Directions, plain: Directions, furthest: float) -> bool:
    """Tell whether they differ beyond chance, and surely no more than noise explains.

    Sources that depend on each other, as photographs do, give such a model large
    errors.
    """
    margin = 4 * spectra.error
    return margin < spectra.distance(plain) < furthest - margin


def prefers_cumulants(
    cumulants: Directions,
    spectra: Directions | None,
    plain: Directions,
    furthest: float,
) -> bool:
    """Tell whether they differ so too, and are the more precise model."""
    is_precise = cumulants.error < (spectra.error if spectra else _USELESS_ERROR)
    return is_precise and 2 * cumulants.error < cumulants.distance(plain) < furthest


def contradicts(cumulants: Directions, spectra: Directions, plain: Directions) -> bool:
    """Tell whether cumulants about as precise as the spectra side with the plain fit.

    Noise moves both models alike, and a dependence between the sources does not.
    """
    is_precise = cumulants.error < 1.5 * spectra.error
    return is_precise and cumulants.distance(plain) < cumulants.distance(spectra)
