"""Join short extra passes into a survey leg."""

import numpy as np
import shapely

from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.request import PlanRequest
from guidance.planning.route import Route
from guidance.planning.seeding.patterns import drive_lines, ordered
from guidance.util.arrays import Floats

_DRIVEN_WITHIN_M = 0.5  # a leg drives the passes whose middles it comes so near to
_LEAST_SHARE = 0.6  # of a pass, that must lie on the ground that may be surveyed


def leg_through_passes(passes: Floats, builder: RouteBuilder, request: PlanRequest, current: Route | None) -> Route:
    """Return a leg through as many passes as the budget allows, in a short order. `current` stands unless beaten.

    The leg ends with its last pass: it never sets out for one that the budget will not reach.
    """
    middles = shapely.points(passes.mean(axis=1))
    lines = _on_site(passes, builder.survey_area)
    if request.committed_m and len(lines):
        committed = shapely.LineString(request.committed)
        lines = lines[~shapely.dwithin(committed, shapely.points(lines.mean(axis=1)), _DRIVEN_WITHIN_M)]
    leg = _longest_within(ordered(builder, lines, 0), builder, request) if len(lines) else builder.shortest_leg

    def driven(route: Route) -> int:
        return int(shapely.dwithin(route.line, middles, _DRIVEN_WITHIN_M).sum()) if len(route.kinds) else 0

    return current if current is not None and driven(current) >= max(driven(leg), 1) else leg


def _on_site(passes: Floats, area: shapely.Geometry) -> Floats:
    """The part of each pass that lies in the area, where that is one piece and most of it."""
    wholes = shapely.linestrings(passes)
    pieces = shapely.intersection(wholes, area)
    is_kept = (shapely.get_num_geometries(pieces) == 1) & (
        shapely.length(pieces) >= _LEAST_SHARE * shapely.length(wholes)
    )
    ends = [shapely.get_coordinates(shapely.get_point(pieces[is_kept], end)) for end in (0, -1)]
    return np.stack(ends, axis=1)


def _longest_within(lines: Floats, builder: RouteBuilder, request: PlanRequest) -> Route:
    """The leg along the most of these lines, from the first on, that fits the budget with the way to any end."""
    best = builder.shortest_leg
    fits, too_many = 0, len(lines) + 1
    count = len(lines)
    while too_many - fits > 1:
        ample_m = 3 * request.budget_m  # so that a leg which is too long is not cut to fit
        leg = builder.trim_to(drive_lines(builder, lines[:count], ample_m / 2), ample_m)
        if builder.complete_route(leg).length_m <= request.budget_m:
            best, fits = leg, count
        else:
            too_many = count
        count = (fits + too_many) // 2
    return best
