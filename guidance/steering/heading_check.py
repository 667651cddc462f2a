"""The last check on every heading: the position is fresh, and the way ahead is clear.

It looks at where the heading will take the vehicle, not at the route, so it holds whatever the planner or the follower
gets wrong.
"""

import math
from typing import NamedTuple

import shapely

from guidance.planning.problem import PlanningProblem
from guidance.sensing.estimate import NavigationEstimate
from guidance.steering.clearance import LEAVING_SLACK_M, Clearance, Hazard, Margins
from guidance.util.notes import Fault

SAFETY = "safety"  # the source of its faults
REACTION_S = 0.3  # from the loss of a heading until the vehicle begins to stop
_MOST_REACTION = 0.3  # of a manoeuvre length: a longer straight would not fit in any turn's allowance
_ARC_STEPS = 4
_BLIND_STRAY = 0.1  # how far aside of its heading a vehicle may get, for each metre that it drives past a missed fix

Point = tuple[float, float]


class _ClearCircle(NamedTuple):
    """A circle in which every place keeps the usual margins."""

    centre: Point
    radius_m: float


class _Passed(NamedTuple):
    """A course that has passed the check, and that the vehicle may have followed since its last fix."""

    course_rad: float
    age_s: float  # of the fix, when the course last passed


class HeadingCheck:
    """Vetoes a heading that would take the vehicle into a margin before the next fix could change it.

    A vehicle that is inside a margin already may be steered only so that it gets no deeper.
    """

    def __init__(self, problem: PlanningProblem) -> None:
        self._fix_s = -math.inf  # the time of the latest fix that a heading was checked at
        self._passed: _Passed | None = None  # the first course to pass at that fix
        self._checked_s = -math.inf
        self._interval_s = 0.0  # between the last two checks
        self.set_problem(problem)

    def set_problem(self, problem: PlanningProblem) -> None:
        """Check against the hazards and the margin of this problem from now on."""
        self._problem = problem
        self._clearance = Clearance(problem)
        self._circle = _ClearCircle((0.0, 0.0), 0.0)
        self._floors_m = dict.fromkeys(Hazard, 0.0)  # the most clearance that has been regained, less the slack

    def veto(self, estimate: NavigationEstimate, course_rad: float, margins: Margins, now_s: float) -> Fault | None:
        """Why the vehicle must not be sent on a course over the ground; None if it may."""
        age_s = now_s - estimate.position.at_s
        if not (estimate.is_trusted and age_s <= estimate.max_age_s and math.isfinite(course_rad)):
            return Fault(SAFETY, "the position is too old or too doubtful to steer by")
        self._note_check(estimate, now_s)
        hazard = self._hazard_ahead(estimate, course_rad, margins, age_s)
        if hazard:
            return too_near(hazard)
        if self._passed is None or self._passed.course_rad == course_rad:
            self._passed = _Passed(course_rad, age_s)
        return None

    def _note_check(self, estimate: NavigationEstimate, now_s: float) -> None:
        if now_s > self._checked_s:
            self._interval_s = min(now_s - self._checked_s, estimate.epoch_s) if self._checked_s > -math.inf else 0.0
            self._checked_s = now_s
        if estimate.position.at_s != self._fix_s:
            self._fix_s = estimate.position.at_s
            self._passed = None

    def _hazard_ahead(
        self, estimate: NavigationEstimate, course_rad: float, margins: Margins, age_s: float
    ) -> Hazard | None:
        here = estimate.x_m, estimate.y_m
        length_m, blind_m = self._exposure_m(estimate, age_s)
        stray_m = _BLIND_STRAY * blind_m
        if self._is_far_from_hazards(here, length_m + stray_m):
            return None
        way = self._ways(estimate, course_rad, length_m)
        if not self._keeps_clear(Hazard.KEEP_OUT, margins.keep_out_m, here, way, stray_m):
            return Hazard.KEEP_OUT
        if margins.boundary_m is None or not self._clearance.is_on_site(*here):
            self._floors_m[Hazard.BOUNDARY] = 0.0
            return None
        return None if self._keeps_clear(Hazard.BOUNDARY, margins.boundary_m, here, way, stray_m) else Hazard.BOUNDARY

    def _exposure_m(self, estimate: NavigationEstimate, age_s: float) -> tuple[float, float]:
        """How far the vehicle will be from its last fix when it can next react, and how much of that is past a fix.

        It can react after the next fix, or if that is late, after the next check.
        """
        problem = self._problem
        reported_mps = estimate.position.fix.speed_mps
        speed_mps = estimate.speed_mps if reported_mps is None else reported_mps
        to_next_fix_m = max(estimate.speed_mps, speed_mps, problem.speed_mps) * estimate.epoch_s
        blind_m = max(speed_mps, problem.speed_mps) * max(age_s + self._interval_s - estimate.epoch_s, 0)
        reaction_m = min(speed_mps * REACTION_S, _MOST_REACTION * problem.agility_m)
        return to_next_fix_m + blind_m + reaction_m, blind_m

    def _ways(self, estimate: NavigationEstimate, course_rad: float, length_m: float) -> shapely.Geometry:
        """The way ahead from the fix, and also from where another course may have taken the vehicle since."""
        radius_m = self._problem.turn_radius_m
        here = estimate.x_m, estimate.y_m
        way = way_ahead(here, estimate.angle_rad, course_rad, radius_m, length_m)
        passed = self._passed
        if passed is None or passed.course_rad == course_rad:
            return shapely.linestrings(way)
        speed_mps = max(estimate.speed_mps, self._problem.speed_mps)
        driven_m = min(speed_mps * (passed.age_s + self._interval_s), length_m)
        there = way_ahead(here, estimate.angle_rad, passed.course_rad, radius_m, driven_m)[-1]
        angle_rad = _direction_after(estimate.angle_rad, passed.course_rad, radius_m, driven_m)
        return shapely.MultiLineString([way, way_ahead(there, angle_rad, course_rad, radius_m, length_m - driven_m)])

    def _is_far_from_hazards(self, here: Point, length_m: float) -> bool:
        """Most fixes lie well inside the last circle that was found clear, and need no geometry."""
        if math.dist(here, self._circle.centre) + length_m < self._circle.radius_m:
            return True
        point = shapely.Point(here)
        nearest_m = min(self._clearance.to(hazard, point) for hazard in Hazard)
        self._circle = _ClearCircle(here, nearest_m - self._problem.margin_m)
        if length_m >= self._circle.radius_m:
            return False
        self._floors_m = dict.fromkeys(Hazard, self._problem.margin_m)
        return True

    def _keeps_clear(self, hazard: Hazard, margin_m: float, here: Point, way: shapely.Geometry, stray_m: float) -> bool:
        here_m = self._clearance.to(hazard, shapely.Point(here))
        regained_m = here_m if here_m >= self._problem.margin_m else here_m - LEAVING_SLACK_M
        self._floors_m[hazard] = max(self._floors_m[hazard], regained_m)
        least_m = self._clearance.to(hazard, way) - stray_m
        return least_m > 0 and least_m >= min(margin_m, self._floors_m[hazard], here_m) - 1e-9


