"""What the transformers of epochs share: the axes that they expect, and names."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._data.recordings import Reader, Recordings
from .._data.table import Table
from .._diagnostics.axes import check_epoch_axes, check_long_frame
from .._util.arrays import Array
from .._util.cuts import Cuts
from .._util.threads import Threads
from .base import FeatureTransformer
from .windows.places import without_padding


def _lengths(table: Table, epochs: Cuts, threads: Threads) -> Array:
    return without_padding(epochs, table).lengths[:, None].astype(float)


def epoch_lengths(epochs: Recordings, *, omits: bool) -> Array:
    """Return their lengths. Omitted padding does not count, nor an empty epoch."""
    if not omits:
        return epochs.each_length
    lengths = np.asarray(epochs.map(_lengths, np.empty(1), Threads()), int).ravel()
    return lengths[lengths > 0] if lengths.any() else np.zeros(1, int)


class EpochTransformer(FeatureTransformer):
    """Records the axes of the epochs in ``fit``, and checks later ones against them."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _open_for_fit(self, X: Any) -> Recordings:
        """Open X, and start the state."""
        epochs = Reader(gives_rows=True)(X)
        check_epoch_axes(epochs)
        check_long_frame(X)
        self._match_columns(epochs.chunks.table, reset=True)
        self._state = {
            "has_channels": epochs.has_channel_axis,
            "is_ragged": epochs.lengths is not None,
        }
        return epochs

    def _open_like_fit(self, X: Any) -> Recordings:
        state = self._state
        # Whether the epochs of a list have one length must not decide what is accepted.
        read = Reader(
            gives_rows=True, tells_lengths=True, channels=self._fitted_names()
        )
        epochs = read(X)
        has_fixed_times = epochs.lengths is None and not state["is_ragged"]
        if epochs.has_channel_axis or has_fixed_times:
            self._match_columns(epochs.chunks.table, reset=False)
        if epochs.has_channel_axis != state["has_channels"]:
            found, fitted = (3, 2) if epochs.has_channel_axis else (2, 3)
            raise ValueError(
                f"X has {found} dimensions, but the epochs in fit had {fitted}. Give "
                "it the same axes."
            )
        return epochs

    def _channel_names(self, input_features: Any) -> list[str]:
        names = list(self._input_names(input_features))
        return names if self._state["has_channels"] else ["x0"]
