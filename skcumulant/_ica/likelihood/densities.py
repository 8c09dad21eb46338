"""A density for each source, fitted by maximum likelihood.

Minus its logarithm, the *cost* of a value, is a weighted sum of fixed curves. The first
two make any Gaussian, the third Student's tails, and the others are Legendre
polynomials on the warped axis of ``splines.py``, of ever finer detail. Each source
takes as many as repay a penalty. The fit is convex, and needs only the counts of the
values (Barron and Sheu, Ann. Statist. 19, 1991).

Each value is blurred first. Between the events of a sparse source there is only the
sensors' noise, and a density that resolved it would give up the events to make that
noise independent.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._util.arrays import Array
from .splines import unwarped, warped

#: Knots on the axis. Near zero they lie a sixtieth of a standard deviation apart.
N_KNOTS = 258
#: The curves that make a Gaussian.
GAUSSIAN_CURVES = 2
# The finest curves have a period of eight knots, which the spline still follows well.
_MOST_CURVES = 35
# Fewer curves than these miss too much of a law that is nearly Gaussian.
_FEWEST_CURVES = 5
# What a curve must gain in log-likelihood. Akaike's rule asks for 1, but here the
# search for the sources can chase each curve too.
_PENALTY = 2.0
# The weights' squares cost this much log-likelihood. It holds those of the curves that
# differ only where there are no values.
_RIDGE = 1e-3
# The blur, in standard deviations: about the finest detail that the curves can follow.
_BLUR = 0.1
# Beyond so many standard deviations, the first three curves are level.
_GAUSSIAN_REACH = 8.0
# Newton's method ends with a step that is expected to gain less than a curve must.
_TOLERANCE = 2 * _PENALTY
_MAX_STEPS = 40
# The steps before the number of curves is chosen anew, which changes the optimum.
_ROUGH_STEPS = 3
# The multiples of each step that are tried, all at once.
_STEP_LENGTHS = np.array([4, 2, 1, 0.5, 0.15, 0.03, 0.002])
# The count that every knot has in the Hessian. It keeps a step from raising the
# density where there are no values.
_LEAST_COUNT = 1e-4


class _Axis(NamedTuple):
    #: The value at each knot, and the logarithm of the width that the knot stands for.
    values: Array
    log_widths: Array
    #: (knots, curves)
    curves: Array
    #: The logarithm of each knot's probability if no curve has a weight, but for a
    #: constant: even in the value within the Gaussian's reach, and in the place beyond.
    base: Array
    #: The share of each knot's count that the blur moves to each other, (knots, knots).
    blur: Array
    #: Takes a function at the knots to its second derivative, (knots, knots).
    second_derivative: Array


@cache
def _axis() -> _Axis:
    n_cells = N_KNOTS - 2
    # The outermost knots lie beyond the axis, and stand for its very ends.
    u = np.clip((2 * np.arange(N_KNOTS) - 1) / n_cells - 1, -0.999, 0.999)
    values = unwarped(u)
    rates = np.hypot(1, values) * 2 * (1 - u * u) ** -1.5
    log_widths = np.log(rates * 2 / n_cells)
    level = values / (1 + (values / _GAUSSIAN_REACH) ** 8) ** (1 / 8)
    v = np.arcsinh(level)
    base = np.log(np.hypot(1, level) * (4 + v * v) ** 1.5)
    polynomials = legvander(u, _MOST_CURVES - 3)[:, 1:]
    curves = np.column_stack([level, level**2 / 2, np.log1p(level**2), polynomials])
    blur = np.exp(log_widths - ((values[:, None] - values) / _BLUR) ** 2 / 2)
    blur[blur < 1e-30] = 0
    blur /= blur.sum(axis=1, keepdims=True)
    derivative = np.asarray(np.gradient(np.eye(N_KNOTS), values, axis=1))
    curves = np.asfortranarray(curves)
    return _Axis(values, log_widths, curves, base, blur, derivative @ derivative)


@dataclass(frozen=True, eq=False)
class Densities:
    """The weights (sources, curves), of which each source uses the first few."""

    weights: Array
    n_curves: Array
    #: What each curve costs, in units of log-likelihood.
    penalty: float

    @classmethod
    def gaussian(cls, n_sources: int, n_alike: float = 1) -> "Densities":
        """Return standard Gaussians, for rows of which ``n_alike`` count as one."""
        weights = np.zeros((n_sources, _MOST_CURVES))
        weights[:, 1] = 1
        return cls(weights, np.full(n_sources, _FEWEST_CURVES), _PENALTY * n_alike)

    @cached_property
    def knots(self) -> Array:
        """The splines of the costs, (sources, knots)."""
        return (_axis().log_widths - self.log_probabilities) @ _axis().blur.T

    @cached_property
    def log_probabilities(self) -> Array:
        """The logarithm of each knot's probability, (sources, knots)."""
        return _normalised(_axis().base - self.weights @ _axis().curves.T)

    @cached_property
    def _bends(self) -> Array:
        return self.knots @ _axis().second_derivative

    @cached_property
    def penalties(self) -> Array:
        """What each source's curves cost, in units of log-likelihood."""
        return self.penalty * self.n_curves + _RIDGE / 2 * np.vecdot(
            self.weights, self.weights
        )

    def loss(self, counts: Array) -> float:
        """Return the penalties less the log-likelihood, up to a constant."""
        return float(self._losses(counts @ _axis().blur).sum())

    def _losses(self, blurred: Array) -> Array:
        return self.penalties - np.vecdot(blurred, self.log_probabilities)

    def refitted(self, counts: Array) -> "Densities":
        """Return the best densities for counts (sources, knots). None gets worse."""
        counts = counts @ _axis().blur
        own = _newton(self, counts, _ROUGH_STEPS)
        weights = own.weights.copy()
        sizes = own.n_curves.copy()
        losses = own._losses(counts)
        active = np.arange(len(counts))
        is_rough = self._losses(counts) - losses > _TOLERANCE
        # Each better fit may reveal finer detail.
        while len(active):
            n_curves = _promising_sizes(own, counts[active])
            is_new = (n_curves != own.n_curves) | is_rough[active]
            is_rough[:] = False
            if not is_new.any():
                break
            active, n_curves = active[is_new], n_curves[is_new]
            start = np.where(_is_used(n_curves), weights[active], 0)
            trial = _newton(Densities(start, n_curves, self.penalty), counts[active])
            trial_losses = trial._losses(counts[active])
            is_better = trial_losses < losses[active]
            active = active[is_better]
            weights[active] = trial.weights[is_better]
            sizes[active] = n_curves[is_better]
            losses[active] = trial_losses[is_better]
            own = Densities(weights[active], sizes[active], self.penalty)
        return Densities(weights, sizes, self.penalty)

    def coarsely_fitted(self, counts: Array) -> "Densities":
        """Return the best densities with the curves that are in use now."""
        return _newton(self, counts @ _axis().blur)

    def curvatures(self, counts: Array) -> Array:
        """Return the mean second derivative of each cost: its Fisher information."""
        return np.vecdot(counts, self._bends) / counts.sum(axis=1)

    def evidence(self, counts: Array) -> Array:
        """Return twice the log-likelihood that each source gains over a Gaussian."""
        counts = counts @ _axis().blur
        n_curves = np.full(len(counts), GAUSSIAN_CURVES)
        start = replace(Densities.gaussian(len(counts)), n_curves=n_curves)
        gaussian = _newton(start, counts)
        gains = self.log_probabilities - gaussian.log_probabilities
        return 2 * np.vecdot(counts, gains)


