"""The chance that a track crosses a target area whose centre may be anywhere on the site."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy.optimize import brentq

from guidance.util.arrays import Floats, axes_at

_DIRECTIONS = 12  # that an ellipse is tried in, where its own is unknown
_ARC_SEGMENTS = 16


class Target(NamedTuple):
    """An ellipse, by its half axes."""

    major_m: float
    minor_m: float
    angle_rad: float | None = None  # of the major axis; None: any

    def angles_rad(self, count: int) -> Floats:
        if self.angle_rad is not None or self.major_m == self.minor_m:
            return np.array([self.angle_rad or 0.0])
        return (np.arange(count) + 0.5) * math.pi / count


def crossing_chance(area: shapely.Geometry, track: shapely.Geometry, target: Target, swath_m: float = 0.0) -> float:
    """Where the plane is squeezed so that the target is a unit circle, it is crossed if its centre is within 1."""
    parts = shapely.get_parts(track.simplify(target.minor_m / 200))
    is_circle, chances = target.major_m == target.minor_m, []
    parts = shapely.buffer(parts, swath_m / 2, quad_segs=8) if swath_m and not is_circle else parts
    for angle_rad in target.angles_rad(_DIRECTIONS).tolist():
        squeeze = axes_at(angle_rad) / (target.major_m, target.minor_m)
        site, seen = _squeezed(area, squeeze), _squeezed(parts, squeeze)
        near = shapely.union_all(
            shapely.buffer(seen, 1 + is_circle * swath_m / 2 / target.major_m, quad_segs=_ARC_SEGMENTS)
        )
        chances.append(site.buffer(0).intersection(near).area / site.area)
    return min(float(np.mean(chances)), 1.0)


def _squeezed(shapes: shapely.Geometry, squeeze: Floats) -> shapely.Geometry:
    return shapely.transform(shapes, lambda points: points @ squeeze)


def lines_chance(spacing_m: float, target: Target, swath_m: float = 0.0) -> float:
    """For endless lines along the first axis: the target's width across them, with the swath, over the spacing."""
    angles_rad = target.angles_rad(720)
    widths_m = 2 * np.hypot(target.major_m * np.sin(angles_rad), target.minor_m * np.cos(angles_rad)) + swath_m
    return float(np.minimum(widths_m / spacing_m, 1).mean())


def spacing_for(chance: float, target: Target, swath_m: float = 0.0) -> float:
    """The widest spacing that gives at least that chance."""
    least_m, most_m = 2 * target.minor_m + swath_m, (2 * target.major_m + swath_m) / chance
    return float(brentq(lambda it: lines_chance(it, target, swath_m) - chance + 1e-12, 0.99 * least_m, 1.01 * most_m))
