"""The number of rows as an exact number, or as a SymPy symbol."""

import numbers
from fractions import Fraction
from typing import Any

from .._util.messages import import_extra
from ._polynomial import Number


def sympy() -> Any:
    """Return SymPy, imported only now."""
    return import_extra("sympy", "sympy")


def as_rows(m: Any, least: int) -> Number:
    """Return m in a type that the algebra computes with exactly."""
    if getattr(m, "is_Symbol", False):
        # Elements of a field stay in lowest terms, which general expressions do not.
        return sympy().field([m], sympy().QQ)[1]
    if not isinstance(m, numbers.Integral) or isinstance(m, bool):
        raise TypeError(f"m must be an integer or a SymPy symbol; got {m!r}.")
    if int(m) < least:
        raise ValueError(f"This formula needs at least {least} row(s); got m={m}.")
    return Fraction(int(m))


def as_coefficient(value: Number) -> Any:
    """Return a ``Fraction``, or a factored SymPy expression."""
    if isinstance(value, int | Fraction):
        return Fraction(value)
    return sympy().factor(value.as_expr())
