"""Lower the objective of ``model.py``, from the best of a few starts.

Three kinds of update take turns, and each is kept only if the objective falls: a
relative-gradient step, a refit of the densities, and with lags new filters. Steps are
L-BFGS, preconditioned with the curvature that independent sources would have
(Ablin, Cardoso and Gramfort, IEEE Trans. Signal Process. 66, 2018). The search runs on
a subsample in memory, and takes only its last steps on all rows.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from math import ceil, log
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._data.entry import as_chunks
from ..._util.arrays import Array
from ..._util.threads import Threads
from ..inputs.subsample import Rows, take_subsample
from ..lbfgs import accelerated, inner
from .densities import Densities
from .model import (
    GLITCH_RATE,
    FilledRows,
    LikelihoodSums,
    Model,
    filled_rows,
    value_counts,
)
from .start import Start, starts

#: So many steps count as one sweep of ``max_iter``, and so does the start.
STEPS_PER_SWEEP = 5
# Steps end when they seem this small, in standard errors. Where sources depend on each
# other the curvature is less than assumed, and the way that is left several times
# longer.
_GOAL = 0.1
# The same on all rows, where passes are dear. It adds a twentieth to the error.
_LAST_GOAL = 0.3
# No step turns a source by more than this, in radians: the curvature holds no further.
_MAX_STEP = 0.4
_MAX_HALVINGS = 8
# Past steps that L-BFGS remembers.
_MEMORY = 20
# The most steps between two refits of the filters, which must keep up with the sources.
_MOST_BETWEEN = 10
# Over the number of rows. It holds still a pair whose information is itself noise.
_DAMPING = 15.0
# Prediction ignores what lies this far below a source's power. Real recordings share
# hum and noise there, which are not independent.
_PREDICTION_FLOOR = 1e-2
# A slow wave counts as no slower than this: it passes through its values many times.
_LONGEST_AUTOCORRELATION_TIME = 50
# The subsample has at least so many rows, and so many for each source.
_SUBSAMPLE_ROWS = 1 << 15
_ROWS_PER_SOURCE = 200
# A subsample that lacks the rows that matter grows to at most so many values.
_MOST_VALUES = 1 << 24
# From so many values on, a pass takes long enough to share between threads.
_VALUES_FOR_THREADS = 1 << 17


class Adapted(NamedTuple):
    """The fitted model of the white data, and how it was reached."""

    model: Model
    #: The variance of source j through the filter of source i, over that of source i.
    filtered: Array
    #: That times source i's Fisher information: the curvature for a share of j in i.
    curvature: Array
    #: Twice the log-likelihood that each source's density gains over a Gaussian.
    evidence: Array
    #: The rows that the densities were fitted to.
    n_fitted: float
    n_glitches: int
    n_sweeps: int
    converged: bool


def solve_pairs(curvature: Array, gradient: Array, damping: float) -> Array:
    """Solve the two equations of each pair of sources for their relative step.

    They are ``h_ij e_ij + e_ji = g_ij`` and its mirror image, where h_ij is the Fisher
    information of source i times the variance of source j.
    """
    product = curvature * curvature.T
    # Where the pair looks Gaussian, more curvature makes the equations solvable.
    damped = curvature * np.sqrt(np.maximum(product, 1) / product) * (1 + damping)
    return (damped.T * gradient - gradient.mT) / (damped * damped.T - 1)


class _Search:
    """A model, with the sums of its last pass over the rows."""

    def __init__(
        self, model: Model, evaluate: Callable[[Model], LikelihoodSums]
    ) -> None:
        self.evaluate = evaluate
        self.model = model
        self.sums = evaluate(model)
        self.objective = model.objective(self.sums)
        self.n_steps = 0
        self._goal = _GOAL
        self._update_information()
        #: The correlation of each source with its past, (sources, lags + 1, lags + 1).
        self.lagged = np.ones((len(model.unmixing), 1, 1))
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)

    @property
    def gradient(self) -> Array:
        return self.model.gradient(self.sums)

    @property
    def filtered(self) -> Array:
        """The variance of source j through the filter of source i."""
        filters = self.model.filters
        outer = (filters[:, :, None] * filters[:, None]).reshape(len(filters), -1)
        return outer @ self.lagged.reshape(len(filters), -1).T

    def accepts(self, trial: Model) -> bool:
        """Move to a model if it lowers the objective."""
        sums = self.evaluate(trial)
        objective = trial.objective(sums)
        if not objective < self.objective:
            return False
        self.model = trial
        self.sums = sums
        self._update_information()
        self.objective = objective
        return True

    def _update_information(self) -> None:
        """Keep that of the subsample, once the passes no longer count the values."""
        if self.sums.counts.ndim > 1:
            self.information = self.model.densities.curvatures(self.sums.counts)

    def turn_to(self, evaluate: Callable[[Model], LikelihoodSums]) -> None:
        """Go on with other rows."""
        self.evaluate = evaluate
        self._goal = _LAST_GOAL
        self.sums = evaluate(self.model)
        self.objective = self.model.objective(self.sums)

    def refit(self) -> bool:
        """Fit the densities to the sources as they are, and tell if that mattered."""
        before = self.objective
        densities = self.model.densities.refitted(self.sums.counts)
        counts = self.sums.counts
        if (
            self.model.densities.loss(counts) - densities.loss(counts)
            > self._negligible
        ):
            self.accepts(replace(self.model, densities=densities))
        return (before - self.objective) * self.sums.n_rows > self._negligible

    def descend(self, max_steps: int) -> bool:
        """Step the unmixing, and tell whether there is nothing more to gain."""
        for _ in range(max_steps):
            if self._has_arrived():
                return True
            self.n_steps += 1
            if not self._step():
                if not self._history:
                    return True
                self._history.clear()
        return self._has_arrived()

    @property
    def _negligible(self) -> float:
        """The log-likelihood of being as far off in every pair as the goal allows."""
        n_sources = len(self.model.unmixing)
        return self._goal**2 * n_sources * (n_sources - 1) / 2

    def _newton_step(self, gradient: Array) -> Array:
        # No law of unit variance has less information than a Gaussian.
        curvature = np.maximum(1, self.information[:, None]) * self.filtered
        return solve_pairs(curvature, gradient, _DAMPING / self.sums.n_rows)

    def _proposed_step(self) -> Array:
        """Return the step of L-BFGS.

        Sources that depend on each other have another curvature than is assumed, so it
        is scaled to what the last step met (Nocedal and Wright, Numerical Optimization,
        2006, equation 7.20).
        """
        scale = 1.0
        if self._history:
            step, change = self._history[-1]
            scale = inner(step, change) / inner(change, self._newton_step(change))
        return accelerated(
            self.gradient, lambda slope: scale * self._newton_step(slope), self._history
        )

    def _has_arrived(self) -> bool:
        gain = inner(self.gradient, self._proposed_step()) / 2
        return gain * self.sums.n_rows <= self._negligible

    def _step(self) -> bool:
        model = self.model
        gradient = self.gradient
        step = self._proposed_step()
        step *= _MAX_STEP / max(float(np.linalg.norm(step, 2)), _MAX_STEP)
        for _ in range(_MAX_HALVINGS):
            if self.accepts(model.moved(step)):
                change = gradient - self.gradient
                if inner(step, change) > 0:
                    self._history.append((step, change))
                return True
            step = step / 4
        return False

    def refilter(self, filled: FilledRows) -> bool:
        """Fit the predictions anew, and tell if that mattered."""
        before = self.objective
        weights = self.model.row_weights(filled)
        trial, lagged = _with_filters(self.model, filled, weights)
        if self.accepts(_with_densities(trial, filled, weights, trial.densities)):
            self.lagged = lagged
        return (before - self.objective) * self.sums.n_rows > self._negligible

    def converge(self, filled: FilledRows, max_steps: int) -> bool:
        """Take turns between the updates, and tell whether they came to rest."""
        # At first the densities change much with every step.
        n_between = 2
        while True:
            has_arrived = self.descend(min(n_between, max_steps - self.n_steps))
            if self.n_steps >= max_steps:
                return has_arrived
            has_changed = self.model.lags > 0 and self.refilter(filled)
            has_changed = has_changed or self.refit()
            if has_arrived and (not has_changed or self._has_arrived()):
                return True
            n_between = (
                min(_MOST_BETWEEN, n_between + 1) if self.model.lags else 3 * n_between
            )


def _with_filters(
    model: Model, filled: FilledRows, weights: Array
) -> tuple[Model, Array]:
    """Fit linear predictions by least squares. Also returns the lagged correlations."""
    sources = model.sources(filled.white)
    past = sliding_window_view(sources, len(weights), axis=1)
    # A glitch spoils the predictions that rest on it, too.
    padded = np.r_[np.ones(model.lags), np.where(weights == 0, 1, weights)]
    weights = weights * sliding_window_view(padded, model.lags + 1).min(axis=1)
    shares = weights / weights.sum()
    means = past @ shares
    covariances = np.array([(each * shares) @ each.T for each in past])
    covariances -= means[:, :, None] * means[:, None]
    variances = np.maximum(covariances[:, -1, -1], 1e-30)
    lagged = covariances / variances[:, None, None] + 1e-9 * np.eye(model.lags + 1)
    filters = np.linalg.inv(lagged + _PREDICTION_FLOOR * np.eye(model.lags + 1))[:, -1]
    error_variances = variances * np.vecdot(
        filters, np.vecdot(lagged, filters[:, None])
    )
    filters /= np.sqrt(error_variances)[:, None]
    return replace(model, filters=filters, offsets=np.vecdot(filters, means)), lagged


def _with_densities(
    model: Model, filled: FilledRows, weights: Array, start: Densities
) -> Model:
    """Fit the densities to rows of given weights."""
    counts = value_counts(model.standardised(model.sources(filled.white)), weights)
    return replace(model, densities=start.refitted(counts))


def _source_counts(rows: Array, start: Start) -> Array:
    """Count the values of a start's sources, standardised on (sources, rows)."""
    sources = start.unmixing @ rows
    sources -= sources.mean(axis=1, keepdims=True)
    sources /= np.sqrt(np.vecdot(sources, sources) / rows.shape[1])[:, None]
    return value_counts(sources, np.ones(rows.shape[1]))


