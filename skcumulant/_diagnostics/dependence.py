"""The one measure of how rows depend on each other.

The rows lie in runs of consecutive ones. By the method of batch means, the scatter of
the runs shows the variance of a mean over all rows, whatever the autocorrelation within
a run. Its ratio to the variance that independent rows would give is the *variance
inflation*: 1 for independent rows, and otherwise the number of rows that count as one.
It is taken for each column's level, its size, and where the sums allow for what drives
its higher cumulants.
"""

from functools import cached_property, lru_cache
from math import comb

import numpy as np
from scipy.special import chdtri, ndtri

from .._engine.samples.sample import Sample
from .._moments.power_sums import PowerSums
from .._util.arrays import Array

#: The chance that independent rows set off a check.
FALSE_ALARMS = 1e-3
#: With fewer runs, their scatter says too little.
FEWEST_RUNS = 8


def _influence(moments: Array, order: int) -> Array:
    """Return the coefficients (powers, columns, ...) of how one value moves a cumulant.

    That is the Appell polynomial of the column's law, whose generating function is
    ``exp(t x) / E[exp(t x)]``. For a Gaussian it is Hermite's.
    """
    reciprocal = [np.ones(moments.shape[1:])]
    for n in range(1, order + 1):
        terms = [comb(n, k) * moments[k] * reciprocal[n - k] for k in range(1, n + 1)]
        reciprocal.append(-sum(terms[1:], terms[0]))
    return np.array([comb(order, k) * reciprocal[order - k] for k in range(order + 1)])


def rank_autocorrelation(values: Array, is_used: Array) -> Array:
    """Return the lag-1 autocorrelation of the ranks of some runs.

    ``values`` are (..., runs). Ranks keep one wild run from deciding.
    """
    # NaN is neither above nor below any other value.
    by_run = np.moveaxis(np.where(is_used, values, np.nan), -1, 0).copy()
    is_above = by_run[:, None] > by_run
    n_below = is_above.sum(axis=1, dtype=np.int16)
    n_above = is_above.sum(axis=0, dtype=np.int16)
    ranks = np.moveaxis(n_below - n_above, 0, -1).astype(float)
    return np.vecdot(ranks[..., 1:], ranks[..., :-1]) / (
        np.vecdot(ranks, ranks) + 1e-300
    )


def is_clearly_correlated(correlations: Array, n_runs: Array, n_tests: int) -> Array:
    """Tell which correlations are beyond chance. Their error is 1 / sqrt(runs)."""
    return correlations * np.sqrt(n_runs) + 1 / np.sqrt(n_runs) > -ndtri(
        FALSE_ALARMS / n_tests
    )


@lru_cache(maxsize=64)
def _inflation_by_chance(most_runs: int, chance: float) -> Array:
    """Return what independent rows exceed with this chance, for 0 runs and up."""
    limits = np.full(most_runs + 1, np.inf)
    freedom = np.arange(FEWEST_RUNS, most_runs + 1) - 1
    limits[FEWEST_RUNS:] = chdtri(freedom, chance) / freedom
    return limits


