"""The k-statistics of one array, in the manner of ``scipy.stats``."""

import operator
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import isnan, prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .._data import mne_objects
from .._data.columns import has_huge_integers
from .._data.containers import (
    as_array,
    is_dask,
    is_frame,
    is_instance,
    is_stored,
    unwrapped,
)
from .._data.entry import as_chunks
from .._data.labelled import samples_first
from .._data.table import Table
from .._diagnostics.cells import Reported
from .._diagnostics.cumulants import check_assumptions
from .._engine.ranges import explained_range
from .._engine.results import Results
from .._engine.samples.sample import Sample
from .._engine.spec import Spec
from .._util.arrays import SLAB, Array, spans
from .._util.messages import warn
from .._util.parameters import (
    MAX_ORDER,
    NAN_POLICIES,
    check_choice,
    check_flag,
    check_integer,
)
from .._util.threads import Threads


def _is_masked(array: Any) -> bool:
    if is_instance(array, "dask.array", "Array"):
        return np.ma.isMaskedArray(
            sys.modules["dask.array.utils"].meta_from_array(array)
        )
    return np.ma.isMaskedArray(array) and np.ma.is_masked(array)


def _find_nan(allow_nan: bool, table: Table, threads: Threads, before: None) -> Array:
    found = np.zeros(table.shape[1], bool)
    if table.check_values(allow_nan=allow_nan):
        for rows in table.slabs():
            found |= np.isnan(table.read(rows)).any(axis=1)
    return found


def _column_statistics(pieces: Iterator[Any], name: str, spec: Spec) -> Array:
    """Return the statistic of each column, or NaN where it has too few values."""
    first = next(pieces)
    threads = Threads(None)
    policy = spec.nan_policy
    chunks = as_chunks(first, name)
    (order,) = spec.orders
    # As in SciPy, masked values are left out under every policy.
    is_masked = policy != "omit" and _is_masked(first)
    if is_masked:
        spec = replace(spec, nan_policy="omit")
    with explained_range(lambda: chunks.table.labels):
        found = Sample.empty(spec).update(chunks, threads)
        for piece in pieces:
            found = found.update(as_chunks(piece, name), threads)
        results = Results({"X": found})
        values = (results.variances or results.cumulants)[order]
        check_assumptions([Reported(results)], chunks.table.labels)
    if is_masked:
        # A NaN that is not masked still follows the policy that was asked for.
        library = sys.modules["dask.array"] if chunks.is_lazy else np
        has_nan = as_chunks(library.ma.filled(first, 0), name).reduce(
            partial(_find_nan, policy != "raise"), operator.or_, threads, title="Masks"
        )
        values[has_nan] = np.nan
    if found.n_seen.min() < found.plan.min_rows:
        warn(
            f"This statistic needs at least {found.plan.min_rows} values. The result "
            "is NaN where there are fewer.",
            RuntimeWarning,
        )
    return values[:, 0]


def _as_columns(array: Any, axes: tuple[int, ...]) -> Any:
    """Give each sample a column."""
    others = [at for at in range(array.ndim) if at not in axes]
    shape = [prod(array.shape[at] for at in each) for each in (axes, others)]
    if is_dask(array):
        # Each chunk has to hold all samples, and so must be shorter.
        whole = dict.fromkeys(others, -1)
        if any(len(array.chunks[at]) > 1 for at in others):
            array = array.rechunk(dict.fromkeys(axes, "auto") | whole)
        return array.transpose([*axes, *others]).reshape(shape)
    # In the order of memory, the reduced axes can mostly be joined without a copy.
    reduced = sorted(axes, key=lambda at: -abs(array.strides[at]))
    return array.transpose(reduced + others).reshape(shape)


def _as_shaped(data: Any) -> Any:
    """Return an array of known shape. One that is lazy or on disk stays there."""
    if mne_objects.is_mne(data):
        values = mne_objects.values_of(
            data, mne_objects.channels_to_read(data, "data", None)
        )
        good = mne_objects.good_stretches(data)
        return values if good is None else values[:, good.rows()]
    data = unwrapped(
        samples_first(data) if is_instance(data, "xarray", "Dataset") else data
    )
    if is_instance(data, "dask.dataframe", "DataFrame", "Series"):
        as_chunks(data, "data", allow_vector=True)
        data = data.astype(float).to_dask_array()
    if is_dask(data) and data.ndim:
        return data.copy().compute_chunk_sizes() if isnan(data.size) else data
    return data if is_stored(data) else np.atleast_1d(as_array(data, "data"))


