"""A density of the rows of X, which can be compared between numbers of components.

The sources y = W (x - origin) are independent, each with its fitted density. What they
leave of the white row z is a standard Gaussian, and a rare row is a glitch:

    p(z) = (1 - GLITCH_RATE) |det| p_1(y_1) ... p_n(y_n) gaussian(rest)
           + GLITCH_RATE * broad(z).
"""

from dataclasses import dataclass
from math import log, log1p, pi

import numpy as np
from scipy.linalg import qr

from ..._data.table import Table
from ..._moments.centre import complete_rows
from ..._saving.plain import saved_as
from ..._util.arrays import Array
from ..._util.threads import Threads
from ..inputs.affine import AffineMap, projected
from ..inputs.subsample import Rows
from ..whitening.principal_axes import Whitening
from .densities import Densities, log_densities
from .model import GLITCH_RATE, glitch_costs, value_counts
from .search import representative_subsample


def marginal_density(
    white: Rows, whitening: Whitening, unmixing: Array, threads: Threads
) -> "RowDensity | None":
    """Fit a density to each of some sources, once they are made uncorrelated.

    ``unmixing`` acts on the white rows. No more sources than channels can be.
    """
    rows = representative_subsample(white, 0, threads)
    rows = rows.compress(complete_rows(rows), axis=1)
    unmixing = unmixing[: len(rows)]
    sources = unmixing @ rows
    variances, axes = np.linalg.eigh(sources @ sources.T / rows.shape[1])
    decorrelation = axes / np.sqrt(variances.clip(min=1e-12)) @ axes.T
    densities = Densities.gaussian(len(sources))
    if len(sources):
        counts = value_counts(decorrelation @ sources, np.ones(rows.shape[1]))
        densities = densities.refitted(counts)
    origin = np.zeros(len(rows))
    return RowDensity.from_fit(whitening, decorrelation @ unmixing, origin, densities)


@saved_as("ica density")
@dataclass(frozen=True, eq=False)
class RowDensity:
    """All that the formula needs, in the channels of X."""

    #: The map from ``x - mean`` to all independent channels, white.
    whitening: Array
    #: The sources are ``unmixing @ z - offsets``.
    unmixing: Array
    offsets: Array
    #: The logarithm of each knot's probability, (sources, knots).
    log_probabilities: Array
    #: The logarithm of the factor by which the whitening changes volumes.
    log_volume: float

    @classmethod
    def from_fit(
        cls, whitening: Whitening, unmixing: Array, origin: Array, densities: Densities
    ) -> "RowDensity | None":
        """Describe the sources ``unmixing @ (white - origin)``, and their rest."""
        root = whitening.root
        if root is None:
            return None
        deviations = np.sqrt(np.where(whitening.variances > 0, whitening.variances, 1))
        # With the largest rows first, and pivoting, channels of any units keep their
        # digits.
        triangle, _ = qr(root[np.argsort(-deviations)], mode="r", pivoting=True)
        return cls(
            whitening=np.linalg.pinv(root / deviations[:, None]) / deviations,
            unmixing=unmixing @ whitening.forward @ root,
            offsets=unmixing @ origin,
            log_probabilities=densities.log_probabilities,
            log_volume=-float(np.log(np.abs(triangle.diagonal())).sum()),
        )

    def of_white(self, white: Array) -> Array:
        """Return the logarithm of the density of X, at (white channels, rows)."""
        n_sources, n_channels = self.unmixing.shape
        axes, triangle = np.linalg.qr(self.unmixing.T, "complete")
        rest = axes[:, n_sources:].T @ white
        sources = self.unmixing @ white - self.offsets[:, None]
        as_mixture = (
            log1p(-GLITCH_RATE)
            + np.log(np.abs(triangle.diagonal())).sum()
            + log_densities(self.log_probabilities, sources).sum(axis=0)
            - (np.sum(rest**2, axis=0) + (n_channels - n_sources) * log(2 * pi)) / 2
        )
        return self.log_volume + np.logaddexp(as_mixture, -glitch_costs(white))

    def of_table(
        self, whiten: AffineMap, nan_policy: str, table: Table, threads: Threads
    ) -> Array:
        """Return the same for each row of a table, or for each time of its epochs."""
        out = np.empty((table.shape[0], *table.shape[2:]))
        table.check_policy(nan_policy, threads)
        white = projected(whiten.matrix, whiten.before, table)

        def write(rows: slice) -> None:
            values = white.read(rows)
            with np.errstate(invalid="ignore", over="ignore"):
                found = self.of_white(values.reshape(len(values), -1))
            out[rows] = found.reshape(values.shape[1:])

        threads.map(write, white.slabs())
        return out
