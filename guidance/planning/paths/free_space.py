"""Drivable connections between any two poses: within a parcel, between parcels, and to and from outside."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from guidance.planning.notes import ImpossibleRequest
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.region import Region, shrunk
from guidance.planning.problem import PlanningProblem
from guidance.planning.route import FREE, TRANSIT, Pose, Route
from guidance.site.boundary import MAX_APPROACH_M

RADIUS_RESERVE = 1.1  # turns are planned wider than the vehicle's limit, so that it has steering left to correct with
_MOST_CLEARINGS = 64


@dataclass(frozen=True, eq=False)
class Clearing:
    """A connected patch of ground in which the vehicle has room to turn."""

    room: Region
    centres: shapely.Geometry  # where the centre of a turning circle may lie
    ground: shapely.Geometry  # what those circles cover


class FreeSpace:
    """Routes keep an allowance for steering error inside the safety margin. Each piece of what is left is a room."""

    def __init__(self, problem: PlanningProblem, drift: float = 0.0) -> None:
        """For the drift that the brief expects, or a stronger one."""
        checker, drift = ConstraintChecker(problem), max(drift, problem.drift)
        self._problem, self._checker, self.drift = problem, checker, drift
        self.tightest_m = problem.turn_radius_m * (1 + drift) ** 2  # over the ground, running with the current
        self.radius_m = RADIUS_RESERVE * self.tightest_m
        self.allowance_m = problem.allowance_m * (1 + drift) ** 2
        for _ in range(4):  # a cramped site cannot spare the full allowance
            inner = shrunk(checker.allowed, self.allowance_m)
            self.rooms = [Region(part, self.radius_m) for part in shapely.get_parts(inner) if not part.is_empty]
            self.clearings = self._find_clearings()
            if self.clearings and inner.area > checker.allowed.area / 2:
                break
            self.allowance_m /= 2
        if not self.clearings:
            width_m = 2 * (self.radius_m + problem.margin_m + 2 * self.allowance_m)
            raise ImpossibleRequest(
                f"the site is nowhere wide enough to turn in: a turn needs {width_m:.1f} m with its margins; "
                "reduce turn_radius_m or margin_m, or widen the boundary"
            )

    def room_of(self, pose: Pose) -> Region | None:
        return next((room for room in self.rooms if room.contains(pose)), None)

    def link(self, start: Pose, goal: Pose, may_stray: bool = False) -> Route | None:
        """A legal way between two poses, on the safest kind of ground that has one."""
        room = self.room_of(start)
        if room is not None and room.contains(goal) and (points := room.link(start, goal)) is not None:
            return Route.through(points, FREE)
        for space in self._lesser_spaces(start, goal, may_stray):
            if space.contains(start) and space.contains(goal) and (points := space.link(start, goal)) is not None:
                return Route.through(points, TRANSIT)
        return None

    def untrapped(self, wanted: Pose, clearings: list[Clearing]) -> Pose:
        """`wanted` if the vehicle could circle there, else the nearest pose in that direction where it could."""
        point = shapely.Point(wanted[:2])
        clearing = min(clearings, key=lambda clearing: clearing.ground.distance(point))
        is_on_ground = clearing.ground.contains(point)
        if is_on_ground and clearing.room.can_circle(wanted.point[None], np.array([wanted.angle_rad]))[0]:
            return wanted
        x_m, y_m = shapely.shortest_line(clearing.centres, point).coords[0]
        east_m, north_m = -self.radius_m * math.sin(wanted.angle_rad), self.radius_m * math.cos(wanted.angle_rad)
        sides = [Pose(x_m + side * east_m, y_m + side * north_m, wanted.angle_rad) for side in (1, -1)]
        return min(sides, key=lambda pose: math.dist(pose[:2], wanted[:2]))

    def way_to(self, start: Pose, clearing: Clearing, may_stray: bool = False) -> Route | None:
        """The shortest link found from `start` to a pose in a clearing from which the vehicle can go anywhere."""
        x_m, y_m = shapely.shortest_line(clearing.centres, shapely.Point(start[:2])).coords[0]
        bearing_rad = math.atan2(y_m - start.y_m, x_m - start.x_m)
        gates = [
            Pose(x_m + side * self.radius_m * math.sin(angle), y_m - side * self.radius_m * math.cos(angle), angle)
            for angle in (bearing_rad, bearing_rad + math.pi / 2, bearing_rad - math.pi / 2)
            for side in (1, -1)
        ]
        for strays in sorted({False, may_stray}):
            if ways := [way for gate in gates if (way := self.link(start, gate, strays))]:
                return min(ways, key=lambda way: ((way.kinds == TRANSIT).any(), way.length_m))
        return None

    def way_in(self, start: Pose, name: str, may_stray: bool = False) -> Route:
        """How to get from `start` into a room; of no length if it is in one and free to move. `name` is for errors."""
        point = shapely.Point(start[:2])
        if self._problem.keep_outs.intersects(point):
            raise ImpossibleRequest(f"{name} is inside a keep-out zone")
        if not (distance_m := self._problem.area.distance(point)) <= MAX_APPROACH_M:
            raise ImpossibleRequest(
                f"{name} is {distance_m / 1000:,.0f} km from the site; check that longitude comes before latitude"
            )
        for clearing in sorted(self.clearings, key=lambda clearing: clearing.ground.distance(point))[:4]:
            if way := self.way_to(start, clearing, may_stray):
                return way.cut(0, self._entered_m(way, clearing.room))
        raise ImpossibleRequest(
            f"{name} is hemmed in: every way out of it is narrower or sharper than a turn of "
            f"{self._problem.turn_radius_m:g}"
            " m allows; move it, change the heading, or reduce turn_radius_m or margin_m"
        )

    def _entered_m(self, way: Route, room: Region) -> float:
        """The distance along a way after which it stays in a room."""
        if (way.kinds != TRANSIT).all():
            return 0.0
        along_m = np.linspace(0, way.length_m, 65)
        for from_m in along_m[:-1].tolist():
            rest = way.cut(from_m)
            if room.area.contains(shapely.LineString(rest.points)) and room.can_circle(
                rest.points[:1], rest.angles_rad[:1]
            ):
                return float(from_m)
        return way.length_m

    def _find_clearings(self) -> list[Clearing]:
        inset_m = 1.03 * self.radius_m + self.allowance_m / 50  # the buffer's arcs are polygons, a little inside
        clearings = [
            Clearing(room, centres, centres.buffer(self.radius_m, quad_segs=3))
            for room in self.rooms
            for centres in shapely.get_parts(room.area.buffer(-inset_m, quad_segs=4))
            if not centres.is_empty
        ]
        return sorted(clearings, key=lambda clearing: -clearing.ground.area)[:_MOST_CLEARINGS]

    def _lesser_spaces(self, start: Pose, goal: Pose, may_stray: bool) -> Iterator[Region]:
        """Ground with less and less to spare, as far as the rules let this link go."""
        checker = self._checker
        ends_are_allowed = checker.is_allowed(*start[:2]) and checker.is_allowed(*goal[:2])
        is_one_parcel = checker.parcel(*start[:2]) == checker.parcel(*goal[:2])
        if is_one_parcel:
            yield self._tight
            if may_stray or not (self._tight.contains(start) and self._tight.contains(goal)):
                yield self._bare
            if may_stray or not ends_are_allowed:
                yield self._site
        if may_stray or not (ends_are_allowed and is_one_parcel):
            yield from self._outside
            if may_stray or any(shapely.intersects_xy(checker.forbidden, *pose[:2]) for pose in (start, goal)):
                yield self._anywhere

    @cached_property
    def _tight(self) -> Region:
        return Region(shrunk(self._checker.allowed, self.allowance_m / 3), self.radius_m)

    @cached_property
    def _bare(self) -> Region:
        return Region(self._checker.allowed, self.radius_m)

    @cached_property
    def _site(self) -> Region:
        return Region(self._problem.area, self.radius_m)

    @cached_property
    def _outside(self) -> list[Region]:
        open_ground = self._world.difference(self._checker.forbidden)
        return [Region(area, self.radius_m) for area in (shrunk(open_ground, self.allowance_m), open_ground)]

    @cached_property
    def _anywhere(self) -> Region:
        return Region(self._world.difference(self._problem.keep_outs), self.radius_m)

    @property
    def _world(self) -> shapely.Geometry:
        return self._problem.area.envelope.buffer(2 * MAX_APPROACH_M + 10 * self.radius_m, join_style="mitre")
