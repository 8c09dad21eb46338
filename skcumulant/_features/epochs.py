"""Epochs as they come: of one length or of several, with a channel axis or without."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._data.entry import as_chunks
from .._data.named_epochs import channel_names
from .._data.ragged import end_to_end
from .._data.table import Table
from .._estimators.base import Estimator
from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.threads import Threads

#: Gives a row for each epoch of a table. The cuts count its rows end to end.
EpochFeatures = Callable[[Table, Cuts, Threads], Array]


def _on_equal_epochs(compute: EpochFeatures, table: Table, threads: Threads) -> Array:
    return compute(
        table.as_epochs(), Cuts.end_to_end(table.shape[0], table.shape[-1]), threads
    )


class Epochs(NamedTuple):
    """Epochs of one length or, with ``lengths``, the rows of all of them."""

    chunks: Chunks
    has_channels: bool
    lengths: Array | None = None

    @property
    def n_epochs(self) -> float:
        """The number of epochs; NaN if it is not known."""
        return self.chunks.shape[0] if self.lengths is None else len(self.lengths)

    @property
    def n_channels(self) -> int:
        """The number of channels, with or without an axis for them."""
        return self.chunks.shape[1] if self.has_channels else 1

    @property
    def shortest(self) -> int:
        """The length of the shortest epoch."""
        return (
            self.chunks.shape[-1] if self.lengths is None else int(self.lengths.min())
        )

    def map(self, compute: EpochFeatures, n_features: int, threads: Threads) -> Any:
        """Return (epochs, features), lazily if the chunks are lazy."""
        if self.lengths is None:
            row = np.empty(n_features)
            return self.chunks.map(partial(_on_equal_epochs, compute), row, threads)
        epochs = Cuts.between(np.r_[0, self.lengths.cumsum()])
        return compute(self.chunks.table, epochs, threads)


def as_epochs(X: Any, *, any_list: bool = False) -> Epochs:
    """Check the shape and types of epochs.

    With ``any_list``, a list has its lengths told even if they happen to be equal.
    """
    if joined := end_to_end(X, even_if_equal=any_list):
        rows, lengths = joined
        return Epochs(as_chunks(rows, allow_vector=True), rows.ndim == 2, lengths)
    chunks = as_chunks(X, allow_epochs=True)
    return Epochs(chunks, len(chunks.shape) == 3)


class EpochsMixin(Estimator):
    """Records the axes of the epochs in ``fit``, and checks later ones against them."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _open_for_fit(self, X: Any) -> Epochs:
        """Open X, and start the state."""
        epochs = as_epochs(X)
        self._match_columns(epochs.chunks.table, reset=True)
        self._state = {
            "has_channels": epochs.has_channels,
            "is_ragged": epochs.lengths is not None,
            "channel_names": channel_names(X),
        }
        return epochs

    def _open_like_fit(self, X: Any) -> Epochs:
        # Whether the epochs of a list have one length must not decide what is accepted.
        epochs = as_epochs(X, any_list=True)
        state = self._state
        has_fixed_times = epochs.lengths is None and not state.get("is_ragged")
        if epochs.has_channels or has_fixed_times:
            self._match_columns(epochs.chunks.table, reset=False)
        if epochs.has_channels != state["has_channels"]:
            found, fitted = (3, 2) if epochs.has_channels else (2, 3)
            raise ValueError(
                f"X has {found} dimensions, but the epochs in fit had {fitted}. Give "
                "it the same axes."
            )
        return epochs

    def _channel_names(self, input_features: Any) -> list[str]:
        if input_features is None:
            input_features = self._state.get("channel_names")
        names = list(self._input_names(input_features))
        return names if self._state["has_channels"] else ["x0"]
