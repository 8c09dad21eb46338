"""A fitted polyspectrum as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine.inference.significance import adjusted_for_discoveries
from .._spectra.grid import Grid
from .._util.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


def spectrum_table(fitted: Any, grid: Grid, channels: Array | None) -> "pd.DataFrame":
    """Return a row for each distinct cell, of each of any several ``channels``."""
    import pandas as pd

    places = grid.cells[: 1 if grid.is_vector else 2] - grid.axis[0]

    def in_cells(name: str) -> Array:
        return getattr(fitted, name)[..., *places].ravel()

    def on_diagonal(name: str) -> Array:
        values = getattr(fitted, name)[..., places[0]]
        return np.where(places[0] == places[-1], values, np.nan).ravel()

    columns = {"cumulant": in_cells("cumulant_")}
    columns["standard_error"] = np.sqrt(in_cells("variance_"))
    if grid.order == 3:
        columns["bicoherence"] = in_cells("bicoherence_")
    if not grid.is_real:
        columns["phase"] = np.angle(columns["cumulant"])
    columns["pvalue"] = in_cells("pvalue_")
    columns["pvalue_adjusted"] = adjusted_for_discoveries(columns["pvalue"])
    if grid.order == 4:
        for name in (
            "spectral_kurtosis",
            "spectral_kurtosis_error",
            "spectral_kurtosis_pvalue",
        ):
            columns[name] = on_diagonal(f"{name}_")
        adjusted = adjusted_for_discoveries(columns["spectral_kurtosis_pvalue"])
        columns["spectral_kurtosis_pvalue_adjusted"] = adjusted
    levels = grid.cell_frequencies
    if channels is not None:
        levels = {name: np.tile(each, len(channels)) for name, each in levels.items()}
        levels = {"channel": channels.repeat(places.shape[1]), **levels}
    return pd.DataFrame(levels | columns).set_index(list(levels))
