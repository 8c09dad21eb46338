"""ICA with a score that is fitted to each source.

It starts on an excerpt in memory, and takes only its last steps on all rows. Steps are
L-BFGS, preconditioned with the curvature that independent sources would have (Ablin,
Cardoso and Gramfort, IEEE Trans. Signal Process. 66, 2018).
"""

from collections import deque
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.entry import LocalChunks
from .._data.table import Table, count_samples
from .._util.arrays import Array, spans
from .._util.threads import Threads
from .lbfgs import accelerated, inner
from .scores import Gradient, Model
from .start import first_rotation, tamed
from .statistics import projected

# So many steps count as one of ``max_iter``, and so does the start.
_SWEEP = 5
# Steps end when they are this small, in standard errors: at the last, and before it.
_FINE, _COARSE = 0.05, 0.3
# Steps after which it is settled which rows are glitches, and the goal has doubled.
_JUDGED_UNTIL, _PATIENCE = 20, 100
_MAX_STEP, _MEMORY, _REFIT_EVERY = 0.4, 10, 10
# Over the number of rows. It holds still a pair whose information is itself noise.
_DAMPING = 15.0
# From so many values on, single precision saves time that is worth having.
_LARGE = 1 << 17


class Adapted(NamedTuple):
    """The unmixing of the white data, and how it was reached."""

    unmixing: Array
    model: Model
    #: The rows that the model's scores were fitted to, at the least.
    n_fitted: float
    n_glitches: int
    n_sweeps: int
    converged: bool


def _n_rows(table: Table, before: int) -> int:
    return before + count_samples(table.shape)


