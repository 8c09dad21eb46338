"""The running average of a signal's block spectra."""

from typing import Any

import numpy as np

from .._data.table import Table
from .._engine.blocks import Average, BlockCutter
from .._engine.ranges import OutOfRange, check_underflow
from .._util.arrays import Array, spans
from .._util.messages import warn
from .coefficients import BlockSpectra
from .grid import Grid

# The values, blocks times cells, that are computed at once.
_BATCH = 1 << 18


class Running:
    """Takes a signal in pieces, and holds less than a block of it."""

    def __init__(self, grid: Grid, plain: dict[str, Any] | None) -> None:
        self.grid = grid
        self._channels = sorted(set(grid.channels))
        dtype = np.complex128 if grid.is_complex else np.float64
        plain = plain or {
            "waiting": np.empty((len(self._channels), 0), dtype),
            "blocks": None,
            "coherence": 0,
        }
        self._cutter = BlockCutter(grid.block_length, plain["waiting"], by_column=False)
        self._total: Any = plain["blocks"]
        self._coherence = plain["coherence"]

    def to_plain(self) -> dict[str, Any]:
        """Return the state as arrays and built-in types."""
        return {
            "waiting": self._cutter.waiting,
            "blocks": self._total,
            "coherence": self._coherence,
        }

    @property
    def n_blocks(self) -> int:
        """The full blocks so far."""
        return int(self._total.n_blocks[0]) if self._total else 0

    def add(self, table: Table) -> None:
        """Add the next samples."""
        table.check_values(allow_nan=False)
        per_block = max(self.grid.cells.shape[1], self.grid.block_length)
        for slab in table.slabs():
            for blocks, _ in self._cutter.cut(table.read(slab)[self._channels]):
                for span in spans(blocks.shape[1], max(4, _BATCH // per_block)):
                    self._add_blocks(blocks[:, span])

    def _add_blocks(self, blocks: Array) -> None:
        spectra = BlockSpectra(
            self.grid, dict(zip(self._channels, blocks, strict=True))
        )
        new = Average.of(spectra.estimates().T)
        self._total = Average.joined(self._total, new)
        if self.grid.order == 3:
            self._coherence = self._coherence + spectra.coherence_sums()
        if not (
            np.isfinite(self._total.moments.sums).all()
            and np.isfinite(self._coherence).all()
        ):
            raise OutOfRange(self._channels)
        ranges = np.abs(blocks[:, 0] - blocks[:, 0, :1]).max(axis=1)
        check_underflow(ranges, ranges**2, 2 * self.grid.order)

    def spectrum(self) -> tuple[Array, Array]:
        """Return the spectrum and its variance, on their axes."""
        grid = self.grid
        mean, variance = self._total.mean, self._total.variance
        unit = grid.fs ** (1 - grid.order) / np.sum(grid.taper**grid.order)
        mean, variance = mean * unit, variance * unit**2
        if lacking := [cells for terms, cells in grid.formulas if terms is None]:
            warn(
                "Near frequency zero and the Nyquist frequency no reduced estimator "
                f"holds that needs only block_size={grid.block_size} segments. Those "
                f"cells are NaN; block_size={grid.order} gives them too."
            )
            for cells in lacking:
                mean[cells] = variance[cells] = np.nan
        return grid.arrange(mean), grid.arrange(variance)

    def bicoherence(self) -> Array:
        """Return the squared bicoherence, which is zero where there is no power."""
        triple, pair_power, power = np.abs(self._coherence)
        bound = np.sqrt(pair_power) * np.sqrt(power)
        ratio = np.divide(triple, bound, out=np.zeros_like(bound), where=bound > 0)
        return self.grid.arrange(np.minimum(ratio, 1) ** 2)
