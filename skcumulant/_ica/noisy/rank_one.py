"""Fit cumulant tensors by sums of rank-one terms that share their directions.

Gaussian noise adds nothing to the cumulants above order 2. So for x = A s + noise,

    K_n = sum over the sources s of  c_n[s] * a_s x a_s x ... (n factors),

whatever the noise's covariance, and however many sources there are. For complex data
only K_4 is used, with every second factor conjugated and real c_4. The misfit is the
weighted sum of the squared entries of what is left. The cumulants c_n enter linearly,
and are solved for inside it (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973).
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._moments.packed import n_multisets
from ..._util.arrays import Array

# Keeps two directions from merging, with huge cumulants of opposite signs.
_RIDGE = 1e-6
# Trial directions for each new source, and the power steps that each takes.
_N_TRIALS = 24
_POWER_STEPS = 15
#: The chance that is allowed to a search, of finding a source where there is none.
SEARCH_LEVEL = 0.01


def freedoms_of_search(n_angles: int) -> int:
    """Return those of the chi-square that the best direction gains in pure noise.

    A fixed direction has two, one for each order, and each angle adds about four.
    """
    return 2 + 4 * n_angles


class Freedoms(NamedTuple):
    """The real numbers in some tensors, and the unknowns of each source."""

    n_entries: int
    n_unknowns: int

    @classmethod
    def from_size(
        cls, n_channels: int, orders: Collection[int], *, is_complex: bool
    ) -> Self:
        """Count them. A direction has no length, and no phase."""
        if is_complex:
            return cls(n_multisets(n_channels, 2) ** 2, 2 * n_channels - 1)
        n_entries = sum(n_multisets(n_channels, order) for order in orders)
        return cls(n_entries, n_channels - 1 + len(orders))

    @property
    def most_sources(self) -> int:
        """How many sources have no more unknowns than the tensors have entries."""
        return self.n_entries // self.n_unknowns


def unit_columns(matrix: Array) -> Array:
    """Scale each column to length 1."""
    return matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)


def contracted(tensor: Array, directions: Array) -> Array:
    """Contract all slots but one with each direction, (channels, directions)."""
    n_channels, count = directions.shape
    pairs = (directions.conj()[:, None] * directions).reshape(-1, count)
    rest = tensor.reshape(-1, n_channels**2) @ pairs
    if tensor.ndim == 3:
        return rest
    return np.einsum(
        "ijs,js->is", rest.reshape(n_channels, n_channels, count), directions
    )


def powers(cosines: Array, count: int) -> Array:
    """Multiply so many factors, of which every second is conjugated."""
    return (cosines * cosines.conj()) ** (count // 2) * (cosines if count % 2 else 1)


def along(directions: Array, gradients: Array) -> Array:
    """Return the real inner product of each direction with its gradient."""
    return np.vecdot(directions.T, gradients.T).real


def _gram_matrix(directions: Array, order: int) -> Array:
    """Return the inner products of the rank-one terms, (sources, sources)."""
    cosines = directions.conj().T @ directions
    return powers(cosines, order).real + _RIDGE * np.eye(len(cosines))


class Fit(NamedTuple):
    """Unit directions (channels, sources), and the unfitted share of the tensors."""

    directions: Array
    misfit: float
    converged: bool = True
    n_steps: int = 0


@dataclass(frozen=True, eq=False)
class Tensors:
    """Symmetric tensors, and the weight of each one's squared entries, by order."""

    tensors: dict[int, Array]
    weights: dict[int, float]

    @property
    def n_channels(self) -> int:
        """The length of each axis."""
        return len(next(iter(self.tensors.values())))

    @cached_property
    def dtype(self) -> type:
        """The type of the directions."""
        return complex if np.iscomplexobj(self.tensors[max(self.tensors)]) else float

    @property
    def freedoms(self) -> Freedoms:
        """What a fit has to go on."""
        is_complex = self.dtype is complex
        return Freedoms.from_size(self.n_channels, self.tensors, is_complex=is_complex)

    @cached_property
    def total(self) -> float:
        """The weighted sum of the squared entries."""
        return (
            sum(self.weights[n] * np.vdot(K, K).real for n, K in self.tensors.items())
            + 1e-300
        )

    def nothing(self) -> Fit:
        """Return the fit without sources."""
        return Fit(np.empty((self.n_channels, 0), self.dtype), 1.0)

    def cumulants(
        self, order: int, directions: Array, gradients: Array | None = None
    ) -> Array:
        """Return the cumulants of the sources that fit one tensor best."""
        if not directions.size:
            return np.empty(0)
        if gradients is None:
            gradients = contracted(self.tensors[order], directions)
        gram = _gram_matrix(directions, order)
        return np.linalg.solve(gram, along(directions, gradients))

    def gains(self, directions: Array) -> Array:
        """Return how much more each source fits than the others would without it."""
        gains = np.zeros(directions.shape[1])
        for order, weight in self.weights.items():
            spread = np.linalg.inv(_gram_matrix(directions, order)).diagonal()
            gains += weight * self.cumulants(order, directions) ** 2 / spread
        return gains

    def refined(self, start: Array, max_steps: int, tolerance: float) -> Fit:
        """Lower the misfit by L-BFGS."""
        from scipy.optimize import minimize

        # On this scale, strong and weak sources have about the same curvature.
        start = unit_columns(start)
        strengths = sum(
            weight * order * self.cumulants(order, start) ** 2
            for order, weight in self.weights.items()
        )
        lengths = np.sqrt(np.clip(strengths / self.total, 1e-6, 10))
        found = minimize(
            self._misfit,
            (start * lengths).ravel().view(float),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": max_steps, "ftol": tolerance, "gtol": 0},
        )
        directions = unit_columns(found.x.view(self.dtype).reshape(start.shape))
        return Fit(directions, float(found.fun), found.nit < max_steps, found.nit)

    def candidates(self, directions: Array, rng: np.random.Generator) -> Array:
        """Return directions for one more source, in rows, the most promising first.

        They come from power steps on what the present sources leave of the tensors.
        """
        cumulants = {n: self.cumulants(n, directions) for n in self.tensors}
        n_parts = 2 if self.dtype is complex else 1
        drawn = rng.standard_normal((self.n_channels, n_parts * _N_TRIALS))
        trials = unit_columns(drawn.view(self.dtype))
        for _ in range(_POWER_STEPS):
            gains = np.zeros(_N_TRIALS)
            ascent = np.zeros_like(trials)
            for order, tensor in self.tensors.items():
                overlaps = powers(directions.conj().T @ trials, order - 1)
                gradients = (
                    contracted(tensor, trials)
                    - directions * cumulants[order] @ overlaps
                )
                left = along(trials, gradients)
                gains += self.weights[order] * left**2
                ascent += self.weights[order] * order * left * gradients
            trials = unit_columns(ascent + 1e-100 * trials)
        return trials.T[np.argsort(-gains)]

    def _misfit(self, flat: Array) -> tuple[float, Array]:
        """Return the share of the tensors that is left, and its gradient."""
        columns: Array = flat.view(self.dtype).reshape(self.n_channels, -1)
        lengths = np.linalg.norm(columns, axis=0)
        directions = columns / lengths
        cosines = directions.conj().T @ directions
        fitted = 0.0
        gradient = np.zeros_like(directions)
        for order, tensor in self.tensors.items():
            gradients = contracted(tensor, directions)
            cumulants = self.cumulants(order, directions, gradients)
            fitted += self.weights[order] * float(
                cumulants @ along(directions, gradients)
            )
            left = gradients - directions * cumulants @ powers(cosines, order - 1)
            gradient -= 2 * order * self.weights[order] * left * cumulants
        gradient -= directions * along(directions, gradient)
        slopes = (gradient / lengths).ravel().view(float)
        return 1 - fitted / self.total, slopes / self.total
