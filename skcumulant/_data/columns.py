"""Accept a column as numbers, or say what it holds instead."""

import datetime
import numbers
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from .._util.arrays import Array

_REMEDIES = {
    "dates": "Drop it, or make it the index.",
    "durations": "Drop it, or convert it to a number in a unit of your choice.",
    "categories": "Drop it, or convert it if its labels are measured numbers.",
    "several values in each cell": "Give each of them a column of its own.",
}
_TIME_KINDS = {"M": "dates", "m": "durations"}
_DECIMAL_COMMA = re.compile(r"\s*[+-]?[\d. ]*,\d+([eE][+-]?\d+)?\s*")


def refuse(column: str, content: str) -> NoReturn:
    """Refuse a column that holds something other than text or single numbers."""
    raise ValueError(f"{column} holds {content}, not numbers. {_REMEDIES[content]}")


def check_integers(column: str, least: Any, most: Any) -> None:
    """Refuse integers of such a range, if float64 would lose digits that matter."""
    size = max(int(most), -int(least))
    if size > 2**53 and 0 < int(most) - int(least) < size / 2**30:
        raise ValueError(
            f"{column} holds integers beyond 2**53 that differ only in digits which "
            f"float64 loses. Subtract an offset first, such as {int(least)}."
        )


def has_huge_integers(values: Array) -> bool:
    """Tell whether an array holds integers that float64 may round."""
    if values.dtype.kind not in "iu" or values.itemsize < 8 or not values.size:
        return False
    return max(int(values.max()), -int(values.min())) > 2**53


def check_integer_columns(column: Callable[[int], str], values: Array) -> None:
    """Run ``check_integers`` on each column of (rows, columns, ...)."""
    if has_huge_integers(values):
        for at in range(values.shape[1]):
            if (own := np.ma.compressed(values[:, at])).size:
                check_integers(column(at), own.min(), own.max())


def looks_numeric(text: Any) -> bool:
    """Tell whether a string spells a number."""
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def _refuse_text(column: str, values: Iterable[Any]) -> NoReturn:
    texts = [
        value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for value in values
        if isinstance(value, str | bytes)
    ]
    odd = list(islice((text for text in texts if not looks_numeric(text)), 100))
    if commas := [text for text in odd if _DECIMAL_COMMA.fullmatch(text)]:
        odd = commas
        remedy = "If these are decimal commas, read it with decimal=','."
    elif not odd:
        remedy = "Convert it first, for example with astype(float)."
    elif len(odd) < len(texts) and texts[: len(odd)] == odd:
        remedy = "If that is a title or a row of units, skip it with skiprows=."
    else:
        remedy = (
            "Drop the column, check the file's separator, or name its marks for "
            "missing values with na_values=."
        )
    example = f" such as {(odd or texts)[0][:40]!r}" if texts else ""
    raise ValueError(f"{column} holds text{example}, not numbers. {remedy}")


def _is_missing(value: Any) -> bool:
    return value is None or value is np.ma.masked or type(value).__name__ == "NAType"


def _from_objects(column: str, values: Array) -> Array:
    is_complex = False
    for kind, example in {type(value): value for value in values.flat}.items():
        if issubclass(kind, str | bytes):
            _refuse_text(column, values.flat)
        # Before the numbers, since NumPy counts a duration as an integer.
        if issubclass(kind, datetime.timedelta | np.timedelta64):
            refuse(column, "durations")
        if issubclass(kind, datetime.date | datetime.time | np.datetime64):
            refuse(column, "dates")
        if isinstance(example, numbers.Real | Decimal | np.bool_) or _is_missing(
            example
        ):
            continue
        if not isinstance(example, numbers.Complex):
            # The wording in brackets is the one that scikit-learn's checks look for.
            raise TypeError(
                f"{column} holds objects of type {kind.__name__} (a float argument "
                "must be a string or a real number). Give one number in each cell."
            )
        is_complex = True
    if integers := [v for v in values.flat if isinstance(v, int | np.integer)]:
        check_integers(column, min(map(int, integers)), max(map(int, integers)))
    known = [np.nan if _is_missing(value) else value for value in values.flat]
    return np.array(known, complex if is_complex else float).reshape(values.shape)


def as_numbers(column: str, values: Array) -> Array:
    """Return an array that holds numbers, without a copy if it does already.

    ``column`` is how messages refer to it.
    """
    kind = values.dtype.kind
    if kind in "biufc":
        return values
    if kind in _TIME_KINDS:
        refuse(column, _TIME_KINDS[kind])
    if kind in "SUT":
        _refuse_text(column, values.flat)
    if kind != "O":
        raise ValueError(
            f"{column} has the type {values.dtype}, not numbers. Convert a record "
            "array with pandas.DataFrame(X)."
        )
    return _from_objects(column, values)
