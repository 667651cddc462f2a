"""Tiled kriging that uses every support as it was given, and answers at many places at once."""

import math
from collections import Counter

import numpy as np

from guidance.kriging.model import Model
from guidance.kriging.supports import NOISE
from guidance.kriging.tile import Solution, points_of
from guidance.kriging.tiled import TiledKriging
from guidance.kriging.tiling import Key
from guidance.util.arrays import Floats

MAX_TILE_SUPPORTS = 5_000  # their packed factor takes 100 MB
MAX_TILE_ENTRIES = 100_000_000  # a tile's supports times its cells: V takes 800 MB
_FEW_PLACES = 32  # in one tile: for more, a new factorisation is quicker than a solve for each with the kept one


class TileFull(Exception):
    """A tile would have more supports than its `capacity`."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self.capacity = capacity


class UnabridgedKriging(TiledKriging):
    """Where a survey's map would narrow a margin or average supports so as to keep going, this one refuses them."""

    def __init__(self, model: Model, cells: Floats) -> None:
        super().__init__(model, cells)
        self.tile_capacity = 2 * MAX_TILE_SUPPORTS  # never reached, so no margin is narrowed
        self._counts: Counter[Key] = Counter()  # of the supports within each tile's margin

    def extend(self, supports: Floats) -> None:
        """Add rows of x, y, value. Raises TileFull, and adds none, if they would overfill a tile."""
        self._count_in(supports)
        if len(supports) > 1 and not len(self._supports):
            self.load(supports)
            return
        for indices in self._tiling.group(supports).values():  # tile by tile, so that few factors are built twice
            for x_m, y_m, value in supports[indices].tolist():
                self.add(x_m, y_m, value)

    def at_places(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance at rows of x, y: what `at` gives for each."""
        mean, variance = np.empty((2, len(places)))
        for key, indices in self._tiling.group(places).items():
            if self._counts[key] and len(indices) <= _FEW_PLACES:
                mean[indices], variance[indices] = np.transpose([self.at(*place) for place in places[indices].tolist()])
                self._evict_tiles(keep=1)
            else:
                sums = self._sums_at(key, places[indices])
                mean[indices], variance[indices] = self._mean_from(sums), self._variance_from(sums, 1.0)
        return mean, variance

    def _sums_at(self, key: Key, places: Floats) -> Floats:
        """Return [diag(V'V), V'u, V'z] for places in one tile."""
        sums = np.zeros((3, len(places)))
        if self._counts[key] and len(rows := self._select_supports(key)):
            solution = Solution(self.model, rows[:, :NOISE], rows[:, NOISE])
            for chunk, chunk_sums in solution.cell_sums(points_of(self.model, None, places)):
                sums[:, chunk] = chunk_sums
        return sums

    def _count_in(self, supports: Floats) -> None:
        added = Counter(key for x_m, y_m, _ in supports.tolist() for key in self._tiling.tiles_using(x_m, y_m))
        for key, count in added.items():
            span = self._cells.spans.get(key)
            capacity = int(min(MAX_TILE_SUPPORTS, MAX_TILE_ENTRIES / (span.stop - span.start) if span else math.inf))
            if self._counts[key] + count > capacity:
                raise TileFull(capacity)
        self._counts.update(added)

    def _is_affordable(self, supports: Floats) -> bool:
        return True
