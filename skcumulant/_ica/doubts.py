"""Warn of sources that cannot be separated, or whose errors cannot be trusted."""

import numpy as np
from scipy.special import chdtri

from .._engine.assumptions import check_runs
from .._engine.recordings import Recordings
from .._util.arrays import Array
from .._util.messages import warn
from .adaptive import Adapted
from .scores import N_CURVES
from .statistics import Shape

_LEVEL = 1e-3
# A search with fitted scores can chase each curve; simulations give it half of them.
_OF_SCORES = N_CURVES, N_CURVES / 2


def _memory(shape: Shape, n_rows: float, level: int) -> Array:
    """Return what a slow Gaussian process multiplies the variance of its mean by.

    It must show at both orders 1 and 2: bursts, which are not Gaussian, show only at 2.
    """
    of_mean, of_variance = shape.unsteadiness
    return n_rows * np.minimum(of_mean, 2 * of_variance / (level - 1))


def _could_be_gaussian(evidence: Array, freedom: int, for_each: float) -> Array:
    """Return the sources whose chi-square is that of Gaussian noise after a search."""
    # If the weakest d are Gaussian, the search has added freedoms for d - 1 of them.
    limits = chdtri(freedom + for_each * np.arange(len(evidence)), _LEVEL)
    count = np.flatnonzero(np.sort(evidence) < limits).max(initial=0) + 1
    return evidence.argsort()[:count]


def _warn(count: int, total: int, how: str, remedy: str) -> None:
    if count > 1:
        warn(
            f"{count} of the {total} sources cannot be told from Gaussian {how}. They "
            f"are arbitrary mixtures of each other. {remedy}"
        )


def check_cumulants(
    shape: Shape, n_rows: float, orders: tuple[int, ...], is_complex: bool
) -> None:
    """Warn if the cumulants of these orders cannot separate two or more sources."""
    skewness, kurtosis = np.abs(shape.as_recorded[0]), shape.as_recorded[1].real
    level, variances = (2, (1, 4)) if is_complex else (3, (6, 24))
    # On this scale the kurtosis of Gaussian samples is about as often high as low.
    symmetric = kurtosis * level / np.maximum(level + kurtosis, 0.1)
    terms = {3: skewness**2 / variances[0], 4: symmetric**2 / variances[1]}
    memory, kinds = _memory(shape, n_rows, level), 1 + is_complex
    evidence = n_rows * np.sum(
        [terms[n] / np.maximum(1, memory / n) for n in orders], 0
    )
    _warn(
        len(_could_be_gaussian(evidence, len(orders) * kinds, kinds)),
        len(kurtosis),
        f"by cumulants of the orders {orders}",
        "Give more rows, or disregard the last components.",
    )


def check_scores(shape: Shape, n_rows: float, found: Adapted) -> None:
    """Warn if neither the scores nor any lags can separate two or more sources."""
    model = found.model
    evidence = model.evidence.copy()
    if not model.lags:
        # Prediction errors have no memory, but the sources themselves may.
        evidence /= np.maximum(1, _memory(shape, n_rows, 3) / 3)
        remedy = "Give more rows, or set lags for time series of different spectra."
        _warn(
            len(_could_be_gaussian(evidence, *_OF_SCORES)),
            len(evidence),
            "noise",
            remedy,
        )
        return
    weak = _could_be_gaussian(evidence, *_OF_SCORES)
    filtered = model.filtered[np.ix_(weak, weak)]
    # For two equal spectra, this is a chi-square with a freedom for each lag.
    difference = found.n_fitted * (filtered * filtered.T - 1) / 4
    is_alike = difference < chdtri(model.lags + 2 * len(weak), _LEVEL)
    _warn(
        int(np.sum(is_alike.sum(axis=1) > 1)),
        len(evidence),
        "noise of the same spectrum",
        "Give more rows, raise lags, or disregard those components.",
    )


def check_errors(runs: Recordings, order: Array) -> None:
    """Warn of sources that vary too slowly for the jackknife, named as in ``order``."""
    remedy = (
        "This concerns only skewness_error_ and kurtosis_error_. Disregard them for "
        "these sources, or use a longer recording without slow drifts."
    )
    places = [f"source {place}" for place in order.argsort()]
    for name, each in runs.items():
        check_runs(each, f"the unmixed {name}", places, order.tolist(), remedy)
