"""The one decision on whether the order of some rows matters.

Each column gives two lines: its *level*, drawn in so that no outlier decides, and its
*size*, the modulus of that. Among independent rows, neither goes with the sum of its
last 1, 2, 4, ... values. This is binning analysis (Flyvbjerg and Petersen, J. Chem.
Phys. 91, 1989), with bins that overlap. Its sums are the *evidence*, which adds up over
the pieces of a stream.

A sorted table fails that test too. But it is *rough*: a row differs as much from the
next as from the next but one, which no smooth signal does. And it has a column that
only rises or falls, or a few classes that begin abruptly.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._util.arrays import SLAB, Array, ceil_divide
from .._util.cuts import Cuts
from .samples.observations import Observations, Weighting

# So many rows are read, in stretches from all over a table. Its runs show longer
# scales.
_N_STRETCHES = 32
_STRETCH = 64
#: Dependence is seldom in one column alone, and more of them would slow a wide fit.
MOST_COLUMNS = 64
# The earlier rows that are summed. A piece must be so many times as long.
_WIDTHS = 2 ** np.arange(6)
_FEWEST_BINS = 8
# An oscillation makes the sums of up to four rows go against the next.
_N_OSCILLATING = 3
# The evidence is (3, tests, columns, groups): each test's excess over what independent
# rows give, the variance of that, and the pairs of rows behind it.
_LEVELS = slice(0, len(_WIDTHS))
_ROUGHNESS = 2 * len(_WIDTHS)
# That of each test's score, times the root of its pairs.
_SKEWNESS = 3.0 * (np.r_[_WIDTHS, _WIDTHS, 1] - 1)[:, None, None]
# The chance that independent rows are taken for a series, or a rough column for smooth.
_FALSE_ALARMS = 0.01
# A few rare values may lie at one end by chance. A key scores more than they do.
_KEY_SCORE = 2
# Counts that fall or rise by this factor from one half to the other order the rows.
_BY_FREQUENCY = 2.5
# A plain stack has few classes, none tiny, whose means differ by this chi-square. The
# rows next to an edge show this share of the jump, where a drift gives a quarter.
_MOST_CLASSES = 8
_FEWEST_IN_A_CLASS = 8
_CLEAR_JUMP = 50
_ABRUPT = 0.6


class RowOrder(NamedTuple):
    """What is known of the order of each group's rows."""

    #: Whether they are a sorted table or a histogram, (groups,).
    is_unordered: Array
    #: None if no row was read, as when their order is declared.
    evidence: Array | None = None

    def take(self, groups: Array) -> "RowOrder":
        """Return that of some groups."""
        evidence = None if self.evidence is None else self.evidence[..., groups]
        return RowOrder(self.is_unordered[groups], evidence)


def _lines(values: Array) -> Array:
    """Return the standardised level and size of (..., rows), with 0 for any gaps."""
    is_known = np.isfinite(values)
    share = is_known / np.maximum(1, is_known.sum(axis=-1, keepdims=True))

    def centred(line: Array) -> Array:
        return (line - np.vecdot(line, share)[..., None]) * is_known

    level = centred(np.where(is_known, values, 0))
    level /= np.vecdot(np.abs(level), share)[..., None] + 1e-300
    level = centred(level / np.sqrt(4 + level * level))
    lines = np.array([level, centred(np.abs(level))])
    variances = np.vecdot(lines * lines, share)[..., None]
    # What is left of a constant is rounding.
    return lines * ((variances > 1e-12) / np.sqrt(variances + 1e-300))


