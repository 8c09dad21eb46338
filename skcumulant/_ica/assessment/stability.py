"""How well the sources of a fit are found again in halves of the recording."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._data.entry import as_chunks, in_memory
from ..._data.recordings import Recordings
from ..._engine.samples.assignment import even_edges
from ..._moments.centre import complete_rows
from ..._util.arrays import Array
from ..._util.memory import Need
from ..._util.parameters import require_rows
from ..._util.threads import Threads
from ..inputs.recordings import Mixtures, centred, separated_rows
from ..separation import separate
from ..settings import Settings
from ..solvers import solve_rows
from ..state import IcaState
from ..whitening.first_pass import white_recordings

_N_RUNS = 32


def _rows(mixtures: Recordings, settings: Settings, threads: Threads) -> Array:
    """Return (channels, rows), with gaps wherever no lag may reach across."""
    mixtures.chunks.table.check_policy(settings.nan_policy)
    has_edges = settings.lags and mixtures.are_several
    chunks = separated_rows(mixtures) if has_edges else mixtures.rows()
    return in_memory(chunks, threads, allow_nan=True)


def _matches(first: Array, second: Array, covariance: Array) -> Array:
    """Pair the sources of two unmixings, and return the correlation of each first."""
    from scipy.optimize import linear_sum_assignment

    def deviations(unmixing: Array) -> Array:
        return np.sqrt(np.vecdot(unmixing, unmixing @ covariance).real)

    products = np.abs(first @ covariance @ second.conj().T)
    correlations = products / np.outer(deviations(first), deviations(second))
    own, partners = linear_sum_assignment(correlations, maximize=True)
    # A source that a refit has lost keeps zero.
    found = np.zeros(len(first))
    found[own] = correlations[own, partners].clip(max=1)
    return found


def stability(
    components: Array,
    state: IcaState,
    mixtures: Mixtures,
    n_resamples: int,
    threads: Threads,
    check_memory: Callable[[Need], None],
) -> Array:
    """Return each source's mean correlation with its partner among those of a refit."""
    if not len(components):
        return np.empty(0)
    quiet = threads.quiet()
    if state.centres_epochs:
        mixtures = {name: centred(each) for name, each in mixtures.items()}
    assert state.findings
    settings = state.options.for_model(state.findings.noise_model, len(components))
    settings = replace(settings, lags=settings.lags or state.findings.lags)
    rows = _rows(mixtures["X"], settings, quiet)
    require_rows(rows.shape[1], 2 * _N_RUNS, "X")
    covariance = np.atleast_2d(np.cov(rows[:, complete_rows(rows)]))
    runs = np.split(rows, even_edges(rows.shape[1], _N_RUNS)[1:-1], axis=1)
    settings = replace(settings, center="all", nan_policy="omit")
    rng = settings.generator()
    found = []
    with threads.progress("Refits", n_resamples, "fits"), warnings.catch_warnings():
        # What half of the rows leave in doubt shows in the result.
        warnings.simplefilter("ignore")
        for _ in range(n_resamples):
            half = [runs[at] for at in np.sort(rng.permutation(_N_RUNS)[::2])]
            lengths = np.array([run.shape[1] for run in half])
            own = mixtures | {"X": Recordings(as_chunks(np.hstack(half).T), lengths)}
            data = white_recordings(own, state.sensors, settings, quiet, check_memory)
            separation = separate(data, solve_rows, None).separation
            found.append(_matches(components, separation.components, covariance))
            threads.advance(1)
    return np.mean(found, axis=0)