def _better_start(white: Array, threads: Threads, first: Start, second: Start) -> Start:
    """Choose between a start and one that sets more rows aside, by their likelihoods.

    Both are judged on the rows that both keep, against Gaussians of the same variances:
    or else leaving out the events of a sparse source would win by its small variance.
    Each row that is set aside costs as much as a glitch is rarer than such an event.
    """
    rows = white.compress(second.weights > 0, axis=1)
    counts = np.vstack(threads.map(partial(_source_counts, rows), [first, second]))
    densities = Densities.gaussian(len(counts)).coarsely_fitted(counts)
    first_gain, second_gain = densities.evidence(counts).reshape(2, -1).sum(axis=1) / 2
    n_set_aside = first.weights.sum() - second.weights.sum()
    event_rate = n_set_aside / first.weights.sum()
    cost = n_set_aside * max(0, log(event_rate / GLITCH_RATE))
    return second if second_gain - first_gain > cost else first


def _autocorrelation_time(start: Start, white: Array) -> int:
    """Return roughly how many rows of the slowest source count as one."""
    sources = start.sources(white)
    sources *= start.weights
    correlations = np.vecdot(sources[:, 1:], sources[:, :-1]) / np.vecdot(
        sources, sources
    )
    correlation = np.clip(correlations.max(), 0, 1 - 1e-6)
    return min(
        _LONGEST_AUTOCORRELATION_TIME, round((1 + correlation) / (1 - correlation))
    )


