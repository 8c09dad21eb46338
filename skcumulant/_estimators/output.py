"""Fit scikit-learn's ``set_output`` to results that are no plain table.

scikit-learn wraps ``transform`` in a function that builds a data frame from its result,
and has no public way to change that for one call. A lazy result has to be computed
before that function sees it, and epochs have to go round it. So each method is wrapped
twice.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Self

from sklearn import get_config
from sklearn.base import TransformerMixin

from .._data.containers import is_dask
from .._data.named_epochs import with_channel_names
from .._data.recordings import count_axes

Method = Callable[..., Any]


class Transformer(TransformerMixin):
    """Computes a lazy result for a data frame, and leaves epochs out of one."""

    #: Whether epochs in give epochs out.
    _keeps_epochs = False
    #: What ``set_output`` was told, which scikit-learn does not disclose.
    _output: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        names = [name for name in ("transform", "fit_transform") if name in vars(cls)]
        plain = {name: vars(cls)[name] for name in names}
        for name in names:
            setattr(cls, name, _computed_for_frames(plain[name]))
        # Here scikit-learn adds its own wrapper.
        super().__init_subclass__(**options)
        for name in names:
            setattr(cls, name, _unless_epochs(plain[name], getattr(cls, name)))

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

    def _wants_frames(self) -> bool:
        return bool((self._output or get_config()["transform_output"]) != "default")


def _computed_for_frames(plain: Method) -> Method:
    @wraps(plain)
    def method(self: Transformer, X: Any, *arguments: Any, **options: Any) -> Any:
        result = plain(self, X, *arguments, **options)
        return result.compute() if self._wants_frames() and is_dask(result) else result

    return method


def _unless_epochs(plain: Method, framed: Method) -> Method:
    @wraps(plain)
    def method(self: Transformer, X: Any, *arguments: Any, **options: Any) -> Any:
        if not (self._keeps_epochs and count_axes(X) >= 3):
            return framed(self, X, *arguments, **options)
        epochs = plain(self, X, *arguments, **options)
        if not self._wants_frames():
            return epochs
        # The next step of a pipeline takes these names, as it would a frame's.
        return with_channel_names(epochs, list(self.get_feature_names_out()))

    return method
