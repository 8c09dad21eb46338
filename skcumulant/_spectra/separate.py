"""The spectral kurtosis or bicoherence of many series, each on its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._util.arrays import Array
from .block_spectra import coherence_products
from .grid import Grid
from .pooled import Cells, formula_at, formula_products, slot_powers, sum_layout
from .segments import centred_segments
from .spectrum import bicoherence, spectral_kurtosis


class _EachSeries(NamedTuple):
    """The sums (series, numbers) of a layout, and the segments behind each."""

    sums: Array
    n_segments: Array

    def means(self, pick: Callable[[Array], Array]) -> Array:
        return pick(self.sums).T / self.n_segments


def _sums(grid: Grid, series: Array, lengths: Array) -> _EachSeries:
    windows = sliding_window_view(series, grid.nperseg, axis=-1)[:, :: grid.step]
    ends = grid.nperseg + grid.step * np.arange(windows.shape[1])
    deviations, means = centred_segments(windows[None])
    deviations = deviations.reshape(windows.shape)
    means = means.reshape(windows.shape[:2])
    # A segment that is left out adds nothing to any sum.
    is_used = (ends <= lengths[:, None]) & ~np.isnan(means)
    deviations[~is_used] = 0
    origins = np.take_along_axis(means, is_used.argmax(axis=1, keepdims=True), axis=1)
    levels = np.where(is_used, means - origins, 0)
    sums = sum_layout(grid).sum_pieces(deviations[None], levels[None])
    return _EachSeries(sums, is_used.sum(axis=1))


def separate_ratios(grid: Grid, series: Array, lengths: Array) -> Array:
    """Return (cells, series), for series (series, times) whose segments do not overlap.

    A series with too few segments for a ``Polyspectrum`` gets NaN.
    """
    layout = sum_layout(grid)
    samples = _sums(grid, series, lengths)
    ratios = np.empty((grid.cells.shape[1], len(series)))
    for group in layout.groups:
        moment = Cells(layout, samples, group).moment
        if grid.order == 3:
            sums = [moment(each) for each in coherence_products(grid)]
            ratios[group.cells] = bicoherence(np.array(sums))
        else:
            counts = np.maximum(samples.n_segments, grid.min_segments)
            formula = formula_at(group.pattern, counts[None])
            cumulants = formula(
                [moment(each) for each in formula_products(grid, formula)]
            )
            powers = [moment(each) for each in slot_powers(grid)]
            ratios[group.cells] = spectral_kurtosis(cumulants.real, powers)
    ratios[:, samples.n_segments < grid.min_segments] = np.nan
    return ratios
