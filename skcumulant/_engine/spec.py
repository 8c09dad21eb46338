"""What is asked: an estimator's settings, resolved for the data's columns."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from .._util.arrays import Array
from .._util.parameters import Entries
from .selection import Selection

VARIANCES = ("auto", "plugin", "unbiased", "gaussian", "jackknife", None)
#: The variance formulas that take moments up to twice the order.
DOUBLING = ("auto", "plugin", "unbiased")
WEIGHTS = ("auto", "counts", "importance")


class Omission(Enum):
    """How missing values are left out."""

    #: They are not. Any that the policy lets in spoil the results.
    NONE = auto()
    #: Each column leaves out its own.
    BY_COLUMN = auto()
    #: A row goes if it lacks a column that some entry names.
    BY_ROW = auto()


@dataclass(frozen=True)
class Spec:
    """All that decides a result. Its fields are of built-in types, and are saved."""

    n_columns: int
    orders: tuple[int, ...]
    entries: Entries = "all"
    is_complex: bool = False
    #: Which slots are conjugated; by default every second one, if complex.
    conjugate: tuple[bool, ...] | None = None
    zero_mean: tuple[int, ...] = ()
    #: Sorted pairs of columns, or True for all.
    uncorrelated: bool | tuple[tuple[int, int], ...] = ()
    proper: bool = False
    method: str = "auto"
    variance: str | None = None
    block_size: int | None = None
    nan_policy: str = "raise"
    #: Into how many runs the jackknife cuts the rows.
    n_runs: int = 32
    #: What a weight is: "counts" of independent observations, or a row's "importance".
    #: Under "auto", the weights and the rows tell.
    weights: str = "counts"
    #: How many of each column's mean and variance are wanted too.
    n_marginals: int = 2
    #: Whether entries come sorted and once each, under every conjugation.
    as_features: bool = False
    #: Whether each entry has rows of its own, and so cannot share a tensor.
    by_entry: bool = False
    #: Whether the order of the rows means nothing.
    independent_rows: bool = False
    #: Whether the errors follow what the rows show: a sorted table, or a long memory.
    reads_order: bool = False

    def selection(self, order: int) -> Selection:
        """Return the entries of one order."""
        return _selection(self, order)

    @property
    def omission(self) -> Omission:
        """What a missing value takes with it."""
        if self.nan_policy != "omit":
            return Omission.NONE
        return Omission.BY_COLUMN if self.entries == "diagonal" else Omission.BY_ROW

    @property
    def has_importance_weights(self) -> bool:
        """Whether a weight is a row's importance, and no count of observations."""
        return self.weights == "importance"

    @property
    def used_columns(self) -> tuple[int, ...]:
        """The columns that some entry names."""
        if isinstance(self.entries, str):
            return tuple(range(self.n_columns))
        return tuple(sorted(set().union(*self.entries)))

    @property
    def is_jackknifed(self) -> bool:
        """Whether the variance always comes from the runs."""
        return self.variance == "jackknife" and self.block_size is None

    @property
    def has_runs(self) -> bool:
        """Whether any sums are kept run by run: for the variance, or for the checks."""
        return bool(self.variance or self.zero_mean or self.block_size)

    def for_runs(self) -> "Spec":
        """Return the spec of the sums that are kept run by run."""
        if self.is_jackknifed or not self.has_runs:
            return self
        if self.variance == "auto" and not self.block_size:
            return replace(self, variance="jackknife")
        # The checks need only each column's own powers.
        highest = max(4, *self.orders) if self.block_size else 4
        own = self.undeclared().for_own_columns(highest)
        return replace(own, variance="jackknife", block_size=None)

    def for_own_columns(self, order: int) -> "Spec":
        """Return the spec of each column's own cumulants, up to an order."""
        orders = tuple(range(1, order + 1))
        return replace(self, orders=orders, entries="diagonal", conjugate=None)

    def for_weights(self, weights: Array | None, *, were_importance: bool) -> "Spec":
        """Tell what some weights are. One fraction makes all importance weights."""
        if self.weights != "auto" or self.block_size:
            return self
        # Any fractions mostly show in the first few weights.
        has_fractions = (
            weights is not None
            and weights.dtype.kind == "f"
            and any((some != np.rint(some)).any() for some in (weights[:8], weights))
        )
        if has_fractions or were_importance:
            return replace(self, weights="importance")
        return self

    @property
    def degree(self) -> int:
        """The highest power of the data in a result."""
        return max(self.orders) * (2 if self.variance else 1)

    @property
    def variance_formula(self) -> str | None:
        """The variance's name, if it is a formula in the moments."""
        if self.variance == "auto":
            return "plugin"
        return None if self.variance == "jackknife" else self.variance

    def for_columns(self, is_declared: Array) -> "Spec":
        """Return the same for other columns, given which have a declared mean."""
        declared = tuple(at for at, flag in enumerate(is_declared) if flag)
        return replace(self, n_columns=len(is_declared), zero_mean=declared)

    @property
    def is_declared(self) -> Array:
        """For each column, whether its mean is declared to be zero."""
        is_declared = np.zeros(self.n_columns, bool)
        is_declared[list(self.zero_mean)] = True
        return is_declared

    def undeclared(self) -> "Spec":
        """Return the same for the k-statistic."""
        return replace(self, zero_mean=(), uncorrelated=(), proper=False, method="auto")


@lru_cache(maxsize=32)
def _selection(spec: Spec, order: int) -> Selection:
    flags = spec.conjugate or [spec.is_complex and s % 2 == 1 for s in range(order)]
    entries = spec.entries
    if spec.as_features and not isinstance(entries, str):
        entries = tuple({tuple(sorted(e)) for e in entries if len(e) == order})
    if spec.as_features:
        flags = [False] * order
    return Selection(spec.n_columns, tuple(flags[:order]), entries, spec.by_entry)
