"""What all transformers of features share."""

from math import isnan
from typing import TYPE_CHECKING, Any

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._estimators.base import Estimator
from .._estimators.output import Transformer
from .._util.memory import check_memory

if TYPE_CHECKING:
    import pandas as pd


class FeatureTransformer(Transformer, Estimator):
    """Gives named features, and opens its input once for a fit and a transform."""

    nan_policy: str
    n_jobs: int | None

    _fitted_by = "_state"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def feature_table(self) -> "pd.DataFrame":
        """Say what each feature is, so that importances can be summed by its parts.

        Returns
        -------
        table : pandas.DataFrame of shape (n_features_out, n_parts)
            Indexed by ``get_feature_names_out()``. Every transformer gives ``order``,
            ``channel`` (several are parted by spaces), ``scale`` (0 for the channel
            itself) and ``block`` (from 0), and then what else tells its features apart.
        """
        import pandas as pd

        check_is_fitted(self)
        names = pd.Index(self.get_feature_names_out(), name="feature")
        return pd.DataFrame(self._descriptions(), names)

    def _fit_transform(
        self, own_class: type, X: Any, y: Any, fit_params: dict[str, Any]
    ) -> Any:
        """Do as ``fit`` and ``transform`` do, but open and check X only once.

        A subclass that has either of its own gets them called instead.
        """
        is_overridden = any(
            getattr(type(self), name) is not getattr(own_class, name)
            for name in ("fit", "transform")
        )
        if is_overridden or fit_params:
            arguments = (X,) if y is None else (X, y)
            return self.fit(*arguments, **fit_params).transform(X)
        with self._all_or_nothing(reset=True):
            return self._transform(self._fit(X, y))

    def _projectors_agree(self, fitted: set[Any], found: set[Any]) -> bool:
        # Each subject has vectors of its own for the same artefacts.
        return bool(fitted) == bool(found)

    def _fit(self, X: Any, y: Any = None) -> Any:
        """Fit, without any check that a transform repeats, and return X as opened."""
        raise NotImplementedError

    def _transform(self, opened: Any) -> Any:
        """Return the features of an opened X."""
        raise NotImplementedError

    def _descriptions(self) -> list[dict[str, Any]]:
        """Return each feature's row of ``feature_table``."""
        raise NotImplementedError

    def _check_features(
        self, count: int, n_rows: float, source: Chunks, remedy: str, n_spare: int = 8
    ) -> None:
        """Refuse so many features for so many rows, if they cannot fit in memory."""
        n_held = 1 if source.is_lazy or isnan(n_rows) else int(n_rows)
        what = f"{count:,} features for each of {n_held:,} window(s)"
        check_memory(8 * count * (n_held + n_spare), what, remedy, source.shape)
