"""Share out a slab of rows, with their weights, among the runs that they belong to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..spec import Spec

#: A run, with some of its data (columns, rows) and their weights.
Piece = tuple[int, Array, Array | None]

# So few rows are spread evenly: the jackknife could not spare several in one run.
_FEW_ROWS = 12


class Deal(NamedTuple):
    """The rows of one run after the other, and how many each run has."""

    rows: Array
    sizes: Array


def total_weight(data: Array, weights: Array | None) -> Array:
    """Return the weight of some rows (columns, rows), as (1 or columns,)."""
    return np.full(1, data.shape[1]) if weights is None else weights.sum(axis=1)


def observations(spec: Spec, weights: Array | None) -> Array | None:
    """Return how many observations each row stands for, (1 or columns, rows)."""
    if weights is None:
        return None
    if spec.omit and len(weights) > 1:
        weights = weights[list(spec.omit[:1])]
    return (weights != 0).astype(float) if spec.weights == "importance" else weights


def cut_at(
    edges: Array, data: Array, weights: Array | None, counts: Array | None
) -> Iterator[Piece]:
    """Yield each run's share of some rows. ``edges`` count from the first one."""
    if not data.shape[1]:
        return
    if edges.shape[1] == 2:
        yield 0, data, weights
    elif weights is None and len(edges) == 1:
        cuts = edges[0].clip(0, data.shape[1]).astype(np.intp)
        for run in np.flatnonzero(np.diff(cuts)):
            yield int(run), data[:, cuts[run] : cuts[run + 1]], None
    else:
        if weights is None or counts is None:
            weights = counts = np.ones((1, data.shape[1]))
        ends = counts.cumsum(axis=1)
        starts = ends - counts
        touched = (edges[:, 1:] > 0) & (edges[:, :-1] < ends[:, -1:])
        for run in np.flatnonzero(touched.any(axis=0)):
            low = edges[:, run, None]
            high = edges[:, run + 1, None]
            # A row whose count straddles an edge belongs to both runs, in part.
            share = ends.clip(low, high) - starts.clip(low, high)
            if (used := np.flatnonzero(share.any(axis=0))).size:
                rows = slice(used[0], used[-1] + 1)
                yield (
                    int(run),
                    data[:, rows],
                    np.where(weights[:, rows] > 0, share[:, rows], 0),
                )


def squared_weights(weights: Array | None, n_rows: int) -> Array:
    """Return what each row adds to the variance of a weighted mean, (rows,)."""
    return np.ones(n_rows) if weights is None else np.abs(weights).max(axis=0) ** 2


def cut_by_squares(edges: Array, data: Array, weights: Array | None) -> Iterator[Piece]:
    """Yield each run's share of some rows. ``edges`` count their squared weights.

    A row is never split: its parts would then count as independent.
    """
    squares = squared_weights(weights, data.shape[1])
    middles = squares.cumsum() - squares / 2
    cuts = middles.searchsorted(edges)
    cuts[0] = 0
    for run in np.flatnonzero(np.diff(cuts)):
        rows = slice(cuts[run], cuts[run + 1])
        yield int(run), data[:, rows], None if weights is None else weights[:, rows]


def dealt_rows(n_runs: int, seed: int, n_rows: int) -> Deal:
    """Let some rows fall into the runs at random.

    Equal shares of each piece of a sorted table would make all runs too alike.
    """
    rng = np.random.default_rng([seed, n_rows])
    if n_rows <= _FEW_ROWS:
        sizes = rng.permutation(
            np.bincount(np.arange(n_rows) % n_runs, minlength=n_runs)
        )
    else:
        sizes = rng.multinomial(n_rows, np.full(n_runs, 1 / n_runs))
    return Deal(rng.permutation(n_rows), sizes)


def deal_rows(
    n_runs: int, seed: int, data: Array, weights: Array | None
) -> Iterator[Piece]:
    """Yield each run's share of some rows, by ``dealt_rows``."""
    deal = dealt_rows(n_runs, seed, data.shape[1])
    for run, rows in enumerate(np.split(deal.rows, deal.sizes.cumsum()[:-1])):
        if len(rows):
            yield run, data[:, rows], None if weights is None else weights[:, rows]


def deal_counts(
    n_runs: int, seed: int, data: Array, weights: Array | None
) -> Iterator[Piece]:
    """Yield each run's share of a histogram, whose observations fall at random."""
    assert weights is not None
    rng = np.random.default_rng(seed)
    whole, fractions = np.divmod(weights.max(axis=0), 1)
    # No more than this fits the generator's integers; any rest is spread evenly.
    drawn = np.minimum(whole, 2.0**62)
    shares = rng.multinomial(drawn.astype(np.int64), [1 / n_runs] * n_runs).T
    shares = shares + (whole - drawn) / n_runs
    shares[rng.integers(n_runs, size=len(whole)), np.arange(len(whole))] += fractions
    for run, share in enumerate(shares):
        if (used := np.flatnonzero(share)).size:
            yield run, data[:, used], np.where(weights[:, used] > 0, share[used], 0)
