"""Compiled plane geometry: shortest turn-limited paths that cross no edge, and distances to edges.

A pose is [x, y, angle], with a NaN angle for "any direction". An edge is [x0, y0, x1, y1], with the ground on its left.
"""

import math

import numpy as np

from guidance.util.arrays import Bools, Floats, Ints
from guidance.util.jit import kernel

ARC_STEP_RAD = 0.06
_MOST_PIECE_POINTS = math.ceil(2 * math.pi / ARC_STEP_RAD) + 2  # a whole turn


@kernel
def _sweep(angle_rad: float) -> float:
    """An arc's angle, from zero up to a whole turn. Rounding must not turn none into a full circle."""
    return max((angle_rad + 1e-7) % (2 * math.pi) - 1e-7, 0.0)


@kernel
def _dubins_words(start: Floats, goal: Floats, radius_m: float, words: Floats) -> None:
    """Fill `words` with the eight candidates for the shortest path (Dubins 1957), of infinite length where impossible.

    A word is [length, first angle, then for each of three pieces its turn (+1 left, 0, -1 right) and length].
    An end with no direction is a turning circle of zero radius.
    """
    radius_a, angle_a = (0.0, 0.0) if math.isnan(start[2]) else (radius_m, start[2])
    radius_b, angle_b = (0.0, 0.0) if math.isnan(goal[2]) else (radius_m, goal[2])
    words[:, 0] = math.inf
    for k in range(8):
        turn_a = 1.0 if k & 1 else -1.0
        turn_b = -turn_a if k in (2, 3) else turn_a
        dx = goal[0] - turn_b * radius_b * math.sin(angle_b) - start[0] + turn_a * radius_a * math.sin(angle_a)
        dy = goal[1] + turn_b * radius_b * math.cos(angle_b) - start[1] - turn_a * radius_a * math.cos(angle_a)
        apart = math.hypot(dx, dy)  # the centres of the first and last circles
        bearing = math.atan2(dy, dx) if apart > 1e-9 else angle_a
        if k < 4:  # arc, straight, arc
            offset = turn_a * radius_a - turn_b * radius_b
            if apart < abs(offset):
                continue
            turn_middle, middle = 0.0, math.sqrt(apart**2 - offset**2)
            leave = arrive = bearing + math.atan2(offset, middle)
        else:  # three arcs, the middle circle on either side
            if apart >= 4 * min(radius_a, radius_b):
                continue
            splay = math.acos(apart / (4 * radius_m)) * (1.0 if k < 6 else -1.0)
            leave = bearing + splay + turn_a * math.pi / 2
            arrive = bearing + math.pi - splay + turn_a * math.pi / 2
            turn_middle, middle = -turn_a, radius_m * _sweep(turn_a * (leave - arrive))
        first, last = radius_a * _sweep(turn_a * (leave - angle_a)), radius_b * _sweep(turn_b * (angle_b - arrive))
        word = words[k]
        word[0], word[1] = first + middle + last, angle_a if radius_a > 0 else leave
        word[2], word[3], word[4], word[5], word[6], word[7] = turn_a, first, turn_middle, middle, turn_b, last


@kernel
def crosses(points: Floats, edges: Floats) -> bool:
    """Whether a polyline meets any edge."""
    west, east, south, north = math.inf, -math.inf, math.inf, -math.inf
    for i in range(len(points)):
        west, east = min(west, points[i, 0]), max(east, points[i, 0])
        south, north = min(south, points[i, 1]), max(north, points[i, 1])
    for e in range(len(edges)):
        x0, y0, x1, y1 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        if max(x0, x1) < west or min(x0, x1) > east or max(y0, y1) < south or min(y0, y1) > north:
            continue
        for i in range(len(points) - 1):
            ax, ay, bx, by = points[i, 0], points[i, 1], points[i + 1, 0], points[i + 1, 1]
            if ((x1 - x0) * (ay - y0) > (y1 - y0) * (ax - x0)) != ((x1 - x0) * (by - y0) > (y1 - y0) * (bx - x0)) and (
                (bx - ax) * (y0 - ay) - (by - ay) * (x0 - ax)
            ) * ((bx - ax) * (y1 - ay) - (by - ay) * (x1 - ax)) <= 0:
                return True
    return False


