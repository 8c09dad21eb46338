"""The memory that a plan will take, known before any of its tables is built."""

from dataclasses import replace
from functools import lru_cache
from math import prod

import numpy as np

from ..spec import Spec
from .plan import cached_plan, whole_tensor

# The default variance keeps its runs within 64 MiB, as long as that leaves it so many.
_SUMS_IN_RUNS = 1 << 23
_FEWEST_RUNS = 8


def _count_sums(spec: Spec) -> int:
    tensor = whole_tensor(spec)
    return tensor.most_sums if tensor else cached_plan(spec).n_sums


@lru_cache(maxsize=16)
def with_affordable_runs(spec: Spec) -> Spec:
    """Give a very large tensor fewer runs, which it needs only if it is of a series."""
    tensor = whole_tensor(spec.for_runs())
    if spec.variance != "auto" or not tensor:
        return spec
    n_runs = max(_FEWEST_RUNS, min(spec.n_runs, _SUMS_IN_RUNS // tensor.most_sums))
    return replace(spec, n_runs=n_runs)


@lru_cache(maxsize=16)
def planned_bytes(spec: Spec, n_threads: int, n_rows: float = np.inf) -> int:
    """Estimate a fit's memory beyond the input, without listing a tensor's entries."""
    n_sums = _count_sums(spec)
    work = 0
    if tensor := whole_tensor(spec):
        work = 2 * tensor.width * tensor.min_chunk * n_threads
    elif spec.block_size:
        n_sums += cached_plan(spec).block_plan.n_sums
    # Copies: one for each thread, and those that a merge or a shift makes.
    n_runs = 2 * spec.n_runs if spec.is_jackknifed else 1
    total = work + n_sums * (n_threads + 4) * n_runs
    if spec.has_runs and not spec.is_jackknifed:
        total += _count_sums(spec.for_runs()) * spec.n_runs * 2
    if spec.block_size:
        # A block is held whole: as it is read, joined to those that wait, and centred.
        total += (
            int(min(spec.block_size, n_rows)) * spec.n_columns * (2 * n_threads + 2)
        )
    for selection in map(spec.selection, spec.orders):
        # The old result stays until the new one is complete.
        total += prod(selection.shape) * (4 if spec.variance else 2)
        total += selection.count * (3 * selection.order + 8)
    return total * (16 if spec.is_complex else 8)
