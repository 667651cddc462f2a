"""Survey legs that go where the variance is: tours of well-spread stops, and a greedy way to lengthen a leg.

`cells` is an (n, 2) array of points. `weighted_variance` is each cell's present variance times its weight.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from guidance.planning.paths.builder import RouteBuilder, Visit
from guidance.planning.route import Pose, Route
from guidance.planning.seeding.ordering import short_order, travel_costs
from guidance.util.arrays import Floats, norms

MAX_STOPS = 400
_MAX_CELLS = 4_000
_MIN_STOP_SPACING_RADII = 3
_LLOYD_ITERATIONS = 10
_TIE_ROUNDS = 3
_TIE_TURN_RADII = 4  # of length, to turn onto a tie line and to pass its target
_REDUCTION_AT_STOP = 0.95  # the fraction of the variance that a stop is taken to remove at its own place


def tour(
    builder: RouteBuilder, cells: Floats, weighted_variance: Floats, length_m: float, rng: np.random.Generator
) -> Route:
    """Return a random leg of roughly `length_m`, with stops that are denser where the weighted variance is higher."""
    if len(cells) > _MAX_CELLS:
        chosen = rng.choice(len(cells), _MAX_CELLS, replace=False)
        cells, weighted_variance = cells[chosen], weighted_variance[chosen]
    contrast = rng.uniform(1, 3)
    weights = (weighted_variance / weighted_variance.max()) ** contrast + 1e-9
    area_m2 = builder.survey_area.area * np.sqrt(weights).mean()
    min_spacing_m = max(_MIN_STOP_SPACING_RADII * builder.free_space.radius_m, 1e-9)
    max_count = min(MAX_STOPS, len(cells) // 2, area_m2 / min_spacing_m**2)
    wanted_m = length_m * rng.uniform(0.85, 1.05)

    # A tour's length goes as the root of the number of stops. That gives a first count, and then one correction.
    count = length_m**2 / area_m2
    for _ in range(2):
        stops = _spread_stops(cells, weights, max(round(min(count, max_count)), 1), rng)
        stops = _in_short_order(builder, stops, rng)
        steps = _steps_through(builder, stops)
        count = len(stops) * (wanted_m / max(norms(steps).sum(), 1e-9)) ** 2

    # Each stop is passed midway between the directions of the steps to it and from it.
    directions = steps / np.maximum(norms(steps), 1e-9)[:, None]
    midway = (directions + np.vstack([directions[1:], directions[-1:]]))[: len(stops)]
    wanted = np.column_stack([stops, np.arctan2(midway[:, 1], midway[:, 0])]).tolist()
    return builder.leg_through((_visit_near(builder, Pose(*row)) for row in wanted), length_m)


def extended(
    builder: RouteBuilder, leg: Route, cells: Floats, weighted_variance: Floats, length_m: float, influence_m: float
) -> Route:
    """Return a leg lengthened to `length_m` by heading each time for the cell with the most variance for its distance.

    A stop is taken to reduce the variance at a distance d in proportion to exp(-(d / influence_m)^2).
    """
    influence_m = max(influence_m, 2 * builder.free_space.radius_m)

    def visits() -> Iterator[Visit]:
        remaining = weighted_variance.copy()
        here = leg.points[-1]
        for _ in range(MAX_STOPS):
            distances_m = norms(cells - here)
            remaining *= 1 - _REDUCTION_AT_STOP * np.exp(-((distances_m / influence_m) ** 2))
            scores = remaining * np.minimum(distances_m, influence_m) / (distances_m + 2 * influence_m)
            target = cells[np.argmax(scores)]
            x_m, y_m = target
            east_m, north_m = target - here
            yield _visit_near(builder, Pose(x_m, y_m, math.atan2(north_m, east_m)))
            here = target

    return builder.leg_through(visits(), length_m, leg)


def with_tie_line(builder: RouteBuilder, leg: Route, length_m: float, share: float) -> Route:
    """Return a leg whose end is given up for a line back across its own point at a `share` of its length."""
    target = leg.at(np.array([share * leg.length_m]))[0]
    head = leg
    for _ in range(_TIE_ROUNDS):  # the line's length depends on where the leg is cut
        tie_m = math.dist(head.points[-1], target) + _TIE_TURN_RADII * builder.free_space.radius_m
        head = leg.cut(0, max(min(length_m - tie_m, head.length_m), leg.length_m / 2))
    east_m, north_m = target - head.points[-1]
    beyond = Pose(target[0], target[1], math.atan2(north_m, east_m)).ahead(builder.free_space.radius_m)
    return builder.leg_through([_visit_near(builder, beyond)], length_m, head)


def _spread_stops(cells: Floats, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return up to `count` stops, spread by Lloyd's method with weighted cells. scipy's k-means takes no weights."""
    chances = np.sqrt(weights)
    stops = cells[rng.choice(len(cells), count, replace=False, p=chances / chances.sum())]
    for _ in range(_LLOYD_ITERATIONS):
        _, nearest = KDTree(stops).query(cells)
        totals = np.bincount(nearest, weights)
        moments = np.column_stack([np.bincount(nearest, weights * axis) for axis in cells.T])
        has_cells = totals > 0
        stops = moments[has_cells] / totals[has_cells, None]
    return stops


def _in_short_order(builder: RouteBuilder, stops: Floats, rng: np.random.Generator) -> Floats:
    ends = np.repeat(stops, 2, axis=0)  # a stop is a visit whose two ends are in the same place
    between_m, from_start_m, to_end_m = travel_costs(builder, ends)
    first = int(rng.integers(len(ends)))
    return ends[short_order(between_m, from_start_m, to_end_m, first)]


def _steps_through(builder: RouteBuilder, stops: Floats) -> Floats:
    """Return the vectors from the start to the first stop, from stop to stop, and on to the end if there is one."""
    points = [builder.start.point, stops]
    if builder.end is not None:
        points.append(builder.end.point)
    return np.diff(np.vstack(points), axis=0)


def _visit_near(builder: RouteBuilder, wanted: Pose) -> Visit:
    """Return a visit to the pose nearest `wanted` from which the vehicle can drive on."""
    pose = builder.free_space.nearest_turnable_pose(wanted, builder.turning_areas)
    return pose, pose
