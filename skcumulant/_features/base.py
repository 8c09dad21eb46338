"""What all transformers of features share."""

from math import isnan
from typing import TYPE_CHECKING, Any, Self

from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._data.chunks import Chunks
from .._estimators.base import Estimator
from .._estimators.output import Transformer
from .._util.memory import check_memory
from .._util.threads import Threads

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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the data and the parameters, and choose the features.

        Parameters
        ----------
        X : array-like
            Epochs, (n_epochs, n_channels, n_times) or (n_epochs, n_times); those in a
            list may differ in length. ``BlockCumulantTransformer`` takes one recording,
            (n_times, n_channels).
        y : array-like, default=None
            The target, which only ``window="auto"`` of that class looks at.

        Returns
        -------
        self : object
            The fitted transformer.
        """
        with self._all_or_nothing(reset=True):
            # Lazy data is checked as it is transformed.
            table = self._fit(X, y).chunks.table
            table.check_policy(self.nan_policy, Threads(self.n_jobs))
        return self

    def transform(self, X: Any) -> Any:
        """Return the features of each epoch, or of each row's window.

        Parameters
        ----------
        X : array-like
            With the axes of that in ``fit``. The number of times may differ, unless
            they are the columns of a table.

        Returns
        -------
        features : ndarray of shape (n_epochs or n_times, n_features_out)
            A lazy Dask array if X is a Dask collection.
        """
        check_is_fitted(self)
        return self._transform(self._open_like_fit(self._aligned(X)))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Do as ``fit`` and ``transform`` do, but read X only once.

        Parameters
        ----------
        X, y : array-like
            As in :meth:`fit`.
        **fit_params : dict
            Passed to the ``fit`` of a subclass.

        Returns
        -------
        features : ndarray
            As from :meth:`transform`.
        """
        is_overridden = any(
            getattr(type(self), name) is not getattr(FeatureTransformer, name)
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

    def _open_like_fit(self, X: Any) -> Any:
        """Check a later X against the fit, and return it as opened."""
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
