"""One vehicle's waypoints as an autopilot mission, for QGroundControl or Mission Planner."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from guidance.util.arrays import Floats

# MAVLink's numbers, under its own names.
_MAV_CMD_NAV_WAYPOINT = 16
_MAV_CMD_DO_CHANGE_SPEED = 178
_SPEED_TYPE_GROUNDSPEED = 1
_MAV_FRAME_GLOBAL = 0  # altitudes are above the sea
_MAV_FRAME_MISSION = 2  # of an item that has no place
_MAV_FRAME_GLOBAL_RELATIVE_ALT = 3  # altitudes are above home
_MAV_AUTOPILOT_ARDUPILOTMEGA = 3
_MAV_TYPE_QUADROTOR = 2
_MAV_TYPE_GROUND_ROVER = 10

_SAME_THROTTLE = -1


class Fence(NamedTuple):
    """One polygon of a geofence."""

    lon_lat: Floats  # its corners, the first not repeated
    keeps_in: bool  # or else it keeps the vehicle out


class _Item(NamedTuple):
    """One command of a mission."""

    command: int
    frame: int
    parameters: tuple[float | None, ...]  # four; None leaves one as it is
    lat: float = 0.0
    lon: float = 0.0
    altitude_m: float = 0.0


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
            "items": [_plan_item(number, item) for number, item in enumerate(self._items(), 1)],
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
        home_lat, home_lon = _lat_lon(self.lon_lat)[0]
        home = _waypoint(_MAV_FRAME_GLOBAL, home_lat, home_lon, altitude_m=0.0)
        rows = (_waypoints_row(number, item) for number, item in enumerate([home, *self._items()]))
        return "QGC WPL 110\n" + "".join(rows)

    def _items(self) -> list[_Item]:
        """The waypoints, with the speed set before the first and again after it.

        Several versions of ArduPilot forget a speed that is set before the first waypoint.
        """
        first, *others = (
            _waypoint(_MAV_FRAME_GLOBAL_RELATIVE_ALT, lat, lon, altitude_m=self.altitude_m or 0.0)
            for lat, lon in _lat_lon(self.lon_lat)
        )
        parameters = _SPEED_TYPE_GROUNDSPEED, self.speed_mps, _SAME_THROTTLE, 0
        speed = _Item(_MAV_CMD_DO_CHANGE_SPEED, _MAV_FRAME_MISSION, parameters)
        return [speed, first, speed, *others]


def _waypoint(frame: int, lat: float, lon: float, altitude_m: float) -> _Item:
    return _Item(_MAV_CMD_NAV_WAYPOINT, frame, (0, 0, 0, None), lat, lon, altitude_m)


def _plan_item(number: int, item: _Item) -> dict[str, object]:
    entry: dict[str, object] = {
        "type": "SimpleItem",
        "command": item.command,
        "frame": item.frame,
        "autoContinue": True,
        "doJumpId": number,
        "params": [*item.parameters, item.lat, item.lon, item.altitude_m],
    }
    if item.frame != _MAV_FRAME_MISSION:
        entry |= {"Altitude": item.altitude_m, "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
    return entry


def _waypoints_row(number: int, item: _Item) -> str:
    """Return one row: index, is current, frame, command, four parameters, position, and whether to continue."""
    is_current = int(number == 0)
    parameters = "\t".join(f"{parameter or 0:g}" for parameter in item.parameters)
    position = f"{item.lat:.8f}\t{item.lon:.8f}\t{item.altitude_m:.2f}"
    return f"{number}\t{is_current}\t{item.frame}\t{item.command}\t{parameters}\t{position}\t1\n"


def _lat_lon(lon_lat: Floats) -> list[list[float]]:
    lat_lon: list[list[float]] = lon_lat[:, ::-1].round(8).tolist()
    return lat_lon