def _search_from(
    start: Start,
    filled: FilledRows,
    lags: int,
    evaluate: Callable[[Model], LikelihoodSums],
) -> _Search:
    n_sources = len(start.unmixing)
    gaussian = Densities.gaussian(
        n_sources, 1 if lags else _autocorrelation_time(start, filled.white)
    )
    filters = np.zeros((n_sources, lags + 1))
    filters[:, -1] = 1
    mixing = np.linalg.inv(start.unmixing)
    model = Model(
        unmixing=start.unmixing,
        origin=start.origin,
        covariance=mixing @ mixing.T,
        filters=filters,
        offsets=np.zeros(n_sources),
        densities=gaussian,
    )
    weights = start.weights[lags:] * (1 if filled.is_valid is None else filled.is_valid)
    lagged = np.ones((n_sources, 1, 1))
    if lags:
        model, lagged = _with_filters(model, filled, weights)
    search = _Search(_with_densities(model, filled, weights, gaussian), evaluate)
    search.lagged = lagged
    return search


def representative_subsample(rows: Rows, lags: int, threads: Threads) -> Array:
    """Return a subsample, and a far larger one if a few rows rule the variance."""
    n_sources = rows.chunks.shape[1]
    n_wanted = max(_SUBSAMPLE_ROWS, _ROWS_PER_SOURCE * n_sources)
    stretch = 32 * max(1, lags)
    subsample = take_subsample(rows, n_wanted, stretch, threads, separated=lags > 0)
    present = subsample.compress(subsample[0] == subsample[0], axis=1)
    if present.shape[1] < rows.n_rows:
        variances = np.linalg.eigvalsh(present @ present.T / max(1, present.shape[1]))
        if not 0.5 < variances.min() <= variances.max() < 2:
            n_wanted = max(n_wanted, _MOST_VALUES // n_sources)
            return take_subsample(rows, n_wanted, stretch, threads, separated=lags > 0)
    return subsample


def adapt(
    rows: Rows, orders: tuple[int, ...], lags: int, max_iter: int, threads: Threads
) -> Adapted:
    """Separate white rows."""
    subsample = representative_subsample(rows, lags, threads)
    is_present = subsample[0] == subsample[0]
    has_gaps = not is_present.all()
    n_usable = 0
    if subsample.shape[1] > lags:
        n_usable = sliding_window_view(is_present, lags + 1).all(axis=1).sum()
    if lags and n_usable < 2 * (lags + 2):
        raise ValueError(
            f"With lags={lags}, only {n_usable} samples of X have that many before "
            "them in their epoch, without a gap. Give longer recordings, or lower lags."
        )
    filled = filled_rows(subsample, lags, has_gaps=has_gaps)
    in_memory = as_chunks(subsample.T)
    quiet = Threads(threads.n_threads if subsample.size >= _VALUES_FOR_THREADS else 1)

    def on_subsample(model: Model) -> LikelihoodSums:
        return model.sums(in_memory, quiet, has_gaps=has_gaps, counts=True)

    def on_all_rows(model: Model) -> LikelihoodSums:
        return model.sums(rows.chunks, threads, has_gaps=rows.has_gaps, counts=False)

    max_steps = STEPS_PER_SWEEP * (max_iter - 1)
    candidates = starts(filled.white, is_present, orders, quiet)
    start = reduce(partial(_better_start, filled.white, quiet), candidates)
    search = _search_from(start, filled, lags, on_subsample)
    converged = search.converge(filled, max_steps)
    evidence = search.model.densities.evidence(search.sums.counts)
    n_fitted = search.sums.n_rows
    if is_present.sum() < rows.n_rows:
        search.turn_to(on_all_rows)
        converged = search.descend(max_steps - search.n_steps)
    filtered = search.filtered
    return Adapted(
        model=search.model,
        filtered=filtered / filtered.diagonal()[:, None],
        curvature=search.information[:, None] * filtered,
        evidence=evidence,
        n_fitted=n_fitted,
        n_glitches=int(search.sums.n_glitches),
        n_sweeps=1 + ceil(search.n_steps / STEPS_PER_SWEEP),
        converged=converged,
    )
