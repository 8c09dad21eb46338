"""Whitening that finds the rank whatever the channels' units, and allows for noise."""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..._util.messages import warn

_EPSILON = float(np.finfo(np.float64).eps)
# Channels in other units: this much smaller than the next, and than the largest.
_UNITS_GAP = 10.0
_FAINT = 100.0
# Faint channels hold a signal if one of them shares this much of its variance with
# another.
_SHARED = 0.1


class Whitening(NamedTuple):
    """The map ``forward @ (x - mean)`` to white data, and the map back."""

    mean: Array
    #: (white channels, channels), and the reverse.
    forward: Array
    backward: Array
    #: The variance of each channel.
    variances: Array
    #: Whether directions were dropped for their small variance.
    is_reduced: bool = False
    #: The unit in which each channel's variance is compared with the others'.
    scales: Array | float = 1.0
    #: The map back before any reduction, if known: ``root @ root.T`` is the covariance.
    root: Array | None = None

    def in_units(self, matrix: Array) -> Array:
        """Divide the rows of a matrix (channels, ...) by the channels' scales."""
        return (matrix.T / self.scales).T

    def along(self, directions: Array) -> "Whitening":
        """Keep some orthonormal directions (white channels, count)."""
        forward = directions.conj().T @ self.forward
        return self._replace(forward=forward, backward=self.backward @ directions)

    def map_from(self, other: "Whitening") -> Array:
        """Return the map from another whitening's white channels to these."""
        return self.forward @ other.backward

    def lost_channels(self) -> Array:
        """Return the channels that a reduction has left out for being faint."""
        if not self.is_reduced:
            return np.empty(0, np.intp)
        variances = self.variances / self.scales**2
        kept = (np.abs(self.in_units(self.backward)) ** 2).sum(axis=1)
        # Other units show as a gap between the channels' sizes. Channels that only
        # shade into faint ones, as the pixels at a picture's edge do, are rightly left
        # out.
        sizes = np.unique(variances[variances > 0])
        below_gap = sizes[:-1][sizes[1:] > _UNITS_GAP**2 * sizes[:-1]].max(initial=0)
        is_faint = (variances <= below_gap) & (variances < variances.max() / _FAINT**2)
        return np.flatnonzero(is_faint & (kept < 0.5 * variances))


class PrincipalAxes(NamedTuple):
    """An invertible map of the channels, whose first ``rank`` outputs are white."""

    forward: Array
    backward: Array
    rank: int
    #: The least variance among those outputs, if the channels have unit variance.
    weakest: float


def principal_axes(
    mean: Array, covariance: Array, precision: list[float], steps: Array | None
) -> PrincipalAxes:
    """Diagonalise the correlations. Directions that hold only rounding come last.

    ``steps`` are those to which the channels were rounded, if they are known.
    """
    deviation = np.sqrt(covariance.diagonal().real.clip(min=0))
    rounding = np.array(precision) * np.hypot(deviation, np.abs(mean))
    varies = deviation > rounding
    scale = np.where(varies, deviation, 1)
    correlation = covariance / scale[:, None] / scale
    live = np.ix_(varies, varies)
    values = np.zeros(len(mean))
    vectors = np.eye(len(mean), dtype=covariance.dtype)
    values[varies], vectors[live] = np.linalg.eigh(correlation[live])
    # The floor: the data's own rounding along each axis, that of a sum over larger
    # channels (as in an average reference), and that of the covariance.
    errors = (rounding / scale) ** 2 + len(mean) * (10 * np.array(precision)) ** 2
    floor = np.abs(vectors.T) ** 2 @ errors
    if steps is not None:
        # Twice the variance of rounding each channel. A reference that was computed in
        # floats puts the same error, of a few steps, into all of them.
        floor += np.abs(vectors.T) ** 2 @ (steps / scale) ** 2 / 6
        is_binary = (np.frexp(steps)[0] == 0.5) & (steps < 1)
        binary_steps = np.where(is_binary, steps, 0)
        shared = np.maximum(binary_steps, np.where(varies, rounding / 2, 0)) / scale
        floor += len(mean) / 2 * np.abs(shared @ vectors) ** 2
    floor += 4 * len(mean) * _EPSILON * values.max()
    is_signal = values > floor
    order = np.lexsort((-values, ~is_signal))
    lengths = np.sqrt(np.where(is_signal, values, 1))[order]
    vectors = vectors[:, order]
    return PrincipalAxes(
        (vectors / lengths).conj().T / scale,
        scale[:, None] * vectors * lengths,
        int(is_signal.sum()),
        float(values[is_signal].min(initial=1)),
    )


