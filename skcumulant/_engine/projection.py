"""The sample of weighted sums of the columns, and the digits that those keep.

A moment of order n of ``w @ x`` is a sum of terms as large as ``(|w| @ size)**n``,
where ``size`` is how far each column strays from its mean. Each term is rounded. So if
the result strays by a share r of ``|w| @ size``, its relative error is about
``eps / r**n``.
"""

from dataclasses import replace

import numpy as np

from .._moments.state import Moments
from .._util.arrays import Array
from .samples.sample import Sample
from .spec import Spec

_EPSILON = float(np.finfo(float).eps)
# A result counts as lost if rounding may be this share of it.
_LOST = 1e-3
# A variance within so many roundings of its terms cannot be told from none.
_CONSTANT = 16


def _involves(state: Moments, is_chosen: Array) -> Array:
    """Tell which sums (monomials, groups) have a factor of some (columns, groups)."""
    variables, exponents = state.layout.monomials()
    is_factor = (exponents > 0)[..., None] & is_chosen[variables // 2]
    return np.asarray(is_factor.any(axis=0))


def _filled(sample: Sample, is_chosen: Array, centres: Array, sums: float) -> Sample:
    """Give some (columns, groups) one centre in all runs, and one value in all sums."""
    if not is_chosen.any():
        return sample
    (state,) = sample.moments
    centre = np.where(
        is_chosen[:, None, :, None], centres[:, None, :, None], state.centre
    )
    is_filled = _involves(state, is_chosen)[:, None, :, None]
    state = Moments(state.layout, centre, np.where(is_filled, sums, state.sums))
    return replace(sample, moments=[state])


def _term_sizes(sample: Sample, matrix: Array, order: int) -> Array:
    """Return ``|w| @ size`` for an order, as (outputs, groups)."""
    even_order = order - order % 2
    (state,) = sample.own_columns(max(sample.spec.orders)).moments
    sums = state.pooled.sums[..., 0]
    sizes = np.abs(sums[even_order] / sums[0]) ** (1 / even_order)
    return np.abs(matrix) @ np.nan_to_num(sizes)


def projected(sample: Sample, matrix: Array, spec: Spec) -> Sample:
    """Return the sample of ``matrix @ x``, from the whole tensors of x.

    A column with NaN spoils only the outputs in which it has some weight. An output
    that varies by no more than rounding is made constant.
    """
    if not sample.moments:
        return Sample.empty(spec)
    has_nan = np.asarray(np.isnan(sample.moments[0].means[:, 0]).any(axis=-1))
    sample = _filled(sample, has_nan, np.zeros(has_nan.shape), 0)
    result = sample.mapped(matrix, spec)
    rounding = _EPSILON * _term_sizes(sample, matrix, 2) ** 2
    is_constant = np.abs(result.sample_variance) < _CONSTANT * rounding
    result = _filled(result, is_constant, result.mean, 0)
    is_spoilt = (matrix != 0) @ has_nan
    return _filled(result, is_spoilt, np.full(is_spoilt.shape, np.nan), np.nan)


def lowest_lost_order(sample: Sample, matrix: Array, result: Sample) -> Array:
    """Return for each output the order from which rounding rules, or infinity."""
    lowest = np.full(len(matrix), np.inf)
    if not sample.moments:
        return lowest
    deviations = np.sqrt(np.abs(result.sample_variance))
    for order in reversed(range(2, 1 + max(sample.spec.orders))):
        rounding = _EPSILON * _term_sizes(sample, matrix, order) ** order
        is_lost = (rounding > _LOST * deviations**order) & result.is_usable
        lowest[is_lost.any(axis=1)] = order
    return lowest