def _excerpt_of(
    share: float,
    lags: int,
    forward: Array,
    origin: Array,
    table: Table,
    threads: Threads,
    before: int,
) -> Array:
    """Return white rows from evenly spread stretches, above whether each has a past."""
    rows, length = table.as_rows(), 32 * max(1, lags)
    first, last = before // length, (before + rows.shape[0]) // length
    stretches = np.arange(first, last + 1)
    # Irrational spacing defeats periodic signals.
    stretches = stretches[stretches * ((5**0.5 - 1) / 2) % 1 < share]
    chosen = (stretches[:, None] * length + np.arange(length) - before).ravel()
    chosen = chosen[(chosen >= 0) & (chosen < rows.shape[0])]
    out = np.empty((len(forward) + 1, len(chosen)))
    white = projected(forward, origin, rows)
    for span in spans(len(chosen), (1 << 18) // rows.shape[1]):
        out[:-1, span] = white.read(chosen[span])
    time = chosen % table.shape[2] if len(table.shape) == 3 else chosen + before
    out[-1] = (
        time if share >= 1 else np.minimum(time, (chosen + before) % length)
    ) >= lags
    return out


def _newton(model: Model, n_rows: float, gradient: Array) -> Array:
    """Solve the two equations of each pair of sources."""
    curvature = model.information[:, None] * model.filtered + _DAMPING / n_rows
    determinant = np.maximum(curvature * curvature.T - 1, _DAMPING / n_rows)
    return (curvature.T * gradient - gradient.T) / determinant


class _Search:
    """Descends on one set of rows after the other, and remembers the curvature."""

    def __init__(self, model: Model, max_steps: int) -> None:
        self.model, self.n_steps, self._max_steps = model, 0, max_steps
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self.gradient: Gradient
        self.n_rows = 0.0

    def descend(
        self, data: Chunks, threads: Threads, goal: float, *, fits: bool
    ) -> bool:
        """Step until the goal is met, with scores that are fresh if ``fits``."""
        if fits:
            self._refit(data, threads, None)
        else:
            self.gradient, self.n_rows = self.model.gradient(data, threads)
        n_pairs = len(self.model.filtered) * (len(self.model.filtered) - 1)
        age = n_own = n_arrivals = 0
        while True:
            matrix = self.gradient.matrix
            gain = inner(matrix, _newton(self.model, self.n_rows, matrix))
            # Scores and sources can chase each other for ever, within their errors. So
            # the goal eases with time, and a few arrivals at it are enough.
            eased = min(_COARSE, goal * (1 + (n_own / _PATIENCE) ** 2))
            is_done = gain * self.n_rows <= eased**2 * n_pairs
            n_arrivals += is_done
            if is_done and (not (fits and age) or n_arrivals > 3):
                return True
            if self.n_steps >= self._max_steps:
                return False
            if is_done or age >= min(_REFIT_EVERY, 1 + n_own // 2 if fits else np.inf):
                self._refit(data, threads, self.gradient.variances)
                age = 0
            else:
                self._step(data, threads)
                self.n_steps, n_own, age = self.n_steps + 1, n_own + 1, age + 1

    def _refit(self, data: Chunks, threads: Threads, variances: Array | None) -> None:
        if variances is not None and self.n_steps <= _JUDGED_UNTIL:
            judge = self.model.unmixing / np.sqrt(variances)[:, None]
            self.model = replace(self.model, judge=judge)
        self.model = self.model.refitted(data, threads, variances)
        self.gradient, self.n_rows = self.model.gradient(data, threads)

    def _step(self, data: Chunks, threads: Threads) -> None:
        model, before = self.model, self.gradient.matrix
        step = accelerated(before, partial(_newton, model, self.n_rows), self._history)
        step *= min(1, _MAX_STEP / max(float(np.linalg.norm(step, 2)), 1e-300))
        for _ in range(6):
            self.model = replace(model, unmixing=model.unmixing - step @ model.unmixing)
            self.gradient, _ = self.model.gradient(data, threads)
            # The slopes at both ends tell whether the step went too far uphill.
            start, end = inner(step, before), inner(step, self.gradient.matrix)
            if end > -0.7 * start:
                break
            step = step * max(0.1, start / (start - end))
        if end < start:
            self._history.append((step, before - self.gradient.matrix))
        else:
            self._history.clear()


def adapt(
    data: Chunks,
    n_rows: float,
    whitening: tuple[Array, Array, Array],
    orders: tuple[int, ...],
    lags: int,
    max_iter: int,
    threads: Threads,
) -> Adapted:
    """Separate white data. ``whitening`` is the map to it, back, and its origin."""
    (forward, backward, origin), n_sources = whitening, len(whitening[0])
    share = max(1 << 15, 200 * n_sources) / n_rows
    share = 1 if share > 0.6 else share
    excerpt = data.reduce(
        partial(_excerpt_of, share, lags, forward, origin),
        partial(np.append, axis=1),
        threads,
        title="Excerpt",
        start=0,
        carry=_n_rows,
    )
    white, has_past = excerpt[:-1], excerpt[-1]
    if has_past.sum() < 2 * (lags + 2) and lags:
        raise ValueError(
            f"With lags={lags}, only {has_past.sum():.0f} samples of X have that many "
            "before them in their epoch. Give longer recordings, or lower lags."
        )
    rows, centre, bulk = tamed(white)
    rotation = first_rotation(rows, orders)
    dtype = np.float32 if white.size >= _LARGE and not lags else np.float64
    # Far beyond this, single precision would overflow; a glitch is shrunk in any case.
    rows = (bulk @ (white - centre[:, None])).clip(-1e12, 1e12).astype(dtype)
    table = Table(
        lambda at: rows[:, at], rows.shape[::-1], [rows.dtype], "X", weights=has_past
    )
    search = _Search(Model.start(rotation, lags, dtype), _SWEEP * (max_iter - 1))
    quiet = Threads(threads.n_threads if rows.size >= _LARGE else 1)
    converged = search.descend(
        LocalChunks(table), quiet, _FINE if share == 1 else _COARSE, fits=True
    )
    unmixing, n_fitted = search.model.unmixing @ bulk, search.n_rows
    if share < 1:
        search.model = replace(
            search.model,
            unmixing=unmixing @ forward,
            judge=search.model.judge @ bulk @ forward,
            origin=origin + backward @ centre,
        )
        converged = search.descend(data, threads, 2 * _FINE, fits=False)
        unmixing = search.model.unmixing @ backward
    n_sweeps = 1 + -(-search.n_steps // _SWEEP)
    glitches = search.gradient.n_glitches
    return Adapted(unmixing, search.model, n_fitted, glitches, n_sweeps, converged)
