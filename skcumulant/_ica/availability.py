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
    is_noisy = estimator.noise is not None or isinstance(estimator.n_components, str)
    if estimator.algorithm == "jade" or (is_noisy and not estimator.lags):
        return None
    return (
        "partial_fit and merge need algorithm='jade' or noise='gaussian', without "
        "lags: the others have to see the data again."
    )


def why_no_density(estimator: Any) -> str | None:
    """Say why ``score_samples`` cannot work, if it cannot."""
    start = "score_samples needs the densities of the sources"
    if estimator.algorithm in ("jade", "weighted") or estimator.noise == "gaussian":
        return (
            f"{start}, which only algorithm='auto' with noise=None learns. Set those."
        )
    findings = getattr(getattr(estimator, "_state", None), "findings", None)
    if findings is None or findings.density:
        return None
    if findings.noise_model:
        return (
            f"{start}, and the model of noise that was chosen has none. Fit with "
            "noise=None, and a number as n_components."
        )
    return (
        f"{start}, and this fit has none. They are learnt by fit, from real data with "
        "more rows than channels, and without a background. An estimator that an "
        "earlier release has saved must be fitted again."
    )
