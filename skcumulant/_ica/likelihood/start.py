"""Where the adaptive algorithm starts: a rotation by cumulants of orders 3 and 4.

A few far rows decide those cumulants. They may be the events of a sparse source, or
glitches. So there is a start with them and others without, and the objective decides.
"""

from functools import partial
from itertools import combinations
from math import log, pi
from typing import NamedTuple

import numpy as np

from ..._moments.layout import Scratch
from ..._util.arrays import Array, ceil_divide, spans
from ..._util.threads import Threads
from .model import glitch_costs

# The rotation only has to come near. These end it once sources turn by 2.5 degrees.
_MAX_POWER_STEPS = 40
_SETTLED = 1e-3
# What a thread takes at once. It is fixed, so that rounding does not depend on n_jobs.
_SOURCES_AT_ONCE = 16
# Over the number of rows: the share of its old direction that holds still a source
# that is nearly Gaussian.
_INERTIA = 10.0
# The search by brute force takes at most so many sources, rows and sweeps, and tries so
# many angles in half a turn.
_SEARCHED_SOURCES = 16
_SEARCHED_ROWS = 8192
_SEARCH_SWEEPS = 8
_N_ANGLES = 24
# A chi-square that Gaussian noise seldom reaches, even after a search.
_CLEAR_EVIDENCE = 25.0
# Frequencies, per standard deviation, that are too high for the low cumulants to see.
_FREQUENCIES = np.array([2.0, 3.0, 4.0])
# Rounds of setting far rows aside. Each round unmasks those that the last one hid.
_MAX_ROUNDS = 30
_MASKING = 0.25
# A row that holds this share of the variance in its direction can decide a cumulant
# alone. Such rows go first, so that a glitch can go while a sparse source stays.
_HIGH_LEVERAGE = 1 / 30
# Starts whose sources differ by less than this lead to the same fit.
_ALIKE = 0.1
# A variance below this, where all rows have 1, is rounding.
_NO_VARIANCE = 1e-15


class Start(NamedTuple):
    """Sources ``unmixing @ (white - origin)``, white in the rows that count."""

    unmixing: Array
    origin: Array
    #: 1 for each row that counts, and else 0.
    weights: Array

    def sources(self, white: Array) -> Array:
        """Return the sources of (white channels, rows)."""
        sources = self.unmixing @ white
        sources -= (self.unmixing @ self.origin)[:, None]
        return sources


def _gaussian_fit(white: Array, weights: Array) -> Start | None:
    """Whiten the rows that count, unless they do not vary in some direction."""
    origin = white @ weights / weights.sum()
    centred = white - origin[:, None]
    centred[:, weights == 0] = 0
    variances, axes = np.linalg.eigh(centred @ centred.T / weights.sum())
    if variances[0] <= _NO_VARIANCE:
        return None
    whitening = axes / np.sqrt(variances) @ axes.T
    return Start(whitening, origin, weights)


def _without_far_rows(
    white: Array, start: Start, least_leverage: float
) -> Start | None:
    """Set aside the rows that the objective takes as glitches if sources are Gaussian.

    Only rows go that hold at least this share of the variance in their direction.
    Returns None if there are none, or if the others do not vary in some direction.
    """
    if_glitch = glitch_costs(white)
    fit: Start | None = start
    for _ in range(_MAX_ROUNDS):
        if fit is None:
            break
        values = fit.sources(white)
        squares = np.einsum("ij,ij->j", values, values)
        constant = (
            len(white) / 2 * log(2 * pi) - np.linalg.slogdet(fit.unmixing).logabsdet
        )
        is_far = (squares / 2 + constant > if_glitch) & (fit.weights > 0)
        is_far &= squares > least_leverage * fit.weights.sum()
        if not is_far.any():
            break
        fit = _gaussian_fit(white, np.where(is_far, 0, fit.weights))
        # Rows that held little of the variance have hidden no others.
        if squares[is_far].sum() < _MASKING * len(is_far):
            break
    return None if fit is start else fit


def _off_saddles(y: Array) -> Array:
    """Return a rotation by 45 degrees of each pair of sources whose kurtosis gains.

    Power steps can stall halfway between two sources of like laws (Tichavský, Koldovský
    and Oja, IEEE Trans. Signal Process. 54, 2006).
    """
    square = y * y
    cross = square @ square.T / y.shape[1] - 1
    kurtosis = cross.diagonal() - 2
    turned = (kurtosis[:, None] + kurtosis + 6 * cross) / 4
    gains = np.triu(2 * turned**2 - kurtosis[:, None] ** 2 - kurtosis**2, 1)
    turn = np.eye(len(y))
    while gains.max() * y.shape[1] / 24 > _CLEAR_EVIDENCE:
        pair = list(np.unravel_index(gains.argmax(), gains.shape))
        turn[np.ix_(pair, pair)] = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)
        gains[pair] = gains[:, pair] = 0
    return turn


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _gradients(rows: Array, orders: tuple[int, ...], directions: Array) -> Array:
    """Return the contrast's slope (directions, sources) at some unit directions.

    That of ``skewness^2 / 12 + kurtosis^2 / 48`` at y = w x is
    ``skewness / 2 * E[y^2 x] + kurtosis / 6 * (E[y^3 x] - 3 w)``.
    """
    n_rows = rows.shape[1]
    shape = (len(directions), n_rows)
    third = np.zeros((len(directions), 1), rows.dtype)
    fourth = np.zeros((len(directions), 1), rows.dtype)
    with Scratch() as scratch:
        y = scratch("values", shape, rows.dtype)
        square = scratch("squares", shape, rows.dtype)
        np.matmul(directions.astype(rows.dtype), rows, out=y)
        np.multiply(y, y, out=square)
        if 3 in orders:
            third[:, 0] = np.vecdot(square, y) / n_rows / 2
        if 4 in orders:
            fourth[:, 0] = (np.vecdot(square, square) / n_rows - 3) / 6
        y *= fourth
        y += third
        y *= square
        return np.dot(y, rows.T).astype(float) / n_rows - 3 * fourth * directions


