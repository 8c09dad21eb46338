"""Confidence intervals from nothing but the sums of the runs.

The runs get random weights, as in the Bayesian bootstrap (Rubin, Ann. Statist. 9,
1981). The sorted draws of a value are a rising curve over the standard score, and each
end of an interval is read from that one curve. The level only decides how far out:

- at Student's quantile for the number of runs (Hesterberg, Am. Stat. 69, 2015);
- times what the covariances of neighbouring runs add to the standard error;
- and further on a side to which one more run could move the value. No draw holds a
  value beyond the sample's largest, but the next sample will. So that run is any of
  the sample's, stretched about the mean.

So a higher level gives a wider interval, which moves with the data's origin and unit.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._moments.state import Moments
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from ..background import Samples, less_background
from ..samples.sample import Cumulants, Sample, as_plug_in
from .statistics import Arguments, Statistic

N_DRAWS = 1000
# Draws reach so many standard deviations: as far as there are some, and for r runs no
# further than this times sqrt(r), since they all lie between the runs.
_FURTHEST = 3.0
_REACH_OF_RUNS = 0.75
# Weights that leave fewer degrees of freedom are one observation, which bounds nothing.
_NO_FREEDOM = 0.1
# If one more run could move a value by u standard errors, that end lies further out by
# this share of u / sqrt(1 + u). For rare events that gives the Poisson interval.
_FOR_ONE_MORE_RUN = 0.61
# By order: how far the next record lies beyond the last in a sample of 32 rows, in mean
# excesses, and the power of the rows at which that fades. The higher the order, the
# longer single rows decide it. ``error_bars.py --only constants`` shows what these
# and the share above give, beside smaller and larger ones.
_RECORDS = {1: (0.0, 0.0), 2: (5.0, 1.2), 3: (7.4, 0.28), 4: (14.5, 0.35)}
# The sums that are evaluated at once, so that they stay in the cache; but enough draws
# to share the bookkeeping of a wide tensor.
_SUMS_AT_ONCE = 1 << 18
FEWEST_AT_ONCE = 32
# What a statistic depends on is probed by this share of a draw's change.
_PROBE = 1e-3


class Ends(NamedTuple):
    """The ends of some intervals, (values, groups)."""

    low: Array
    high: Array


@lru_cache(maxsize=8)
def _weights(seed: int, n_runs: int) -> Array:
    """Return exponential weights (runs, draws), as a Latin hypercube.

    A run's weights do not depend on how many runs follow it.
    """
    quantiles = -np.log((np.arange(N_DRAWS) + 0.5) / N_DRAWS)
    rng = np.random.default_rng(seed)
    return np.array([rng.permutation(quantiles) for _ in range(n_runs)])


def _at_scores(draws: Array, scores: Array) -> Array:
    """Read sorted draws (..., draws) at some standard scores (...).

    A draw that is NaN lies beyond either end.
    """
    n_failed = np.zeros(draws.shape[:-1])
    has_failed = np.isnan(draws[..., -1])
    n_failed[has_failed] = np.isnan(draws[has_failed]).sum(axis=-1)
    places = ndtr(scores) * N_DRAWS - 0.5 - n_failed * (scores < 0)
    whole, fraction = np.divmod(np.nan_to_num(places).clip(0, N_DRAWS - 2), 1)
    first, second = (
        np.take_along_axis(draws, whole[..., None].astype(np.intp) + step, -1)[..., 0]
        for step in (0, 1)
    )
    found = first + fraction * (second - first)
    return np.where((places < 0) | np.isnan(found), np.copysign(np.inf, scores), found)


def _stretched(sample: Sample, order: int) -> Array:
    """Return the sums of each run, stretched so that the wildest sets a new record.

    A run's size is the n-th root of its sum of n-th powers. Records lie apart by a few
    times the mean excess of the larger half of the sizes over their median.
    """
    state = sample.moments[0].about_mean
    power = max(2, order)
    powers = state.sums[state.layout.own_places(power, 0)[power]]
    sizes = -np.sort(-(np.abs(powers.reshape(-1, *powers.shape[2:])) ** (1 / power)))
    n_larger = np.maximum(1, sample.runs.n_used // 2)[..., None]
    is_larger = np.arange(sizes.shape[-1]) < n_larger
    median = np.max(sizes * ~is_larger, axis=-1, keepdims=True)
    excess = np.sum((sizes - median) * is_larger / n_larger, axis=-1)
    n_excesses, rate = _RECORDS[min(order, max(_RECORDS))]
    beyond = n_excesses * (32 / sample.n_effective) ** rate * excess
    stretches = 1 + beyond / np.where(beyond > 0, sizes[..., 0], 1)
    (part,) = sample.plan.parts
    factors = np.ones(state.sums.shape[:-1])
    for variables, exponents in zip(*state.layout.monomials(), strict=True):
        factors *= part.pick(stretches)[variables // 2] ** exponents[:, None, None]
    return state.sums * factors[..., None]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Draws a statistic of some samples, which hold single columns or whole tensors."""

    samples: Samples
    statistic: Statistic
    level: float
    threads: Threads

    def ends(self, inflation: Array) -> Ends:
        """Return each value's interval, given the inflation by neighbouring runs."""
        draws = self._sorted_draws()
        zeros = np.zeros(draws.shape[:-1])
        median, below, above = (_at_scores(draws, zeros + z) for z in (0, -1, 1))
        spread = (above - below) / 2
        falls, rises = self._moves_by_one_more_run() / np.where(
            spread > 0, spread, np.inf
        )
        n_runs, freedom = (
            self.arguments.reduce(np.minimum, each) for each in self._runs()
        )
        # An estimate scatters a little more than its draws do.
        lacking = (n_runs + 1) / (n_runs - 1)
        student = stdtrit(freedom, (1 + self.level) / 2)
        score = np.where(freedom > _NO_FREEDOM, student, np.inf) * np.sqrt(lacking)
        reach = np.minimum(_FURTHEST, _REACH_OF_RUNS * np.sqrt(n_runs))

        def end(sign: int, moves: Array) -> tuple[Array, Array, Array]:
            # Among like runs, each moves the value by so much in any case.
            unusual = np.maximum(0, moves - np.sqrt(inflation / n_runs))
            beyond = _FOR_ONE_MORE_RUN * unusual / np.sqrt(1 + unusual)
            wanted = score * (np.sqrt(inflation) + beyond)
            reached = np.minimum(wanted, reach)
            last = _at_scores(draws, sign * reached)
            # Beyond the draws, the curve goes on as a straight line.
            further = median + (last - median) * (wanted / reached)
            return np.where(np.isnan(further), last, further), last, reached / wanted

        low, last, share = end(-1, falls)
        high, _, _ = end(1, rises)
        # It nears the least value that the statistic can have, and stays above it.
        least = self.statistic.least[:, None]
        floor = least + (last - least) * share**4 / 2
        is_bounded = np.isfinite(floor) & (len(self.samples) == 1)
        return Ends(np.where(is_bounded, np.maximum(low, floor), low), high)

    @cached_property
    def arguments(self) -> Arguments:
        """What each value depends on."""
        k = less_background(self._cumulants(self._totals, ()))
        drawn = less_background(self._cumulants(self._drawn(slice(1)), ()))
        nearby = {n: k[n] + _PROBE * (drawn[n] - k[n]) for n in k}
        return self.statistic.arguments(
            {n: values[..., 0] for n, values in k.items()},
            {n: values[..., 0] for n, values in nearby.items()},
        )

    def _runs(self) -> tuple[Array, Array]:
        """Return the fewest runs of any sample, and the degrees of freedom in them."""
        counts, freedoms = [], []
        for sample in self.samples.values():
            shares = sample.runs.variance_shares
            # Unequal runs amount to fewer (Satterthwaite, Biometrics Bull. 2, 1946).
            n_equal = 1 / np.sum((shares / shares.sum(axis=-1, keepdims=True)) ** 2, -1)
            counts.append(np.maximum(2, sample.runs.n_used))
            n_values = np.minimum(counts[-1], sample.n_effective)
            freedoms.append(np.minimum(n_equal, n_values - 1))
        return reduce(np.minimum, counts), reduce(np.minimum, freedoms)

    def _sorted_draws(self) -> Array:
        """Return (values, groups, draws)."""
        shape = len(self.arguments.orders), self.samples["X"].n_groups, N_DRAWS
        draws = np.empty(shape)

        def evaluate(span: slice) -> None:
            draws[..., span] = self._statistic(self._drawn(span))

        step = max(FEWEST_AT_ONCE, _SUMS_AT_ONCE // self._totals["X"].sums.size)
        self.threads.map(evaluate, spans(N_DRAWS, step))
        draws.sort()
        return draws

    def _moves_by_one_more_run(self) -> Array:
        """Return how far each value could fall, and rise: (2, values, groups)."""
        orders = self.arguments.orders
        now = self._statistic(self._totals)
        moves = np.zeros((2, *now.shape[:-1]))
        for order in np.unique(orders).tolist():
            is_own = orders == order
            for name, sample in self.samples.items():
                total = self._totals[name]
                more = replace(total, sums=total.sums + _stretched(sample, order))
                changes = (self._statistic(self._totals | {name: more}) - now)[is_own]
                furthest = np.fmax.reduce([-changes, changes], axis=-1)
                moves[:, is_own] = np.fmax(moves[:, is_own], furthest)
        return moves

    @cached_property
    def _totals(self) -> dict[str, Moments]:
        return {name: s.moments[0].pooled for name, s in self.samples.items()}

    def _drawn(self, draws: slice) -> dict[str, Moments]:
        """Return the moments of some draws, (monomials, sets, groups, draws)."""
        found = {}
        for seed, (name, sample) in enumerate(self.samples.items(), 1):
            weights = _weights(seed, sample.runs.count)
            found[name] = sample.moments[0].about_mean.weighted(weights[:, draws])
        return found

    def _cumulants(
        self, states: dict[str, Moments], orders: tuple[int, ...]
    ) -> dict[str, Cumulants]:
        """Return the cumulants of the weighted rows, of some orders or of all."""
        return {
            name: self.samples[name].cumulants(as_plug_in([state.central()]), orders)
            for name, state in states.items()
        }

    def _statistic(self, states: dict[str, Moments]) -> Array:
        found = self._cumulants(states, self.statistic.orders)
        return self.statistic(less_background(found))
