"""The files of ground stations for autopilots. All of them put latitude first."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from guidance.site.boundary_formats.geojson import read_json
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, Drawing, DrawnShape, ring_of
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

_POLYGON_ROLES, _CIRCLE_ROLES = {5001: "fence", 5002: "keep-out"}, {5003: "fence", 5004: "keep-out"}  # by MAV_CMD
_CIRCLE_CORNERS = 72


def read_plan(path: Path) -> Drawing:
    """QGroundControl: the polygons of its surveys, and its geofence."""
    document = read_json(path, "a QGroundControl plan")
    try:
        return Drawing(_numbered(list(_plan_shapes(document))))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not a well-formed QGroundControl plan; save it again") from error


def read_fence(path: Path) -> Drawing:
    """ArduPilot's list of points, after a return point; or Mission Planner's polygon, which has none."""
    rows = _number_rows(path, read_text(path, most_bytes=MAX_FILE_BYTES).split("\n"), 2)
    has_return_point = path.suffix.lower() != ".poly"
    if len(rows) < 3 + has_return_point or (has_return_point and rows[1] != rows[-1]):
        wanted = "a return point, then corners that end as they begin" if has_return_point else "three corners"
        raise InputError(f"{path}: needs {wanted}, each as latitude and longitude")
    return Drawing([DrawnShape("fence", [_turned(rows[has_return_point:])], "fence")])


def read_waypoints(path: Path) -> Drawing:
    """A fence saved as a list of mission items."""
    first, *lines = read_text(path, most_bytes=MAX_FILE_BYTES).split("\n")
    if not first.startswith("QGC WPL"):
        raise InputError(f"{path}: does not begin with QGC WPL, as a file of waypoints does")
    items, shapes = iter(_number_rows(path, ["", *lines], 12)), []
    for item in items:
        command, size = item[3:5]
        if command in _POLYGON_ROLES:
            corners = [item, *itertools.islice(items, min(max(int(size) - 1, 0), len(lines)))]
            if len(corners) != size or size < 3 or any(corner[3:5] != item[3:5] for corner in corners):
                raise InputError(f"{path}, item {item[0]:g}: its polygon lacks some of its {size:g} corners")
            shapes.append(DrawnShape("", [_turned([it[8:10] for it in corners])], _POLYGON_ROLES[int(command)]))
        elif command in _CIRCLE_ROLES:
            shapes.append(_circle(item[8:10], size, _CIRCLE_ROLES[int(command)]))
    if not shapes:
        raise InputError(f"{path}: is a mission, and holds no fence; its waypoints are a route, not a boundary")
    return Drawing(_numbered(shapes))


def _plan_shapes(document: Any) -> Iterator[DrawnShape]:
    for item in document["mission"]["items"]:
        if item.get("complexItemType") == "survey":
            yield DrawnShape("survey", [_turned(item["polygon"])])
    fence = document.get("geoFence") or {}
    if fence.get("polygon"):  # as in version 1
        yield DrawnShape("", [_turned(fence["polygon"])], "fence")
    for polygon in fence.get("polygons", []):
        yield DrawnShape("", [_turned(polygon["polygon"])], "fence" if polygon["inclusion"] else "keep-out")
    for it in fence.get("circles", []):
        yield _circle(it["circle"]["center"], it["circle"]["radius"], "fence" if it["inclusion"] else "keep-out")


def _numbered(shapes: list[DrawnShape]) -> list[DrawnShape]:
    """Named "survey 1", "fence 1" and so on."""
    counters = {kind: itertools.count(1) for kind in ("survey", "fence", "keep-out")}
    return [it._replace(name=f"{it.name or it.role} {next(counters[it.name or it.role])}") for it in shapes]


def _turned(lat_lon: Any) -> Floats:
    return ring_of(lat_lon)[:, ::-1]


def _circle(lat_lon: Any, radius_m: float, role: str) -> DrawnShape:
    """Drawn inside a fence and around a keep-out, so that it errs on the safe side."""
    azimuths_deg = np.arange(_CIRCLE_CORNERS) * 360 / _CIRCLE_CORNERS
    radius_m = float(radius_m) / (np.cos(np.pi / _CIRCLE_CORNERS) if role == "keep-out" else 1)
    lat, lon, radii_m = (np.full(_CIRCLE_CORNERS, float(it)) for it in (*lat_lon[:2], radius_m))
    corners = np.column_stack(pyproj.Geod(ellps="WGS84").fwd(lon, lat, azimuths_deg, radii_m)[:2])
    return DrawnShape("", [np.nan_to_num(corners, nan=1000.0)], role)  # off the globe: refused as not being degrees


def _number_rows(path: Path, lines: list[str], count: int) -> list[list[float]]:
    rows = []
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                cells = line.split() if len(line.split()) == count else re.split("[,;]", line)
                rows.append([float(cell.strip(",;").replace(",", ".")) for cell in cells])
            except ValueError:
                rows.append([])
            if len(rows[-1]) != count or not np.isfinite(rows[-1]).all():
                raise InputError(f"{path}, line {number}: is not a row of {count} numbers")
    return rows
