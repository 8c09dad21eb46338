"""The profile of a sample: some columns' own sums, run by run, for the checks.

A variance formula needs no runs, but the check of its assumption does.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from ..._data.table import Table
from ..._native import MAX_POWER
from ..._util.arrays import Array, ceil_divide
from ..formulas.plan import cached_plan
from ..spec import DOUBLING, Spec
from .run_moments import RunMoments

# Dependence is seldom in one column alone, and more of them would slow a wide fit.
_MOST_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Profile:
    """What is gathered only for the checks."""

    #: Of ``profile_spec``; empty if no check needs them.
    runs: RunMoments
    #: What ``weight_sums`` gives; zeros without counts.
    weight_sums: Array

    @staticmethod
    @cache
    def empty() -> "Profile":
        """Return that of no rows."""
        return Profile(RunMoments.empty(cached_plan(Spec(1, (1,)))), np.zeros(3))

    def merge(self, other: "Profile") -> "Profile":
        """Append the profile of later rows."""
        runs = self.runs.merge(other.runs)
        return Profile(runs, self.weight_sums + other.weight_sums)


@lru_cache(maxsize=16)
def profiled_columns(spec: Spec) -> list[int]:
    """Return the columns that are looked at: all in use, or some, evenly spread."""
    used = spec.used_columns
    return list(used[:: ceil_divide(len(used), _MOST_COLUMNS)])


@lru_cache(maxsize=16)
def profile_spec(spec: Spec) -> Spec | None:
    """Return what to gather beside a spec's own sums, if any check needs it."""
    checks_formula = spec.variance_formula is not None and not spec.independent_rows
    if spec.has_runs or not (spec.zero_mean or checks_formula):
        return None
    # The inflation of an order needs powers of twice that order.
    highest = 4
    if spec.variance in DOUBLING and not spec.is_complex:
        highest = min(MAX_POWER, max(4, 2 * max(spec.orders)))
    return Spec(
        len(profiled_columns(spec)),
        (highest,),
        "diagonal",
        spec.is_complex,
        variance="jackknife",
        nan_policy="omit" if spec.nan_policy == "omit" else "propagate",
        n_marginals=0,
    )


def profiled_table(table: Table, spec: Spec) -> Table:
    """Return the columns of a table that are looked at."""
    columns = profiled_columns(spec)
    if len(columns) == spec.n_columns and table.omit is None:
        return table
    which: slice | list[int] = columns
    if isinstance(spec.entries, str):
        which = slice(None, None, ceil_divide(spec.n_columns, _MOST_COLUMNS))

    def read(rows: slice | Array) -> Array:
        return table.read(rows)[which]

    return replace(
        table,
        read=read,
        shape=(table.shape[0], len(columns)),
        omit=None if table.omit is None else (),
    )


def weight_sums(table: Table, spec: Spec) -> Array:
    """Return the sums of some counts and of their squares, and count fractions."""
    if table.weights is None or not spec.variance or spec.weights == "importance":
        return np.zeros(3)
    weights = table.weights.astype(float, copy=False)
    n_fractions = np.count_nonzero(weights != np.rint(weights))
    return np.array([weights.sum(), weights @ weights, n_fractions])
