"""The passes over the data that ICA makes, each through the engine's accumulator."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table
from .._engine.formulas.plan import cached_plan
from .._engine.formulas.standardised import standardise
from .._engine.inference.jackknife import jackknife, sum_of_squares
from .._engine.samples.background import (
    Accumulators,
    arranged,
    empty_accumulators,
    extended,
    signal_cumulants,
)
from .._engine.samples.sample import Accumulator, Cumulants
from .._engine.spec import Spec
from .._moments.state import Moments
from .._util.arrays import Array
from .._util.threads import Threads

# An offset of so many standard deviations of the result costs it two digits.
_NEAR_ZERO = 100.0


def projected(matrix: Array, origin: Array, table: Table) -> Table:
    """Return the table of ``matrix @ (row - origin)``, computed as it is read."""
    # Subtracting afterwards saves a slow pass, and costs no more digits than this has.
    is_near_zero = (np.abs(matrix) @ np.abs(origin)).max(initial=0) < _NEAR_ZERO
    shift = matrix @ origin

    def read(rows: slice | Array) -> Array:
        data = table.read(rows)
        if data.ndim == 2 and is_near_zero:
            result = matrix @ data
            result -= shift[:, None]
            return result
        if data.ndim == 2:
            return matrix @ (data - origin[:, None])
        return (matrix @ (data.swapaxes(0, 1) - origin[:, None])).swapaxes(0, 1)

    dtypes = [np.result_type(matrix, np.complex128 if table.is_complex else np.float64)]
    shape = (table.shape[0], len(matrix), *table.shape[2:])
    return Table(read, shape, dtypes * len(matrix), table.name)


class AffineMap(NamedTuple):
    """The map ``matrix @ (row - before) + after``."""

    matrix: Array
    before: Array
    after: Array

    def apply(self, nan_policy: str, table: Table, threads: Threads) -> Array:
        """Map each row, or each time of epochs. A row with a gap gives NaN."""
        table.check_policy(nan_policy, threads)
        result = projected(self.matrix, self.before, table)
        out = np.empty(result.shape, self.dtype(table))
        offset = self.after.reshape(-1, *(1,) * (out.ndim - 2))

        def write(rows: slice) -> None:
            np.add(result.read(rows).swapaxes(0, 1), offset, out=out[rows])

        threads.map(write, table.slabs())
        return out

    def dtype(self, table: Table) -> np.dtype[Any]:
        """Return the type of the results."""
        return np.result_type(self.matrix, complex if table.is_complex else float)


def _projected_rows(matrix: Array, origin: Array, table: Table) -> Table:
    return projected(matrix, origin, table.as_rows())


def through(
    sources: dict[str, Chunks], matrix: Array, origins: dict[str, Array]
) -> dict[str, Chunks]:
    """Project each source, about its own origin."""
    return {
        name: source.through(partial(_projected_rows, matrix, origins[name]))
        for name, source in sources.items()
    }


def signal_tensors(recordings: Accumulators) -> Cumulants:
    """Return the cumulant tensors of the signal, less those of any background."""
    return arranged(recordings["X"].spec, signal_cumulants(recordings))


def transformed(tensor: Array, matrix: Array) -> Array:
    """Return the cumulant tensor of ``matrix @ x``, given that of x."""
    for slot in range(tensor.ndim):
        tensor = np.tensordot(
            tensor, matrix.conj() if slot % 2 else matrix, axes=(0, 1)
        )
    return tensor


def first_columns(stream: Accumulator, count: int) -> Accumulator:
    """Return the accumulator of a tensor's first columns."""
    if count == stream.spec.n_columns:
        return stream
    plan = cached_plan(replace(stream.spec, n_columns=count))
    (old,) = stream.runs.moments
    (part,) = plan.parts
    variables, exponents = part.layout.monomials()
    places = [
        old.layout.locate(tuple(np.repeat(own, powers).tolist()), range(count))
        for own, powers in zip(variables.T, exponents.T, strict=True)
    ]
    moments = Moments(part.layout, old.centre[:count], old.sums[places])
    return Accumulator.of(replace(stream.runs, plan=plan, moments=[moments]))


