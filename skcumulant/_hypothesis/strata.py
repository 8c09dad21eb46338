"""Which whole recordings a resample may exchange or mix: those of like lengths.

Recordings of one length are exchangeable, whatever goes on within them. So they are
sorted into *strata* of similar lengths, and cut to the shortest of their stratum. A
test that rearranges only within strata is then exact (Anderson and ter Braak, J. Stat.
Comput. Simul. 73, 2003).
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._util.arrays import Array, ceil_divide

#: Fewer recordings than these have too few arrangements for a small p-value.
ENOUGH_RECORDINGS = 8
# A stratum has at least so many recordings, and takes all that are up to this factor
# longer than its shortest.
_FEWEST = 4
_LIKE_LENGTH = 1.1
# Larger strata gain no power, and mixing them costs the square of their size.
_MOST = 32
# Cutting may not cost more than this share of the rows.
_MOST_CUT = 0.5


class Strata(NamedTuple):
    """Some rows of recordings that lie end to end."""

    #: For each stratum, its rows (recordings, times).
    members: list[Array]

    @property
    def rows(self) -> Array:
        """All rows that are kept, stratum after stratum."""
        return np.concatenate([each.ravel() for each in self.members])

    def split(self, series: Array) -> list[Array]:
        """Give (..., kept rows) the shapes (..., recordings, times) of the strata."""
        edges = np.cumsum([0, *(each.size for each in self.members)])
        return [
            series[..., start:stop].reshape(*series.shape[:-1], *each.shape)
            for each, (start, stop) in zip(self.members, pairwise(edges), strict=True)
        ]

    def shuffled(self, rng: np.random.Generator) -> Array:
        """Return an order of the kept rows, in which recordings have traded places."""
        places = self.split(np.arange(sum(each.size for each in self.members)))
        return np.concatenate([rng.permutation(each).ravel() for each in places])


def find_strata(lengths: Array) -> Strata | None:
    """Sort recordings into strata, unless they are too few or too unlike."""
    if len(lengths) < ENOUGH_RECORDINGS:
        return None
    order = lengths.argsort(kind="stable")
    rising = lengths[order]
    starts = (lengths.cumsum() - lengths)[order]
    members = []
    first = 0
    while first < len(rising):
        n_alike = rising.searchsorted(_LIKE_LENGTH * rising[first], side="right")
        stop = max(first + _FEWEST, int(n_alike))
        if stop + _FEWEST > len(rising):
            stop = len(rising)
        for own in np.array_split(range(first, stop), ceil_divide(stop - first, _MOST)):
            members.append(starts[own, None] + np.arange(rising[own[0]]))
        first = stop
    strata = Strata(members)
    return strata if len(strata.rows) >= (1 - _MOST_CUT) * lengths.sum() else None