def log_densities(log_probabilities: Array, values: Array) -> Array:
    """Return each source's log-density at its values, (sources, rows).

    On the warped axis the density is a straight line from knot to knot, so that its
    integral is exactly 1.
    """
    knots = np.linspace(-1, 1, 2 * N_KNOTS - 3)[1::2]
    knots = np.r_[-1, knots, 1]
    heights = np.exp(np.maximum(log_probabilities, -700))
    heights /= np.trapezoid(heights, knots)[:, None]
    places, log_rates = warped(values)
    found = [np.interp(u, knots, own) for u, own in zip(places, heights, strict=True)]
    return np.log(np.reshape(found, values.shape)) + log_rates


def _is_used(n_curves: Array) -> Array:
    return np.arange(_MOST_CURVES) < n_curves[:, None]


def _normalised(logs: Array) -> Array:
    """Add to some logarithms what makes their exponentials sum to 1."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return logs - np.log(np.exp(np.maximum(logs, -200)).sum(axis=-1, keepdims=True))


def _derivatives(weights: Array, logs: Array, counts: Array) -> tuple[Array, Array]:
    """Return the gradient of the losses in the first few weights, and a Hessian.

    They are the counted less the expected curves, and the curves' covariance. In that,
    a knot weighs the logarithmic mean of its counted and its expected values. Near the
    optimum this is the Hessian; further off, it aims at making the two equal.
    """
    n_curves = weights.shape[1]
    curves = _axis().curves[:, :n_curves]
    expected = counts.sum(axis=1, keepdims=True) * np.exp(np.maximum(logs, -200))
    gradient = (counts - expected) @ curves + _RIDGE * weights
    counted = counts + _LEAST_COUNT
    ratios = np.log((expected + _LEAST_COUNT) / counted) + 1e-300
    shares = counted * np.expm1(ratios) / ratios
    sums = shares @ curves
    weighted = (curves.T * shares[:, None]).reshape(-1, N_KNOTS)
    hessian = (weighted @ curves).reshape(-1, n_curves, n_curves)
    hessian -= sums[:, None] * (sums / shares.sum(axis=1, keepdims=True))[..., None]
    return gradient, hessian + _RIDGE * np.eye(n_curves)


def _newton(start: Densities, counts: Array, max_steps: int = _MAX_STEPS) -> Densities:
    """Fit the weights of the curves in use. Each step takes its best length."""
    weights = start.weights.copy()
    logs = start.log_probabilities.copy()
    losses = _RIDGE / 2 * np.vecdot(weights, weights) - np.vecdot(logs, counts)
    active = np.arange(len(counts))
    for _ in range(max_steps):
        if not len(active):
            break
        n_curves = start.n_curves[active]
        most = int(n_curves.max())
        own = weights[active, :most]
        is_used = _is_used(n_curves)[:, :most]
        gradient, hessian = _derivatives(own, logs[active], counts[active])
        gradient *= is_used
        hessian = np.where(is_used[:, None] & is_used[..., None], hessian, np.eye(most))
        step = np.linalg.solve(hessian, gradient[..., None])[..., 0]

        # These are (sources, lengths, ...).
        trials = own[:, None] - _STEP_LENGTHS[:, None] * step[:, None]
        changes = _STEP_LENGTHS[:, None] * (step @ _axis().curves[:, :most].T)[:, None]
        trial_logs = _normalised(logs[active, None] + changes)
        trial_losses = _RIDGE / 2 * np.vecdot(trials, trials)
        trial_losses -= np.vecdot(trial_logs, counts[active, None])

        lower = np.flatnonzero(trial_losses.min(axis=1) < losses[active])
        best = lower, trial_losses[lower].argmin(axis=1)
        active = active[lower]
        weights[active, :most] = trials[best]
        logs[active] = trial_logs[best]
        losses[active] = trial_losses[best]
        active = active[np.vecdot(step, gradient)[lower] > _TOLERANCE]
    return Densities(weights, start.n_curves, start.penalty)


def _promising_sizes(fitted: Densities, counts: Array) -> Array:
    """Return the numbers of curves that a quadratic model of the losses finds best.

    With the Hessian L L', the first k curves gain half the sum of the first k squares
    of ``L^-1 (H w - g)``.
    """
    gradient, hessian = _derivatives(fitted.weights, fitted.log_probabilities, counts)
    target = hessian @ fitted.weights[..., None] - gradient[..., None]
    scores = np.linalg.solve(np.linalg.cholesky(hessian), target)[..., 0]
    net_gains = np.cumsum(scores**2 / 2 - fitted.penalty, axis=1)
    return _FEWEST_CURVES + net_gains[:, _FEWEST_CURVES - 1 :].argmax(axis=1)
