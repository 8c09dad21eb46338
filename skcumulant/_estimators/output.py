"""Fit scikit-learn's ``set_output`` to results that are no plain table."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from sklearn.base import TransformerMixin


class Transformer(TransformerMixin):
    """Leaves epochs as they are, since no data frame can hold them."""

    #: Whether epochs in give epochs out.
    _keeps_epochs = False

    def __init_subclass__(cls, **options: Any) -> None:
        plain = {name: vars(cls).get(name) for name in ("transform", "fit_transform")}
        super().__init_subclass__(**options)
        for name, method in plain.items():
            if method:
                setattr(cls, name, _either(method, getattr(cls, name)))


def _either(
    plain: Callable[..., Any], framed: Callable[..., Any]
) -> Callable[..., Any]:
    @wraps(plain)
    def method(self: Transformer, X: Any, *arguments: Any, **options: Any) -> Any:
        is_epochs = self._keeps_epochs and _n_dimensions(X) == 3
        return (plain if is_epochs else framed)(self, X, *arguments, **options)

    return method


def _n_dimensions(X: Any) -> int:
    if isinstance(X, list | tuple):
        return 1 + (_n_dimensions(X[0]) if X else 0)
    return len(getattr(X, "shape", ()))
