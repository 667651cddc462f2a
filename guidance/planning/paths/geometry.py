"""Compiled plane geometry: shortest turn-limited paths that cross no edge, and distances to edges.

Lengths are in metres and angles in radians. A point is [x, y]. A pose is [x, y, angle], with a NaN angle for "any
direction". An edge is [x0, y0, x1, y1], with the inside of its polygon on its left.
"""

import math

import numpy as np

from guidance.util.arrays import Bools, Floats, Ints
from guidance.util.jit import kernel

X, Y, ANGLE = range(3)  # the columns of a pose; a point has the first two
X0, Y0, X1, Y1 = range(4)  # the columns of an edge
CLEARANCE, GRADIENT_X, GRADIENT_Y = range(3)  # the columns that `clearances` returns

ARC_STEP_RAD = 0.06  # the most that one segment of a traced arc turns through
NO_PREDECESSOR = -1

# A Dubins word is a candidate path of three pieces. Each piece has a turn (+1 left, 0 straight, -1 right) and a length.
_LENGTH, _START_ANGLE, _FIRST_TURN, _FIRST_M, _MIDDLE_TURN, _MIDDLE_M, _LAST_TURN, _LAST_M = range(8)
_WORD_COLUMNS = 8
_WORDS = 8
_PIECES = 3

_MAX_PIECE_POINTS = math.ceil(2 * math.pi / ARC_STEP_RAD) + 2  # a whole turn
_MIN_PIECE_M = 1e-7
_ROUNDING_RAD = 1e-7


@kernel
def _arc_angle(angle_rad: float) -> float:
    """Wrap an angle into [0, 2 pi). One that rounding has left just below zero gives zero, not a full circle."""
    return max((angle_rad + _ROUNDING_RAD) % (2 * math.pi) - _ROUNDING_RAD, 0.0)


@kernel
def _dubins_words(start: Floats, goal: Floats, radius_m: float, words: Floats) -> None:
    """Fill `words`, (8, 8), with the candidates for the shortest path between two poses (Dubins 1957).

    The rows are RSR, LSL, RSL and LSR, then RLR and LRL with the middle circle on one side, then on the other. An
    impossible word has infinite length. The suffixes a and b are for the first and last turning circles. An end with
    no direction is a circle of zero radius.
    """
    radius_a, angle_a = (0.0, 0.0) if math.isnan(start[ANGLE]) else (radius_m, start[ANGLE])
    radius_b, angle_b = (0.0, 0.0) if math.isnan(goal[ANGLE]) else (radius_m, goal[ANGLE])
    words[:, _LENGTH] = math.inf
    for k in range(_WORDS):
        turn_a = 1.0 if k & 1 else -1.0
        turn_b = -turn_a if k in (2, 3) else turn_a
        # From the centre of the first circle to the centre of the last.
        dx = goal[X] - turn_b * radius_b * math.sin(angle_b) - start[X] + turn_a * radius_a * math.sin(angle_a)
        dy = goal[Y] + turn_b * radius_b * math.cos(angle_b) - start[Y] - turn_a * radius_a * math.cos(angle_a)
        apart_m = math.hypot(dx, dy)
        bearing = math.atan2(dy, dx) if apart_m > 1e-9 else angle_a
        # `leave` and `arrive` are the directions of travel on leaving the first circle and on joining the last.
        if k < 4:  # arc, straight, arc
            offset_m = turn_a * radius_a - turn_b * radius_b
            if apart_m < abs(offset_m):
                continue
            turn_middle = 0.0
            middle_m = math.sqrt(apart_m**2 - offset_m**2)
            leave = arrive = bearing + math.atan2(offset_m, middle_m)
        else:  # three arcs
            if apart_m >= 4 * min(radius_a, radius_b):
                continue
            splay = math.acos(apart_m / (4 * radius_m)) * (1.0 if k < 6 else -1.0)
            leave = bearing + splay + turn_a * math.pi / 2
            arrive = bearing + math.pi - splay + turn_a * math.pi / 2
            turn_middle = -turn_a
            middle_m = radius_m * _arc_angle(turn_a * (leave - arrive))
        first_m = radius_a * _arc_angle(turn_a * (leave - angle_a))
        last_m = radius_b * _arc_angle(turn_b * (angle_b - arrive))
        word = words[k]
        word[_LENGTH] = first_m + middle_m + last_m
        word[_START_ANGLE] = angle_a if radius_a > 0 else leave
        word[_FIRST_TURN], word[_FIRST_M] = turn_a, first_m
        word[_MIDDLE_TURN], word[_MIDDLE_M] = turn_middle, middle_m
        word[_LAST_TURN], word[_LAST_M] = turn_b, last_m


