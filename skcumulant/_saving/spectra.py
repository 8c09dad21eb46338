"""The saved form of a polyspectrum, in which each sum says what it is a sum of.

A product of Fourier coefficients is saved with its ``factors``, each an axis (0: k,
1: l, 2: k + l), a channel among those in use and whether it is conjugated, and with
the frequency ``bins`` (factors, sums) that they are taken at.
"""

from typing import Any

import numpy as np

from .._spectra.block_spectra import coherence_products
from .._spectra.grid import Grid
from .._spectra.pooled import sum_layout
from .._spectra.products import Product
from .._spectra.run_sums import RunSums
from .._spectra.segments import Segments
from .._spectra.state import SpectrumState
from .._spectra.stream import Levels, Stream, kind_of_sums
from .._spectra.sums import Blockwise, Pooled, Sums
from .._util.arrays import Array
from .plain import LACKS_SUMS, Plain, saved_as

_KURTOSIS_TERMS = ("cumulant", "power 0", "power 1", "power 2", "power 3")


def _label(grid: Grid, product: Product, cells: Array | slice) -> Plain:
    positions = grid.cells[[factor.axis for factor in product]][:, cells]
    factors = tuple(tuple(factor) for factor in product)
    return {"factors": factors, "bins": grid.band[positions].astype(np.int32)}


def _found(label: Plain, saved: list[Plain]) -> Array:
    """Return the saved sums (..., cells) that a label asks for, wherever they lie."""
    wanted = np.lexsort(label["bins"])
    for each in saved:
        if each["factors"] == label["factors"]:
            held = np.lexsort(each["bins"])
            if np.array_equal(each["bins"][:, held], label["bins"][:, wanted]):
                return each["sums"][..., held[wanted.argsort()]]
    raise ValueError(LACKS_SUMS)


def _write_pooled(grid: Grid, runs: RunSums) -> Plain:
    layout = sum_layout(grid)
    numbers = np.reshape(runs.sums, (len(runs), layout.n_numbers))
    products: list[Plain] = [
        _label(grid, product, stored.cells)
        | {"sums": numbers[:, stored.numbers].copy().view(stored.dtype)}
        for product, stored in layout.stored.items()
    ]
    levels = np.array([layout.pick_levels(sums) for sums in numbers])
    places = {"starts": runs.starts, "sizes": runs.sizes}
    return places | {"levels": levels, "products": products}


def _read_pooled(grid: Grid, saved: Plain) -> Pooled:
    layout = sum_layout(grid)
    numbers = np.empty((len(saved["starts"]), layout.n_numbers))
    for sums, levels in zip(numbers, saved["levels"], strict=True):
        layout.pick_levels(sums)[:] = levels
    for product, stored in layout.stored.items():
        found = _found(_label(grid, product, stored.cells), saved["products"])
        numbers[:, stored.numbers].view(stored.dtype)[:] = found
    return Pooled(RunSums(saved["starts"], saved["sizes"], list(numbers)))


def _coherence_labels(grid: Grid) -> list[Plain]:
    return [_label(grid, each, slice(None)) for each in coherence_products(grid)]


def _write_blockwise(grid: Grid, sums: Blockwise) -> Plain:
    coherence = []
    if np.ndim(sums.coherence):
        pairs = zip(_coherence_labels(grid), sums.coherence, strict=True)
        coherence = [label | {"sums": values} for label, values in pairs]
    runs = sums.kurtosis
    terms = [dict(zip(_KURTOSIS_TERMS, each, strict=True)) for each in runs.sums]
    return {
        # The bins of k, l and k + l for each of the estimates.
        "cells": grid.band[grid.cells].astype(np.int32),
        "estimates": sums.estimates,
        "coherence": coherence,
        "kurtosis": {"starts": runs.starts, "sizes": runs.sizes, "terms": terms},
    }


def _read_blockwise(grid: Grid, saved: Plain) -> Sums:
    if not np.array_equal(saved["cells"], grid.band[grid.cells]):
        raise ValueError(LACKS_SUMS)
    coherence: Any = 0
    if saved["coherence"]:
        labels = _coherence_labels(grid)
        coherence = np.array([_found(each, saved["coherence"]) for each in labels])
    runs = saved["kurtosis"]
    terms = [
        np.array([each[name] for name in _KURTOSIS_TERMS]) for each in runs["terms"]
    ]
    kind: Any = kind_of_sums(grid)
    kurtosis = RunSums(runs["starts"], runs["sizes"], terms)
    return kind(saved["estimates"], coherence, kurtosis)


def _write_sums(grid: Grid, sums: Sums) -> Plain:
    """Label the sums of one stream."""
    if isinstance(sums, Pooled):
        return _write_pooled(grid, sums.runs)
    assert isinstance(sums, Blockwise)
    return _write_blockwise(grid, sums)


def _write(state: SpectrumState) -> Plain:
    streams = [
        vars(each) | {"sums": _write_sums(state.grid, each.sums)}
        for each in state.streams
    ]
    return vars(state) | {"streams": streams}


def _read(grid: Grid, streams: list[Plain], **others: Any) -> SpectrumState:
    read_sums = _read_pooled if grid.pools_segments else _read_blockwise
    found = [
        Stream(each["segments"], read_sums(grid, each["sums"]), each["levels"])
        for each in streams
    ]
    return SpectrumState(grid=grid, streams=found, **others)


saved_as("grid")(Grid)
saved_as("segments")(Segments)
saved_as("levels")(Levels)
saved_as("spectrum", _write, _read)(SpectrumState)
