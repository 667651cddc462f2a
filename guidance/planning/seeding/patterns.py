"""Lawnmower patterns: parallel lines, clipped to an area, shortened for the turns, and driven in a short order.

An array of lines has the shape (n, 2, 2): line, end, axis.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from guidance.planning.paths.builder import RouteBuilder, Visit
from guidance.planning.route import LINE, Pose, Route
from guidance.planning.seeding.ordering import short_order, travel_costs
from guidance.util.arrays import Floats, Ints, norms

MAX_LINES = 1_000
NEAREST_CORNER = 0

_SAME_DIRECTION_RAD = 0.1
_INSET_TRIES = 3
_LENGTH_TOLERANCE = 0.004  # a pattern that is too long by less than this fraction is shortened no further
_MAX_INSET_FRACTION = 0.999  # a line that would lose more of its length is dropped
_TURN_SETBACKS_RADII = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9)  # how far in from a line's end to try turning
_ZIGZAG_INSET_SPACINGS = 0.3  # the links between lines gain more a little way in from the edge
_CREST_SETBACK = 0.6  # no crest of a zigzag is nearer than this to its line's ends, in half wavelengths
_PROHIBITIVE_M = 1e12


@dataclass(frozen=True)
class Lawnmower:
    """The layout of a lawnmower pattern, apart from the area that it covers."""

    angle_rad: float  # of the lines
    count: int  # of lines across the area
    edge_gap: float = 0.5  # between the area's edge and the outer lines, in line spacings
    corner: int = NEAREST_CORNER  # where to begin: nearest the start, or 1 to 4 for either end of either outer line
    wavelength: float | None = None  # in line spacings: the lines zigzag, in step with each other, to use spare length


def width_m(area: shapely.Geometry, angle_rad: float) -> float:
    """Return the extent of an area across lines that run at `angle_rad`."""
    return float(np.ptp(shapely.get_coordinates(area) @ (-math.sin(angle_rad), math.cos(angle_rad))))


def edge_angles_rad(area: shapely.Geometry, count: int) -> list[float]:
    """Return up to `count` distinct directions along which an area's outline runs.

    The sides of its smallest bounding rectangle come first, then those of its convex hull, each longest first.
    """
    hull = shapely.get_coordinates(area.convex_hull.simplify(math.sqrt(area.area) / 30))
    hull_sides = np.diff(hull, axis=0)
    box_sides = np.diff(shapely.get_coordinates(area.minimum_rotated_rectangle)[:3], axis=0)
    longest_first = np.vstack([sides[np.argsort(-norms(sides))] for sides in (box_sides, hull_sides)])
    angles_rad: list[float] = []
    for east_m, north_m in longest_first.tolist():
        angle_rad = math.atan2(north_m, east_m)
        if all(abs(math.remainder(angle_rad - other, math.pi)) > _SAME_DIRECTION_RAD for other in angles_rad):
            angles_rad.append(angle_rad)
    return angles_rad[:count]


def mow(builder: RouteBuilder, area: shapely.Geometry, pattern: Lawnmower, length_m: float = math.inf) -> Route:
    """Return a legal survey leg that drives a pattern over an area.

    If the leg would be longer than `length_m`, its lines are shortened at both ends to come near that. If it would be
    shorter and the pattern has a wavelength, they zigzag to make up the length.
    """
    lines = _clipped_lines(area, pattern)
    if len(lines):
        lines = ordered(builder, lines, pattern.corner)
    spacing_m = width_m(area, pattern.angle_rad) / pattern.count
    if pattern.wavelength is not None:
        lines = _shortened(lines, np.full((len(lines), 2), _ZIGZAG_INSET_SPACINGS * spacing_m))
    leg = drive_lines(builder, lines, 2 * length_m)
    if leg.length_m > length_m:
        max_inset_m = 1.2 * area.area / length_m + builder.free_space.radius_m  # beyond it, one line fewer does better
        return _inset_to_length(builder, lines, leg, length_m, max_inset_m)
    if pattern.wavelength is not None and LINE in leg.kinds:
        return _zigzagged(builder, leg, pattern.angle_rad, pattern.wavelength * spacing_m, length_m)
    return leg


def drive_lines(builder: RouteBuilder, lines: Floats, max_m: float) -> Route:
    """Return a legal survey leg along `lines`, in their order, that stops once it is past `max_m`.

    A line is shortened where its end leaves no space to turn.
    """
    if builder.free_space.radius_m and len(lines):
        lines = _shortened(lines, _turn_setbacks_m(builder, lines))
    visits = []
    for (x0, y0), (x1, y1) in lines.tolist():
        angle_rad = math.atan2(y1 - y0, x1 - x0)
        visits.append((Pose(x0, y0, angle_rad), Pose(x1, y1, angle_rad)))
    return builder.leg_through(visits, max_m)


def ordered(builder: RouteBuilder, lines: Floats, corner: int) -> Floats:
    """Return the lines in a short order, each from its entry to its exit. `corner` is as in Lawnmower."""
    ends = lines.reshape(-1, 2)
    entries = order_of(builder, lines, corner)
    return np.stack([ends[entries], ends[entries ^ 1]], axis=1)


def order_of(builder: RouteBuilder, lines: Floats, corner: int) -> Ints:
    """Return the end by which each line is entered, in driving order. Line i has the ends 2i and 2i + 1."""
    ends = lines.reshape(-1, 2)
    radius_m = builder.free_space.radius_m
    between_m, from_start_m, to_end_m = travel_costs(builder, ends)
    # A U-turn adds (pi - 2) radii. Lines under two radii apart need a bulb turn, which is longer the closer they are.
    between_m = np.maximum(between_m + 1.14 * radius_m, 7.3 * radius_m - 2.08 * between_m)
    if corner == NEAREST_CORNER:
        first = int(np.argmin(from_start_m))
    else:
        outer_ends = (0, 1, len(ends) - 2, len(ends) - 1)
        first = outer_ends[corner - 1]
        from_start_m = np.where(np.arange(len(ends)) == first, 0.0, _PROHIBITIVE_M)
    return short_order(between_m, from_start_m, to_end_m, first)


def _axes(angle_rad: float) -> tuple[Floats, Floats]:
    """Return the unit vectors along a direction and across it, to its left."""
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return np.array([cos, sin]), np.array([-sin, cos])


def _clipped_lines(area: shapely.Geometry, pattern: Lawnmower) -> Floats:
    """Return the pieces of the pattern's lines that lie in the area, from one side to the other, all pointing one way.

    Pieces shorter than a quarter of the line spacing are dropped.
    """
    along, across = _axes(pattern.angle_rad)
    outline = shapely.get_coordinates(area) @ np.array([along, across]).T
    first_m, low_m = outline.min(axis=0)
    last_m, high_m = outline.max(axis=0)
    fractions = (np.arange(pattern.count) + pattern.edge_gap) / (pattern.count - 1 + 2 * pattern.edge_gap)
    offsets = (low_m + fractions * (high_m - low_m))[:, None, None] * across
    unclipped = shapely.linestrings(offsets + np.outer([first_m - 1, last_m + 1], along))
    pieces = shapely.get_parts(shapely.intersection(unclipped, area))
    pieces = pieces[shapely.length(pieces) > (high_m - low_m) / pattern.count / 4]
    longest = np.argsort(-shapely.length(pieces))[:MAX_LINES]
    pieces = pieces[np.sort(longest)]
    lines: Floats = np.stack([shapely.get_coordinates(shapely.get_point(pieces, end)) for end in (0, -1)], axis=1)
    is_backwards = (lines[:, 1] - lines[:, 0]) @ along < 0
    return np.where(is_backwards[:, None, None], lines[:, ::-1], lines)


def _shortened(lines: Floats, insets_m: Floats) -> Floats:
    """Return lines with their ends moved inwards by `insets_m`, (n, 2). Lines with nothing left are dropped."""
    lengths_m = norms(lines[:, 1] - lines[:, 0])
    is_kept = insets_m.sum(axis=1) < _MAX_INSET_FRACTION * lengths_m
    fractions = insets_m[is_kept] / lengths_m[is_kept, None]
    shorter: Floats = lines[is_kept] + fractions[:, :, None] * (lines[is_kept, ::-1] - lines[is_kept])
    return shorter


def _turn_setbacks_m(builder: RouteBuilder, lines: Floats) -> Floats:
    """Return how far in from each end of each line, (n, 2), the vehicle can first circle; infinity if it cannot."""
    setbacks_m = builder.free_space.radius_m * np.array(_TURN_SETBACKS_RADII)
    steps = lines[:, 1] - lines[:, 0]
    directions = steps / norms(steps)[:, None]
    inwards = directions[:, None] * [[1], [-1]]  # line, end, axis
    points = lines[:, :, None] + inwards[:, :, None] * setbacks_m[:, None]  # line, end, setback, axis
    angles_rad = np.repeat(np.arctan2(directions[:, 1], directions[:, 0]), 2 * len(setbacks_m))
    can_circle = builder.can_circle(points.reshape(-1, 2), angles_rad).reshape(-1, 2, len(setbacks_m))
    least_m: Floats = np.where(can_circle, setbacks_m, math.inf).min(axis=2)
    return least_m


def _inset_to_length(builder: RouteBuilder, lines: Floats, leg: Route, length_m: float, max_inset_m: float) -> Route:
    """Return the `leg` along `lines` with every line shortened alike, until it is only just longer than `length_m`."""
    inset_m = 0.0
    excess_m = leg.length_m + _to_end_m(builder, leg) - length_m
    for _ in range(_INSET_TRIES):
        inset_m += excess_m / (2 * len(lines))
        inset_m = min(max(inset_m, 0), max_inset_m)
        leg = drive_lines(builder, _shortened(lines, np.full((len(lines), 2), inset_m)), 2 * length_m)
        excess_m = leg.length_m + _to_end_m(builder, leg) - length_m
        if inset_m == max_inset_m or 0 <= excess_m < _LENGTH_TOLERANCE * length_m:
            break
    return leg


def _zigzagged(builder: RouteBuilder, straight: Route, angle_rad: float, wavelength_m: float, length_m: float) -> Route:
    """Return a leg with the lines of `straight` made zigzags, as deep as `length_m` and the turn radius allow.

    A zigzag of depth d, crest to crest, and half wavelength h is sqrt(1 + (d / h)^2) times as long as its line. Rounded
    crests change that, so the depth is corrected once by the length that results.
    """
    half_wave_m = wavelength_m / 2
    radius_m = builder.free_space.radius_m
    max_depth_m = math.inf
    if half_wave_m <= 2 * radius_m:  # two opposite arcs must lead from one crest to the next
        max_depth_m = 0.95 * (2 * radius_m - math.sqrt(4 * radius_m**2 - half_wave_m**2))
    lines_m = float(np.diff(straight.stretches(straight.kinds == LINE)).sum())
    spare_m = max(length_m - straight.length_m - _to_end_m(builder, straight), 0)
    extra_m = spare_m
    for _ in range(2):
        depth_m = min(half_wave_m * math.sqrt((1 + extra_m / lines_m) ** 2 - 1), max_depth_m)
        leg = builder.leg_through(_zigzag_visits(builder, straight, angle_rad, half_wave_m, depth_m), 2 * length_m)
        extra_m *= spare_m / max(leg.length_m - straight.length_m, spare_m / 2, 1e-9)
    return leg


def _zigzag_visits(
    builder: RouteBuilder, straight: Route, angle_rad: float, half_wave_m: float, depth_m: float
) -> Iterator[Visit]:
    """Yield, for each line of `straight`, its entry, each crest at which the vehicle could circle, and its exit."""
    along, across = _axes(angle_rad)
    for from_m, to_m in straight.stretches(straight.kinds == LINE):
        line_rad = straight.pose_at((from_m + to_m) / 2).angle_rad
        first = straight.pose_at(from_m)._replace(angle_rad=line_rad)
        last = first.ahead(to_m - from_m)
        low_m, high_m = sorted([first.point @ along, last.point @ along])
        # Crests are numbered from the frame's origin, which keeps all the lines in step.
        lowest = math.ceil(low_m / half_wave_m + _CREST_SETBACK)
        highest = math.floor(high_m / half_wave_m - _CREST_SETBACK)
        numbers = np.arange(lowest, highest + 1)
        offsets_m = first.point @ across + (numbers % 2 - 0.5) * depth_m
        crests = np.outer(numbers * half_wave_m, along) + np.outer(offsets_m, across)
        crests = crests[np.argsort(norms(crests - first.point))]
        crests = crests[builder.can_circle(crests, np.full(len(crests), angle_rad))]
        for pose in (first, *(Pose(x_m, y_m, line_rad) for x_m, y_m in crests.tolist()), last):
            yield pose, pose


def _to_end_m(builder: RouteBuilder, leg: Route) -> float:
    """Estimate the length of the link from a leg's last point to the end, if there is an end."""
    if builder.end is None:
        return 0.0
    return math.dist(leg.points[-1], builder.end[:2]) + builder.free_space.radius_m