def _along_axes(
    data: Any,
    n: Any,
    axis: Any,
    *,
    nan_policy: str,
    keepdims: bool,
    zero_mean: bool,
    variance: str | None,
) -> Any:
    order = int(n) if isinstance(n, float) and n.is_integer() else n
    order = check_integer("n", order, 1, MAX_ORDER)
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    zero_mean = check_flag("zero_mean", zero_mean)
    array = _as_shaped(data)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    shape = [length for at, length in enumerate(array.shape) if at not in axes]
    offsets = 0
    if type(array) is np.ndarray and not zero_mean and has_huge_integers(array):
        # Exact differences keep the digits that float64 would lose.
        least = array.min(axes, keepdims=True)
        array = data = (array - least).view(np.uint64)
        if order == 1 and not variance:
            offsets = least.reshape(shape)
    name = "data (with each sample as a column)"
    if array.ndim == 1 or (array.ndim == 2 and axes == (0,)):
        name = "data"

    def statistic(pieces: Iterator[Any], count: int) -> Array:
        spec = Spec(
            n_columns=count,
            orders=(order,),
            entries="diagonal",
            zero_mean=tuple(range(count)) if zero_mean else (),
            variance=variance,
            nan_policy=nan_policy,
            reads_order=True,
        )
        return _column_statistics(pieces, name, spec)

    slabs: Iterator[Any] = iter([array])
    if is_stored(array) and array.size:
        rows = spans(array.shape[0], SLAB // prod(array.shape[1:]))
        slabs = (np.asarray(array[span]) for span in rows)
    elif is_stored(array):
        slabs = iter([np.asarray(array)])
    pieces = (_as_columns(slab, axes) for slab in slabs)
    if not prod(shape):
        values = np.empty(0)
    elif is_frame(data) and axes == (0,):
        # As it came, a frame keeps its column names for messages.
        values = statistic(iter([data]), prod(shape))
    elif 0 in axes:
        values = statistic(pieces, prod(shape))
    else:
        values = np.hstack([statistic(iter([x]), x.shape[1]) for x in pieces])
    values = np.asarray(values.reshape(shape) + offsets)
    return (np.expand_dims(values, axes) if keepdims else values)[()]


def kstat(
    data: Any,
    n: int = 2,
    *,
    axis: int | tuple[int, ...] | None = None,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    zero_mean: bool = False,
) -> Any:
    """Return the n-th k-statistic, the unbiased estimate of the n-th cumulant.

    A replacement for ``scipy.stats.kstat`` that goes to order 8, and keeps its digits
    with large offsets, integers and float32.

    Parameters
    ----------
    data : array-like
        Real values. Those under the mask of a masked array are left out.
    n : int, default=2
        The order, from 1 to 8.
    axis : int, tuple of int or None, default=None
        The axes along which the samples lie; all of them by default.
    nan_policy : {"propagate", "omit", "raise"}, default="propagate"
        Whether a NaN makes its sample's result NaN, is left out, or is an error.
    keepdims : bool, default=False
        Whether the reduced axes stay in the result, with length 1.
    zero_mean : bool, default=False
        Whether the population mean is known to be zero. The estimator is then the
        unbiased one of least variance for Gaussian data.

    Returns
    -------
    k : float or ndarray
        In float64, with the shape of ``data`` less the reduced axes. It is NaN, with a
        warning, for a sample that has too few values.

    See Also
    --------
    kstatvar : Its variance.
    CumulantEstimator : Joint cumulants of several columns.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumulant import kstat
    >>> print(kstat(np.array([0, 1, 2, 4, 8]) + 1e9, 4).round(9))
    105.0
    """
    return _along_axes(
        data,
        n,
        axis,
        nan_policy=nan_policy,
        keepdims=keepdims,
        zero_mean=zero_mean,
        variance=None,
    )


def kstatvar(
    data: Any,
    n: int = 2,
    *,
    axis: int | tuple[int, ...] | None = None,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    zero_mean: bool = False,
) -> Any:
    """Return the unbiased estimate of the variance of :func:`kstat`.

    A replacement for ``scipy.stats.kstatvar`` that goes to order 8. It needs ``2 * n``
    independent values, and like any unbiased estimate it can be negative.

    Parameters
    ----------
    data : array-like
        Real values. Those under the mask of a masked array are left out.
    n : int, default=2
        The order of the k-statistic, from 1 to 8.
    axis : int, tuple of int or None, default=None
        The axes along which the samples lie; all of them by default.
    nan_policy : {"propagate", "omit", "raise"}, default="propagate"
        Whether a NaN makes its sample's result NaN, is left out, or is an error.
    keepdims : bool, default=False
        Whether the reduced axes stay in the result, with length 1.
    zero_mean : bool, default=False
        Whether the population mean is known to be zero.

    Returns
    -------
    variance : float or ndarray
        In float64, with the shape of ``data`` less the reduced axes. It is NaN, with a
        warning, for a sample that has too few values.

    Examples
    --------
    >>> from skcumulant import kstatvar
    >>> print(kstatvar([0, 1, 2, 4, 8], 1).round(9))
    2.0
    """
    return _along_axes(
        data,
        n,
        axis,
        nan_policy=nan_policy,
        keepdims=keepdims,
        zero_mean=zero_mean,
        variance="unbiased",
    )
