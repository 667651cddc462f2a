"""Lawnmowers: parallel lines, clipped to the ground, left room to turn, and driven in a short order."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from guidance.planning.paths import geometry
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.route import LINE, Pose, Route
from guidance.planning.seeding.ordering import short_order
from guidance.util.arrays import Floats, Ints, norms

MAX_LINES = 1_000


@dataclass(frozen=True)
class Lawnmower:
    angle_rad: float
    count: int  # of lines across the ground
    side: float = 0.5  # the gap between the ground's edge and the outer lines, in line spacings
    corner: int = 0  # 0 begins nearest the start; 1 to 4 begin at either end of either outer line
    wavelength: float = 0.0  # in line spacings: the lines zigzag, in step with each other, to use up spare length


def width_m(ground: shapely.Geometry, angle_rad: float) -> float:
    """The extent of the ground across lines at an angle."""
    return float(np.ptp(shapely.get_coordinates(ground) @ (-math.sin(angle_rad), math.cos(angle_rad))))


def edge_angles_rad(ground: shapely.Geometry, count: int) -> list[float]:
    """The directions along which most of the outline runs, the longest first."""
    hull = shapely.get_coordinates(ground.convex_hull.simplify(math.sqrt(ground.area) / 30))
    steps = np.diff(hull, axis=0)
    box = np.diff(shapely.get_coordinates(ground.minimum_rotated_rectangle)[:3], axis=0)
    angles: list[float] = []
    for east_m, north_m in np.vstack([box[np.argsort(-norms(box))], steps[np.argsort(-norms(steps))]]).tolist():
        angle = math.atan2(north_m, east_m)
        if all(abs(math.remainder(angle - other, math.pi)) > 0.1 for other in angles):
            angles.append(angle)
    return angles[:count]


def mow(builder: RouteBuilder, ground: shapely.Geometry, pattern: Lawnmower, length_m: float = math.inf) -> Route:
    """The pattern as a legal body, its lines drawn in from the edges as far as it takes to come to `length_m`."""
    lines = _clipped(ground, pattern)
    lines = ordered(builder, lines, pattern.corner) if len(lines) else lines
    spacing_m = width_m(ground, pattern.angle_rad) / pattern.count
    if pattern.wavelength:  # the links between lines are worth more a little way in from the edge
        lines = _drawn_in(lines, np.full((len(lines), 2), 0.3 * spacing_m))
    inset_m, route = 0.0, drive_lines(builder, lines, 2 * length_m)
    if route.length_m <= length_m:
        if pattern.wavelength and LINE in route.kinds:
            return _zigzagged(builder, route, pattern.angle_rad, pattern.wavelength * spacing_m, length_m)
        return route
    most_inset_m = 1.2 * ground.area / length_m + builder.free_space.radius_m  # beyond this, one line fewer does better
    for _ in range(3):
        inset_m += (route.length_m + _home_m(builder, route) - length_m) / (2 * len(lines))
        inset_m = min(max(inset_m, 0), most_inset_m)
        route = drive_lines(builder, _drawn_in(lines, np.full((len(lines), 2), inset_m)), 2 * length_m)
        if inset_m == most_inset_m or 0 <= route.length_m + _home_m(builder, route) - length_m < 0.004 * length_m:
            break
    return route


def drive_lines(builder: RouteBuilder, lines: Floats, most_m: float) -> Route:
    """A legal body along `lines`, [line, end, axis], each shortened where its end leaves no room to turn."""
    if builder.free_space.radius_m and len(lines):
        retreats_m = builder.free_space.radius_m * np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9])
        units = (lines[:, 1] - lines[:, 0]) / norms(lines[:, 1] - lines[:, 0])[:, None]
        tries = lines[:, :, None] + (units[:, None] * [[1], [-1]])[:, :, None] * retreats_m[:, None]
        angles = np.repeat(np.arctan2(units[:, 1], units[:, 0]), 2 * len(retreats_m))
        is_free = builder.can_circle(tries.reshape(-1, 2), angles)
        lines = _drawn_in(lines, np.where(is_free.reshape(-1, 2, len(retreats_m)), retreats_m, math.inf).min(axis=2))
    visits = []
    for (x0, y0), (x1, y1) in lines.tolist():
        angle_rad = math.atan2(y1 - y0, x1 - x0)
        visits.append((Pose(x0, y0, angle_rad), Pose(x1, y1, angle_rad)))
    return builder.through(visits, most_m)


def travel_costs(builder: RouteBuilder, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Rough distances between points, from the start and to the end, doubled where an obstacle is in the way."""
    everything = np.vstack([points, builder.start.point, (builder.end or builder.start).point])
    costs = cdist(everything, everything)
    edges = np.vstack([room.edges for room in builder.free_space.rooms])
    if len(points) ** 2 * len(edges) < 2e7:
        costs *= 1 + geometry.blocked_pairs(everything, edges)
    return costs[:-2, :-2].copy(), costs[-2, :-2].copy(), costs[-1, :-2] * (builder.end is not None)