@kernel
def clear_link(
    start: Floats, goal: Floats, radius_m: float, edges: Floats, most_m: float, out: Floats
) -> tuple[float, int]:
    """The shortest Dubins path under `most_m` that crosses no edge: its length, and how many rows of `out` it fills."""
    words = np.empty((8, 8))
    _dubins_words(start, goal, radius_m, words)
    for _ in range(8):
        best = 0
        for k in range(8):
            best = k if words[k, 0] < words[best, 0] else best
        length = words[best, 0]
        if length >= most_m:
            break
        words[best, 0] = math.inf
        out[0, 0], out[0, 1], angle, count = start[0], start[1], words[best, 1], 1
        is_clear = True
        for piece in range(3):
            turn, piece_m = words[best, 2 + 2 * piece], words[best, 3 + 2 * piece]
            if piece_m < 1e-7 or not is_clear:
                continue
            steps, bend, chord = 1, 0.0, piece_m
            if turn != 0:
                steps = math.ceil(piece_m / radius_m / ARC_STEP_RAD)
                bend = turn * piece_m / radius_m / steps
                chord = 2 * radius_m * math.sin(abs(bend) / 2)
            for _ in range(steps):
                out[count, 0] = out[count - 1, 0] + chord * math.cos(angle + bend / 2)
                out[count, 1] = out[count - 1, 1] + chord * math.sin(angle + bend / 2)
                angle, count = angle + bend, count + 1
            is_clear = not crosses(out[count - 1 - steps : count], edges)
        if is_clear:
            out[count - 1, 0], out[count - 1, 1] = goal[0], goal[1]
            return length, count
    return math.inf, 0


def link_buffer() -> Floats:
    """Room for any path that `clear_link` writes."""
    return np.empty((3 * _MOST_PIECE_POINTS, 2))


@kernel
def search_links(poses: Floats, radius_m: float, edges: Floats, most_m: float, buffer: Floats) -> Ints:
    """A* from the first pose to the last through any of the others. Returns each pose's predecessor, or -1."""
    goal = len(poses) - 1
    cost, to_go = np.empty(len(poses)), np.empty(len(poses))
    before, is_settled = np.empty(len(poses), np.int64), np.empty(len(poses), np.bool_)
    for i in range(len(poses)):
        cost[i], before[i], is_settled[i] = math.inf, -1, False
        to_go[i] = math.hypot(poses[i, 0] - poses[goal, 0], poses[i, 1] - poses[goal, 1])
    cost[0], cost[goal], here = 0.0, most_m, 0
    while here != goal:
        is_settled[here], following = True, goal
        for i in range(goal, 0, -1):
            if is_settled[i]:
                continue
            room_m = min(cost[i], cost[goal] - to_go[i]) - cost[here]
            if math.hypot(poses[i, 0] - poses[here, 0], poses[i, 1] - poses[here, 1]) < room_m:
                length, count = clear_link(poses[here], poses[i], radius_m, edges, room_m, buffer)
                if count:
                    cost[i], before[i] = cost[here] + length, here
            if cost[i] + to_go[i] < cost[following] + to_go[following]:
                following = i
        here = following
    return before


@kernel
def blocked_pairs(points: Floats, edges: Floats) -> Bools:
    """For each two points, whether an edge lies between them."""
    blocked, pair = np.empty((len(points), len(points)), np.bool_), np.empty((2, 2))
    for i in range(len(points)):
        for j in range(i + 1):
            pair[0, 0], pair[0, 1], pair[1, 0], pair[1, 1] = points[i, 0], points[i, 1], points[j, 0], points[j, 1]
            blocked[i, j] = blocked[j, i] = crosses(pair, edges)
    return blocked


@kernel
def clearances(points: Floats, edges: Floats) -> Floats:
    """For each point, [its distance to the nearest edge, negative off the ground, and that distance's gradient]."""
    out = np.empty((len(points), 3))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        least, away_x, away_y, is_inside = math.inf, 0.0, 0.0, False
        for e in range(len(edges)):
            px, py, ex, ey = x - edges[e, 0], y - edges[e, 1], edges[e, 2] - edges[e, 0], edges[e, 3] - edges[e, 1]
            share = min(max((px * ex + py * ey) / (ex * ex + ey * ey), 0.0), 1.0)
            dx, dy = px - share * ex, py - share * ey
            if dx * dx + dy * dy < least:
                least, away_x, away_y = dx * dx + dy * dy, dx, dy
            if (edges[e, 1] > y) != (edges[e, 3] > y) and (px * ey < py * ex) == (ey > 0):
                is_inside = not is_inside
        distance = max(math.sqrt(least), 1e-12) * (1.0 if is_inside else -1.0)
        out[i, 0], out[i, 1], out[i, 2] = distance, away_x / distance, away_y / distance
    return out
