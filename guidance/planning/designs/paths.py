"""A path scheme on real ground: turned, clipped, put in order, and as dense as a length or a target allows."""

import math
from collections.abc import Callable

import numpy as np
import shapely

from guidance.planning.designs.figures import FIGURES, Sheet
from guidance.planning.designs.strokes import clipped, strokes_of
from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.problem import Design
from guidance.planning.route import Route
from guidance.planning.seeding.patterns import MAX_LINES, drive_lines, edge_angles_rad, order_of
from guidance.util.arrays import Floats, axes_at

_MOST_CORNERS = 300_000
_TRIES, _NEAR_ENOUGH = 12, 0.02


def strokes_at(builder: RouteBuilder, site: shapely.Geometry, design: Design, spacing_m: float) -> Floats:
    """The figure is laid out on the whole `site`, so that its outer lines are half a spacing in from the true edge."""
    angle_rad = edge_angles_rad(site, 1)[0] if design.angle_rad is None else design.angle_rad
    turn = axes_at(angle_rad)
    outline = shapely.get_coordinates(site) @ turn
    low, size_m = outline.min(axis=0), np.ptp(outline, axis=0)
    corners = 0 if design.scheme in ("systematic", "random-transects", "close-pairs", "crossed") else size_m.max() ** 2
    if size_m[1] / spacing_m > MAX_LINES or corners / spacing_m**2 > _MOST_CORNERS:
        raise ImpossibleRequest(f"a spacing of {spacing_m:.3g} m is too fine for so wide a site; split the site")
    ground = shapely.transform(builder.ground, lambda points: (points @ turn) - low)
    start, rng = builder.start.point @ turn - low, np.random.default_rng(design.seed or 0)
    sheet = Sheet(ground, size_m, start, spacing_m, builder.free_space.radius_m, rng, design.seed is None)
    figure = [(points + low) @ turn.T for points in FIGURES[design.scheme](sheet)]
    pieces = clipped(figure, builder.ground, min(spacing_m, size_m.min()) / 4)
    if 0 < len(pieces) <= MAX_LINES and design.scheme != "lhs-tour":
        order = order_of(builder, np.array([it[[0, -1]] for it in pieces]), int(design.scheme == "expanding-square"))
        pieces = [pieces[end // 2][:: -1 if end % 2 else 1] for end in order.tolist()]
    return strokes_of(pieces, builder.free_space.radius_m)


def driven(builder: RouteBuilder, strokes: Floats) -> Route:
    """A legal body along all the strokes that can be reached, and on to the end point."""
    return builder.fitted(drive_lines(builder, strokes, math.inf), math.inf)


def strokes_within(builder: RouteBuilder, site: shapely.Geometry, design: Design, length_m: float) -> Floats:
    """The densest found that is no longer than `length_m`; or the sparsest, if none is."""

    def load(strokes: Floats) -> float:
        return driven(builder, strokes).length_m / length_m

    tried = _tried(builder, site, design, site.area / length_m, load, 1 - _NEAR_ENOUGH, 1)
    fitting = [it for it in tried if it[0] <= 1 and len(it[1])]
    return (max(fitting, key=lambda it: it[0]) if fitting else min(tried, key=lambda it: it[0]))[1]


def strokes_reaching(
    builder: RouteBuilder, site: shapely.Geometry, design: Design, guess_m: float, gain: Callable[[Route], float]
) -> Floats | None:
    """The sparsest found for which `gain` is 1 or more. It should grow about as the length does."""
    tried = _tried(builder, site, design, guess_m, lambda it: gain(driven(builder, it)), 1, 1 + _NEAR_ENOUGH)
    return min((it for it in tried if it[0] >= 1), key=lambda it: it[0], default=(0, None))[1]


def _tried(
    builder: RouteBuilder,
    site: shapely.Geometry,
    design: Design,
    spacing_m: float,
    measure: Callable[[Floats], float],
    least: float,
    most: float,
) -> list[tuple[float, Floats]]:
    """Search for a spacing that brings `measure` between limits. Whole lines come and go, so there may be none."""
    tried, too_fine_m, too_coarse_m = [], 0.0, math.inf
    for _ in range(_TRIES):
        strokes = strokes_at(builder, site, design, spacing_m)
        tried.append((value := measure(strokes), strokes))
        too_fine_m, too_coarse_m = (spacing_m, too_coarse_m) if value > most else (too_fine_m, spacing_m)
        if least <= value <= most or too_coarse_m < 1.004 * too_fine_m:
            break
        spacing_m *= min(max(2 * value / (least + most), 0.5), 2)
        if too_fine_m and math.isfinite(too_coarse_m):
            gap_m = too_coarse_m - too_fine_m
            spacing_m = min(max(spacing_m, too_fine_m + gap_m / 4), too_coarse_m - gap_m / 4)
    return tried