def _evidence(values: Array) -> Array:
    """Return the evidence of values (columns, groups, rows), in which NaN is a gap."""
    is_known = np.isfinite(values)
    lines = _lines(values)
    terms = np.concatenate([lines, lines * lines, is_known[None]])
    so_far = terms.cumsum(axis=-1)
    lags = 0, *_WIDTHS.tolist()
    with_earlier = np.array(
        [np.vecdot(terms[..., 1 + n :], so_far[..., : -1 - n]) for n in lags]
    )
    sums = (with_earlier[0] - with_earlier[1:]).swapaxes(0, 1)
    n_rows = so_far[4, ..., -1]
    varies = so_far[2:4, None, ..., -1] > 0
    is_used = varies & (n_rows >= _FEWEST_BINS * _WIDTHS[:, None, None])
    evidence = np.empty((3, _ROUGHNESS + 1, *n_rows.shape))
    # Taking out the mean correlates any two rows a little. And products that are
    # larger than usual, as of two rare values, bring their own variance.
    pairs = sums[4] * is_used
    excess = sums[:2] * is_used + pairs / np.maximum(1, n_rows - 1)
    variance = np.maximum(sums[2:4] * is_used, pairs)
    by_line = evidence[:, :_ROUGHNESS].reshape(3, *pairs.shape)
    by_line[0], by_line[1], by_line[2] = excess, variance, pairs

    steps = lines[0, ..., 1:] - lines[0, ..., :-1]
    first, second = steps[..., :-1], steps[..., 1:]
    # The square of two steps together, less the mean square of one.
    growth = (first + second) ** 2 / 2 + first * second
    growth *= is_known[..., :-2] & is_known[..., 1:-1] & is_known[..., 2:]
    roughness = np.array([growth.sum(axis=-1), np.vecdot(growth, growth), n_rows])
    evidence[:, _ROUGHNESS] = roughness * is_used[0, 0]
    return evidence


def _scores(evidence: Array) -> Array:
    """Return scores (tests, columns, groups), standard normal for independent rows."""
    excess, variance, pairs = evidence
    scores = excess / np.sqrt(variance + 1e-300)
    # Few wide bins give a skewed sum. Its cube root is not (Wilson and Hilferty, 1931).
    skewness = _SKEWNESS * (pairs > 0) / np.sqrt(pairs + 1) + 1e-6
    return 6 / skewness * (np.cbrt(1 + skewness * scores / 2) - 1) + skewness / 6


@lru_cache(maxsize=64)
def _limit(n_tests: int) -> float:
    return float(-ndtri(_FALSE_ALARMS / n_tests))


def shows_series(evidence: Array) -> Array:
    """Tell which groups have rows that depend on their neighbours."""
    scores = _scores(evidence)
    n_tests = (len(scores) + _N_OSCILLATING) * scores.shape[1]
    largest = np.maximum(
        scores.max(axis=(0, 1)), -scores[:_N_OSCILLATING].min(axis=(0, 1))
    )
    return np.asarray(largest > _limit(n_tests))


def is_rough(evidence: Array) -> Array:
    """Tell whether all columns of each group are, as far as the evidence goes."""
    scores = np.abs(_scores(evidence)[_ROUGHNESS])
    return np.asarray(scores.max(axis=0) < _limit(2 * len(scores)))


def rows_reached(evidence: Array) -> Array:
    """Return how far back the evidence looks from a typical row, (groups,)."""
    pairs = evidence[2].max(axis=1)
    return pairs[_LEVELS].max(axis=0) / np.maximum(1, pairs[_ROUGHNESS])


