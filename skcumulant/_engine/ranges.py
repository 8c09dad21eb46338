"""Powers that leave the range of float64."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import log2

import numpy as np

from .._util.arrays import Array, is_finite
from .._util.messages import Labels, column_names

#: Powers below this come so near the end of float64, 2e-308, that sums lose digits.
LEAST_POWER = 1e-300
# The least deviation that so small a mean can have, its rounding, underflows if
# squared.
_TINY_MEAN = 1e-140


class OutOfRange(ArithmeticError):
    """The powers of some columns overflow or underflow float64."""

    def __init__(self, columns: list[int], fault: str = "overflow") -> None:
        super().__init__(columns, fault)


def underflows(mean: Array, variance: Array, degree: int) -> Array:
    """Tell where the powers of data with this mean and variance lose digits."""
    # Where the variance itself has underflowed, only a tiny mean is left to tell.
    size = np.abs(mean)
    scale = np.where(size < _TINY_MEAN, size, 0)
    scale = np.where(variance > 0, np.sqrt(variance), scale)
    return np.asarray((scale > 0) & (scale < LEAST_POWER ** (1 / degree)))


def check_underflow(mean: Array, variance: Array, degree: int) -> None:
    """Refuse data (columns, ...) whose powers lose digits."""
    # Nearly always, the least variance alone shows that nothing underflows.
    if variance.min(initial=np.inf) > LEAST_POWER ** (2 / degree):
        return
    if (is_tiny := underflows(mean, variance, degree)).any():
        raise OutOfRange(np.unique(is_tiny.nonzero()[0]).tolist(), "underflow")


def check_sizes(
    values: Array, degree: int, columns: Sequence[int] | Array | None = None
) -> None:
    """Refuse values (columns, ...) whose powers overflow. NaN passes."""
    if not values.size:
        return
    is_too_large = np.abs(values) > (1 / LEAST_POWER) ** (1 / degree)
    if is_too_large.any():
        faulty = is_too_large.nonzero()[0]
        named = faulty if columns is None else np.take(columns, faulty)
        raise OutOfRange(np.unique(named).tolist())


def are_moderate(values: Array, power: int) -> bool:
    """Tell whether that power of each value is zero, or between 1e-100 and 1e100."""
    _, exponents = np.frexp(np.abs(values))
    is_near_one = np.abs(exponents).max(initial=0) * power < -log2(LEAST_POWER) / 3
    return bool(is_near_one) and is_finite(values)


@contextmanager
def renumbered(columns: Sequence[int] | Array) -> Iterator[None]:
    """Say which columns of X those are that the body finds out of range."""
    try:
        yield
    except OutOfRange as error:
        own, fault = error.args
        raise OutOfRange(np.unique(np.take(columns, own)).tolist(), fault) from None


@contextmanager
def explained_range(labels: Callable[[], Labels] = lambda: None) -> Iterator[None]:
    """Replace NumPy's floating-point warnings with one error that names the columns."""
    try:
        with np.errstate(all="ignore"):
            yield
    except OutOfRange as error:
        columns, fault = error.args
        raise ValueError(
            f"The powers of {column_names(columns, labels())} {fault} float64. Rescale "
            "the data: a cumulant of order n takes its n-th powers, and a variance "
            "twice as high ones."
        ) from None
