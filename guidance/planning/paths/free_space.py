"""Drivable links between any two poses: within a parcel, between parcels, and to and from outside the site."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from guidance.planning.notes import ImpossibleRequest, PlanNote
from guidance.planning.paths.constraints import ConstraintChecker
from guidance.planning.paths.region import Region, shrunk
from guidance.planning.problem import RADIUS_RESERVE, PlanningProblem
from guidance.planning.route import FREE, TRANSIT, Pose, Route
from guidance.site.boundary import MAX_APPROACH_M

_ALLOWANCE_TRIES = 4  # a cramped site cannot spare the full allowance, which is halved at each try
_MAX_TURNING_AREAS = 64
_ENTRY_TRIES = 4  # how many of the nearest turning areas a way in is sought to
_ENTRY_STEPS = 64  # a way in is tested at this many places for where it enters its region


@dataclass(frozen=True, eq=False)
class TurningArea:
    """A connected part of a region that is wide enough for the vehicle to turn a full circle in."""

    region: Region
    centres: shapely.Geometry  # where the centre of a turning circle may lie
    area: shapely.Geometry  # what those circles cover


class FreeSpace:
    """Where routes are planned: the site less its safety margin, and less an allowance for steering error.

    Raises ImpossibleRequest if the vehicle can turn nowhere in it.

    Attributes:
        drift: The current or slip that is allowed for, as a fraction of the vehicle's speed.
        min_radius_m: The radius of the tightest turn over the ground, when running with that drift.
        radius_m: The radius that turns are planned with, which is a little wider.
        allowance_m: The allowance for steering error.
        regions: The regions, which are the connected pieces of the free space.
        turning_areas: The parts of the regions that are wide enough to turn in, the largest first.
    """

    def __init__(self, problem: PlanningProblem, drift: float = 0.0) -> None:
        """Allow for `drift`, or for the drift that the problem expects if that is stronger."""
        self._problem = problem
        self._checker = ConstraintChecker(problem)
        self.drift = max(drift, problem.drift)
        widening = (1 + self.drift) ** 2
        self.min_radius_m = problem.turn_radius_m * widening
        self.radius_m = RADIUS_RESERVE * self.min_radius_m
        self.allowance_m = problem.allowance_m * widening
        for _ in range(_ALLOWANCE_TRIES):
            inner = shrunk(self._checker.allowed, self.allowance_m)
            self.regions = [Region(part, self.radius_m) for part in shapely.get_parts(inner) if not part.is_empty]
            self.turning_areas = self._find_turning_areas()
            if self.turning_areas and inner.area > self._checker.allowed.area / 2:
                break
            self.allowance_m /= 2
        if not self.turning_areas:
            width_m = 2 * (self.radius_m + problem.margin_m + 2 * self.allowance_m)
            raise ImpossibleRequest(
                f"the site is nowhere wide enough to turn in: a turn needs {width_m:.1f} m with its margins; "
                "reduce turn_radius_m or margin_m, or widen the boundary",
                PlanNote.SITE_TOO_NARROW,
            )

    def region_of(self, pose: Pose) -> Region | None:
        """Return the region that contains a pose, or None if the pose is outside the free space."""
        return next((region for region in self.regions if region.contains(pose)), None)

    def link(self, start: Pose, goal: Pose, may_stray: bool = False) -> Route | None:
        """Return a legal path between two poses, with as much clearance as can be kept, or None if none is found.

        The path is FREE if it stays in one region, and otherwise a TRANSIT. With `may_stray` it may as a last resort
        leave the site, or cross the margin of a keep-out, wherever its ends are.
        """
        region = self.region_of(start)
        if region is not None and region.contains(goal):
            points = region.link(start, goal)
            if points is not None:
                return Route.through(points, FREE)
        for region in self._transit_regions(start, goal, may_stray):
            if region.contains(start) and region.contains(goal):
                points = region.link(start, goal)
                if points is not None:
                    return Route.through(points, TRANSIT)
        return None

    def nearest_turnable_pose(self, wanted: Pose, turning_areas: list[TurningArea]) -> Pose:
        """Return the pose nearest to `wanted`, with the same direction, at which the vehicle could circle.

        The pose is in the nearest of `turning_areas`, so the vehicle can always drive on from it.
        """
        point = shapely.Point(wanted[:2])
        nearest = min(turning_areas, key=lambda turning_area: turning_area.area.distance(point))
        is_inside = nearest.area.contains(point)
        if is_inside and nearest.region.can_circle(wanted.point[None], np.array([wanted.angle_rad]))[0]:
            return wanted
        x_m, y_m = shapely.shortest_line(nearest.centres, point).coords[0]
        left_x_m = -self.radius_m * math.sin(wanted.angle_rad)
        left_y_m = self.radius_m * math.cos(wanted.angle_rad)
        tangents = [Pose(x_m + side * left_x_m, y_m + side * left_y_m, wanted.angle_rad) for side in (1, -1)]
        return min(tangents, key=lambda pose: math.dist(pose[:2], wanted[:2]))

    def link_into(self, start: Pose, turning_area: TurningArea, may_stray: bool = False) -> Route | None:
        """Return a link from `start` to the nearest turning circle of an area, or None if none is found.

        The link is the shortest to one of six poses on that circle, except that any FREE link is preferred to a
        transit, and any transit to one that strays.
        """
        x_m, y_m = shapely.shortest_line(turning_area.centres, shapely.Point(start[:2])).coords[0]
        bearing_rad = math.atan2(y_m - start.y_m, x_m - start.x_m)
        tangents = [
            Pose(x_m + side * self.radius_m * math.sin(angle), y_m - side * self.radius_m * math.cos(angle), angle)
            for angle in (bearing_rad, bearing_rad + math.pi / 2, bearing_rad - math.pi / 2)
            for side in (1, -1)
        ]
        link = self._best_link(start, tangents, may_stray=False)
        if link is None and may_stray:
            return self._best_link(start, tangents, may_stray=True)
        return link

    def way_in(self, start: Pose, name: str, may_stray: bool = False) -> Route:
        """Return the transit from `start` into a region. It has no length if the vehicle is in one and not trapped.

        Raises ImpossibleRequest if there is none, with a message that calls the place `name`.
        """
        point = shapely.Point(start[:2])
        if self._problem.keep_outs.intersects(point):
            raise ImpossibleRequest(f"{name} is inside a keep-out zone", PlanNote.IN_KEEP_OUT)
        distance_m = self._problem.area.distance(point)
        if not distance_m <= MAX_APPROACH_M:  # NaN is too far as well
            raise ImpossibleRequest(
                f"{name} is {distance_m / 1000:,.0f} km from the site; check that longitude comes before latitude",
                PlanNote.TOO_FAR,
                distance_m,
            )
        nearest_first = sorted(self.turning_areas, key=lambda turning_area: turning_area.area.distance(point))
        for turning_area in nearest_first[:_ENTRY_TRIES]:
            if link := self.link_into(start, turning_area, may_stray):
                return link.cut(0, _entry_m(link, turning_area.region))
        raise ImpossibleRequest(
            f"{name} is hemmed in: every way out of it is narrower or sharper than a turn of "
            f"{self._problem.turn_radius_m:g} m allows; "
            "move it, change the heading, or reduce turn_radius_m or margin_m",
            PlanNote.HEMMED_IN,
        )

    def _best_link(self, start: Pose, goals: list[Pose], may_stray: bool) -> Route | None:
        links = [self.link(start, goal, may_stray) for goal in goals]
        found = [link for link in links if link is not None]
        return min(found, key=lambda link: (TRANSIT in link.kinds, link.length_m), default=None)

    def _find_turning_areas(self) -> list[TurningArea]:
        inset_m = 1.03 * self.radius_m + self.allowance_m / 50  # the buffer's arcs are polygons, a little inside
        found = [
            TurningArea(region, centres, centres.buffer(self.radius_m, quad_segs=3))
            for region in self.regions
            for centres in shapely.get_parts(region.area.buffer(-inset_m, quad_segs=4))
            if not centres.is_empty
        ]
        return sorted(found, key=lambda turning_area: -turning_area.area.area)[:_MAX_TURNING_AREAS]

    def _transit_regions(self, start: Pose, goal: Pose, may_stray: bool) -> Iterator[Region]:
        """Yield regions with less and less clearance, as far as the constraints let a link between these poses go."""
        checker = self._checker
        ends_are_allowed = checker.is_allowed(*start[:2]) and checker.is_allowed(*goal[:2])
        is_one_parcel = checker.nearest_parcel(*start[:2]) == checker.nearest_parcel(*goal[:2])
        if is_one_parcel:
            yield self._less_allowance
            if may_stray or not (self._less_allowance.contains(start) and self._less_allowance.contains(goal)):
                yield self._no_allowance
            if may_stray or not ends_are_allowed:
                yield self._no_margin
        if may_stray or not (ends_are_allowed and is_one_parcel):
            yield from self._off_site
            if may_stray or checker.is_forbidden(*start[:2]) or checker.is_forbidden(*goal[:2]):
                yield self._off_site_no_margin

    @cached_property
    def _less_allowance(self) -> Region:
        return Region(shrunk(self._checker.allowed, self.allowance_m / 3), self.radius_m)

    @cached_property
    def _no_allowance(self) -> Region:
        return Region(self._checker.allowed, self.radius_m)

    @cached_property
    def _no_margin(self) -> Region:
        return Region(self._problem.area, self.radius_m)

    @cached_property
    def _off_site(self) -> list[Region]:
        """Everywhere but the keep-outs and their margins: first with the allowance, then without."""
        clear = self._surroundings.difference(self._checker.forbidden)
        return [Region(area, self.radius_m) for area in (shrunk(clear, self.allowance_m), clear)]

    @cached_property
    def _off_site_no_margin(self) -> Region:
        return Region(self._surroundings.difference(self._problem.keep_outs), self.radius_m)

    @property
    def _surroundings(self) -> shapely.Geometry:
        """A box around the site that holds any way in."""
        return self._problem.area.envelope.buffer(2 * MAX_APPROACH_M + 10 * self.radius_m, join_style="mitre")


def _entry_m(link: Route, region: Region) -> float:
    """Return the first distance on a link at which the vehicle could circle, and from which it stays in a region."""
    if TRANSIT not in link.kinds:
        return 0.0
    for from_m in np.linspace(0, link.length_m, _ENTRY_STEPS + 1)[:-1].tolist():
        rest = link.cut(from_m)
        stays_inside = region.area.contains(shapely.LineString(rest.points))
        if stays_inside and region.can_circle(rest.points[:1], rest.angles_rad[:1])[0]:
            return float(from_m)
    return link.length_m
