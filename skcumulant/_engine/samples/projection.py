"""The state of weighted sums of the columns, from that of the columns.

Moments are linear in each of their slots. So contracting each run's sums with the
weights gives exactly what a fit on the weighted sums would have gathered.
"""

from dataclasses import replace

import numpy as np

from ..._moments import packed
from ..._moments.layout import Layout
from ..._moments.state import Moments
from ..._util.arrays import SLAB, Array, spans
from ..formulas.plan import cached_plan
from ..spec import Spec
from .sample import Accumulator


def _atoms(layout: Layout, order: int) -> Array:
    """Return each sum's sorted factors (slots, sums): 0 for 1, or a column + 1."""
    variables, exponents = layout.monomials()
    ends = exponents.cumsum(axis=0, dtype=int)
    atoms = np.zeros((order, layout.size), np.intp)
    for slot in range(order):
        factor = (ends > slot).argmax(axis=0)
        columns = variables[factor, np.arange(layout.size)] // 2
        atoms[slot] = np.where(ends[-1] > slot, columns.astype(np.intp) + 1, 0)
    return np.sort(atoms, axis=0)


def projected(accumulator: Accumulator, weights: Array, spec: Spec) -> Accumulator:
    """Return the accumulator of ``x @ weights``, given that of x's whole tensors."""
    runs = accumulator.runs
    plan = cached_plan(spec)
    if not runs.moments:
        return Accumulator.empty(spec)
    (state,) = runs.moments
    (part,) = plan.parts
    order = max(spec.orders)
    n_atoms = 1 + len(weights)
    on_atoms = np.zeros((n_atoms, 1 + spec.n_columns))
    on_atoms[0, 0] = 1
    on_atoms[1:, 1:] = weights
    held = packed.rank(list(_atoms(state.layout, order)), n_atoms)
    wanted = tuple(_atoms(part.layout, order))
    sums = np.empty((part.layout.size, 1, runs.n_runs))
    for span in spans(runs.n_runs, SLAB // max(on_atoms.shape) ** order):
        in_order = np.zeros(
            (packed.n_multisets(n_atoms, order), span.stop - span.start)
        )
        in_order[held] = state.sums[:, 0, span]
        tensor = packed.unpack(in_order, n_atoms, order)
        for _ in range(order):
            tensor = np.tensordot(tensor, on_atoms, axes=(0, 0))
        sums[:, 0, span] = tensor[:, *wanted].T
    moments = Moments(part.layout, np.tensordot(weights.T, state.centres, axes=1), sums)
    return replace(
        accumulator,
        runs=replace(runs, plan=plan, moments=[moments]),
        blocks=Accumulator.empty(spec).blocks,
    )
