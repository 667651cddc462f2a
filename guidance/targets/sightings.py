"""Where the sensor has been, how well it could see there, and the smallest object that it would have seen."""

import math
from array import array

import numpy as np
from scipy.spatial import KDTree

from guidance.sensing.profile.rows import PROFILE_THRESHOLD
from guidance.targets.conditions import Conditions
from guidance.util.arrays import Floats

# A sighting: the sensor's place, the least anomaly that would be picked there, and how far below it objects may lie.
SIGHTING_COLUMNS = 4
SIGHTING_X, SIGHTING_Y, SIGHTING_THRESHOLD, SIGHTING_BELOW = range(SIGHTING_COLUMNS)

_SQUARE_DISTANCES = 1 / 3  # of the distance below the sensor: ground is told apart so finely
_NEAREST = 6  # sightings that are tried for each place
_MOST_PROBES = 1_000_000
_PROBES_AT_ONCE = 100_000


class Sightings:
    """Keeps the best row of a profile in each small square. So it grows with the ground covered, not with time."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._square_m = _SQUARE_DISTANCES * conditions.settings.distance_m
        self._cells = array("d")
        self._first_cells: dict[complex, int] = {}  # of each square's row

    def add(self, profile: Floats) -> None:
        """Add rows of a profile. Those whose height is not known vouch for nothing."""
        rows = np.column_stack([profile[:, :2], profile[:, PROFILE_THRESHOLD], self._conditions.below_m(profile)])
        cells = self._cells
        for row in rows[np.isfinite(rows[:, SIGHTING_BELOW])].tolist():
            x_m, y_m, threshold_nt, below_m = row
            first = self._first_cells.setdefault(complex(x_m // self._square_m, y_m // self._square_m), len(cells))
            if first == len(cells):
                cells.extend(row)
            elif threshold_nt * below_m**3 < cells[first + SIGHTING_THRESHOLD] * cells[first + SIGHTING_BELOW] ** 3:
                cells[first : first + SIGHTING_COLUMNS] = array("d", row)

    def rows(self) -> Floats:
        """A copy of the sightings."""
        return np.array(self._cells).reshape(-1, SIGHTING_COLUMNS)

    def within(self, low: Floats, high: Floats) -> Floats:
        """A copy of those in a box, which is given by its least and its greatest x, y."""
        rows = np.frombuffer(self._cells).reshape(-1, SIGHTING_COLUMNS)
        return np.asarray(rows[((low <= rows[:, :2]) & (rows[:, :2] <= high)).all(axis=1)])


def sightings_of(conditions: Conditions, profile: Floats) -> Floats:
    """The sightings of a whole profile."""
    sightings = Sightings(conditions)
    sightings.add(profile)
    return sightings.rows()


def smallest_am2(
    conditions: Conditions, sightings: Floats, centres: Floats, cell_m: float = 0.0, reach_m: float = math.inf
) -> Floats:
    """The least moment that would have been picked anywhere in each square cell, at the greatest depth of interest.

    It is the threshold, over the peak that 1 A m^2 is sure to give at the slant distance, for the best sighting.
    Where nothing is sure to be picked, or no sighting is within `reach_m`, it is infinite.
    """
    if not (len(sightings) and len(centres)):
        return np.full(len(centres), np.inf)
    across = math.ceil(cell_m / (_SQUARE_DISTANCES * conditions.settings.distance_m))
    across = max(min(across, math.isqrt(_MOST_PROBES // len(centres))), 1)
    offsets = (np.indices((across, across)).reshape(2, -1).T + 0.5 - across / 2) * cell_m / across
    probes = (centres[:, None] + offsets).reshape(-1, 2)
    tree = KDTree(sightings[:, :2])
    parts = []
    for first in range(0, len(probes), _PROBES_AT_ONCE):
        part = probes[first : first + _PROBES_AT_ONCE]
        apart_m, nearest = tree.query(part, _NEAREST, distance_upper_bound=reach_m)
        nearest = np.minimum(nearest, len(sightings) - 1)  # one that is missing is infinitely far away
        slant_m = np.hypot(apart_m + cell_m / across / 2, sightings[nearest, SIGHTING_BELOW])
        with np.errstate(divide="ignore"):
            parts.append((sightings[nearest, SIGHTING_THRESHOLD] / conditions.sensitivity.peak_nt(slant_m)).min(axis=1))
    return np.asarray(np.concatenate(parts).reshape(len(centres), -1).max(axis=1))
