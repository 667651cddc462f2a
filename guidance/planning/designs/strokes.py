"""Polylines as strokes: the straight lines of a design, in driving order, with gaps between them for the turns.

An array of strokes is indexed [stroke, end, axis].
"""

import math
from collections.abc import Iterable

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.planning.paths.geometry import direct_link, link_buffer
from guidance.util.arrays import Floats, norms

_SAME_POINT_M = 1e-6

# A leg gives up part of its length to the arc, or fillet, at each of its corners.
_FILLET_RESERVE = 1.04  # a turn that only just fits would be rounded into a whole loop
_MAX_FILLET_RADII = 2  # round a hairpin, the vehicle swings wide rather than give up most of both legs
_MIN_KEPT_FRACTION = 0.02  # of a leg that its fillets use up: enough to give the direction
_MAX_FILLET_FRACTION = 1.02  # a leg whose fillets need this much of it is dropped

# These are in turn radii.
_LOOP_DETOUR_RADII = 4.5  # a link that is this much longer than the gap that it closes is a loop
_SWING_RADII = 0.5  # a link that is this much longer than a plain bend swings out first
_EASING_RADII = (0.1, 0.25, 0.5, 1, 2, 4)  # how much to take from each side of a gap, to close it with no loop

# What has been driven is found at probes along each stroke, at most half a support apart.
_DRIVEN_WITHIN_SUPPORTS = 0.75
_MAX_CROSSING_PROBES = 6  # undriven probes up to this far apart are one run: the stroke was only crossed there
_MIN_RUN_PROBES = 3  # a shorter run is not worth driving, and a shorter driven end is driven again


def clipped(polylines: Iterable[Floats], ground: shapely.Geometry, min_length_m: float) -> list[Floats]:
    """The pieces that lie on the ground and are longer than `min_length_m`, each in its own order and direction."""
    shapely.prepare(ground)
    pieces = [piece for points in polylines for piece in _pieces_on(ground, points)]
    return [piece for piece in pieces if norms(np.diff(piece, axis=0)).sum() > min_length_m]


def strokes_of(polylines: Iterable[Floats], radius_m: float) -> Floats:
    """Each leg of the polylines, less what an arc of `radius_m` takes from it at each corner.

    For a bend through the angle a, that is radius tan(a / 2) from both legs.
    """
    strokes = [np.empty((0, 2, 2))]
    for polyline in polylines:
        points = polyline[np.r_[True, norms(np.diff(polyline, axis=0)) > _SAME_POINT_M]]
        steps = np.diff(points, axis=0)
        bends_rad = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
        fillets_m = np.r_[0, _FILLET_RESERVE * radius_m * np.minimum(np.tan(bends_rad / 2), _MAX_FILLET_RADII), 0]
        lengths_m = norms(steps)
        start_fractions = fillets_m[:-1] / lengths_m
        end_fractions = fillets_m[1:] / lengths_m
        cut_fractions = start_fractions + end_fractions
        scale = (1 - _MIN_KEPT_FRACTION) / np.maximum(cut_fractions, 1 - _MIN_KEPT_FRACTION)
        starts = points[:-1] + (start_fractions * scale)[:, None] * steps
        ends = points[1:] - (end_fractions * scale)[:, None] * steps
        strokes.append(np.stack([starts, ends], axis=1)[cut_fractions < _MAX_FILLET_FRACTION])
    return np.vstack(strokes)


def eased(strokes: Floats, radius_m: float) -> Floats:
    """The strokes, cut back a little wherever the turn between two of them would otherwise take a whole loop.

    A route that is already rounded off has turns with no room to spare, and its chords make them a little too tight.
    """
    if not radius_m:
        return strokes
    kept: list[Floats] = []
    ahead = list(strokes[::-1])  # the next stroke is the last
    while ahead:
        if kept and _needs_loop(kept[-1], ahead[-1], radius_m):
            kept, ahead = _eased_turn(kept, ahead, radius_m)
        kept.append(ahead.pop())
    return np.reshape(kept, (-1, 2, 2))


