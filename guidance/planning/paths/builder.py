"""Legal routes for one request: from the start, through whatever is asked for, to the end point, within a length.

A route has three parts. The way in leads from the start into the free space, and the way out from there to the end
point; both are fixed by the request, and either may have no length. The survey leg between them is what the search
shapes. In this module a "leg" is always a survey leg.
"""

import math
from collections.abc import Iterable

import numpy as np
import shapely

from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.constraints import too_tight
from guidance.planning.paths.free_space import FreeSpace
from guidance.planning.paths.geometry import ARC_STEP_RAD
from guidance.planning.paths.region import Region
from guidance.planning.problem import PlanningProblem
from guidance.planning.request import PlanRequest
from guidance.planning.route import FREE, LINE, TRANSIT, Pose, Route
from guidance.util.arrays import Bools, Floats
from guidance.util.notes import Note

MAX_ROUTE_SUPPORTS = 300_000

_JOINT_GAP_M = 1e-4  # two parts of a route join if their ends are this close
_JOINT_BEND_RAD = 0.6 * ARC_STEP_RAD  # and if their directions are
_MAX_MISSED_VISITS = 8
_SLIVER_SHARE = 0.01  # ground that is left out is worth no note if it is under this share of the site
_SLIVER_M2 = 1_000.0  # and under this area
_TRANSIT_STEPS = 32  # a transit is tested at this many places for how far it stays well inside a region
_REPAIR_RADIUS = 1.03  # times the limit: between it and the radius planned for, a curve is left as it is
_MAX_REPAIR_DETOUR = 1.2  # the length of a repair, over that of what it replaces

# These are in manoeuvre lengths, `PlanningProblem.agility_m`.
_REJOIN_DISTANCES = (2, 4, 8)  # how far along a route to try joining it
_REPAIR_OVERLAPS = (0.5, 1, 2, 3, 5, 8)  # how much to replace on each side of an undrivable stretch
_ANY_DETOUR_OVERLAP = 4  # from this overlap on, a repair of any length will do

Visit = tuple[Pose, Pose]  # a straight line from its entry to its exit, or a single pose twice


