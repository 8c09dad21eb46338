"""The passes over the data that ICA makes, each through the engine's accumulator."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.chunks import Chunks
from .._data.table import Table
from .._engine.accumulator import Accumulator, Cumulants
from .._engine.derived import standardise
from .._engine.jackknife import jackknife, variance_of
from .._engine.recordings import Recordings, arranged, signal_cumulants
from .._moments.state import Moments
from .._util.arrays import Array
from .._util.threads import Threads


def projected(matrix: Array, origin: Array, table: Table) -> Table:
    """Return the table of ``matrix @ (row - origin)``, computed as it is read."""

    def read(rows: slice | Array) -> Array:
        data = table.read(rows)
        if data.ndim == 2:
            return matrix @ (data - origin[:, None])
        return (matrix @ (data.swapaxes(0, 1) - origin[:, None])).swapaxes(0, 1)

    dtypes = [np.result_type(matrix, np.complex128 if table.is_complex else np.float64)]
    shape = (table.shape[0], len(matrix), *table.shape[2:])
    return Table(read, shape, dtypes * len(matrix), table.name)


def mapped(
    matrix: Array, before: Array, after: Array, table: Table, threads: Threads
) -> Array:
    """Return ``matrix @ (row - before) + after`` for each row."""
    table.check_values(allow_nan=False, threads=threads)
    result = projected(matrix, before, table)
    out = np.empty(result.shape, result.dtypes[0])
    offset = after.reshape(-1, *(1,) * (out.ndim - 2))
    threads.map(
        lambda rows: np.add(result.read(rows).swapaxes(0, 1), offset, out=out[rows]),
        table.slabs(),
    )
    return out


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


def signal_tensors(recordings: Recordings) -> Cumulants:
    """Return the cumulant tensors of the signal, less those of any background."""
    return arranged(recordings["X"].spec, signal_cumulants(recordings))


def transformed(tensor: Array, matrix: Array) -> Array:
    """Return the cumulant tensor of ``matrix @ x``, given that of x."""
    for slot in range(tensor.ndim):
        tensor = np.tensordot(
            tensor, matrix.conj() if slot % 2 else matrix, axes=(0, 1)
        )
    return tensor


def in_basis(stream: Accumulator, change: Array) -> Accumulator:
    """Return the accumulator of ``change @ x``, given that of x."""
    moments = [
        Moments(
            state.layout,
            np.tensordot(change, state.centre, axes=1),
            state.layout.mixed(state.sums, change),
        )
        for state in stream.moments
    ]
    return replace(stream, moments=moments)


class Shape(NamedTuple):
    """Each source's standardised cumulants of orders 3 and 4, as (2, sources)."""

    values: Array
    errors: Array
    #: The same, standardised with the background's variance left in.
    as_recorded: Array
    #: The squared errors of each recorded mean and variance, in units of that variance.
    unsteadiness: Array


def standardised(k: Cumulants, spread: Array | None = None) -> Array:
    """Return the skewness and the kurtosis of sources, from their own cumulants."""
    own, spread = 2 * np.arange(len(k[2])), k[2] if spread is None else spread
    return np.array(
        [standardise(k[n].copy(), np.tile(own, (n, 1)), spread) for n in (3, 4)]
    )


def shape_of(recordings: Recordings) -> Shape:
    """Measure the sources from their own cumulants of orders 1 to 4, kept in runs."""

    def measures(k: Cumulants) -> Cumulants:
        return k | {"shape": np.concatenate(standardised(k))}

    values, errors = jackknife(recordings, measures)
    recorded, unsteady = values, errors
    if len(recordings) > 1:
        recorded, unsteady = jackknife({"X": recordings["X"]})
    spread = np.abs(recorded[2])
    return Shape(
        values["shape"].reshape(2, -1),
        np.sqrt(variance_of(errors["shape"])).reshape(2, -1),
        standardised(values, spread)[..., 0],
        np.array([variance_of(unsteady[n]) / spread**n for n in (1, 2)])[..., 0],
    )
