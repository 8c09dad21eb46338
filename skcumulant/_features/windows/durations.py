"""Lengths of time, as pandas' ``rolling`` and ``resample`` take them."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.containers import is_instance
from ..._saving.plain import saved_as

# pandas has no rule in words for weeks that end on the weekday of the first row.
_ANY_WEEK = "W-ANY"


def _is_offset(value: Any) -> bool:
    return is_instance(value, "pandas.tseries.offsets", "BaseOffset")


def is_duration(value: Any) -> bool:
    """Tell whether a parameter means a time, and not a number of rows."""
    is_plain = isinstance(value, str | datetime.timedelta | np.timedelta64)
    return is_plain or _is_offset(value)


def _has_unit(duration: Any) -> bool:
    if isinstance(duration, str):
        return any(map(str.isalpha, duration))
    # That is NumPy's word for a timedelta64 without one.
    return "generic" not in str(duration)


def date_offset(rule: str) -> Any:
    """Return what a rule means for an index of dates; None if it means nothing."""
    import pandas as pd

    try:
        if rule.endswith(_ANY_WEEK):
            return pd.offsets.Week(int(rule.removesuffix(_ANY_WEEK)))
        return pd.tseries.frequencies.to_offset(rule)
    except ValueError:
        return None


def period_offset(rule: str) -> Any:
    """Return what a rule means for an index of periods; None if it means nothing."""
    import pandas as pd

    # Some versions of pandas would read "MS" as milliseconds, or "m" as months.
    unit = rule.lstrip("0123456789").partition("-")[0]
    if unit not in ("W", "M", "Q", "Y"):
        return None
    try:
        return pd.PeriodDtype(rule).freq
    except (ValueError, TypeError):
        return None


def _as_rule(offset: Any) -> str:
    """Return the text for an offset, since a fit is saved in built-in types."""
    if is_instance(offset, "pandas.tseries.offsets", "Week") and offset.weekday is None:
        return f"{offset.n}{_ANY_WEEK}"
    if date_offset(offset.freqstr) != offset:
        raise ValueError("It has no rule in words, such as '3MS' or '2W'")
    return str(offset.freqstr)


def _fixed_length(offset: Any) -> int:
    """Return the nanoseconds of an offset that has the same length at any date."""
    import pandas as pd

    if isinstance(offset, pd.offsets.Week):
        return int(pd.Timedelta(weeks=offset.n).value)
    if not isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        raise ValueError("Its length depends on the calendar")
    return int(offset.nanos)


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
        try:
            found = cls._from_value(value, allow_calendar=allow_calendar)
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
    def _from_value(cls, value: Any, *, allow_calendar: bool) -> "Duration":
        import pandas as pd

        # pandas would take a bare number for nanoseconds.
        if not _has_unit(value):
            raise ValueError("It has no unit")
        if _is_offset(value):
            value = _as_rule(value)
        offset = None
        if isinstance(value, str) and not value.endswith("m"):
            offset = period_offset(value) or date_offset(value)
        if offset is None:
            return cls(int(pd.Timedelta(value).as_unit("ns").value))
        if allow_calendar:
            return cls(0, value if offset.n > 0 else None)
        return cls(_fixed_length(offset))