def in_basis(stream: Accumulator, change: Array, offset: Array) -> Accumulator:
    """Return the accumulator of ``change @ x + offset``, given that of x."""
    moments = [
        Moments(
            state.layout,
            np.tensordot(change, state.centre, axes=1) + offset[:, None, None],
            state.layout.mixed(state.sums, change),
        )
        for state in stream.runs.moments
    ]
    return Accumulator.of(replace(stream.runs, moments=moments))


class Shape(NamedTuple):
    """Each source's standardised cumulants of orders 3 and 4, as (2, sources)."""

    values: Array
    errors: Array
    #: The same, standardised with the background's variance left in.
    as_recorded: Array
    #: (sources,): what a slow Gaussian process with the source's unsteadiness would
    #: multiply the variance of its mean by.
    memory: Array

    @classmethod
    def empty(cls) -> "Shape":
        """Return the shape of no sources."""
        nothing = np.empty((2, 0))
        return cls(nothing, nothing, nothing, np.empty(0))


def standardised(k: Cumulants, spread: Array | None = None) -> Array:
    """Return the skewness and the kurtosis of sources, from their own cumulants."""
    own = 2 * np.arange(len(k[2]))
    spread = k[2] if spread is None else spread
    return np.array(
        [standardise(k[n].copy(), np.tile(own, (n, 1)), spread) for n in (3, 4)]
    )


def own_cumulants(
    sources: dict[str, Chunks],
    orders: tuple[int, ...],
    variance: str | None,
    nan_policy: str,
    threads: Threads,
) -> Accumulators:
    """Accumulate the cumulants of each column on its own."""
    table = sources["X"].table
    spec = Spec(
        table.shape[1],
        orders,
        "diagonal",
        table.is_complex,
        variance=variance,
        nan_policy=nan_policy,
    )
    return extended(empty_accumulators(spec, sources), sources, threads)


def measure_shape(
    sources: dict[str, Chunks], nan_policy: str, threads: Threads
) -> Shape:
    """Make a pass over unmixed recordings, and keep their cumulants in runs."""
    recordings = own_cumulants(sources, (1, 2, 3, 4), "jackknife", nan_policy, threads)
    signal = recordings["X"]

    def with_shape(k: Cumulants) -> Cumulants:
        return k | {"shape": np.concatenate(standardised(k))}

    values, errors = jackknife(recordings, with_shape)
    recorded = values
    recorded_errors = errors
    if len(recordings) > 1:
        recorded, recorded_errors = jackknife({"X": signal})
    spread = np.abs(recorded[2])
    # Slowness must show at orders 1 and 2: bursts, which are not Gaussian, show only at
    # 2.
    in_mean = sum_of_squares(recorded_errors[1]) / spread
    in_variance = sum_of_squares(recorded_errors[2]) / spread**2
    if signal.spec.is_complex:
        in_variance *= 2
    return Shape(
        values=values["shape"].reshape(2, -1),
        errors=np.sqrt(sum_of_squares(errors["shape"])).reshape(2, -1),
        as_recorded=standardised(values, spread)[..., 0],
        memory=signal.n_seen.max() * np.minimum(in_mean, in_variance)[:, 0],
    )


def shape_from_tensors(
    tensors: dict[int, Array], recorded: Array, unmixing: Array
) -> Shape:
    """Return the shape without errors. ``recorded`` is the covariance with noise."""
    own: Cumulants = {}
    for order, tensor in tensors.items():
        slots = [
            unmixing.conj() if slot % 2 else unmixing for slot in range(tensor.ndim)
        ]
        rest = np.tensordot(slots[0], tensor, axes=1)
        for factor in slots[1:]:
            rest = np.einsum("sa,sa...->s...", factor, rest)
        own[order] = rest
    return Shape(
        values=standardised(own),
        errors=np.full((2, len(unmixing)), np.nan),
        as_recorded=standardised(own, transformed(recorded, unmixing).diagonal()),
        memory=np.zeros(len(unmixing)),
    )
