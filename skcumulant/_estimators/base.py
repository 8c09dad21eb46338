"""What every estimator shares: columns, all-or-nothing fits, and the saved format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin
from sklearn.utils.validation import validate_data

from .._data.acquisition import Acquisition
from .._data.alignment import with_channels_in_order
from .._data.table import Table
from .._diagnostics import acquisition as acquisition_checks
from .._engine.ranges import explained_range
from .._saving import upgrades
from .._saving.plain import from_plain, to_plain
from .._saving.public_name import PublicName
from .._util.arrays import Array
from .._util.messages import Labels
from .._util.parameters import Columns, comparable_labels

#: What is recorded of the columns: by scikit-learn, labels that it ignores, and what
#: MNE knew of them.
RECORDED = ("n_features_in_", "feature_names_in_", "_column_keys", "_acquisitions")
_PRIVATE = frozenset(("_state", "_waiting", *RECORDED))


class Estimator(PublicName, BaseEstimator):
    """The base of the public estimators.

    All that a fit keeps beside its public attributes is in ``_state``, which a pickle
    holds as arrays and built-in types.
    """

    n_features_in_: int
    feature_names_in_: Array
    #: The attribute that is set last by a fit, and marks it as done.
    _fitted_by: str
    _state: Any
    #: Whether the result counts in samples, so that recordings need one rate.
    _counts_samples = False
    #: Whether the projectors of the fit are applied to later recordings.
    _applies_projectors = False

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, self._fitted_by)

    def __getstate__(self) -> dict[str, Any]:
        state = {**super().__getstate__(), "_format": upgrades.FORMAT}
        if "_state" in state:
            state["_state"] = to_plain(state["_state"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults: dict[str, Any] = {}
        for kind in reversed(type(self).__mro__):
            defaults |= (
                getattr(vars(kind).get("__init__"), "__kwdefaults__", None) or {}
            )
        state = upgrades.upgraded(state, type(self).__name__, defaults)
        if "_state" in state:
            state["_state"] = from_plain(state["_state"])
        super().__setstate__(state)

    @contextmanager
    def _all_or_nothing(self, *, reset: bool) -> Iterator[None]:
        """Leave the estimator as it was if the body fails."""
        before = dict(vars(self))
        if reset:
            self._forget()
        try:
            with explained_range(self._names):
                yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _forget(self, *, keep: tuple[str, ...] = ()) -> None:
        """Remove what a fit has stored."""
        fitted = [name for name in vars(self) if name.endswith("_") or name in _PRIVATE]
        for name in fitted:
            if name not in keep:
                delattr(self, name)

    def _match_columns(self, table: Table, *, reset: bool) -> Columns:
        """Record the names and number of a table's columns, or check them."""
        columns = self._match_header(
            table.shape[1], table.labels, table.coordinates, reset=reset
        )
        self._match_acquisitions(table.acquisitions, reset=reset)
        return columns

    def _match_acquisitions(self, found: Sequence[Acquisition], *, reset: bool) -> None:
        """Record how MNE's recordings were taken, or compare that with the fit's."""
        if not found:
            return
        if reset:
            self._acquisitions = [each._asdict() for each in found]
        fitted = self._fitted_acquisitions()
        if self._counts_samples:
            acquisition_checks.require_one_rate([*fitted, *found])
        acquisition_checks.check_bad_channels(found)
        acquisition_checks.check_preparation(
            fitted,
            found,
            self._projectors_agree,
            applies_projectors=self._applies_projectors,
        )

    def _fitted_acquisitions(self) -> list[Acquisition]:
        return [Acquisition(**each) for each in vars(self).get("_acquisitions", ())]

    def _projectors_agree(self, fitted: set[Any], found: set[Any]) -> bool:
        """Tell whether a recording with these projectors goes with the fit."""
        return fitted == found

    def _match_header(
        self, n_columns: int, labels: Labels, coordinates: Labels = None, *, reset: bool
    ) -> Columns:
        keys = comparable_labels(labels or coordinates)
        # Where a frame and the fit both have names, scikit-learn compares them.
        has_names = labels is not None and _are_names(labels)
        if not (reset or (has_names and self._names() is not None)):
            self._columns().require_same_keys(keys, "X")
        is_named = coordinates is not None and _are_names(coordinates)
        if labels is None and not reset and (is_named or self._has_optional_names()):
            # Names that no frame gave may be missing in any call.
            self._check_optional_names(coordinates if is_named else None)
            labels = self._names() if n_columns == self.n_features_in_ else None
        self._validate_header(n_columns, labels, reset=reset)
        if reset and keys and self._names() is None:
            self._column_keys = keys
            if is_named and labels is None:
                self.feature_names_in_ = np.array(keys, object)
        return self._columns()

    def _validate_header(self, n_columns: int, labels: Labels, *, reset: bool) -> None:
        """Let scikit-learn record or check any new header, without seeing any rows."""
        names = self._names()
        if names is None:
            is_known = labels is None or not any(isinstance(x, str) for x in labels)
        else:
            is_known = labels is not None and list(labels) == list(names)
        if is_known and (reset or n_columns == self.n_features_in_):
            self.n_features_in_ = n_columns
            return
        header: Any = np.empty((0, n_columns))
        if labels is not None:
            import pandas as pd

            # Every scikit-learn sees pandas' names, but not all see polars'.
            header = pd.DataFrame(header, columns=labels)
        validate_data(self, header, reset=reset, skip_check_array=True)

    def _has_optional_names(self) -> bool:
        return self._names() is not None and "_column_keys" in vars(self)

    def _check_optional_names(self, names: Labels) -> None:
        fitted = self._names()
        if names is None or fitted is None or len(names) != len(fitted):
            return
        if list(names) != list(fitted):
            raise ValueError(
                f"The channels of X are named {list(names)!s:.200}, but those of the "
                f"fit {list(fitted)!s:.200}. Rename them, or pass the bare numbers."
            )

    def _names(self) -> Any:
        return getattr(self, "feature_names_in_", None)

    def _fitted_names(self) -> list[str] | None:
        """Return the channels of the fit so far, if there was one and it had names."""
        names = self._names()
        return list(names) if names is not None and hasattr(self, "_state") else None

    def _aligned(self, X: Any) -> Any:
        """Put the labelled channels of a later call in the order of the fit's."""
        names = self._fitted_names()
        return with_channels_in_order(X, names) if names else X

    def _columns(self) -> Columns:
        return Columns(
            self.n_features_in_, self._names(), vars(self).get("_column_keys")
        )

    def _input_names(self, input_features: Any = None) -> Array:
        """Return the columns' names: those seen in the fit, or x0, x1, ..."""
        if input_features is None:
            return self._all_names()
        # The caller may name channels anew, unless a frame has named them.
        if self._has_optional_names() and len(input_features) == self.n_features_in_:
            return np.asarray(input_features, object)
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.asarray(names)

    def _all_names(self) -> Array:
        if (names := self._names()) is not None:
            return names.copy()
        return np.array([f"x{at}" for at in range(self.n_features_in_)], object)


def _are_names(labels: Sequence[Any]) -> bool:
    are_strings = all(isinstance(label, str) for label in labels)
    return are_strings and len(set(labels)) == len(labels)
