"""Windows say how their moments are gathered, a batch at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._data.table import Table
from ..._engine.formulas.plan import Plan
from ..._moments.kernels import TILE, padded_windows
from ..._moments.layout import Scratch
from ..._moments.state import Central, central_forms
from ..._moments.windows import cut_moments
from ..._util.arrays import SLAB, Array
from ..._util.cuts import Cuts, Which


class Source(NamedTuple):
    """A table whose values have been checked, and the sums that are wanted of it."""

    table: Table
    plan: Plan
    #: Whether there are missing values to leave out.
    omit: bool


class WindowMoments(NamedTuple):
    """Some windows, and their moments for each part of the plan."""

    windows: Which
    moments: list[Central]


#: Yields some batches. Tasks run side by side, and share no window.
Task = Callable[[Scratch], Iterator[WindowMoments]]


class Windows(ABC):
    """Says where some windows lie."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of windows."""

    @abstractmethod
    def tasks(self, source: Source) -> list[Task]:
        """Return the work of gathering the moments."""

    def blank(self) -> Array:
        """Return the windows that have no features, whatever a task gives for them."""
        return np.empty(0, np.intp)

    def settle(self, plan: Plan, features: Array) -> None:  # noqa: B027
        """Correct the features (features, windows), by what only the windows know."""

    @abstractmethod
    def rescaled(self, which: Array, source: Source) -> "Windows | None":
        """Return some of the windows, each on a scale near 1, if there is a way to."""


def near_one_factors(data: Array) -> Array:
    """Return a power of two whose square takes each series of (..., rows) near 1.

    Such a factor rounds nothing. The square itself may be more than a float can hold.
    """
    _, exponents = np.frexp(np.fmax.reduce(np.abs(data), axis=-1, keepdims=True))
    return np.ldexp(1.0, -exponents // 2)


@dataclass(frozen=True, eq=False)
class FixedWindows(Windows):
    """Listed windows: blocks, epochs, or the blocks of epochs."""

    cuts: Cuts
    rescales: bool = False

    @property
    def count(self) -> int:
        return len(self.cuts.starts)

    def blank(self) -> Array:
        return np.flatnonzero(self.cuts.lengths == 0)

    def tasks(self, source: Source) -> list[Task]:
        max_rows = SLAB // source.plan.spec.n_columns
        batches = self.cuts.batches(max_rows, TILE // source.plan.n_sums)
        return [partial(self._gather, source, which) for which in batches]

    def rescaled(self, which: Array, source: Source) -> "FixedWindows | None":
        if self.rescales:
            return None
        return FixedWindows(self.cuts.take(which), rescales=True)

    def _gather(
        self, source: Source, which: Which, scratch: Scratch
    ) -> Iterator[WindowMoments]:
        cuts = self.cuts.take(which)
        if not cuts.lengths.any():
            return
        data, cuts = source.table.read_cuts(cuts)
        if self.rescales:
            data = padded_windows(data, cuts)
            half = near_one_factors(data)
            data = data * half * half
            cuts = Cuts(np.arange(data.shape[1]) * data.shape[2], cuts.lengths)
        states = cut_moments(source.plan.parts, data, cuts, scratch, omit=source.omit)
        yield WindowMoments(which, central_forms(states))
