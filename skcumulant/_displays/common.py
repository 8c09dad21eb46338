"""What the displays share."""

from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._util.messages import import_extra
from .._util.parameters import Columns


class Channel(NamedTuple):
    """One of the channels that each have their own result."""

    position: int
    title: str


def channel_to_draw(estimator: Any, channel: int | str) -> Channel | None:
    """Find a channel, if the results of a signal's estimator have an axis for them."""
    if estimator.channels is not None or estimator.n_features_in_ == 1:
        return None
    names = getattr(estimator, "feature_names_in_", None)
    position = Columns(estimator.n_features_in_, names).position("channel", channel)
    return Channel(
        position, f"channel {position if names is None else names[position]}"
    )


def axes_or_new(ax: Any) -> Any:
    """Return the given axes, or those of a new figure."""
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def fitted(estimator: Any, X: Any, kinds: tuple[type, ...]) -> Any:
    """Return the estimator if X is None, and else a clone that is fitted to X."""
    if isinstance(estimator, FrozenEstimator):
        # Fitting a frozen estimator changes nothing.
        estimator = estimator.estimator
        X = None
    if not isinstance(estimator, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(
            f"This display needs a {names}; got {type(estimator).__name__}."
        )
    if X is not None:
        return clone(estimator).fit(X)
    check_is_fitted(estimator)
    return estimator