def too_near(hazard: Hazard) -> Fault:
    """The fault of a vehicle that cannot be steered on without breaking a margin."""
    return Fault(SAFETY, f"the way ahead is too near {hazard.value}; turn the vehicle or back it away by hand")


def _direction_after(angle_rad: float, course_rad: float, turn_radius_m: float, length_m: float) -> float:
    """The direction at the end of `way_ahead`."""
    if not turn_radius_m or math.isnan(angle_rad):
        return course_rad
    turn_rad = math.remainder(course_rad - angle_rad, 2 * math.pi)
    return angle_rad + math.copysign(min(abs(turn_rad), length_m / turn_radius_m), turn_rad)


def way_ahead(here: Point, angle_rad: float, course_rad: float, turn_radius_m: float, length_m: float) -> list[Point]:
    """The path of a vehicle that turns at full lock from `angle_rad` onto a course, and then goes straight.

    With no turn radius, or no known direction, it is straight.
    """
    points = [here]
    x_m, y_m = here
    if turn_radius_m and not math.isnan(angle_rad):
        turn_rad = math.remainder(course_rad - angle_rad, 2 * math.pi)
        arc_m = min(abs(turn_rad) * turn_radius_m, length_m)
        step_rad = math.copysign(arc_m / turn_radius_m, turn_rad) / _ARC_STEPS
        chord_m = 2 * turn_radius_m * abs(math.sin(step_rad / 2))
        for step in range(_ARC_STEPS):
            x_m += chord_m * math.cos(angle_rad + (step + 0.5) * step_rad)
            y_m += chord_m * math.sin(angle_rad + (step + 0.5) * step_rad)
            points.append((x_m, y_m))
        length_m -= arc_m
    points.append((x_m + length_m * math.cos(course_rad), y_m + length_m * math.sin(course_rad)))
    return points
