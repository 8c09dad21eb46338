"""The estimates of one spectrum, and the results that are formed from them."""

from typing import NamedTuple

import numpy as np

from .._engine.inference.significance import pvalues
from .._util.arrays import Array
from .._util.messages import warn
from .grid import Grid
from .kurtosis_law import kurtosis_pvalues
from .segments import Segments


class Spectrum(NamedTuple):
    """Values for each cell of a grid, before their scaling by taper and ``fs``."""

    cumulant: Array
    variance: Array
    #: The blocks or runs whose scatter gave the variance.
    n_blocks: float
    #: The skewness of one block's estimate for Gaussian noise, if it is real.
    skewness: Array
    #: Only at order 3.
    bicoherence: Array
    #: Only at order 4, and for each frequency.
    kurtosis: Array
    kurtosis_variance: Array

    @classmethod
    def blank(cls, grid: Grid, n_blocks: float) -> "Spectrum":
        """Return a spectrum whose values are yet to be filled in."""
        n_cells = grid.cells.shape[1]
        dtype = np.float64 if grid.is_real else np.complex128
        return cls(
            cumulant=np.empty(n_cells, dtype),
            variance=np.empty(n_cells),
            n_blocks=n_blocks,
            skewness=np.zeros(n_cells),
            bicoherence=np.empty(n_cells),
            kurtosis=np.full(len(grid.axis), np.nan, dtype),
            kurtosis_variance=np.full(len(grid.axis), np.nan),
        )


def bicoherence(sums: Array) -> Array:
    """Return |sum(a b c*)|^2 / (sum(|a b|^2) sum(|c|^2)), from those three sums."""
    triple, pair_power, power = np.abs(sums)
    bound = np.sqrt(pair_power) * np.sqrt(power)
    ratio = np.divide(triple, bound, out=np.zeros_like(bound), where=bound > 0)
    return np.minimum(ratio, 1) ** 2


def spectral_kurtosis(cumulant: Array, powers: list[Array]) -> Array:
    """Divide a cumulant of order 4 by the root of each slot's power. NaN without one.

    For one channel this is the estimator of Vrabie, Granjon and Serviere (IEEE-EURASIP
    NSIP, 2003), which is unbiased for Gaussian noise.
    """
    scale = np.prod(np.sqrt(powers), axis=0)
    return np.where(scale > 0, cumulant / scale, np.nan)


def mark_cells_without_estimator(grid: Grid, spectra: list[Spectrum]) -> None:
    """Set to NaN, with a warning, the cells for which the blocks are too short."""
    lacking = [
        cells for formula, cells in grid.formulas(grid.block_size) if not formula
    ]
    if not lacking:
        return
    warn(
        "Near frequency zero and the Nyquist frequency no reduced estimator holds that "
        f"needs only block_size={grid.block_size} segments. Those cells are NaN; "
        f"block_size={grid.order} gives them too."
    )
    for each in spectra:
        for cells in lacking:
            each.cumulant[cells] = np.nan
            each.variance[cells] = np.nan
        if grid.order == 4:
            is_lacking = np.isnan(each.variance[grid.cells[0] == grid.cells[1]])
            each.kurtosis[is_lacking] = np.nan
            each.kurtosis_variance[is_lacking] = np.nan


def fitted_arrays(
    grid: Grid, spectrum: Spectrum, segments: Segments
) -> dict[str, Array]:
    """Return the fitted arrays of one spectrum, in the user's units and shapes."""
    unit = grid.fs ** (1 - grid.order) / np.sum(grid.taper**grid.order)
    skewness = spectrum.skewness if grid.is_real else 0
    pvalue = pvalues(spectrum.cumulant, spectrum.variance, spectrum.n_blocks, skewness)
    found = {
        "cumulant_": grid.arrange(spectrum.cumulant * unit),
        "variance_": grid.arrange(spectrum.variance * unit**2),
        "pvalue_": grid.arrange(pvalue),
    }
    if grid.order == 3:
        found["bicoherence_"] = grid.arrange(spectrum.bicoherence)
    if grid.order == 4:
        found["spectral_kurtosis_"] = spectrum.kurtosis
        found["spectral_kurtosis_error_"] = np.sqrt(spectrum.kurtosis_variance)
        found["spectral_kurtosis_pvalue_"] = kurtosis_pvalues(
            grid, spectrum.kurtosis, segments.count, segments.n_in_a_row
        )
    return found
