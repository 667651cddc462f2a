"""Take loops out of a survey leg, where a link with much less turning can stand in for them."""

import math

from guidance.planning.loops import loops_m
from guidance.planning.paths.builder import RouteBuilder
from guidance.planning.route import TRANSIT, Route

_OVERLAPS = (1, 2, 4, 8)  # how much to replace on each side of a loop, in manoeuvre lengths
_MIN_SAVING_RAD = math.radians(150)


def without_loops(builder: RouteBuilder, leg: Route, agility_m: float) -> Route:
    """Return the leg less the loops that it can do without. It is then shorter."""
    parts = []
    done_m = 0.0
    for from_m, to_m in loops_m(leg, agility_m):
        if from_m < done_m:
            continue
        for overlap in _OVERLAPS:
            leave_m = max(from_m - overlap * agility_m, done_m)
            join_m = min(to_m + overlap * agility_m, leg.length_m)
            if (link := _shortcut(builder, leg, leave_m, join_m)) is not None:
                parts += [leg.cut(done_m, leave_m), link]
                done_m = join_m
                break
    return Route.join([*parts, leg.cut(done_m)]) if parts else leg


def _shortcut(builder: RouteBuilder, leg: Route, leave_m: float, join_m: float) -> Route | None:
    """Return a shorter link between two places on a leg, if there is one that turns much less."""
    old = leg.cut(leave_m, join_m)
    leave = leg.pose_at(leave_m) if leave_m else builder.start
    region = builder.free_space.region_of(leave)
    if region is None or TRANSIT in old.kinds or not region.contains(old.end):
        return None
    points = region.link(leave, old.end, old.length_m)
    if points is None:
        return None
    link = Route.through(points)
    return link if link.turning_rad <= old.turning_rad - _MIN_SAVING_RAD else None
