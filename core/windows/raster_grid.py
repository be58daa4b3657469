"""The cells of a raster."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..limits import MAX_RASTER_CELLS, check_limit
from ..options import check_positive
from ..wording import readable

_DEFAULT_CELLS = 256


@dataclass(frozen=True)
class Grid:
    """Square cells, in rows from north to south."""

    west: float
    north: float
    cell_size: float
    columns: int
    rows: int

    @classmethod
    def covering(cls, low: np.ndarray, high: np.ndarray, cell_size: float | None = None) -> Grid:
        """The grid over a box. By default it has 256 cells along the longer side."""
        check_positive("cell size", cell_size)
        width, height = (float(side) for side in np.subtract(high, low))
        usual = max(width, height) / _DEFAULT_CELLS
        size = cell_size or usual
        advice = f"The area is {readable(width)} by {readable(height)}: try {usual:.3g}."
        if not size <= max(width, height) / 2 or not size > 0:
            raise InputError(f"A cell size of {size:g} is too large for a map. {advice}")
        cells = max(width / size, 1) * max(height / size, 1)
        check_limit(cells, MAX_RASTER_CELLS, "raster cells", f"Use a larger cell size. {advice}")
        columns, rows = (max(math.ceil(side / size - 1e-9), 1) for side in (width, height))
        west = float(low[0]) - (columns * size - width) / 2
        return cls(west, float(high[1]) + (rows * size - height) / 2, size, columns, rows)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        east = self.west + self.columns * self.cell_size
        return self.west, east, self.north - self.rows * self.cell_size, self.north

    def centres(self) -> np.ndarray:
        """(rows · columns, 2), row by row."""
        x = self.west + (np.arange(self.columns) + 0.5) * self.cell_size
        y = self.north - (np.arange(self.rows) + 0.5) * self.cell_size
        return np.column_stack([np.tile(x, self.rows), np.repeat(y, self.columns)])

    def cells_of(self, coords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and column of the cell nearest to each point."""
        row = np.clip((self.north - coords[:, 1]) // self.cell_size, 0, self.rows - 1)
        column = np.clip((coords[:, 0] - self.west) // self.cell_size, 0, self.columns - 1)
        return row.astype(int), column.astype(int)
