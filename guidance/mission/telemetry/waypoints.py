"""A plan's waypoints as they are published."""

from bisect import bisect_right

from guidance.planning.plan import Plan
from guidance.protocol.outbox import Body
from guidance.site.frame import Frame


class Waypoints:
    """They are converted once."""

    def __init__(self, plan: Plan, frame: Frame) -> None:
        self._along_m = plan.waypoints_m.tolist()
        self._places = [
            {"lat": lat, "lon": lon} for lon, lat in frame.lon_lat(plan.route.at(plan.waypoints_m)).tolist()
        ]

    def after(self, progress_m: float, most: int | None = None) -> list[Body]:
        first = bisect_right(self._along_m, progress_m)
        return self._places[first : None if most is None else first + most]
