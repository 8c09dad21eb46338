"""What the tests of independence and of two samples share: scores and result."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.arrays import Array
from .resampling import Resampled, share_beyond

if TYPE_CHECKING:
    import pandas as pd

#: A test keeps each entry of each resample, and refuses more entries than this.
MOST_ENTRIES = 50_000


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


def _distances(entries: Array) -> Array:
    """Return how many standard deviations out each of (entries, samples) lies.

    The data counts as one of the samples, which keeps the level exact.
    """
    distances = entries - entries.mean(axis=1, keepdims=True)
    distances /= distances.std(axis=1, keepdims=True) + 1e-9
    return np.abs(distances, out=distances)


def can_pool(orders: tuple[int, ...], lowest: int) -> bool:
    """Tell whether each order's entries may be pooled, less what lower ones explain.

    That loses nothing only if all the lower ones are tested too.
    """
    return set(orders) == set(range(lowest, max(orders) + 1))


def overall_scores(n_sizes: int, measures: Array) -> Array:
    """Score samples by the sizes that their measures begin with.

    Without any, a sample lies as far out as its furthest entry.
    """
    if n_sizes:
        return size_scores(measures[:n_sizes])
    return _distances(measures).max(axis=0)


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
    found: Resampled, n_sizes: int, entries: list[list[str]], values: dict[str, Array]
) -> Comparison:
    """Judge each entry. The measures are so many pooled sizes, and then the entries.

    An entry's p-value is the share of samples in which *any* entry lies as far out
    (Westfall and Young, Resampling-Based Multiple Testing, 1993).
    """
    measures = found.measures[n_sizes:]
    drawn = measures[:, 1:]
    z_scores = (measures[:, 0] - drawn.mean(axis=1)) / (drawn.std(axis=1) + 1e-9)
    distances = _distances(measures)
    table = {
        "entry": [f"c{len(slots)}({' '.join(slots)})" for slots in entries],
        "order": [len(slots) for slots in entries],
        **values,
        "z_score": z_scores,
        "pvalue": share_beyond(distances.max(axis=0), distances[:, 0]),
    }
    return Comparison(float(found.scores[0]), found.pvalue, table)
