"""One vehicle's waypoints as a mission for QGroundControl or Mission Planner."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from guidance.util.arrays import Floats

_WAYPOINT = 16  # MAV_CMD_NAV_WAYPOINT
_ABOVE_SEA, _ABOVE_HOME = 0, 3  # MAV_FRAME
_ARDUPILOT, _COPTER, _ROVER = 3, 2, 10


class Fence(NamedTuple):
    lon_lat: Floats  # its corners, the first not repeated
    keeps_in: bool


class AutopilotMission(NamedTuple):
    lon_lat: Floats
    speed_mps: float
    altitude_m: float | None  # above home; None on the ground or the water
    fences: Sequence[Fence]

    def as_plan(self) -> str:
        places, altitude_m = _lat_lon(self.lon_lat), self.altitude_m or 0.0
        item = {"type": "SimpleItem", "command": _WAYPOINT, "frame": _ABOVE_HOME, "autoContinue": True}
        item |= {"Altitude": altitude_m, "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
        mission = {
            "version": 2,
            "firmwareType": _ARDUPILOT,
            "vehicleType": _COPTER if self.altitude_m else _ROVER,
            "globalPlanAltitudeMode": 1,
            "cruiseSpeed": self.speed_mps,
            "hoverSpeed": self.speed_mps,
            "plannedHomePosition": [*places[0], 0],
            "items": [
                item | {"doJumpId": number, "params": [0, 0, 0, None, *place, altitude_m]}
                for number, place in enumerate(places, 1)
            ],
        }
        polygons = [{"version": 1, "inclusion": it.keeps_in, "polygon": _lat_lon(it.lon_lat)} for it in self.fences]
        plan = {"fileType": "Plan", "version": 1, "groundStation": "survey-guidance", "mission": mission}
        plan |= {"geoFence": {"version": 2, "circles": [], "polygons": polygons}}
        return json.dumps(plan | {"rallyPoints": {"version": 2, "points": []}}, indent=1)

    def as_waypoints(self) -> str:
        """ArduPilot takes row 0 for home and does not go there, so the first waypoint is given twice."""
        places = _lat_lon(self.lon_lat)
        rows = [(1, _ABOVE_SEA, places[0], 0.0), *((0, _ABOVE_HOME, it, self.altitude_m or 0.0) for it in places)]
        lines = (
            f"{number}\t{is_current}\t{frame}\t{_WAYPOINT}\t0\t0\t0\t0\t{lat:.8f}\t{lon:.8f}\t{altitude_m:.2f}\t1\n"
            for number, (is_current, frame, (lat, lon), altitude_m) in enumerate(rows)
        )
        return "QGC WPL 110\n" + "".join(lines)


def _lat_lon(lon_lat: Floats) -> list[list[float]]:
    places: list[list[float]] = lon_lat[:, ::-1].round(8).tolist()
    return places
