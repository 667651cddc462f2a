"""The smallest object that would have been seen, on cells that are fine enough to show gaps between lanes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.site.grid import Grid
from guidance.targets.findings import Findings
from guidance.util.arrays import Bools, Floats

NOTHING_SEEN_AM2 = 1e9  # stands for infinity, which spreadsheets read as text; far above any object that can be stated
_CELLS_PER_DISTANCE = 3  # of an object below the sensor
_LEAST_CELLS = 60_000
_MOST_CELLS = 400_000


def smallest_band(findings: Findings, centres: Floats, cell_m: float) -> Floats:
    """The least moment that would have been picked at the worst place in each cell, as a finite number."""
    return np.minimum(findings.smallest_am2(centres, cell_m), NOTHING_SEEN_AM2)


def fine_cell_m(findings: Findings, area: shapely.Geometry) -> float:
    """The size of the cells of a `SmallestMap` of some ground."""
    least_m, most_m = math.sqrt(area.area / _MOST_CELLS), math.sqrt(area.area / _LEAST_CELLS)
    return min(max(findings.conditions.settings.distance_m / _CELLS_PER_DISTANCE, least_m), most_m)


@dataclass(frozen=True, eq=False)
class SmallestMap:
    """Shares of ground go by the cells' centres. The worst place in each would make them depend on the cells' size."""

    findings: Findings
    grid: Grid

    @cached_property
    def worst_am2(self) -> Floats:
        """The least moment that would have been seen anywhere in each cell."""
        return smallest_band(self.findings, self.grid.points, self.grid.cell_m)

    @cached_property
    def _at_centres_am2(self) -> Floats:
        return smallest_band(self.findings, self.grid.points, 0.0)

    def seen_share(self, moment_am2: float) -> float:
        """The share of the site in which an object of this moment would have been seen."""
        return float(np.average(self._at_centres_am2 <= moment_am2, weights=self.grid.areas_m2))

    def seen_share_within(self, moment_am2: float, grid: Grid, is_counted: Bools) -> float | None:
        """The same, of the ground in some cells of another grid; None if that is no ground."""
        areas_m2 = self.grid.areas_m2 * is_counted[KDTree(grid.points).query(self.grid.points)[1]]
        return float(np.average(self._at_centres_am2 <= moment_am2, weights=areas_m2)) if areas_m2.any() else None

    def seen_on_am2(self, share: float) -> float | None:
        """The least moment that would have been seen on this share of the site; None if no moment would."""
        order = np.argsort(self._at_centres_am2)
        areas_m2 = np.cumsum(self.grid.areas_m2[order])
        moment_am2 = float(self._at_centres_am2[order[np.searchsorted(areas_m2, share * areas_m2[-1])]])
        return moment_am2 if moment_am2 < NOTHING_SEEN_AM2 else None
