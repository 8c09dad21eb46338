"""Standard errors by the block (delete-a-group) jackknife.

Each run is left out in turn, and the scatter of those estimates gives the variance
(Künsch, Ann. Statist. 17, 1989). Where neighbouring runs resemble each other, their
covariances are added.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..background import Samples, less_background
from ..samples.sample import Cumulants, Sample


class Jackknifed(NamedTuple):
    """The results of a statistic."""

    #: (values, groups)
    values: Cumulants
    #: (values, groups, runs), whose squares sum to the variance. Those of a
    #: background's runs follow those of X.
    errors: Cumulants
    #: (values, groups): the factor by which neighbouring runs have raised that sum.
    inflation: Cumulants


def jackknife(
    samples: Samples,
    statistic: Callable[[Cumulants], Cumulants] = dict,
    *,
    is_by_column: bool = True,
    is_slow: Mapping[str, Array] | None = None,
) -> Jackknifed:
    """Return a statistic of the cumulants, which maps (entries, ...) to (values, ...).

    ``is_by_column`` says that a result with a value for each column has each column's
    own, so that it follows that column's runs. ``is_slow`` tells for each sample where
    (columns, groups) its memory reaches from run to run.
    """
    whole = {name: sample.cumulants() for name, sample in samples.items()}
    errors: dict[int | str, list[Array]] = {}
    inflation: Cumulants = {}
    for name, sample in samples.items():
        found = {
            other: {order: values[..., None] for order, values in cumulants.items()}
            for other, cumulants in whole.items()
        }
        found[name] = _left_out(sample)
        by_column = RunWeights.of(sample)
        shared = (
            RunWeights.of(sample, is_shared=True)
            if len(sample.runs.sizes) > 1
            else by_column
        )
        for key, estimates in statistic(less_background(found)).items():
            is_own = is_by_column and len(estimates) == sample.spec.n_columns
            weights = by_column if is_own else shared
            own_errors = weights.errors(estimates)
            factor = np.ones(own_errors.shape[:-1])
            if is_slow and is_slow[name].any():
                where = is_slow[name] if is_own else is_slow[name].any(axis=0)
                factor = inflation_by_neighbours(own_errors, weights.n_runs, where)
                own_errors *= np.sqrt(factor)[..., None]
            errors.setdefault(key, []).append(own_errors)
            inflation[key] = np.maximum(inflation.get(key, 0), factor)
    joined = {
        key: np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
        for key, parts in errors.items()
    }
    return Jackknifed(statistic(less_background(whole)), joined, inflation)


def _left_out(sample: Sample) -> Cumulants:
    """Return the cumulants without each run in turn.

    A run that dominates the weights may lie at the others' mean by chance. It then
    moves the mean as far as their scatter lets one expect.
    """
    moments = sample.leave_one_out()
    found = sample.cumulants(moments)
    is_dominant = sample.runs.is_dominant
    if 1 in found and is_dominant.any() and not sample.spec.is_complex:
        total = sample.moments[0].counts.sum(axis=-1, keepdims=True)
        scatter = sample.plan.evaluate("variance", moments)
        usual = np.sqrt(scatter * sample.runs.variance_shares) / total
        columns = sample.plan.variables[1][0] // 2
        mean = sample.cumulants()[1][..., None]
        shift = found[1] - mean
        is_too_near = (is_dominant & (usual > 0))[columns] & (
            np.abs(shift) < usual[columns]
        )
        found[1] = np.where(
            is_too_near, mean + np.copysign(usual[columns], shift), found[1]
        )
    return found


class RunWeights:
    """Turns estimates that each leave one run out into errors.

    With equal runs this is the textbook formula. Weighting each term by the share of
    rows that it keeps holds it unbiased for a mean when the runs differ.
    """

    def __init__(self, sizes: Array, weights: Array | None = None) -> None:
        """Take each run's share of a mean's variance, and any other weight it has."""
        shares = sizes / sizes.sum(axis=-1, keepdims=True)
        kept = np.where(shares > 0, 1 - shares, 0)
        factors = kept
        if weights is not None:
            lost = weights / weights.sum(axis=-1, keepdims=True)
            expected = shares + kept * (lost / (1 - lost)) ** 2
            factors = np.where(shares > 0, shares / expected, 0)
            kept = np.where(shares > 0, 1 - lost, 0)
        self.n_runs = np.count_nonzero(sizes, axis=-1)
        self._shares = kept / kept.sum(axis=-1, keepdims=True)
        self._roots = np.sqrt(factors)

    @classmethod
    def of(cls, sample: Sample, *, is_shared: bool = False) -> "RunWeights":
        """Return those of each of a sample's columns, or those that all share."""
        sizes = sample.runs.variance_shares
        weights = None
        # Runs are cut to equal shares. Only a dominant row keeps its weight from that.
        if (has_dominant := sample.runs.is_dominant.any(axis=-1, keepdims=True)).any():
            weights = np.where(
                has_dominant, sample.moments[0].counts[: len(sizes)], sizes
            )
        if is_shared:
            sizes = sizes.max(axis=0, keepdims=True)
            weights = None if weights is None else weights.max(axis=0, keepdims=True)
        return cls(sizes, weights)

    def errors(self, estimates: Array) -> Array:
        """Return the errors of estimates (..., runs)."""
        # Differences from one estimate are exactly zero where all are equal.
        errors = estimates - estimates[..., :1]
        errors -= np.vecdot(self._shares, errors)[..., None]
        errors *= self._roots
        return errors


def sum_of_squares(errors: Array) -> Array:
    """Return the variance that errors (..., runs) stand for."""
    return np.asarray(np.vecdot(errors, errors).real)


def inflation_by_neighbours(errors: Array, n_runs: Array, is_slow: Any) -> Array:
    """Return the factor by which the covariances of errors (..., runs) add to them.

    They are summed until one is lost in its noise, as in the Gamma method (Wolff,
    Comput. Phys. Commun. 156, 2004).
    """
    squares = sum_of_squares(errors)
    factor = np.ones(squares.shape)
    n_lags = np.zeros(squares.shape)
    is_open = is_slow & (squares > 0)
    for lag in range(1, errors.shape[-1]):
        if not is_open.any():
            break
        correlation = np.vecdot(errors[..., lag:], errors[..., :-lag]).real / squares
        is_clear = correlation + 1 / n_runs > 0.75 / np.sqrt(n_runs)
        is_open &= is_clear & (4 * lag <= n_runs)
        factor += np.where(is_open, 2 * correlation, 0)
        n_lags += is_open
    # The errors are taken about their own mean, which lowers every covariance.
    return factor / (1 - n_lags / np.maximum(1, n_runs))
