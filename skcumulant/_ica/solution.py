"""From the sources as they were found to the ordered attributes that users see."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import factorial
from typing import NamedTuple

import numpy as np

from .._diagnostics.separation import Gaussians
from .._util.arrays import Array
from .assessment import mixing_errors
from .assessment.shape import Shape
from .likelihood.row_density import RowDensity
from .whitening.principal_axes import Whitening


class Separation(NamedTuple):
    """The fitted attributes, under their names less the underscore."""

    mean: Array
    whitening: Array
    components: Array
    mixing: Array
    mixing_error: Array
    skewness: Array
    kurtosis: Array
    skewness_error: Array
    kurtosis_error: Array
    n_components: int
    n_iter: int
    n_glitches: int
    glitch_rows: Array
    noise_model: str | None


@dataclass(frozen=True, eq=False)
class Solution:
    """The sources of the white data, in the order in which they were found."""

    #: (sources, white channels) and the reverse.
    unmixing: Array
    mixing: Array
    n_iter: int
    converged: bool
    #: Tells, once their shape is known, which sources the algorithm cannot tell apart.
    gaussians: Callable[[Shape], Gaussians]
    #: The rows that were set aside.
    glitch_rows: Array = field(default_factory=lambda: np.empty(0, np.intp))
    #: Picks them out of any rows (channels, ...).
    are_glitches: Callable[[Array], Array] | None = None
    #: What each run of rows adds to ``mixing``, (runs, white channels, sources).
    influences: Array | None = None
    #: The same for the whitening's map back, (runs, channels, white channels).
    axis_influences: Array = field(default_factory=lambda: np.empty(0))
    #: "cumulants" or "spectra", if the mixing rests on a model of noise.
    noise_model: str | None = None
    #: Whether such a model passes its own checks.
    is_sound: bool = True
    #: Warns of what speaks against the solution, and tells whether anything does.
    check: Callable[[], bool] = lambda: False
    density: RowDensity | None = None

    def with_steps(self, relative_step: Array) -> "Solution":
        """Take the influences from the relative steps, (runs, sources, sources)."""
        return replace(self, influences=self.mixing @ relative_step)


def _mixing_error(whitening: Whitening, solution: Solution) -> Array:
    mixing = whitening.backward @ solution.mixing
    influences = solution.influences
    if influences is None or np.iscomplexobj(mixing):
        return np.full(mixing.shape, np.nan)

    def influence_of_run(run: int) -> Array:
        influence = whitening.backward @ influences[run]
        if run < len(solution.axis_influences):
            influence += solution.axis_influences[run] @ solution.mixing
        return influence

    return mixing_errors.column_errors(mixing, influence_of_run, len(influences))


def source_order(shape: Shape, orders: tuple[int, ...]) -> Array:
    """Sort the sources from the least Gaussian to the most."""
    # The leading terms of the negentropy.
    distance = sum(np.abs(shape.values[n - 3]) ** 2 / factorial(n) for n in orders)
    return np.argsort(-distance, kind="stable")


def ordered_sources(
    whitening: Whitening, solution: Solution, shape: Shape, order: Array
) -> Separation:
    """Put the sources in an order, and fix their signs."""
    mixing = whitening.backward @ solution.mixing[:, order]
    deviations = np.sqrt(whitening.variances)
    strength = np.abs(mixing) / np.where(deviations > 0, deviations, np.inf)[:, None]
    # Rounding must not decide between channels of equal strength.
    strongest = (strength >= strength.max(axis=0) * (1 - 1e-6)).argmax(axis=0)
    phase = np.sign(mixing[strongest, np.arange(len(order))])
    skewness, kurtosis = shape.values[:, order]
    return Separation(
        mean=whitening.mean,
        whitening=whitening.forward,
        components=phase[:, None] * solution.unmixing[order] @ whitening.forward,
        mixing=mixing / phase,
        mixing_error=_mixing_error(whitening, solution)[:, order],
        skewness=np.abs(skewness) if np.iscomplexobj(mixing) else phase * skewness,
        kurtosis=kurtosis.real,
        skewness_error=shape.errors[0, order],
        kurtosis_error=shape.errors[1, order],
        n_components=len(order),
        n_iter=solution.n_iter,
        n_glitches=len(solution.glitch_rows),
        glitch_rows=solution.glitch_rows,
        noise_model=solution.noise_model,
    )
