"""What the real and the complex estimator of one cumulant share."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.entry import as_chunks
from .._diagnostics.cells import Reported
from .._diagnostics.cumulants import check_assumptions, require_enough
from .._engine.background import arranged, signal_cumulants
from .._engine.formulas.footprint import with_affordable_runs
from .._engine.ranges import explained_range
from .._engine.results import Results
from .._engine.samples.sample import Sample
from .._engine.spec import VARIANCES, WEIGHTS, Spec
from .._engine.state import CumulantState
from .._util.arrays import Array
from .._util.parameters import (
    MAX_ORDER,
    MAX_ROWS,
    NAN_POLICIES,
    Columns,
    check_choice,
    check_flag,
    check_integer,
)
from .._util.threads import Threads
from ..algebra._derivation import METHODS
from .cumulants import SampleEstimator, as_counts
from .estimate import distinct_entries

if TYPE_CHECKING:
    import pandas as pd


def results_frame(cumulant: Array, variance: Any, index: "pd.Index") -> "pd.DataFrame":
    """Return estimates beside their variances, standard errors and z-scores."""
    import pandas as pd

    with np.errstate(all="ignore"):
        error = np.sqrt(variance)
        z_score = (np.abs(cumulant) if np.iscomplexobj(cumulant) else cumulant) / error
    columns = {"cumulant": cumulant, "variance": variance, "standard_error": error}
    return pd.DataFrame(columns | {"z_score": z_score}, index=index)


class SingleOrderEstimator(SampleEstimator):
    """Estimates the entries of one cumulant tensor."""

    zero_mean: Any
    uncorrelated: Any
    method: str
    variance: str | None
    block_size: int | None

    _state: CumulantState
    #: Set by ``named_estimator``: the variables that the columns stand for.
    _variables: tuple[str, ...] = ()

    def __sklearn_clone__(self) -> Self:
        new: Self = super().__sklearn_clone__()
        if self._variables:
            new._variables = self._variables
        return new

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the mean squared difference from the k-statistic of X.

        On held-out data, its expectation is minus the estimator's mean squared error,
        less a constant. If a background was subtracted in the fit, it is subtracted
        from the k-statistic too. It cannot choose ``order``, since different orders
        have different units.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Held-out rows.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How often each row occurred, or its importance.

        Returns
        -------
        score : float
            The mean runs over the elements of ``cumulant_``. Higher is better.
        """
        check_is_fitted(self)
        chunks = as_chunks(
            X,
            sample_weight=sample_weight,
            omits_weights=self._state.spec.nan_policy == "omit",
        )
        names = self._match_columns(chunks.table, reset=False).names
        spec = replace(self._state.spec.undeclared(), variance=None, block_size=None)
        with explained_range(self._names):
            held_out = Sample.empty(spec).update(chunks, Threads(self.n_jobs))
            require_enough(held_out, "X", names, weighted=sample_weight is not None)
            values = signal_cumulants(self._state.samples | {"X": held_out})
        errors = self.cumulant_ - arranged(spec, values)[spec.orders[0]]
        return -float(np.mean(np.abs(errors) ** 2))

    def to_frame(self) -> "pd.DataFrame":
        """Return one row for each distinct entry.

        Returns
        -------
        frame : pandas.DataFrame of shape (n_entries, 4)
            The index has a level for each slot, which holds column names. The columns
            are ``cumulant``, ``variance``, ``standard_error`` and ``z_score``. The last
            two are NaN without a variance, or where it is negative. The z-score of a
            complex cumulant is its modulus over the standard error.
        """
        check_is_fitted(self)
        spec = self._state.spec
        at, index = distinct_entries(spec.selection(*spec.orders), self._input_names())
        variance = np.nan if self.variance_ is None else self.variance_[at]
        return results_frame(self.cumulant_[at], variance, index)

    def _own_settings(self, order: int) -> dict[str, Any]:
        """Return the fields of the spec that only one of the two classes has."""
        return {}

    def _spec(self, columns: Columns) -> Spec:
        if self._variables and columns.count != len(self._variables):
            raise ValueError(
                f"This estimator expects {len(self._variables)} column(s), "
                f"({', '.join(self._variables)}) in that order, but X has "
                f"{columns.count}."
            )
        order = check_integer("order", self.order, 1, MAX_ORDER)
        size = self.block_size
        if size is not None and self.weights == "importance":
            raise ValueError(
                "Blocks are cut from repeated rows, so their weights must be counts. "
                "With weights='importance', set block_size=None."
            )
        spec = Spec(
            n_columns=columns.count,
            orders=(order,),
            entries=columns.entries(self.entries, [order]),
            zero_mean=columns.zero_mean(self.zero_mean),
            uncorrelated=columns.uncorrelated(self.uncorrelated),
            method=check_choice("method", self.method, METHODS),
            variance=check_choice("variance", self.variance, VARIANCES),
            block_size=None
            if size is None
            else check_integer("block_size", size, 1, MAX_ROWS),
            nan_policy=check_choice("nan_policy", self.nan_policy, NAN_POLICIES),
            independent_rows=check_flag("independent_rows", self.independent_rows),
            weights=check_choice("weights", self.weights, WEIGHTS),
            reads_order=True,
            **self._own_settings(order),
        )
        return with_affordable_runs(spec)

    def _store_results(self, threads: Threads) -> None:
        state = self._state
        self.n_samples_seen_ = as_counts(state.samples["X"].n_seen[:, 0])
        if not state.has_enough:
            return
        spec = state.spec
        (order,) = spec.orders
        results = Results(state.samples)
        variances = results.variances
        self.mean_ = results.signal.mean[:, 0].copy()
        self.variance_ = arranged(spec, variances)[order] if variances else None
        self.variance_method_ = results.variance_method
        self.cumulant_ = arranged(spec, results.cumulants)[order]
        check_assumptions([Reported(results)], self._names())