@kernel
def crosses(points: Floats, edges: Floats) -> bool:
    """Return whether the polyline `points`, (n, 2), meets any of `edges`, (m, 4).

    Two segments meet if the ends of each lie on opposite sides of the other, by the signs of their cross products.
    """
    west, east, south, north = math.inf, -math.inf, math.inf, -math.inf
    for i in range(len(points)):
        west, east = min(west, points[i, X]), max(east, points[i, X])
        south, north = min(south, points[i, Y]), max(north, points[i, Y])
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, X0], edges[e, Y0], edges[e, X1], edges[e, Y1]
        if max(x0, x1) < west or min(x0, x1) > east or max(y0, y1) < south or min(y0, y1) > north:
            continue
        for i in range(len(points) - 1):
            ax, ay = points[i, X], points[i, Y]
            bx, by = points[i + 1, X], points[i + 1, Y]
            is_a_left = (x1 - x0) * (ay - y0) > (y1 - y0) * (ax - x0)
            is_b_left = (x1 - x0) * (by - y0) > (y1 - y0) * (bx - x0)
            if is_a_left != is_b_left:
                side_0 = (bx - ax) * (y0 - ay) - (by - ay) * (x0 - ax)
                side_1 = (bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)
                if side_0 * side_1 <= 0:
                    return True
    return False


@kernel
def direct_link(
    start: Floats, goal: Floats, radius_m: float, edges: Floats, max_m: float, out: Floats
) -> tuple[float, int]:
    """Trace the shortest Dubins path between two poses that is shorter than `max_m` and crosses no edge.

    The points go into `out`, which comes from `link_buffer`. Returns the path's length and its number of points, or
    (inf, 0) if there is no such path.
    """
    words = np.empty((_WORDS, _WORD_COLUMNS))
    _dubins_words(start, goal, radius_m, words)
    for _ in range(_WORDS):
        best = 0
        for k in range(_WORDS):
            best = k if words[k, _LENGTH] < words[best, _LENGTH] else best
        length_m = words[best, _LENGTH]
        if length_m >= max_m:
            break
        words[best, _LENGTH] = math.inf  # so that it is not tried again
        out[0, X], out[0, Y] = start[X], start[Y]
        angle = words[best, _START_ANGLE]
        count = 1
        is_clear = True
        for piece in range(_PIECES):
            turn, piece_m = words[best, _FIRST_TURN + 2 * piece], words[best, _FIRST_M + 2 * piece]
            if piece_m < _MIN_PIECE_M or not is_clear:
                continue
            steps = 1
            bend = 0.0
            chord_m = piece_m
            if turn != 0:
                steps = math.ceil(piece_m / radius_m / ARC_STEP_RAD)
                bend = turn * piece_m / radius_m / steps
                chord_m = 2 * radius_m * math.sin(abs(bend) / 2)
            for _ in range(steps):
                out[count, X] = out[count - 1, X] + chord_m * math.cos(angle + bend / 2)
                out[count, Y] = out[count - 1, Y] + chord_m * math.sin(angle + bend / 2)
                angle += bend
                count += 1
            is_clear = not crosses(out[count - 1 - steps : count], edges)
        if is_clear:
            out[count - 1, X], out[count - 1, Y] = goal[X], goal[Y]  # exactly, whatever the rounding
            return length_m, count
    return math.inf, 0


