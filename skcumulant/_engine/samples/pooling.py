"""How the runs of two samples, put in a row, become few again.

Each function takes sizes (groups, runs), and returns the new run of each old one.
"""

from functools import lru_cache

import numpy as np

from ..._util.arrays import Array


def pool_neighbours(n_runs: int, sizes: Array, chains: Array | None = None) -> Array:
    """Join the shortest neighbours until the runs are few and of like lengths.

    Fewer than twice ``n_runs`` remain. Runs of different ``chains`` stay apart.
    """
    n_groups, n_old = sizes.shape
    # Empty runs go to the end, and are joined to the run before them afterwards.
    is_used = sizes > 0
    order = np.argsort(~is_used, axis=1, kind="stable")
    n_left = is_used.sum(axis=1)
    # A run can join the one after it, if that exists. The last place is a spare one.
    lengths = np.full((n_groups, n_old + 1), np.inf)
    lengths[:, :-1] = np.take_along_axis(np.where(is_used, sizes, np.inf), order, 1)
    barriers = np.zeros(lengths.shape)
    if chains is not None:
        barriers[:, 1:-1] = np.where(np.diff(chains[order]) > 0, np.inf, 0)
    costs = np.full(lengths.shape, np.inf)
    costs[:, :-1] = lengths[:, :-1] + lengths[:, 1:] + barriers[:, 1:]

    # The runs that are left form a linked list, through flat positions.
    places = np.arange(lengths.size)
    following = places + 1
    preceding = places - 1
    firsts = places[:: n_old + 1]
    target = sizes.sum(axis=1) / n_runs
    # Up to nearly twice the runs are allowed, so that few joins are needed.
    n_spare = n_left - n_runs * 15 // 8
    flat_costs, flat_lengths, flat_barriers = map(np.ravel, (costs, lengths, barriers))
    while True:
        cheapest = firsts + costs.argmin(axis=1)
        cost = flat_costs[cheapest]
        joins = (cost <= target) | ((n_spare > 0) & (cost < np.inf))
        if not len(left := cheapest[joins]):
            break
        n_spare -= joins
        gone = following[left]
        before = preceding[left]
        after = following[left] = following[gone]
        preceding[after] = left
        joined = flat_lengths[left] = cost[joins]
        flat_lengths[gone] = flat_costs[gone] = np.inf
        flat_costs[left] = joined + flat_lengths[after] + flat_barriers[after]
        flat_costs[before] = flat_lengths[before] + joined + flat_barriers[left]

    starts_run = np.empty(sizes.shape, bool)
    np.put_along_axis(starts_run, order, lengths[:, :-1] < np.inf, axis=1)
    return np.maximum(0, starts_run.cumsum(axis=1) - 1)


@lru_cache(maxsize=1024)
def _partners(n_runs: int, seed: int) -> Array:
    return np.random.default_rng(seed).permutation(n_runs)


def pair_at_random(n_runs: int, sizes: Array, n_first: int) -> Array:
    """Pair up the runs of two samples, of which the first has so many.

    Both were assigned with the same seeds, so the pairs are drawn.
    """
    totals, which = np.unique(sizes.sum(axis=1), return_inverse=True)
    partners = np.array([_partners(n_runs, int(total)) for total in totals])
    new_runs = np.empty(sizes.shape, np.intp)
    new_runs[:, :n_first] = np.arange(n_first) % n_runs
    new_runs[:, n_first:] = partners[which][
        :, np.arange(sizes.shape[1] - n_first) % n_runs
    ]
    return new_runs
