"""Quadratic splines on an axis that reaches from the centre of a law to any outlier.

A value z has the place ``u = v / sqrt(4 + v^2)``, with ``v = arsinh(z)``. So u is about
z / 2 near zero, and takes each further factor of z in ever smaller steps towards 1. The
range of u is cut into equal cells. A spline is a sum of bells, each three cells wide,
times its *knots*: one for the middle of each cell, and one more beyond either end.
"""

from typing import NamedTuple

import numpy as np

from ..._moments.layout import Scratch
from ..._native import compiled, target_for
from ..._util.arrays import Array

# Values are clipped here, far beyond the last knot, so that squares stay finite.
_LARGEST = 1e100


class Lookup(NamedTuple):
    """What the splines of some columns give for their values (columns, rows)."""

    #: The sum of the splines in each row, (rows,).
    totals: Array
    #: The derivative of each spline.
    slopes: Array
    #: Each value's place on the axis, from 0 to the number of cells.
    places: Array


def unwarped(u: Array) -> Array:
    """Return the values z that have the places u, between -1 and 1."""
    return np.sinh(2 * u / np.sqrt(1 - u * u))


def warped(z: Array) -> tuple[Array, Array]:
    """Return the places u of some values, and the logarithms of du / dz."""
    v = np.arcsinh(z)
    root = np.sqrt(4 + v * v)
    return v / root, np.log(4 / root**3) - np.log(np.hypot(1, z))


def _cell_and_rest(places: Array, n_cells: int) -> tuple[Array, Array]:
    cells = np.minimum(places.astype(np.intp), n_cells - 1)
    return cells, places - cells


def spline_values(knots: Array, values: Array, scratch: Scratch) -> Lookup:
    """Evaluate a spline (columns, cells + 2) for each column, into ``scratch``."""
    if target := target_for(values):
        found = Lookup(
            scratch("totals", values.shape[1:], np.float64),
            scratch("slopes", values.shape, np.float64),
            scratch("places", values.shape, np.float64),
        )
        compiled.spline_values(target, *found, knots, values[:, None])
        return found
    n_cells = knots.shape[1] - 2
    size = np.fmin(np.abs(values, dtype=float), _LARGEST)
    v = np.arcsinh(size)
    root = np.sqrt(4 + v * v)
    places = n_cells / 2 * (1 + np.where(values < 0, -v, v) / root)
    rates = 2 * n_cells / (root**3 * np.sqrt(1 + size * size))

    cells, within = _cell_and_rest(places, n_cells)
    cells += np.arange(len(knots))[:, None] * knots.shape[1]
    left, middle, right = (knots.take(cells + step) for step in range(3))
    rise = middle - left
    slopes = rise + within * (right - middle - rise)
    heights = left + 0.5 * (rise + within * (rise + slopes))
    return Lookup(heights.sum(axis=0), slopes * rates, places)


def spline_counts(places: Array, weights: Array, n_knots: int) -> Array:
    """Share the weight of each row among its three bells, as (columns, knots).

    A weighted sum of any spline over the rows is then its knots times these counts.
    """
    counts = np.zeros((len(places), n_knots))
    if target := target_for(places):
        compiled.spline_counts(target, counts, np.ascontiguousarray(places), weights)
        return counts
    cells, within = _cell_and_rest(places, n_knots - 2)
    cells += np.arange(len(places))[:, None] * n_knots
    left = 0.5 * weights * (1 - within) ** 2
    right = 0.5 * weights * within**2
    for step, shares in enumerate([left, weights - left - right, right]):
        added = np.bincount((cells + step).ravel(), shares.ravel(), counts.size)
        counts += added.reshape(counts.shape)
    return counts
