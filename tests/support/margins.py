"""How far a vehicle is from each thing that it must keep clear of, and how near its turn forces it to come.

This is plain geometry on the truth. It shares nothing with the planner or the daemon's own checks.
"""

import math

import numpy as np
import shapely

_WAY_POINTS = 37


def obstacles(scenario, orders):
    """The outline first, and then each keep-out that stands."""
    return [scenario.outline, *scenario.keep_outs, *orders.keep_outs]


def clearances_m(shapes, points):
    """The distance of each point from each of `obstacles`: negative outside the site, and inside a keep-out."""
    points = np.reshape(points, (-1, 2))
    geometries = shapely.points(points)
    rows = []
    for index, shape in enumerate(shapes):
        is_clear = shapely.contains_xy(shape, *points.T) == (index == 0)
        rows.append(np.where(is_clear, 1, -1) * shapely.distance(shape.exterior, geometries))
    return np.array(rows)


def forced_clearances_m(scenario, moment):
    """How near to each obstacle a vehicle must come before it can draw away, at most `margin_m`.

    It can go hard left, hard right or straight on. A way counts unless another is as good for every obstacle and
    better for one, and the result is the worst of those that count.
    """
    shapes = obstacles(scenario, moment.orders)
    if not scenario.turn_radius_m or math.isnan(moment.angle_rad):
        return np.minimum(clearances_m(shapes, moment.point)[:, 0], scenario.margin_m)
    nearest_m = []
    for way in _ways(moment, scenario.turning_m, math.pi):
        along_m = clearances_m(shapes, way)
        nearest_m.append([min(_first_dip_m(row), scenario.margin_m) for row in along_m])
    ways_m = np.array(nearest_m)
    is_beaten = [((ways_m >= way_m).all(axis=1) & (ways_m > way_m).any(axis=1)).any() for way_m in ways_m]
    return ways_m[~np.array(is_beaten)].min(axis=0)


def is_cornered(scenario, moment):
    """Whether a vehicle is in a margin, or can circle neither way without entering one or its allowance."""
    shapes = obstacles(scenario, moment.orders)
    least_m = scenario.margin_m + 1.5
    if not scenario.turn_radius_m or math.isnan(moment.angle_rad):
        return clearances_m(shapes, moment.point).min() < least_m
    left, right, _ = _ways(moment, scenario.turning_m, 2 * math.pi)
    return all(clearances_m(shapes, way).min() < least_m for way in (left, right))


def _ways(moment, radius_m, turn_rad):
    """The points of a turn to the left, of one to the right, and of a straight as long."""
    turns_rad = np.linspace(0, turn_rad, _WAY_POINTS)
    ahead_m = radius_m * np.sin(turns_rad)
    aside_m = radius_m * (1 - np.cos(turns_rad))
    for way in (ahead_m + 1j * aside_m, ahead_m - 1j * aside_m, radius_m * turns_rad):
        places = complex(*moment.point) + way * np.exp(1j * moment.angle_rad)
        yield np.column_stack([places.real, places.imag])


def _first_dip_m(clearances_m):
    rises = np.flatnonzero(np.diff(clearances_m) > 0)
    return clearances_m[rises[0] if len(rises) else -1]
