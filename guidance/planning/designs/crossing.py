"""The chance that a track crosses a target area whose centre may be anywhere on the site."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.optimize import brentq

from guidance.util.arrays import Floats, axes_at

# How many orientations an ellipse is tried in, where its own is unknown.
_TRACK_ORIENTATIONS = 12
_LINES_ORIENTATIONS = 720

_ARC_SEGMENTS = 16  # in a quarter of a circle
_TOLERANCES_PER_MINOR_AXIS = 200  # a track is simplified to within this fraction of the minor half axis


class Target(NamedTuple):
    """A target area: an ellipse, by its half axes."""

    major_m: float
    minor_m: float
    angle_rad: float | None = None  # of the major axis; None: any

    @property
    def is_circle(self) -> bool:
        """Whether the half axes are equal, so that orientation does not matter."""
        return self.major_m == self.minor_m

    def angles_rad(self, count: int) -> Floats:
        """The orientations to average over: `count` even steps through half a turn, or only one if that will do."""
        if self.angle_rad is not None or self.is_circle:
            return np.array([self.angle_rad or 0.0])
        return (np.arange(count) + 0.5) * math.pi / count


def crossing_chance(area: shapely.Geometry, track: shapely.Geometry, target: Target, swath_m: float = 0.0) -> float:
    """The chance that a track's swath touches a target whose centre is uniformly distributed over `area`.

    The plane is scaled so that the target is a unit circle. The chance is then the fraction of the area that is
    within 1 of the swath, averaged over the target's orientations.
    """
    parts = shapely.get_parts(track.simplify(target.minor_m / _TOLERANCES_PER_MINOR_AXIS))
    radius = 1.0
    if target.is_circle:  # the scaling is the same in all directions, so one buffer does for swath and target
        radius += swath_m / 2 / target.major_m
    elif swath_m:
        parts = shapely.buffer(parts, swath_m / 2, quad_segs=8)
    chances = []
    for angle_rad in target.angles_rad(_TRACK_ORIENTATIONS).tolist():
        scaling = axes_at(angle_rad) / (target.major_m, target.minor_m)
        site = _transformed(area, scaling)
        crossed = shapely.union_all(shapely.buffer(_transformed(parts, scaling), radius, quad_segs=_ARC_SEGMENTS))
        chances.append(site.buffer(0).intersection(crossed).area / site.area)
    return min(float(np.mean(chances)), 1.0)


def lines_chance(spacing_m: float, target: Target, swath_m: float = 0.0) -> float:
    """The chance of crossing a target with endless parallel lines along the x axis.

    That is the mean of min(1, (width + swath) / spacing) over the target's orientations t, where its width across
    the lines is 2 hypot(major sin t, minor cos t).
    """
    angles_rad = target.angles_rad(_LINES_ORIENTATIONS)
    widths_m = 2 * np.hypot(target.major_m * np.sin(angles_rad), target.minor_m * np.cos(angles_rad)) + swath_m
    return float(np.minimum(widths_m / spacing_m, 1).mean())


def spacing_for(chance: float, target: Target, swath_m: float = 0.0) -> float:
    """The widest spacing of endless parallel lines that gives at least that chance of crossing a target."""

    def excess(spacing_m: float) -> float:
        return lines_chance(spacing_m, target, swath_m) - chance + 1e-12  # so that a chance of 1 has a single root

    min_spacing_m = 2 * target.minor_m + swath_m
    max_spacing_m = (2 * target.major_m + swath_m) / chance
    return float(brentq(excess, 0.99 * min_spacing_m, 1.01 * max_spacing_m))


def _transformed(shapes: shapely.Geometry, matrix: Floats) -> shapely.Geometry:
    return shapely.transform(shapes, lambda points: points @ matrix)
