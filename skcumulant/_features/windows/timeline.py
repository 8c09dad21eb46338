"""The rows that windows of a duration hold, for all series at once."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from ..._data.groups import Groups
from ..._util.arrays import Array, ceil_divide
from ..._util.cuts import Cuts
from .durations import Duration, date_offset, period_offset

_NANOSECONDS_IN_A_DAY = 86_400 * 10**9


def _elapsed(later: Array, earlier: Array) -> Array:
    """Subtract ticks. Unsigned, the difference holds 584 years of nanoseconds."""
    return (later - earlier).view(np.uint64)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of some series, laid end to end. A *tick* is the unit of the times."""

    #: pandas' index of dates or of durations.
    times: Any
    edges: Array
    #: Whether the times are the starts of periods.
    are_periods: bool = False

    @classmethod
    def from_times(cls, times: Any, groups: Groups) -> "Timeline":
        """Put the times of X in the order of its series, and refuse any that fall."""
        are_periods = hasattr(times, "to_timestamp")
        if are_periods:
            times = times.to_timestamp()
        if groups.order is not None:
            times = times[groups.order]
        line = cls(times, groups.edges, are_periods)
        ticks = times.asi8
        falls = np.r_[False, ticks[1:] < ticks[:-1]]
        falls[line._firsts] = False
        if falls.any():
            row = groups.rows(np.flatnonzero(falls))[0]
            raise ValueError(
                f"The times of X must not fall, but row {row} is earlier than the one "
                "before it in its series. Tell several series apart with group_by, or "
                "sort X by time."
            )
        return line

    @property
    def _firsts(self) -> Array:
        """The first row of each series that has any."""
        return self.edges[:-1][np.diff(self.edges) > 0]

    @property
    def _tick(self) -> int:
        """The nanoseconds in a tick."""
        return int(np.timedelta64(1, self.times.unit) // np.timedelta64(1, "ns"))

    def _for_each_row(self, of_series: Array) -> Array:
        return of_series.repeat(np.diff(self._firsts, append=self.edges[-1]))

    def _steps(self) -> Array:
        """Return the ticks since the row before; zero where a series starts."""
        ticks = self.times.asi8
        steps = _elapsed(ticks, np.roll(ticks, 1))
        steps[self._firsts] = 0
        return steps

    def rows_in(self, length: Duration) -> int:
        """Return about how many rows a window holds."""
        if length.rule:
            return max(1, len(self.times) // max(1, len(self.blocks(length).starts)))
        n_lengths = self._steps().sum(dtype=float) * self._tick / length.nanoseconds
        return max(1, int(len(self.times) / max(1, n_lengths)))

    def halflives(self, halflife: Duration) -> Array:
        """Return the half-lives that have passed since the row before."""
        return self._steps() * (self._tick / halflife.nanoseconds)

    def trailing_starts(self, length: Duration) -> Array:
        """Return the first row of each window: less than ``length`` before its last."""
        ticks = self.times.asi8
        elapsed = _elapsed(ticks, self._for_each_row(ticks[self._firsts]))
        reach = np.uint64(ceil_divide(length.nanoseconds, self._tick) - 1)
        earliest = np.maximum(elapsed, reach) - reach
        starts = np.empty(len(ticks), np.int64)
        for first, stop in pairwise(self.edges.tolist()):
            own = slice(first, stop)
            starts[own] = first + elapsed[own].searchsorted(earliest[own])
        return starts

    def blocks(self, length: Duration) -> Cuts:
        """Return the bins of pandas' ``resample`` that hold rows, series by series."""
        is_edge = np.ones(len(self.times) + 1, bool)
        if len(self.times):
            bins = self._bins(length)
            is_edge[1:-1] = bins[1:] != bins[:-1]
            is_edge[self._firsts] = True
        return Cuts.between(np.flatnonzero(is_edge))

    def _bins(self, length: Duration) -> Array:
        """Return the number of each row's bin within its series."""
        import pandas as pd

        if length.rule is None:
            offset = pd.tseries.frequencies.to_offset(pd.Timedelta(length.nanoseconds))
        else:
            of_periods = period_offset(length.rule)
            # pandas 2 warns of "M" as a rule for dates, so periods must not ask it.
            if of_periods and (self.are_periods or date_offset(length.rule) is None):
                return self._bins_of_periods(of_periods)
            offset = date_offset(length.rule)
        if isinstance(offset, pd.offsets.Week) and offset.weekday is None:
            n_days = 7 * offset.n
            return self._counted_in_steps(self._days(self.times), n_days, n_days - 1)
        if isinstance(offset, pd.offsets.Day) and self._are_dates:
            return self._counted_in_steps(self._days(self.times), offset.n)
        if isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
            return self._bins_of_fixed_length(offset.nanos)
        return self._bins_of_calendar(offset)

    @property
    def _are_dates(self) -> bool:
        return bool(self.times.dtype.kind == "M")

    def _on_the_clock(self, times: Any) -> Any:
        """Return dates as a local clock shows them."""
        if not self._are_dates:
            raise ValueError(
                "A calendar rule needs dates, and the times of X are durations. Give "
                "block_size as a fixed length, such as '7D'."
            )
        return times if times.tz is None else times.tz_localize(None)

    def _days(self, times: Any) -> Array:
        """Count the local days. They need no midnight, which a zone may skip."""
        return self._on_the_clock(times).asi8 // (_NANOSECONDS_IN_A_DAY // self._tick)

    def _counted_in_steps(self, units: Array, step: int, lead: int = 0) -> Array:
        """Join so many units, from each series' first on; ``lead`` fewer at first."""
        return (units - self._for_each_row(units[self._firsts] - lead)) // step

    def _bins_of_fixed_length(self, nanoseconds: int) -> Array:
        """Count from the start of each series' first day, or its first duration."""
        import pandas as pd

        ticks = self.times.asi8
        origins = ticks[self._firsts]
        if self._are_dates:
            days = self._days(self.times[self._firsts])
            origins = days * (_NANOSECONDS_IN_A_DAY // self._tick)
        if getattr(self.times, "tz", None) is not None:
            midnights = pd.DatetimeIndex(origins.view(f"M8[{self.times.unit}]"))
            origins = midnights.tz_localize(
                self.times.tz,
                ambiguous=np.ones(len(origins), bool),
                nonexistent="shift_forward",
            ).asi8
        elapsed = _elapsed(ticks, self._for_each_row(origins))
        # A bin that is shorter than a tick holds no more than one of a tick.
        ticks_in_bin = max(Fraction(nanoseconds, self._tick), Fraction(1))
        if ticks_in_bin.denominator > 1:
            elapsed *= np.uint64(ticks_in_bin.denominator)
        return elapsed // np.uint64(ticks_in_bin.numerator)

    def _bins_of_periods(self, offset: Any) -> Array:
        periods = self._on_the_clock(self.times).to_period(offset.base)
        return self._counted_in_steps(periods.asi8, offset.n)

    def _bins_of_calendar(self, offset: Any) -> Array:
        """Let ``resample`` find the single months or weeks, once for all series."""
        import pandas as pd

        times = self._on_the_clock(self.times)
        if not isinstance(offset, pd.offsets.BusinessHour):
            times = times.normalize()
        places, distinct = pd.factorize(times, sort=True)
        sizes = pd.Series(False, distinct).resample(offset.base).size().to_numpy()
        units = np.arange(len(sizes)).repeat(sizes)[places]
        # Of a rule that is anchored at its end, the first bin ends with the first unit.
        is_closed_right = pd.Grouper(freq=offset).closed == "right"
        return self._counted_in_steps(units, offset.n, (offset.n - 1) * is_closed_right)
