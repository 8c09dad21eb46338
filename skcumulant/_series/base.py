"""What the estimators of signals in time share: their input, and its channels."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._data.labelled import is_xarray, time_dim
from .._data.recordings import Reader, Recordings
from .._data.time_order import in_time_order
from .._data.times import row_index
from .._diagnostics.axes import check_epoch_axes
from .._estimators.streaming import StreamingEstimator
from .._util.arrays import Array
from .._util.messages import may_be_transposed
from .._util.parameters import Columns, check_choice, is_collection


class SeriesEstimator(StreamingEstimator):
    """Takes one signal, or several recordings of any lengths."""

    channels: Any
    nan_policy: str

    _fitted_by = "cumulant_"
    _counts_samples = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.three_d_array = True
        return tags

    def _validate(self, X: Any, **more: Any) -> Recordings:
        if (by_time := in_time_order(row_index(X))) and self._sees_direction():
            if hasattr(self, "_state"):
                raise ValueError(
                    "The times of X fall, so it cannot continue the signal. Sort all "
                    "rows by time before you cut them into pieces."
                )
            rows = by_time.order
            X = X.isel({time_dim(X): rows}) if is_xarray(X) else X.take(rows)
        recordings = Reader(channels=self._fitted_names())(X)
        self._match_columns(recordings.chunks.table, reset=not hasattr(self, "_state"))
        check_epoch_axes(recordings)
        return recordings

    def _sees_direction(self) -> bool:
        """Tell whether the result changes if time runs backwards."""
        raise NotImplementedError

    def _is_cross(self) -> bool:
        """Tell whether the slots name different channels."""
        return is_collection(self.channels) and len(set(map(str, self.channels))) > 1

    def _slots(self, columns: Columns, order: int) -> list[tuple[int, ...]]:
        """Return the channel in each slot: of one result, or of each channel's own."""
        if self.channels is None:
            return [(channel,) * order for channel in range(columns.count)]
        if not is_collection(self.channels) or len(self.channels) != order:
            raise ValueError(
                f"channels must name the channel in each of the {order} slots, as in "
                f"{(0,) * order}, or be None; got {self.channels!r}."
            )
        return [columns.positions("channels", self.channels)]

    def _omits(self) -> bool:
        return check_choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"


def by_channel(results: list[Array]) -> Array:
    """Return a single result as it is, and several along a leading axis."""
    return np.stack(results) if len(results) > 1 else results[0]


def remedy_for_short(chunks: Chunks, remedy: str) -> str:
    """Add to the remedy for a short signal that it may lie along the wrong axis."""
    shape = chunks.shape
    if len(shape) == 2 and shape[1] > shape[0]:
        return f"{remedy} {may_be_transposed(shape)}"
    return remedy
