"""A route of the straight style: straights that meet at corners, each corner rounded off by a bend.

A bend is an arc of the planned turn radius. Corners are [corner, axis] in metres, and include the route's two ends.
"""

import math
from typing import NamedTuple

import numpy as np

from guidance.planning.route import FREE, LINE, Route
from guidance.util.arrays import Bools, Floats, norms

MAX_CORNER_RAD = 3.0  # the room that a bend takes is reckoned up to this angle, since it is infinite at a half turn
_MAX_BEND_RAD = math.radians(135)  # a longer arc is counted as several bends, to keep its corners near it
_ARC_STEP_RAD = 0.06
_LEAST_VERTEX_RAD = 1e-4
_ARC_GAP_RADII = 0.15  # the vertices of one arc are no further apart
_ABOUT_TURN_RAD = math.radians(120)


class Bends(NamedTuple):
    """The bends of a route, and the straights round them. There is one more straight than there are bends."""

    corners: Floats
    angles_rad: Floats  # of each bend, positive to the left
    straights_m: Floats

    @classmethod
    def of(cls, route: Route, radius_m: float) -> "Bends":
        """Find the bends of any route. One that is made of arcs and straights gives the corners that it was made of."""
        turns_rad = np.diff(route.angles_rad)  # turn i is at point i + 1, between segments i and i + 1
        turning = np.flatnonzero(np.abs(turns_rad) > _LEAST_VERTEX_RAD)
        if not len(turning):
            return cls(route.points[[0, -1]], np.empty(0), np.array([route.length_m]))
        begins_bend = _begins_bend(turns_rad[turning], route.along_m[turning + 1], radius_m)
        first, last = turning[begins_bend] + 1, turning[np.roll(begins_bend, -1)] + 1

        # A corner is where the line into its bend's first point meets the line out of its last.
        before_rad, after_rad = route.angles_rad[first - 1], route.angles_rad[last]
        chord_x_m, chord_y_m = (route.points[last] - route.points[first]).T
        across_m = chord_x_m * np.sin(after_rad) - chord_y_m * np.cos(after_rad)
        ahead_m = np.divide(across_m, np.sin(after_rad - before_rad), out=np.zeros(len(first)), where=first < last)
        corners = route.points[first] + ahead_m[:, None] * np.column_stack([np.cos(before_rad), np.sin(before_rad)])
        straights_m = np.r_[route.along_m[first], route.length_m] - np.r_[0, route.along_m[last]]
        return cls(np.vstack([route.points[0], corners, route.points[-1]]), after_rad - before_rad, straights_m)


def _begins_bend(turns_rad: Floats, along_m: Floats, radius_m: float) -> Bools:
    """Mark the first vertex of each bend. An arc's vertices are close and turn to one side; long arcs are divided."""
    follows_gap = np.diff(along_m, prepend=-math.inf) > _ARC_GAP_RADII * radius_m
    begins_arc = follows_gap | (np.diff(np.sign(turns_rad), prepend=0) != 0)
    arcs = np.cumsum(begins_arc) - 1
    sizes_rad = np.abs(turns_rad)
    totals_rad = np.bincount(arcs, sizes_rad)
    turned_rad = np.cumsum(sizes_rad) - sizes_rad / 2 - np.r_[0, np.cumsum(totals_rad)][arcs]
    parts = np.floor(turned_rad * (np.ceil(totals_rad / _MAX_BEND_RAD) / totals_rad)[arcs])
    begins_bend: Bools = begins_arc | (np.diff(parts, prepend=0) != 0)
    return begins_bend


def corner_angles_rad(corners: Floats) -> Floats:
    """Return the angle turned at each corner but the two ends, positive to the left."""
    steps = np.diff(corners, axis=0) @ np.array([1, 1j])
    angles_rad: Floats = np.angle(steps[1:] * steps[:-1].conj())
    return angles_rad


def setbacks_m(angles_rad: Floats, radius_m: float) -> Floats:
    """Return how far before each corner its bend begins, with a zero added for each end of the route."""
    inner_m = radius_m * np.tan(np.minimum(np.abs(angles_rad), MAX_CORNER_RAD) / 2)
    return np.concatenate([[0.0], inner_m, [0.0]])


def is_held(angles_rad: Floats) -> Bools:
    """Mark the straights on which a driver must settle on a heading, given the angles of the bends between them.

    The others are the route's first and last, and the link within an about-turn, which is driven as one turn.
    """
    is_about_turn = (angles_rad[:-1] * angles_rad[1:] > 0) & (
        np.abs(angles_rad[:-1] + angles_rad[1:]) > _ABOUT_TURN_RAD
    )
    held = np.zeros(len(angles_rad) + 1, bool)
    held[1:-1] = ~is_about_turn
    return held


def rounded(corners: Floats, radius_m: float) -> Route:
    """Return the route round some corners. Bends that have no room are made tighter, so check the result."""
    angles_rad = corner_angles_rad(corners)
    steps = np.diff(corners, axis=0)
    lengths_m = norms(steps)
    wanted_m = setbacks_m(angles_rad, radius_m)
    room = np.minimum(lengths_m / np.maximum(wanted_m[:-1] + wanted_m[1:], 1e-12), 1)
    shrinks = np.minimum(room[:-1], room[1:])

    places = corners @ np.array([1, 1j])
    directions = steps @ np.array([1, 1j]) / np.maximum(lengths_m, 1e-12)
    points = [places[:1]]
    kinds = [LINE]
    for index, (angle_rad, shrink) in enumerate(zip(angles_rad.tolist(), shrinks.tolist(), strict=True)):
        count = math.ceil(abs(angle_rad) / _ARC_STEP_RAD)
        arc = -1j * math.copysign(radius_m, angle_rad) * (np.exp(1j * np.linspace(0, angle_rad, count + 1)) - 1)
        points.append(places[index + 1] + directions[index] * shrink * (arc - wanted_m[index + 1]))
        kinds += [FREE] * count + [LINE]
    path = np.concatenate([*points, places[-1:]])
    return Route.through(np.column_stack([path.real, path.imag]), np.array(kinds))