def _zigzagged(builder: RouteBuilder, mown: Route, angle_rad: float, wavelength_m: float, length_m: float) -> Route:
    """The lines of `mown` as zigzags, as deep as the spare length and the turn radius allow."""
    along = np.array([math.cos(angle_rad), math.sin(angle_rad)])
    across, half_m, radius_m = np.array([-along[1], along[0]]), wavelength_m / 2, builder.free_space.radius_m
    stretches_m = np.array(mown.stretches(mown.kinds == LINE))
    lines_m = float(np.diff(stretches_m).sum())
    deepest_m = math.inf if half_m > 2 * radius_m else 0.95 * (2 * radius_m - math.sqrt(4 * radius_m**2 - half_m**2))

    def visits(depth_m: float) -> Iterator[tuple[Pose, Pose]]:
        for from_m, to_m in stretches_m.tolist():
            first = mown.pose_at(from_m)._replace(angle_rad=mown.pose_at((from_m + to_m) / 2).angle_rad)
            last = first.ahead(to_m - from_m)
            low_m, high_m = sorted([first.point @ along, last.point @ along])
            steps = np.arange(math.ceil(low_m / half_m + 0.6), math.floor(high_m / half_m - 0.6) + 1)
            offsets_m = first.point @ across + (steps % 2 - 0.5) * depth_m
            crests = np.outer(steps * half_m, along) + np.outer(offsets_m, across)
            crests = crests[np.argsort(norms(crests - first.point))]
            is_free = builder.can_circle(crests, np.full(len(crests), angle_rad))
            for pose in (first, *(Pose(x_m, y_m, first.angle_rad) for x_m, y_m in crests[is_free].tolist()), last):
                yield pose, pose

    spare_m = asked_m = max(length_m - mown.length_m - _home_m(builder, mown), 0)
    for _ in range(2):
        depth_m = min(half_m * math.sqrt((1 + asked_m / lines_m) ** 2 - 1), deepest_m)
        route = builder.through(visits(depth_m), 2 * length_m)
        asked_m *= spare_m / max(route.length_m - mown.length_m, spare_m / 2, 1e-9)
    return route


def _home_m(builder: RouteBuilder, route: Route) -> float:
    return math.dist(route.points[-1], builder.end[:2]) + builder.free_space.radius_m if builder.end else 0.0


def _clipped(ground: shapely.Geometry, pattern: Lawnmower) -> Floats:
    """The pieces of the pattern's lines that lie on the ground, from one side to the other, all pointing one way."""
    along = np.array([math.cos(pattern.angle_rad), math.sin(pattern.angle_rad)])
    across = np.array([-along[1], along[0]])
    outline = shapely.get_coordinates(ground) @ np.array([along, across]).T
    (first_m, low_m), (last_m, high_m) = outline.min(axis=0), outline.max(axis=0)
    shares = (np.arange(pattern.count) + pattern.side) / (pattern.count - 1 + 2 * pattern.side)
    middles = (low_m + shares * (high_m - low_m))[:, None, None] * across
    pieces = shapely.get_parts(
        shapely.intersection(shapely.linestrings(middles + np.outer([first_m - 1, last_m + 1], along)), ground)
    )
    pieces = pieces[shapely.length(pieces) > (high_m - low_m) / pattern.count / 4]
    pieces = pieces[np.sort(np.argsort(-shapely.length(pieces))[:MAX_LINES])]
    lines: Floats = np.stack([shapely.get_coordinates(shapely.get_point(pieces, end)) for end in (0, -1)], axis=1)
    return np.where(((lines[:, 1] - lines[:, 0]) @ along < 0)[:, None, None], lines[:, ::-1], lines)


def ordered(builder: RouteBuilder, lines: Floats, corner: int) -> Floats:
    """The lines in a short order, each from its entry to its exit. `corner` is as a `Lawnmower`'s."""
    ends, order = lines.reshape(-1, 2), order_of(builder, lines, corner)
    return np.stack([ends[order], ends[order ^ 1]], axis=1)


def order_of(builder: RouteBuilder, lines: Floats, corner: int) -> Ints:
    """The end by which each line is entered, in driving order. Line i has the ends 2i and 2i + 1."""
    ends, radius_m = lines.reshape(-1, 2), builder.free_space.radius_m
    costs, from_start, to_finish = travel_costs(builder, ends)
    costs = np.maximum(costs + 1.14 * radius_m, 7.3 * radius_m - 2.08 * costs)  # lines too close need a bulb turn
    first = [int(np.argmin(from_start)), 0, 1, len(ends) - 2, len(ends) - 1][corner]
    if corner:
        from_start = np.where(np.arange(len(ends)) == first, 0.0, 1e12)
    return short_order(costs, from_start, to_finish, first)


def _drawn_in(lines: Floats, insets_m: Floats) -> Floats:
    """Lines with each end moved inwards. Those with nothing left are dropped."""
    lengths_m = norms(lines[:, 1] - lines[:, 0])
    kept = insets_m.sum(axis=1) < 0.999 * lengths_m
    shares = insets_m[kept] / lengths_m[kept, None]
    drawn: Floats = lines[kept] + shares[:, :, None] * (lines[kept, ::-1] - lines[kept])
    return drawn
