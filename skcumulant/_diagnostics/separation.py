"""Warn of sources that cannot be separated, and of mixtures that ICA misreads."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri
from sklearn.exceptions import ConvergenceWarning

from .._util.arrays import Array
from .._util.messages import (
    AssumptionWarning,
    Labels,
    column_names,
    may_be_transposed,
    warn,
)

#: The chance that Gaussian sources pass for separable ones.
LEVEL = 1e-3
# The freedoms of a fitted density on Gaussian noise, and those that the search adds for
# each further Gaussian source. Simulations give these, since the curves are selected.
_DENSITY_FREEDOMS = 5
_SEARCH_FREEDOMS = 2.5
# The same for the sum over several Gaussian sources: for each, and for each pair.
_OWN_FREEDOMS = 3.0
_PAIR_FREEDOMS = 3.2
# More than this share of the rows, and than this many, are no accidents.
_MOST_GLITCHES = 0.1
_FEW_GLITCHES = 20


def _could_be_gaussian(evidence: Array, freedom: float, for_each: float) -> Array:
    """Return the sources whose chi-square is that of Gaussian noise after a search."""
    # If the weakest d are Gaussian, the search has added freedoms for d - 1 of them.
    limits = chdtri(freedom + for_each * np.arange(len(evidence)), LEVEL)
    count = np.flatnonzero(np.sort(evidence) < limits).max(initial=-1) + 1
    return evidence.argsort()[:count]


class Gaussians(NamedTuple):
    """The sources that an algorithm cannot tell from Gaussian, and how to say so."""

    sources: Array
    #: What they cannot be told from.
    how: str
    #: So many do no harm: without noise, a single one is fixed by the others.
    most_harmless: int = 1
    #: Whether they may be no sources at all.
    may_be_surplus: bool = False
    has_seen_spectra: bool = False


def _listed(components: Array) -> str:
    """Name some components, with neighbours as a range."""
    stretches = np.split(components, np.flatnonzero(np.diff(components) > 1) + 1)
    names = [
        f"{each[0]} to {each[-1]}" if len(each) > 3 else ", ".join(map(str, each))
        for each in stretches
    ]
    return f"component{'s' * (len(components) > 1)} {', '.join(names)}"


def warn_of_gaussians(found: Gaussians, is_gaussian: Array, remedy: str) -> None:
    """Name them by their places in the result, which ``is_gaussian`` has."""
    if len(found.sources) > found.most_harmless:
        warn(
            f"{len(found.sources)} of the {len(is_gaussian)} sources cannot be told "
            f"from {found.how}: {_listed(np.flatnonzero(is_gaussian))}. So X does not "
            f"show that their directions are right. {remedy}",
            AssumptionWarning,
        )


def warn_of_long_memory(n_counted: int, n_if_independent: int) -> None:
    """Warn that a count has left out directions that are plainly not Gaussian."""
    warn(
        "X has so long a memory that Gaussian signals of the same spectra would look "
        f"like some of its sources. {n_counted} stand out all the same; with "
        f"independent rows, the count would be {n_if_independent}. If they are steady "
        f"oscillations, set n_components={n_if_independent}, or record for longer.",
        AssumptionWarning,
    )


def by_cumulants(
    shape: Array,
    autocorrelation_time: Array,
    n_rows: float,
    orders: tuple[int, ...],
    *,
    is_complex: bool,
) -> Gaussians:
    """Find the sources whose cumulants of these orders are those of Gaussian noise.

    ``shape`` holds the skewness and the kurtosis of each. A source's autocorrelation
    time is the factor by which its memory would raise the variance of its mean.
    """
    skewness = np.abs(shape[0])
    kurtosis = shape[1].real
    gaussian_fourth = 2 if is_complex else 3
    variances = {3: 1, 4: 4} if is_complex else {3: 6, 4: 24}
    # On this scale the kurtosis of Gaussian samples is about as often high as low.
    symmetric = kurtosis * gaussian_fourth / np.maximum(gaussian_fourth + kurtosis, 0.1)
    squares = {3: skewness**2, 4: symmetric**2}
    evidence = np.zeros(len(kurtosis))
    for order in orders:
        # The n-th power of a Gaussian process forgets n times as fast.
        independent_rows = n_rows / np.maximum(1, autocorrelation_time / order)
        evidence += independent_rows * squares[order] / variances[order]
    n_parts = 2 if is_complex else 1
    weak = _could_be_gaussian(evidence, len(orders) * n_parts, n_parts)
    return Gaussians(weak, f"Gaussian by cumulants of the orders {orders}")


def _weak_densities(evidence: Array) -> Array:
    """Return the sources that gain no more than noise does, alone and together."""
    weak = _could_be_gaussian(evidence, _DENSITY_FREEDOMS, _SEARCH_FREEDOMS)
    counts = np.arange(1, len(weak) + 1)
    freedoms = counts * (_OWN_FREEDOMS + _PAIR_FREEDOMS * (counts - 1) / 2)
    is_within = evidence[weak].cumsum() < chdtri(freedoms, LEVEL)
    return weak[: np.flatnonzero(is_within).max(initial=-1) + 1]


def by_densities(
    evidence: Array, autocorrelation_time: Array, sources: Callable[[Array], Array]
) -> Gaussians:
    """Find the sources that gain no more over a Gaussian than noise does.

    ``sources`` gives the values of some of them, (sources, rows).
    """
    # The lowest order that tells a law from a Gaussian is the third. This is what a
    # row of it counts for at worst, if all of a source is as slow as its slowest part.
    inflation = np.maximum(1, autocorrelation_time / 3)
    weak = _weak_densities(evidence / inflation)
    slow = weak[inflation[weak] > 1]
    if len(slow):
        inflation[slow] = np.minimum(inflation[slow], _third_order_time(sources(slow)))
    return Gaussians(_weak_densities(evidence / inflation), "Gaussian noise")


def _third_order_time(sources: Array) -> Array:
    """Return the rows of a Gaussian process that count as one for its third cumulant.

    That is the sum of its cubed autocorrelations (Lomnicki, Metrika 4, 1961). Their
    moduli bound the sums for the higher orders too.
    """
    n_rows = sources.shape[1]
    size = fft.next_fast_len(2 * n_rows, real=True)
    products = fft.irfft(np.abs(fft.rfft(sources, size)) ** 2, size)[:, :n_rows]
    return 2 * np.sum(np.abs(products / products[:, :1]) ** 3, axis=1) - 1


def by_spectra(evidence: Array, filtered: Array, n_rows: float, lags: int) -> Gaussians:
    """Find the sources that are Gaussian, and have the same spectrum too.

    ``filtered[i, j]`` is the variance of source j through the filter of source i.
    """
    weak = _weak_densities(evidence)
    filtered = filtered[np.ix_(weak, weak)]
    # For two equal spectra, this is a chi-square with a freedom for each lag.
    difference = n_rows * (filtered * filtered.T - 1) / 4
    is_alike = difference < chdtri(lags + 2 * len(weak), LEVEL)
    return Gaussians(
        weak[is_alike.sum(axis=1) > 1],
        "Gaussian noise of the same spectrum",
        has_seen_spectra=True,
    )


def check_convergence(converged: bool, n_iter: int) -> None:
    """Warn of a search that ran out of sweeps."""
    if not converged:
        warn(
            f"The separation did not converge in {n_iter} sweep(s). Raise max_iter, or "
            "set a smaller n_components.",
            ConvergenceWarning,
        )


def check_orientation(shape: tuple[Any, ...], n_components: float | str | None) -> None:
    """Say at once if X seems to have its channels in the rows."""
    if len(shape) > 2 or not 1 < shape[0] < shape[1] / 2:
        return
    hint = may_be_transposed(shape)
    if (
        n_components is None
        or isinstance(n_components, str)
        or n_components >= shape[0] - 1
    ):
        raise ValueError(f"{hint} If it is not, set a far smaller n_components.")
    if shape[0] < max(100, 10 * n_components):
        warn(f"{hint} ICA needs many more samples than this.", AssumptionWarning)


def check_scales(lost: Array, n_components: int, labels: Labels) -> bool:
    """Warn if a reduction has left out faint channels, and tell whether it has."""
    if lost.size:
        warn(
            f"{n_components} components leave out {column_names(lost, labels)}: faint, "
            "and unrelated to all other channels, as a dead sensor is. If only the "
            "unit is another, give all channels one scale first, as StandardScaler "
            "does.",
            AssumptionWarning,
        )
    return bool(lost.size)


def check_glitches(n_glitches: int, n_rows: float, *, has_lags: bool) -> None:
    """Warn if so many rows were set aside that they cannot be accidents."""
    if n_glitches > max(_MOST_GLITCHES * n_rows, _FEW_GLITCHES):
        others = "algorithm='weighted'" + " and lags=0" * has_lags
        warn(
            f"{n_glitches:,} of the {n_rows:,.0f} rows of X were set aside: too many "
            "for glitches. Most likely the sources are not "
            "independent, but loud and quiet together, as in patches of photographs. "
            "The components then describe the quieter rows, and glitch_rows_ lists the "
            f"loud ones. To fit all rows, set {others}.",
            AssumptionWarning,
        )
