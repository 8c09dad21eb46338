"""Whitening that finds the rank whatever the channels' units, and allows for noise."""

from typing import NamedTuple

import numpy as np

from .._util.arrays import Array
from .._util.messages import AssumptionWarning, Labels, column_names, warn

_EPSILON = float(np.finfo(np.float64).eps)


class Axes(NamedTuple):
    """An invertible map of the channels, whose first ``rank`` outputs are white."""

    forward: Array
    backward: Array
    rank: int
    #: The least variance among those outputs, if the channels have unit variance.
    weakest: float


def principal_axes(
    mean: Array, covariance: Array, precision: list[float], steps: Array | None
) -> Axes:
    """Diagonalise the correlations. Directions that hold only rounding come last.

    ``steps`` are those to which the channels were rounded, if they are known.
    """
    deviation = np.sqrt(covariance.diagonal().real.clip(min=0))
    rounding = np.array(precision) * np.hypot(deviation, np.abs(mean))
    varies = deviation > rounding
    scale = np.where(varies, deviation, 1)
    correlation = covariance / scale[:, None] / scale
    live = np.ix_(varies, varies)
    values, vectors = np.zeros(len(mean)), np.eye(len(mean), dtype=covariance.dtype)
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
        shared = np.maximum(steps * is_binary, rounding * varies / 2) / scale
        floor += len(mean) / 2 * np.abs(shared @ vectors) ** 2
    floor += 4 * len(mean) * _EPSILON * values.max()
    is_signal = values > floor
    order = np.lexsort((-values, ~is_signal))
    lengths = np.sqrt(np.where(is_signal, values, 1))[order]
    vectors = vectors[:, order]
    return Axes(
        (vectors / lengths).conj().T / scale,
        scale[:, None] * vectors * lengths,
        int(is_signal.sum()),
        float(values[is_signal].min(initial=1)),
    )


def whitening_maps(
    axes: Axes, n_components: float | None, noise: Array | None, uncertainty: float
) -> tuple[Array, Array]:
    """Return the map (components, channels) to a white signal, and the map back.

    ``noise`` is the background's covariance, and ``uncertainty`` the relative standard
    error of its difference from the data's.
    """
    n_channels = len(axes.forward)
    if not axes.rank:
        raise ValueError(
            "Every channel of X is constant: there is nothing to separate."
        )
    count = n_channels if n_components is None else int(n_components)
    if n_components and n_components < 1:
        count = _count_for_share(axes, n_components, noise)
    if count > axes.rank:
        cause = "Some channels are constant, or combinations of others"
        cause = cause if axes.rank < n_channels else "It has no more channels"
        warn(
            f"X has rank {axes.rank}, so there are {axes.rank} components and not "
            f"{count}. {cause}. Set n_components={axes.rank} to confirm."
        )
        count = axes.rank
    forward, backward = axes.forward[: axes.rank], axes.backward[:, : axes.rank]
    if noise is not None:
        noisiness, directions = np.linalg.eigh(forward @ noise @ forward.conj().T)
        _check_shares(1 - noisiness, count, uncertainty)
        directions, lengths = directions[:, :count], np.sqrt(1 - noisiness[:count])
        return (
            directions / lengths
        ).conj().T @ forward, backward @ directions * lengths
    if count < axes.rank:
        # The directions of largest variance, in the data's own units.
        largest = np.linalg.svd(backward, full_matrices=False)[2][:count]
        return largest @ forward, backward @ largest.conj().T
    return forward, backward


def _count_for_share(axes: Axes, share: float, noise: Array | None) -> int:
    """Return the fewest directions that exceed a share of the signal's variance."""
    backward = axes.backward[:, : axes.rank]
    covariance = backward @ backward.conj().T - (0 if noise is None else noise)
    variances = np.linalg.eigvalsh(covariance)[::-1].clip(min=0).cumsum()
    return min(
        axes.rank, 1 + int(variances.searchsorted(share * variances[-1], "right"))
    )


def warn_of_scales(covariance: Array, backward: Array, labels: Labels) -> bool:
    """Warn if the reduction lost channels for their units, and tell whether it did."""
    variances = covariance.diagonal().real
    is_lost = (np.abs(backward) ** 2).sum(axis=1) < 0.5 * variances
    if (is_lost := is_lost & (variances < 1e-4 * variances.max())).any():
        warn(
            f"The channels' scales differ by a factor of "
            f"{np.sqrt(variances.max() / variances[is_lost].min()):.2g}, and "
            f"{backward.shape[1]} components keep only the directions of largest "
            f"variance: the sources in {column_names(np.flatnonzero(is_lost), labels)} "
            "are lost. Give the channels one scale first, as StandardScaler does.",
            AssumptionWarning,
        )
    return bool(is_lost.any())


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