def _class_edges(levels: Array) -> list[int]:
    """Return where the mean of (columns, rows) jumps, by binary segmentation."""
    n_rows = levels.shape[1]
    edges = [0, n_rows]
    open_parts = [(0, n_rows)]
    while open_parts and len(edges) <= _MOST_CLASSES + 1:
        start, stop = open_parts.pop()
        length = stop - start
        cuts = np.arange(_FEWEST_IN_A_CLASS, length - _FEWEST_IN_A_CLASS + 1)
        if not len(cuts):
            continue
        part = levels[:, start:stop] - levels[:, start:stop].mean(axis=1, keepdims=True)
        part /= part.std(axis=1, keepdims=True) + 1e-9
        gains = part.cumsum(axis=1)[:, cuts - 1] ** 2 * (
            length / cuts / (length - cuts)
        )
        best = gains.sum(axis=0).argmax()
        cut = int(cuts[best])
        near = max(_FEWEST_IN_A_CLASS // 2, min(cut, length - cut) // 4)
        jump = part[:, cut:].mean(axis=1) - part[:, :cut].mean(axis=1)
        local = np.mean(part[:, cut : cut + near] - part[:, cut - near : cut], axis=1)
        if gains[:, best].max() > _CLEAR_JUMP and local @ jump > _ABRUPT * jump @ jump:
            edges.append(start + cut)
            open_parts += [(start, start + cut), (start + cut, stop)]
    return sorted(edges)


def _is_stacked(values: Array) -> bool:
    """Tell whether (columns, 1, rows) are a few classes of independent rows."""
    values = values[..., np.isfinite(values).any(axis=(0, 1))]
    edges = _class_edges(_lines(values)[0, :, 0])
    if not 1 < len(edges) - 1 <= _MOST_CLASSES:
        return False
    within = [_evidence(values[..., start:stop]) for start, stop in pairwise(edges)]
    return not shows_series(np.sum(within, axis=0))[0]


def _is_monotonic(values: Array) -> Array:
    """Tell which lines of (..., rows) never fall, or never rise, across any gaps."""
    falls = (values < np.fmax.accumulate(values, axis=-1)).any(axis=-1)
    rises = (values > np.fmin.accumulate(values, axis=-1)).any(axis=-1)
    return np.asarray(falls != rises)


def _is_sorted(values: Array, evidence: Array) -> Array:
    """Tell which groups are sorted by a column, or stacked by class."""
    is_key = (_scores(evidence)[0] > _KEY_SCORE) & _is_monotonic(values)
    others = evidence * ~is_key
    are_others_white = ~shows_series(others)
    is_sorted = is_key.any(axis=0) & are_others_white
    is_open = ~are_others_white & is_rough(others)
    for group in np.flatnonzero(is_open):
        # A column that goes in even steps may be the time.
        steps = np.diff(values[is_key[:, group], group])
        n_even = np.sum(np.abs(np.diff(steps)) < 0.01 * np.abs(steps[:, 1:]), axis=1)
        has_key = (2 * n_even < np.isfinite(steps).sum(axis=1)).any()
        is_sorted[group] = has_key or _is_stacked(values[:, group, None])
    return is_sorted


def _is_frequency_table(values: Array, counts: Array) -> Array:
    """Tell which groups have bins in the order of a value, or of their counts."""
    is_used = counts > 0
    is_early = is_used.cumsum(axis=-1) <= is_used.sum(axis=-1, keepdims=True) / 2
    early, late = np.vecdot(counts, is_early), np.vecdot(counts, ~is_early)
    is_by_count = np.maximum(early, late) > _BY_FREQUENCY * np.minimum(early, late)
    return is_by_count | _is_monotonic(values).any(axis=0)


def _probe(observations: Observations, groups: Cuts) -> tuple[Array, Array | None]:
    """Return values (columns, groups, rows) with NaN for gaps, and any weights."""
    table = observations.table
    used = observations.used_columns
    columns = list(used[:: ceil_divide(len(used), MOST_COLUMNS)])
    places = np.arange(min(groups.lengths.max(), _N_STRETCHES * _STRETCH))
    lengths = groups.lengths[:, None]
    n_unread = np.maximum(0, lengths - len(places))
    rows = places + places // _STRETCH * n_unread // (_N_STRETCHES - 1)
    is_known = rows < lengths
    rows = groups.starts[:, None] + rows * is_known
    values = (
        table.read(rows.ravel()).take(columns, 0).reshape(len(columns), *rows.shape)
    )
    if table.is_complex:
        values = np.concatenate([values.real, values.imag])
    weights = None
    if table.weights is not None:
        weights = table.weights[rows] * is_known
        is_known = weights != 0
    return np.where(is_known, values.astype(float, copy=False), np.nan), weights


@np.errstate(all="ignore")
def read_order(observations: Observations) -> RowOrder:
    """Look at a few thousand rows of each group."""
    groups = Cuts.between(observations.group_edges)
    n_columns = min(MOST_COLUMNS, len(observations.used_columns))
    is_unordered = np.zeros(observations.n_groups, bool)
    found = None
    for which in groups.batches(SLAB // 16 // n_columns):
        if not groups.lengths[which].any():
            continue
        values, counts = _probe(observations, groups.take(which))
        evidence = _evidence(values)
        is_series = shows_series(evidence)
        # Next to each other, the values of a sorted column go together closely.
        excess, _, pairs = evidence[:, 0]
        is_sorted = is_series | (excess > pairs / 2).any(axis=0)
        if is_sorted.any():
            is_sorted &= _is_sorted(values, evidence)
        is_unordered[which] = is_sorted
        if observations.weighting is Weighting.COUNTS:
            assert counts is not None
            is_sorted |= _is_frequency_table(values, counts)
            is_unordered[which] = is_sorted | ~is_series
        if found is None:
            found = np.zeros((*evidence.shape[:-1], observations.n_groups))
        found[..., which] = evidence * ~is_sorted
    return RowOrder(is_unordered, found)
