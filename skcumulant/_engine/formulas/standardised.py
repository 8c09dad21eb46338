"""Statistics that are functions of several cumulants."""

from dataclasses import dataclass

import numpy as np

from ..._util.arrays import Array
from ..samples.sample import Cumulants
from .plan import Key, Plan

_STANDARDISED = ("skewness", "kurtosis")


def standardise(values: Array, variables: Array, spread: Array) -> Array:
    """Divide values (entries, windows), in place, by each slot's standard deviation.

    ``spread`` is each column's variance. Where it is infinite, the result is zero.
    """
    inverse = 1 / np.sqrt(spread.real)
    in_order = np.arange(len(inverse))
    for columns in variables >> 1:
        values *= inverse if np.array_equal(columns, in_order) else inverse[columns]
    return values


@dataclass(frozen=True, eq=False)
class NamedStatistic:
    """Gives cumulants under their orders, or under names, some of which standardise."""

    plan: Plan
    #: The order of each result.
    orders: dict[Key, int]

    @property
    def standardises(self) -> bool:
        """Whether the orders above 2 are standardised. No statistic has both kinds."""
        return bool(self.orders.keys() & _STANDARDISED)

    def __call__(self, k: Cumulants) -> Cumulants:
        """Return the results for some cumulants (entries, windows)."""
        variables = self.plan.variables
        found = {key: k[order] for key, order in self.orders.items()}
        for key in found.keys() & _STANDARDISED:
            spread = k[2][np.equal(*variables[2])]
            slots = variables[self.orders[key]]
            found[key] = standardise(found[key].copy(), slots, spread)
        return found


def hall_transformation(t: Array, skewness: Array | float) -> Array:
    """Straighten the t-statistic of a mean whose skewness is ``skewness``.

    This is Hall's transformation (J. R. Stat. Soc. B 54, 1992), less its constant term
    ``skewness / 6``.
    """
    return t * (1 + skewness * t / 3 + (skewness * t) ** 2 / 27)
