"""The running kriging sums of every cell, stored tile by tile. The package's docstring defines V, u and z."""

import numpy as np

from guidance.kriging.kernels import AMPLITUDE, CELL_ROWS, VARIANCE_REDUCTION, WEIGHT, WEIGHT_SUM
from guidance.kriging.tile import Solution
from guidance.kriging.tiling import Key
from guidance.util.arrays import Floats, Ints


class CellTable:
    """An array with a column for each cell and the rows that `kernels` names, and weighted means over it.

    A tile's cells are one span of columns, so that an update runs over contiguous memory. Callers number cells in the
    order in which they gave them. The means give the mean variance without a pass over the cells.
    """

    def __init__(self, cells: Floats, weights: Floats | None, cells_by_tile: dict[Key, Ints]) -> None:
        """`cells` are as `tile.points_of` gives them. Their `weights` sum to 1, and are equal unless given."""
        self.spans: dict[Key, slice] = {}
        start = 0
        for key, indices in cells_by_tile.items():
            self.spans[key] = slice(start, start + len(indices))
            start += len(indices)
        self._cell_of_column = np.concatenate(list(cells_by_tile.values()))
        self._column_of_cell = np.argsort(self._cell_of_column)

        self.array = np.zeros((CELL_ROWS, cells.shape[1]))
        self.array[: AMPLITUDE + 1] = cells[:, self._cell_of_column]
        self.array[WEIGHT] = 1 / cells.shape[1] if weights is None else weights[self._cell_of_column]
        self.mean_squared_amplitude = self._mean_squared_amplitude()
        self.mean_variance_reduction = 0.0  # of diag(V'V)
        self.mean_squared_deficit = 1.0  # of (1 - V'u)^2, where 1 - V'u is what the kriging weights leave to the mean
        self._changed_tiles: set[Key] = set()

    def sums(self, cells: slice) -> Floats:
        """Return [diag(V'V), V'u, V'z] for some of the cells, in the caller's order."""
        return self.array[VARIANCE_REDUCTION:, self._column_of_cell[cells]]

    def amplitudes(self, cells: slice) -> Floats:
        """Return the amplitudes of some of the cells, in the caller's order."""
        amplitudes: Floats = self.array[AMPLITUDE, self._column_of_cell[cells]]
        return amplitudes

    def set_sums(self, key: Key, solution: Solution) -> None:
        """Replace the sums of a tile's cells by those of a dense solution."""
        span = self.spans[key]
        before = self._weighted_totals(span)
        columns = self.array[:, span]
        for chunk, sums in solution.cell_sums(columns[: AMPLITUDE + 1]):
            columns[VARIANCE_REDUCTION:, chunk] = sums
        self.record_change(key, *(self._weighted_totals(span) - before).tolist())

    def record_change(self, key: Key, reduction_change: float, deficit_change: float) -> None:
        """Record that a tile's sums have changed, and by how much that moves the two weighted means."""
        self._changed_tiles.add(key)
        self.mean_variance_reduction += reduction_change
        self.mean_squared_deficit += deficit_change

    def set_weights(self, weights: Floats) -> None:
        """Replace the cells' weights, and compute the weighted means again."""
        self.array[WEIGHT] = weights[self._cell_of_column]
        self.mean_squared_amplitude = self._mean_squared_amplitude()
        self.mean_variance_reduction, self.mean_squared_deficit = self._weighted_totals(slice(None)).tolist()

    def take_changed(self) -> list[Ints]:
        """Return the indices of the cells of each tile that has changed since the last call."""
        changed = [self._cell_of_column[self.spans[key]] for key in self._changed_tiles]
        self._changed_tiles = set()
        return changed

    def _mean_squared_amplitude(self) -> float:
        return 1 + float(self.array[WEIGHT] @ (self.array[AMPLITUDE] ** 2 - 1))  # exactly 1 for a stationary field

    def _weighted_totals(self, span: slice) -> Floats:
        """Return what a span of columns contributes to the two weighted means."""
        columns = self.array[:, span]
        weights = columns[WEIGHT]
        return np.array([weights @ columns[VARIANCE_REDUCTION], weights @ (1 - columns[WEIGHT_SUM]) ** 2])
