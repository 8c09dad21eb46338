"""What a sample's runs show of its memory.

By the method of batch means, the scatter of the runs shows the variance of a mean over
all rows, whatever the autocorrelation within a run. Its ratio to the variance that
independent rows would give is the *variance inflation*: 1 for independent rows, and
otherwise the number of rows that count as one. It is taken for each column's level and
for its size.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.special import betainccinv, chdtri, ndtri

from ..._util.arrays import Array
from ..row_order import MOST_COLUMNS, rows_reached
from ..samples.sample import Sample
from .jackknife import inflation_by_neighbours

#: The chance that independent rows set off a check.
FALSE_ALARMS = 1e-3
# With fewer runs, their scatter says too little.
_FEWEST_RUNS = 8
# A run that counts as fewer than so many rows passes its memory on to the next.
_ROWS_IN_A_LONG_RUN = 6


@lru_cache(maxsize=64)
def _inflation_by_chance(most_runs: int, chance: float) -> Array:
    """Return what independent rows exceed with this chance, for 0 runs and up."""
    limits = np.full(most_runs + 1, np.inf)
    freedom = np.arange(_FEWEST_RUNS, most_runs + 1) - 1
    limits[_FEWEST_RUNS:] = chdtri(freedom, chance) / freedom
    return limits


class Dependence:
    """Reads each column's own sums, run by run.

    Results are (columns, groups). The level is order 1, and the size order 2.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._is_complex = sample.spec.is_complex
        self.runs = sample.runs
        #: It has one row for all columns, if those share their rows.
        self.n_runs = sample.runs.n_used
        #: The rows that the weights amount to, if they are independent.
        self.n_rows = sample.n_effective

    @cached_property
    def _sums(self) -> Array:
        """The weights, the deviations and their squares: (3, columns, groups, runs)."""
        (state,) = self._sample.own_columns(2).moments
        sums = state.about_mean.sums
        return sums[[0, 2, 3]] if self._is_complex else sums

    @property
    def weights(self) -> Array:
        """Those of the runs, (columns, groups, runs)."""
        return self._sums[0].real

    @cached_property
    def variance(self) -> Array:
        """The variance of the values."""
        return self._sums[2].real.sum(axis=-1) / self.weights.sum(axis=-1)

    def _moment(self, order: int) -> Array:
        """Return a central moment; NaN if the sums do not reach it."""
        n_starred = order // 2 if self._is_complex else 0
        powers = order - n_starred, n_starred
        for sample in (self._sample, self._sample.in_runs):
            layout = sample.plan.parts[0].layout
            if layout.has_own_powers(*powers):
                values = sample.whole[0].values[layout.own_places(*powers)[-1]]
                return values.real.reshape(-1, sample.n_groups)
        return np.full(self.variance.shape, np.nan)

    @property
    def skewness(self) -> Array:
        """The skewness of the values; zero if it is not known."""
        if self._is_complex:
            return np.zeros(self.variance.shape)
        return np.nan_to_num(self._moment(3) / self.variance**1.5)

    @cached_property
    def excess(self) -> Array:
        """Each run's sums in excess of its share, (2 orders, columns, groups, runs)."""
        of_squares = self._sums[2].real - self.variance[..., None] * self.weights
        return np.array([self._sums[1], of_squares])

    @cached_property
    def _scatters(self) -> Array:
        """Each run's share of the inflation, (2 orders, columns, groups, runs)."""
        # Two equally likely values have one size, up to rounding.
        of_squares = self._moment(4) * (1 + 1e-9) - self.variance**2
        if np.isnan(of_squares).all():
            # Without fourth powers, only a series is judged: as if it were Gaussian.
            of_squares = 2 * self.variance**2 * self.runs.shows_series
        row_variances = np.array([self.variance, of_squares])
        # The runs are measured from their own mean, which takes a share of the scatter.
        kept = self.weights.sum(axis=-1) ** 2 - np.vecdot(self.weights, self.weights)
        scales = np.where(row_variances > 0, self.n_rows / kept / row_variances, 0)
        return np.abs(self.excess) ** 2 * scales[..., None]

    @cached_property
    def inflation(self) -> Array:
        """That of the level and of the size, (2, columns, groups); 0 if not known."""
        return self._scatters.sum(axis=-1)

    def is_inflated(self, n_tests: int) -> Array:
        """Tell where the level or the size is inflated beyond chance.

        The wildest run is left out: by chance it may hold several of a few outliers.
        """
        largest = np.fmax.reduce(self.inflation - self._scatters.max(axis=-1))
        limits = _inflation_by_chance(self.runs.count, FALSE_ALARMS / (2 * n_tests))
        return largest > limits[self.n_runs]

    @cached_property
    def _likeness(self) -> Array:
        """The standard score of the correlation of neighbouring runs, by order."""
        excess = self.excess
        products = np.vecdot(excess[..., 1:], excess[..., :-1]).real
        correlations = products / np.vecdot(excess, excess).real + 1 / self.n_runs
        return correlations * np.sqrt(self.n_runs)

    def runs_follow(self, n_tests: int) -> Array:
        """Tell where the levels, and the sizes, of neighbouring runs go together."""
        return np.asarray(self._likeness > -ndtri(FALSE_ALARMS / n_tests))

    @cached_property
    def is_slow(self) -> Array:
        """Where the memory is too long for runs to be like independent draws."""
        is_slow = self.runs_follow(1).any(axis=0)
        if not self.runs.has_subjects:
            run_length = self.n_rows / self.n_runs
            is_near = _ROWS_IN_A_LONG_RUN * np.fmax.reduce(self.inflation) > run_length
            is_slow |= is_near & self.is_inflated(1)
        return is_slow & ~self.runs.is_random & self._sample.spec.reads_order

    @cached_property
    def is_series(self) -> bool:
        """Whether the rows of a table without groups depend on each other."""
        runs = self.runs
        if runs.is_random[0] or runs.shows_series[0]:
            return not runs.is_random[0]
        used = list(self._sample.spec.used_columns)
        # Runs add nothing where the rows themselves were read at longer scales.
        reach = 0 if runs.evidence is None else rows_reached(runs.evidence)[0]
        if len(used) <= MOST_COLUMNS and reach >= 2 * runs.sizes.max():
            return False
        is_dependent = self.is_inflated(len(used)) | self.runs_follow(len(used)).any(
            axis=0
        )
        return bool(is_dependent[used].any())

    @property
    def effective_size(self) -> Array:
        """The independent rows that would give the mean the same error."""
        inflation = np.where(self.variance > 0, self.inflation[0], 1)
        # One run's own scatter cannot show that it counts as more than its rows.
        has_dominant = self.runs.is_dominant.any(axis=-1)
        inflation = np.where(has_dominant, np.maximum(1, inflation), inflation)
        beyond = inflation_by_neighbours(self.excess[0], self.n_runs, self.is_slow)
        return self.n_rows / (inflation * beyond)


def disagreeing_columns(runs: Sample, chains: Sample) -> Array:
    """Tell in which columns whole chains differ more than their runs let one expect.

    For chains that agree, the share of the runs' scatter that lies between the chains
    has a beta law, as in an analysis of variance.
    """
    by_run = Dependence(runs)
    by_chain = Dependence(chains)
    n_chains = by_chain.n_runs
    within = by_run.n_runs - n_chains
    n_tests = 2 * len(by_run.variance)
    limits = betainccinv((n_chains - 1) / 2, within / 2, FALSE_ALARMS / n_tests)

    def scatter(found: Dependence) -> Array:
        return np.sum(found.excess**2 / np.where(found.weights, found.weights, 1), -1)

    shares = scatter(by_chain) / scatter(by_run)
    return np.any(shares > limits, axis=0) & (by_run.variance > 0)
