"""The passes over the data that ICA makes, each through the estimators' own stream."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._evaluation.jackknife import jackknife_variance
from .._evaluation.job import MEAN, Job
from .._evaluation.stream import Stream
from .._input.source import Source
from .._input.table import Table
from .._moments.packed import Array
from .._moments.state import Moments
from .._threads import Threads

#: The signal "X" and perhaps a "background".
Streams = dict[str, Stream]


def empty_streams(
    names: Iterable[str],
    n_columns: int,
    order: int,
    is_complex: bool,
    entries: str = "all",
    variance: str | None = None,
) -> Streams:
    """Return a stream for each recording. Complex slots alternate in conjugation."""
    conjugate = tuple(is_complex and slot % 2 == 1 for slot in range(order))
    job = Job(n_columns, conjugate, entries, is_complex, variance=variance)
    return dict.fromkeys(names, Stream.empty(job))


def extended(streams: Streams, sources: dict[str, Source], threads: Threads) -> Streams:
    """Add each source to the stream of its name."""
    return streams | {
        name: source.added_to(streams[name], threads)
        for name, source in sources.items()
    }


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


def _projected_rows(matrix: Array, origin: Array, table: Table) -> Table:
    return projected(matrix, origin, table.as_rows())


def through(
    sources: dict[str, Source], matrix: Array, origins: dict[str, Array]
) -> dict[str, Source]:
    """Project each source, about its own origin."""
    return {
        name: source.through(partial(_projected_rows, matrix, origins[name]))
        for name, source in sources.items()
    }


def cumulants_of(stream: Stream, orders: Sequence[int]) -> dict[int, Array]:
    """Return a stream's cumulants of orders up to its own, in their arranged shapes."""
    selection = stream.job.selection
    found = stream.lower_orders(orders, [state.pooled() for state in stream.moments])
    return {
        order: replace(selection, conjugate=selection.conjugate[:order]).arrange(
            values[:, 0]
        )
        for order, values in zip(orders, found, strict=True)
    }


def signal_tensors(streams: Streams, orders: Sequence[int]) -> dict[int, Array]:
    """Return the cumulant tensors of the signal, less those of any background."""
    tensors = cumulants_of(streams["X"], orders)
    if background := streams.get("background"):
        noise = cumulants_of(background, orders)
        return {order: tensors[order] - noise[order] for order in orders}
    return tensors


def transformed(tensor: Array, matrix: Array) -> Array:
    """Return the cumulant tensor of ``matrix @ x``, given that of x."""
    for slot in range(tensor.ndim):
        tensor = np.tensordot(
            tensor, matrix.conj() if slot % 2 else matrix, axes=(0, 1)
        )
    return tensor


def in_basis(stream: Stream, change: Array) -> Stream:
    """Return the tensor stream of ``change @ x``, given that of x."""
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


def standardised(k2: Array, k3: Array, k4: Array) -> Array:
    """Return the skewness and the kurtosis."""
    return np.array([k3 / k2.real**1.5, k4 / k2.real**2])


def shape_of(streams: Streams) -> Shape:
    """Measure the sources from marginal streams of order 4 that keep jackknife runs."""
    signs = {"X": 1, "background": -1}
    own = {
        name: signs[name]
        * np.array(list(cumulants_of(stream, (2, 3, 4)).values()))[..., None]
        for name, stream in streams.items()
    }
    total = np.sum(list(own.values()), axis=0)
    variances = {}
    for name, stream in streams.items():
        others = [state.leave_each_out() for state in stream.moments]
        mean, *left = stream.lower_orders((1, 2, 3, 4), others)
        estimates = [
            *standardised(*(total - own[name] + signs[name] * np.array(left))),
            mean / np.sqrt(np.abs(own[name][0])),
            left[0] / own[name][0],
        ]
        counts = stream.job.plan.counts(MEAN, stream.moments)[:1]
        variances[name] = np.array([jackknife_variance(e, counts) for e in estimates])
    return Shape(
        standardised(*total)[..., 0],
        np.sqrt(sum(variance[:2] for variance in variances.values())),
        standardised(own["X"][0], *total[1:])[..., 0],
        variances["X"][2:],
    )
