"""How far some series are from independent, by their cross-cumulants."""

from math import factorial

import numpy as np

from ..._data.chunks import Chunks
from ..._engine.formulas.standardised import standardise
from ..._engine.samples.sample import Sample
from ..._engine.spec import Spec
from ..._util.memory import check_memory
from ..._util.parameters import require_rows
from ..._util.threads import Threads
from ..whitening.tensors import tensor_need


def dependence(sources: Chunks, nan_policy: str, threads: Threads) -> float:
    """Sum the squared standardised cross-cumulants, each over its order's factorial."""
    table = sources.table
    if table.shape[1] == 0:
        return 0.0
    spec = Spec(
        table.shape[1], (2, 3, 4), "all", table.is_complex, nan_policy=nan_policy
    )
    remedy = "Set a smaller n_components."
    check_memory(*tensor_need(spec, threads.n_threads, remedy, sources.shape))
    found = Sample.empty(spec).update(sources, threads)
    require_rows(found.n_seen[0, 0], 4, "X")
    if not (found.sample_variance > 0).all():
        raise ValueError(
            "A source is constant on X, so it has no score. Give more rows."
        )
    total = 0.0
    for order, values in zip(spec.orders, found.cumulants().values(), strict=True):
        standardise(values, found.plan.variables[order], found.sample_variance)
        squares = spec.selection(order).arrange(np.abs(values[:, 0]) ** 2)
        np.fill_diagonal(squares, 0)
        total += squares.sum() / factorial(order)
    return float(total)
