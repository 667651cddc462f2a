"""A boundary given in the files of an autopilot's ground station. All of them put latitude first."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from guidance.site.boundary_formats.geojson import read_json
from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, MIN_CORNERS, Drawing, DrawnShape, Role, ring_of
from guidance.util.arrays import Floats
from guidance.util.errors import InputError
from guidance.util.text import read_text

# By the numbers of MAVLink's MAV_CMD_NAV_FENCE_* commands.
_POLYGON_ROLES = {5001: Role.FENCE, 5002: Role.KEEP_OUT}
_CIRCLE_ROLES = {5003: Role.FENCE, 5004: Role.KEEP_OUT}

_CIRCLE_CORNERS = 72
_OFF_THE_GLOBE_DEG = 1000.0  # for a corner that cannot be worked out, which is then refused as not being degrees


class _MissionItem(NamedTuple):
    """One row of a QGC WPL file."""

    number: float
    is_current: float
    frame: float
    command: float
    param1: float  # a polygon's number of corners, or a circle's radius in metres
    param2: float
    param3: float
    param4: float
    lat: float
    lon: float
    altitude_m: float
    autocontinue: float


def read_plan(path: Path) -> Drawing:
    """Read a QGroundControl `.plan`: the polygons of its surveys, and its geofence."""
    document = read_json(path, "a QGroundControl plan")
    try:
        return Drawing(_numbered(list(_plan_shapes(document))))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: is not a well-formed QGroundControl plan; save it again") from error


def read_fence(path: Path) -> Drawing:
    """Read ArduPilot's `.fen`, which is a return point and a closed ring, or Mission Planner's `.poly` of corners."""
    rows = _number_rows(path, read_text(path, most_bytes=MAX_FILE_BYTES).split("\n"), width=2)
    if path.suffix.lower() == ".poly":
        corners = rows
        if len(corners) < MIN_CORNERS:
            raise InputError(f"{path}: needs three corners, each as latitude and longitude")
    else:
        corners = rows[1:]
        if len(corners) < MIN_CORNERS or corners[0] != corners[-1]:
            raise InputError(
                f"{path}: needs a return point, then corners that end as they begin, each as latitude and longitude"
            )
    return Drawing([_polygon(corners, Role.FENCE)])


def read_waypoints(path: Path) -> Drawing:
    """Read a geofence that was saved as a `.waypoints` list of mission items."""
    signature, *lines = read_text(path, most_bytes=MAX_FILE_BYTES).split("\n")
    if not signature.startswith("QGC WPL"):
        raise InputError(f"{path}: does not begin with QGC WPL, as a file of waypoints does")
    rows = _number_rows(path, lines, width=len(_MissionItem._fields), first_line=2)
    items = map(_MissionItem._make, rows)
    shapes = []
    for item in items:
        if item.command in _POLYGON_ROLES:
            further_corners = min(max(int(item.param1) - 1, 0), len(rows))
            shapes.append(_item_polygon(path, [item, *itertools.islice(items, further_corners)]))
        elif item.command in _CIRCLE_ROLES:
            shapes.append(_circle((item.lat, item.lon), item.param1, _CIRCLE_ROLES[int(item.command)]))
    if not shapes:
        raise InputError(f"{path}: is a mission, and holds no fence; its waypoints are a route, not a boundary")
    return Drawing(_numbered(shapes))


def _item_polygon(path: Path, items: list[_MissionItem]) -> DrawnShape:
    """The polygon with a corner at each item. Every item must repeat the command and the number of corners."""
    first = items[0]
    count = first.param1
    items_agree = all(item.command == first.command and item.param1 == count for item in items)
    if len(items) != count or count < MIN_CORNERS or not items_agree:
        raise InputError(f"{path}, item {first.number:g}: its polygon lacks some of its {count:g} corners")
    return _polygon([(item.lat, item.lon) for item in items], _POLYGON_ROLES[int(first.command)])


def _plan_shapes(document: Any) -> Iterator[DrawnShape]:
    for item in document["mission"]["items"]:
        if item.get("complexItemType") == "survey":
            yield DrawnShape("survey", [_lon_lat_ring(item["polygon"])])
    fence = document.get("geoFence") or {}
    if fence.get("polygon"):  # as in version 1
        yield _polygon(fence["polygon"], Role.FENCE)
    for zone in fence.get("polygons", []):
        yield _polygon(zone["polygon"], _zone_role(zone))
    for zone in fence.get("circles", []):
        yield _circle(zone["circle"]["center"], zone["circle"]["radius"], _zone_role(zone))


def _zone_role(zone: Any) -> Role:
    return Role.FENCE if zone["inclusion"] else Role.KEEP_OUT


def _numbered(shapes: list[DrawnShape]) -> list[DrawnShape]:
    """The shapes with a count after each name: "survey 1", "fence 1", "fence 2" and so on."""
    counts: Counter[str] = Counter()
    numbered = []
    for shape in shapes:
        counts[shape.name] += 1
        numbered.append(shape._replace(name=f"{shape.name} {counts[shape.name]}"))
    return numbered


def _lon_lat_ring(lat_lon: Any) -> Floats:
    return ring_of(lat_lon)[:, ::-1]


def _polygon(lat_lon: Any, role: Role) -> DrawnShape:
    """A fence or a keep-out, named for its role."""
    return DrawnShape(role.value, [_lon_lat_ring(lat_lon)], role)


def _circle(centre_lat_lon: Any, radius_m: float, role: Role) -> DrawnShape:
    """A circle as a polygon: inscribed for a fence and circumscribed for a keep-out, to err on the safe side."""
    radius_m = float(radius_m)
    if role is Role.KEEP_OUT:
        radius_m /= np.cos(np.pi / _CIRCLE_CORNERS)
    centre_lat, centre_lon = centre_lat_lon[:2]
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        np.full(_CIRCLE_CORNERS, float(centre_lon)),
        np.full(_CIRCLE_CORNERS, float(centre_lat)),
        np.arange(_CIRCLE_CORNERS) * 360 / _CIRCLE_CORNERS,
        np.full(_CIRCLE_CORNERS, radius_m),
    )
    corners = np.nan_to_num(np.column_stack([lon, lat]), nan=_OFF_THE_GLOBE_DEG)
    return DrawnShape(role.value, [corners], role)


def _number_rows(path: Path, lines: list[str], width: int, first_line: int = 1) -> list[list[float]]:
    """Every line that is neither blank nor a comment, as `width` finite numbers."""
    rows = []
    for number, line in enumerate(lines, first_line):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        row = _parse_numbers(line, width)
        if row is None:
            raise InputError(f"{path}, line {number}: is not a row of {width} numbers")
        rows.append(row)
    return rows


def _parse_numbers(line: str, width: int) -> list[float] | None:
    """Numbers parted by white space, in which case they may have decimal commas, or else by commas or semicolons."""
    cells = line.split()
    if len(cells) != width:
        cells = re.split("[,;]", line)
    try:
        numbers = [float(cell.strip(",;").replace(",", ".")) for cell in cells]
    except ValueError:
        return None
    return numbers if len(numbers) == width and np.isfinite(numbers).all() else None
