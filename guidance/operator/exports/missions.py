"""One vehicle's waypoints as an autopilot mission, for QGroundControl or Mission Planner."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from guidance.util.arrays import Floats

# MAVLink's numbers, under its own names.
_MAV_CMD_NAV_WAYPOINT = 16
_MAV_FRAME_GLOBAL = 0  # altitudes are above the sea
_MAV_FRAME_GLOBAL_RELATIVE_ALT = 3  # altitudes are above home
_MAV_AUTOPILOT_ARDUPILOTMEGA = 3
_MAV_TYPE_QUADROTOR = 2
_MAV_TYPE_GROUND_ROVER = 10


class Fence(NamedTuple):
    """One polygon of a geofence."""

    lon_lat: Floats  # its corners, the first not repeated
    keeps_in: bool  # or else it keeps the vehicle out


class AutopilotMission(NamedTuple):
    """Waypoints to pass at one speed and one altitude, and the geofence to stay within."""

    lon_lat: Floats
    speed_mps: float
    altitude_m: float | None  # above home; None on the ground or the water
    fences: Sequence[Fence]

    def as_plan(self) -> str:
        """Return the text of a QGroundControl .plan file, which holds the geofence too."""
        waypoints = _lat_lon(self.lon_lat)
        mission = {
            "version": 2,
            "firmwareType": _MAV_AUTOPILOT_ARDUPILOTMEGA,
            "vehicleType": _MAV_TYPE_QUADROTOR if self.altitude_m else _MAV_TYPE_GROUND_ROVER,
            "globalPlanAltitudeMode": 1,
            "cruiseSpeed": self.speed_mps,
            "hoverSpeed": self.speed_mps,
            "plannedHomePosition": [*waypoints[0], 0],
            "items": [self._plan_item(number, lat, lon) for number, (lat, lon) in enumerate(waypoints, 1)],
        }
        polygons = [
            {"version": 1, "inclusion": fence.keeps_in, "polygon": _lat_lon(fence.lon_lat)} for fence in self.fences
        ]
        plan = {
            "fileType": "Plan",
            "version": 1,
            "groundStation": "survey-guidance",
            "mission": mission,
            "geoFence": {"version": 2, "circles": [], "polygons": polygons},
            "rallyPoints": {"version": 2, "points": []},
        }
        return json.dumps(plan, indent=1)

    def as_waypoints(self) -> str:
        """Return the text of a Mission Planner .waypoints file.

        ArduPilot treats row 0 as home and does not go there, so the first waypoint is given twice.
        """
        waypoints = _lat_lon(self.lon_lat)
        home_lat, home_lon = waypoints[0]
        lines = ["QGC WPL 110\n", _waypoint_line(0, _MAV_FRAME_GLOBAL, home_lat, home_lon, 0.0)]
        for number, (lat, lon) in enumerate(waypoints, 1):
            lines.append(_waypoint_line(number, _MAV_FRAME_GLOBAL_RELATIVE_ALT, lat, lon, self.altitude_m or 0.0))
        return "".join(lines)

    def _plan_item(self, number: int, lat: float, lon: float) -> dict[str, object]:
        altitude_m = self.altitude_m or 0.0
        return {
            "type": "SimpleItem",
            "command": _MAV_CMD_NAV_WAYPOINT,
            "frame": _MAV_FRAME_GLOBAL_RELATIVE_ALT,
            "autoContinue": True,
            "Altitude": altitude_m,
            "AltitudeMode": 1,
            "AMSLAltAboveTerrain": None,
            "doJumpId": number,
            "params": [0, 0, 0, None, lat, lon, altitude_m],
        }


def _waypoint_line(number: int, frame: int, lat: float, lon: float, altitude_m: float) -> str:
    """Return one row: index, is current, frame, command, four parameters, position, and whether to continue."""
    is_current = int(number == 0)
    position = f"{lat:.8f}\t{lon:.8f}\t{altitude_m:.2f}"
    return f"{number}\t{is_current}\t{frame}\t{_MAV_CMD_NAV_WAYPOINT}\t0\t0\t0\t0\t{position}\t1\n"


def _lat_lon(lon_lat: Floats) -> list[list[float]]:
    lat_lon: list[list[float]] = lon_lat[:, ::-1].round(8).tolist()
    return lat_lon
