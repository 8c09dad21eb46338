"""The k-statistics of one array, in the manner of ``scipy.stats``."""

from math import prod
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .._data.containers import as_array, as_table
from .._data.entry import LocalChunks
from .._engine.accumulator import Accumulator
from .._engine.diagnostics import warn_of_doubts
from .._engine.ranges import explained_range
from .._engine.spec import Spec
from .._util.arrays import Array
from .._util.messages import warn
from .._util.parameters import (
    MAX_ORDER,
    NAN_POLICIES,
    check_choice,
    check_flag,
    check_integer,
)
from .._util.threads import Threads


def _of_columns(
    columns: Any,
    name: str,
    order: int,
    nan_policy: str,
    zero_mean: bool,
    variance: str | None,
) -> Array:
    """Return the statistic of each column, or NaN where it has too few values."""
    table = as_table(columns, name)
    # As in SciPy, masked values are left out under every policy.
    is_masked = np.ma.isMaskedArray(columns) and np.ma.is_masked(columns)
    if is_masked:
        unmasked = as_table(np.ma.filled(columns, 0), name)
        unmasked.check_values(allow_nan=nan_policy != "raise")
    spec = Spec(
        n_columns=table.shape[1],
        orders=(order,),
        entries="diagonal",
        zero_mean=tuple(range(table.shape[1])) if zero_mean else (),
        variance=variance,
        nan_policy="omit" if is_masked else nan_policy,
    )
    with explained_range(lambda: table.labels):
        found = Accumulator.empty(spec).extended(LocalChunks(table), Threads())
        values = (found.variance(order) if variance else found.cumulants()[order])[:, 0]
        warn_of_doubts({"X": found}, table.labels)
    if found.n_seen.min() < found.plan.min_rows:
        warn(
            f"This statistic needs at least {found.plan.min_rows} values. The result "
            "is NaN where there are fewer.",
            RuntimeWarning,
        )
    if is_masked and nan_policy == "propagate":
        values[np.isnan(unmasked.read(slice(None))).any(axis=1)] = np.nan
    return values


def _along_axes(
    data: Any,
    n: Any,
    axis: Any,
    nan_policy: str,
    keepdims: bool,
    zero_mean: bool,
    variance: str | None,
) -> Any:
    order = int(n) if isinstance(n, float) and n.is_integer() else n
    order = check_integer("n", order, 1, MAX_ORDER)
    check_choice("nan_policy", nan_policy, NAN_POLICIES)
    zero_mean = check_flag("zero_mean", zero_mean)
    array = np.atleast_1d(as_array(data, "data"))
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    others = [at for at in range(array.ndim) if at not in axes]
    shape = [array.shape[at] for at in others]
    values = np.empty(0)
    settings = order, nan_policy, zero_mean, variance
    if prod(shape) and array.ndim == 2 and axes == (0,):
        # As it came, a frame keeps its column names for messages.
        values = _of_columns(
            data if hasattr(data, "columns") else array, "data", *settings
        )
    elif prod(shape):
        # In the order of memory, the reduced axes can mostly be joined without a copy.
        reduced = sorted(axes, key=lambda at: -abs(array.strides[at]))
        n_values = prod(array.shape[at] for at in axes)
        columns = array.transpose(reduced + others).reshape(n_values, prod(shape))
        name = "data" if array.ndim == 1 else "data (with each sample as a column)"
        values = _of_columns(columns, name, *settings)
    values = values.reshape(shape)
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
    return _along_axes(data, n, axis, nan_policy, keepdims, zero_mean, None)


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
    return _along_axes(data, n, axis, nan_policy, keepdims, zero_mean, "unbiased")
