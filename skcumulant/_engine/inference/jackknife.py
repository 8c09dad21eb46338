"""Standard errors by the block (delete-a-group) jackknife.

Each run is left out in turn, and the scatter of those estimates gives the variance
(Künsch, Ann. Statist. 17, 1989).
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import numpy as np

from ..._util.arrays import Array
from ..ranges import OutOfRange
from ..samples.background import Samples, less_background
from ..samples.blocks import BlockedSample
from ..samples.sample import Cumulants, Sample


class Jackknifed(NamedTuple):
    """The results of a statistic."""

    #: (values, groups)
    values: Cumulants
    #: (values, groups, runs), whose squares sum to the variance. Those of a
    #: background's runs follow those of X.
    errors: Cumulants


def jackknife(
    samples: Samples,
    statistic: Callable[[Cumulants], Cumulants] = dict,
    *,
    is_by_column: bool = True,
) -> Jackknifed:
    """Return a statistic of the cumulants, which maps (entries, ...) to (values, ...).

    ``is_by_column`` says that a result with a value for each column has each column's
    own, so that it follows that column's runs.
    """
    whole = {name: sample.cumulants() for name, sample in samples.items()}
    errors: dict[int | str, list[Array]] = {}
    for name, sample in samples.items():
        found = {
            other: {order: values[..., None] for order, values in cumulants.items()}
            for other, cumulants in whole.items()
        }
        found[name] = sample.cumulants(sample.leave_one_out())
        shares = sample.runs.variance_shares
        own = RunWeights(shares)
        shared = (
            RunWeights(shares.max(axis=0, keepdims=True)) if len(shares) > 1 else own
        )
        for key, estimates in statistic(less_background(found)).items():
            has_own = is_by_column and len(estimates) == len(shares)
            weights = own if has_own else shared
            errors.setdefault(key, []).append(weights.errors(estimates))
    joined = {
        key: np.concatenate(parts, axis=-1) if parts[1:] else parts[0]
        for key, parts in errors.items()
    }
    return Jackknifed(statistic(less_background(whole)), joined)


class RunWeights:
    """Turns estimates that each leave one run out into errors.

    With equal runs this is the textbook formula. Weighting each term by the share of
    rows that it keeps holds it unbiased for a mean when the runs differ.
    """

    def __init__(self, sizes: Array) -> None:
        shares = sizes / sizes.sum(axis=-1, keepdims=True)
        kept = np.where(shares > 0, 1 - shares, 0)
        self._shares = kept / kept.sum(axis=-1, keepdims=True)
        self._roots = np.sqrt(kept)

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


def signal_variances(samples: Mapping[str, Sample | BlockedSample]) -> Cumulants:
    """Return the variances (entries, groups) of the signal's cumulants, as asked."""
    signal = samples["X"]
    if signal.spec.has_runs:
        errors = jackknife(cast(Samples, samples)).errors
        found = {order: sum_of_squares(each) for order, each in errors.items()}
    else:
        found = {
            n: sum((each.variance(n) for each in samples.values()), np.zeros(1))
            for n in signal.spec.orders
        }
    plan = signal.plan.block_plan if signal.spec.block_size else signal.plan
    for order, variance in found.items():
        if np.count_nonzero(has_overflowed := np.isinf(variance)):
            entry = has_overflowed.any(axis=1).argmax()
            raise OutOfRange(np.unique(plan.variables[order][:, entry] // 2).tolist())
    return found
