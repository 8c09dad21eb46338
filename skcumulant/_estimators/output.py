"""Fit scikit-learn's ``set_output`` to results that are no plain table."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin

from .._data.containers import is_dask


class Transformer(TransformerMixin):
    """Computes a lazy result for a data frame, and leaves epochs out of one."""

    #: Whether epochs in give epochs out.
    _keeps_epochs = False
    #: What ``set_output`` was told, which scikit-learn does not disclose.
    _output: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        plain = {name: vars(cls).get(name) for name in ("transform", "fit_transform")}
        for name, method in plain.items():
            if method:
                setattr(cls, name, _computed_for_frames(method))
        super().__init_subclass__(**options)
        for name, method in plain.items():
            if method:
                setattr(cls, name, _either(method, getattr(cls, name)))

    def __sklearn_clone__(self) -> Self:
        new: Self = super().__sklearn_clone__()
        return new.set_output(transform=self._output)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that ``transform`` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            None changes nothing. For a data frame, a Dask result is computed.

        Returns
        -------
        self : object
            This transformer.
        """
        if transform is not None:
            self._output = transform
        return super().set_output(transform=transform)


def _computed_for_frames(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def method(self: Transformer, X: Any, *arguments: Any, **options: Any) -> Any:
        result = plain(self, X, *arguments, **options)
        is_framed = (self._output or get_config()["transform_output"]) != "default"
        return result.compute() if is_framed and is_dask(result) else result

    return method


def _either(
    plain: Callable[..., Any], framed: Callable[..., Any]
) -> Callable[..., Any]:
    @wraps(plain)
    def method(self: Transformer, X: Any, *arguments: Any, **options: Any) -> Any:
        is_epochs = self._keeps_epochs and _n_dimensions(X) == 3
        return (plain if is_epochs else framed)(self, X, *arguments, **options)

    return method


def _n_dimensions(X: Any) -> int:
    is_ragged = isinstance(X, np.ndarray) and X.dtype == object and X.ndim == 1
    if isinstance(X, list | tuple) or is_ragged:
        return 1 + (_n_dimensions(X[0]) if len(X) else 0)
    return len(getattr(X, "shape", ()))
