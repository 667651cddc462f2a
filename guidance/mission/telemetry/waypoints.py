"""The waypoints and turns of a route, as they are published."""

from bisect import bisect_right

import numpy as np

from guidance.mission.telemetry.payloads import places
from guidance.planning.plan import Plan
from guidance.planning.problem import PlanningProblem
from guidance.planning.turns import MIN_BEND_RAD, MIN_TURN_RAD, Turns
from guidance.protocol.topics import Place, Turn
from guidance.site.frame import Frame


class Waypoints:
    """A plan's waypoints, converted to degrees once, so that no fix has to wait for that."""

    def __init__(self, plan: Plan, frame: Frame, problem: PlanningProblem) -> None:
        self._along_m = plan.waypoints_m.tolist()
        self._places = places(plan.route.at(plan.waypoints_m), frame)
        self._turns = Turns(
            plan.route, problem.agility_m, MIN_BEND_RAD if problem.style == "straight" else MIN_TURN_RAD
        )
        self._turn_ends = frame.lon_lat(plan.route.at(np.array(self._turns.ends_m)))
        self._frame = frame
        self._headings_deg: dict[int, float] = {}  # only that after the next turn, by the turn's number

    def after(self, progress_m: float, most: int | None = None) -> list[Place]:
        """The waypoints that lie further along the route than `progress_m`."""
        first = bisect_right(self._along_m, progress_m)
        return self._places[first : None if most is None else first + most]

    def next_turn(self, progress_m: float) -> Turn | None:
        """The turn in progress, or else the next one."""
        turn = self._turns.next(progress_m)
        if turn is None:
            return None
        heading_deg = self._heading_after_deg(self._turns.number_at(progress_m))
        return {"distance_m": turn["distance_m"], "angle_deg": turn["angle_deg"], "heading_deg": heading_deg}

    def _heading_after_deg(self, number: int) -> float:
        """The route's true heading where a turn ends. It is worked out once, so it never changes on the way there."""
        if number not in self._headings_deg:
            lon, lat = self._turn_ends[number].tolist()
            self._headings_deg = {number: self._frame.heading_deg(lon, lat, self._turns.after_rad[number])}
        return self._headings_deg[number]
