"""Reduce data with more channels than rows, without forming their covariance."""

import numpy as np

from ..._data.table import Table
from ..._moments.centre import complete_rows, find_centre
from ..._util.arrays import Array
from .principal_axes import Whitening, require_variation, sources_to_keep


def is_wide(shape: tuple[float, ...]) -> bool:
    """Tell whether rows are known to be fewer than the channels."""
    return len(shape) == 2 and 1 < shape[0] < shape[1]


def read_complete_rows(
    nan_policy: str, table: Table, threads: object, _: None
) -> Array:
    """Return the rows without a gap, as (channels, rows)."""
    table.check_policy(nan_policy)
    data = table.read(slice(None))
    return data[:, complete_rows(data)] if nan_policy == "omit" else data


def principal_whitening(
    data: Array, n_components: float, precision: float
) -> Whitening:
    """Whiten the directions of largest variance of (channels, rows).

    They follow from the matrix of the rows' inner products, which has the same
    eigenvalues as the covariance (Sirovich, Q. Appl. Math. 45, 1987).
    """
    n_channels, n_rows = data.shape
    mean = find_centre(data)
    centred = data - mean[:, None]
    variances, weights = np.linalg.eigh(centred.conj().T @ centred / n_rows)
    variances = variances[::-1]
    weights = weights[:, ::-1]
    own_variances = np.vecdot(centred, centred).real / n_rows
    # The rounding of the data, and that of the inner products.
    floor = (10 * precision) ** 2 * np.max(own_variances + np.abs(mean) ** 2)
    floor += 4 * n_rows * np.finfo(float).eps * variances[0]
    rank = int((variances > floor).sum())
    require_variation(rank)
    count = sources_to_keep(n_components, variances[:rank], rank, n_channels)
    backward = centred @ weights[:, :count] / np.sqrt(n_rows)
    forward = (backward / variances[:count]).conj().T
    return Whitening(mean, forward, backward, own_variances, is_reduced=count < rank)
