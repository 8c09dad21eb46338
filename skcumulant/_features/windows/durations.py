"""Windows that are measured in time, and the rows that they hold."""

import datetime
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..._data.groups import Groups
from ..._saving.plain import saved_as
from ..._util.arrays import Array, ceil_divide
from ..._util.cuts import Cuts
from ..._util.memory import check_memory


def is_duration(value: Any) -> bool:
    """Tell whether a parameter means a time, and not a number of rows."""
    return isinstance(value, str | datetime.timedelta | np.timedelta64)


def _has_unit(duration: Any) -> bool:
    if isinstance(duration, str):
        return any(map(str.isalpha, duration))
    # That is NumPy's word for a timedelta64 without one.
    return "generic" not in str(duration)


@saved_as("duration")
@dataclass(frozen=True)
class Duration:
    """A length of time, or for blocks any rule that pandas' ``resample`` takes."""

    #: Zero if ``rule`` is given.
    nanoseconds: int
    rule: str | None = None

    @classmethod
    def from_parameter(
        cls, name: str, value: Any, *, allow_calendar: bool = False
    ) -> "Duration":
        """Check a parameter."""
        import pandas as pd

        is_text = isinstance(value, str)
        try:
            # pandas would take a bare number for nanoseconds.
            if not _has_unit(value):
                raise ValueError("It has no unit")
            if is_text and allow_calendar:
                found = cls._of_rule(value)
            else:
                found = cls(int(pd.Timedelta(value).as_unit("ns").value))
        except (ValueError, OverflowError, AttributeError) as error:
            calendar = "" if allow_calendar else " Only blocks take calendar months."
            raise ValueError(
                f"{name} must be a number of rows, or a duration such as '90D' or "
                f"'15min'; got {value!r}: {str(error).partition('.')[0]}.{calendar}"
            ) from None
        if not (found.rule or found.nanoseconds > 0):
            raise ValueError(f"{name} must be a positive duration; got {value!r}.")
        return found

    @classmethod
    def _of_rule(cls, text: str) -> "Duration":
        import pandas as pd

        try:
            offset = pd.tseries.frequencies.to_offset(text)
        except ValueError:
            return cls(int(pd.Timedelta(text).as_unit("ns").value))
        return cls(0, text if offset.n > 0 else None)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of some series, laid end to end."""

    #: One of pandas' indexes.
    times: Any
    edges: Array

    @classmethod
    def from_times(cls, times: Any, groups: Groups) -> "Timeline":
        """Put the times of X in the order of its series, and refuse any that fall."""
        if groups.order is not None:
            times = times[groups.order]
        line = cls(times, groups.edges)
        if (falls := line.steps() < 0).any():
            row = groups.rows(np.flatnonzero(falls))[0]
            raise ValueError(
                f"The times of X must not fall, but row {row} is earlier than the one "
                "before it in its series. Sort X by time, as with sort_index() or "
                "sort_values, or tell several series apart with group_by."
            )
        return line

    def steps(self) -> Array:
        """Return the ticks since the row before; zero where a series starts."""
        ticks = self.times.asi8
        steps = np.diff(ticks, prepend=ticks[:1])
        steps[self.edges[:-1][self.edges[:-1] < len(steps)]] = 0
        return steps

    @property
    def _tick(self) -> int:
        """The nanoseconds in the unit of the times."""
        return int(np.timedelta64(1, self.times.unit) // np.timedelta64(1, "ns"))

    def rows_in(self, length: Duration) -> int:
        """Return about how many rows a window holds."""
        if length.rule:
            return max(1, len(self.times) // max(1, len(self.blocks(length).starts)))
        n_lengths = self.steps().sum(dtype=float) * self._tick / length.nanoseconds
        return max(1, int(len(self.times) / max(1, n_lengths)))

    def halflives(self, halflife: Duration) -> Array:
        """Return the half-lives that have passed since the row before."""
        return self.steps() * (self._tick / halflife.nanoseconds)

    def trailing_starts(self, length: Duration) -> Array:
        """Return the first row of each window: less than ``length`` before its last."""
        ticks = self.times.asi8
        reach = ceil_divide(length.nanoseconds, self._tick)
        starts = np.empty(len(ticks), np.int64)
        for first, stop in pairwise(self.edges.tolist()):
            own = ticks[first:stop] - ticks[first : first + 1]
            starts[first:stop] = first + own.searchsorted(own - reach, "right")
        return starts

    def blocks(self, length: Duration) -> Cuts:
        """Return the bins of pandas' ``resample`` that hold rows."""
        import pandas as pd

        rule = length.rule or pd.Timedelta(length.nanoseconds)
        sizes = [np.zeros(0, np.int64)]
        for first, stop in pairwise(self.edges.tolist()):
            if stop > first:
                own = self.times[first:stop]
                _check_bins(own, rule)
                sizes.append(pd.Series(False, own).resample(rule).size().to_numpy())
        lengths = np.concatenate(sizes)
        return Cuts.between(np.r_[0, lengths[lengths > 0].cumsum()])


def _check_bins(times: Any, rule: Any) -> None:
    """Refuse a rule for which pandas would list more empty bins than fit in memory."""
    import pandas as pd

    offset = pd.tseries.frequencies.to_offset(rule)
    if isinstance(offset, pd.offsets.Tick):
        count = (times[-1] - times[0]).total_seconds() * 1e9 / offset.nanos
        what = f"Cutting X into {count:.2g} blocks"
        check_memory(int(64 * count), what, "Use a longer block_size.")