class RouteBuilder:
    """Makes, trims and repairs the survey legs for one request, and completes them with the ways in and out.

    Raises ImpossibleRequest if the vehicle cannot get into the site, or from there to the end point.

    Attributes:
        way_in: The route from the request's start to `start`.
        start: The pose at which every leg begins.
        end: The pose at which every leg finishes, or None if the survey may finish anywhere.
        turning_areas: The turning areas that can be reached from `start`.
        survey_area: The area to survey: what those cover, within the vehicle's territory if it has one.
        notes: What to tell the operator about any of the site that is left out.
        shortest_leg: The leg that surveys nothing: the link from `start` to `end`, or else a single point.
        max_useful_m: The length beyond which a longer leg is not worth planning.
    """

    def __init__(self, problem: PlanningProblem, free_space: FreeSpace, request: PlanRequest) -> None:
        self._problem = problem
        self.free_space = free_space

        start_name = "the vehicle" if request.may_stray else "the start"
        self.way_in = free_space.way_in(request.start, start_name, request.may_stray)
        self.start = self.way_in.end if self.way_in.length_m else request.start
        self._way_out = self._find_way_out()
        self.end = self._way_out.pose_at(0) if self._way_out else problem.end

        self.turning_areas = [area for area in free_space.turning_areas if free_space.link_into(self.start, area)]
        self.survey_area = shapely.union_all([turning_area.area for turning_area in self.turning_areas])
        self.notes = self._unreachable_notes()
        if problem.territory:
            in_territory = self.survey_area.intersection(problem.territory).buffer(0)
            if not in_territory.is_empty:
                self.survey_area = in_territory

        self.shortest_leg = self._find_shortest_leg()
        self.max_useful_m = min(2 * self.survey_area.area / problem.model.support_m, self._max_route_m)

    @property
    def ways_in_and_out_m(self) -> float:
        """The length of the way in and the way out together."""
        return self.way_in.length_m + (self._way_out.length_m if self._way_out else 0)

    @property
    def min_route_m(self) -> float:
        """The length of the shortest complete route, and so the least budget that will do."""
        return self.ways_in_and_out_m + self.shortest_leg.length_m

    def head_straight_home(self, request: PlanRequest) -> None:
        """Give up surveying: make the way in lead right to the end point, if that is shorter than entering a region."""
        if self._problem.end is None:
            return
        direct = self.free_space.link(request.start, self._problem.end, request.may_stray)
        if direct and direct.length_m < self.min_route_m:
            self.way_in = direct
            self.start = direct.end
            self._way_out = None
            self.end = self._problem.end
            self.shortest_leg = Route.through(direct.points[-1:])

    def check_budget(self, budget_m: float) -> None:
        """Raise ImpossibleRequest if a budget is too long to plan for, or too short for any complete route."""
        is_site_huge = self.max_useful_m == self._max_route_m
        if is_site_huge and self._max_route_m < budget_m < math.inf:
            raise ImpossibleRequest(
                f"a budget of {budget_m:,.0f} m is more than {MAX_ROUTE_SUPPORTS:,} supports of "
                f"{self._problem.model.support_m:g} m; check that range_m is in metres, or raise support_m",
                PlanNote.BUDGET_TOO_LONG,
                budget_m - self._max_route_m,
            )
        if budget_m < self.min_route_m:
            goal = "the site" if self.end is None else "the end point"
            raise ImpossibleRequest(
                f"a budget of {budget_m:,.0f} m is too short: it takes {self.min_route_m:,.0f} m to reach {goal}; "
                "raise budget_m",
                PlanNote.BUDGET_TOO_SHORT,
                self.min_route_m - budget_m,
            )

    def can_circle(self, points: Floats, angles_rad: Floats) -> Bools:
        """Return, for each pose, whether the vehicle could circle there in a region that it can reach."""
        regions = {turning_area.region for turning_area in self.turning_areas}
        can_circle: Bools = np.any([region.can_circle(points, angles_rad) for region in regions], axis=0)
        return can_circle

    def complete_route(self, leg: Route) -> Route:
        """Return the complete route for a leg: the way in, the leg and the way out."""
        parts = [self.way_in, leg]
        if self._way_out:
            parts.append(self._way_out)
        return Route.join(parts)

    def leg_through(self, visits: Iterable[Visit], max_m: float, head: Route | None = None) -> Route:
        """Return a leg that links the visits in order, from `start` or as a continuation of the leg `head`.

        The leg stops at the visit that takes it past `max_m`, and does not go on to `end`: `trim_to` sees to both. A
        visit that cannot be reached is left out, and after several of those so are the rest.
        """
        if head is None:
            head = self._empty_leg()
        parts = [head]
        here = self._end_of(head)
        length_m = head.length_m
        misses = 0
        for entry, leave in visits:
            if length_m >= max_m or misses > _MAX_MISSED_VISITS:
                break
            link = self.free_space.link(here, entry)
            if link is None:
                misses += 1
                continue
            line = Route.through(np.array([entry[:2], leave[:2]]), LINE)
            parts += [self._with_free_ends(link), line]
            here = leave
            length_m = length_m + link.length_m + line.length_m
        return Route.join(parts)

    def trim_to(self, leg: Route, max_m: float) -> Route:
        """Return as much of a leg as fits in `max_m`, with any link to `end`; at worst, `shortest_leg`."""
        if leg.length_m <= max_m and self._is_finished(leg):
            return leg
        agility_m = self._problem.agility_m
        keep_m = min(leg.length_m, max_m)
        while keep_m > 0:
            head = _without_final_transit(leg.cut(0, keep_m))
            if self.end is None:
                return head
            to_end = self.free_space.link(self._end_of(head), self.end)
            if to_end is None:
                excess_m = 2 * agility_m
            else:
                excess_m = head.length_m + to_end.length_m - max_m
                if excess_m <= 0 and self._is_drivable_joint(head, to_end):
                    return Route.join([head, to_end])
            keep_m = head.length_m - max(excess_m / 2, agility_m / 2, max_m / 1000)
        return self.shortest_leg

    def extend_straight(self, leg: Route, length_m: float) -> Route:
        """Return a leg run straight on to `length_m`, if it lacks under 2%, has no `end` and stays in its region."""
        shortfall_m = length_m - leg.length_m
        if self.end is not None or not 0 < shortfall_m < leg.length_m / 50:
            return leg
        tail = Route.through(np.array([leg.points[-1], leg.end.ahead(shortfall_m).point]), leg.kinds[-1])
        region = self.free_space.region_of(leg.end)
        if region and region.area.contains(tail.line):
            return Route.join([leg, tail])
        return leg

    def rejoin(self, route: Route) -> Route | None:
        """Return a leg that joins the surveying part of an earlier route as soon as it can, or None if it cannot."""
        surveying = route.stretches(route.kinds != TRANSIT)
        if not surveying:
            return None
        from_m, _ = surveying[0]
        _, to_m = surveying[-1]
        first = route.pose_at(from_m)
        if math.dist(first[:2], self.start[:2]) < _JOINT_GAP_M and self._is_aligned(self.start, first):
            return route.cut(from_m, to_m)
        links: dict[float, Route] = {}  # by where they join the route
        for distance in _REJOIN_DISTANCES:
            join_m = from_m + self._problem.agility_m * distance
            is_surveying = join_m < to_m and route.kinds[route.segment_at(join_m)] != TRANSIT
            if is_surveying and (link := self.free_space.link(self.start, route.pose_at(join_m))):
                links[join_m] = link
        if not links:
            return None
        best_m = min(links, key=lambda join_m: links[join_m].length_m)
        return Route.join([links[best_m], route.cut(best_m, to_m)])

    def repair(self, curve: Route, region: Region, start: Pose, end: Pose | None) -> Route | None:
        """Repair a refined curve: replace each stretch that turns too tightly or leaves `region` by a drivable link.

        The curve runs from `start` to `end`. With no `end`, a bad stretch near its finish is cut off instead. Returns
        None if some stretch cannot be repaired.
        """
        agility_m = self._problem.agility_m
        parts: list[Route] = []
        done_m = 0.0
        for from_m, to_m in curve.stretches(self._undrivable_segments(curve, region, start, end)):
            if to_m <= done_m:
                continue
            for overlap in _REPAIR_OVERLAPS:
                leave_m = max(from_m - agility_m * overlap, done_m)
                join_m = min(to_m + agility_m * overlap, curve.length_m)
                if join_m < curve.length_m:
                    join = curve.pose_at(join_m)
                elif end is not None:
                    join = end
                else:
                    return Route.join([*parts, curve.cut(done_m, max(from_m, done_m))])
                leave = curve.pose_at(leave_m) if leave_m else start
                max_m = _MAX_REPAIR_DETOUR * (join_m - leave_m) if overlap < _ANY_DETOUR_OVERLAP else math.inf
                points = region.link(leave, join, max_m) if region.contains(join) else None
                if points is not None:
                    parts += [curve.cut(done_m, leave_m), Route.through(points)]
                    done_m = join_m
                    break
            else:
                return None
        return Route.join([*parts, curve.cut(done_m)])

    @property
    def _max_route_m(self) -> float:
        return MAX_ROUTE_SUPPORTS * self._problem.model.support_m

    def _find_way_out(self) -> Route | None:
        """Return the transit from a region to the end point, or None if none is needed."""
        if self._problem.end is None:
            return None
        way_out = self.free_space.way_in(self._problem.end, "the end point").reversed()
        return way_out if way_out.length_m else None

    def _find_shortest_leg(self) -> Route:
        if self.end is None:
            return self._empty_leg()
        link = self.free_space.link(self.start, self.end)
        if link is None:
            raise ImpossibleRequest(
                "the end point cannot be reached: the way to it is narrower or sharper than a turn of "
                f"{self._problem.turn_radius_m:g} m allows; move it, or reduce turn_radius_m or margin_m",
                PlanNote.END_UNREACHABLE,
            )
        return link

    def _unreachable_notes(self) -> tuple[Note, ...]:
        """Return a note if any turning area, or any whole parcel, cannot be reached, unless that is only a sliver."""
        site = self._problem.area
        lost = [other.area for other in self.free_space.turning_areas if other not in self.turning_areas]
        lost += [parcel for parcel in shapely.get_parts(site) if not parcel.intersects(self.survey_area)]
        if not lost:
            return ()
        lost_m2 = shapely.union_all(lost).area
        fraction = lost_m2 / site.area
        if fraction < _SLIVER_SHARE and lost_m2 < _SLIVER_M2:
            return ()
        amount = f"{lost_m2:,.0f} m²" if fraction < _SLIVER_SHARE else f"{fraction:.0%}"
        text = (
            f"{amount} of the site is left out: it, or the gap that "
            f"leads to it, is narrower than a turn of {self._problem.turn_radius_m:g} m and the margins allow"
        )
        return (Note(PlanNote.SITE_PARTLY_UNREACHABLE, text, fraction),)

    def _empty_leg(self) -> Route:
        return Route.through(self.start.point[None])

    def _end_of(self, leg: Route) -> Pose:
        """Return a leg's last pose. One of no length has no direction of its own, so it keeps the start's."""
        return leg.end if len(leg.kinds) else self.start

    def _is_finished(self, leg: Route) -> bool:
        """A leg must finish at `end`, or if there is none, anywhere but in a transit."""
        if self.end is None:
            return not _ends_in_transit(leg)
        return math.dist(leg.points[-1], self.end[:2]) < _JOINT_GAP_M

    def _is_aligned(self, pose: Pose, other: Pose) -> bool:
        """Return whether the vehicle can pass from one pose's direction to the other's with no turn between."""
        if not (self._problem.turn_radius_m and pose.is_directed and other.is_directed):
            return True
        return abs(math.remainder(pose.angle_rad - other.angle_rad, 2 * math.pi)) <= _JOINT_BEND_RAD

    def _is_drivable_joint(self, head: Route, tail: Route) -> bool:
        if not len(head.kinds):
            return True
        agility_m = self._problem.agility_m
        joint = Route.join([head.cut(head.length_m - agility_m), tail.cut(0, agility_m)])
        return not too_tight(joint, self._problem.turn_radius_m).any()

    def _undrivable_segments(self, curve: Route, region: Region, start: Pose, end: Pose | None) -> Bools:
        """Mark the segments that turn too tightly or leave the region, and the last if it is not in line with `end`."""
        segments = shapely.linestrings(np.stack([curve.points[:-1], curve.points[1:]], axis=1))
        is_undrivable = too_tight(curve, _REPAIR_RADIUS * self.free_space.min_radius_m, start.angle_rad)
        is_undrivable |= ~shapely.contains(region.area, segments)
        if end is not None and not self._is_aligned(curve.end, end):
            is_undrivable[-1] = True
        return is_undrivable

    def _with_free_ends(self, link: Route) -> Route:
        """Return a link with what lies well inside its first and last regions marked FREE, for refining."""
        if TRANSIT not in link.kinds:
            return link
        stations_m = np.linspace(0, link.length_m, _TRANSIT_STEPS + 1)
        from_m = self._well_inside_m(link, stations_m)
        to_m = link.length_m - self._well_inside_m(link.reversed(), stations_m)
        parts = [(link.cut(0, from_m), FREE), (link.cut(from_m, to_m), TRANSIT), (link.cut(to_m), FREE)]
        return Route.join(Route.through(part.points, kind) for part, kind in parts)

    def _well_inside_m(self, link: Route, stations_m: Floats) -> float:
        """Return the last of the evenly spaced stations before a link nears the edge of the region it begins in."""
        region = self.free_space.region_of(link.pose_at(0))
        if region is None:
            return 0.0
        step_m = stations_m[1]
        is_well_inside = region.clearance_m(link.at(stations_m)) > step_m + self.free_space.radius_m
        first_near_edge = int(np.argmin(is_well_inside))
        return float(stations_m[max(first_near_edge - 1, 0)])


def _ends_in_transit(route: Route) -> bool:
    return TRANSIT in route.kinds[-1:]


def _without_final_transit(route: Route) -> Route:
    if not _ends_in_transit(route):
        return route
    transit_from_m, _ = route.stretches(route.kinds == TRANSIT)[-1]
    return route.cut(0, transit_from_m)
