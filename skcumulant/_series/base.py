"""What the estimators of signals in time share: their input, and its channels."""

from typing import Any

from sklearn.utils import Tags

from .._data.chunks import Chunks
from .._data.entry import as_chunks
from .._diagnostics.row_order import check_row_order
from .._estimators.base import Estimator
from .._util.parameters import Columns, check_choice, is_collection


class SeriesEstimator(Estimator):
    """Takes (times,), (times, channels) or (epochs, channels, times)."""

    channels: Any
    nan_policy: str

    _fitted_by = "cumulant_"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.input_tags.three_d_array = True
        return tags

    def _signal(self, X: Any) -> tuple[Chunks, Columns]:
        chunks = as_chunks(X, allow_epochs=True, allow_vector=True)
        check_row_order(X, if_reversed=self._harm_of_reversal())
        return chunks, self._match_columns(
            chunks.table, reset=not hasattr(self, "_state")
        )

    def _harm_of_reversal(self) -> str | None:
        """Say what goes wrong if time runs backwards, if anything does."""
        raise NotImplementedError

    def _is_cross(self) -> bool:
        """Tell whether the slots name different channels."""
        return is_collection(self.channels) and len(set(map(str, self.channels))) > 1

    def _slots(self, columns: Columns, order: int) -> tuple[int, ...]:
        """Return the channel in each slot."""
        channels = self.channels
        if channels is None and columns.count == 1:
            channels = (0,) * order
        if not is_collection(channels) or len(channels) != order:
            raise ValueError(
                f"X has {columns.count} channel(s), so channels must name the channel "
                f"in each of the {order} slots, as in {(0,) * order}; got {channels!r}."
                " Times belong along the first axis, or the last one of epochs."
            )
        return columns.positions("channels", channels)

    def _omits(self) -> bool:
        return check_choice("nan_policy", self.nan_policy, ("raise", "omit")) == "omit"