def _eased_turn(kept: list[Floats], ahead: list[Floats], radius_m: float) -> tuple[list[Floats], list[Floats]]:
    """Cut back both sides of a turn by the least that leaves a plain bend, or failing that no loop."""
    without_loop = []
    for cut_radii in _EASING_RADII:
        shorter_kept = _less_of_the_last(kept, cut_radii * radius_m, end=1)
        shorter_ahead = _less_of_the_last(ahead, cut_radii * radius_m, end=0)
        if not (shorter_kept and shorter_ahead):
            continue
        detour_m, turn_rad = _detour(shorter_kept[-1], shorter_ahead[-1], radius_m)
        bend_radii = turn_rad - 2 * math.sin(turn_rad / 2)  # what one arc of that turn adds to its chord
        if detour_m <= (bend_radii + _SWING_RADII) * radius_m:
            return shorter_kept, shorter_ahead
        if detour_m <= _LOOP_DETOUR_RADII * radius_m:
            without_loop.append((shorter_kept, shorter_ahead))
    return without_loop[0] if without_loop else (kept, ahead)


def _needs_loop(stroke: Floats, following: Floats, radius_m: float) -> bool:
    """Whether the shortest way from one stroke onto the next is a loop, on open ground."""
    detour_m, _ = _detour(stroke, following, radius_m)
    return detour_m > _LOOP_DETOUR_RADII * radius_m


def _detour(stroke: Floats, following: Floats, radius_m: float) -> tuple[float, float]:
    """How much longer the shortest way onto the next stroke is than the gap, and the angle between the two."""
    leave, enter = (np.r_[it[end], np.arctan2(*(it[1] - it[0])[::-1])] for it, end in ((stroke, 1), (following, 0)))
    link_m, _ = direct_link(leave, enter, radius_m, np.empty((0, 4)), math.inf, link_buffer())
    return link_m - math.dist(stroke[1], following[0]), abs(math.remainder(enter[2] - leave[2], math.tau))


def _less_of_the_last(strokes: list[Floats], cut_m: float, end: int) -> list[Floats]:
    """The strokes with `cut_m` taken from one `end` of the last. Where that is used up, the one before it is cut."""
    strokes = list(strokes)
    while strokes:
        last = strokes.pop().copy()
        length_m = math.dist(*last)
        if length_m > cut_m + _SAME_POINT_M:
            last[end] += (last[1 - end] - last[end]) * cut_m / length_m
            return [*strokes, last]
        cut_m -= length_m + (math.dist(last[1 - end], strokes[-1][end]) if strokes else 0)
        if cut_m <= 0:
            break
    return strokes


def undriven(strokes: Floats, supports: Floats, support_m: float) -> Floats:
    """The parts of the strokes that have no supports along them yet. A stroke that was only crossed is left whole."""
    if not len(supports):
        return strokes
    tree = KDTree(supports)
    remaining = [np.empty((0, 2, 2))]
    for start, end in strokes:
        count = math.ceil(2 * math.dist(start, end) / support_m) + 1
        probes = np.linspace(start, end, count)
        distances_m, _ = tree.query(probes)
        undriven_probes = np.flatnonzero(distances_m > _DRIVEN_WITHIN_SUPPORTS * support_m)
        run_starts = np.flatnonzero(np.diff(undriven_probes) > _MAX_CROSSING_PROBES) + 1
        for run in np.split(undriven_probes, run_starts):
            if len(run) < min(_MIN_RUN_PROBES, count):
                continue
            first = 0 if run[0] < _MIN_RUN_PROBES else run[0]
            last = count - 1 if run[-1] >= count - _MIN_RUN_PROBES else run[-1]
            remaining.append(probes[None, [first, last]])
    return np.vstack(remaining)


def _pieces_on(ground: shapely.Geometry, points: Floats) -> list[Floats]:
    """The unbroken pieces of one polyline that lie on the ground."""
    legs = np.stack([points[:-1], points[1:]], axis=1)
    lines = shapely.linestrings(legs)
    is_covered = shapely.covers(ground, lines)
    pieces: list[list[Floats]] = []
    for index in np.flatnonzero(shapely.intersects(ground, lines)):
        leg = legs[index]
        segments = [leg] if is_covered[index] else _segments_along(leg, lines[index].intersection(ground))
        for start, end in segments:
            if not pieces or math.dist(start, pieces[-1][-1]) > _SAME_POINT_M:
                pieces.append([start])
            pieces[-1].append(end)
    return [np.array(piece) for piece in pieces]


def _segments_along(leg: Floats, inside: shapely.Geometry) -> list[Floats]:
    """The two ends of each part of `inside`, which lies on the leg, in the leg's own order and direction."""
    start, _ = leg
    segments = [shapely.get_coordinates(part)[[0, -1]] for part in shapely.get_parts(inside) if part.length]
    segments = [ends[np.argsort(norms(ends - start))] for ends in segments]
    return sorted(segments, key=lambda ends: math.dist(ends[0], start))
