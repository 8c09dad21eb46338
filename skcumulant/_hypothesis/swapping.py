"""Which runs of rows two samples trade, under the hypothesis of one distribution."""

from math import comb
from typing import NamedTuple

import numpy as np

from .._diagnostics.memory import memory_length, warn_of_memory
from .._engine.samples.assignment import even_edges
from .._util.arrays import Array
from .._util.messages import AssumptionWarning, warn
from .arguments import Observed
from .products import standardised

# A recording is cut into so many runs, or fewer if its memory calls for longer ones.
_MOST_RUNS = 32
_FEWEST_RUNS = 16
# The shorter sample gets so many, if its memory allows.
_RUNS_IN_SHORTER = 8
# Runs are so many times as long as the memory if they can be, and must be the second.
_LONG_RUN = 20
_SHORT_RUN = 6
#: More runs than these from one sample add nothing but time.
MOST_SWAPPED = 1000
# With fewer ways to swap the runs, the least p-value is worth a warning.
_FEW_WAYS = 100
# With so many ways to swap whole recordings, none needs to be cut.
_ENOUGH_WAYS = 1000


class CutSample(NamedTuple):
    """One sample, with its runs end to end."""

    #: (columns, rows)
    series: Array
    #: The rows of each run that is swapped.
    sizes: Array
    #: The rows after those, which stay in their sample.
    n_staying: int = 0


class SwappedRuns(NamedTuple):
    """Both samples."""

    first: CutSample
    second: CutSample
    #: Whether the runs are whole recordings, and so may differ much in their weight.
    are_recordings: bool = False


def _run_length(samples: tuple[Observed, Observed]) -> float:
    """Return the rows of a run, and warn if those cannot outlast the memory."""
    lengths = [each.series.shape[1] for each in samples]
    levels = [standardised(each.series) for each in samples]
    memory = max(memory_length(each) for each in (*levels, *map(np.abs, levels)))
    usual = min(sum(lengths) / _MOST_RUNS, min(lengths) / _RUNS_IN_SHORTER)
    longest = min(sum(lengths) / _FEWEST_RUNS, min(lengths) / 2)
    length = max(1, usual, min(_LONG_RUN * memory, longest))
    if length < _SHORT_RUN * memory:
        warn_of_memory(memory, f"runs of {length:.0f} rows")
    return length


def _run_sizes(lengths: Array, run_length: float) -> Array:
    """Cut recordings into runs of about this length, or join whole ones to such."""
    n_runs = max(1, round(lengths.sum() / run_length))
    if n_runs <= len(lengths):
        return np.add.reduceat(lengths, even_edges(len(lengths), n_runs)[:-1])
    edges = [even_edges(n, max(1, round(n / run_length))) for n in lengths]
    return np.concatenate([np.diff(each) for each in edges])


def _with_few_swapped(series: Array, sizes: Array, n_other: int) -> CutSample:
    """Let only some runs of a far longer sample be swapped, from all over it.

    The test is then conditional on the others, and just as exact.
    """
    most = max(MOST_SWAPPED, n_other)
    if len(sizes) <= most:
        return CutSample(series, sizes)
    is_swapped = np.zeros(len(sizes), bool)
    is_swapped[even_edges(len(sizes), most)[:-1]] = True
    order = np.argsort(~is_swapped.repeat(sizes), kind="stable")
    return CutSample(series[:, order], sizes[is_swapped], int(sizes[~is_swapped].sum()))


def _n_ways(first: Array, second: Array) -> int:
    """Count the ways to swap some runs, as far as any limit here needs."""
    n_fewer, n_more = sorted(min(len(each), _ENOUGH_WAYS) for each in (first, second))
    return comb(n_fewer + n_more, n_fewer)


def _both(parts: list[Array], sizes: list[Array]) -> tuple[CutSample, CutSample]:
    return (
        _with_few_swapped(parts[0], sizes[0], len(sizes[1])),
        _with_few_swapped(parts[1], sizes[1], len(sizes[0])),
    )


def _in_runs(
    parts: list[Array], lengths: list[Array], run_length: float
) -> SwappedRuns:
    sizes = [_run_sizes(each, run_length) for each in lengths]
    if (n_ways := _n_ways(*sizes)) < _FEW_WAYS:
        warn(
            f"X and Y have so few runs that no p-value can be below 1 / {n_ways}. Give "
            "more rows.",
            AssumptionWarning,
        )
    return SwappedRuns(*_both(parts, sizes))


def cut_recordings(first: Observed, second: Observed) -> SwappedRuns:
    """Take whole recordings if there are enough, and else runs of consecutive rows."""
    parts = [first.series, second.series]
    lengths = [first.lengths, second.lengths]
    if min(map(len, lengths)) < 2 or _n_ways(*lengths) < _ENOUGH_WAYS:
        return _in_runs(parts, lengths, _run_length((first, second)))
    # Very many recordings are swapped a few neighbours at a time.
    n_joined = max(1, min(map(len, lengths)) // (MOST_SWAPPED // 2))
    sizes = [np.add.reduceat(each, range(0, len(each), n_joined)) for each in lengths]
    return SwappedRuns(*_both(parts, sizes), are_recordings=True)


def cut_independent_rows(first: Observed, second: Observed, seed: bytes) -> SwappedRuns:
    """Take single rows, or small random sets of them if they are very many."""
    parts = [
        np.random.default_rng([*seed]).permutation(each.series, axis=1)
        for each in (first, second)
    ]
    n_rows = [each.shape[1] for each in parts]
    length = np.ceil(min(sum(n_rows) / MOST_SWAPPED, min(n_rows) / _RUNS_IN_SHORTER))
    return _in_runs(parts, [np.array([each]) for each in n_rows], length)