def require_variation(rank: int) -> None:
    """Refuse data of rank zero."""
    if not rank:
        raise ValueError(
            "Every channel of X is constant: there is nothing to separate."
        )


def sources_to_keep(
    n_components: float | None, variances: Array, rank: int, n_channels: int
) -> int:
    """Resolve a number, or a share of the principal variances, which come falling."""
    count = n_channels if n_components is None else int(n_components)
    if n_components and n_components < 1:
        so_far = variances.clip(min=0).cumsum()
        return min(
            rank, 1 + int(so_far.searchsorted(n_components * so_far[-1], "right"))
        )
    if n_components and count > rank:
        cause = "It has no more channels"
        if rank < n_channels:
            cause = "Some channels are constant, or combinations of others"
        warn(
            f"X has rank {rank}, so there are {rank} components and not {count}. "
            f"{cause}. Set n_components={rank} to confirm."
        )
    return min(count, rank)


def reduced(
    whole: Whitening,
    n_components: float | None,
    noise: Array | None,
    uncertainty: float,
) -> Whitening:
    """Keep the directions of largest variance, or those least covered by noise.

    ``noise`` is the background's covariance, and ``uncertainty`` the relative standard
    error of its difference from the data's.
    """
    forward = whole.forward
    backward = whole.backward
    n_channels, rank = backward.shape
    variances = np.empty(0)
    if n_components and n_components < 1:
        covariance = backward @ backward.conj().T - (0 if noise is None else noise)
        rows_scaled = whole.in_units(covariance)
        both_scaled = whole.in_units(rows_scaled.T)
        variances = np.linalg.eigvalsh(both_scaled)[::-1]
    count = sources_to_keep(n_components, variances, rank, n_channels)
    if noise is not None:
        noisiness, directions = np.linalg.eigh(forward @ noise @ forward.conj().T)
        _check_shares(1 - noisiness, count, uncertainty)
        kept = directions[:, :count]
        lengths = np.sqrt(1 - noisiness[:count])
        return whole._replace(
            forward=(kept / lengths).conj().T @ forward,
            backward=backward @ kept * lengths,
        )
    if count == rank:
        return whole
    # The directions of largest variance, in the data's own units.
    largest = np.linalg.svd(whole.in_units(backward), full_matrices=False).Vh[:count]
    found = whole.along(largest.conj().T)._replace(is_reduced=True)
    if len(lost := found.lost_channels()):
        deviations = np.sqrt(np.where(whole.variances > 0, whole.variances, 1))
        standard = backward / deviations[:, None]
        shared = np.sort(np.abs(standard[lost] @ standard.conj().T) ** 2)[:, :-1]
        if shared.max() > _SHARED:
            # They are no dead sensors, and so have another unit.
            return reduced(whole._replace(scales=deviations), n_components, None, 0)
    return found


def _check_shares(shares: Array, count: int, uncertainty: float) -> None:
    """Check the signal's share of the variance in each direction, largest first."""
    margin = 2 * (1 + np.sqrt(len(shares))) * uncertainty
    n_clear = int((shares > margin).sum())
    remedy = "Check that background was recorded with the gains of X"
    remedy += f", or set n_components={n_clear}." if 0 < n_clear < count else "."
    if shares[count - 1] <= 0:
        raise ValueError(
            f"The noise in background exceeds the signal X in {(shares <= 0).sum()} "
            f"direction(s), which leaves fewer than {count} components. {remedy}"
        )
    if shares[-1] < -margin:
        warn(
            f"The noise in background exceeds the signal X in some direction. {remedy}"
        )
    elif n_clear < count:
        warn(
            f"In {count - n_clear} direction(s), X barely exceeds the noise in "
            f"background, so some components may be noise. {remedy}"
        )
