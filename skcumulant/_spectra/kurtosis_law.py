"""The chance that Gaussian noise shows a spectral kurtosis so far from zero.

The powers of M segments, as shares of their sum, have a Dirichlet law. So the moments
of the kurtosis are known exactly, and a curve of Pearson's with the first four gives
its tails (Nita and Gary, MNRAS 406, L60, 2010).
"""

from fractions import Fraction
from functools import lru_cache
from math import comb, prod

import numpy as np
from scipy import fft

from .._util.arrays import Array
from .grid import Grid

# The ways to part a power's factors among distinct segments: their number, and how many
# factors each segment takes.
_PARTITIONS: dict[int, list[tuple[int, tuple[int, ...]]]] = {
    1: [(1, (1,))],
    2: [(1, (2,)), (1, (1, 1))],
    3: [(1, (3,)), (3, (2, 1)), (1, (1, 1, 1))],
    4: [(1, (4,)), (4, (3, 1)), (3, (2, 2)), (6, (2, 1, 1)), (1, (1, 1, 1, 1))],
}
# The standard scores at which a curve is tabulated: close together near zero.
_SCORES = np.sinh(np.linspace(-12, 12, 4801))
# The shapes of the gamma law of a power: from a real coefficient to a circular one.
_SHAPES = np.linspace(0.5, 1, 101)


@lru_cache(maxsize=256)
def _central_moments(n_segments: float, shape: float) -> tuple[float, float, float]:
    """Return those of orders 2 to 4, for independent powers of a gamma law."""
    # Fractions keep the digits that the differences below would lose.
    m = Fraction(n_segments)
    d = Fraction(shape)

    def rising(base: Fraction, count: int) -> Fraction:
        return prod((base + step for step in range(count)), start=Fraction(1))

    # The moments of the sum of the squared shares.
    raw = [Fraction(1)]
    for order, partitions in _PARTITIONS.items():
        terms = (
            n_ways
            * rising(m - len(parts) + 1, len(parts))
            * prod(rising(d, 2 * n) for n in parts)
            for n_ways, parts in partitions
        )
        raw.append(sum(terms) / rising(m * d, 2 * order))
    scale = (m * d + 1) / (m - 1) * m / d
    second, third, fourth = (
        scale**n * sum(comb(n, k) * raw[k] * (-raw[1]) ** (n - k) for k in range(n + 1))
        for n in (2, 3, 4)
    )
    return float(second), float(third), float(fourth)


def _pearson_pvalues(scores: Array, skewness: float, kurtosis: float) -> Array:
    """Return twice the lesser tail of the curve with these standardised moments.

    Whatever its type, it has ``f' / f = -(a z + b1) / (b0 + b1 z + b2 z**2)``.
    """
    a = 10 * kurtosis - 12 * skewness**2 - 18
    b0 = 4 * kurtosis - 3 * skewness**2
    b1 = skewness * (kurtosis + 3)
    b2 = 2 * kurtosis - 3 * skewness**2 - 6
    z = _SCORES
    denominators = b0 + b1 * z + b2 * z**2
    # The curve ends at the first root on either side of zero.
    side = np.cumsum(denominators <= 0)
    is_inside = (side == side[len(z) // 2]) & (denominators > 0)
    z = z[is_inside]
    slopes = -(a * z + b1) / denominators[is_inside]
    steps = np.diff(z)
    heights = np.r_[0, np.cumsum(steps * (slopes[1:] + slopes[:-1]) / 2)]
    areas = (heights[1:] + heights[:-1]) / 2 + np.log(steps)
    below = np.logaddexp.accumulate(areas)
    above = np.logaddexp.accumulate(areas[::-1])[::-1]
    tails = np.minimum(
        np.interp(scores, z[1:], below), np.interp(scores, z[:-1], above)
    )
    return np.minimum(1, 2 * np.exp(tails - below[-1]))


def _shapes(grid: Grid) -> Array:
    """Return the gamma shape whose kurtosis varies as that of each frequency does.

    Near zero and the Nyquist frequency, the coefficients of a real signal are not
    circular. If ``r = |E a^2| / E |a|^2``, the variance grows by ``1 + 4 r^2 + r^4``.
    """
    bins = grid.band[grid.axis]
    if grid.is_complex:
        return np.ones(len(bins))
    n = grid.nperseg
    pseudo = fft.fft(grid.taper**2)[2 * bins % n]
    power = np.full(len(bins), np.sum(grid.taper**2))
    trends = np.array([np.ones(n), np.arange(n) - (n - 1) / 2])
    for trend in trends[: [False, "constant", "linear"].index(grid.detrend)]:
        removed = fft.fft(grid.taper * trend)[bins] / (np.linalg.norm(trend) or 1)
        pseudo -= removed**2
        power -= np.abs(removed) ** 2
    r = np.minimum(1, np.abs(pseudo) / np.maximum(power, 1e-300))
    growths = (_SHAPES + 1) / (2 * _SHAPES**3)
    return _SHAPES[np.abs(growths - (1 + 4 * r**2 + r**4)[:, None]).argmin(axis=1)]


def _effective_segments(
    grid: Grid, n_segments: float, n_in_a_row: float
) -> tuple[float, float]:
    """Return the independent segments that give the same variance, and skewness."""
    own = grid.shared_power(n_in_a_row)
    links = np.r_[own[::-1], 1, own]
    in_variance = links @ links
    in_third = np.convolve(links, links, "same") @ links
    return n_segments / in_variance, n_segments * in_variance**3 / in_third**2


def kurtosis_pvalues(
    grid: Grid, kurtosis: Array, n_segments: float, n_in_a_row: float
) -> Array:
    """Return each frequency's p-value; NaN unless one channel's segments are pooled."""
    found = np.full(len(kurtosis), np.nan)
    if not grid.pools_segments or len(grid.used_channels) > 1:
        return found
    for_variance, for_shape = _effective_segments(grid, n_segments, n_in_a_row)
    shapes = _shapes(grid)
    for shape in np.unique(shapes).tolist():
        variance, _, _ = _central_moments(max(for_variance, 4), shape)
        second, third, fourth = _central_moments(max(for_shape, 4), shape)
        scores = kurtosis[shapes == shape] / np.sqrt(variance)
        found[shapes == shape] = _pearson_pvalues(
            scores, third / second**1.5, fourth / second**2
        )
    return found
