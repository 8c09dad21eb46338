"""What the tests of independence and of two samples share: input, scores and result."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.containers import is_instance
from .._data.entry import as_chunks, in_memory
from .._data.table import require_real
from .._diagnostics.row_order import check_row_order
from .._util.arrays import Array
from .._util.messages import may_be_transposed
from .._util.parameters import require_rows
from .._util.threads import Threads
from .resampling import Resampled, share_beyond

if TYPE_CHECKING:
    import pandas as pd

#: A test keeps each entry of each resample, and refuses more entries than this.
MOST_ENTRIES = 50_000
_FEWEST_ROWS = 8


class Sample(NamedTuple):
    """One argument of a test, in memory."""

    #: (columns, rows)
    series: Array
    #: The columns' own labels, if they have any.
    labels: list[Any] | None
    precision: float

    def names(self, prefix: str) -> list[str]:
        """Return the columns' names, or else x0, x1, ..."""
        labels = self.labels or range(len(self.series))
        return [each if isinstance(each, str) else f"{prefix}{each}" for each in labels]


class Argument:
    """One argument of a test, whose shape is known before its values are read."""

    def __init__(self, X: Any, name: str, *, is_series: bool) -> None:
        if is_instance(X, "pandas", "Series") and isinstance(X.name, str):
            X = X.to_frame()
        self._name = name
        self._chunks = as_chunks(X, name, allow_vector=True)
        self.n_columns: int = self._chunks.shape[1]
        require_real(
            self._chunks.table, "its real and imaginary parts as separate columns"
        )
        shape = self._chunks.shape
        remedy = (
            may_be_transposed(shape) if 4 * shape[0] < shape[1] else "Give more rows."
        )
        require_rows(shape[0], _FEWEST_ROWS, name, remedy)
        if is_series:
            check_row_order(X)

    def read(self, threads: Threads) -> Sample:
        """Check the values, and bring them into memory."""
        table = self._chunks.table
        series = in_memory(self._chunks, threads.quiet())
        require_rows(series.shape[1], _FEWEST_ROWS, self._name)
        labels = table.labels or table.coordinates
        return Sample(series, list(labels) if labels else None, max(table.precision))


def require_few_entries(n_entries: int, what: str) -> None:
    """Refuse a test that is too wide."""
    if n_entries > MOST_ENTRIES:
        raise ValueError(
            f"The test on {what} would compare {n_entries:,} cumulants, above the "
            f"limit of {MOST_ENTRIES:,}. Test fewer columns, such as the first "
            "principal components, or lower orders."
        )


def size_scores(sizes: Array) -> Array:
    """Return how far out each sample lies, from sums of squares (groups, samples).

    Each group of entries is judged by its own scatter. Its cube root is nearly
    Gaussian.
    """
    roots = np.cbrt(sizes)
    deviations = roots - roots.mean(axis=1, keepdims=True)
    # A group that no resample changes has only its rounding to scatter by.
    scatter = roots.std(axis=1, keepdims=True) + 1e-4 * roots.max() + 1e-300
    return np.sum((deviations.clip(min=0) / scatter) ** 2, axis=0)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of a test. It unpacks into ``statistic`` and ``pvalue``."""

    #: How far the data's cumulants lie outside those of the resamples.
    statistic: float
    #: The share of those that lie as far out.
    pvalue: float
    _entries: dict[str, Any] = field(repr=False)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return f"Comparison(statistic={self.statistic:.4g}, pvalue={self.pvalue:.3g})"

    def to_frame(self) -> "pd.DataFrame":
        """Return the entries, from the one that stands out most to the least."""
        import pandas as pd

        frame = pd.DataFrame(self._entries).set_index("entry")
        return frame.iloc[np.lexsort((-frame["z_score"].abs(), frame["pvalue"]))]


def comparison(
    found: Resampled, n_groups: int, entries: list[list[str]], values: dict[str, Array]
) -> Comparison:
    """Judge each entry. The measures are the sizes of so many groups, then the entries.

    An entry's p-value is the share of samples in which *any* entry lies as far out
    (Westfall and Young, Resampling-Based Multiple Testing, 1993).
    """
    measures = found.measures[n_groups:]
    drawn = measures[:, 1:]
    z_scores = (measures[:, 0] - drawn.mean(axis=1)) / (drawn.std(axis=1) + 1e-9)
    # Here the data counts as one of the samples, which keeps the level exact.
    measures -= measures.mean(axis=1, keepdims=True)
    measures /= measures.std(axis=1, keepdims=True) + 1e-9
    distances = np.abs(measures, out=measures)
    table = {
        "entry": [f"c{len(slots)}({' '.join(slots)})" for slots in entries],
        "order": [len(slots) for slots in entries],
        **values,
        "z_score": z_scores,
        "pvalue": share_beyond(distances.max(axis=0), distances[:, 0]),
    }
    return Comparison(float(found.scores[0]), found.pvalue, table)
