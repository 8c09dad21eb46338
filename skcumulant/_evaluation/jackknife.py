"""The jackknife over runs of consecutive rows."""

from itertools import accumulate, pairwise
from math import ceil

import numpy as np

from .._moments.packed import Array

RUNS, MAX_RUNS = 32, 60


def count_runs(n_new: float, n_elsewhere: float) -> int:
    """Return into how many runs new rows are cut, to fit with the sample's others."""
    if n_new < 1:
        return 1
    return min(int(n_new), ceil(RUNS * n_new / (n_new + n_elsewhere)))


def run_starts(counts: list[float]) -> list[int]:
    """Join the shortest neighbours until the runs are few and of like lengths.

    Returns the first old run of each new one.
    """
    counts, lengths = list(counts), [1] * len(counts)
    target = sum(counts) / RUNS
    while len(counts) > 1:
        pairs = [first + second for first, second in pairwise(counts)]
        at = pairs.index(min(pairs))
        if 0 in counts:
            at = max(0, counts.index(0) - 1)
        elif pairs[at] > target and len(counts) <= MAX_RUNS:
            break
        counts[at : at + 2] = [pairs[at]]
        lengths[at : at + 2] = [lengths[at] + lengths[at + 1]]
    return [0, *accumulate(lengths[:-1])]


def jackknife_variance(estimates: Array, counts: Array) -> Array:
    """Return the variance from estimates (entries, runs) that each leave a run out.

    With equal runs this is the textbook formula. Weighting each term by the share of
    rows that it keeps holds it unbiased for a mean when the runs differ.
    """
    kept = np.where(counts > 0, 1 - counts / counts.sum(axis=1, keepdims=True), 0)
    errors = estimates - estimates[:, :1]
    errors -= (np.vecdot(kept, errors) / kept.sum(axis=1))[:, None]
    return np.asarray(np.vecdot(errors, kept * errors).real)