def link_buffer() -> Floats:
    """Allocate an array that can hold any path that `direct_link` traces."""
    return np.empty((_PIECES * _MAX_PIECE_POINTS, 2))


@kernel
def search_roadmap(poses: Floats, radius_m: float, edges: Floats, max_m: float, buffer: Floats) -> Ints:
    """Search by A* for a path shorter than `max_m` from the first of `poses`, (n, 3), to the last, by way of others.

    A step is a `direct_link`, traced only if it could improve on what is known. The heuristic is the straight distance
    to the goal. Returns the index of each pose's predecessor; the goal's is NO_PREDECESSOR if there is no path.
    """
    goal = len(poses) - 1
    cost_m = np.empty(len(poses))
    to_go_m = np.empty(len(poses))
    predecessors = np.empty(len(poses), np.int64)
    is_settled = np.empty(len(poses), np.bool_)
    for i in range(len(poses)):
        cost_m[i] = math.inf
        predecessors[i] = NO_PREDECESSOR
        is_settled[i] = False
        to_go_m[i] = math.hypot(poses[i, X] - poses[goal, X], poses[i, Y] - poses[goal, Y])
    cost_m[0] = 0.0
    cost_m[goal] = max_m
    here = 0
    while here != goal:
        is_settled[here] = True
        following = goal
        for i in range(goal, 0, -1):
            if is_settled[i]:
                continue
            max_step_m = min(cost_m[i], cost_m[goal] - to_go_m[i]) - cost_m[here]
            if math.hypot(poses[i, X] - poses[here, X], poses[i, Y] - poses[here, Y]) < max_step_m:
                step_m, count = direct_link(poses[here], poses[i], radius_m, edges, max_step_m, buffer)
                if count:
                    cost_m[i] = cost_m[here] + step_m
                    predecessors[i] = here
            if cost_m[i] + to_go_m[i] < cost_m[following] + to_go_m[following]:
                following = i
        here = following
    return predecessors


@kernel
def blocked_pairs(points: Floats, edges: Floats) -> Bools:
    """Return the symmetric (n, n) table of whether an edge lies between each two of `points`, (n, 2)."""
    blocked = np.empty((len(points), len(points)), np.bool_)
    pair = np.empty((2, 2))
    for i in range(len(points)):
        for j in range(i + 1):
            pair[0, X], pair[0, Y] = points[i, X], points[i, Y]
            pair[1, X], pair[1, Y] = points[j, X], points[j, Y]
            blocked[i, j] = blocked[j, i] = crosses(pair, edges)
    return blocked


@kernel
def clearances(points: Floats, edges: Floats) -> Floats:
    """Return the signed distance from each of `points`, (n, 2), to the nearest edge, and the distance's gradient.

    The result is (n, 3): CLEARANCE, GRADIENT_X, GRADIENT_Y. For a point p whose nearest point on an edge is q, the
    clearance c is |p - q| inside the polygon and -|p - q| outside, by the even-odd rule. The gradient is (p - q) / c.
    """
    out = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y = points[i, X], points[i, Y]
        nearest_m2 = math.inf
        away_x, away_y = 0.0, 0.0
        is_inside = False
        for e in range(len(edges)):
            px, py = x - edges[e, X0], y - edges[e, Y0]
            ex, ey = edges[e, X1] - edges[e, X0], edges[e, Y1] - edges[e, Y0]
            fraction = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
            dx, dy = px - fraction * ex, py - fraction * ey
            if dx * dx + dy * dy < nearest_m2:
                nearest_m2 = dx * dx + dy * dy
                away_x, away_y = dx, dy
            if (edges[e, Y0] > y) != (edges[e, Y1] > y) and (px * ey < py * ex) == (ey > 0):
                is_inside = not is_inside  # a ray from the point towards +x crosses this edge
        clearance_m = max(math.sqrt(nearest_m2), 1e-12) * (1.0 if is_inside else -1.0)
        out[i, CLEARANCE] = clearance_m
        out[i, GRADIENT_X], out[i, GRADIENT_Y] = away_x / clearance_m, away_y / clearance_m
    return out
