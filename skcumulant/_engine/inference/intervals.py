"""Confidence intervals from nothing but the sums of the runs.

The runs get random weights, as in the Bayesian bootstrap (Rubin, Ann. Statist. 9,
1981). Every draw is then a law of its own, so its statistic stays in its range, and no
draw misses a rare event. Each end is the outermost of two quantiles:

- that of the plain draws, at Student's quantile for the number of runs (Hesterberg,
  Am. Stat. 69, 2015);
- that of the draws with one more run, from ``wild_runs.py``: the one that moves the
  value furthest that way. For rare events this gives the Poisson interval (Fay and
  Feuer, Stat. Med. 16, 1997).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from ..._moments.state import Moments
from ..._util.arrays import Array, spans
from ..._util.threads import Threads
from ..samples.background import Samples, less_background
from ..samples.sample import Cumulants, as_plug_in
from .statistics import Arguments, Statistic
from .wild_runs import N_WILDEST, WildRuns

# The draws that lie beyond each end of an interval, and bounds on all draws.
_IN_EACH_TAIL = 25
_FEWEST_DRAWS = 1000
_MOST_DRAWS = 20_000
# Draws reach so many standard deviations: as far as there are some, and for r runs no
# further than this times sqrt(r), since they all lie between the runs.
_FURTHEST = 3.3
_REACH_OF_RUNS = 0.75
# That of a 95 % interval, from which on the wild run has its full weight.
_USUAL_QUANTILE = 1.96
# The sums that are evaluated at once, so that they stay in the cache.
_SUMS_AT_ONCE = 1 << 18
# What a statistic depends on is probed by this share of a draw's change.
_PROBE = 1e-3


class Ends(NamedTuple):
    """The ends of some intervals, (values, groups)."""

    low: Array
    high: Array


def count_draws(level: float) -> int:
    """Return how many draws an interval of some level rests on."""
    wanted = round(_IN_EACH_TAIL / ((1 - level) / 2))
    return min(max(wanted, _FEWEST_DRAWS), _MOST_DRAWS)


@lru_cache(maxsize=8)
def _weights(seed: int, n_runs: int, n_draws: int) -> Array:
    """Return exponential weights (runs, draws), as a Latin hypercube.

    A run's weights do not depend on how many runs follow it.
    """
    quantiles = -np.log((np.arange(n_draws) + 0.5) / n_draws)
    rng = np.random.default_rng(seed)
    return np.array([rng.permutation(quantiles) for _ in range(n_runs)])


def _quantiles(draws: Array, tail: Array) -> Ends:
    """Return both quantiles of draws (values, draws), which are sorted in place.

    A draw that is NaN lies beyond either end.
    """
    draws.sort()
    n_values, n_draws = draws.shape
    n_failed = np.zeros(n_values)
    has_failed = np.isnan(draws[:, -1])
    n_failed[has_failed] = np.isnan(draws[has_failed]).sum(axis=1)
    n_beyond = np.maximum(0, tail * n_draws - 0.5) - n_failed
    whole, fraction = np.divmod(np.maximum(0, n_beyond), 1)

    def between(outer: Array, step: int) -> Array:
        rows = np.arange(n_values)
        first = draws[rows, outer.astype(np.intp)]
        second = draws[rows, outer.astype(np.intp) + step]
        return np.where(np.isinf(first), first, first + fraction * (second - first))

    low = between(whole, 1)
    high = between(np.maximum(1, n_draws - 1 - n_failed - whole), -1)
    return Ends(
        np.where(n_beyond < 0, -np.inf, low), np.where(n_beyond < 0, np.inf, high)
    )


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Draws a statistic of some samples, which hold single columns or whole tensors."""

    samples: Samples
    statistic: Statistic
    level: float
    threads: Threads

    def ends(self) -> Ends:
        """Return the interval of each value."""
        orders = self.arguments.orders
        shape = len(orders), self.samples["X"].n_groups
        ends = Ends(np.full(shape, np.inf), np.full(shape, -np.inf))
        for order in np.unique(orders).tolist():
            values = np.flatnonzero(orders == order)
            arguments = self.arguments.take(orders == order)
            self._widen_by_plain_draws(ends, values, arguments)
            for name in self.samples:
                self._widen_by_wild_runs(ends, values, arguments, name)
        return ends

    @cached_property
    def arguments(self) -> Arguments:
        """What each value depends on."""
        k = less_background(self._plug_in)
        drawn = less_background(self._cumulants(self._drawn(slice(1)), ()))
        nearby = {n: k[n] + _PROBE * (drawn[n] - k[n]) for n in k}
        return self.statistic.arguments(
            {n: values[..., 0] for n, values in k.items()},
            {n: values[..., 0] for n, values in nearby.items()},
        )

    def _widen_by_plain_draws(
        self, ends: Ends, values: Array, arguments: Arguments
    ) -> None:
        """Take Student's quantile. Where the draws end before it, spread them out."""
        student = stdtrit(self._n_runs - 1, (1 + self.level) / 2)
        wanted = student * self._lacking_scatter
        reached = np.minimum(wanted, self._reach)
        factors = wanted / reached
        order = int(arguments.orders[0])

        def evaluate(draws: slice) -> Array:
            states = self._drawn(draws)
            if (factors == 1).all():
                return self._statistic(states)[values]
            found = self._cumulants(states, ())
            spread = {
                name: self._spread(name, found[name], factors, order) for name in found
            }
            return self.statistic(less_background(spread))[values]

        draws = self._in_batches(evaluate, self._n_draws)
        tails = arguments.reduce(np.minimum, ndtr(-reached))
        _widen(ends, values, np.ones(tails.shape, bool), draws, tails)

    def _spread(
        self, name: str, drawn: Cumulants, factors: Array, order: int
    ) -> Cumulants:
        """Move draws away from the estimate, if they stay possible up to an order."""
        centre = self._plug_in[name]
        moved = {
            n: centre[n] + factors[..., None] * (drawn[n] - centre[n]) for n in drawn
        }
        variables = self.samples[name].plan.variables

        def own(k: Cumulants, n: int) -> Array:
            return k[n][(variables[n] == variables[n][0]).all(axis=0)]

        is_possible = np.ones(moved[1].shape, bool)
        if order >= 2:
            is_possible &= own(moved, 2) >= own(drawn, 2) / 2
        if order >= 4:
            # Two equally likely values have the least kurtosis.
            is_possible &= own(moved, 4) >= -2 * own(moved, 2) ** 2
        return {
            n: np.where(is_possible[variables[n] // 2].all(axis=0), moved[n], drawn[n])
            for n in drawn
        }

    def _widen_by_wild_runs(
        self, ends: Ends, values: Array, arguments: Arguments, name: str
    ) -> None:
        """Add to a sample the wild run that moves each value most, on each side."""
        sample = self.samples[name]
        wild = WildRuns.from_sample(sample, int(arguments.orders[0]))
        # Values of single columns can each have their own wild run in the same draws.
        # Otherwise all columns, as one *lane*, must take the same.
        is_by_column = sample.spec.entries == "diagonal"
        if is_by_column and len(arguments.values) == len(values):
            lanes = arguments.columns
            is_own = np.ones((len(values), N_WILDEST), bool)
        else:
            columns, which = np.unique(arguments.columns, return_inverse=True)
            wild = wild.shared(columns)
            lanes = np.zeros(len(values), np.intp)
            is_own = np.zeros((len(values), len(columns)), bool)
            is_own[arguments.values, which] = True
            is_own = is_own.repeat(N_WILDEST, axis=1)

        def with_candidates(span: slice) -> Array:
            candidates = np.arange(span.start, span.stop)[None, None]
            states = self._totals | {
                name: _plus(self._totals[name], wild.sums(candidates))
            }
            return self._statistic(states)[values]

        moved = self._in_batches(with_candidates, is_own.shape[1])
        is_known = is_own[:, None] & ~np.isnan(moved)
        lowest = np.where(is_known, moved, np.inf).argmin(axis=-1)
        highest = np.where(is_known, moved, -np.inf).argmax(axis=-1)

        reached = np.minimum(self._normal * self._lacking_scatter, self._reach)
        tails = arguments.reduce(np.minimum, ndtr(-reached))
        wanted = np.array([lowest, highest])
        while (wanted >= 0).any():
            # Each lane takes one of the candidates that its values still want.
            chosen = np.zeros(wild.runs.shape[:2], np.intp)
            np.maximum.at(chosen, lanes, wanted.max(axis=0))
            is_served = wanted == chosen[lanes]
            wanted[is_served] = -1
            draws = self._draws_with(name, wild.sums(chosen[..., None]), values)
            _widen(ends, values, is_served.any(axis=0), draws, tails)

    def _draws_with(self, name: str, extra: Array, values: Array) -> Array:
        """Return draws (values, groups, draws), in which one sample has another run."""
        (weights,) = _weights(0, 1, self._n_draws)
        # A narrow interval would otherwise be mostly the work of that run.
        weights = weights * min(1, self._normal / _USUAL_QUANTILE)

        def evaluate(draws: slice) -> Array:
            states = self._drawn(draws)
            states[name].sums[:] += extra * weights[draws]
            return self._statistic(states)[values]

        return self._in_batches(evaluate, self._n_draws)

    @property
    def _n_draws(self) -> int:
        return count_draws(self.level)

    @property
    def _normal(self) -> float:
        """The quantile of the level, in standard deviations."""
        return float(ndtri((1 + self.level) / 2))

    @cached_property
    def _n_runs(self) -> Array:
        """The fewest runs of any of the samples, (1 or columns, groups)."""
        counts = [sample.runs.n_used for sample in self.samples.values()]
        return np.maximum(2, reduce(np.minimum, counts))

    @property
    def _lacking_scatter(self) -> Array:
        """The factor by which an estimate scatters more than its draws do."""
        return np.sqrt((self._n_runs + 1) / (self._n_runs - 1))

    @property
    def _reach(self) -> Array:
        return np.minimum(_FURTHEST, _REACH_OF_RUNS * np.sqrt(self._n_runs))

    @cached_property
    def _totals(self) -> dict[str, Moments]:
        return {name: s.moments[0].pooled for name, s in self.samples.items()}

    @cached_property
    def _plug_in(self) -> dict[str, Cumulants]:
        return self._cumulants(self._totals, ())

    def _drawn(self, draws: slice) -> dict[str, Moments]:
        """Return the moments of some draws, (monomials, sets, groups, draws)."""
        found = {}
        for seed, (name, sample) in enumerate(self.samples.items(), 1):
            weights = _weights(seed, sample.runs.count, self._n_draws)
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

    def _in_batches(self, evaluate: Callable[[slice], Array], count: int) -> Array:
        batches = spans(count, _SUMS_AT_ONCE // self._totals["X"].sums.size)
        return np.concatenate(self.threads.map(evaluate, batches), axis=-1)


def _plus(state: Moments, sums: Array) -> Moments:
    return replace(state, sums=state.sums + sums)


def _widen(
    ends: Ends, values: Array, is_wanted: Array, draws: Array, tails: Array
) -> None:
    """Move the ends of some values and groups out to the quantiles of their draws."""
    own, groups = is_wanted.nonzero()
    flat = draws.reshape(len(own), -1) if is_wanted.all() else draws[is_wanted]
    low, high = _quantiles(flat, tails[is_wanted])
    places = values[own], groups
    ends.low[places] = np.minimum(ends.low[places], low)
    ends.high[places] = np.maximum(ends.high[places], high)
