"""Methods that only some fits of ICA have, and that say why the others lack them."""

from collections.abc import Callable
from functools import update_wrapper
from types import MethodType
from typing import Any


class UnavailableError(ValueError, AttributeError):
    """Like scikit-learn's ``NotFittedError``, it also makes ``hasattr`` false."""


class _Conditional:
    def __init__(self, method: Any, why_not: Callable[[Any], str | None]) -> None:
        self._method = method
        self._why_not = why_not
        update_wrapper(self, method)  # type: ignore[arg-type]

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self._method
        if reason := self._why_not(estimator):
            raise UnavailableError(reason)
        return MethodType(self._method, estimator)


def available_unless(why_not: Callable[[Any], str | None]) -> Callable[[Any], Any]:
    """Do as scikit-learn's ``available_if``, whose message hides the reason."""
    return lambda method: _Conditional(method, why_not)


def why_no_stream(estimator: Any) -> str | None:
    """Say why ``partial_fit`` and ``merge`` cannot work, if they cannot."""
    may_take_model = estimator.noise is not None or isinstance(
        estimator.n_components, str
    )
    takes_tensors = (
        estimator.algorithm == "auto" and may_take_model and not estimator.lags
    )
    if estimator.algorithm == "jade" or takes_tensors:
        return None
    return (
        "partial_fit and merge need algorithm='jade', or 'auto' with noise='auto' or "
        "'gaussian' and without lags: the others have to see the data again."
    )


def why_no_density(estimator: Any) -> str | None:
    """Say why ``score_samples`` cannot work, if it cannot."""
    findings = getattr(getattr(estimator, "_state", None), "findings", None)
    if findings is None or findings.density:
        return None
    return (
        "score_samples needs the densities of the sources, and this fit has none. They "
        "are learnt by fit, not by partial_fit, from real data with more rows than "
        "channels. If an earlier release saved the estimator, fit it again."
    )
