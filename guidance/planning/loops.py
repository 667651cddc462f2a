"""Where a route turns most of the way round in little room: a loop, a hairpin that swings out, or two hairpins."""

import math

import numpy as np

from guidance.planning.route import Route

_MIN_LOOP_RAD = math.radians(250)
_MIN_DOUBLE_HAIRPIN_RAD = math.radians(330)  # counting left and right alike
_LOOP_AGILITIES = (6, 12)  # the lengths within which a loop is looked for: a tight one, and a wide one


def loops_m(route: Route, agility_m: float) -> list[tuple[float, float]]:
    """Return (from_m, to_m) for each loop, in driving order. None overlaps the next."""
    angles_rad = route.angles_rad
    vertices_m = route.along_m[1:-1]  # vertex i is between segments i and i + 1
    turning_rad = np.r_[0, np.cumsum(np.abs(np.diff(angles_rad)))]  # before each segment
    ends = np.zeros(len(vertices_m), int)  # the segment that follows a loop from each vertex; 0 if there is none
    for agilities in reversed(_LOOP_AGILITIES):
        reach = vertices_m.searchsorted(vertices_m + agilities * agility_m, "right")
        is_loop = np.abs(angles_rad[reach] - angles_rad[:-1]) >= _MIN_LOOP_RAD
        is_double_hairpin = turning_rad[reach] - turning_rad[:-1] >= _MIN_DOUBLE_HAIRPIN_RAD
        ends = np.where(is_loop | is_double_hairpin, reach, ends)

    loops: list[tuple[float, float]] = []
    for first in np.flatnonzero(ends).tolist():
        if not loops or vertices_m[first] > loops[-1][1]:
            loops.append((float(vertices_m[first]), float(vertices_m[ends[first] - 1])))
    return loops