def _by_power_steps(
    rotation: Array, rows: Array, orders: tuple[int, ...], threads: Threads
) -> Array:
    """Contract the cumulant tensors with each source, straight from the rows; repeat.

    This is FastICA (Hyvärinen, IEEE Trans. Neural Netw. 10, 1999), with the contrast of
    ``_gradients``.
    """
    n_sources, n_rows = rows.shape
    # Single precision halves the time, and is enough for a start.
    rows = rows.astype(np.float32)
    for _ in range(_MAX_POWER_STEPS):
        batches = [rotation[span] for span in spans(n_sources, _SOURCES_AT_ONCE)]
        slopes = threads.map(partial(_gradients, rows, orders), batches)
        gradient = np.vstack(slopes) @ rotation.T
        gradient += _INERTIA / n_rows * np.eye(n_sources)
        turn = _nearest_rotation(gradient)
        rotation = turn @ rotation
        if np.mean(1 - np.abs(turn.diagonal())) < _SETTLED:
            turn = _off_saddles(rotation.astype(np.float32) @ rows)
            if 4 not in orders or (turn.diagonal() == 1).all():
                break
            rotation = turn @ rotation
    return rotation


def _contrast(y: Array) -> Array:
    """Compare each row's characteristic function with a Gaussian's, as a chi-square."""
    phases = np.multiply.outer(_FREQUENCIES, y, dtype=np.float32)
    real = np.cos(phases).mean(axis=-1) - np.exp(-(_FREQUENCIES[:, None] ** 2) / 2)
    imaginary = np.sin(phases).mean(axis=-1)
    return 2 * y.shape[-1] * (real**2 + imaginary**2).sum(axis=0)


def _searched(rotation: Array, rows: Array) -> Array:
    """Try all angles between each two sources that have no skewness or kurtosis."""
    y = rotation @ rows
    square = y * y
    skewness = np.vecdot(square, y) / y.shape[1]
    kurtosis = np.vecdot(square, square) / y.shape[1] - 3
    evidence = y.shape[1] * (skewness**2 / 6 + kurtosis**2 / 24)
    # The rotation has chased both cumulants, with a freedom for each other source.
    limit = _CLEAR_EVIDENCE + 3 * len(y)
    weak = [at for at in evidence.argsort()[:_SEARCHED_SOURCES] if evidence[at] < limit]
    y = y[:, :: ceil_divide(y.shape[1], _SEARCHED_ROWS)]
    rotation = rotation.copy()
    angles = np.arange(_N_ANGLES) * np.pi / _N_ANGLES
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    for _ in range(_SEARCH_SWEEPS):
        has_found = False
        for pair in map(list, combinations(weak, 2)):
            # Each direction is paired with the one a quarter of a turn on.
            totals = _contrast(directions @ y[pair]).reshape(2, -1).sum(axis=0)
            if totals.max() > 1.1 * totals[0] + 8:
                turn = directions[totals.argmax() :: _N_ANGLES // 2]
                y[pair] = turn @ y[pair]
                rotation[pair] = turn @ rotation[pair]
                has_found = has_found or totals.max() > _CLEAR_EVIDENCE
        if not has_found:
            break
    return rotation


def _rotated(
    start: Start, white: Array, guess: Array, orders: tuple[int, ...], threads: Threads
) -> Start:
    """Turn a whitening to the sources, beginning near a guess at the unmixing."""
    rows = start.sources(white.compress(start.weights > 0, axis=1))
    rotation = _nearest_rotation(guess @ np.linalg.inv(start.unmixing))
    rotation = _by_power_steps(rotation, rows, orders, threads)
    rotation = _searched(rotation, rows)
    return start._replace(unmixing=rotation @ start.unmixing)


def starts(
    white: Array, is_present: Array, orders: tuple[int, ...], threads: Threads
) -> list[Start]:
    """Return the start from all of (sources, rows), and any others from fewer."""
    weights = is_present.astype(float)
    whole = _gaussian_fit(white, weights)
    if whole is None:
        whole = Start(np.eye(len(white)), np.zeros(len(white)), weights)
    found = [whole]
    for least_leverage in (_HIGH_LEVERAGE, 0):
        if fewer := _without_far_rows(white, found[-1], least_leverage):
            found.append(fewer)
    rotated = [_rotated(whole, white, whole.unmixing, orders, threads)]
    for start in found[1:]:
        # Leaving out a few rows changes few of the sources, so this saves most steps.
        guess = rotated[-1].unmixing
        other = _rotated(start, white, guess, orders, threads)
        # Each new source in terms of the old ones, of which it may differ in sign.
        shares = np.abs(other.unmixing @ np.linalg.inv(guess))
        if np.abs(shares - np.eye(len(shares))).max() > _ALIKE:
            rotated.append(other)
    return rotated
