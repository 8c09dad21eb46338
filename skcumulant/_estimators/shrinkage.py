"""Pull a noisy cumulant tensor toward a simpler one."""

from typing import NamedTuple

import numpy as np

from .._engine.samples.blocks import BlockedSample
from .._engine.samples.sample import Sample
from .._util.arrays import Array
from .._util.parameters import check_choice


class Shrunk(NamedTuple):
    """A shrunk estimate, and how far it went to the target, from 0 to 1."""

    cumulant: Array
    shrinkage: float


def shrink(
    signal: Sample | BlockedSample, cumulant: Array, variance: Array | None, target: str
) -> Shrunk:
    """Multiply the entries whose target is zero by ``1 - shrinkage``.

    The expected squared error is least for the sum of their variances over the sum of
    their squares (Schäfer and Strimmer, Stat. Appl. Genet. Mol. Biol. 4, 2005).
    """
    check_choice("target", target, ("independent", "gaussian"))
    (order,) = signal.spec.orders
    if variance is None:
        raise ValueError("shrink needs variance_. Fit with a variance other than None.")
    if target == "gaussian" and order < 3:
        raise ValueError(
            "A Gaussian may have any mean and covariance, so target='gaussian' is for "
            "order 3 and up. Use target='independent'."
        )
    selection = signal.spec.selection(order)
    slots = selection.columns()
    is_cross = (slots != slots[0]).any(axis=0)
    is_shrunk = selection.arrange(is_cross | (target == "gaussian"))
    variances = signal.sample_variance[:, 0]
    deviations = np.sqrt(np.where(variances > 0, variances, np.inf))
    units = selection.arrange(deviations[slots].prod(axis=0))
    counts = is_shrunk & np.isfinite(cumulant)
    noise = np.sum(variance / units / units, where=counts)
    size = np.sum((cumulant / units) ** 2, where=counts)
    shrinkage = float(np.clip(noise / size, 0, 1)) if size else 0.0
    return Shrunk(np.where(is_shrunk, (1 - shrinkage) * cumulant, cumulant), shrinkage)
