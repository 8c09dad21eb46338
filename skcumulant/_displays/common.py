"""What the displays share."""

from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._util.messages import import_extra


def axes_or_new(ax: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def fitted(estimator: Any, X: Any, kinds: tuple[type, ...]) -> Any:
    """Return the estimator if X is None, and else a clone that is fitted to X."""
    if isinstance(estimator, FrozenEstimator):
        # Fitting a frozen estimator changes nothing.
        estimator, X = estimator.estimator, None
    if not isinstance(estimator, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"This display needs a {names}; got {type(estimator).__name__}."
        )
    if X is not None:
        return clone(estimator).fit(X)
    check_is_fitted(estimator)
    return estimator
