"""Polylines as strokes: straight lines, [line, end, axis], in driving order, with room between them for the turns."""

import math
from collections.abc import Iterable

import numpy as np
import shapely
from scipy.spatial import KDTree

from guidance.util.arrays import Floats, norms

_FILLET_RESERVE = 1.04  # a turn that only just fits would be rounded into a whole loop
_LEAST_SHARE = 0.02  # of a leg that its corners leave no room for: enough to give the direction


def clipped(polylines: Iterable[Floats], ground: shapely.Geometry, least_m: float) -> list[Floats]:
    """The pieces that lie on the ground and are longer than `least_m`, each in its own order and direction."""
    pieces: list[list[Floats]] = []
    shapely.prepare(ground)
    for points in polylines:
        legs, last = np.stack([points[:-1], points[1:]], axis=1), None
        shapes = shapely.linestrings(legs)
        is_within, is_met = shapely.covers(ground, shapes), shapely.intersects(ground, shapes)
        for leg, shape, is_whole in zip(legs[is_met], shapes[is_met], is_within[is_met], strict=True):
            for first, second in [leg] if is_whole else _parts(leg, shape.intersection(ground)):
                if last is None or math.dist(first, last) > 1e-6:
                    pieces.append([first])
                pieces[-1].append(last := second)
    return [it for piece in pieces if norms(np.diff(it := np.array(piece), axis=0)).sum() > least_m]


def _parts(leg: Floats, inside: shapely.Geometry) -> list[Floats]:
    ends = [shapely.get_coordinates(part)[[0, -1]] for part in shapely.get_parts(inside) if part.length]
    ends = [it[np.argsort(norms(it - leg[0]))] for it in ends]
    return sorted(ends, key=lambda it: math.dist(it[0], leg[0]))


def strokes_of(polylines: Iterable[Floats], radius_m: float) -> Floats:
    """Each leg, less what an arc of `radius_m` takes from it at each corner."""
    strokes = [np.empty((0, 2, 2))]
    for points in polylines:
        points = points[np.r_[True, norms(np.diff(points, axis=0)) > 1e-6]]
        steps = np.diff(points, axis=0)
        bends_rad = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
        # Round a hairpin, the vehicle swings wide rather than give up most of both legs.
        cuts_m = np.r_[0, _FILLET_RESERVE * radius_m * np.minimum(np.tan(bends_rad / 2), 2), 0]
        shares = np.column_stack([cuts_m[:-1], cuts_m[1:]]) / norms(steps)[:, None]
        totals = shares.sum(axis=1, keepdims=True)
        shares *= (1 - _LEAST_SHARE) / np.maximum(totals, 1 - _LEAST_SHARE)
        ends = np.stack([points[:-1] + shares[:, :1] * steps, points[1:] - shares[:, 1:] * steps], axis=1)
        strokes.append(ends[totals[:, 0] < 1.02])
    return np.vstack(strokes)


def undriven(strokes: Floats, supports: Floats, support_m: float) -> Floats:
    """What is left of strokes once supports have been taken. One that is only crossed is still left whole."""
    if not len(supports):
        return strokes
    tree, left = KDTree(supports), [np.empty((0, 2, 2))]
    for first, last in strokes:
        stations = np.linspace(first, last, math.ceil(2 * math.dist(first, last) / support_m) + 1)
        fresh = np.flatnonzero(tree.query(stations)[0] > 0.75 * support_m)
        for run in np.split(fresh, np.flatnonzero(np.diff(fresh) > 6) + 1):
            if len(run) > 2 or len(run) == len(stations):
                left.append(
                    stations[None, [0 if run[0] < 3 else run[0], -1 if run[-1] > len(stations) - 4 else run[-1]]]
                )
    return np.vstack(left)
