"""The waypoints and turns of a route, as they are published."""

from bisect import bisect_right

from guidance.mission.telemetry.payloads import places
from guidance.planning.plan import Plan
from guidance.planning.turns import Turns
from guidance.protocol.topics import Place, Turn
from guidance.site.frame import Frame


class Waypoints:
    """A plan's waypoints, converted to degrees once, so that no fix has to wait for that."""

    def __init__(self, plan: Plan, frame: Frame, agility_m: float) -> None:
        self._along_m = plan.waypoints_m.tolist()
        self._places = places(plan.route.at(plan.waypoints_m), frame)
        self._turns = Turns(plan.route, agility_m)

    def after(self, progress_m: float, most: int | None = None) -> list[Place]:
        """The waypoints that lie further along the route than `progress_m`."""
        first = bisect_right(self._along_m, progress_m)
        return self._places[first : None if most is None else first + most]

    def next_turn(self, progress_m: float) -> Turn | None:
        """The turn in progress, or else the next one."""
        turn = self._turns.next(progress_m)
        return None if turn is None else {"distance_m": turn["distance_m"], "angle_deg": turn["angle_deg"]}
