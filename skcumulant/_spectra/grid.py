"""The cells of a polyspectrum: their frequencies, and the estimator that each gets."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, compress
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._engine.formulas.evaluator import Evaluator, evaluator, min_rows
from .._util.arrays import Array, ceil_divide
from ..algebra._derivation import derivation
from ..algebra._pattern import Pattern

# For each order and slot: its axis, and whether it is conjugated.
_SLOTS = {
    2: ((0, False), (0, True)),
    3: ((0, False), (1, False), (2, True)),
    4: ((0, False), (0, True), (1, False), (1, True)),
}
# A correlation below this is taken as zero. It biases a cell by its square.
_UNCORRELATED = 1e-3


class Factor(NamedTuple):
    """A Fourier coefficient, as a factor of a product."""

    #: The frequency that it is taken at. 0: k, 1: l, 2: k + l.
    axis: int
    #: Its place among the channels in use.
    channel: int
    is_conjugate: bool

    def conjugate(self) -> "Factor":
        """Return the complex conjugate."""
        return self._replace(is_conjugate=not self.is_conjugate)


@dataclass(frozen=True)
class Grid:
    """All that decides a spectrum."""

    order: int
    fs: float
    window: tuple[float, ...]
    block_size: int
    channels: tuple[int, ...]
    f_max: float | None
    random_phase: bool | str
    is_complex: bool
    noverlap: int = 0
    detrend: bool | str = False
    omits: bool = False
    entries: str = "all"
    #: Whether the estimate is from all segments together, and not block by block.
    pools_segments: bool = False

    def settings(self) -> dict[str, Any]:
        """Return the fields, by name."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def nperseg(self) -> int:
        """The samples in a segment."""
        return len(self.window)

    @property
    def step(self) -> int:
        """The samples from one segment's start to the next one's."""
        return self.nperseg - self.noverlap

    def count_segments(self, n_times: int) -> int:
        """Return the segments that so many consecutive samples hold."""
        return max(0, (n_times - self.nperseg) // self.step + 1)

    @cached_property
    def taper(self) -> Array:
        """The window's values."""
        return np.array(self.window)

    @cached_property
    def used_channels(self) -> list[int]:
        """The channels that some slot names."""
        return sorted(set(self.channels))

    @cached_property
    def slots(self) -> list[Factor]:
        """The coefficient in each slot of the cumulant."""
        slots = []
        for channel, (axis, is_conjugate) in zip(
            self.channels, _SLOTS[self.order], strict=True
        ):
            is_same_as_k = axis == 1 and self.is_vector
            row = self.used_channels.index(channel)
            slots.append(Factor(0 if is_same_as_k else axis, row, is_conjugate))
        return slots

    @property
    def is_stationary(self) -> bool:
        """Whether every coefficient has mean zero, once the signal's level is gone."""
        return self.random_phase == "auto"

    @property
    def n_phases(self) -> int:
        """Segments this many apart do not overlap."""
        return ceil_divide(self.nperseg, self.step)

    @property
    def block_length(self) -> int:
        """The segments of a block, with those that overlap."""
        return self.block_size * self.n_phases

    @property
    def min_segments(self) -> int:
        """The segments that a spectrum with error bars needs."""
        # Below order 4, a single segment of mean zero already gives an estimate.
        is_single = self.is_stationary and self.order < 4
        needed = max(8, (4 if is_single else 8) * self.n_phases)
        return min(needed, 2 * self.block_length)

    def shared_power(self, n_in_a_row: float) -> Array:
        """Return how white noise's powers go together, 1, 2, ... segments apart.

        Of so many segments in a row, the last have no such neighbours.
        """
        taper = self.taper
        distances = np.arange(1, self.n_phases)
        overlaps = [taper[shift:] @ taper[:-shift] for shift in distances * self.step]
        correlations = np.array(overlaps) / (taper @ taper)
        return (1 - distances / n_in_a_row).clip(min=0) * correlations**2

    @cached_property
    def leak(self) -> Array:
        """The share of white noise in each bin that a segment's mean carries."""
        power = np.sum(self.taper**2)
        return np.abs(fft.fft(self.taper)) ** 2 / (self.nperseg * power)

    @cached_property
    def band(self) -> Array:
        """All frequency bins, in rising order."""
        n = self.nperseg
        if self.is_complex:
            return np.arange(-(n // 2), n - n // 2)
        return np.arange(n // 2 + 1)

    def coefficients(self, segments: Array) -> Array:
        """Return the Fourier coefficients (..., band) of segments (..., samples)."""
        tapered = segments * self.taper
        if self.is_complex:
            return fft.fftshift(fft.fft(tapered, overwrite_x=True), axes=-1)
        return fft.rfft(tapered)

    @cached_property
    def axis(self) -> Array:
        """The positions in ``band`` of the bins along an axis of the result."""
        highest = np.inf if self.f_max is None else self.f_max * (1 + 1e-12)
        return np.flatnonzero(np.abs(self.band) * self.fs / self.nperseg <= highest)

    @property
    def frequencies(self) -> Array:
        """The frequencies along an axis of the result."""
        return self.band[self.axis] * self.fs / self.nperseg

    @property
    def is_real(self) -> bool:
        """Whether the spectrum is real: each slot has its conjugate beside it."""
        return self.order != 3 and self.channels[::2] == self.channels[1::2]

    @property
    def is_vector(self) -> bool:
        """Whether the result has a single axis."""
        return self.order == 2 or self.entries == "diagonal"

    @property
    def is_symmetric(self) -> bool:
        """Whether the two axes may be exchanged, so that half of the cells suffice."""
        half = self.order // 2
        return self.order > 2 and self.channels[:half] == self.channels[half : 2 * half]

    @cached_property
    def cells(self) -> Array:
        """The positions in ``band`` of k, l and k + l, (axes, cells), row by row."""
        if self.order == 2:
            return self.axis[None]
        if self.is_vector:
            first = second = self.axis
        else:
            first, second = np.meshgrid(self.axis, self.axis, indexing="ij")
        is_needed = (second <= first) | (not self.is_symmetric)
        if self.order == 4:
            return np.array([first[is_needed], second[is_needed]])
        total = first + second + self.band[0]
        is_needed &= (total >= 0) & (total < len(self.band))
        return np.array([first[is_needed], second[is_needed], total[is_needed]])

    @property
    def cell_frequencies(self) -> dict[str, Array]:
        """The frequencies of the cells, under the names that tables give them."""
        frequencies = self.band[self.cells] * self.fs / self.nperseg
        if self.is_vector:
            return {"frequency": frequencies[0]}
        return {"frequency_1": frequencies[0], "frequency_2": frequencies[1]}

    def arrange(self, values: Array) -> Array:
        """Place the cells' values on the axes, with NaN where there is no cell."""
        if self.is_vector:
            line = np.full(len(self.axis), np.nan, values.dtype)
            line[self.cells[0] - self.axis[0]] = values
            return line
        full = np.full((len(self.axis),) * 2, np.nan, values.dtype)
        first, second = self.cells[:2] - self.axis[0]
        full[first, second] = values
        if self.is_symmetric:
            full[second, first] = values
        return full

    def formulas(self, size: int) -> list[tuple[Evaluator | None, slice | Array]]:
        """Return the formulas for so many segments, and the cells that use each.

        None stands for an estimator that needs more.
        """
        found: list[tuple[Evaluator | None, slice | Array]] = []
        for pattern, cells in self.patterns:
            terms = None
            if min_rows(pattern, "reduced", "cumulant") <= size:
                terms = evaluator(pattern, "reduced", "cumulant", np.array(size))
                terms = terms.at_zero_means() if self.is_stationary else terms
            found.append((terms, cells))
        return found

    @cached_property
    def patterns(self) -> list[tuple[Pattern, slice | Array]]:
        """The estimators, in the slots as variables, and the cells that use each."""
        k_statistic = Pattern(tuple(range(0, 2 * self.order, 2)))
        if not self.random_phase:
            return [(k_statistic, slice(None))]
        if self.is_stationary and self.order < 4:
            mean_product = replace(k_statistic, zero_mean=frozenset(range(self.order)))
            return [(mean_product, slice(None))]
        found = []
        for pattern, cells in self._declared():
            # An estimator that depends on an unknown mean is no use beside an offset.
            terms = derivation(pattern, "reduced").estimator(Fraction(self.order + 1))
            has_mean = any(pattern.is_unknown_mean(b) for term in terms for b in term)
            found.append((k_statistic if has_mean else pattern, cells))
        return found

    def _declared(self) -> list[tuple[Pattern, slice | Array]]:
        """Group the cells by what random phases imply for them, under this taper.

        For white noise, the taper g leaks an offset into bin k as FFT(g)[k], and gives
        the product of the bins k and l the mean FFT(g^2)[k + l].
        """
        n = self.nperseg
        power = np.sum(self.taper**2)
        has_no_mean = (self.leak <= _UNCORRELATED**2) | self.is_stationary
        is_unrelated = np.abs(fft.fft(self.taper**2)) <= _UNCORRELATED * power
        bins = [
            self.band[self.cells[slot.axis]] * (-1 if slot.is_conjugate else 1)
            for slot in self.slots
        ]
        pairs = list(combinations(range(self.order), 2))
        facts = [has_no_mean[k % n] for k in bins]
        facts += [is_unrelated[(bins[a] + bins[b]) % n] for a, b in pairs]
        # Cells with the same facts get the same number.
        keys = 2 ** np.arange(len(facts)) @ np.array(facts)
        groups: list[tuple[Pattern, slice | Array]] = []
        for key in np.unique(keys):
            cells = np.flatnonzero(keys == key)
            holds = [fact[cells[0]] for fact in facts]
            pattern = Pattern(
                tuple(range(0, 2 * self.order, 2)),
                frozenset(compress(range(self.order), holds)),
                frozenset(compress(pairs, holds[self.order :])),
            )
            groups.append((pattern, cells))
        return groups


def checked_taper(window: Any, length: int, order: int) -> Array:
    """Return the values of a window that is given by them, or by its name."""
    from scipy.signal import get_window

    try:
        if isinstance(window, str | tuple):
            taper = get_window(window, length)
        else:
            taper = np.asarray(window).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(
            "window must be a name for scipy.signal.get_window, or an array of "
            f"real numbers: {error}"
        ) from None
    if taper.shape != (length,) or not 0 < np.sum(taper**order) < np.inf:
        raise ValueError(
            f"window must have nperseg={length} finite values, whose powers have a "
            "positive sum."
        )
    return taper
