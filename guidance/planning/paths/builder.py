"""One request's legal routes: from the start, through whatever is asked for, to the end, within a length."""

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
_MEND_RADIUS = 1.03  # times the limit: between it and the radius planned for, a curve is left as it is


class RouteBuilder:
    """Splits off the fixed ways in and out. What the search shapes is the body between them, which starts in a room."""

    def __init__(self, problem: PlanningProblem, free_space: FreeSpace, request: PlanRequest) -> None:
        self._problem, self.free_space = problem, free_space
        self.way_in = free_space.way_in(
            request.start, "the vehicle" if request.may_stray else "the start", request.may_stray
        )
        self.start = self.way_in.end if self.way_in.length_m else request.start
        self.end, self.way_out = problem.end, None
        if problem.end is not None and (way_out := free_space.way_in(problem.end, "the end point").reversed()).length_m:
            self.end, self.way_out = way_out.pose_at(0), way_out
        self.clearings = [clearing for clearing in free_space.clearings if free_space.way_to(self.start, clearing)]
        self.ground = shapely.union_all([clearing.ground for clearing in self.clearings])
        self.notes = self._notes()
        if problem.territory:
            self.ground = self.ground.intersection(problem.territory).buffer(0) or self.ground

        self.shortest = Route.through(self.start.point[None])
        if self.end is not None:
            if not (home := free_space.link(self.start, self.end)):
                raise ImpossibleRequest(
                    f"the end point cannot be reached: the way to it is narrower or sharper than a turn of "
                    f"{problem.turn_radius_m:g} m allows; move it, or reduce turn_radius_m or margin_m"
                )
            self.shortest = home
        self.most_useful_m = min(2 * self.ground.area / problem.model.support_m, self._longest_m)

    @property
    def fixed_m(self) -> float:
        return self.way_in.length_m + (self.way_out.length_m if self.way_out else 0)

    @property
    def least_m(self) -> float:
        return self.fixed_m + self.shortest.length_m

    @property
    def _longest_m(self) -> float:
        return MAX_ROUTE_SUPPORTS * self._problem.model.support_m

    def head_straight_home(self, request: PlanRequest) -> None:
        """Give up surveying: go to the end point without first coming into a room, if that is shorter."""
        way = self._problem.end and self.free_space.link(request.start, self._problem.end, request.may_stray)
        if way and way.length_m < self.least_m:
            self.way_in, self.way_out, self.start, self.end = way, None, way.end, self._problem.end
            self.shortest = Route.through(way.points[-1:])

    def check_budget(self, budget_m: float) -> None:
        if self.most_useful_m == self._longest_m < budget_m < math.inf:
            raise ImpossibleRequest(
                f"a budget of {budget_m:,.0f} m is more than {MAX_ROUTE_SUPPORTS:,} supports of "
                f"{self._problem.model.support_m:g} m; check that range_m is in metres, or raise support_m"
            )
        if budget_m < self.least_m:
            goal = "the site" if self.end is None else "the end point"
            raise ImpossibleRequest(
                f"a budget of {budget_m:,.0f} m is too short: it takes {self.least_m:,.0f} m to reach {goal}; "
                "raise budget_m"
            )

    def can_circle(self, points: Floats, angles_rad: Floats) -> Bools:
        """For each pose, whether the vehicle could circle there in a room that it can reach."""
        rooms = {clearing.room for clearing in self.clearings}
        is_free: Bools = np.any([room.can_circle(points, angles_rad) for room in rooms], axis=0)
        return is_free

    def whole(self, body: Route) -> Route:
        return Route.join([self.way_in, body, *([self.way_out] if self.way_out else [])])

    def through(self, visits: Iterable[tuple[Pose, Pose]], most_m: float, head: Route | None = None) -> Route:
        """Drive each visit, a straight line from one pose to another or a single pose twice, until `most_m` is passed.

        A visit that cannot be reached is left out.
        """
        parts = [head or Route.through(self.start.point[None])]
        here, length_m, misses = self._end_of(parts[0]), parts[0].length_m, 0
        for entry, leave in visits:
            if length_m >= most_m or misses > 8:
                break
            link, line = self.free_space.link(here, entry), Route.through(np.array([entry[:2], leave[:2]]), LINE)
            if link is None:
                misses += 1
                continue
            parts += [self._trimmed_transit(link), line]
            here, length_m = leave, length_m + link.length_m + line.length_m
        return Route.join(parts)

    def fitted(self, body: Route, most_m: float) -> Route:
        """As much of `body` as fits in `most_m`, with the way to the end point if there is one."""
        is_home = self.end is None or math.dist(body.points[-1], self.end[:2]) < 1e-4
        if is_home and body.length_m <= most_m and (self.end is not None or TRANSIT not in body.kinds[-1:]):
            return body
        keep_m = min(body.length_m, most_m)
        while keep_m > 0:
            head = body.cut(0, keep_m)
            if TRANSIT in head.kinds[-1:]:
                head = head.cut(0, head.stretches(head.kinds == TRANSIT)[-1][0])
            if self.end is None:
                return head
            home = self.free_space.link(self._end_of(head), self.end)
            excess_m = head.length_m + home.length_m - most_m if home else 2 * self._problem.agility_m
            if home and excess_m <= 0 and (not len(head.kinds) or self._is_turnable(head, home)):
                return Route.join([head, home])
            keep_m = head.length_m - max(excess_m / 2, self._problem.agility_m / 2, most_m / 1000)
        return self.shortest

    def topped_up(self, body: Route, length_m: float) -> Route:
        """A body with an open end, run straight on for the little that it lacks, if there is room."""
        if self.end is not None or not 0 < length_m - body.length_m < body.length_m / 50:
            return body
        tail = Route.through(
            np.array([body.points[-1], body.end.ahead(length_m - body.length_m).point]), body.kinds[-1]
        )
        room = self.free_space.room_of(body.end)
        return Route.join([body, tail]) if room and room.area.contains(tail.line) else body

    def rejoined(self, route: Route) -> Route | None:
        """A body that takes up an earlier route as soon as it can."""
        surveying = route.stretches(route.kinds != TRANSIT)
        if not surveying:
            return None
        from_m, to_m = surveying[0][0], surveying[-1][1]
        here = route.pose_at(from_m)
        if math.dist(here[:2], self.start[:2]) < 1e-4 and self._is_aligned(self.start, here):
            return route.cut(from_m, to_m)
        options = []
        for at_m in (from_m + self._problem.agility_m * np.array([2, 4, 8])).tolist():
            is_open = at_m < to_m and route.kinds[route.segment_at(at_m)] != TRANSIT
            if is_open and (link := self.free_space.link(self.start, route.pose_at(at_m))):
                options.append((link.length_m, Route.join([link, route.cut(at_m, to_m)])))
        return min(options, key=lambda option: option[0])[1] if options else None

    def mended(self, curve: Route, room: Region, start: Pose, end: Pose | None) -> Route | None:
        """A refined curve with each stretch that is too tight or out of the room replaced by a drivable link."""
        segments = shapely.linestrings(np.stack([curve.points[:-1], curve.points[1:]], axis=1))
        is_bad = too_tight(curve, _MEND_RADIUS * self.free_space.tightest_m, start.angle_rad)
        is_bad |= ~shapely.contains(room.area, segments)
        if end is not None and not self._is_aligned(curve.end, end):
            is_bad[-1] = True
        parts: list[Route] = []
        done_m = 0.0
        for from_m, to_m in curve.stretches(is_bad):
            if to_m <= done_m:
                continue
            for reach_m in (self._problem.agility_m * np.array([0.5, 1, 2, 3, 5, 8])).tolist():
                leave_m, join_m = max(from_m - reach_m, done_m), min(to_m + reach_m, curve.length_m)
                if join_m == curve.length_m and end is None:
                    return Route.join([*parts, curve.cut(done_m, max(from_m, done_m))])
                leave = curve.pose_at(leave_m) if leave_m else start
                join = end if end is not None and join_m == curve.length_m else curve.pose_at(join_m)
                most_m = 1.2 * (join_m - leave_m) if reach_m < 4 * self._problem.agility_m else math.inf
                if room.contains(join) and (points := room.link(leave, join, most_m)) is not None:
                    parts += [curve.cut(done_m, leave_m), Route.through(points)]
                    done_m = join_m
                    break
            else:
                return None
        return Route.join([*parts, curve.cut(done_m)])

    def _end_of(self, head: Route) -> Pose:
        return head.end if len(head.kinds) else self.start

    def _is_aligned(self, pose: Pose, other: Pose) -> bool:
        bend_rad = math.remainder(pose.angle_rad - other.angle_rad, 2 * math.pi)
        return not (self._problem.turn_radius_m and abs(bend_rad) > 0.6 * ARC_STEP_RAD)

    def _is_turnable(self, head: Route, tail: Route) -> bool:
        joint = Route.join([head.cut(head.length_m - self._problem.agility_m), tail.cut(0, self._problem.agility_m)])
        return not too_tight(joint, self._problem.turn_radius_m).any()

    def _trimmed_transit(self, link: Route) -> Route:
        """The link, with what lies well inside its first and last rooms set free for refinement."""
        if TRANSIT not in link.kinds:
            return link
        stations_m = np.linspace(0, link.length_m, 33)
        free_m = []
        for way in (link, link.reversed()):
            room = self.free_space.room_of(way.pose_at(0))
            is_deep = (
                room.clearance_m(way.at(stations_m)) > stations_m[1] + self.free_space.radius_m if room else [False]
            )
            free_m.append(float(stations_m[max(int(np.argmin(is_deep)) - 1, 0)]))
        from_m, to_m = free_m[0], link.length_m - free_m[1]
        parts = [(link.cut(0, from_m), FREE), (link.cut(from_m, to_m), TRANSIT), (link.cut(to_m), FREE)]
        return Route.join(Route.through(part.points, kind) for part, kind in parts)

    def _notes(self) -> tuple[Note, ...]:
        lost = [clearing.ground for clearing in self.free_space.clearings if clearing not in self.clearings]
        lost += [parcel for parcel in shapely.get_parts(self._problem.area) if not parcel.intersects(self.ground)]
        if not lost:
            return ()
        share = shapely.union_all(lost).area / self._problem.area.area
        text = (
            f"{share:.0%} of the site is left out: it, or the gap that "
            f"leads to it, is narrower than a turn of {self._problem.turn_radius_m:g} m and the margins allow"
        )
        return (Note(PlanNote.SITE_PARTLY_UNREACHABLE, text, share),)