class Dependence:
    """Reads each column's own sums, run by run.

    Results are (columns, groups). The level is order 1, and the size order 2.
    """

    def __init__(self, sample: Sample) -> None:
        (state,) = sample.moments
        runs = sample.runs
        assert isinstance(state.layout, PowerSums)
        self._is_complex = state.layout.is_complex
        self.is_random = runs.is_random
        #: (columns, groups, runs)
        self.weights = state.counts
        #: These two have one row for all columns, if those share their rows.
        self.is_used = runs.sizes > 0
        self.n_runs = runs.n_used
        centred = state.about_mean
        self.mean = centred.centre[0, ..., 0]
        #: The sums of powers about that mean, (powers, columns, groups, runs).
        self._sums = centred.sums
        totals = state.pooled.sums[..., 0]
        self._total = totals[0].real
        self.moments = totals / self._total
        self._conjugates = state.layout.powers[1] + 1
        #: The variance of the values.
        self.variance = self.moments[self._square_at].real
        #: The highest order whose inflation is known.
        self.highest = (
            state.layout.powers[0] if self._is_complex else state.layout.powers[0] // 2
        )
        #: The rows that the weights amount to, if they are independent.
        self.n_rows = self._total if runs.squares is None else sample.n_effective

    @property
    def skewness(self) -> Array:
        """The skewness of the values; zero if it is not known."""
        if self._is_complex or len(self.moments) < 4:
            return np.zeros(self.mean.shape)
        return np.nan_to_num(self.moments[3] / self.variance**1.5)

    @property
    def effective_size(self) -> Array:
        """The independent rows that would give the mean the same error."""
        inflation = self.variance_inflation(1)
        return self.n_rows / np.where(self.variance > 0, inflation, 1)

    @cached_property
    def run_length(self) -> Array:
        """The rows in a run."""
        return self.n_rows / self.n_runs

    def excess(self, order: int) -> Array:
        """Return each run's sum in excess of its share, (columns, groups, runs)."""
        if order == 1:
            return self._sums[self._conjugates]
        if order == 2:
            return (
                self._sums[self._square_at].real
                - self.variance[..., None] * self.weights
            )
        return np.einsum(
            "pcg,pcgr->cgr", _influence(self.moments, order), self._sums[: order + 1]
        )

    def variance_inflation(self, order: int) -> Array:
        """Return the variance that the runs show, over that of independent rows."""
        return self._ratio(self.excess(order), self._row_variance(order))

    def is_inflated(self, n_tests: int) -> Array:
        """Tell where the level or the size is inflated beyond chance.

        The wildest run is left out: by chance it may hold several of a few outliers.
        """
        orders = range(1, min(2, self.highest) + 1)
        excess = np.array([self.excess(order) for order in orders])
        variance = np.array([self._row_variance(order) for order in orders])
        largest = np.fmax.reduce(self._ratio(excess, variance, without_wildest=True))
        chance = FALSE_ALARMS / (n_tests * len(orders))
        limits = _inflation_by_chance(self.weights.shape[-1], chance)
        return largest > limits[self.n_runs]

    def autocorrelation(self, order: int) -> Array:
        """Return the lag-1 autocorrelation of the runs' levels or sizes."""
        means = self.excess(order) / np.where(self.weights, self.weights, 1)
        return rank_autocorrelation(means.real + means.imag, self.is_used)

    def is_only_in_sign(self) -> Array:
        """Tell where the level is slow, but its square about zero is not.

        A magnet that seldom flips is so. Its even moments are still well known.
        """
        if self._is_complex or self.highest < 2:
            return np.zeros(self.mean.shape, bool)
        mean = self.mean
        excess = self.excess(2) + 2 * mean[..., None] * self.excess(1)
        variance = self._row_variance(2) + 4 * mean * (
            self.moments[3] + mean * self.variance
        )
        return self._ratio(excess, variance) < self.variance_inflation(1) / 3

    def is_sorted(self) -> Array:
        """Tell where the runs hold nearly all variance, and only rise or fall."""
        levels = self.excess(1) / np.where(self.weights, self.weights, 1)
        steps = np.diff(levels.real + levels.imag) / np.sqrt(self.variance)[..., None]
        is_monotonic = (steps.min(axis=-1) > -1e-9) | (steps.max(axis=-1) < 1e-9)
        return is_monotonic & (self.variance_inflation(1) > self.run_length / 2)

    @property
    def _square_at(self) -> int:
        return self._conjugates + 1 if self._is_complex else 2

    def _row_variance(self, order: int) -> Array:
        """Return the variance, over single rows, of what ``excess`` sums."""
        if order == 1:
            return self.variance
        if order == 2:
            fourth = self.moments[2 * self._square_at].real
            # Two equally likely values have one size, up to rounding.
            return fourth * (1 + 1e-9) - self.variance**2
        coefficients = _influence(self.moments, order)
        powers = np.add.outer(range(order + 1), range(order + 1))
        return np.einsum(
            "pcg,pqcg,qcg->cg", coefficients, self.moments[powers], coefficients
        )

    def _ratio(
        self, excess: Array, variance: Array, *, without_wildest: bool = False
    ) -> Array:
        """Return the inflation, given (..., runs) and (...)."""
        squares = (excess * excess.conj()).real
        scatter = squares.sum(axis=-1)
        if without_wildest:
            scatter -= squares.max(axis=-1)
        # The runs are measured from their own mean, which takes a share of the scatter.
        kept = self._total**2 - np.vecdot(self.weights, self.weights)
        return np.where(variance > 0, scatter * (self.n_rows / kept) / variance, 0)
