"""A boundary given as GPX: a track or a route round it, or a waypoint at each corner."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from guidance.site.boundary_formats.shapes import MAX_FILE_BYTES, MIN_CORNERS, Drawing, DrawnShape, Role
from guidance.site.boundary_formats.xml_documents import name_of, parse_xml
from guidance.util.arrays import Floats, norms
from guidance.util.errors import InputError
from guidance.util.text import read_bytes

_CLOSED_GAP_SHARE = 0.05  # of a segment's extent: one that ends this near its first part is a ring
_LEAST_RING_DEG = 5e-5  # about 5 m; a smaller segment is a receiver standing still


def read_gpx(path: Path) -> Drawing:
    """Read each track and route as a line, and all the waypoints, in their order, as one shape called "waypoints"."""
    root = parse_xml(path, read_bytes(path, MAX_FILE_BYTES), "GPX")
    if root.tag != "gpx":
        raise InputError(f"{path}: is not GPX, since it begins with <{root.tag[:40]}>; give it its format's ending")
    shapes = []
    for track in root.iterfind("trk"):
        segments = [_positions(path, segment.iterfind("trkpt")) for segment in track.iterfind("trkseg")]
        lines = [line for line in _joined(segments) if len(line) >= MIN_CORNERS]
        name = name_of(track)
        for number, line in enumerate(lines, 1):
            shapes.append(DrawnShape(f"{name} {number}" if name and len(lines) > 1 else name, [line], Role.LINE))
    for route in root.iterfind("rte"):
        shapes.append(DrawnShape(name_of(route), [_positions(path, route.iterfind("rtept"))], Role.LINE))
    shapes.append(DrawnShape("waypoints", [_positions(path, root.iterfind("wpt"))], Role.POINTS))
    return Drawing([shape for shape in shapes if len(shape.rings[0]) >= MIN_CORNERS], "OGC:CRS84")


def _positions(path: Path, points: Iterable[Element]) -> Floats:
    """Rows of longitude and latitude. A logger writes 0,0 while it has no fix, and those are left out."""
    positions = []
    for number, point in enumerate(points, 1):
        lon_text, lat_text = point.get("lon", ""), point.get("lat", "")
        try:
            lon, lat = (float(text.replace(",", ".")) for text in (lon_text, lat_text))
        except ValueError:
            lon = lat = np.nan
        if not (abs(lon) <= 360 and abs(lat) <= 90):
            raise InputError(
                f"{path}, {point.tag} {number}: has lat={lat_text[:40]!r} and lon={lon_text[:40]!r}, "
                "which is not a position in degrees; correct or remove it"
            )
        if lon or lat:
            positions.append((lon, lat))
    return np.reshape(positions, (-1, 2))


def _joined(segments: list[Floats]) -> Iterator[Floats]:
    """A track's lines. A pause or a lost fix begins a new segment, so segments are joined, unless they are rings."""
    run: list[Floats] = []
    for segment in filter(len, segments):
        if run and (_is_ring(segment) or (_is_apart(run[-1], segment) and _is_ring(np.vstack(run)))):
            yield np.vstack(run)
            run = []
        run.append(segment)
    if run:
        yield np.vstack(run)


def _is_apart(line: Floats, following: Floats) -> bool:
    return bool(norms(following[:1] - line[-1])[0] > 2 * _LEAST_RING_DEG)


def _is_ring(line: Floats) -> bool:
    extent_deg = float(np.ptp(line, axis=0).max())
    if len(line) <= MIN_CORNERS or extent_deg < _LEAST_RING_DEG:
        return False
    first_part = shapely.LineString(line[: len(line) // 3 + 1])
    return bool(first_part.distance(shapely.Point(line[-1])) <= _CLOSED_GAP_SHARE * extent_deg)
